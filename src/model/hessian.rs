//! How stiff the bulk energy is, for each component: in a cell, and among the states that a run may meet.

use super::{Model, Sample, spread};
use crate::{
    formula::{Expr, Function, Program, Var},
    matrix::{self, Matrix},
};

/// The step of a central difference, relative to the component's size.
const NUDGE: f64 = 1e-6;

/// The equation near one uniform state, between the components.
pub(crate) struct Linearisation {
    pub hessian: Matrix,
    pub mobility: Matrix,
    pub kappa: Matrix,
    /// The value of [`Model::stiffness`] in this state.
    pub stiffness: Vec<f64>,
}

impl Model {
    /// An energy density that stands for walls and stress, where only their stiffness matters.
    pub(super) fn stiffening(&self) -> Expr {
        self.wall_stiffenings().chain(self.elastic_stiffening()).sum()
    }

    /// The largest curvature of [`Self::stiffening`] in any one field, while that field runs from `low` to `high`.
    pub(super) fn added_stiffness(&self, [low, high]: [f64; 2]) -> f64 {
        let stiffening = self.stiffening();
        let along = |field: usize| {
            let with = |cell: &Sample, value: f64| {
                let mut state = cell.clone();
                state.fields[field] = value;
                state
            };
            let cells = self.cells_until(self.scope.end);
            let states: Vec<Sample> = spread(low, high, 32)
                .into_iter()
                .flat_map(|value| cells.iter().map(move |cell| with(cell, value)))
                .collect();
            Sample::finite_values(&states, &stiffening.derivative(Var::unknown(field)).derivative(Var::unknown(field)))
        };
        stiffening.variables().into_iter().filter_map(Var::as_unknown).flat_map(along).fold(0.0, f64::max)
    }

    /// The derivatives by the components of the stiffening, and with `of_bulk` also of `f`.
    fn stiff_forces(&self, of_bulk: bool) -> Vec<Expr> {
        let stiffening = self.stiffening();
        let force = |field: usize| {
            stiffening.derivative(Var::unknown(field)) + if of_bulk { self.force_on(field) } else { 0.0.into() }
        };
        self.basis.by_components(&(0..self.unknowns.len()).map(force).collect::<Vec<_>>())
    }

    /// Bounds on the mobility times the Hessian in a cell, one for each component and in its unit of mobility. They are
    /// Gershgorin's, with each component measured against its own size.
    pub fn stiffness(&self) -> Vec<Expr> {
        let basis = &self.basis;
        let count = self.basis.components.len();
        self.stiffness_under(&matrix::from_fn(count, count, |a, b| {
            &basis.mobilities[a][b] / basis.components[a].mobility
        }))
    }

    /// [`Self::stiffness`] if each component had its unit of mobility everywhere.
    pub fn unit_stiffness(&self) -> Vec<Expr> {
        self.stiffness_under(&matrix::diagonal(&vec![1.0.into(); self.basis.components.len()]))
    }

    /// `shares` are the mobilities, each row in its component's unit.
    fn stiffness_under(&self, shares: &Matrix<Expr>) -> Vec<Expr> {
        let basis = &self.basis;
        let count = basis.components.len();
        let bounded = |a: usize| self.stiffness_bound.as_ref().map_or(0.0.into(), |bound| &shares[a][a] * bound);
        if self.stiffness_bound.is_some() && self.stiffening().is_zero() {
            return (0..count).map(bounded).collect();
        }
        let forces = self.stiff_forces(self.stiffness_bound.is_none());
        let hessian = basis.jacobian(&forces);
        let term = |a: usize, b: usize| {
            let entry = Expr::dot(&shares[a], hessian.iter().map(|row| &row[b]));
            if a == b {
                entry
            } else {
                basis.components[b].size / basis.components[a].size * entry.apply(Function::Abs)
            }
        };
        (0..count).map(|a| bounded(a) + (0..count).map(|b| term(a, b)).sum::<Expr>()).collect()
    }

    /// The largest mobility and `kappa` of the first component, throughout the run.
    pub fn largest_coefficients(&self) -> [f64; 2] {
        let largest = |formula: &Expr, unit: f64| match formula.uses(Var::is_time) {
            true => Sample::finite_values(&self.states_until(self.scope.end), formula).into_iter().fold(0.0, f64::max),
            false => unit,
        };
        [largest(&self.basis.mobilities[0][0], self.mobility()), largest(&self.kappas[0][0], self.kappa())]
    }

    /// The equation linearised at the states in which some component's stiffness, mobility or `kappa` is largest.
    pub fn linearisations(&self) -> Vec<Linearisation> {
        const MOST: usize = 12;
        let basis = &self.basis;
        let parts = [self.stiff_forces(true), basis.mobilities.concat(), self.kappas.concat()];
        let programs = parts.map(|formulas| Program::new(&formulas));
        let mut all: Vec<Option<Linearisation>> =
            self.states_until(self.scope.end).iter().map(|state| self.linearise(state, &programs)).collect();

        let mut chosen = Vec::new();
        let measures: [fn(&Linearisation, usize) -> f64; 3] =
            [|at, a| at.stiffness[a], |at, a| at.mobility[a][a], |at, a| at.kappa[a][a]];
        for measure in measures {
            for a in 0..basis.components.len() {
                let values = all.iter().enumerate().filter_map(|(number, at)| Some((number, measure(at.as_ref()?, a))));
                chosen.extend(values.max_by(|one, other| one.1.total_cmp(&other.1)).map(|found| found.0));
            }
        }
        let mut chosen: Vec<Linearisation> = chosen.into_iter().filter_map(|number| all[number].take()).collect();
        let rate = |at: &Linearisation| {
            at.stiffness
                .iter()
                .zip(&basis.components)
                .map(|(stiffness, own)| stiffness * own.mobility)
                .fold(0.0, f64::max)
        };
        chosen.sort_by(|one, other| rate(other).total_cmp(&rate(one)));
        chosen.truncate(MOST);
        chosen
    }

    /// Linearises by central differences. `None` where anything is undefined.
    fn linearise(&self, state: &Sample, [forces, mobilities, kappas]: &[Program; 3]) -> Option<Linearisation> {
        let basis = &self.basis;
        let count = self.basis.components.len();
        let size = |a: usize| basis.components[a].size;
        let nudged = |b: usize| {
            [-NUDGE, NUDGE].map(|by| {
                let fields =
                    state.fields.iter().zip(&basis.to_fields).map(|(value, weights)| value + by * size(b) * weights[b]);
                Sample { fields: fields.collect(), ..state.clone() }
            })
        };
        let nudged: Vec<Sample> = (0..count).flat_map(nudged).collect();
        let jacobian = |program: &Program| {
            let values = Sample::evaluate_each(&nudged, program);
            matrix::from_fn(count, count, |a, b| (values[2 * b + 1][a] - values[2 * b][a]) / (2.0 * NUDGE * size(b)))
        };
        let bound = |row: &[f64], a: usize| {
            (0..count).map(|b| if a == b { row[a] } else { row[b].abs() * size(b) / size(a) }).sum::<f64>()
        };

        let hessian = jacobian(forces);
        let mobility = state.evaluate_matrix(mobilities, count);
        let rates = matrix::product(&mobility, &hessian);
        let stiffness: Vec<f64> = (0..count).map(|a| bound(&rates[a], a) / basis.components[a].mobility).collect();
        let kappa = matrix::congruent(&matrix::transposed(&basis.to_fields), &state.evaluate_matrix(kappas, count));
        let is_defined = stiffness.iter().chain(kappa.iter().flatten()).all(|value| value.is_finite());
        is_defined.then_some(Linearisation { hessian, mobility, kappa, stiffness })
    }
}
