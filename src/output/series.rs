//! `series.csv`. It grows by whole rows, each a single write.

use super::{Frame, atomic};
use crate::{
    analysis::Reading,
    error::{Error, Result},
    text,
};
use std::{
    fs::{self, File},
    io::Write,
    path::{Path, PathBuf},
};

pub(crate) const NAME: &str = "series.csv";
pub(crate) const FIRST_COLUMNS: [&str; 7] = ["step", "time", "dt", "energy", "mean", "min", "max"];

pub(crate) struct Series {
    path: PathBuf,
    file: File,
    length: u64,
    /// The names of the columns after [`FIRST_COLUMNS`].
    further_columns: Vec<String>,
    pub(super) rows: usize,
    /// The step of the last row that it had when it was opened.
    last_kept: Option<u64>,
}

/// The cells of a line, even if a spreadsheet has saved it.
pub(super) fn cells(line: &str) -> impl Iterator<Item = &str> {
    let separator = [';', '\t'].into_iter().find(|&separator| line.contains(separator)).unwrap_or(',');
    line.split(separator).map(|cell| cell.trim().trim_matches(['"', '\u{feff}']))
}

impl Series {
    /// Opens the series for appending, with the rows up to `last_step` and none after; `None` keeps none. Earlier rows
    /// keep their columns, and get empty cells in the `wanted` ones that are new.
    pub fn open(folder: &Path, last_step: Option<u64>, wanted: Vec<String>) -> Result<Self> {
        let path = folder.join(NAME);
        let old = last_step.and_then(|_| fs::read(&path).ok()).unwrap_or_default();
        let old = String::from_utf8_lossy(&old);
        let header =
            old.split_once('\n').map(|(line, _)| line).filter(|line| cells(line).next() == Some(FIRST_COLUMNS[0]));
        let mut further_columns: Vec<String> =
            header.into_iter().flat_map(cells).skip(FIRST_COLUMNS.len()).map(String::from).collect();
        let old_count = further_columns.len();
        for name in wanted {
            if !further_columns.contains(&name) {
                further_columns.push(name);
            }
        }
        let padding = ",".repeat(further_columns.len() - old_count);

        let step_of = |row: &str| cells(row).next().and_then(|step| step.parse::<u64>().ok());
        let is_kept = |row: &&str| {
            let step = step_of(row);
            row.ends_with('\n') && step.is_some() && step <= last_step
        };
        let rows: String = old
            .split_inclusive('\n')
            .filter(is_kept)
            .map(|row| format!("{}{padding}\n", row.trim_end_matches(['\r', '\n'])))
            .collect();
        let names: Vec<&str> = FIRST_COLUMNS.into_iter().chain(further_columns.iter().map(String::as_str)).collect();
        let text = format!("{}\n{rows}", names.join(","));
        if text != old {
            atomic::write_file(path.clone(), text.as_bytes())?;
        }
        let file = File::options().append(true).open(&path).map_err(|cause| Error::unwritable(&path, &cause))?;
        let last_kept = rows.lines().last().and_then(step_of);
        Ok(Self { path, file, length: text.len() as u64, further_columns, rows: rows.lines().count(), last_kept })
    }

    /// What is missing of the `rows` that a checkpoint counted. If it counted none, each of its `frames` had one.
    pub fn loss(&self, rows: usize, frames: &[Frame]) -> Option<String> {
        let is_short = rows == 0 && self.last_kept < frames.last().map(|frame| frame.step);
        match self.last_kept {
            _ if self.rows >= rows && !is_short => None,
            None => Some(format!("{NAME} has lost its rows")),
            Some(step) if is_short => Some(format!("{NAME} has lost its rows after step {step}")),
            Some(step) => {
                Some(format!("{NAME} has lost {} of its {rows} rows, and ends at step {step}", rows - self.rows))
            }
        }
    }

    /// Appends a row. `values` fill the columns from `time` to `max`. Further ones without a reading stay empty.
    pub fn append(&mut self, step: u64, values: [f64; 6], readings: &[Reading]) -> Result<()> {
        let further = |name: &String| {
            readings.iter().find(|reading| reading.0 == *name).map_or(String::new(), |reading| text::exact(reading.1))
        };
        let cells: Vec<String> =
            values.map(text::exact).into_iter().chain(self.further_columns.iter().map(further)).collect();
        let row = format!("{step},{}\n", cells.join(","));
        self.file.write_all(row.as_bytes()).map_err(|cause| {
            // A full disk may have taken part of the row.
            drop(self.file.set_len(self.length));
            Error::unwritable(&self.path, &cause)
        })?;
        self.length += row.len() as u64;
        self.rows += 1;
        Ok(())
    }

    pub fn sync(&self) -> Result<()> {
        self.file.sync_data().map_err(|cause| Error::unwritable(&self.path, &cause))
    }
}
