//! The masses in each of the pieces into which a solid divides the fluid. Each piece keeps its own.

use super::{Rate, SHIFT, gauge::Gauge};
use crate::{
    error::Result,
    formula::{Expr, Var},
    plan::{Action, Field, Machine, Plan, Scalar, Step},
    scheme::cavities,
};

/// The scalar that is 1 if there are several cavities.
pub(super) const IS_DIVIDED: &str = "is_divided";
pub(super) struct Cavities {
    /// Holds the source, or the shifts.
    work: Field,
    fields: Vec<Conserved>,
    is_divided: Scalar,
    largest_shift: Scalar,
    map: cavities::Cavities,
}

/// A conserved field, and its passes.
struct Conserved {
    cells: Field,
    store_source: Option<Action>,
    add_shifts: Action,
}

impl Cavities {
    pub fn new(plan: &mut Plan, gauges: &[Gauge], work: Field) -> Self {
        let conserved = |Gauge { field, source, .. }: &Gauge| Conserved {
            cells: *field,
            store_source: (!source.is_zero()).then(|| plan.action(plan.over_phi().map(source).store("source", work))),
            add_shifts: plan
                .action(plan.over(*field).map(&(Expr::from(Var::Value) + work)).store("mass_shifts", *field)),
        };
        Self {
            work,
            fields: gauges.iter().map(conserved).collect(),
            is_divided: plan.add_scalar(IS_DIVIDED),
            largest_shift: plan.add_scalar(SHIFT),
            map: Default::default(),
        }
    }

    /// Finds the cavities, the first time that it is asked.
    pub fn are_several(&self, machine: &mut Machine) -> Result<bool> {
        let are_several = self.map.count(machine)? > 1;
        machine.scalars[self.is_divided.0] = f64::from(are_several);
        Ok(are_several)
    }

    /// The mean of each field in each cavity, field after field.
    pub fn masses(&self, machine: &mut Machine) -> Result<Vec<f64>> {
        let means = self.fields.iter().map(|field| self.means(machine, field.cells)).collect::<Result<Vec<_>>>()?;
        Ok(means.concat().into_iter().map(|means| means.net).collect())
    }

    pub fn rates(&self, machine: &mut Machine, now: Step) -> Result<Vec<Rate>> {
        let of_field = |field: &Conserved| {
            let Some(store) = &field.store_source else {
                return Ok(vec![Rate::default(); self.map.count(machine)?]);
            };
            machine.perform(std::slice::from_ref(store), now)?;
            self.means(machine, self.work)
        };
        Ok(self.fields.iter().map(of_field).collect::<Result<Vec<_>>>()?.concat())
    }

    /// The mean of a field in each cavity, and that of its size.
    fn means(&self, machine: &mut Machine, field: Field) -> Result<Vec<Rate>> {
        Ok(self.map.means(machine, field)?.into_iter().map(|[net, gross]| Rate { net, gross }).collect())
    }

    /// Adds its shift to each cavity's cells.
    pub fn shift(&self, machine: &mut Machine, now: Step, shifts: &[f64]) -> Result<()> {
        let mut by_field = self.fields.iter().zip(shifts.chunks(shifts.len() / self.fields.len()));
        by_field.try_for_each(|(field, shifts)| self.shift_one(machine, now, field, shifts))
    }

    fn shift_one(&self, machine: &mut Machine, now: Step, field: &Conserved, shifts: &[f64]) -> Result<()> {
        self.map.fill(machine, self.work, shifts)?;
        machine.scalars[self.largest_shift.0] = shifts.iter().fold(0.0, |most, shift| shift.abs().max(most));
        machine.perform(std::slice::from_ref(&field.add_shifts), now)
    }
}
