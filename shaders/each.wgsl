// The entry point `NAME`, which gives each item an invocation of its own.
//
// Binds:     nothing.
// Launch:    `count`.
// Generated: GROUP_SIZE; by substitution, the entry point's name and its call `CALL` (module.rs).

@compute @workgroup_size(GROUP_SIZE)
fn NAME(@builtin(workgroup_id) id: vec3u, @builtin(num_workgroups) groups: vec3u, @builtin(local_invocation_index) thread: u32) {
    let number = group_number(id, groups) * GROUP_SIZE + thread;
    if number < launch.count {
        CALL;
    }
}
