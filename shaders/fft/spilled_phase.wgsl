// For spilled.wgsl: the entry point of phase PHASE.
//
// Binds:     nothing.
// Launch:    `count`.
// Generated: GROUP_SIZE, `phase_PHASE`; by substitution, the phase's number, its tasks per pair (TASKS), and whether it
//            is the last (IS_LAST) (group.rs).

@compute @workgroup_size(GROUP_SIZE)
fn main_PHASE(@builtin(workgroup_id) id: vec3u, @builtin(num_workgroups) groups: vec3u, @builtin(local_invocation_index) thread: u32) {
    let group = group_number(id, groups);
    if group * GROUP_SIZE >= launch.count * TASKS {
        return;
    }
    let invocation = group * GROUP_SIZE + thread;
    if invocation < launch.count * TASKS {
        let task = find_task(invocation, TASKS);
        phase_PHASE(find_pair(task.x), task.x, task.y);
    }
    if IS_LAST {
        finish(thread, group);
    }
}
