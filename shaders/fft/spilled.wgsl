// For lines too long for workgroup memory. Values pass through a buffer, and each phase is a dispatch of its own, so
// that even a single line fills the device.
//
// Binds:     `exchange` (Stored, read and written): PAIRS pairs of lines, which the generated phases use.
// Launch:    `count`.
// Generated: AXIS (line.rs).

// (pair, task) of an invocation, in a phase with `tasks` tasks per pair.
fn find_task(invocation: u32, tasks: u32) -> vec2u {
    if AXIS == 0 {
        return vec2(invocation / tasks, invocation % tasks);
    }
    return vec2(invocation % launch.count, invocation / launch.count);
}
