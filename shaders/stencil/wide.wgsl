// A pass over cells that has many fields and needs no neighbours. An invocation holds only two cells at a time, which
// leaves registers for all the fields.
//
// Binds:     `bank_*` (Stored, read and written): buffers that each hold several fields.
//            `field_*` (Stored, read or written): the fields that lie in no bank.
//            `tables` (real, read), if the stage has any: values along one axis.
// Launch:    `count`, `first_plane`.
// Generated: GROUP_SIZE, PER_THREAD, and `run_stage`, which takes the two cells' index, counted in pairs, and the first
//            of them (wide.rs); the grid's sizes (module.rs).

alias complex = vec2<real>;

@compute @workgroup_size(GROUP_SIZE)
fn main(@builtin(workgroup_id) id: vec3u, @builtin(num_workgroups) groups: vec3u, @builtin(local_invocation_index) thread: u32) {
    let group = group_number(id, groups);
    let first = group * GROUP_SIZE * PER_THREAD;
    if first >= launch.count {
        return;
    }
    for (var number = first + thread; number < min(first + GROUP_SIZE * PER_THREAD, launch.count); number += GROUP_SIZE) {
        let cell = cell_at(number, vec3((NX + 1) / 2, NY, NZ)) * vec3(2, 1, 1);
        let index = dot(cell, vec3(1, ROW_PITCH, PLANE_PITCH)) / 2;
        totals = merge(totals, run_stage(index, cell + vec3(0, 0, launch.first_plane)));
    }
    finish(thread, group);
}
