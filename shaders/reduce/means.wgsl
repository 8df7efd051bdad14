// Adds the rows in the window to the means of their blocks. An invocation takes one block.
//
// Binds:     `window` (real, read): some rows of the field.
//            `means` (real, read and written): a few layers of blocks, which the host has cleared.
// Launch:    `first_mean`, `first_layer`, `first_row`, `end_row`, `window_row`.
// Generated: SIDES, of a block (means.rs); the grid's sizes (module.rs).

fn row_offset(row: u32) -> u32 {
    return row / NY * PLANE_PITCH + row % NY * ROW_PITCH;
}

fn add_rows(number: u32) {
    let blocks = vec2u(NX, NY) / SIDES.xy;
    let layer = launch.first_layer + number / (blocks.x * blocks.y);
    let corner = SIDES * vec3u(number % blocks.x, number / blocks.x % blocks.y, layer);
    var sum = real(0);
    for (var line = 0u; line < SIDES.y * SIDES.z; line++) {
        let row = (corner.z + line / SIDES.y) * NY + corner.y + line % SIDES.y;
        if launch.first_row <= row && row < launch.end_row {
            // Each offset may wrap round, and their difference is still right.
            let first = row_offset(row) - row_offset(launch.window_row) + corner.x;
            var in_row = real(0);
            for (var x = 0u; x < SIDES.x; x++) {
                in_row += window[first + x];
            }
            sum += in_row;
        }
    }
    means[launch.first_mean + number] += sum / real(SIDES.x * SIDES.y * SIDES.z);
}
