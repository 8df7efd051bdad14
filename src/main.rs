//! The `spinodal` command.

use std::process::ExitCode;

fn main() -> ExitCode {
    // Mesa's Vulkan layer complains if this is unset, as it is in containers.
    if cfg!(target_os = "linux") && std::env::var_os("XDG_RUNTIME_DIR").is_none() {
        // SAFETY: there is no other thread yet.
        unsafe { std::env::set_var("XDG_RUNTIME_DIR", std::env::temp_dir()) };
    }
    spinodal::command_line(std::env::args_os().collect()).into()
}
