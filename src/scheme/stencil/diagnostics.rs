//! The energy and the totals of fields that are in the cells, by finite differences.

use crate::{
    formula::{Expr, Var},
    model::equations::Equations,
    plan::Plan,
    scheme::{Setting, operators::Operators, staggered},
};

/// Sets the diagnostics and the columns of the fields. `further` is a part of the energy density, as a formula of the
/// model.
pub(crate) fn add_diagnostics(plan: &mut Plan, setting: Setting, further: Expr) {
    let model = setting.model;
    let mut equations = Equations::new(model, setting.grid);
    let mut terms = [equations.gradient_energy(), equations.further_energy()].concat();
    // The bulk energy of several fields takes a pass of its own, which reads no neighbours.
    let first = if model.has_one_field() { terms.remove(0) } else { 0.0.into() };
    terms.push(further + model.bulk_energy() + first);
    let mut operators = Operators::present(plan, setting, equations, &Var::Time.into());
    let local: Expr =
        terms.iter().filter(|term| !term.is_zero()).map(|term| operators.mean(plan, "energy", term)).sum();
    let energy = local + staggered::energy(plan, setting, &mut operators.actions);
    plan.observables.before_diagnostics.append(&mut operators.actions);
    plan.observables.diagnostics = [energy].into_iter().chain(plan.totals_of(0, &1.0.into())).collect();
    plan.add_field_columns(&model.field_names(), &1.0.into());
}
