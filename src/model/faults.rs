//! What makes a model unsound, as far as its samples tell.

use super::{Kind, Model, Sample};
use crate::{
    formula::{Expr, Program, Var},
    grid::AXIS_NAMES,
    matrix::{self, Matrix},
    text,
};

/// How far below 0 an eigenvalue may lie, relative to the diagonal: by rounding at the start, and later by overshooting
/// a well.
const SLACK: [f64; 2] = [1e-9, 0.1];

impl Model {
    /// The first key of `[model]` that is unsound, and the requirement that it fails, to follow "must".
    pub fn fault(&self) -> Option<(&'static str, String)> {
        let of_kappa = || self.fault_of(&self.kappas, true).map(|fault| ("kappa", fault));
        let of_mobility =
            || self.idle_mobility().or_else(|| self.mixed_kinds()).or_else(|| self.fault_of(&self.mobilities, false));
        self.undefined_energy()
            .map(|fault| ("energy", fault))
            .or_else(|| self.unstable_solid().map(|fault| ("elasticity", fault)))
            .or_else(|| self.thin_fluid().map(|fault| ("flow", fault)))
            .or_else(of_kappa)
            .or_else(|| of_mobility().map(|fault| ("mobility", fault)))
    }

    fn undefined_energy(&self) -> Option<String> {
        let program = self.has_joint_energy().then(|| Program::new(&[self.forces(), vec![self.energy()]].concat()))?;
        let cell =
            self.scope.cells.iter().find(|cell| cell.evaluate(&program).iter().any(|value| !value.is_finite()))?;
        Some(format!(
            "be finite at the start, and so must its derivatives, but one is not{}",
            self.whereabouts(cell, std::slice::from_ref(&self.energy()))
        ))
    }

    fn unstable_solid(&self) -> Option<String> {
        let elasticity = self.elasticity.as_ref()?;
        let moduli = elasticity.stiffness.concat();
        let varies = moduli.iter().any(|modulus| modulus.number().is_none());
        let states = if varies { self.states_until(self.scope.end) } else { vec![Sample::default()] };
        let place = self.whereabouts(elasticity.unstable_among(&states)?, &moduli);
        Some(format!("have a positive definite `stiffness`, or some strain would cost no energy; it has none{place}"))
    }

    fn thin_fluid(&self) -> Option<String> {
        let viscosity = Some(&self.fluid()?.viscosity).filter(|viscosity| viscosity.number().is_none())?;
        let states = self.states_until(self.scope.end);
        let thin = Sample::values(&states, viscosity).iter().position(|value| !value.is_finite() || *value <= 0.0)?;
        let place = self.whereabouts(&states[thin], std::slice::from_ref(viscosity));
        Some(format!("have a positive `viscosity`; it has none{place}"))
    }

    /// The requirement that a single field's mobility fails, if it is undefined somewhere or positive nowhere.
    fn idle_mobility(&self) -> Option<String> {
        let is_moved = self.has_source() || self.flow.is_some();
        if self.equation.kind == Kind::Phi && self.mobilities[0][0].is_zero() && !is_moved {
            return Some("be positive, unless a `source`, a wall's `flux` or a flow changes phi".into());
        }
        let is_sampled = self.has_varying_mobility() && !self.mobility_uses(Var::is_derived);
        let mobility = (self.has_one_field() && is_sampled).then(|| self.held_mobility(0, 0))?;
        let values = Sample::values(&self.states_until(self.scope.end), &mobility);
        let is_sound = values.iter().all(|value| value.is_finite()) && values.iter().any(|&value| value > 0.0);
        let [low, high] = self.bulk.expected_range.map(text::rounded);
        let name = &self.unknowns[0].name;
        (!is_sound).then(|| format!("be finite for {name} from {low} to {high}, and somewhere positive"))
    }

    /// The requirement that the mobility fails, if it couples a conserved field to one that is not.
    fn mixed_kinds(&self) -> Option<String> {
        let [one, other] = pairs(self.unknowns.len())
            .find(|&[one, other]| {
                self.unknowns[one].is_conserved != self.unknowns[other].is_conserved
                    && !self.mobilities[one][other].is_zero()
            })?
            .map(|field| &self.unknowns[field].name);
        Some(format!("be 0 between `{one}` and `{other}`, since only one of them is conserved"))
    }

    /// The requirement that a matrix fails, of being finite, symmetric and positive semi-definite. Unless it
    /// `is_strict`, a varying entry of a diagonal matrix may be negative, and counts as 0 there.
    fn fault_of(&self, matrix: &Matrix<Expr>, is_strict: bool) -> Option<String> {
        let count = matrix.len();
        let entries = matrix.concat();
        let is_diagonal = pairs(count).all(|[one, other]| matrix[one][other].is_zero());
        let varies = entries.iter().any(|entry| entry.number().is_none());
        if self.has_one_field() && !is_strict {
            return None;
        }
        let starts = if self.has_one_field() || !varies { Vec::new() } else { self.cells_until(self.scope.end) };
        let later = if varies { self.states_until(self.scope.end) } else { Vec::new() };
        let program = Program::new(&entries);
        let diagonal = |field: usize| {
            Sample::finite_values(&later, &matrix[field][field]).into_iter().chain(matrix[field][field].number())
        };
        let units: Vec<f64> = (0..count)
            .map(|field| diagonal(field).fold(0.0, f64::max))
            .map(|unit| if unit > 0.0 { unit.sqrt() } else { 1.0 })
            .collect();

        let judge = |state: &Sample, is_start: bool| {
            let values = state.evaluate_matrix(&program, count);
            let place = || self.whereabouts(state, &entries);
            let scaled = matrix::from_fn(count, count, |i, j| values[i][j] / (units[i] * units[j]));
            if values.iter().flatten().any(|value| !value.is_finite()) {
                return is_start.then(|| format!("be finite, but is not{}", place()));
            } else if let Some([i, j]) = pairs(count).find(|&[i, j]| (scaled[i][j] - scaled[j][i]).abs() > SLACK[0]) {
                let [one, other] = [i, j].map(|field| &self.unknowns[field].name);
                let [a, b] = [values[i][j], values[j][i]].map(|value| text::significant(value, 10));
                return Some(format!("be symmetric, but between `{one}` and `{other}` it has {a} and {b}{}", place()));
            } else if is_diagonal && varies && !is_strict {
                return None;
            }
            let slack = SLACK[usize::from(!is_start && !is_diagonal)];
            let is_sound =
                matrix::is_positive(matrix::from_fn(count, count, |i, j| scaled[i][j] + slack * f64::from(i == j)));
            let least = || text::rounded(matrix::eigen(&values).0.into_iter().fold(0.0, f64::min));
            let consequence =
                if is_strict { "the shortest waves would grow without bound" } else { "the energy could rise" };
            (!is_sound).then(|| {
                format!("be positive semi-definite, or {consequence}, but it has the eigenvalue {}{}", least(), place())
            })
        };
        let constant = (!varies).then(|| judge(&Sample::default(), true)).flatten();
        constant
            .or_else(|| starts.iter().find_map(|cell| judge(cell, true)))
            .or_else(|| later.iter().find_map(|state| judge(state, false)))
    }

    /// The end of a message, such as " at phi = 1, x = 2": the sample's values of the variables that the formulas use.
    pub fn whereabouts(&self, sample: &Sample, formulas: &[Expr]) -> String {
        let fields =
            self.unknowns.iter().enumerate().map(|(field, unknown)| (unknown.name.as_str(), Var::unknown(field)));
        let others = AXIS_NAMES.into_iter().zip((0..3).map(Var::Position)).chain([("t", Var::Time)]);
        let used =
            fields.chain(others).filter(|(_, var)| formulas.iter().any(|formula| formula.uses(|used| used == *var)));
        let values: Vec<String> =
            used.map(|(name, var)| format!("{name} = {}", text::rounded(sample.value_of(var)))).collect();
        if values.is_empty() { String::new() } else { format!(" at {}", values.join(", ")) }
    }
}

/// All ordered pairs of different fields.
fn pairs(count: usize) -> impl Iterator<Item = [usize; 2]> {
    (0..count).flat_map(move |one| (0..count).map(move |other| [one, other])).filter(|[one, other]| one != other)
}
