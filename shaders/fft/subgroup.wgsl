// For software devices, where every access to memory, workgroup memory too, costs as much as a
// butterfly. LANES invocations hold a pair of lines in registers and trade values by shuffles. A
// workgroup is one subgroup, and takes ROUNDS turns, so that it loads its tables only once.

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
