// A pass over the cells of a pool: the leaves of a forest, or the vertices of a mesh.
//
// Binds:     `field_*` (real, read or written): the pass's fields, in `visit`.
//            `tables` (real, read), if the stage has any: values along one axis, in `visit`.
// Launch:    `count`.
// Generated: GROUP_SIZE, PER_THREAD, and `visit`, which runs the stage on one cell (pool.rs).

@compute @workgroup_size(GROUP_SIZE)
fn main(@builtin(workgroup_id) id: vec3u, @builtin(num_workgroups) groups: vec3u, @builtin(local_invocation_index) thread: u32) {
    let group = group_number(id, groups);
    let first = group * PER_THREAD * GROUP_SIZE;
    if first >= launch.count {
        return;
    }
    for (var taken = 0u; taken < PER_THREAD; taken++) {
        let number = first + taken * GROUP_SIZE + thread;
        if number < launch.count {
            visit(nth_place(number));
        }
    }
    finish(thread, group);
}
