//! Reads a matrix of numbers as text. As in `numpy.savetxt`, each line is one x.

use super::array::Array;
use crate::{
    error::{Error, Result},
    initial::read_whole,
    text,
};
use std::{io::Cursor, path::Path};

/// `rows` is the number of rows that the grid calls for, which tells a heading from a row of data.
pub(super) fn open(path: &Path, rows: usize) -> Result<Array> {
    let (shape, values) = parse(&read_whole(path)?, rows).map_err(|cause| Error::unreadable(path, cause))?;
    let bytes: Vec<u8> = values.into_iter().flat_map(f64::to_le_bytes).collect();
    Ok(Array { is_fortran: false, ..Array::of_f64(path, Box::new(Cursor::new(bytes)), shape.into()) })
}

/// The numbers of rows and columns, and the values row by row. Titles, headings and row names are skipped.
pub(crate) fn parse(bytes: &[u8], wanted_rows: usize) -> Result<([usize; 2], Vec<f64>), String> {
    let text = text::decode(bytes).ok_or("it is not text; raw numbers need a `dtype`")?;
    let lines = text.split('\n').map(|line| line.split('#').next().unwrap_or_default()).zip(1..);
    let lines: Vec<(&str, usize)> =
        lines.filter(|(line, _)| !line.trim_start().starts_with('%') && line.contains(char::is_alphanumeric)).collect();
    // The layout is taken from the end, since titles may hold anything. The very last line may be cut short, though.
    let sample = match lines[..] {
        [.., _, (before, _), (last, _)] if before.len() > 2 * last.len() && !before.contains(char::is_alphabetic) => {
            before
        }
        [.., (last, _)] => last,
        [] => return Err("it has no row of numbers".into()),
    };
    let separator = separator(sample.trim());
    let is_indented = cells(sample, separator).first().is_some_and(|cell| cell.is_empty()) && separator != Some(',');
    let cells = |line| {
        let mut cells = cells(line, separator);
        if is_indented && cells.first() == Some(&"") {
            cells.remove(0);
        }
        cells
    };
    let width = cells(sample).len();

    let mut rows = &lines[..];
    let mut has_row_names = false;
    while let [(line, number), rest @ ..] = rows
        && !rest.is_empty()
    {
        let cells = cells(line);
        let numbers = cells.iter().filter_map(|cell| as_number(cell)).count();
        let counts = |cells: &[&str]| {
            cells.len() > 1 && cells.iter().enumerate().all(|(column, cell)| *cell == column.to_string())
        };
        if cells.len() == width && counts(&cells) && rows.len() != wanted_rows && !has_row_names {
            // These may be the columns' numbers, as pandas writes them.
            if rest.len() != wanted_rows {
                return Err(format!(
                    "line {number} counts from 0, so it may be a heading or a row; remove it, or write `0.0`"
                ));
            }
        } else if cells.len() == width
            && width > 1
            && as_number(cells[0]).is_none()
            && (counts(&cells[1..]) || (cells[0].is_empty() && numbers == 0))
        {
            // Under such a heading, pandas and R begin each row with its name.
            has_row_names = true;
        } else if numbers == cells.len() || (cells.len() == width && 2 * numbers >= width) {
            break;
        }
        rows = rest;
    }

    let mut values = Vec::new();
    for (line, number) in rows {
        let cells = cells(line);
        if cells.len() != width {
            return Err(format!("line {number} has {} entries, where the matrix has {width}", cells.len()));
        }
        for cell in &cells[usize::from(has_row_names)..] {
            values.push(as_number(cell).ok_or_else(|| {
                format!("in line {number}, `{:.40}` is not a number", cell.escape_debug().to_string())
            })?);
        }
    }
    Ok(([rows.len(), width - usize::from(has_row_names)], values))
}

/// The character between the entries of a line, or `None` for white space.
fn separator(line: &str) -> Option<char> {
    let is_spaced =
        line.split_whitespace().count() > 1 && line.split_whitespace().all(|word| as_number(word).is_some());
    match [';', '|', '\t'].into_iter().find(|&sign| line.trim_end_matches(sign).contains(sign)) {
        Some('\t') if line.contains(",\t") => Some(','),
        Some('\t') if is_spaced && line.split('\t').count() != line.split_whitespace().count() => None,
        None if line.contains(',') && !is_spaced => Some(','),
        found => found,
    }
}

fn cells(line: &str, separator: Option<char>) -> Vec<&str> {
    let Some(separator) = separator else { return line.trim_end().trim_end_matches(';').split_whitespace().collect() };
    let mut is_quoted = false;
    let is_end = |sign: char| {
        is_quoted ^= sign == '"';
        sign == separator && !is_quoted
    };
    let mut cells: Vec<&str> = line.split(is_end).map(|cell| cell.trim().trim_matches('"')).collect();
    cells.pop_if(|last| last.is_empty());
    cells
}

/// Parses a number, which may have a decimal comma, a Unicode minus, or Fortran's `D` for its exponent.
fn as_number(cell: &str) -> Option<f64> {
    let respelled = || cell.replace(',', ".").replace(['d', 'D'], "e").replace('\u{2212}', "-");
    cell.parse().ok().or_else(|| respelled().parse().ok().filter(|_| !cell.ends_with(',')))
}
