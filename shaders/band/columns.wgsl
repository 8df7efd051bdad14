// Confines stencil.wgsl to the active blocks, in place of all_columns.wgsl.
//
// Binds:     `blocks` (vec4u, read): each active block's position, counted in blocks.
// Launch:    nothing.
// Generated: MARCH (stencil.rs).

// The first cell of a column of tiles. A block is MARCH cells wide, and has two by two columns.
fn find_column(column: u32) -> vec3u {
    return MARCH * blocks[column / 4].xyz + 4 * vec3(column % 2, column / 2 % 2, 0);
}
