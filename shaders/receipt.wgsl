// The last dispatch of every submission. It writes the submission's number, `launch.submission`, to `receipt[0]`.
// Metal reports aborted work as done, so the host believes no submission until it has read that number back.

@compute @workgroup_size(1)
fn main() {
    receipt[0] = launch.submission;
}
