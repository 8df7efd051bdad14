//! `[grid]` and `[initial]`: the box, and what is in it at the start.

use super::{
    document::{Node, Value},
    section::Section,
    value::{Item, Names, with_positions},
};
use crate::{
    error::Result,
    formula::{Program, Var},
    grid::{Axis, Boundary, Derivatives, Grid},
    initial::{Initial, Start, StartFile},
    model::{Landscape, Model},
    text,
};
use std::path::Path;

const MAX_CELLS_PER_AXIS: u64 = 1 << 26;
const MAX_CELLS: f64 = 1e13;

/// The cells and sizes, which fix `h`.
pub(super) fn grid(section: &mut Section, names: &Names) -> Result<Grid> {
    let item = section.require("cells", "[128, 128, 128]")?;
    let cells = item
        .list()
        .iter()
        .map(|cells| Ok(cells.whole(names, 1, MAX_CELLS_PER_AXIS)? as usize))
        .collect::<Result<Vec<_>>>()?;
    if !(1..=3).contains(&cells.len()) {
        return Err(item.must(format!("have one, two or three entries, not {}", cells.len())));
    }
    if cells.iter().map(|&cells| cells as f64).product::<f64>() > MAX_CELLS {
        return Err(item.error(format!("{} is past the limit of {MAX_CELLS:e} cells", text::shape(&cells))));
    }
    let sizes = section.get_or("size", &format!("{cells:?}")).each_of(cells.len(), "per axis")?;
    let axis = |index: usize| {
        // Squares of wavenumbers, and the volume, must stay within f64.
        let size =
            sizes[index].number_where(names, |size| (1e-60..=1e60).contains(&size), "positive (1e-60 to 1e60)")?;
        Ok(Axis { cells: cells[index], size, origin: 0.0, boundary: Boundary::Periodic })
    };
    let derivatives = section.get_or("derivatives", "spectral").choice(&[
        ("spectral", Derivatives::Spectral),
        ("finite-difference", Derivatives::FiniteDifference),
        ("nine-point", Derivatives::NinePoint),
        ("compact", Derivatives::Compact),
    ])?;
    let dealias = section.get_or("dealias", "false");
    let kept_share = match dealias.node.value {
        Value::Boolean(is_on) => {
            if is_on {
                2.0 / 3.0
            } else {
                1.0
            }
        }
        _ => dealias.number_where(
            names,
            |share| 0.0 < share && share <= 1.0,
            "`true`, `false`, or the share of wavenumbers to keep",
        )?,
    };
    Ok(Grid { axes: (0..cells.len()).map(axis).collect::<Result<_>>()?, derivatives, kept_share })
}

/// Adds the keys that may depend on `h`.
pub(super) fn place_grid(grid: &mut Grid, section: &mut Section, names: &Names) -> Result<()> {
    let origins = section.get_or("origin", "0").each_of(grid.axes.len(), "per axis")?;
    let boundaries = section.get_or("boundary", "periodic").each_of(grid.axes.len(), "per axis")?;
    for ((axis, origin), item) in grid.axes.iter_mut().zip(origins).zip(boundaries) {
        (axis.origin, axis.boundary) = (origin.number(names)?, boundary(&item, names)?);
    }
    Ok(())
}

fn boundary(item: &Item, names: &Names) -> Result<Boundary> {
    if let Some(table) = item.table(&["dirichlet"]) {
        let values = table?.require("dirichlet", "[1, 0]")?.each_of(2, "per wall")?;
        return Ok(Boundary::Dirichlet([values[0].number(names)?, values[1].number(names)?]));
    }
    let kinds = [("periodic", Some(Boundary::Periodic)), ("no-flux", Some(Boundary::NoFlux)), ("dirichlet", None)];
    item.choice(&kinds)?
        .ok_or_else(|| item.error("a Dirichlet wall needs its values, low side first: `{ dirichlet = [1, 0] }`"))
}

pub(super) fn initial(
    section: &mut Section,
    names: &Names,
    grid: &Grid,
    model: &Model,
    base: &Path,
) -> Result<Initial> {
    let item = section.require("phi", "\"0.05*noise\"")?;
    let start = if let Some(table) = item.table(&["file", "resample", "range"]) {
        let mut table = table?;
        let file = start_file(&mut table, names, model, base)?;
        section.record("phi", Value::Table(table.entries));
        Start::File(file)
    } else {
        let names = with_positions(names, grid, &[("noise", Var::Noise(0))]);
        let formula = item.formula(&names).map_err(|fault| match item.text() {
            Some(text) if StartFile::is_file_name(text) => {
                item.error("to start from a file, write `phi = { file = \"...\" }`")
            }
            _ => fault,
        })?;
        Start::Formula(Program::new(&[formula]))
    };
    Ok(Initial { start, seed: section.get_or("seed", "1").whole(names, 0, i64::MAX as u64)?, origin: item.node.origin })
}

fn start_file(table: &mut Section, names: &Names, model: &Model, base: &Path) -> Result<StartFile> {
    let file = table.require("file", "\"start.npy\"")?;
    let paths = file.list().iter().map(|item| item.path(base)).collect::<Result<Vec<_>>>()?;
    // The saved config lies in another folder, so it needs the whole paths.
    let mut nodes: Vec<Node> =
        paths.iter().map(|path| Node { value: Value::Text(path.display().to_string()), ..file.node.clone() }).collect();
    table.record("file", if nodes.len() == 1 { nodes.remove(0).value } else { Value::List(nodes) });

    let resample = table.get_or("resample", "false").boolean()?;
    let range = match paths.first() {
        None => return Err(file.must("name at least one file")),
        Some(path) if StartFile::is_picture(path) => {
            let wells = Landscape::central_wells(model).unwrap_or([0.0, 1.0]);
            let ends = table.get_or("range", &format!("{wells:?}")).each_of(2, "for black and one for white")?;
            Some([ends[0].number(names)?, ends[1].number(names)?])
        }
        Some(_) => None,
    };
    table.refuse_unread("only a picture's grey levels are mapped to a range")?;
    Ok(StartFile { paths, resample, range })
}
