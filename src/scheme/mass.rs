//! Holds a conserved mean at that of the start. Aiming at the start's own mass, and not at the last step's, keeps even
//! the rounding from adding up.

use super::{Setting, survey::typical_size};
use crate::{
    formula::{Expr, Function::*, Var},
    plan::{Action, Field, Plan, Scalar},
    real::Precision,
};

/// The least and the greatest number of steps between an explicit scheme's corrections.
const INTERVALS: [f64; 2] = [4.0, 128.0];
/// The interval is halved when a correction is above this share of the field's size, and doubled when it is below half that.
const LARGEST_SHIFT: f64 = 4e-7;

/// An action that finds what each cell lacks once it is `updated`, a formula in a pass over `field`, and the scalar
/// that then holds it. `None` if the mass may change.
pub(super) fn shortfall(plan: &mut Plan, setting: Setting, field: Field, updated: &Expr) -> Option<(Action, Scalar)> {
    let is_closed = plan.walls().iter().all(|wall| !wall.has_fixed_wall());
    if !setting.model.is_conserved() || setting.model.has_source() || !is_closed {
        return None;
    }
    let [mass, shift] = ["mass", "mass_shift"].map(|name| plan.add_scalar(name));
    let fluid = plan.fluid.map_or(1.0.into(), Expr::from);
    let [first, now] = [(plan.input, &Var::Value.into()), (field, updated)]
        .map(|(field, phi)| plan.add_reduction(plan.over(field).reduce_both("mass", &(&fluid * phi), &fluid)));
    plan.start.push(Action::set(mass, first.mean));
    Some((Action::set(shift, (Expr::from(mass) - now.mean) / now.mean_density), shift))
}

/// Corrects the mass of an explicit scheme in f32. Where a cell's change is below its rounding it is lost, step after
/// step, while the cell's neighbours keep theirs.
pub(super) fn correct_now_and_then(plan: &mut Plan, setting: Setting) {
    let phi = plan.input;
    let value = Expr::from(Var::Value);
    let before = plan.start.len();
    let is_at_risk = setting.precision == Precision::F32;
    let Some((find, shift)) = is_at_risk.then(|| shortfall(plan, setting, phi, &value)).flatten() else { return };
    // A checkpoint that has no mass to aim at takes its present one.
    plan.add_convention("has_mass", 1.0);
    plan.migration.extend_from_slice(&plan.start[before..]);

    let [left, interval] = ["steps_to_correction", "correction_interval"].map(|name| plan.add_scalar(name));
    let excess = Expr::from(shift).apply(Abs) / (LARGEST_SHIFT * typical_size(setting));
    let factor = excess.with(Less, 0.5).select(2.0, excess.with(Less, 1.0).select(1.0, 0.5));
    let next = (factor * interval).with(Max, INTERVALS[0]).with(Min, INTERVALS[1]);
    let correct = plan.action(plan.over(phi).map(&(value + shift)).store("mass_shift", phi));
    let correction = vec![find, correct, Action::Set(vec![(interval, next.clone()), (left, next)])];
    let count_down = Action::set(left, Expr::from(left) - 1.0);
    plan.step.extend([count_down, Action::If(Expr::from(left).with(LessOrEqual, 0.0), correction)]);
}
