// Sums the squared coefficients of `spectrum`, and counts them, over each spherical shell of
// wavenumbers. Reads each coefficient once: 4 bytes per cell in f32.
//
// An invocation takes one shell within one tile of rows. In a row, the shell is a range of harmonics,
// so no atomics are needed and neighbouring invocations read neighbouring addresses. Each tile of a
// dispatch has a lane of `sums` of its own, which later dispatches add to.
//
// Binds:     `spectrum` (real, read): its current slab.
//            `sums` (vec2<real>, read and written): power and number of modes, for each lane and shell.
// Launch:    `count`, `first`, `first_plane`.
// Generated: GROUP_SIZE, SHELLS, HARMONICS, TILE_WIDTH, TILE_ROWS, TILES_PER_ROW, FIRST_PLANE, ALL_PLANES, GAPS,
//            EDGE_MARGIN, and WALLS with its values PERIODIC, NO_FLUX and DIRICHLET (shells.rs); the grid's sizes
//            (module.rs).

// The mode stored at `index` along an axis, in fundamentals.
fn harmonic(index: u32, cells: u32, wall: u32) -> f32 {
    return f32(select(select(cells - index, index, wall == NO_FLUX), min(index, cells - index), wall == PERIODIC));
}

// The first harmonic along x that is not below `shell`, in a row whose own squared radius is `across`.
fn first_harmonic(shell: u32, across: f32) -> u32 {
    let edge = max(f32(shell) - 0.5, 0);
    return u32(min(ceil(sqrt(max(edge * edge - EDGE_MARGIN - across, 0)) / GAPS.x), f32(2 * NX)));
}

fn square(index: u32) -> vec2<real> {
    return vec2(spectrum[index] * spectrum[index], 1);
}

@compute @workgroup_size(GROUP_SIZE)
fn main(@builtin(workgroup_id) id: vec3u, @builtin(num_workgroups) groups: vec3u, @builtin(local_invocation_index) thread: u32) {
    let slot = group_number(id, groups) * GROUP_SIZE + thread;
    if slot >= launch.count * SHELLS {
        return;
    }
    let shell = slot % SHELLS;
    let tile = launch.first + slot / SHELLS;
    let lowest = tile % TILES_PER_ROW * TILE_WIDTH;
    let first_row = tile / TILES_PER_ROW * TILE_ROWS;

    var sum = vec2<real>();
    for (var row = first_row; row < min(first_row + TILE_ROWS, planes_from(launch.first_plane) * NY); row++) {
        let radii = GAPS.yz * vec2(harmonic(row % NY, NY, WALLS.y), harmonic(FIRST_PLANE + launch.first_plane + row / NY, ALL_PLANES, WALLS.z));
        let across = dot(radii, radii);
        let start = row % NY * ROW_PITCH + row / NY * PLANE_PITCH;
        // Harmonic 0 is the mean, or between Dirichlet walls does not exist.
        let least = max(lowest, u32(across == 0 || WALLS.x == DIRICHLET));
        let end = min(first_harmonic(shell + 1, across), min(lowest + TILE_WIDTH, HARMONICS));
        for (var m = max(first_harmonic(shell, across), least); m < end; m++) {
            sum += square(start + select(m, NX - m, WALLS.x == DIRICHLET));
            if WALLS.x == PERIODIC && m > 0 && 2 * m < NX {
                sum += square(start + NX - m);
            }
        }
    }
    sums[slot] += sum;
}
