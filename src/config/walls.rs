//! `grid.boundary` and `grid.solid_wall`: the kind of each wall, and what it does to each field.

use super::{
    keys,
    section::Section,
    staggered,
    tables::{FACES, SOLID_WALL, WALL},
    value::{Item, Names},
};
use crate::{
    error::Result,
    formula::{Expr, Var},
    grid::{self, Boundary, Grid},
    key,
    model::{Kind, Law, Model, Surface, Wall},
    text,
};

/// One face of the box, as the config describes it.
#[derive(Clone)]
enum Face {
    Periodic,
    Closed,
    /// A table, with the values of the fields that it fixes, if it has any.
    Given(Item, Option<Item>),
}

/// The low and the high face of an axis.
fn faces(item: &Item) -> Result<[Face; 2]> {
    let Some(table) = item.table(&[key::names(FACES), key::names(WALL)].concat()) else {
        return face(item).map(|face| [face.clone(), face]);
    };
    let mut table = table?;
    if table.find("low").is_none() && table.find("high").is_none() {
        return face(item).map(|face| [face.clone(), face]);
    }
    let faces = [face(&table.require("low", "\"no-flux\"")?)?, face(&table.require("high", "\"no-flux\"")?)?];
    table.refuse_unread("`low` and `high` describe both walls")?;
    match faces.iter().any(|face| matches!(face, Face::Periodic)) {
        true => Err(item.error("a single wall cannot be `periodic`; write that for the whole axis")),
        false => Ok(faces),
    }
}

fn face(item: &Item) -> Result<Face> {
    let Some(table) = item.table(&key::names(WALL)) else {
        if keys::canonical(item.text().unwrap_or_default(), ["no-slip"]).is_some() {
            return Err(item.error(
                "a wall without slip gives the fluid its velocity: `{ velocity = [0, 0] }`, with a zero for each axis",
            ));
        }
        return match item.choice(&[("periodic", Some(true)), ("no-flux", Some(false)), ("dirichlet", None)])? {
            Some(is_periodic) => Ok(if is_periodic { Face::Periodic } else { Face::Closed }),
            None => Err(item.error("a Dirichlet wall needs its values, low side first: `{ dirichlet = [1, 0] }`")),
        };
    };
    let mut table = table?;
    match table.entries.is_empty() {
        true => Err(table.missing("a key, such as `dirichlet`, `flux`, `contact_angle`, `support` or `velocity`")),
        false => Ok(Face::Given(item.clone(), table.get("dirichlet"))),
    }
}

/// The table of each wall that has one, with its axis and its side.
pub(super) fn tables(section: &mut Section, grid: &Grid) -> Result<Vec<(usize, usize, Section)>> {
    let Some(item) = section.get("boundary").filter(|_| grid.surface.is_none()) else { return Ok(Vec::new()) };
    let mut tables = Vec::new();
    for (axis, item) in item.each_of(grid.axes.len(), "per axis")?.iter().enumerate() {
        for (side, face) in faces(item)?.into_iter().enumerate() {
            let Face::Given(table, _) = face else { continue };
            tables.extend(table.table(&key::names(WALL)).transpose()?.map(|table| (axis, side, table)));
        }
    }
    Ok(tables)
}

/// The boundary of an axis, before the fields are known. Its values are those of the first field listed, or 0 where
/// they are not plain numbers. The presets of one field look at them.
pub(super) fn kind(item: &Item, names: &Names) -> Result<Boundary> {
    let number =
        |values: &Item, side: usize| on_side(values, side).and_then(|value| value.number(names)).unwrap_or(0.0);
    let first = |values: &Item, side: usize| {
        let by_field = values
            .table(&[])
            .and_then(Result::ok)
            .and_then(|mut fields| fields.get(&fields.entries.first()?.key.clone()));
        number(by_field.as_ref().unwrap_or(values), side)
    };
    Ok(match faces(item)? {
        [Face::Periodic, _] => Boundary::Periodic,
        [Face::Given(_, Some(low)), Face::Given(_, Some(high))] => {
            Boundary::Dirichlet([first(&low, 0), first(&high, 1)])
        }
        [Face::Given(_, Some(low)), _] => Boundary::Mixed(0, first(&low, 0)),
        [_, Face::Given(_, Some(high))] => Boundary::Mixed(1, first(&high, 1)),
        _ => Boundary::NoFlux,
    })
}

/// The value for the low (0) or the high (1) wall, from a pair or from one value for both.
fn on_side(values: &Item, side: usize) -> Result<Item> {
    values.each_of(2, "per wall").map(|mut values| values.swap_remove(side))
}

/// Gives each field its walls, and the grid those of the first. `names` are those of the model's formulas.
pub(super) fn assign(section: &mut Section, names: &Names, grid: &mut Grid, model: &mut Model) -> Result<()> {
    model.unknowns.iter_mut().for_each(|unknown| unknown.walls = grid.stored_axes().map(|axis| axis.boundary));
    let Some(item) = section.get("boundary").filter(|_| grid.surface.is_none()) else { return Ok(()) };
    let order = grid::storage_order(&grid.shape());
    for (axis, item) in item.each_of(grid.axes.len(), "per axis")?.iter().enumerate() {
        let mut constants = vec![[None; 2]; model.unknowns.len()];
        for (side, face) in faces(item)?.into_iter().enumerate() {
            let Face::Given(table, values) = face else { continue };
            let surface = Surface::face(grid, axis, side);
            let values = values
                .map(|values| fixed_values(&values, surface, names, model).map(|found| (values, found)))
                .transpose()?;
            if let Some((item, values)) = &values {
                let values = add_fixed(item, values, surface, grid, model)?;
                constants.iter_mut().zip(values).for_each(|(pair, value)| pair[side] = value);
            }
            add_active(&table, &key::names(WALL), (surface, &values.unzip().1.unwrap_or_default()), names, model)?;
        }
        let stored = order.iter().position(|&along| along == axis).expect("every axis is stored");
        if grid.axes[axis].boundary != Boundary::Periodic {
            for (unknown, values) in model.unknowns.iter_mut().zip(constants) {
                unknown.walls[stored] = Boundary::fixed_on(values.map(|value| value.is_some()))
                    .with_values(values.map(Option::unwrap_or_default));
            }
        }
        grid.axes[axis].boundary = model.unknowns[0].walls[stored];
    }
    if let Some(item) = section.get("solid_wall") {
        let (known, surface) = (key::names(SOLID_WALL), Surface::solid(grid, false));
        let values = item.table(&known).transpose()?.and_then(|mut table| table.get("dirichlet"));
        let values = values.map_or(Ok(Vec::new()), |values| fixed_values(&values, surface, names, model))?;
        model.unknowns.iter_mut().zip(&values).for_each(|(unknown, value)| unknown.solid_value = value.clone());
        add_active(&item, &known, (surface, &values), names, model)?;
    }
    if let Some(item) = section.get("contact_angle") {
        let contact_angle = contact_angle(&item, names, model)?;
        model.walls.extend(contact_angle.map(|_| Wall { contact_angle, ..Wall::new(Surface::solid(grid, true)) }));
    }

    let mut boundaries = model.unknowns.iter().flat_map(|unknown| unknown.walls);
    let is_plain = model.walls.is_empty() && !boundaries.any(|boundary| matches!(boundary, Boundary::Mixed(..)));
    let limit = match model.equation.kind {
        _ if model.polycrystal.is_some() && !is_plain => {
            return Err(item.error("`polycrystal` takes only periodic and no-flux walls, and its boundaries meet those and any solid at right angles"));
        }
        Kind::Other if !is_plain || model.has_unlike_walls() => format!("`{}`", model.equation.name),
        _ if !is_plain && !grid.is_uniform() => "a refined grid".into(),
        _ => return Ok(()),
    };
    Err(item.error(format!(
        "{limit} takes only axes that are periodic, closed at both ends, or fixed at constant values at both ends"
    )))
}

/// Splits a table that is keyed by the fields' names into each field's item. With one field, a bare value will do.
fn by_field(item: &Item, model: &Model, example: impl Fn(&str, &str) -> String) -> Result<Vec<Option<Item>>> {
    let fields = model.field_names();
    match item.table(&fields.iter().map(String::as_str).collect::<Vec<_>>()) {
        Some(table) => table.map(|mut table| fields.iter().map(|name| table.get(name)).collect()),
        None if model.has_one_field() => Ok(vec![Some(item.clone())]),
        None => Err(item.error(format!("with several fields, {}", example(&fields[0], &fields[1])))),
    }
}

/// Reads the value of each field that a Dirichlet wall fixes.
fn fixed_values(item: &Item, surface: Surface, names: &Names, model: &Model) -> Result<Vec<Option<Expr>>> {
    let example = |one: &str, other: &str| {
        format!(
            "a Dirichlet wall names those that it fixes, as in `{{ dirichlet = {{ {one} = [1, 0], {other} = 0 }} }}`"
        )
    };
    let is_no_flux = |value: &Item| keys::canonical(value.text().unwrap_or_default(), ["no-flux"]).is_some();
    let read = |given: Item| {
        if given.list().iter().any(is_no_flux) {
            return Err(given.error("for walls of two kinds, write `{ low = { dirichlet = 1 }, high = \"no-flux\" }`"));
        }
        let value = surface
            .restrict(&surface.face.map_or(Ok(given.clone()), |(_, side)| on_side(&given, side))?.formula(names)?);
        match value.uses(|var| !matches!(var, Var::Position(_) | Var::Time)) {
            true => Err(item.must(
                "depend on the place and the time alone; a wall that answers to the fields has a `flux` or an `energy`",
            )),
            false => Ok(value),
        }
    };
    let mut values = by_field(item, model, example)?
        .into_iter()
        .map(|given| given.map(read).transpose())
        .collect::<Result<Vec<_>>>()?;
    if values.iter().all(Option::is_none) {
        return Err(item.must(format!("name a field, as in `{{ {} = 1 }}`", model.unknowns[0].name)));
    }
    if let Some((last, others)) = values.split_last_mut().filter(|_| model.adds_up_to_one) {
        let rest = others.iter().cloned().sum::<Option<Expr>>().map(|sum| 1.0 - sum);
        let gap = |value: &Expr| {
            rest.as_ref().and_then(|rest| if value == rest { Some(0.0) } else { (value - rest).number() })
        };
        if let Some(value) = last.as_ref().filter(|value| gap(value).is_none_or(|gap| gap.abs() > 1e-9)) {
            let sum = gap(value).map_or(String::new(), |gap| format!(", not to {}", text::significant(1.0 + gap, 10)));
            return Err(
                item.must(format!("add up to 1 on each wall{sum}; leave out the last, and it makes up the rest"))
            );
        }
        *last = last.take().or(rest);
    }
    Ok(values)
}

/// Returns each of a face's `values` in its middle at the start. If they vary, the model gets a wall with their departures
/// from those.
fn add_fixed(
    item: &Item,
    values: &[Option<Expr>],
    surface: Surface,
    grid: &Grid,
    model: &mut Model,
) -> Result<Vec<Option<f64>>> {
    let middle =
        |var: Var| if let Var::Position(axis) = var { grid.axes[axis].centre(grid.axes[axis].cells / 2) } else { 0.0 };
    let constants: Vec<Option<f64>> = values.iter().map(|value| Some(value.as_ref()?.evaluate(middle))).collect();
    if let Some(number) = constants.iter().flatten().find(|constant| !constant.is_finite()) {
        return Err(item.must(format!("be finite at the start, not {number}")));
    } else if values.iter().flatten().any(|value| value.number().is_none()) {
        let departure = |(value, constant): (&Option<Expr>, &Option<f64>)| {
            value.as_ref().zip(*constant).map_or(0.0.into(), |(value, constant)| value - constant)
        };
        model
            .walls
            .push(Wall { departures: values.iter().zip(&constants).map(departure).collect(), ..Wall::new(surface) });
    }
    Ok(constants)
}

/// Adds a wall's energy or contact angle, and its fluxes, to the model. They must leave alone the fields that have `values`.
fn add_active(
    item: &Item,
    known: &[&str],
    (surface, values): (Surface, &[Option<Expr>]),
    names: &Names,
    model: &mut Model,
) -> Result<()> {
    let mut table = item.table(known).ok_or_else(|| item.must("be a table, as in `{ flux = 0.01 }`"))??;
    if !values.is_empty() && values.iter().all(Option::is_some) {
        table.get("dirichlet");
        staggered::pass_over(&mut table);
        return table.refuse_unread("a Dirichlet wall fixes the fields");
    }
    let mut wall = Wall::new(surface);
    match table.one_of(&["energy", "contact_angle"])? {
        Some(("energy", energy)) => wall.energy = surface.restrict(&energy.formula(names)?),
        Some((_, angle)) => wall.contact_angle = contact_angle(&angle, names, model)?,
        None => (),
    }
    if let Some(fluxes) = table.get("flux") {
        wall.fluxes = add_fluxes(&fluxes, surface, names, model)?;
    }
    let is_fed = |field: usize| {
        field < model.unknowns.len() - usize::from(model.adds_up_to_one)
            && wall.fluxes.get(field).is_some_and(|flux| !flux.is_zero())
    };
    if let Some(field) = (0..values.len()).find(|&field| values[field].is_some() && is_fed(field)) {
        return Err(
            item.error(format!("this wall fixes `{}`, so it cannot also give its `flux`", model.unknowns[field].name))
        );
    }
    // Its energy takes the fields that it fixes at their values.
    wall.energy = wall.energy.substitute(|var| values.get(var.as_unknown()?)?.clone());
    model.walls.extend((wall != Wall::new(surface)).then_some(wall));
    Ok(())
}

/// Reads a contact angle. A right angle needs no energy, and gives `None`.
fn contact_angle(item: &Item, names: &Names, model: &Model) -> Result<Option<f64>> {
    match item.angle(names)? {
        90.0 => Ok(None),
        _ if !model.has_one_field() => {
            Err(item.error("one angle does not describe several fields; give the wall an `energy`"))
        }
        angle => Ok(Some(angle)),
    }
}

/// Adds a wall's fluxes to the fields' sources, and returns them, unless all are 0.
fn add_fluxes(item: &Item, surface: Surface, names: &Names, model: &mut Model) -> Result<Vec<Expr>> {
    let given = by_field(item, model, |one, _| {
        format!("a wall's `flux` names those that it feeds, as in `flux = {{ {one} = 0.01 }}`")
    })?;
    if model.adds_up_to_one && given[given.len() - 1].is_some() {
        return Err(item.must("leave out the last fraction, which makes room for the others"));
    }
    let flux = |given: &Option<Item>| given.as_ref().map_or(Ok(0.0.into()), |given| given.equation(names));
    let mut fluxes = given.iter().map(flux).collect::<Result<Vec<Expr>>>()?;
    if model.adds_up_to_one {
        fluxes[given.len() - 1] = -fluxes.iter().cloned().sum::<Expr>();
    }
    // An operator needs the place in the cells.
    let fluxes: Vec<Expr> = fluxes
        .iter()
        .map(|flux| {
            let (outline, operators) = flux.split_operators();
            surface.restrict(&outline).substitute(|var| {
                if let Var::Constant(index) = var { Some(operators[index].whole.clone()) } else { None }
            })
        })
        .collect();
    for (unknown, flux) in model.unknowns.iter_mut().zip(&fluxes).filter(|(_, flux)| !flux.is_zero()) {
        unknown.source = Some(unknown.source.take().unwrap_or(0.0.into()) + surface.source(flux));
    }
    Ok(if fluxes.iter().all(Expr::is_zero) { Vec::new() } else { fluxes })
}

/// Refuses what only the settled model shows to be unsound.
pub(super) fn check(section: &mut Section, model: &Model) -> Result<()> {
    for wall in &model.walls {
        let key = match wall.surface {
            Surface { face: Some(_), .. } => "boundary",
            Surface { is_gapless: true, .. } => "contact_angle",
            _ => "solid_wall",
        };
        let lacks_kappa = |field: &usize| {
            (model.basis.kappas[*field][*field] == 0.0 || model.unknowns[*field].law != Law::Descent)
                && wall.energy.uses(|var| var == Var::unknown(*field))
        };
        let varies = model.energy().uses(Var::is_place_or_time)
            || model.has_varying_kappa()
            || !model.energy_in_derivatives.is_zero();
        let fault = if wall.contact_angle.is_some() && varies {
            "a `contact_angle` needs one tension, so `kappa` and the potential cannot vary; give the wall an `energy`"
                .into()
        } else if wall.contact_angle.is_some() && model.bulk.wells.is_none() {
            "a `contact_angle` needs a potential with two wells".into()
        } else if let Some(field) = (0..model.unknowns.len()).find(lacks_kappa) {
            format!("a wall's `energy` acts through the gradient energy, and `{}` has none", model.unknowns[field].name)
        } else {
            continue;
        };
        return Err(section.require(key, "")?.error(fault));
    }
    Ok(())
}
