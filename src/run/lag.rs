//! How much a stabilisation slows a run. The stage's own scheme grows the fastest wave of the linearised problem, on
//! four cells, once with it and once without.

use super::{Simulation, Target};
use crate::{
    config::{Problem, Stage},
    model::{Landscape, Wells},
    scheme::{Options, Stabilization},
    text,
};

/// A run that is slower by less than this factor gets no warning.
const TOLERATED: f64 = 1.1;
/// Under step control, a run may take this many times the steps before it gets a warning.
const TOLERATED_STEPS: f64 = 4.0;
/// The wave is followed while it would grow by e to this power, but within the two counts of steps below.
const E_FOLDS: f64 = 3.0;
const FEWEST_STEPS: u64 = 4;
const MOST_STEPS: u64 = 2000;

/// How fast the wave grew under a scheme, and how many steps that took.
struct Growth {
    rate: f64,
    steps_per_time: f64,
}

/// Warns if a stage's stabilisation slows the growth of a pattern, or costs many more steps.
pub(super) fn warning(problem: &Problem, stage: &Stage, landscape: &Landscape) -> Option<String> {
    let is_controlled = stage.options.control.is_some();
    let (value, shown) = match stage.options.stabilization {
        Stabilization::Auto { .. } if is_controlled => return None,
        Stabilization::Given(value) => (value, text::exact(value)),
        auto => (auto.at(landscape.stiffness), "\"auto\"".into()),
    };
    if value == 0.0 || problem.model.fractional.is_some() {
        return None;
    }
    let with = growth(problem, stage, value)?;
    let without = growth(problem, stage, 0.0)?;
    let slowdown = without.rate / with.rate;
    let cost = with.steps_per_time / without.steps_per_time;
    let remedy =
        if is_controlled { "use `stabilization = \"auto\"`" } else { "use a smaller `time.dt`, or step control" };
    let effect = if slowdown > TOLERATED {
        format!("slows the growth of a pattern by a factor of {}", text::rounded(slowdown))
    } else if cost > TOLERATED_STEPS {
        format!(
            "slows the run: while a pattern grows, step control needs a factor of {} more steps",
            text::significant(cost, 2)
        )
    } else {
        return None;
    };
    Some(format!("`time.stabilization = {shown}` {effect}; {remedy}"))
}

/// Grows the wave under this `stabilization`. `None` if the potential has no concave part, or if the wave could not be
/// followed.
fn growth(problem: &Problem, stage: &Stage, stabilization: f64) -> Option<Growth> {
    let model = &problem.model;
    let concavity = Some(Wells::of(model).concavity).filter(|&concavity| concavity > 0.0)?;
    // In units of the concavity and of its own rate of growth, the fastest wave has k = 1, or k = 0 if not conserved.
    let is_conserved = model.is_conserved();
    let equation = if is_conserved { "cahn-hilliard" } else { "allen-cahn" };
    let kappa = if is_conserved { 0.5 } else { 0.0 };
    let mobility = if is_conserved { 2.0 } else { 1.0 };
    let rate = match is_conserved {
        true => model.mobility() * concavity * concavity / (4.0 * model.kappa()),
        false => model.mobility() * concavity,
    };
    let amplitude = if stage.options.control.is_some() { 1e-3 } else { 1e-100 };
    let mut wave = Problem::from_toml(&format!(
        "grid = {{ cells = [4], size = '2*pi' }}\ninitial.phi = '{amplitude:e}*cos(x - h/2)'\ncompute.precision = 'f64'
         model = {{ equation = '{equation}', potential = '-phi^2/2', kappa = {kappa}, mobility = {mobility} }}
         time = {{ scheme = '{}', dt = 1, steps = 1 }}",
        stage.scheme.name
    ))
    .ok()?;
    let dt = Some(rate * stage.dt).filter(|dt| dt.is_normal())?;
    let options =
        Options { stabilization: Stabilization::Given(stabilization / concavity), shift: 1.0, ..stage.options };
    wave.compute.ranks = 1;
    wave.time.stages[0] = Stage { options, dt, dt_max: rate * stage.dt_max, ..wave.time.stages[0] };

    let mut simulation = Simulation::start(&wave, &Target::Cpu).ok()?;
    let is_over = |steps: u64, time: f64| steps >= MOST_STEPS || (steps >= FEWEST_STEPS && time >= E_FOLDS);
    while !is_over(simulation.clock.step, simulation.clock.time) {
        simulation.advance(1).ok()?;
    }
    let end = simulation.diagnostics().ok()?;
    Some(Growth { rate: (end.max / amplitude).ln() / end.time, steps_per_time: end.step as f64 / end.time })
}
