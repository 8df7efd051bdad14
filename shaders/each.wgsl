@compute @workgroup_size(GROUP_SIZE)
fn NAME(@builtin(workgroup_id) id: vec3u, @builtin(num_workgroups) groups: vec3u, @builtin(local_invocation_index) thread: u32) {
    let number = group_number(id, groups) * GROUP_SIZE + thread;
    if number < launch.count {
        CALL;
    }
}
