// The bottom of the V-cycle. These levels are so small that a dispatch would cost more than its work, so one workgroup
// goes down through them and up again.
//
// Binds:     nothing but what cycle.wgsl does.
// Launch:    `count`.
// Generated: BOTTOM_LEVELS, and BOTTOM, which has each level's shifts, offset, number of relaxations and number of
//            colours, and then spare entries (cycle.rs); GROUP_SIZE (module.rs).

fn cell_count(cells: vec3u) -> u32 {
    return cells.x * cells.y * cells.z;
}

@compute @workgroup_size(GROUP_SIZE)
fn bottom(@builtin(local_invocation_index) thread: u32) {
    if launch.count == 0 {
        return;
    }
    var levels = BOTTOM;
    for (var visit = 0u; visit + 1 < 2 * BOTTOM_LEVELS; visit++) {
        let depth = min(visit, 2 * BOTTOM_LEVELS - 2 - visit);
        let entry = levels[depth];
        let level = find_level(entry.x, entry.y);
        let next = find_level(levels[depth + 1].x, levels[depth + 1].y);
        if visit == depth {
            for (var number = thread; number < cell_count(level.cells); number += GROUP_SIZE) {
                set_targets(level, number);
            }
        } else {
            for (var number = thread; number < cell_count(next.cells); number += GROUP_SIZE) {
                prolong(false, find_family(level, next, number));
            }
        }
        storageBarrier();
        for (var relaxation = 0u; relaxation < entry.z; relaxation++) {
            for (var number = thread; number < cell_count((level.cells + vec3(1, 0, 0)) / vec3(2, 1, 1)); number += GROUP_SIZE) {
                relax(false, level, relaxation % entry.w, number);
            }
            storageBarrier();
        }
        if visit + 1 < BOTTOM_LEVELS {
            for (var number = thread; number < cell_count(next.cells); number += GROUP_SIZE) {
                restrict_to(false, find_family(level, next, number));
            }
        }
        storageBarrier();
    }
}
