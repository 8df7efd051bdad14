//! How fast the parts of a problem move, by its linearisation; and whether f32 can follow them in short steps.

use crate::{
    config::{Problem, Stage},
    formula::{Expr, Var},
    model::{Kind, Landscape, Model, Sample},
    real::Precision,
    text,
};

/// The wavenumber of the finest pattern that a grid resolves well, times its spacing.
const FINEST: f64 = 0.4;
/// A phase counts as a slow part if it diffuses at under this share of the greatest rate.
const SLOW_PHASE: f64 = 0.05;
/// The share of a field's size that rounding may take from its relaxation without a warning.
const TOLERATED_LOSS: f64 = 1e-3;
/// Likewise for what a source adds, which has no restoring force to make up for a loss.
const TOLERATED_SOURCE: f64 = 1e-4;
/// A change of fewer units of rounding than this may be off by a hundredth.
const FEWEST_ROUNDINGS: f64 = 25.0;

/// One component at one time, seen through a wave as wide as its interfaces.
pub(in crate::run) struct Pace {
    /// The wave's `k^2` if the component is conserved, and else 1.
    pub weight: f64,
    /// `kappa k^2`.
    pub bending: f64,
    /// The largest `f''`.
    pub stiffness: f64,
    /// The largest mobility in each sampled place, and what it amounts to in each slow phase; in rising order.
    pub mobilities: Vec<f64>,
}

impl Pace {
    /// One for each kind of component. `stiffness` is that of the potential, if there is one.
    pub fn of_components(problem: &Problem, stiffness: f64, time: f64) -> Vec<Self> {
        let model = &problem.model;
        if model.equation.kind == Kind::Other || model.fractional.is_some() {
            return Vec::new();
        }
        let states = model.states(time);
        let states_per_place = if model.has_one_field() { (states.len() / model.scope.cells.len()).max(1) } else { 1 };
        let largest = |values: &[f64]| values.iter().copied().filter(|value| value.is_finite()).fold(0.0, f64::max);
        let joint = model.has_joint_energy().then(|| model.unit_stiffness());
        let count = if model.has_joint_energy() { model.basis.components.len() } else { 1 };
        let of_component = |index: usize| {
            let component = &model.basis.components[index];
            let stiffness = joint.as_ref().map_or(stiffness, |joint| largest(&Sample::values(&states, &joint[index])));
            let k_squared = match component.kappa {
                0.0 => (FINEST / problem.grid.spacing()).powi(2),
                kappa => (stiffness / (4.0 * kappa)).min(problem.grid.spacing().powi(-2)),
            };
            let mobilities = Sample::values(&states, &model.basis.mobilities[index][index]);
            let mut mobilities: Vec<f64> = mobilities.chunks(states_per_place).map(largest).collect();
            mobilities
                .extend(slow_diffusivities(model, &states).into_iter().map(|diffusivity| diffusivity / stiffness));
            mobilities.sort_by(f64::total_cmp);
            let weight = if component.is_conserved { k_squared } else { 1.0 };
            Self { weight, bending: component.kappa * k_squared, stiffness, mobilities }
        };
        (0..count).map(of_component).collect()
    }

    /// The rate at which the wave grows or decays under a mobility.
    pub fn rate(&self, mobility: f64) -> f64 {
        0.5 * mobility * self.weight * self.stiffness
    }
}

/// For one conserved field: `M f''` in those of its phases where that is far below its greatest size.
fn slow_diffusivities(model: &Model, states: &[Sample]) -> Vec<f64> {
    let is_by_phase = model.has_one_field() && model.is_conserved() && model.mobility_uses(Var::is_unknown);
    let Some(wells) = model.bulk.wells.filter(|_| is_by_phase) else { return Vec::new() };
    let diffusivity = &model.basis.mobilities[0][0] * model.force().derivative(Var::Value);
    let greatest =
        Sample::finite_values(states, &diffusivity).into_iter().fold(0.0, |most: f64, value| value.abs().max(most));
    let in_phases = wells.into_iter().flat_map(|well| Sample::finite_values(states, &diffusivity.of(&well.into())));
    let mut slow: Vec<f64> = in_phases.filter(|&value| value > 0.0 && value < SLOW_PHASE * greatest).collect();
    slow.dedup();
    slow
}

/// The longest step that a stage may take, and about the time at which it ends.
fn step_and_end(stage: &Stage) -> (f64, f64) {
    let longest = if stage.options.control.is_some() { stage.dt_max } else { stage.dt };
    (longest, stage.end.steps(stage.dt) as f64 * stage.dt)
}

/// Warns if a stage's steps change a field by so little that f32 loses a part of the change.
pub(in crate::run) fn lost_to_rounding(problem: &Problem, stage: &Stage, landscape: &Landscape) -> Option<String> {
    let (dt, end) = step_and_end(stage);
    if problem.compute.precision() != Precision::F32 || !dt.is_finite() {
        return None;
    }
    let rounding = 0.5 * Precision::F32.epsilon();
    // A relaxation stalls at `rounding / (rate dt)` from its end. It cannot lose more than each step's rounding, nor more
    // than it moves.
    let most = rounding * end / dt;
    let paces = (most > TOLERATED_LOSS).then(|| Pace::of_components(problem, landscape.stiffness, 0.0));
    let rates =
        paces.iter().flatten().flat_map(|pace| pace.mobilities.iter().map(|&mobility| 2.0 * pace.rate(mobility)));
    let loss = rates.map(|rate| most.min(rounding / (rate * dt)).min(rate * end)).fold(0.0, f64::max);
    let is_lost =
        |rate: f64| rate * dt < FEWEST_ROUNDINGS * 2.0 * rounding && (rate * end).min(most) > TOLERATED_SOURCE;
    let what = if loss > TOLERATED_LOSS {
        "a field's relaxation"
    } else if unguarded_sources(problem).any(is_lost) {
        "what a source or a flux adds"
    } else {
        return None;
    };
    Some(format!(
        "a step of {} changes the fields by so little that f32 rounds away a part of {what}; use longer steps, or `--precision f64`",
        text::rounded(dt)
    ))
}

/// The greatest rate of each source for which no ledger of the mass is kept, over its component's size.
fn unguarded_sources(problem: &Problem) -> impl Iterator<Item = f64> {
    let model = &problem.model;
    let has_ledger = !problem.grid.has_fixed_walls() && model.fractional.is_none();
    let components = model.basis.components.iter().zip(&model.basis.from_fields);
    components.filter(move |(component, _)| !(component.is_conserved && has_ledger)).filter_map(
        move |(component, weights)| {
            let source = Expr::dot(weights, model.sources());
            let is_known = !source.uses(|var| var.is_mu() || var == Var::SolidArea);
            let values = (is_known && !source.is_zero())
                .then(|| Sample::finite_values(&model.probes(std::slice::from_ref(&source)), &source))?;
            Some(values.into_iter().fold(0.0, |most: f64, value| value.abs().max(most)) / component.size)
        },
    )
}
