//! Files that appear whole or not at all. Those that are synced do so even if the power fails.

use crate::error::{Error, Result};
use std::{
    fs::{self, File},
    io::{Seek, SeekFrom, Write},
    path::{Path, PathBuf},
};

/// Ends the name of a hidden file that is still being written.
pub(super) const DRAFT: &str = ".draft";

/// A file that is being written under a hidden name. It leaves nothing behind unless it is published.
pub(super) struct Draft {
    file: File,
    draft: PathBuf,
    path: PathBuf,
}

impl Draft {
    pub fn create(path: PathBuf) -> Result<Self> {
        let draft = path.with_file_name(format!(".{}{DRAFT}", path.file_name().unwrap_or_default().display()));
        let file = File::create(&draft).map_err(|cause| Error::unwritable(&path, &cause))?;
        Ok(Self { file, draft, path })
    }

    pub fn write(&mut self, bytes: &[u8]) -> Result<()> {
        self.file.write_all(bytes).map_err(|cause| Error::unwritable(&self.path, &cause))
    }

    /// Leaves room for so many bytes that ranks will write. Returns the file that they must open, and where the room begins.
    pub fn leave_room(&mut self, bytes: u64) -> Result<(PathBuf, u64)> {
        let mut share = || {
            let start = self.file.stream_position()?;
            // What follows the room lies beside the ranks' bytes, and must spare them as they spare each other's.
            self.file = super::shared::open(&self.draft)?;
            self.file.seek(SeekFrom::Start(start + bytes))?;
            Ok((std::path::absolute(&self.draft)?, start))
        };
        share().map_err(|cause| Error::unwritable(&self.path, &cause))
    }

    /// Overwrites what was written at `offset`; nothing may be written after this.
    pub fn amend(&mut self, offset: u64, bytes: &[u8]) -> Result<()> {
        self.file.seek(SeekFrom::Start(offset)).map_err(|cause| Error::unwritable(&self.path, &cause))?;
        self.write(bytes)
    }

    pub fn sync(&self) -> Result<()> {
        self.file.sync_data().map_err(|cause| Error::unwritable(&self.path, &cause))
    }

    /// A frame need not wait for the disk: it only counts once a checkpoint has synced it.
    pub fn publish(self) -> Result<()> {
        fs::rename(&self.draft, &self.path).map_err(|cause| Error::unwritable(&self.path, &cause))
    }
}

impl Drop for Draft {
    fn drop(&mut self) {
        // Gone already if it was published.
        drop(fs::remove_file(&self.draft));
    }
}

pub(crate) fn write_file(path: PathBuf, bytes: &[u8]) -> Result<()> {
    let mut draft = Draft::create(path)?;
    draft.write(bytes)?;
    draft.sync()?;
    draft.publish()
}

/// Replaces a text within the room that its file has, which a full disk still allows. Spaces fill what is left over.
pub(super) fn overwrite_text(path: &Path, text: &str) -> std::io::Result<()> {
    let mut file = File::options().write(true).open(path)?;
    let length = file.seek(SeekFrom::End(0))? as usize;
    // The file grows first, so that the old text stands if it cannot.
    file.write_all(" ".repeat(text.len().saturating_sub(length)).as_bytes())?;
    file.sync_data()?;
    file.rewind()?;
    file.write_all([text, &" ".repeat(length.saturating_sub(text.len()))].concat().as_bytes())?;
    file.sync_data()
}

pub(super) fn write_frame_file(path: PathBuf, bytes: &[u8]) -> Result<()> {
    let mut draft = Draft::create(path)?;
    draft.write(bytes)?;
    draft.publish()
}

/// Makes a published file durable. It is no error if the user has removed the file meanwhile.
pub(super) fn sync_file(path: &Path) -> Result<()> {
    let Ok(file) = File::options().write(true).open(path) else { return Ok(()) };
    file.sync_data().map_err(|cause| Error::unwritable(path, &cause))
}

/// Makes a folder's renames durable. Windows and some network file systems cannot, and need not.
pub(super) fn sync_folder(folder: &Path) {
    drop(File::open(folder).and_then(|folder| folder.sync_all()));
}
