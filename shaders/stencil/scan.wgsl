// A scan: an invocation takes one column through `launch.length` planes of a slab, from `launch.lowest_plane` on.
// Its carries stay in registers meanwhile, and neighbouring invocations touch neighbouring addresses.
//
// Binds `carries`, which has a plane for each, and the fields of the stage.
// Generated: the type `Carries`, `load_carries`, `store_carries`, and `run_stage`.

fn scan(column: u32) {
    let cell = vec2(column % NX, column / NX);
    var held = load_carries(column);
    for (var taken = 0u; taken < launch.length; taken++) {
        let plane = launch.lowest_plane + select(taken, launch.length - 1 - taken, IS_DOWNWARD);
        run_stage(&held, cell.x + cell.y * ROW_PITCH + plane * PLANE_PITCH, cell);
    }
    store_carries(column, held);
}
