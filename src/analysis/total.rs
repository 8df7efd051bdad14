//! A measure that is one sum over the cells and their neighbours.

use crate::{
    error::Result,
    formula::Expr,
    grid::Boundary,
    plan::{Action, Field, Later, Machine, Plan, Readout, Step, View},
};

#[derive(Clone)]
pub(super) struct Total {
    /// Puts phi into a field, if the plan keeps none.
    spread: Vec<Action>,
    value: Expr,
}

impl Total {
    /// The total over some readouts, which need nothing prepared unless there is only one. `value_of` adds the sum of
    /// each to the plan, given the field that holds its cells, and its walls.
    pub fn install(
        plan: &mut Plan,
        readouts: &[Readout],
        value_of: impl Fn(&mut Plan, Field, [Boundary; 3]) -> Expr,
    ) -> Self {
        let mut spread = Vec::new();
        let mut value = Expr::from(0.0);
        for readout in readouts {
            let phi = match readout.view {
                View::Field(phi) | View::Layer(phi, _) => phi,
                View::Pass(_) => {
                    let phi = super::scratch(plan);
                    spread.push(plan.action(plan.over_phi().store("spread", phi)));
                    phi
                }
            };
            value = value + value_of(plan, phi, readout.walls);
        }
        Self { spread, value }
    }

    pub fn read(&self, machine: &mut Machine) -> Result<Later<f64>> {
        machine.perform(&self.spread, Step::NONE)?;
        let value = machine.evaluate_later(vec![self.value.clone()], Step::NONE)?;
        if !self.spread.is_empty() {
            machine.restore()?;
        }
        Ok(Box::new(|| value()[0]))
    }
}
