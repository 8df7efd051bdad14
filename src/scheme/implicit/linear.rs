//! Solves a [`StepEquation`] on triangles, if it is linear with constant coefficients.

use super::frame::{ImplicitScheme, NEXT, PHI, StepEquation};
use crate::{
    formula::{Expr, Var},
    plan::{Action, Field, Plan},
    scheme::{Setting, conjugate},
};

/// Whether the equation is one that this file solves.
pub(super) fn applies(setting: Setting, equation: &StepEquation) -> bool {
    let is_plain = equation.implicit == 1.0 && equation.linear_offset.number() == Some(0.0);
    let is_uniform = equation.force.derivative(Var::Value).variables().into_iter().all(Var::is_same_in_every_cell);
    setting.grid.surface.is_some() && is_plain && is_uniform
}

pub(super) fn solve(scheme: &mut ImplicitScheme, equation: &StepEquation) {
    let setting = scheme.setting;
    let plan = &mut scheme.plan;
    let tau = &equation.share * setting.mobility_dt();
    let slope = equation.force.derivative(Var::Value);
    let mu = plan.shared_field("mu");
    let gradient_mu = -setting.kappa() * Expr::from(Var::Laplacian);
    let flow = if setting.model.is_conserved() { tau * Var::Laplacian } else { -tau * Var::Value };
    plan.then(plan.over(PHI).map(&(&equation.force + &gradient_mu)).store("potential", mu));
    let apply = |plan: &mut Plan, direction: Field, product: Field| {
        vec![
            plan.over(direction).map(&(slope * Var::Value + gradient_mu)).store("stiffness", mu),
            plan.over(mu).map(&(Expr::from(direction) - &flow)).store("matrix", product),
        ]
    };
    let change = conjugate::solve(plan, PHI, (plan.over(mu), &equation.momentum + &flow), apply);
    plan.then(plan.over(change).map(&(Expr::from(Var::Value) + PHI)).store("solution", NEXT));
    let rounds = plan.add_scalar("rounds");
    plan.stepper.step.push(Action::set(scheme.iterations, rounds));
}
