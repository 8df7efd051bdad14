//! `sweep.csv`: a row for each run of a sweep, read from the runs' folders.

use super::{Folder, Record, atomic, series};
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
    /// The keys that this sweep varies, or that an earlier one in this folder did.
    keys: Vec<String>,
    /// The cells of each row, as the name of a column and its text.
    rows: Vec<Vec<(String, String)>>,
}

impl Summary {
    /// Begins with a row for each run that is in `folder` already. Refuses to take the place of a user's own file.
    pub fn new<'a>(folder: &Path, varied: impl Iterator<Item = &'a str>) -> Result<Self> {
        let path = folder.join("sweep.csv");
        let old = fs::read(&path).ok().map(|bytes| String::from_utf8_lossy(&bytes).into_owned());
        if old.as_ref().is_some_and(|text| text.lines().flat_map(series::cells).next() != Some(FIRST_COLUMN)) {
            let advice = "was not written by a sweep, and would be replaced; move it, or choose another folder";
            return Err(Error::Input(format!("{} {advice}", path.display())));
        }
        let old = old.unwrap_or_default();
        let entries = fs::read_dir(folder).into_iter().flatten().flatten();
        let mut names: Vec<String> = entries
            .filter(|entry| Record::read(&entry.path()).is_some())
            .filter_map(|entry| entry.file_name().into_string().ok())
            .collect();
        names.sort_by_cached_key(|name| {
            (old.find(&format!("\n{},", escaped(name))).unwrap_or(usize::MAX), name.clone())
        });

        let listed = series::cells(old.lines().next().unwrap_or_default()).skip(1).take_while(|name| *name != "status");
        let named = names.iter().flat_map(|name| assignments(name)).map(|pair| pair.0);
        let keys = text::distinct(listed.chain(named).map(String::from).chain(varied.map(String::from)));
        let mut summary = Self { path, keys, rows: Vec::new() };
        names.iter().for_each(|name| summary.set(name, Vec::new(), None));
        Ok(summary)
    }

    /// Sets the row of the run in the folder `name`. Its files supply any varied value that is not `given`. A `failure`
    /// may have come before the run had files.
    pub fn set(&mut self, name: &str, given: Vec<(String, String)>, failure: Option<&Error>) {
        let folder = self.path.with_file_name(name);
        let named = |name: &str, cell: String| (name.to_owned(), cell);
        let config = Folder::saved_config(&folder)
            .and_then(|path| toml::from_str::<toml::Value>(&fs::read_to_string(path).ok()?).ok());
        let value_of = |key: &String| {
            let saved = || {
                key.split('.')
                    .try_fold(config.as_ref()?, |table, part| table.get(part).or(table.get(text::folded(part))))
            };
            let saved = || saved().map(|value| value.as_str().map_or(value.to_string(), String::from));
            let given = given.iter().find(|pair| pair.0 == *key).map(|pair| pair.1.clone());
            let from_name = || assignments(name).find(|pair| pair.0 == key).map(|pair| pair.1.into());
            given.or_else(saved).or_else(from_name).unwrap_or_default()
        };
        let settings = self.keys.iter().map(|key| named(key, value_of(key))).collect();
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
        let error = failure.map(Error::to_string).or(record["error"].as_str().map(String::from));
        row.extend(error.map(|error| named("error", error.lines().next().unwrap_or_default().into())));
        match self.rows.iter_mut().find(|old| old[0].1 == name) {
            Some(old) => *old = row,
            None => self.rows.push(row),
        }
    }

    pub fn keys(&self) -> impl Iterator<Item = &str> {
        self.keys.iter().map(String::as_str)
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

/// Quotes a cell for CSV. An apostrophe keeps a spreadsheet from evaluating a formula.
fn escaped(cell: &str) -> String {
    let is_formula = cell.starts_with(['=', '+', '-', '@']) && cell.parse::<f64>().is_err();
    let cell = if is_formula { format!("'{cell}") } else { cell.to_owned() };
    if cell.contains([',', ';', '"', '\t', '\r', '\n']) { format!("\"{}\"", cell.replace('"', "\"\"")) } else { cell }
}

/// The keys and values in the name of a run's folder.
fn assignments(name: &str) -> impl Iterator<Item = (&str, &str)> {
    name.split(',').filter_map(|part| part.split_once('=')).filter(|pair| pair.0.contains('.'))
}
