//! The operators whose results come from a solve for stress or flow.

use super::{Local, Operators};
use crate::{
    formula::Expr,
    model::{
        Medium,
        equations::{Operator, Quantity},
    },
    plan::Plan,
    scheme::{elasticity, faces::Reach, flow, staggered},
};

impl Operators<'_> {
    /// An operand's value in a cell, and beyond a face along a stored axis.
    pub(in crate::scheme) fn across(
        &mut self,
        plan: &mut Plan,
        reach: &mut Reach,
        operand: usize,
        face: (usize, i8),
    ) -> [Expr; 2] {
        self.store(plan, &[operand]);
        let walls = self.walls(plan, operand);
        [self.array(operand).into(), reach.beyond(plan, self.array(operand), &walls, face)]
    }

    /// Works out those of these operators that are quantities. Those of one medium share their passes.
    pub(super) fn take_quantities(&mut self, plan: &mut Plan, operators: &[usize]) {
        let wanted = |&operator: &usize| match self.equations.operators[operator] {
            Operator::Mechanical(quantity) if self.results[operator].is_none() => Some((operator, quantity)),
            _ => None,
        };
        let wanted: Vec<(usize, Quantity)> = operators.iter().filter_map(wanted).collect();
        for medium in [Medium::Body, Medium::Fluid] {
            let (operators, quantities): (Vec<usize>, Vec<Quantity>) =
                wanted.iter().filter(|own| own.1.medium() == Some(medium)).copied().unzip();
            let formulas =
                if operators.is_empty() { Vec::new() } else { staggered::evaluate(plan, self, medium, &quantities) };
            for (operator, formula) in operators.into_iter().zip(formulas) {
                self.results[operator] =
                    Some(Local { reach: Reach::mirroring(plan, std::slice::from_ref(&formula)), formula });
            }
        }
        for (operator, quantity) in wanted {
            let Quantity::OfSpectra(var) = quantity else { continue };
            let output = if var.is_of_flow() { flow::output } else { elasticity::output };
            let formula = output(plan, self.setting, var, &mut self.actions);
            let array = plan.shared_field(&format!("operator_{operator}"));
            self.actions.push(plan.action(plan.over_phi().map(&formula).store("operator", array)));
            self.results[operator] = Some(array.into());
        }
    }

    /// One solve gives the stress's part of every field's mu.
    pub(super) fn stress(&mut self, plan: &mut Plan, wanted: usize) -> Local {
        let forces = elasticity::forces(plan, self.setting, (self.occasion, &self.time), &mut self.actions);
        let of_stress = |(operator, kind): (usize, &Operator)| match *kind {
            Operator::Stress(field) => {
                Some((operator, (plan.shared_field(&format!("operator_{operator}")), forces[field].clone())))
            }
            _ => None,
        };
        let (operators, assigns): (Vec<usize>, Vec<_>) =
            self.equations.operators.iter().enumerate().filter_map(of_stress).unzip();
        self.actions.push(plan.action(plan.over_phi().assign("stress", &assigns)));
        operators
            .into_iter()
            .zip(assigns)
            .for_each(|(operator, (field, _))| self.results[operator] = Some(field.into()));
        self.result(wanted)
    }
}
