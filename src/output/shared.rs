//! Opens a file of which several processes each write a part.
//!
//! Linux's NFS client widens a write to whole pages, which it fills with zeros past the end that it knows of. Those
//! would replace what another node writes beside it. With `O_DSYNC` it sends just the bytes that it is given.

use std::{fs::File, io, path::Path};

pub(crate) fn open(path: &Path) -> io::Result<File> {
    let file = File::options().write(true).open(path)?;
    #[cfg(target_os = "linux")]
    if linux::pads_writes(linux::file_system(&file), crate::system::processes()) {
        return linux::open_unpadded(path);
    }
    Ok(file)
}

#[cfg(target_os = "linux")]
mod linux {
    use super::*;
    use std::os::{fd::AsRawFd, unix::fs::OpenOptionsExt};

    const NFS: u32 = 0x6969;

    /// The magic number of a file's file system, if it tells.
    pub fn file_system(file: &File) -> Option<u32> {
        let mut about = std::mem::MaybeUninit::<libc::statfs>::uninit();
        // SAFETY: the descriptor is open, and a call that succeeds has filled the struct.
        unsafe { (libc::fstatfs(file.as_raw_fd(), about.as_mut_ptr()) == 0).then(|| about.assume_init().f_type as u32) }
    }

    /// The threads of one process share their pages, so they lose nothing.
    pub fn pads_writes(file_system: Option<u32>, processes: usize) -> bool {
        processes > 1 && file_system.is_none_or(|magic| magic == NFS)
    }

    pub fn open_unpadded(path: &Path) -> io::Result<File> {
        File::options().write(true).custom_flags(libc::O_DSYNC).open(path)
    }

    #[test]
    fn only_processes_on_nfs_wait_for_each_write() {
        const LUSTRE: u32 = 0x0bd0_0bd0;
        assert!(pads_writes(Some(NFS), 2) && pads_writes(None, 2));
        assert!(!pads_writes(Some(NFS), 1) && !pads_writes(Some(LUSTRE), 2));
        assert_eq!(file_system(&File::open("/proc/self/stat").unwrap()), Some(0x9fa0));

        let shared = tempfile::NamedTempFile::new().unwrap();
        // SAFETY: this only reads the flags of an open descriptor.
        let waits = |file: File| unsafe { libc::fcntl(file.as_raw_fd(), libc::F_GETFL) } & libc::O_DSYNC != 0;
        assert!(waits(open_unpadded(shared.path()).unwrap()) && !waits(open(shared.path()).unwrap()));
    }
}
