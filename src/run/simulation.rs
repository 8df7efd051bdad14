//! A problem on a device, and the one place that steps it.

use super::{Assembly, Target, advice};
use crate::{
    analysis::{Gauges, Reading, Steadiness, StructureFactor},
    config::Problem,
    error::{Error, Result},
    initial::Extent,
    output::checkpoint::{Checkpoint, Clock, Header},
    plan::{Machine, Reader, Step, View},
    text,
};
use std::sync::Arc;

/// `time.steady` looks at every step whose number is a multiple of this.
const STEADY_EVERY: u64 = 10;
/// A field this many times larger than at the start has blown up.
const BLOW_UP: f64 = 1e6;
/// Two-step schemes are stable up to a step ratio of 1 + sqrt(2); past that they start afresh.
const LARGEST_STEP_RATIO: f64 = 2.4;

/// A [`Problem`] being solved. It writes no files, and takes no notice of `time.end`.
pub struct Simulation {
    pub(super) problem: Problem,
    pub(super) machine: Machine,
    gauges: Gauges,
    steadiness: Option<Steadiness>,
    pub(super) clock: Clock,
    pub(super) start: Extent,
    rate_of_change: Option<f64>,
    /// The last step at which the field was seen to be sound, and its range there.
    last_sound: (u64, [f64; 2]),
}

/// The field's totals at one step.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Diagnostics {
    /// Steps taken so far.
    pub step: u64,
    /// The simulated time.
    pub time: f64,
    /// The free energy, with the run's own derivatives.
    pub energy: f64,
    /// The mean over the cells.
    pub mean: f64,
    /// The least value of any cell.
    pub min: f64,
    /// The greatest value of any cell.
    pub max: f64,
}

impl Simulation {
    /// Sets the problem up at its start, on the device that its `[compute]` table asks for.
    pub fn new(problem: &Problem) -> Result<Self> {
        Self::start(problem, &Target::choose(&problem.compute)?)
    }

    /// Takes `steps` steps of `time.dt`, and returns when the device has done them.
    pub fn advance(&mut self, steps: u64) -> Result<()> {
        (0..steps).try_for_each(|_| self.queue_step(None))?;
        self.wait()
    }

    /// Reduces the field on the device. Fails if the solution has blown up.
    pub fn diagnostics(&mut self) -> Result<Diagnostics> {
        let (plan, Clock { step, time, .. }) = (Arc::clone(&self.machine.plan), self.clock);
        let totals = self.machine.evaluate(&plan.diagnostics, self.now())?;
        let energy = totals[0] * self.problem.grid.volume();
        let found = Diagnostics { step, time, energy, mean: totals[1], min: totals[2], max: totals[3] };

        let walls = plan.axes.iter().filter_map(|axis| axis.boundary.lifted()).flatten();
        let bound = BLOW_UP * walls.chain(self.start.range).fold(1.0, |size, value| value.abs().max(size));
        if energy.is_finite() && [found.mean, found.min, found.max].iter().all(|value| value.abs() < bound) {
            self.last_sound = (step, [found.min, found.max]);
            return Ok(found);
        }
        Err(match step {
            0 => self.problem.initial.origin.error(format!(
                "the free energy of the start is not finite in {}; phi spans {} to {}. Is the potential defined there?",
                plan.precision.name(),
                text::rounded(self.start.range[0]),
                text::rounded(self.start.range[1])
            )),
            _ => Error::Failure(advice::blow_up(
                &self.problem,
                self.clock,
                self.last_sound.0,
                [self.start.range, self.last_sound.1],
            )),
        })
    }

    /// The field, x varying fastest: cell `(i, j, k)` is at `i + nx * (j + ny * k)`.
    /// Fails if the solution has blown up.
    pub fn field(&mut self) -> Result<Vec<f64>> {
        self.diagnostics()?;
        let mut values = Vec::with_capacity(self.problem.grid.cell_count());
        self.read_field(&mut |piece| {
            values.extend(piece.iter());
            Ok(())
        })?;
        Ok(values)
    }

    /// Allocates and compiles; the fields are still zero.
    fn open(problem: &Problem, target: &Target) -> Result<Self> {
        target.check_fit(problem)?;
        let Assembly { plan, gauges, steadiness } = Assembly::new(problem)?;
        let plan = Arc::new(plan);
        Ok(Self {
            problem: problem.clone(),
            machine: Machine::new(Arc::clone(&plan), target.open(plan)?),
            gauges,
            steadiness,
            clock: Clock::start(problem.time.dt),
            start: Extent::default(),
            rate_of_change: None,
            last_sound: (0, [0.0; 2]),
        })
    }

    pub(crate) fn start(problem: &Problem, target: &Target) -> Result<Self> {
        let mut simulation = Self::open(problem, target)?;
        let (plan, machine) = (Arc::clone(&simulation.machine.plan), &mut simulation.machine);
        let upload = |row, values| machine.backend.write(plan.input, row, &values);
        simulation.start = problem.initial.stream(&problem.grid, plan.precision, upload)?;
        advice::check_start(problem, simulation.start.range)?;
        machine.perform(&plan.start, Step::NONE)?;
        machine.restore()?;
        simulation.wait().map(|()| simulation)
    }

    /// Refuses a start that could not be measured.
    pub(super) fn check_start(&mut self) -> Result<()> {
        let mean = self.diagnostics()?.mean;
        self.measure(mean).map(drop)
    }

    /// The checkpoint may come from another back end, precision or step size.
    pub(super) fn restore(problem: &Problem, target: &Target, checkpoint: &mut Checkpoint) -> Result<Self> {
        let mut simulation = Self::open(problem, target)?;
        let (header, plan) = (checkpoint.header.clone(), Arc::clone(&simulation.machine.plan));
        if header.fields != simulation.state_names() || header.cells != plan.cell_count() as u64 {
            return Err(Error::unreadable(&checkpoint.path, "its arrays are not those of its own config"));
        }
        let (row, rows) = (plan.shape()[0], plan.rows());
        let rows_at_once = (1usize << 20).div_ceil(row);
        for &field in &plan.state {
            for first in (0..rows).step_by(rows_at_once) {
                let values = checkpoint.read(rows_at_once.min(rows - first) * row)?;
                simulation.machine.backend.write(field, first, &values.converted(plan.precision))?;
            }
        }
        simulation.machine.restore()?;
        simulation.clock = header.clock.with_dt(problem.time.dt);
        simulation.start = Extent { range: header.start_range, mean: header.start_mean };
        simulation.rate_of_change = header.rate_of_change;
        simulation.last_sound = (header.clock.step, header.start_range);
        simulation.wait().map(|()| simulation)
    }

    /// For a checkpoint; the output thread adds the frames.
    pub(super) fn header(&self, config: String, stepping_seconds: f64) -> Header {
        Header {
            config,
            clock: self.clock,
            precision: self.machine.plan.precision,
            cells: self.machine.plan.cell_count() as u64,
            fields: self.state_names(),
            start_range: self.start.range,
            start_mean: self.start.mean,
            rate_of_change: self.rate_of_change,
            stepping_seconds,
            frames: Vec::new(),
        }
    }

    /// Queues a step of `dt`, or a shorter one if that would pass the time `until`.
    pub(super) fn queue_step(&mut self, until: Option<f64>) -> Result<()> {
        let (plan, next) = (Arc::clone(&self.machine.plan), self.clock.after_step(until));
        let ratio = Some(next.last_dt / self.clock.last_dt).filter(|&ratio| ratio <= LARGEST_STEP_RATIO).unwrap_or(0.0);
        let step = Step { dt: next.last_dt, ratios: [ratio, 0.0], ..self.now() };
        let steadiness = self.steadiness.as_ref().filter(|_| next.step.is_multiple_of(STEADY_EVERY));
        if let Some(steadiness) = steadiness {
            self.machine.perform(&steadiness.remember, step)?;
        }
        self.machine.perform(&plan.step, step)?;
        self.machine.backend.swap();
        self.clock = next;
        self.rate_of_change = match steadiness {
            Some(steadiness) => Some(self.machine.evaluate(std::slice::from_ref(&steadiness.rate), step)?[0]),
            None => None,
        };
        Ok(())
    }

    /// For passes that take no time.
    fn now(&self) -> Step {
        Step { number: self.clock.step, time: self.clock.time, ..Step::NONE }
    }

    pub(super) fn is_steady(&self) -> bool {
        self.rate_of_change.zip(self.problem.time.steady).is_some_and(|(rate, steady)| rate < steady)
    }

    pub(super) fn column_names(&self) -> Vec<String> {
        self.gauges.names()
    }

    /// The further columns of `series.csv`, for a field that is sound and has this `mean`.
    pub(crate) fn measure(&mut self, mean: f64) -> Result<(Vec<Reading>, Option<StructureFactor>)> {
        let now = self.now();
        let (readings, structure) = self.gauges.read(&mut self.machine, now, mean)?;
        let Some((name, _)) = readings.iter().find(|reading| !reading.1.is_finite()) else {
            return Ok((readings, structure));
        };
        let hint = if name.starts_with("error") { "; is `output.exact` defined in every cell?" } else { "" };
        let message = format!("the column `{name}` is not finite at t = {}{hint}", text::significant(now.time, 6));
        Err(if now.number == 0 { Error::Input(message) } else { Error::Failure(message) })
    }

    pub(super) fn wait(&mut self) -> Result<()> {
        self.machine.backend.wait()
    }

    pub(super) fn read_field(&mut self, reader: &mut Reader) -> Result<()> {
        let Machine { plan, backend, .. } = &mut self.machine;
        backend.read(plan.view, 0..plan.rows(), reader)
    }

    fn state_names(&self) -> Vec<String> {
        let plan = &self.machine.plan;
        plan.state.iter().map(|field| plan.fields[field.0].to_owned()).collect()
    }

    pub(super) fn read_state(&mut self, reader: &mut Reader) -> Result<()> {
        let Machine { plan, backend, .. } = &mut self.machine;
        plan.state.iter().try_for_each(|&field| backend.read(View::Field(field), 0..plan.rows(), reader))
    }

    pub(super) fn device_bytes(&self) -> u64 {
        self.machine.backend.bytes()
    }

    pub(super) fn dispatches_per_step(&self) -> usize {
        self.machine.plan.step_passes().into_iter().map(|pass| self.machine.backend.dispatches(pass)).sum()
    }
}
