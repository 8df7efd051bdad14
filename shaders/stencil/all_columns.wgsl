// Lets stencil.wgsl cover a whole slab.
//
// Binds:     nothing.
// Launch:    `first_plane`.
// Generated: MARCH (stencil.rs); the grid's sizes (module.rs).

// The first cell of a column of tiles.
fn find_column(column: u32) -> vec3u {
    const TILES = (vec2(NX, NY) + 3) / 4;
    return vec3(4 * (column % TILES.x), 4 * (column / TILES.x % TILES.y), launch.first_plane + column / (TILES.x * TILES.y) * MARCH);
}
