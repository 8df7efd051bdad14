//! Reads a run's tables back.

use super::series;
use std::{
    fs,
    io::{BufRead, BufReader},
    path::Path,
};

/// Rows are kept about this densely, along a linear and along a logarithmic axis.
const ROWS_PER_AXIS: f64 = 600.0;

/// A CSV file of numbers. Whatever cannot be read is left out, since users may have edited it.
#[derive(Default)]
pub(crate) struct CsvTable {
    pub names: Vec<String>,
    pub rows: Vec<Vec<Option<f64>>>,
}

impl CsvTable {
    /// Reads a file. If its first column counts up to a known number of `steps`, the rows are thinned for a chart.
    pub fn read(path: &Path, steps: Option<u64>) -> Self {
        let Ok(file) = fs::File::open(path) else { return Self::default() };
        let mut lines = BufReader::new(file).lines().map_while(std::result::Result::ok).peekable();
        let names = series::cells(&lines.next().unwrap_or_default()).map(String::from).collect();
        let mut rows = Vec::<Vec<Option<f64>>>::new();
        let mut next = f64::MIN;
        while let Some(line) = lines.next() {
            let row: Vec<Option<f64>> =
                series::cells(&line).map(|cell| cell.parse().ok().filter(|number: &f64| number.is_finite())).collect();
            let Some(&Some(step)) = row.first() else { continue };
            // A frame's row may have columns that the others lack.
            let is_fuller =
                rows.last().is_some_and(|last| last.iter().flatten().count() < row.iter().flatten().count());
            if step >= next || is_fuller || lines.peek().is_none() {
                rows.push(row);
                next = steps
                    .map_or(next, |steps| step + (steps as f64).min(step * (steps as f64).ln_1p()) / ROWS_PER_AXIS);
            }
        }
        Self { names, rows }
    }

    /// The values of two columns, from the rows that have both.
    pub fn pairs(&self, x: &str, y: &str) -> Vec<[f64; 2]> {
        let [Some(x), Some(y)] = [x, y].map(|name| self.names.iter().position(|known| known == name)) else {
            return Vec::new();
        };
        self.rows.iter().filter_map(|row| Some([(*row.get(x)?)?, (*row.get(y)?)?])).collect()
    }
}
