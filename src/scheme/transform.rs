//! Transforms along all axes, as chains of passes. The pass along the last axis is left open, for a stage to ride in.

use super::spectrum::tabulate;
use crate::{
    formula::{Expr, Var},
    plan::{Action, Field, Pass, PassBuilder, Plan, basis::QuarterWaves},
    real::Precision,
};

/// The most series that a formula may have and still ride in a transform's pass. That kernel repeats the formula for each
/// value that a thread holds, and with more it takes minutes to compile.
pub(super) fn most_fused_series(precision: Precision) -> usize {
    if precision == Precision::F32 { 8 } else { 2 }
}

/// Transforms what a pass along rows carries, by way of `work`.
pub(crate) fn forward(plan: &mut Plan, actions: &mut Vec<Action>, work: Field, rows: PassBuilder) -> PassBuilder {
    let mut pass = forward_along(plan, actions, (0, work), rows);
    for (index, axis) in plan.transformed_axes().into_iter().enumerate().skip(1) {
        actions.push(plan.action(pass.store(if index == 1 { "force" } else { "forward" }, work)));
        pass = forward_along(plan, actions, (axis, work), Pass::along(axis, work));
    }
    if plan.oblique_axes.is_empty() {
        return pass;
    }
    actions.push(plan.action(pass.store("forward", work)));
    (1..plan.oblique_axes.len()).for_each(|count| mix_plane_waves(plan, actions, work, count));
    modes(plan, work)
}

/// Transforms the cells of a field along all axes, into a spectrum.
pub(crate) fn to_spectrum(plan: &mut Plan, actions: &mut Vec<Action>, cells: Field, spectrum: Field) {
    let pass = forward(plan, actions, spectrum, Pass::along(0, cells));
    actions.push(plan.action(pass.store("forward", spectrum)));
}

/// The start of a pass along the last axis, on a spectrum.
pub(crate) fn modes(plan: &Plan, spectrum: Field) -> PassBuilder {
    Pass::along(plan.transformed_axes().pop().expect("rows are always transformed"), spectrum)
}

/// Transforms what a pass along the last axis carries back into `work`, but for the rows. That pass is the first action.
pub(crate) fn backward(plan: &mut Plan, actions: &mut Vec<Action>, work: Field, modes: PassBuilder) {
    let mut axes = plan.transformed_axes().split_off(1);
    let is_fused = plan.oblique_axes.is_empty() && axes.pop().is_some();
    let last = plan.transformed_axes().pop().expect("rows are always transformed");
    let modes = if is_fused { inverse_along(plan, actions, (last, work), modes) } else { modes };
    actions.push(plan.action(modes.store("update", work)));
    (1..plan.oblique_axes.len()).rev().for_each(|count| mix_plane_waves(plan, actions, work, count));
    for axis in axes.into_iter().rev() {
        let cells = inverse_along(plan, actions, (axis, work), Pass::along(axis, work));
        actions.push(plan.action(cells.store("inverse", work)));
    }
}

/// Like [`backward`], but all the way to the cells.
pub(crate) fn to_cells(plan: &mut Plan, actions: &mut Vec<Action>, work: Field, modes: PassBuilder) {
    backward(plan, actions, work, modes);
    let cells = inverse_along(plan, actions, (0, work), Pass::along(0, work));
    actions.push(plan.action(cells.store("cells", work)));
}

/// Transforms in place, from cells to modes that are `mirrored` along some axes. A derivative along an axis leaves its
/// modes so.
pub(super) fn to_mirrored(plan: &mut Plan, actions: &mut Vec<Action>, field: Field, mirrored: &[usize]) {
    for axis in plan.transformed_axes() {
        let pass = Pass::along(axis, field).forward().mirror_if(mirrored.contains(&axis));
        actions.push(plan.action(pass.store("forward", field)));
    }
}

/// The inverse of [`to_mirrored`].
pub(super) fn from_mirrored(plan: &mut Plan, actions: &mut Vec<Action>, field: Field, mirrored: &[usize]) {
    for axis in plan.transformed_axes().into_iter().rev() {
        let pass = Pass::along(axis, field).mirror_if(mirrored.contains(&axis)).inverse();
        actions.push(plan.action(pass.store("inverse", field)));
    }
}

/// The tables of [`QuarterWaves`], for cells and then for modes, and a field that takes the cosines' part meanwhile.
fn quarter_waves(plan: &mut Plan, (axis, work): (usize, Field)) -> Option<([[Expr; 2]; 2], Field)> {
    let QuarterWaves { of_cells, of_modes } = QuarterWaves::of(&plan.axes[axis])?;
    let tables = [of_cells, of_modes].map(|pair| pair.map(|factors| tabulate(plan, "quarter", axis, factors)));
    Some((tables, plan.shared_field(&format!("cosines_of_{}", plan.fields[work.0]))))
}

/// Transforms what a pass carries along its axis. Where a fixed wall faces a closed one, that takes a second pass.
fn forward_along(
    plan: &mut Plan,
    actions: &mut Vec<Action>,
    place @ (axis, work): (usize, Field),
    cells: PassBuilder,
) -> PassBuilder {
    let Some(([of_cells, of_modes], cosines)) = quarter_waves(plan, place) else { return cells.forward() };
    let value = Expr::from(Var::Value);
    let sines = cells.update(&(&of_cells[1] * &value), &[(cosines, &of_cells[0] * &value)]).forward().mirror();
    actions.push(plan.action(sines.store("sines", work)));
    Pass::along(axis, cosines).forward().map(&(&of_modes[0] * value + &of_modes[1] * work))
}

/// The inverse of [`forward_along`].
fn inverse_along(
    plan: &mut Plan,
    actions: &mut Vec<Action>,
    place @ (axis, work): (usize, Field),
    modes: PassBuilder,
) -> PassBuilder {
    let Some(([of_cells, of_modes], cosines)) = quarter_waves(plan, place) else { return modes.inverse() };
    let value = Expr::from(Var::Value);
    let sines = modes.update(&(&of_modes[1] * &value), &[(cosines, &of_modes[0] * &value)]).mirror().inverse();
    actions.push(plan.action(sines.store("sines", work)));
    Pass::along(axis, cosines).inverse().map(&(&of_cells[0] * value + &of_cells[1] * work))
}

/// Combines the plane waves of the first `count` oblique axes with the modes of the next, or parts them again.
///
/// A product of two axes' modes is no plane wave, so a symbol that is odd in each would couple it to its mirror images.
/// But `2 cas(a + b) = cas(a) cas(b) + cas(-a) cas(b) + cas(a) cas(-b) - cas(-a) cas(-b)`, which is its own inverse.
fn mix_plane_waves(plan: &mut Plan, actions: &mut Vec<Action>, work: Field, count: usize) {
    let mirrored = plan.shared_field("mirrored");
    let axes = plan.oblique_axes.clone();
    let value = Expr::from(Var::Value);
    for (index, &axis) in axes[..count].iter().enumerate() {
        let pass = Pass::along(axis, if index == 0 { work } else { mirrored }).mirror();
        actions.push(plan.action(pass.store("mirror", mirrored)));
    }
    let odd = Pass::along(axes[count], work).map(&(&value - mirrored)).mirror();
    actions.push(plan.action(odd.map(&(0.5 * (value + work + mirrored))).store("entwine", work)));
}
