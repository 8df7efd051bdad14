//! The value that parts the phases of a user's own system.

use super::{Kind, Landscape, Model, Sample, enclose};
use crate::formula::{Expr, Var};

/// Values that differ by less than this share of the start's span, or a fiftieth of that of their size, are one phase.
const LEAST_GAP: f64 = 0.05;

impl Model {
    /// Whether the user has named the fields and typed their energy.
    pub fn is_own_system(&self) -> bool {
        self.has_joint_energy() || (self.equation.kind == Kind::Fields && self.has_typed_potential())
    }

    /// The wells of one field. If the energy changes in time, they may only form later.
    pub fn eventual_wells(&self) -> Option<[f64; 2]> {
        let later = || Landscape::survey(self, self.bulk.expected_range).span;
        self.bulk.wells.or_else(|| self.energy().uses(Var::is_time).then(later)?)
    }

    /// Midway between the values that a formula has in the phases. If no two phases differ in it, the error is a guess:
    /// the middle of its values on the way from the start.
    pub fn level_of(&self, formula: &Expr) -> Result<f64, f64> {
        if formula.uses(|var| !var.is_unknown() && !var.is_place_or_time()) {
            return Err(0.0);
        }
        let cells = &self.scope.cells;
        let with = |ends: Option<[f64; 2]>| -> Vec<Sample> {
            let at = |phi: f64| cells.iter().map(move |cell| Sample { fields: vec![phi], ..cell.clone() });
            ends.into_iter().flatten().flat_map(at).collect()
        };
        let (start, phases) = match self.has_one_field() {
            true => (with(Some(self.bulk.expected_range)), with(self.eventual_wells())),
            false => (cells.clone(), self.relaxed(cells).unwrap_or_default()),
        };
        let span = |states: &[Sample]| {
            Sample::finite_values(states, formula).into_iter().map(|value| [value; 2]).reduce(enclose)
        };
        let whole = span(&start).into_iter().chain(span(&phases)).reduce(enclose).ok_or(0.0)?;
        let least = LEAST_GAP * (whole[1] - whole[0]).max(0.02 * whole[0].abs().max(whole[1].abs()));
        span(&phases).filter(|[low, high]| high - low > least).map(middle).ok_or(middle(whole))
    }
}

/// The middle of a range, to three digits of its width, since the phases are known no better.
fn middle([low, high]: [f64; 2]) -> f64 {
    let middle = low.midpoint(high);
    let decimals = (2.0 - (high - low).log10().floor()).clamp(0.0, 300.0) as usize;
    format!("{middle:.decimals$}").parse().unwrap_or(middle) + 0.0
}
