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
    if grid.has_fixed_walls() {
        return Err(
            item.error("flow is solved in periodic boxes and between free-slip walls, and a Dirichlet wall is neither")
        );
    }
    let flow = match table.get("velocity") {
        Some(velocity) => Flow::Imposed(vector(&velocity, names, grid)?),
        None if grid.axes.len() < 2 => {
            return Err(item.error("an incompressible flow needs two axes or three; along one, give a `velocity`"));
        }
        None => Flow::Driven(fluid(&mut table, names, grid)?),
    };
    table.refuse_unread("the `velocity` is imposed")?;
    section.record("flow", Value::Table(table.entries));

    model.flow = Some(flow);
    if model.inertial_fluid().is_some() {
        model.remembers_from = Some(("flow.density", 0.0));
    }
    Ok(())
}

fn fluid(table: &mut Section, names: &Names, grid: &Grid) -> Result<Fluid> {
    let uniform = |item: Item, remedy: &str| match item.formula(names)?.number() {
        Some(_) => Ok(item),
        None => Err(item.must(format!("be one number, the same in all phases and at all times{remedy}"))),
    };
    Ok(Fluid {
        viscosity: uniform(table.require("viscosity", "1")?, "; two viscosities are out of reach")?.positive(names)?,
        density: uniform(table.get_or("density", "0"), "; buoyancy goes in `force`")?.non_negative(names)?,
        force: table.get("force").map_or(Ok(vec![0.0.into(); grid.axes.len()]), |force| vector(&force, names, grid))?,
    })
}

fn vector(item: &Item, names: &Names, grid: &Grid) -> Result<Vec<Expr>> {
    if item.list().len() != grid.axes.len() {
        return Err(item.must(format!("have one entry per axis, so {}{}", grid.axes.len(), item.comma_hint())));
    }
    item.list().iter().map(|part| part.formula(names)).collect()
}
