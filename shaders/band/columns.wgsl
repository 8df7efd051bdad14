// The first cell of a column of tiles, among those of the active blocks. A block is MARCH cells wide, and has two by two.
fn find_column(column: u32) -> vec3u {
    return MARCH * blocks[column / 4].xyz + 4 * vec3(column % 2, column / 2 % 2, 0);
}
