//! `[grid]`, `[model]` and `[initial]`: what is solved.

use super::{
    document::{Node, Value},
    keys,
    section::Section,
    value::{Item, Names},
};
use crate::{
    error::Result,
    formula::{Program, Var},
    grid::{AXIS_NAMES, Axis, Boundary, Derivatives, Grid},
    initial::{Initial, Start, StartFile},
    model::{EQUATIONS, Landscape, Model, Potential},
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
    let derivatives = section
        .get_or("derivatives", "spectral")
        .choice(&[("spectral", Derivatives::Spectral), ("finite-difference", Derivatives::FiniteDifference)])?;
    Ok(Grid { axes: (0..cells.len()).map(axis).collect::<Result<_>>()?, derivatives })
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

pub(super) fn model(section: &mut Section, names: &Names) -> Result<Model> {
    let equations: Vec<_> = EQUATIONS.iter().map(|equation| (equation.name, equation)).collect();
    let model = Model {
        equation: section.require("equation", "\"cahn-hilliard\"")?.choice(&equations)?,
        potential: potential(section, names)?,
        scale: section.get_or("potential_scale", "1").non_negative(names)?,
        kappa: section.get_or("kappa", "1").non_negative(names)?,
        mobility: section.get_or("mobility", "1").positive(names)?,
    };
    section.refuse_unread("only the `modica-mortola` potential has it")?;
    Ok(model)
}

fn potential(section: &mut Section, names: &Names) -> Result<Potential> {
    let item = section.get_or("potential", "double-well");
    let (word, known) = (item.text().unwrap_or_default(), Potential::NAMED.map(|named| named.0));
    match keys::canonical(word, known) {
        Some("double-well") => return Ok(Potential::DoubleWell),
        Some(_) => {
            let is_even = |alpha: f64| (2.0..=1000.0).contains(&alpha) && alpha % 2.0 == 0.0;
            return Ok(Potential::ModicaMortola {
                alpha: section.get_or("alpha", "2").number_where(names, is_even, "an even number from 2 to 1000")?,
            });
        }
        None => (),
    }
    let is_name = word.len() > 3
        && !word.contains("phi")
        && word.chars().all(|character| character.is_alphabetic() || "-_ ".contains(character));
    let energy = item.formula(&[&names[..], &[("phi".into(), Var::Value.into())]].concat()).map_err(|fault| {
        let hint = text::nearest(word, known).map_or(String::new(), |nearest| format!("; did you mean `{nearest}`?"));
        if is_name { item.must(format!("be {}, or a formula in phi{hint}", text::alternatives(known))) } else { fault }
    })?;
    match Program::new(&[energy.clone(), energy.derivative(Var::Value)]).numbers().find(|number| !number.is_finite()) {
        Some(number) => Err(item.error(format!("a part of `{}` or of its derivative is {number}", item.key))),
        None => Ok(Potential::Formula(energy)),
    }
}

/// `names`, the grid's coordinates, and `others`.
pub(super) fn with_positions(names: &Names, grid: &Grid, others: &[(&str, Var)]) -> Names {
    let positions = (0..grid.axes.len()).map(|axis| (AXIS_NAMES[axis], Var::Position(axis)));
    let added = positions.chain(others.iter().copied()).map(|(name, var)| (name.to_owned(), var.into()));
    names.iter().cloned().chain(added).collect()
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
