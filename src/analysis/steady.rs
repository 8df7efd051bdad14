//! How fast the field still changes. A spectrum serves as well as the cells, by Parseval's identity.

use crate::{
    formula::{Expr, Function, Var},
    plan::{Action, Pass, Plan, View},
};

/// The passes that measure the rate of change over one step, for `time.steady`.
#[derive(Clone)]
pub(crate) struct Steadiness {
    /// Copies the field ahead of a step.
    pub remember: Vec<Action>,
    /// Runs after that step, before `rate` is evaluated.
    pub prepare: Vec<Action>,
    /// The root mean square of the change per unit time.
    pub rate: Expr,
}

impl Steadiness {
    /// Adds the passes to the plan. Of several fields, the one that changes fastest counts.
    pub fn install(plan: &mut Plan) -> Self {
        let prepare =
            if plan.schema.others.is_empty() { Vec::new() } else { plan.observables.before_diagnostics.clone() };
        let mut remember = prepare.clone();
        let mut largest = Expr::from(0.0);
        for (index, unknown) in plan.observables.unknowns.clone().iter().enumerate() {
            let before = plan.add_field(&format!("before_{index}"));
            let is_spectrum = matches!(plan.view_of(unknown), Some(View::Pass(_)));
            let (pass, value) = match is_spectrum {
                true => (Pass::over_cells(plan.walls(), plan.schema.state[0]), Var::Value.into()),
                false => plan.over_formula(unknown),
            };
            remember.push(plan.action(pass.clone().map(&value).store("remember", before)));
            let change = match is_spectrum {
                true => plan.mean_square("change", plan.schema.state[0], &(value - before)),
                false => plan.add_reduction(pass.reduce("change", &(value - before).pow(2.0))).mean_density,
            };
            largest = change.with(Function::Max, largest);
        }
        Self { remember, prepare, rate: largest.apply(Function::Sqrt) / Var::Dt }
    }
}
