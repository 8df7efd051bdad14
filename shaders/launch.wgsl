// Helpers for every kernel, and the key to the opening comment that each file under `shaders` has.
//
// No file is a whole module. The Rust files in `src/gpu/kernel` join several, and generate the rest; `spinodal kernels`
// writes out the result. Every module gets the type `real` (f32 or f64), IS_F64, REAL_MAX and `launch`. Most get "the
// grid's sizes": NX, NY, NZ, ROW_PITCH, PLANE_PITCH and PLANES_PER_SLAB.
//
// "Binds" lists the storage buffers that a file uses. Each is an array, and its element's type is given. "Launch" lists
// the members of `launch` that the file reads, which launch.rs explains; `count` is the number of items to work on.
// "Generated" lists what the file expects from Rust, and from which file.
//
// Binds:     nothing.
// Launch:    nothing.
// Generated: `real`, IS_F64, REAL_MAX, `launch` and the grid's sizes (module.rs).

// A workgroup's number. Workgroups are dispatched as a rectangle, since one dimension holds only 65535 of them. The
// last row may have a few to spare, so every kernel checks its number against the launch's `count`.
fn group_number(group: vec3u, groups: vec3u) -> u32 {
    return group.x + group.y * groups.x;
}

// The cell with this number in a box of `cells`, where x varies fastest.
fn cell_at(number: u32, cells: vec3u) -> vec3u {
    return vec3(number % cells.x, number / cells.x % cells.y, number / (cells.x * cells.y));
}
