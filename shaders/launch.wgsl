// Workgroups are dispatched as a rectangle, since one dimension holds only 65535 of them. The last
// row may have a few to spare, so every kernel checks its number against `launch.count`.
fn group_number(group: vec3u, groups: vec3u) -> u32 {
    return group.x + group.y * groups.x;
}

// x varies fastest.
fn cell_at(number: u32, cells: vec3u) -> vec3u {
    return vec3(number % cells.x, number / cells.x % cells.y, number / (cells.x * cells.y));
}
