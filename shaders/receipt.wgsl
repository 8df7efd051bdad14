// The last dispatch of every submission, which writes down the submission's number. Metal reports aborted work as done,
// so the host believes no submission until it has read that number back.
//
// Binds:     `receipt` (u32, written): the queue's `Receipt`.
// Launch:    `submission`.
// Generated: the binding (blueprint.rs).

@compute @workgroup_size(1)
fn main() {
    receipt[0] = launch.submission;
}
