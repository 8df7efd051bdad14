//! `report.html`: the page of `assets/report`, with the folder's numbers and pictures inside it.

use super::{Folder, Record, atomic, record::selection, series};
use crate::{
    analysis::fit,
    config::{Format, Problem},
    error::Result,
    text,
};
use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::{Value, json};
use std::{
    fs,
    io::{BufRead, BufReader},
    path::Path,
};

pub(super) const NAME: &str = "report.html";
const MOST_PICTURES: usize = 60;
const PICTURE_BYTES: u64 = 12 << 20;
/// Rows are kept about this densely, along a linear and along a logarithmic axis.
const ROWS_PER_AXIS: f64 = 600.0;

pub(super) fn write(folder: &Folder, problem: &Problem, record: &Record) -> Result<()> {
    let table = Table::read(&folder.path.join(series::NAME), record.steps);
    let name = folder.path.canonicalize().ok().and_then(|path| Some(path.file_name()?.display().to_string()));
    let data = json!({
        "name": name,
        "run": Record { frames: Vec::new(), ..record.clone() },
        "frame_count": record.frames.len(),
        "cells": problem.grid.fixed_cell_count(),
        "grid": problem.grid.describe().replace(" x ", " × "),
        "fields": record.fields,
        "equation": { "name": problem.model.equation.name, "formula": problem.model.equation.formula },
        "config": problem.listing(),
        "pictures": pictures(folder, record),
        "lengths": lengths(&table, problem.grid.volume()),
        "structure": structure_factors(folder, record),
        "columns": table.names,
        "rows": table.rows,
    });
    // Within a script element, only `<` could end the data early.
    let data = data.to_string().replace('<', "\\u003c");
    let page = include_str!("../../assets/report/page.html")
        .replace("/* style */", include_str!("../../assets/report/style.css"))
        .replace("/* chart */", include_str!("../../assets/report/chart.js"))
        .replace("/* page */", include_str!("../../assets/report/page.js"))
        .replace("/* data */", &data);
    atomic::write_file(folder.path.join(NAME), page.as_bytes())
}

fn pictures(folder: &Folder, record: &Record) -> Vec<Value> {
    let saved = folder.saved(record, Format::Png);
    let sizes: Vec<u64> =
        selection(&saved, MOST_PICTURES).into_iter().filter_map(|saved| Some(saved.1.metadata().ok()?.len())).collect();
    let fitting = (PICTURE_BYTES / (sizes.iter().sum::<u64>() / sizes.len().max(1) as u64).max(1)) as usize;
    let embed = |(frame, path): &(&super::Frame, _)| {
        Some(json!({ "frame": frame, "png": BASE64_STANDARD.encode(fs::read(path).ok()?) }))
    };
    selection(&saved, fitting.clamp(2, MOST_PICTURES)).into_iter().filter_map(embed).collect()
}

fn structure_factors(folder: &Folder, record: &Record) -> Vec<Value> {
    let curve = |(frame, path): &(&super::Frame, std::path::PathBuf)| {
        let label = format!("t = {}", text::significant(frame.time, 4));
        json!({ "name": label, "points": selection(&Table::read(path, 0).pairs("k", "S"), 1000) })
    };
    selection(&folder.saved(record, Format::StructureFactor), 5).into_iter().map(curve).collect()
}

/// Each measure of the domains' size against time, with its late power law.
fn lengths(table: &Table, volume: f64) -> Vec<Value> {
    let areas = table.pairs("time", "interface_area").into_iter().filter(|point| point[1] > 0.0);
    let curves = [
        ("length_scale", table.pairs("time", "length_scale")),
        ("volume / interface_area", areas.map(|[time, area]| [time, volume / area]).collect()),
    ];
    let measured = curves.into_iter().filter(|curve| !curve.1.is_empty());
    measured
        .map(|(name, points)| json!({ "name": name, "fit": fit::late_power_law(&points), "points": points }))
        .collect()
}

/// A CSV file of numbers. Whatever cannot be read is left out, since users may have edited it.
#[derive(Default)]
struct Table {
    names: Vec<String>,
    rows: Vec<Vec<Option<f64>>>,
}

impl Table {
    /// With `steps`, the first column counts up to that, and the rows are thinned by it.
    fn read(path: &Path, steps: u64) -> Self {
        let Ok(file) = fs::File::open(path) else { return Self::default() };
        let mut lines = BufReader::new(file).lines().map_while(std::result::Result::ok).peekable();
        let names = series::cells(&lines.next().unwrap_or_default()).map(String::from).collect();
        let (mut rows, mut next, steps) = (Vec::new(), 0.0, steps as f64);
        while let Some(line) = lines.next() {
            let mut numbers =
                series::cells(&line).map(|cell| cell.parse().ok().filter(|number: &f64| number.is_finite())).peekable();
            let Some(&Some(step)) = numbers.peek() else { continue };
            if step >= next || lines.peek().is_none() {
                rows.push(numbers.collect());
                next = step + steps.min(step * steps.ln_1p()) / ROWS_PER_AXIS;
            }
        }
        Self { names, rows }
    }

    fn pairs(&self, x: &str, y: &str) -> Vec<[f64; 2]> {
        let [Some(x), Some(y)] = [x, y].map(|name| self.names.iter().position(|known| known == name)) else {
            return Vec::new();
        };
        self.rows.iter().filter_map(|row| Some([(*row.get(x)?)?, (*row.get(y)?)?])).collect()
    }
}
