//! The parts of the energy besides `f` and the symbols, for the spectral space: the operators of the equations, stress,
//! and the lifting of walls whose values vary. Each turns the present fields into a part of mu, by passes of its own.

use super::{Setting, elasticity, flow, operators::Operators, staggered, walls};
use crate::{
    formula::{Expr, Var},
    model::equations::Equations,
    plan::{Action, Plan},
};

/// Why a closure is evaluated. For output it must leave the state as it is.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Occasion {
    Step,
    Output,
}

/// Whether the model has any closure.
pub(super) fn any(Setting { model, .. }: Setting) -> bool {
    model.anisotropy != 0.0
        || model.has_varying_kappa()
        || model.elasticity.is_some()
        || model.has_wall_energy()
        || model.has_varying_wall_values()
}

/// Each field's mu, but for its linear part and the tangent, for a pass that [`Plan::over_phi`] begins after `actions`.
pub(super) fn forces(
    plan: &mut Plan,
    setting: Setting,
    (occasion, time): (Occasion, &Expr),
    actions: &mut Vec<Action>,
) -> Vec<Expr> {
    let equations = Equations::new(setting.model, setting.grid);
    let lifting = walls::lifting_energy(plan, setting);
    let of_stress = elasticity::forces(plan, setting, (occasion, time), actions);
    let lifted = |(field, force): (usize, &Expr)| force + lifting.derivative(Var::unknown(field));
    let forces = setting.bind_all(plan, &equations.forces.iter().enumerate().map(lifted).collect::<Vec<_>>(), time);
    let mut operators = Operators::present(plan, setting, equations, time);
    let forces = operators.pointwise(plan, &forces);
    actions.append(&mut operators.actions);
    forces.into_iter().zip(of_stress).map(|(force, of_stress)| force + of_stress).collect()
}

/// The mean energy density of all closures and of the flow. The passes that it needs are added to the plan's
/// `before_diagnostics`. `spectra` are those of the fields.
pub(super) fn energy(plan: &mut Plan, setting: Setting, spectra: &[Expr]) -> Expr {
    let mut equations = Equations::new(setting.model, setting.grid);
    let mut terms = equations.further_energy();
    terms.extend(Some(walls::lifting_energy(plan, setting)).filter(|term| !term.is_zero()));
    let mut operators = Operators::present(plan, setting, equations, &Var::Time.into());
    let local: Expr = terms.iter().map(|term| operators.mean(plan, "further_energy", term)).sum();
    let energy = local
        + elasticity::energy(plan, setting, spectra, &mut operators.actions)
        + flow::energy(plan, setting)
        + staggered::energy(plan, setting, &mut operators.actions);
    plan.observables.before_diagnostics.append(&mut operators.actions);
    energy
}
