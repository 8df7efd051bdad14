//! Whether the fields stay where their energy is defined. Regularisation lets them leave it with a finite energy.

use super::Setting;
use crate::{
    formula::{Expr, Function::*},
    plan::{Plan, Watch},
};

/// Sets the plan's `overshoot`, and has it watch a system's regularised logarithms.
pub(super) fn watch(plan: &mut Plan, setting: Setting) {
    plan.observables.overshoot = of_logarithms(plan, setting).or_else(|| of_one_field(plan, setting));
}

/// A domain with one end counts as wide as the values that the field is expected to take.
fn of_one_field(plan: &Plan, Setting { model, .. }: Setting) -> Option<Expr> {
    let [low, high] = model.bulk.phases.edges;
    let [least, greatest] = model.bulk.expected_range;
    let width = high.unwrap_or(greatest) - low.unwrap_or(least);
    let past = [
        low.map(|low| low - &plan.observables.diagnostics[2]),
        high.map(|high| &plan.observables.diagnostics[3] - high),
    ];
    let farthest = past.into_iter().flatten().reduce(|one, other| one.with(Max, other))?;
    (model.has_one_field() && width > 0.0).then(|| farthest / width)
}

/// The domain counts as wide as the greatest argument is, which for fractions is about 1.
fn of_logarithms(plan: &mut Plan, setting: Setting) -> Option<Expr> {
    let (arguments, limit) = setting.model.continued_logarithms.as_ref()?;
    let mut over_cells = |extreme| {
        let in_cell = arguments.iter().cloned().reduce(|one, other| one.with(extreme, other))?;
        let in_cell = setting.bind_now(plan, &in_cell);
        Some(plan.add_reduction(plan.over_phi().reduce_both("argument", &in_cell, &0.0.into())))
    };
    let least = over_cells(Min)?.min;
    let greatest = over_cells(Max)?.max;
    let warning = |_| {
        "the argument of a logarithm has fallen below `model.regularization`, where the energy is regularised: it goes on as a parabola, so the fields may leave their domain a little; a lower `model.regularization` is nearer the truth, and needs shorter steps".into()
    };
    plan.observables.watches.push(Watch {
        value: least.with(Less, *limit),
        threshold: 0.5,
        is_for_start: false,
        warning,
    });
    Some(-least / greatest.with(Max, *limit))
}
