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
        let modes = if let View::Pass(_) = plan.view { plan.cell_count() as f64 } else { 1.0 };
        let change = plan.add_reduction(pass.reduce("change", &(modes * (value - before).pow(2.0)))).mean_density;
        Self { remember, rate: change.apply(Function::Sqrt) / Var::Dt }
    }
}
