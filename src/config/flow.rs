//! `[model.flow]`: an imposed velocity, or a fluid whose flow is solved for.

use super::{
    document::Value,
    section::Section,
    tables::FLOW,
    value::{Item, Names},
};
use crate::{
    error::Result,
    formula::Expr,
    grid::Grid,
    key,
    model::{Flow, Fluid, Model},
};

pub(super) fn read(section: &mut Section, names: &Names, grid: &Grid, model: &mut Model) -> Result<()> {
    let Some(item) = section.get("flow") else { return Ok(()) };
    let mut table = item.table(&key::names(FLOW)).ok_or_else(|| item.must("be a table, headed [model.flow]"))??;
    let flow = match table.get("velocity") {
        Some(velocity) if grid.has_fixed_walls() || grid.solid.is_some() => {
            return Err(velocity.error("an imposed flow knows of no solid or Dirichlet wall; give a `viscosity` to solve for the flow, or write `-div(phi*vec(..))` in the `source`"));
        }
        Some(velocity) => Flow::Imposed(vector(&velocity, names, grid)?),
        None if grid.axes.len() < 2 => {
            return Err(item.error("an incompressible flow needs two axes or three; along one, give a `velocity`"));
        }
        None => Flow::Driven(fluid(&mut table, names, grid)?),
    };
    table.refuse_unread("the `velocity` is imposed")?;
    section.record("flow", Value::Table(table.entries));

    model.flow = Some(flow);
    if model.fluid().is_some_and(|fluid| fluid.density > 0.0) {
        model.remembers_from = Some(("flow.density", 0.0));
    }
    Ok(())
}

fn fluid(table: &mut Section, names: &Names, grid: &Grid) -> Result<Fluid> {
    let viscosity = table.require("viscosity", "1")?;
    let density = table.get_or("density", "0");
    if density.formula(names)?.number().is_none() {
        return Err(density.must("be one number, the same in all phases and at all times; buoyancy goes in `force`"));
    }
    // `staggered::read` chooses the method, and reads this key.
    table.get("tolerance");
    Ok(Fluid {
        viscosity: match viscosity.formula(names)? {
            uniform if uniform.number().is_some() => viscosity.positive(names)?.into(),
            varying => varying,
        },
        density: density.non_negative(names)?,
        supports: None,
        tolerance: 0.0,
        force: table.get("force").map_or(Ok(vec![0.0.into(); grid.axes.len()]), |force| vector(&force, names, grid))?,
    })
}

pub(super) fn vector(item: &Item, names: &Names, grid: &Grid) -> Result<Vec<Expr>> {
    if item.list().len() != grid.axes.len() {
        return Err(item.must(format!("have one entry per axis, so {}{}", grid.axes.len(), item.comma_hint())));
    }
    item.list().iter().map(|part| part.formula(names)).collect()
}
