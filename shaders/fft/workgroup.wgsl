// A workgroup holds PAIRS whole pairs of lines. Each phase keeps a butterfly in registers, and
// hands its results to the next through `exchange`, in place. Neighbouring invocations take
// neighbouring addresses: cells of one row along x, and neighbouring columns along y and z.
//
// Binds:     nothing but what lines.wgsl does.
// Launch:    `count`.
// Generated: GROUP_SIZE, THREADS (per pair), PAIRS, SLOTS (per pair), the type `Slot`, `run_phases` (group.rs); AXIS
//            (line.rs).

var<workgroup> exchange: array<Slot, PAIRS * SLOTS>;

@compute @workgroup_size(GROUP_SIZE)
fn main(@builtin(workgroup_id) id: vec3u, @builtin(num_workgroups) groups: vec3u, @builtin(local_invocation_index) thread: u32) {
    let group = group_number(id, groups);
    if group * PAIRS >= launch.count {
        return;
    }
    let local = select(thread % PAIRS, thread / THREADS, AXIS == 0);
    let first_task = select(thread / PAIRS, thread % THREADS, AXIS == 0);
    run_phases(find_pair(group * PAIRS + local), local, first_task);
    finish(thread, group);
}
