//! `sweep.csv`: a row for each run of a sweep, read from the runs' folders.

use super::{Record, atomic, series};
use crate::{
    error::{Error, Result},
    text,
};
use std::{
    fs,
    path::{Path, PathBuf},
};

const FIRST_COLUMN: &str = "folder";

pub(crate) struct Summary {
    pub path: PathBuf,
    /// Each cell with the name of its column.
    rows: Vec<Vec<(String, String)>>,
}

impl Summary {
    /// Refuses to take the place of a user's own file.
    pub fn new(folder: &Path) -> Result<Self> {
        let path = folder.join("sweep.csv");
        let is_ours = |text: &str| text.lines().flat_map(series::cells).next() == Some(FIRST_COLUMN);
        if fs::read(&path).is_ok_and(|bytes| !is_ours(&String::from_utf8_lossy(&bytes))) {
            let advice = "was not written by a sweep, and would be replaced; move it, or choose another folder";
            return Err(Error::Input(format!("{} {advice}", path.display())));
        }
        Ok(Self { path, rows: Vec::new() })
    }

    /// Sets a row from the run in the folder `name`. A `failure` may have come before the run had files.
    pub fn set(&mut self, number: usize, name: &str, settings: Vec<(String, String)>, failure: Option<&Error>) {
        let (folder, named) = (self.path.with_file_name(name), |name: &str, cell: String| (name.to_owned(), cell));
        let record = serde_json::to_value(Record::read(&folder)).expect("a record is plain data");
        let cell = |value: &serde_json::Value| value.as_str().map_or(value.to_string(), String::from);
        let status = if failure.is_some() { "failed" } else { record["status"].as_str().unwrap_or("waiting") };
        let mut row = [vec![named(FIRST_COLUMN, name.into())], settings, vec![named("status", status.into())]].concat();
        for key in ["stop_reason", "rejected_steps", "stepping_seconds"] {
            row.push(named(key, record.get(key).map_or(String::new(), cell)));
        }
        let series = fs::read_to_string(folder.join(series::NAME)).unwrap_or_default();
        if let Some((header, last)) = series.lines().next().zip(series.lines().skip(1).last()) {
            row.extend(series::cells(header).zip(series::cells(last)).map(|(name, cell)| named(name, cell.into())));
        }
        row.extend(record["results"].as_object().into_iter().flatten().map(|(name, value)| named(name, cell(value))));
        row.extend(failure.map(|error| named("error", error.to_string().lines().next().unwrap_or_default().into())));
        self.rows.resize(self.rows.len().max(number + 1), Vec::new());
        self.rows[number] = row;
    }

    /// These columns, with their header.
    pub fn table(&self, columns: &[&str]) -> Vec<Vec<String>> {
        let cells = |row: &Vec<(String, String)>| {
            let cell =
                |name: &&str| row.iter().find(|cell| cell.0 == *name).map_or(String::new(), |cell| cell.1.clone());
            columns.iter().map(cell).collect()
        };
        std::iter::once(columns.iter().map(|&name| name.to_owned()).collect())
            .chain(self.rows.iter().map(cells))
            .collect()
    }

    pub fn write(&self) -> Result<()> {
        let columns = text::distinct(self.rows.iter().flatten().map(|cell| cell.0.as_str()));
        let line = |row: &Vec<String>| row.iter().map(|cell| escaped(cell)).collect::<Vec<_>>().join(",") + "\n";
        atomic::write_file(self.path.clone(), self.table(&columns).iter().map(line).collect::<String>().as_bytes())
    }
}

/// An apostrophe keeps a spreadsheet from evaluating a formula.
fn escaped(cell: &str) -> String {
    let is_formula = cell.starts_with(['=', '+', '-', '@']) && cell.parse::<f64>().is_err();
    let cell = if is_formula { format!("'{cell}") } else { cell.to_owned() };
    if cell.contains([',', ';', '"', '\t', '\r', '\n']) { format!("\"{}\"", cell.replace('"', "\"\"")) } else { cell }
}
