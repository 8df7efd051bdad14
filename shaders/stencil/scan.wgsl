// A scan along z: an invocation takes one column through some planes of a slab. Its carries stay in registers
// meanwhile, and neighbouring invocations touch neighbouring addresses.
//
// Binds:     `carries` (real, read and written): a plane of NX by NY numbers for each carry.
//            `field_*` (real, read or written): the current slab of each of the pass's fields.
// Launch:    `lowest_plane`, `length`.
// Generated: IS_DOWNWARD, the type `Carries`, `load_carries`, `store_carries`, `run_stage` (scan.rs); the grid's sizes
//            (module.rs).

fn scan(column: u32) {
    let cell = vec2(column % NX, column / NX);
    var held = load_carries(column);
    for (var taken = 0u; taken < launch.length; taken++) {
        let plane = launch.lowest_plane + select(taken, launch.length - 1 - taken, IS_DOWNWARD);
        run_stage(&held, cell.x + cell.y * ROW_PITCH + plane * PLANE_PITCH, cell);
    }
    store_carries(column, held);
}
