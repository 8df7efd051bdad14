//! `series.csv`. It grows by whole rows, each a single write.

use super::atomic;
use crate::{
    error::{Error, Result},
    text,
};
use std::{
    fs::{self, File},
    io::Write,
    path::{Path, PathBuf},
};

pub(super) const NAME: &str = "series.csv";
const HEADER: &str = "step,time,dt,energy,mean,min,max\n";

pub(crate) struct Series {
    path: PathBuf,
    file: File,
    length: u64,
}

impl Series {
    /// Opens it for appending, with the rows up to `last_step` and none after; `None` keeps none.
    pub fn open(folder: &Path, last_step: Option<u64>) -> Result<Self> {
        let path = folder.join(NAME);
        let old = last_step.and_then(|_| fs::read(&path).ok()).unwrap_or_default();
        let old = String::from_utf8_lossy(&old);
        let is_kept = |row: &&str| {
            let step = row.split([',', ';', '\t']).next().and_then(|step| step.trim_matches('"').parse::<u64>().ok());
            row.ends_with('\n') && step.is_some() && step <= last_step
        };
        let text: String = [HEADER].into_iter().chain(old.split_inclusive('\n').filter(is_kept)).collect();
        if text != old {
            atomic::write_file(path.clone(), text.as_bytes())?;
        }
        let file = File::options().append(true).open(&path).map_err(|cause| Error::unwritable(&path, &cause))?;
        Ok(Self { path, file, length: text.len() as u64 })
    }

    pub fn is_empty(&self) -> bool {
        self.length == HEADER.len() as u64
    }

    pub fn append(&mut self, step: u64, values: &[f64]) -> Result<()> {
        let row = format!("{step},{}\n", values.iter().map(|&value| text::exact(value)).collect::<Vec<_>>().join(","));
        self.file.write_all(row.as_bytes()).map_err(|cause| {
            // A full disk may have taken part of the row.
            drop(self.file.set_len(self.length));
            Error::unwritable(&self.path, &cause)
        })?;
        self.length += row.len() as u64;
        Ok(())
    }

    pub fn sync(&self) -> Result<()> {
        self.file.sync_data().map_err(|cause| Error::unwritable(&self.path, &cause))
    }
}
