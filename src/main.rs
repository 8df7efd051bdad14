//! The `spinodal` command. What concerns the whole process is set up here, not in the library.

use std::{
    process::ExitCode,
    sync::atomic::{AtomicBool, Ordering},
};

fn main() -> ExitCode {
    // Mesa's Vulkan layer complains if this is unset, as it is in containers.
    if cfg!(target_os = "linux") && std::env::var_os("XDG_RUNTIME_DIR").is_none() {
        // SAFETY: there is no other thread yet.
        unsafe { std::env::set_var("XDG_RUNTIME_DIR", std::env::temp_dir()) };
    }
    // A limit on file size is then an error to report, like a full disk, and not a silent death.
    #[cfg(unix)]
    // SAFETY: ignoring a signal installs no handler.
    unsafe {
        libc::signal(libc::SIGXFSZ, libc::SIG_IGN);
    }
    spinodal::command_line(catch_signals)
}

/// Ctrl-C, SIGTERM and SIGHUP ask the run to save a checkpoint and stop. Further signals do no
/// more, since batch systems and shells often send two.
fn catch_signals() -> &'static AtomicBool {
    static INTERRUPTED: AtomicBool = AtomicBool::new(false);
    // SAFETY: as in `main`.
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
