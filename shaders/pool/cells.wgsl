// A pass over the cells of a pool: the leaves of a forest, or the vertices of a mesh.

@compute @workgroup_size(GROUP_SIZE)
fn main(@builtin(workgroup_id) id: vec3u, @builtin(num_workgroups) groups: vec3u, @builtin(local_invocation_index) thread: u32) {
    let group = group_number(id, groups);
    let first = group * PER_THREAD * GROUP_SIZE;
    if first >= launch.count {
        return;
    }
    for (var turn = 0u; turn < PER_THREAD; turn++) {
        let number = first + turn * GROUP_SIZE + thread;
        if number < launch.count {
            visit(nth_place(number));
        }
    }
    finish(thread, group);
}
