//! Semi-implicit backward differences (Chen and Shen 1998): the gradient term implicit, `A f'`
//! extrapolated. Both are solved for the change of the spectrum, so that a mode which should not
//! move, like the mean under Cahn-Hilliard, does not move by one bit.

use super::{Scheme, Setting, limit, spectral::SpectralScheme};
use crate::{
    formula::{Expr, Function, Var},
    plan::Plan,
};

pub(super) const SBDF1: Scheme = Scheme {
    name: "sbdf1",
    summary: "semi-implicit Euler; the least memory, and a step limit that does not depend on h",
    order: 1,
    options: &["stabilization"],
    conserves: true,
    plan: first_order,
    step_limit: |setting, stiffness| step_limit(setting, 2.0, stiffness - 2.0 * setting.options.stabilization),
};

pub(super) const SBDF2: Scheme = Scheme {
    name: "sbdf2",
    summary: "semi-implicit two-step backward differences",
    order: 2,
    options: &["stabilization"],
    conserves: true,
    plan: second_order,
    step_limit: |setting, stiffness| step_limit(setting, 4.0, 3.0 * stiffness - 4.0 * setting.options.stabilization),
};

fn first_order(setting: Setting) -> Plan {
    let mut scheme = SpectralScheme::new(setting);
    let change = scheme.explicit_change(&Var::Value.into()) / (1.0 + scheme.damping(setting.options.stabilization));
    scheme.finish(&change, &[])
}

/// The variable-step form, which is `sbdf1` at a step ratio of 0 and so needs no separate start.
fn second_order(setting: Setting) -> Plan {
    let mut scheme = SpectralScheme::new(setting);
    let (last_change, last_force) = (scheme.plan.add_field("last_change"), scheme.plan.add_field("last_force"));
    let (force, ratio) = (Expr::from(Var::Value), Expr::from(Var::StepRatio(0)));
    let stabilization = setting.options.stabilization;

    // The stabilising term acts on the distance from the extrapolated phi, which keeps the order.
    let extrapolated = &force + &ratio * (&force - last_force) - stabilization * &ratio * last_change;
    let momentum = &ratio * &ratio / (1.0 + &ratio) * last_change;
    let weight = (1.0 + 2.0 * &ratio) / (1.0 + &ratio);
    let change = (momentum + scheme.explicit_change(&extrapolated)) / (weight + scheme.damping(stabilization));

    let moving = Expr::from(0.0).with(Function::Less, Var::Dt);
    let history = [(last_change, moving.select(&change, last_change)), (last_force, moving.select(force, last_force))];
    scheme.finish(&change, &history)
}

/// A mode starts to alternate once `dt mobility(q) (excess - kappa q)` passes `bound`.
fn step_limit(setting: Setting, bound: f64, excess: f64) -> f64 {
    let model = setting.model;
    let worst = if model.equation.conserved { excess / (2.0 * model.kappa) } else { 0.0 };
    let symbol = worst.max(0.0).min(setting.grid.largest_symbol());
    limit(bound, model.mode_mobility(symbol) * (excess - model.kappa * symbol))
}
