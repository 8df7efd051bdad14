// The entry point of a pass along an axis on software devices, where every access to memory, workgroup memory too,
// costs as much as a butterfly. LANES invocations hold a pair of lines in registers and trade values by shuffles. A
// workgroup is one subgroup, and takes PAIRS pairs in rounds, so that it loads its tables only once.
//
// Binds:     nothing but what lines.wgsl does.
// Launch:    `count`.
// Generated: GROUP_SIZE, LANES, PAIRS, `run_rounds` (subgroup.rs).

// A constant for each lane. Lane numbers are constants to the driver too, so this folds away.
fn by_lane(lane: u32, a: complex, b: complex, c: complex, d: complex, e: complex, f: complex, g: complex, h: complex) -> complex {
    let has = (vec3(lane) & vec3(1, 2, 4)) != vec3(0);
    let low = select(select(a, b, has.x), select(c, d, has.x), has.y);
    let high = select(select(e, f, has.x), select(g, h, has.x), has.y);
    return select(low, high, has.z);
}

@compute @workgroup_size(GROUP_SIZE)
fn main(@builtin(workgroup_id) id: vec3u, @builtin(num_workgroups) groups: vec3u, @builtin(subgroup_invocation_id) thread: u32) {
    let group = group_number(id, groups);
    let first = group * PAIRS;
    if first >= launch.count {
        return;
    }
    run_rounds(first, min(first + PAIRS, launch.count), thread);
    finish(thread, group);
}
