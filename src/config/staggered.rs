//! What the walls and the solid do to stress and flow, and whether those take the staggered grid.

use super::{
    document::Value,
    flow,
    section::Section,
    tables::{ELASTICITY, FLOW, SOLID_WALL},
    value::{Item, Names},
    walls,
};
use crate::{
    error::{Error, Result},
    formula::{Expr, Var},
    grid::{AXIS_NAMES, Derivatives, Grid},
    key,
    model::{Elasticity, Flow, Fluid, Model, Restraint, Supports, Surface, elasticity::PAIRS},
};

const OF_BODY: [&str; 3] = ["support", "traction", "displacement"];
const OF_FLUID: [&str; 2] = ["velocity", "pressure"];

/// Marks the keys of a wall's table that [`read`] takes as used.
pub(super) fn pass_over(wall: &mut Section) {
    OF_BODY.iter().chain(&OF_FLUID).for_each(|key| _ = wall.get(key));
}

/// Completes the model's elasticity and flow, once its fields have their walls.
pub(super) fn read(
    [grid_keys, model_keys]: [&mut Section; 2],
    names: &Names,
    grid: &Grid,
    model: &mut Model,
) -> Result<()> {
    let solid_wall = grid_keys.get("solid_wall").and_then(|item| item.table(&key::names(SOLID_WALL))).transpose()?;
    let solid_support = solid_wall.and_then(|mut table| table.get("support"));
    let is_solid_fixed =
        solid_support.as_ref().map(|item| item.choice(&[("free", false), ("fixed", true)])).transpose()?;
    let mut of_body = Supports::all(grid, &Restraint::new(false, false), is_solid_fixed == Some(true));
    let slipping = Supports::all(grid, &Restraint::new(true, false), grid.solid.is_some());
    let mut of_fluid = slipping.clone();

    let mut given = [solid_support, None];
    for (axis, side, table) in walls::tables(grid_keys, grid)? {
        let mut wall = WallKeys { table, axis, surface: Surface::face(grid, axis, side), names, grid };
        for (first, keys) in given.iter_mut().zip([&OF_BODY[..], &OF_FLUID]) {
            *first = first.take().or(keys.iter().find_map(|key| wall.table.get(key)));
        }
        for (supports, restraint) in [(&mut of_body, wall.on_body()?), (&mut of_fluid, wall.on_fluid(side)?)] {
            supports.walls[axis].as_mut().expect("a table describes a wall")[side] = restraint;
        }
    }
    let ignored =
        |item: &Item, lacking: &str| item.error(format!("`{}` would be ignored, since {lacking}; remove it", item.key));
    match given {
        [Some(item), _] if model.elasticity.is_none() => return Err(ignored(&item, "there is no [model.elasticity]")),
        [_, Some(item)] if model.fluid().is_none() => return Err(ignored(&item, "no [model.flow] has a `viscosity`")),
        _ => (),
    }

    let is_plain = of_fluid == slipping && grid.solid.is_none() && !grid.has_fixed_walls();
    let flow_needs_it =
        model.fluid().is_some_and(|fluid| !is_plain || fluid.viscosity.number().is_none() || model.has_typed_terms());
    let uses_stress = model.typed_formulas().any(|formula| formula.uses(Var::is_of_stress));
    let is_beyond_spectra = uses_stress || flow_needs_it || model.has_solved_fields_or_scalars();
    if let Some(body) = &mut model.elasticity {
        with_table(model_keys, "elasticity", |table| {
            settle_body(table, names, grid, body, (of_body, is_beyond_spectra))
        })?;
    }
    let of_fluid = (flow_needs_it || model.is_staggered()).then_some(of_fluid);
    if let Some(Flow::Driven(fluid)) = &mut model.flow {
        with_table(model_keys, "flow", |table| settle_fluid(table, names, fluid, of_fluid))?;
    }
    if let Some((field, term)) = model.elastic_fourier_term(grid.spacing()) {
        let own = &mut model.unknowns[field].fourier_term;
        *own = Some(term + own.take().unwrap_or(0.0.into()));
    }
    Ok(())
}

/// Refuses derivatives that the staggered grid does not have, unless they `are_open`.
pub(super) fn check_derivatives(grid_keys: &Section, grid: &Grid, model: &Model, are_open: bool) -> Result<()> {
    match grid_keys.find("derivatives") {
        Some(entry) if model.is_staggered() && !are_open && grid.derivatives != Derivatives::FiniteDifference => {
            Err(entry.node.origin.error(
                "this stress or flow is solved on the staggered grid, which needs `finite-difference` derivatives; remove the key",
            ))
        }
        _ => Ok(()),
    }
}

/// Lets `settle` read a table of `[model]`, and records the defaults that it fills in.
fn with_table(model_keys: &mut Section, key: &str, settle: impl FnOnce(&mut Section) -> Result<()>) -> Result<()> {
    let known = key::names(if key == "flow" { FLOW } else { ELASTICITY });
    let mut table = model_keys.require(key, "")?.table(&known).expect("it has been read as a table")?;
    settle(&mut table)?;
    model_keys.record(key, Value::Table(table.entries));
    Ok(())
}

fn tolerance(table: &mut Section, names: &Names, default: &str) -> Result<f64> {
    let is_usable = |tolerance: f64| 0.0 < tolerance && tolerance <= 0.1;
    table.get_or("tolerance", default).number_where(names, is_usable, "above 0 and at most 0.1")
}

fn settle_body(
    table: &mut Section,
    names: &Names,
    grid: &Grid,
    body: &mut Elasticity,
    (supports, is_beyond_spectra): (Supports, bool),
) -> Result<()> {
    let is_needed = is_beyond_spectra || grid.solid.is_some() || supports.each().next().is_some();
    let is_staggered = match table.get("staggered") {
        Some(item) if is_needed && !item.boolean()? => {
            return Err(item.must("be `true` beside walls, a solid, solved fields, scalars, a staggered flow, or rates that use the stress"));
        }
        Some(item) => item.boolean()?,
        None => is_needed,
    };
    let default = match (is_staggered, grid.solid) {
        (false, _) => "1e-5",
        (true, None) => "1e-3",
        (true, Some(_)) => "1e-4",
    };
    body.tolerance = tolerance(table, names, default)?;
    if is_staggered {
        check_load(&table.require("load", "")?, body, &supports)?;
        body.holds_stress &= !supports.are_anchored();
        body.supports = Some(supports);
    }
    Ok(())
}

/// Refuses a `load` that the supports would take instead.
fn check_load(item: &Item, body: &Elasticity, supports: &Supports) -> Result<()> {
    let mut loaded = (0..6).filter(|&entry| !body.load[entry].is_zero()).flat_map(|entry| PAIRS[entry]).peekable();
    if loaded.peek().is_none() {
        return Ok(());
    } else if let Some(axis) = loaded.find(|&axis| supports.walls[axis].is_some()) {
        return Err(item.error(format!(
            "a `load` covers only the periodic axes; give the walls across {} a `traction` or a `displacement`",
            AXIS_NAMES[axis]
        )));
    }
    match (supports.has_rigid_solid, body.holds_stress && supports.are_anchored()) {
        (true, _) => Err(item.error("a `fixed` solid cannot move, so the box can take no `load`")),
        (_, true) => {
            Err(item.error("a `fixed` wall would bear all of a mean `stress`; give a `strain`, which the wall follows"))
        }
        _ => Ok(()),
    }
}

fn settle_fluid(table: &mut Section, names: &Names, fluid: &mut Fluid, supports: Option<Supports>) -> Result<()> {
    if supports.is_some() || table.find("tolerance").is_some() {
        fluid.tolerance = tolerance(table, names, "1e-4")?;
    }
    let open_ends = supports.iter().flat_map(Supports::each).filter(|wall| !wall.2.holds_normal);
    let is_held = |axis: usize| fluid.density > 0.0 || supports.as_ref().is_some_and(|supports| supports.hold(axis));
    if let Some(axis) = open_ends.map(|wall| wall.0).find(|&axis| !is_held(axis)) {
        return Err(table.origin.error(format!(
            "nothing holds the fluid back between the open ends of {}; give a wall `velocity` for no slip, or the fluid a `density`",
            AXIS_NAMES[axis]
        )));
    }
    fluid.supports = supports;
    Ok(())
}

/// The table of one wall.
struct WallKeys<'a> {
    table: Section,
    axis: usize,
    surface: Surface,
    names: &'a Names,
    grid: &'a Grid,
}

impl WallKeys<'_> {
    fn on_wall(&self, item: &Item, formula: &Expr) -> Result<Expr> {
        match formula.uses(|var| !matches!(var, Var::Position(_) | Var::Time)) {
            true => Err(item.must("depend on the place and the time alone")),
            false => Ok(self.surface.restrict(formula)),
        }
    }

    fn vector(&self, item: &Item) -> Result<[Expr; 3]> {
        let mut vector = [0.0; 3].map(Expr::from);
        for (own, given) in vector.iter_mut().zip(flow::vector(item, self.names, self.grid)?) {
            *own = self.on_wall(item, &given)?;
        }
        Ok(vector)
    }

    fn on_body(&mut self) -> Result<Restraint> {
        let kinds = [("free", (false, false)), ("sliding", (true, false)), ("fixed", (true, true))];
        let (holds_normal, holds_tangent) = self.table.get_or("support", "free").choice(&kinds)?;
        let mut restraint = Restraint::new(holds_normal, holds_tangent);
        let misplaced = |item: Item, kinds: &str| -> Error {
            item.error(format!("`{}` needs a wall whose `support` is {kinds}", item.key))
        };
        match self.table.get("traction") {
            Some(item) if holds_normal => return Err(misplaced(item, "`free`")),
            Some(item) => restraint.traction = self.vector(&item)?,
            None => (),
        }
        match self.table.get("displacement") {
            Some(item) if !holds_normal => return Err(misplaced(item, "`fixed` or `sliding`")),
            Some(item) => restraint.motion = self.vector(&item)?,
            None => (),
        }
        Ok(restraint)
    }

    fn on_fluid(&mut self, side: usize) -> Result<Restraint> {
        Ok(match self.table.one_of(&OF_FLUID)? {
            None => Restraint::new(true, false),
            Some(("velocity", item)) => Restraint { motion: self.vector(&item)?, ..Restraint::new(true, true) },
            Some((_, item)) => {
                let mut open = Restraint::new(false, true);
                open.traction[self.axis] = [1.0, -1.0][side] * self.on_wall(&item, &item.formula(self.names)?)?;
                open
            }
        })
    }
}
