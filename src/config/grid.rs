//! `[grid]`: the box, its cells and its walls.

use super::{document::Value, mesh, section::Section, value::Names};
use crate::{
    error::Result,
    grid::{Axis, Boundary, Derivatives, Grid, Solid},
    text,
};
use std::path::Path;

pub(super) const MAX_CELLS_PER_AXIS: u64 = 1 << 26;
const MAX_CELLS: f64 = 1e13;

/// Reads the cells and the sizes, which fix `h`. [`place`] reads the rest.
pub(super) fn read(section: &mut Section, names: &Names, wants_differences: bool, base: &Path) -> Result<Grid> {
    if let Some(grid) = mesh::on_triangles(section, names, base)? {
        return Ok(grid);
    }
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
    let needs_stencil = wants_differences || ["solid", "refine"].iter().any(|key| section.find(key).is_some());
    let default = if needs_stencil { "finite-difference" } else { "spectral" };
    let derivatives = section.get_or("derivatives", default).choice(&[
        ("spectral", Derivatives::Spectral),
        ("finite-difference", Derivatives::FiniteDifference),
        ("nine-point", Derivatives::NinePoint),
        ("compact", Derivatives::Compact),
    ])?;
    let dealias = section.get_or("dealias", "false");
    let kept_share = match dealias.node.value {
        Value::Boolean(true) => 2.0 / 3.0,
        Value::Boolean(false) => 1.0,
        _ => dealias.number_where(
            names,
            |share| 0.0 < share && share <= 1.0,
            "`true`, `false`, or the share of wavenumbers to keep",
        )?,
    };
    let mut grid = Grid { kept_share, ..Grid::new((0..cells.len()).map(axis).collect::<Result<_>>()?, derivatives) };
    mesh::refine_box(&mut grid, section, names).map(|()| grid)
}

/// Reads the keys that may depend on `h`: the origin, the walls and the solid.
pub(super) fn place(grid: &mut Grid, section: &mut Section, names: &Names) -> Result<()> {
    if grid.surface.is_some() {
        return Ok(());
    }
    let origins = section.get_or("origin", "0").each_of(grid.axes.len(), "per axis")?;
    let boundaries = section.get_or("boundary", "periodic").each_of(grid.axes.len(), "per axis")?;
    for ((axis, origin), item) in grid.axes.iter_mut().zip(origins).zip(boundaries) {
        axis.origin = origin.number(names)?;
        axis.boundary = super::walls::kind(&item, names)?;
    }
    grid.solid = section.get("solid").map(|_| solid(section)).transpose()?;
    section.refuse_unread(if grid.solid.is_some() {
        "only a `sealed` solid has it"
    } else {
        "there is no `grid.solid`"
    })
}

fn solid(section: &mut Section) -> Result<Solid> {
    let forms = [("sealed", None), ("plain", Some(false)), ("alternating", Some(true))];
    Ok(match section.get_or("solid_form", "sealed").choice(&forms)? {
        Some(alternates) => Solid::ThirdPhase { alternates },
        None => {
            // Marks the keys as used. `walls::assign` reads them, once the fields have names.
            section.get("solid_wall");
            section.get_or("contact_angle", "90");
            Solid::Sealed
        }
    })
}
