//! A problem on a device, and the one place that steps it.

use super::{Target, advice};
use crate::{
    config::Problem,
    error::{Error, Result},
    output::checkpoint::{Checkpoint, Clock},
    plan::{Backend, Plan, Reader, Step, View},
    text,
};
use std::sync::Arc;

/// A field this many times larger than at the start has blown up.
const BLOW_UP: f64 = 1e6;
/// Two-step schemes are stable up to a step ratio of 1 + sqrt(2); past that they start afresh.
const LARGEST_STEP_RATIO: f64 = 2.4;

/// A [`Problem`] being solved. It writes no files, and takes no notice of `time.end`.
pub struct Simulation {
    pub(super) problem: Problem,
    pub(super) plan: Arc<Plan>,
    backend: Box<dyn Backend>,
    pub(super) clock: Clock,
    /// The least and the greatest value at the start.
    pub(super) start_range: [f64; 2],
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
        let totals = self.backend.reduce(&self.plan.measure)?;
        let (cells, Clock { step, time, .. }) = (self.plan.cell_count() as f64, self.clock);
        let energy = totals.iter().map(|totals| totals.density).sum::<f64>() / cells * self.problem.grid.volume();
        let found =
            Diagnostics { step, time, energy, mean: totals[0].sum / cells, min: totals[0].min, max: totals[0].max };

        let walls = self.plan.axes.iter().filter_map(|axis| axis.boundary.lifted()).flatten();
        let bound = BLOW_UP * walls.chain(self.start_range).fold(1.0, |size, value| value.abs().max(size));
        if energy.is_finite() && [found.mean, found.min, found.max].iter().all(|value| value.abs() < bound) {
            self.last_sound = (step, [found.min, found.max]);
            return Ok(found);
        }
        Err(match step {
            0 => self.problem.initial.origin.error(format!(
                "the free energy of the start is not finite in {}; phi spans {} to {}. Is the potential defined there?",
                self.plan.precision.name(),
                text::rounded(self.start_range[0]),
                text::rounded(self.start_range[1])
            )),
            _ => Error::Failure(advice::blow_up(
                &self.problem,
                self.clock,
                self.last_sound.0,
                [self.start_range, self.last_sound.1],
            )),
        })
    }

    /// The field, x varying fastest: cell `(i, j, k)` is at `i + nx * (j + ny * k)`.
    /// Fails if the solution has blown up.
    pub fn field(&mut self) -> Result<Vec<f64>> {
        self.diagnostics()?;
        let mut values = Vec::with_capacity(self.plan.cell_count());
        self.read_field(&mut |piece| {
            values.extend(piece.iter());
            Ok(())
        })?;
        Ok(values)
    }

    /// Allocates and compiles; the fields are still zero.
    fn open(problem: &Problem, target: &Target) -> Result<Self> {
        target.check_fit(problem)?;
        let plan = Arc::new(advice::checked_plan(problem)?);
        let clock = Clock::start(problem.time.dt);
        let backend = target.open(Arc::clone(&plan))?;
        Ok(Self { problem: problem.clone(), plan, backend, clock, start_range: [0.0; 2], last_sound: (0, [0.0; 2]) })
    }

    pub(crate) fn start(problem: &Problem, target: &Target) -> Result<Self> {
        let mut simulation = Self::open(problem, target)?;
        let Self { plan, backend, .. } = &mut simulation;
        let range = problem
            .initial
            .stream(&problem.grid, plan.precision, |row, values| backend.write(plan.input, row, &values))?;
        advice::check_start(problem, range)?;
        backend.run(&[&plan.start[..], &plan.restore].concat(), Step::NONE)?;
        simulation.start_range = range;
        simulation.wait().map(|()| simulation)
    }

    /// The checkpoint may come from another back end, precision or step size.
    pub(super) fn restore(problem: &Problem, target: &Target, checkpoint: &mut Checkpoint) -> Result<Self> {
        let mut simulation = Self::open(problem, target)?;
        let (header, plan) = (checkpoint.header.clone(), Arc::clone(&simulation.plan));
        if header.fields != simulation.state_names() || header.cells != plan.cell_count() as u64 {
            return Err(Error::unreadable(&checkpoint.path, "its arrays are not those of its own config"));
        }
        let [row, rows] = [plan.shape()[0], plan.shape()[1] * plan.shape()[2]];
        let rows_at_once = (1usize << 20).div_ceil(row);
        for &field in &plan.state {
            for first in (0..rows).step_by(rows_at_once) {
                let values = checkpoint.read(rows_at_once.min(rows - first) * row)?;
                simulation.backend.write(field, first, &values.converted(plan.precision))?;
            }
        }
        simulation.backend.run(&plan.restore, Step::NONE)?;
        simulation.clock = header.clock.with_dt(problem.time.dt);
        simulation.start_range = header.start_range;
        simulation.last_sound = (header.clock.step, header.start_range);
        simulation.wait().map(|()| simulation)
    }

    /// Queues a step of `dt`, or a shorter one that lands on the time `until`.
    pub(super) fn queue_step(&mut self, until: Option<f64>) -> Result<()> {
        let clock = self.clock;
        let dt = until.map_or(clock.dt, |end| end - clock.time);
        let ratio = Some(dt / clock.last_dt).filter(|&ratio| ratio <= LARGEST_STEP_RATIO).unwrap_or(0.0);
        self.backend.run(&self.plan.step, Step { dt, ratio })?;
        if let Some(fields) = self.plan.swap {
            self.backend.swap(fields);
        }
        let step = clock.step + 1;
        self.clock = Clock { step, time: until.unwrap_or(clock.time_at(step)), last_dt: dt, ..clock };
        Ok(())
    }

    pub(super) fn wait(&mut self) -> Result<()> {
        self.backend.wait()
    }

    pub(super) fn read_field(&mut self, reader: &mut Reader) -> Result<()> {
        self.backend.read(self.plan.view, reader)
    }

    pub(super) fn state_names(&self) -> Vec<String> {
        self.plan.state.iter().map(|field| self.plan.fields[field.0].to_owned()).collect()
    }

    pub(super) fn read_state(&mut self, reader: &mut Reader) -> Result<()> {
        self.plan.state.iter().try_for_each(|&field| self.backend.read(View::Field(field), reader))
    }

    pub(super) fn device_bytes(&self) -> u64 {
        self.backend.bytes()
    }

    pub(super) fn dispatches_per_step(&self) -> usize {
        self.plan.step.iter().map(|&pass| self.backend.dispatches(pass)).sum()
    }
}
