// Tags each block of SIDE^3 cells in which a field is anywhere not zero. The host then lists those blocks.
//
// Binds:     `source` (vec4<real>, read): the field.
//            `tags` (u32, written): 1 for each active block, and 0 for the others.
// Launch:    nothing.
// Generated: SIDE (band.rs); the grid's sizes (module.rs).

fn tag(number: u32) {
    const BLOCKS = (vec3(NX, NY, NZ) + SIDE - 1) / SIDE;
    let first = SIDE * vec3(number % BLOCKS.x, number / BLOCKS.x % BLOCKS.y, number / (BLOCKS.x * BLOCKS.y));
    let end = min(first + SIDE, vec3(NX, NY, NZ));
    var is_active = false;
    for (var z = first.z; z < end.z; z++) {
        for (var y = first.y; y < end.y; y++) {
            for (var x = first.x; x < end.x; x += 4) {
                let values = source[(x + y * ROW_PITCH + z * PLANE_PITCH) / 4];
                is_active |= any((values != vec4<real>()) & (x + vec4u(0, 1, 2, 3) < vec4(NX)));
            }
        }
    }
    tags[number] = u32(is_active);
}
