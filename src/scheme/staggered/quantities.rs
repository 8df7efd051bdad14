//! What the equations and the output read of a solution.

use super::{
    History, body, fluid,
    lattice::{Face, HERE},
    operator::Material,
    passes::Passes,
    vector::Motion,
};
use crate::{
    formula::{Expr, Var},
    model::{
        Medium,
        equations::{Equations, Quantity},
    },
    plan::{Action, Column, Plan},
    scheme::{Setting, companions::Floating, faces::Reach, operators::Operators},
};

fn solution_of(plan: &mut Plan, operators: &Operators, medium: Medium) -> (Material, Motion) {
    let history = History::of(plan, operators.setting, medium);
    let motion = history.motion(plan, operators.solutions[medium as usize]);
    (history.material, motion)
}

/// Some quantities of one medium, as formulas for a pass whose walls mirror all arrays.
pub(in crate::scheme) fn evaluate(
    plan: &mut Plan,
    operators: &mut Operators,
    medium: Medium,
    quantities: &[Quantity],
) -> Vec<Expr> {
    let (mut material, motion) = solution_of(plan, operators, medium);
    let passes = &mut Passes { plan, operators };
    let is_shear = |quantity: &Quantity| matches!(quantity, Quantity::Shear(_) | Quantity::ShearSquared(_));
    if material.is_turned() || quantities.iter().any(is_shear) {
        material = material.prepared(passes);
        material.store_shears(passes, &motion);
    }
    let is_displaced = quantities.iter().any(|quantity| matches!(quantity, Quantity::Displacement(_)));
    let displacements = if is_displaced { body::displacements(passes, &material, &motion) } else { Vec::new() };
    let formula = |&quantity: &Quantity| match quantity {
        Quantity::Stretch(axis) => body::stretch(&material, &motion, axis),
        Quantity::Shear(entry) => material.mean_shear(&motion, entry, 1.0),
        Quantity::ShearSquared(entry) => material.mean_shear(&motion, entry, 2.0),
        Quantity::Displacement(axis) => displacements[axis].clone(),
        Quantity::Work => body::work(&material, &motion),
        Quantity::Velocity(axis) => passes.plan.spacing * motion.in_centre(&material.lattice, axis),
        Quantity::Pressure => pressure(passes, &material, &motion),
        Quantity::OfSpectra(_) => unreachable!("it belongs to no medium"),
    };
    let formulas: Vec<Expr> = quantities.iter().map(formula).collect();
    operators.bind(plan, &formulas)
}

/// The pressure, which has a mean of 0 in each pore that no open end reaches.
fn pressure(passes: &mut Passes, material: &Material, motion: &Motion) -> Expr {
    let [pressure, work] = [0, 1].map(|axis| material.stress(axis));
    passes.assign("pressure", &[(pressure, material.lattice.unless_solid(HERE, motion.pressure()))]);
    let floating = Floating::anchored_where(passes.plan, fluid::at_open_end(material), work, &Default::default());
    passes.operators.actions.extend(floating.centre(passes.plan, pressure));
    material.unit * Expr::from(pressure)
}

/// `div(velocity operand)`. Each face takes the mean of its two cells, and a wall that of its cell and the ghost.
pub(in crate::scheme) fn outflow(
    plan: &mut Plan,
    operators: &mut Operators,
    reach: &mut Reach,
    operand: usize,
) -> Expr {
    let (material, motion) = solution_of(plan, operators, Medium::Fluid);
    let lattice = &material.lattice;
    let mut outflow = Expr::from(0.0);
    for face in (0..lattice.dimensions()).flat_map(Face::both) {
        let stored = (plan.stored_axis(face.axis), [-1, 1][face.side]);
        let [own, beyond] = operators.across(plan, reach, operand, stored);
        let speed = operators.bind(plan, &[motion.on_face(lattice, face, HERE)]).remove(0);
        outflow = outflow + 0.5 * face.sign() * lattice.per_length(face.axis) * (speed * (own + beyond));
    }
    reach.merge(&Reach::mirroring(plan, std::slice::from_ref(&outflow)));
    outflow
}

/// Adds the columns of the stored and the kinetic energy, and of the loads. Returns the mean of their sum, once `actions` have run.
pub(in crate::scheme) fn energy(plan: &mut Plan, setting: Setting, actions: &mut Vec<Action>) -> Expr {
    let Setting { model, grid, .. } = setting;
    if !model.is_staggered() {
        return 0.0.into();
    }
    let mut operators = Operators::present(plan, setting, Equations::new(model, grid), &Var::Time.into());
    let mut parts = Vec::new();
    if let Some(supports) = model.supports(Medium::Body) {
        let [stored, work] =
            operators.extend(|equations| [equations.elastic_energy(None), equations.quantity(Quantity::Work)]);
        parts.push(("elastic_energy", operators.mean(plan, "elastic_energy", &stored)));
        let (material, motion) = solution_of(plan, &operators, Medium::Body);
        let is_pulled = supports.each().any(|wall| wall.2.traction.iter().any(|part| !part.is_zero()));
        let of_walls = if is_pulled { operators.mean(plan, "work", &work) } else { 0.0.into() };
        let work = of_walls + body::work_of_load(&material, &motion);
        parts.extend((!work.is_zero()).then(|| ("load_energy", -work)));
    }
    if let Some(fluid) = model.fluid().filter(|fluid| fluid.supports.is_some() && fluid.density > 0.0) {
        let (material, motion) = solution_of(plan, &operators, Medium::Fluid);
        let faces = (0..material.lattice.dimensions()).flat_map(Face::both);
        let square: Expr = faces.map(|face| 0.5 * motion.on_face(&material.lattice, face, HERE).pow(2.0)).sum();
        let factor = 0.5 * fluid.density * plan.spacing.powi(2);
        let square = material.lattice.unless_solid(HERE, square);
        parts.push((
            "kinetic_energy",
            factor * Passes { plan, operators: &mut operators }.means("kinetic_energy", &[square]).remove(0),
        ));
    }
    if parts.is_empty() {
        return 0.0.into();
    }
    // These sums read arrays that other measures overwrite, so the host takes them at once.
    let scalars: Vec<_> = parts.iter().map(|part| plan.add_scalar(part.0)).collect();
    actions.append(&mut operators.actions);
    actions.push(Action::Set(scalars.iter().zip(&parts).map(|(&scalar, part)| (scalar, part.1.clone())).collect()));
    let columns =
        parts.iter().zip(&scalars).map(|(part, &scalar)| Column::new(part.0, grid.volume() * Expr::from(scalar)));
    plan.observables.columns.extend(columns);
    scalars.into_iter().map(Expr::from).sum()
}
