//! One stage's scheme on the device: its start, its steps and its state.

use super::{Assembly, Target, advice, control::Controller};
use crate::{
    analysis::{Gauges, Steadiness},
    config::{Problem, Stage},
    error::{Error, Result},
    output::checkpoint::{Checkpoint, Clock},
    plan::{Machine, Reader, Step, View},
    real::Samples,
    text,
};
use std::{collections::BTreeMap, sync::Arc};

/// `time.steady` looks at every step whose number is a multiple of this.
const STEADY_EVERY: u64 = 10;
/// Two-step schemes are stable up to a step ratio of 1 + sqrt(2); past that they start afresh.
const LARGEST_STEP_RATIO: f64 = 2.4;
/// Step control gives up when the step has sunk to this share of the time, or of the first try.
const SMALLEST_STEP: f64 = 1e-13;

/// Takes a field piece by piece: the number of the first row, and whole rows.
pub(super) type Upload<'a> = dyn FnMut(usize, Samples) -> Result<()> + 'a;

pub(super) struct Solver {
    pub machine: Machine,
    pub gauges: Gauges,
    steadiness: Option<Steadiness>,
    controller: Option<Controller>,
    stage: Stage,
    /// Whether a step has been taken, which a multistep scheme can build on.
    has_history: bool,
    /// The root mean square of phi_t, if the last step was one that `time.steady` looks at.
    pub rate_of_change: Option<f64>,
}

impl Solver {
    /// Allocates and compiles; the fields are still zero.
    pub fn open(problem: &Problem, stage: usize, target: &Target) -> Result<Self> {
        let stage = problem.time.stages[stage];
        let Assembly { plan, gauges, steadiness } = Assembly::new(problem, &stage)?;
        let (plan, controller) = (Arc::new(plan), Controller::new(&stage));
        let machine = Machine::new(Arc::clone(&plan), target.open(plan)?);
        Ok(Self { machine, gauges, steadiness, controller, stage, has_history: false, rate_of_change: None })
    }

    /// Starts from the field that `produce` uploads.
    pub fn start<T>(&mut self, problem: &Problem, produce: impl FnOnce(&mut Upload) -> Result<T>) -> Result<T> {
        let plan = Arc::clone(&self.machine.plan);
        let produced = produce(&mut |row, values| self.machine.backend.write(plan.input, row, &values))?;
        if let Some(field) = plan.material {
            advice::stream_material(problem, |row, values| self.machine.backend.write(field, row, &values))?;
        }
        self.machine.perform(&plan.start, Step::NONE)?;
        self.machine.restore()?;
        self.machine.backend.wait().map(|()| produced)
    }

    /// The checkpoint may come from another back end or precision.
    pub fn restore(&mut self, checkpoint: &mut Checkpoint) -> Result<()> {
        let (header, plan) = (checkpoint.header.clone(), Arc::clone(&self.machine.plan));
        if header.fields != self.state_names() || header.cells != plan.cell_count() as u64 {
            let cause = "its arrays are not those that these settings need; `time.solver` and `time.narrow_band` can only change in a stage added by `time.then`";
            return Err(Error::unreadable(&checkpoint.path, cause));
        }
        let (row, rows) = (plan.shape()[0], plan.rows());
        let rows_at_once = (1usize << 20).div_ceil(row);
        for &field in &plan.state {
            for first in (0..rows).step_by(rows_at_once) {
                let values = checkpoint.read(rows_at_once.min(rows - first) * row)?;
                self.machine.backend.write(field, first, &values.converted(plan.precision))?;
            }
        }
        for (scalar, name) in self.machine.scalars.iter_mut().zip(&plan.scalars) {
            *scalar = header.scalars.get(*name).copied().unwrap_or(0.0);
        }
        (self.has_history, self.rate_of_change) = (header.clock.step > 0, header.rate_of_change);
        self.machine.restore()?;
        self.machine.backend.wait()
    }

    /// Takes one step, and returns the clock after it. A fixed step may still be running. Under step
    /// control, the step also stops at the time `landing`.
    pub fn step(&mut self, mut clock: Clock, end: Option<f64>, landing: Option<f64>) -> Result<Clock> {
        let (plan, is_watched) = (Arc::clone(&self.machine.plan), (clock.step + 1).is_multiple_of(STEADY_EVERY));
        let steadiness = self.steadiness.as_ref().filter(|_| is_watched);
        if let Some(steadiness) = steadiness {
            self.machine.perform(&steadiness.remember, Step::NONE)?;
        }
        let until = end.into_iter().chain(landing).reduce(f64::min);
        let step = loop {
            let mut trial = match &self.controller {
                Some(controller) => controller.trial(clock, until, self.has_history && plan.state.len() > 1),
                None => clock.after_step(end),
            };
            let ratio = trial.last_dt / clock.last_dt;
            trial.last_ratio = if self.has_history && ratio <= LARGEST_STEP_RATIO { ratio } else { 0.0 };
            let ratios = [trial.last_ratio, clock.last_ratio];
            let step = Step { number: clock.step, time: clock.time, dt: trial.last_dt, ratios, ..Step::NONE };
            let is_first = trial.last_ratio == 0.0 && !plan.first_step.is_empty();
            self.machine.perform(if is_first { &plan.first_step } else { &plan.step }, step)?;
            if is_first {
                self.machine.restore()?;
            }

            let estimate = self.machine.evaluate(plan.estimate.as_slice(), step)?;
            clock = self.controller.as_ref().map_or(trial, |controller| controller.judge(clock, trial, estimate[0]));
            if clock.step == trial.step {
                break step;
            }
            self.machine.restore()?;
            if clock.dt < SMALLEST_STEP * clock.time.max(self.stage.dt) {
                return Err(collapse(clock, estimate[0]));
            }
        };
        self.machine.backend.swap();
        self.has_history = true;
        let rate = steadiness.map(|steadiness| self.machine.evaluate(std::slice::from_ref(&steadiness.rate), step));
        self.rate_of_change = rate.transpose()?.map(|rate| rate[0]);
        Ok(clock)
    }

    pub fn state_names(&self) -> Vec<String> {
        let plan = &self.machine.plan;
        plan.state.iter().map(|field| plan.fields[field.0].to_owned()).collect()
    }

    pub fn scalars(&self) -> BTreeMap<String, f64> {
        self.machine.plan.scalars.iter().map(|name| name.to_string()).zip(self.machine.scalars).collect()
    }

    pub fn read_field(&mut self, reader: &mut Reader) -> Result<()> {
        let Machine { plan, backend, .. } = &mut self.machine;
        backend.read(plan.view, 0..plan.rows(), reader)
    }

    pub fn read_state(&mut self, reader: &mut Reader) -> Result<()> {
        let Machine { plan, backend, .. } = &mut self.machine;
        plan.state.iter().try_for_each(|&field| backend.read(View::Field(field), 0..plan.rows(), reader))
    }

    pub fn dispatches_per_step(&self) -> usize {
        self.machine.plan.step_passes().into_iter().map(|pass| self.machine.backend.dispatches(pass)).sum()
    }
}

fn collapse(clock: Clock, estimate: f64) -> Error {
    let cause = match estimate.is_finite() {
        true => {
            "no step meets the tolerance; loosen it or use `--precision f64`, and check that the solution stays bounded"
        }
        false => "no step gives a finite result; check that the potential and the source are defined wherever phi goes",
    };
    Error::Failure(format!(
        "step control gave up at t = {}, with dt = {}: {cause}",
        text::significant(clock.time, 9),
        text::rounded(clock.dt)
    ))
}
