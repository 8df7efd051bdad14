//! How much a stabilisation slows a run, or the largest mobility its slower parts. The stage's own scheme grows a wave
//! of the linearised problem, on four cells, once with that implicit excess and once without.

use super::pace::Pace;
use crate::{
    config::{Problem, Stage},
    formula::Var,
    model::{Landscape, Wells, spread},
    run::{Simulation, Target},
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
/// A part of the box counts as at rest while its rate times the time is below this.
const AT_REST: f64 = 0.1;
/// A recommended step slows no part by more than this share. Nor does an excess that damps by less in a step.
const FAINT: f64 = 0.01;

/// How fast the wave grew under a scheme, and how many steps that took.
struct Growth {
    rate: f64,
    steps_per_time: f64,
}

/// Warns if a stage's stabilisation slows the growth of a pattern, or costs many more steps.
pub(in crate::run) fn warning(problem: &Problem, stage: &Stage, landscape: &Landscape) -> Option<String> {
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

/// Warns if the largest mobility slows a less mobile part, at some time of a stage with fixed steps.
pub(in crate::run) fn of_contrast_at_fixed_step(
    problem: &Problem,
    stage: &Stage,
    landscape: &Landscape,
) -> Option<String> {
    let end = stage.end.steps(stage.dt) as f64 * stage.dt;
    let times = if problem.model.mobility_uses(Var::is_time) { spread(0.0, end, 4) } else { vec![0.0] };
    let at = |time: f64| of_contrast(problem, stage, landscape.stiffness, Moment { time, span: end, dt: stage.dt });
    times.into_iter().filter(|_| stage.options.control.is_none() && has_contrast(problem, stage)).find_map(at)
}

/// Whether a stage takes implicitly the largest of mobilities that differ between places or phases.
pub(in crate::run) fn has_contrast(problem: &Problem, stage: &Stage) -> bool {
    let model = &problem.model;
    let tells_phases = |field: usize| model.has_one_field() || !model.unknowns[field].is_conserved;
    let diffusing = model.mobilities.iter().zip(&model.unknowns).filter(|(_, unknown)| unknown.is_conserved);
    let by_phase =
        diffusing.flat_map(|(row, _)| row).any(|entry| entry.uses(|var| var.as_unknown().is_some_and(tells_phases)));
    stage.scheme.takes("stabilization") && (by_phase || model.mobility_uses(Var::is_place))
}

/// A `time` of a run that takes steps of `dt` for a `span` of time.
#[derive(Clone, Copy)]
pub(in crate::run) struct Moment {
    pub time: f64,
    pub span: f64,
    pub dt: f64,
}

/// Warns if the largest mobility slows the slowest part that moves at all. An error estimate cannot be relied on to
/// tell, since the same damping shrinks it too.
pub(in crate::run) fn of_contrast(problem: &Problem, stage: &Stage, stiffness: f64, moment: Moment) -> Option<String> {
    let control = stage.options.control;
    let tolerated =
        control.map_or(TOLERATED - 1.0, |control| (100.0 * control.bound()).clamp(2.0 * FAINT, TOLERATED - 1.0));
    let fixed = Stage { options: Options { control: None, ..stage.options }, ..*stage };
    Pace::of_components(problem, stiffness, moment.time).into_iter().find_map(|pace| {
        let slow = *pace.mobilities.iter().find(|&&mobility| pace.rate(mobility) * moment.span > AT_REST)?;
        let fast = *pace.mobilities.last()?;
        let excess = (fast - slow) * pace.weight * (pace.bending + stage.options.stabilization.at(pace.stiffness));
        // Steps have grown under control because what is left of the motion takes as long as the run has.
        let rate = if control.is_some() { pace.rate(slow).min(moment.span.recip()) } else { pace.rate(slow) };
        let lag = |dt: f64| {
            let wave = |excess: f64| grow(&Stage { dt, ..fixed }, false, rate, excess / rate).map(|growth| growth.rate);
            if excess * dt < FAINT { Some(0.0) } else { Some((1.0 - wave(excess)? / wave(0.0)?).abs()) }
        };
        let lost = lag(moment.dt).filter(|&lost| lost > tolerated)?;
        let shorter = (1..).map(|halvings| moment.dt / 2f64.powi(halvings)).find(|&dt| lag(dt).is_none_or(|lost| lost < FAINT))?;
        Some(format!(
            "`model.mobility` is {} times greater in some places than in others, and the largest is taken implicitly, so at dt = {} the slow parts lose about {}% of their speed, and more at longer steps; use `time.{} = {}`, or cap the mobility where it does not matter",
            text::significant(fast / slow, 2),
            text::significant(moment.dt, 2),
            text::significant(100.0 * lost.min(1.0), 2),
            if control.is_some() { "dt_max" } else { "dt" },
            text::significant(shorter, 2)
        ))
    })
}

/// Grows the fastest wave under this `stabilization`. `None` if the potential has no concave part, or if the wave could
/// not be followed.
fn growth(problem: &Problem, stage: &Stage, stabilization: f64) -> Option<Growth> {
    let model = &problem.model;
    let concavity = Some(Wells::of(model).concavity).filter(|&concavity| concavity > 0.0)?;
    let rate = match model.is_conserved() {
        true => model.mobility() * concavity * concavity / (4.0 * model.kappa()),
        false => model.mobility() * concavity,
    };
    grow(stage, model.is_conserved(), rate, stabilization / concavity)
}

/// Grows a wave that should have this `rate`, under a `stabilization` in units of the concavity.
fn grow(stage: &Stage, is_conserved: bool, rate: f64, stabilization: f64) -> Option<Growth> {
    // In units of the concavity and of its own rate of growth, the fastest wave has k = 1, or k = 0 if not conserved.
    let equation = if is_conserved { "cahn-hilliard" } else { "allen-cahn" };
    let kappa = if is_conserved { 0.5 } else { 0.0 };
    let mobility = if is_conserved { 2.0 } else { 1.0 };
    let amplitude = if stage.options.control.is_some() { 1e-3 } else { 1e-100 };
    let mut wave = Problem::from_toml(&format!(
        "grid = {{ cells = [4], size = '2*pi' }}\ninitial.phi = '{amplitude:e}*cos(x - h/2)'\ncompute.precision = 'f64'
         model = {{ equation = '{equation}', potential = '-phi^2/2', kappa = {kappa}, mobility = {mobility} }}
         time = {{ scheme = '{}', dt = 1, steps = 1 }}",
        stage.scheme.name
    ))
    .ok()?;
    let dt = Some(rate * stage.dt).filter(|dt| dt.is_normal())?;
    let options = Options { stabilization: Stabilization::Given(stabilization), shift: 1.0, ..stage.options };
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
