//! How fast the field still changes. A spectrum serves as well as the cells, by Parseval's identity.

use crate::{
    formula::{Expr, Function, Var},
    plan::{Action, Pass, Plan, View},
};

#[derive(Clone)]
pub(crate) struct Steadiness {
    /// Copies the field ahead of a step.
    pub remember: Vec<Action>,
    /// After that step: the root mean square of its change per unit time.
    pub rate: Expr,
}

impl Steadiness {
    pub fn install(plan: &mut Plan) -> Self {
        let (before, value) = (plan.add_field("before"), Expr::from(Var::Value));
        let pass = Pass::over_cells(plan.walls(), plan.state[0]);
        let remember = vec![plan.action(pass.clone().map(&value).store("remember", before))];
        let change = value - before;
        let change = match plan.view {
            View::Pass(_) => plan.mean_square("change", plan.state[0], &change),
            View::Field(_) => plan.add_reduction(pass.reduce("change", &change.pow(2.0))).mean_density,
        };
        Self { remember, rate: change.apply(Function::Sqrt) / Var::Dt }
    }
}
