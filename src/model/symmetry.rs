//! Whether a model treats its fields alike, as far as some samples tell.

use super::{Model, Sample};
use crate::formula::{Expr, Var};

impl Model {
    /// For a model of like fields: the first key that changes when they trade places.
    pub fn term_that_tells_fields_apart(&self) -> Option<&'static str> {
        let differs = |formula: &Expr| self.tells_fields_apart(formula);
        let first = &self.unknowns[0];
        let walls = self.unknowns.iter().any(|unknown| unknown.walls != first.walls || unknown.source != first.source)
            || self
                .walls
                .iter()
                .any(|wall| differs(&wall.energy) || wall.departures.windows(2).any(|pair| pair[0] != pair[1]));
        let mut elastic = self.elasticity.iter().flat_map(|own| own.stiffness.iter().flatten().chain(&own.misfit));
        let keys = [
            ("model.mobility", differs(&self.mobilities[0][0])),
            ("grid.boundary", walls),
            ("model.elasticity", elastic.any(differs)),
            (
                "model.flow",
                self.flow
                    .iter()
                    .flat_map(|flow| flow.formulas())
                    .chain(self.fluid().map(|own| &own.viscosity))
                    .any(differs),
            ),
        ];
        keys.into_iter().find(|key| key.1).map(|key| key.0)
    }

    /// Whether a formula changes when the fields trade places: in a grain, on a boundary, or where all fields meet.
    pub fn tells_fields_apart(&self, formula: &Expr) -> bool {
        let count = self.unknowns.len();
        let padded = |first: &[f64]| first.iter().copied().chain(std::iter::repeat(0.0)).take(count).collect();
        let mixed = (0..count).map(|field| 0.9 / (field as f64 + 1.5)).collect();
        let states: [Vec<f64>; 3] = [padded(&[1.0]), padded(&[0.6, 0.4]), mixed];
        let changes = |cell: &Sample, time: f64, state: &Vec<f64>| {
            // Rotations and one swap make up every order.
            let mut orders = vec![Sample { fields: state.clone(), time, ..cell.clone() }; count + 1];
            (0..count).for_each(|turns| orders[turns].fields.rotate_left(turns));
            orders[count].fields.swap(0, 1);
            let values = Sample::finite_values(&orders, formula);
            let size = values.iter().fold(0.0, |size, value| value.abs().max(size));
            (values.iter().fold(0.0, |most, value| (value - values[0]).abs().max(most)), size)
        };
        let times = [0.0, 0.5 * self.scope.end, self.scope.end];
        // A sum that cancels in one state is measured against its size in the others.
        let differs = |cell: &Sample, time: f64| {
            let found = states.each_ref().map(|state| changes(cell, time, state));
            found.iter().any(|(change, _)| found.iter().all(|(_, size)| *change > 1e-9 * size))
        };
        formula.uses(Var::is_unknown)
            && self.scope.cells.iter().any(|cell| times.iter().any(|&time| differs(cell, time)))
    }
}
