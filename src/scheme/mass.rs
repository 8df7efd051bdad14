//! Holds a conserved mean at that of the start. Aiming at the start's own mass, and not at the last step's, keeps even
//! the rounding from adding up.

use super::Setting;
use crate::{
    formula::{Expr, Function::Less, Var},
    grid::Boundary,
    plan::{Action, Field, Plan, Scalar},
    real::Precision,
};

const STEPS_PER_CORRECTION: f64 = 20.0;

/// An action that finds what each cell lacks once it is `updated`, a formula in a pass over `field`, and the scalar
/// that then holds it. `None` if the mass may change.
pub(super) fn shortfall(plan: &mut Plan, setting: Setting, field: Field, updated: &Expr) -> Option<(Action, Scalar)> {
    let is_closed = plan.walls().iter().all(|wall| !matches!(wall, Boundary::Dirichlet(_)));
    if !setting.model.equation.conserved || setting.model.source.is_some() || !is_closed {
        return None;
    }
    let [mass, shift] = ["mass", "mass_shift"].map(|name| plan.add_scalar(name));
    let fluid = plan.fluid.map_or(1.0.into(), Expr::from);
    let [first, now] = [(plan.input, &Var::Value.into()), (field, updated)]
        .map(|(field, phi)| plan.add_reduction(plan.over(field).reduce_both("mass", &(&fluid * phi), &fluid)));
    plan.start.push(Action::set(mass, first.mean));
    Some((Action::set(shift, (Expr::from(mass) - now.mean) / now.mean_density), shift))
}

/// For explicit steps on a refined grid in f32. They are sized for the finest cells, so a coarse cell's change can be
/// below its rounding, and is then lost step after step.
pub(super) fn correct_now_and_then(plan: &mut Plan, setting: Setting) {
    let (phi, value) = (plan.input, Expr::from(Var::Value));
    let is_at_risk = setting.grid.refine.is_some() && setting.precision == Precision::F32;
    let Some((find, shift)) = is_at_risk.then(|| shortfall(plan, setting, phi, &value)).flatten() else { return };
    let (since, correct) =
        (plan.add_scalar("steps_uncorrected"), plan.over(phi).map(&(value + shift)).store("mass_shift", phi));
    let correction = vec![find, plan.action(correct), Action::set(since, 0.0)];
    let is_due = Expr::from(STEPS_PER_CORRECTION).with(Less, since);
    plan.step.extend([Action::set(since, Expr::from(since) + 1.0), Action::If(is_due, correction)]);
}
