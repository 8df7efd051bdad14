//! How fast the field still changes. A spectrum serves as well as the cells, by Parseval's identity.

use crate::{
    formula::{Expr, Function, Var},
    plan::{Action, Pass, Plan, View},
};

#[derive(Clone)]
pub(crate) struct Steadiness {
    /// Copies the field ahead of a step.
    pub remember: Vec<Action>,
    /// After that step: what `rate` needs, and the root mean square of the change per unit time.
    pub prepare: Vec<Action>,
    pub rate: Expr,
}

impl Steadiness {
    /// Of several fields, the one that changes fastest counts.
    pub fn install(plan: &mut Plan) -> Self {
        let prepare = if plan.others.is_empty() { Vec::new() } else { plan.before_diagnostics.clone() };
        let (mut remember, mut largest) = (prepare.clone(), Expr::from(0.0));
        for (index, view) in plan.views().collect::<Vec<_>>().into_iter().enumerate() {
            let field = if let View::Field(field) = view { field } else { plan.state[0] };
            let (before, value) = (plan.add_field(&format!("before_{index}")), Expr::from(Var::Value));
            let pass = Pass::over_cells(plan.walls(), field);
            remember.push(plan.action(pass.clone().map(&value).store("remember", before)));
            let change = match view {
                View::Pass(_) => plan.mean_square("change", field, &(value - before)),
                _ => plan.add_reduction(pass.reduce("change", &(value - before).pow(2.0))).mean_density,
            };
            largest = change.with(Function::Max, largest);
        }
        Self { remember, prepare, rate: largest.apply(Function::Sqrt) / Var::Dt }
    }
}
