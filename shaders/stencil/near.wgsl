// For stencil.wgsl: the neighbours of a cell in the field NAME, which has walls of its own. Coordinates are one too
// high, so that the ghosts on the low side have an index.
//
// Binds:     nothing; it reads through `load_stored_NAME`, of one_slab.wgsl or slabs.wgsl.
// Launch:    nothing.
// Generated: the ghosts NAME_X_LOW to NAME_Z_HIGH; by substitution, the field's name (stencil.rs); the grid's sizes
//            (module.rs).

fn near_quad_NAME(x: u32, y: u32, z: u32) -> Quad {
    let row = resolve(y, NY, NAME_Y_LOW, NAME_Y_HIGH);
    let plane = resolve(z, NZ, NAME_Z_LOW, NAME_Z_HIGH);
    return plane.factor * (row.factor * load_stored_NAME(x, row.index, plane.index, z) + row.offset) + plane.offset;
}

fn near_cell_NAME(x: u32, y: u32, z: u32) -> real {
    let cell = resolve(x, NX, NAME_X_LOW, NAME_X_HIGH);
    let row = resolve(y, NY, NAME_Y_LOW, NAME_Y_HIGH);
    let plane = resolve(z, NZ, NAME_Z_LOW, NAME_Z_HIGH);
    let value = cell.factor * load_stored_NAME(cell.index, row.index, plane.index, z)[cell.index % 4] + cell.offset;
    return plane.factor * (row.factor * value + row.offset) + plane.offset;
}

// The four cells at `shift - 1` from those that begin at `cell`.
fn near_NAME(cell: vec3u, shift: vec3u) -> Quad {
    let at = cell + shift;
    let row = near_quad_NAME(cell.x, at.y, at.z);
    if shift.x == 0 {
        return Quad(near_cell_NAME(cell.x, at.y, at.z), row.xyz);
    }
    if shift.x == 2 {
        let beyond = Quad(near_cell_NAME(cell.x + 5, at.y, at.z));
        return select(Quad(row.yzw, beyond.x), beyond, cell.x + vec4u(1, 2, 3, 4) >= vec4(NX));
    }
    return row;
}
