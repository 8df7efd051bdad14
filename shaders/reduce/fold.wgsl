// Merges a run of partial totals into one for each workgroup.
//
// Binds:     `partials` (Totals, read and written): the totals of earlier workgroups; tree.wgsl writes the results.
// Launch:    `count`, `first`.
// Generated: GROUP_SIZE, PER_THREAD (blueprint.rs).

@compute @workgroup_size(GROUP_SIZE)
fn main(@builtin(workgroup_id) id: vec3u, @builtin(num_workgroups) groups: vec3u, @builtin(local_invocation_index) thread: u32) {
    let group = group_number(id, groups);
    let first = group * GROUP_SIZE * PER_THREAD;
    if first >= launch.count {
        return;
    }
    for (var entry = first + thread; entry < min(first + GROUP_SIZE * PER_THREAD, launch.count); entry += GROUP_SIZE) {
        totals = merge(totals, partials[launch.first + entry]);
    }
    finish(thread, group);
}
