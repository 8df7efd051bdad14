//! A simulation's totals and measures. They are asked for at one step, and may be judged at a later one.

use super::{Diagnostics, Simulation, advice, solver::Solver};
use crate::{
    analysis::Readings,
    error::{Error, Result},
    output::checkpoint::Clock,
    plan::Later,
    text,
};
use std::sync::Arc;

/// A field this many times larger than at the start has blown up.
const BLOW_UP: f64 = 1e6;

impl Simulation {
    /// The plan's diagnostics, then its watched values.
    pub(super) fn request_totals(&mut self) -> Result<Later<Vec<f64>>> {
        let (now, machine) = (self.now(), &mut self.solver()?.machine);
        let plan = Arc::clone(&machine.plan);
        machine.perform(&plan.before_diagnostics, now)?;
        let watched = plan.watches.iter().map(|watch| watch.value.clone());
        machine.evaluate_later(plan.diagnostics.iter().cloned().chain(watched).collect(), now)
    }

    /// Fails if the solution had blown up by then.
    pub(super) fn judge(&mut self, clock: Clock, totals: &[f64]) -> Result<Diagnostics> {
        let (plan, Clock { step, time, .. }) = (Arc::clone(&self.solver()?.machine.plan), clock);
        let energy = totals[0] * self.problem.grid.volume();
        let found = Diagnostics { step, time, energy, mean: totals[1], min: totals[2], max: totals[3] };

        let walls = plan.axes.iter().filter_map(|axis| axis.boundary.lifted()).flatten();
        let expected = walls.chain(self.start.range).chain(self.problem.model.bulk.reach);
        let bound = BLOW_UP * expected.fold(self.problem.model.unit(), |size, value| value.abs().max(size));
        if energy.is_finite() && [found.mean, found.min, found.max].iter().all(|value| value.abs() < bound) {
            self.last_sound = (step, [found.min, found.max]);
            self.lookout.observe(&plan.watches, &totals[plan.diagnostics.len()..], step);
            self.lookout.observe_range(&self.problem, [found.min, found.max], time);
            return Ok(found);
        }
        let (sound_step, sound_range) = self.last_sound;
        let message = match step {
            0 => format!(
                "the free energy of the start is not finite in {}; it spans {} to {}. Is the potential defined there?",
                self.problem.compute.mode.name(),
                text::rounded(self.start.range[0]),
                text::rounded(self.start.range[1])
            ),
            _ => advice::blow_up(&self.problem, clock, sound_step, [self.start.range, sound_range]),
        };
        let hint = if plan.half_fields.is_empty() {
            ""
        } else {
            "\nThe field may also have left the range of f16; try `--precision f32`"
        };
        Err(if step == 0 {
            self.problem.initial[0].origin.error(message + hint)
        } else {
            Error::Failure(message + hint)
        })
    }

    /// The further columns of `series.csv`, for a field that is sound and has this `mean`.
    pub(crate) fn measure(&mut self, mean: f64) -> Result<Readings> {
        let readings = self.request_readings(mean)?;
        checked(self.clock, self.solver()?.machine.wait_for(readings)?)
    }

    pub(super) fn request_readings(&mut self, mean: f64) -> Result<Later<Readings>> {
        let (now, Solver { gauges, machine, .. }) = (self.now(), self.solver()?);
        gauges.read(machine, now, mean)
    }
}

pub(super) fn checked(clock: Clock, readings: Readings) -> Result<Readings> {
    let Some((name, _)) = readings.0.iter().find(|reading| !reading.1.is_finite()) else { return Ok(readings) };
    let hint = match name.as_str() {
        "modified_energy" => "; raise `time.shift` until it outweighs any negative bulk energy",
        name if name.starts_with("error") => "; is `output.exact` defined in every cell?",
        _ => "",
    };
    let message = format!("the column `{name}` is not finite at t = {}{hint}", text::significant(clock.time, 6));
    Err(if clock.step == 0 { Error::Input(message) } else { Error::Failure(message) })
}
