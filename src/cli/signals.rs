//! What signals do to the command.

use std::sync::atomic::{AtomicBool, Ordering};

/// Makes a limit on file size an error to report, like a full disk, and not a silent death.
pub(super) fn ignore_file_size_limit() {
    #[cfg(unix)]
    // SAFETY: ignoring a signal installs no handler.
    unsafe {
        libc::signal(libc::SIGXFSZ, libc::SIG_IGN);
    }
}

/// Ctrl-C, SIGTERM and SIGHUP ask the run to save a checkpoint and stop. Further signals do no
/// more, since batch systems and shells often send two.
pub(super) fn catch_signals() -> &'static AtomicBool {
    static INTERRUPTED: AtomicBool = AtomicBool::new(false);
    static IS_CAUGHT: AtomicBool = AtomicBool::new(false);
    if IS_CAUGHT.swap(true, Ordering::Relaxed) {
        return &INTERRUPTED;
    }
    // SAFETY: as above.
    #[cfg(unix)]
    let is_under_nohup = unsafe { libc::signal(libc::SIGHUP, libc::SIG_IGN) } == libc::SIG_IGN;
    // Without a handler a signal ends the process, which a run survives like any other kill.
    drop(ctrlc::set_handler(|| INTERRUPTED.store(true, Ordering::Relaxed)));
    #[cfg(unix)]
    if is_under_nohup {
        // SAFETY: as above. A run under `nohup` is meant to outlive its terminal.
        unsafe { libc::signal(libc::SIGHUP, libc::SIG_IGN) };
    }
    &INTERRUPTED
}
