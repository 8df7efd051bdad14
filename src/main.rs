//! The `spinodal` command.

use std::process::ExitCode;

fn main() -> ExitCode {
    // Mesa's Vulkan layer complains if this is unset, as it is in containers.
    if cfg!(target_os = "linux") && std::env::var_os("XDG_RUNTIME_DIR").is_none() {
        // SAFETY: there is no other thread yet.
        unsafe { std::env::set_var("XDG_RUNTIME_DIR", std::env::temp_dir()) };
    }
    #[cfg(all(target_os = "linux", feature = "mpi"))]
    nohup::restore();
    spinodal::command_line(std::env::args_os().collect()).into()
}

/// UCX, which MPI libraries load, takes over SIGHUP before `main` begins, even under `nohup`.
#[cfg(all(target_os = "linux", feature = "mpi"))]
mod nohup {
    use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

    static WAS_IGNORED: AtomicBool = AtomicBool::new(false);

    /// The loader calls this before it initialises any library.
    #[used]
    #[unsafe(link_section = ".preinit_array")]
    static LOOK: extern "C" fn() = look;

    extern "C" fn look() {
        // SAFETY: with no new action, it only fills in the present one, which is plain data.
        let is_ignored = unsafe {
            let mut action: libc::sigaction = std::mem::zeroed();
            libc::sigaction(libc::SIGHUP, std::ptr::null(), &mut action) == 0 && action.sa_sigaction == libc::SIG_IGN
        };
        WAS_IGNORED.store(is_ignored, Relaxed);
    }

    pub fn restore() {
        if WAS_IGNORED.load(Relaxed) {
            // SAFETY: ignoring a signal installs no handler.
            unsafe { libc::signal(libc::SIGHUP, libc::SIG_IGN) };
        }
    }
}
