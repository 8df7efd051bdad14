//! The time loop, with its rows, frames and checkpoints.

use crate::{
    analysis::{Reading, Readings},
    config::{End, Format, Problem},
    error::Result,
    output::{Files, Frame, Handoff, StopReason, Writer, checkpoint::Clock},
    plan::Later,
    run::{Diagnostics, Schedule, Simulation, engine::readings, engine::solver::Solver},
};
use std::{collections::VecDeque, time::Instant};

/// However rare the rows, the field is checked for a blow-up this often.
pub(in crate::run) const STEPS_BETWEEN_CHECKS: u64 = 1000;
/// The field is also checked after this long, which keeps `run.json` and the report fresh.
pub(in crate::run) const SECONDS_BETWEEN_CHECKS: f64 = 2.0;

/// How far a run has come.
#[derive(Clone, Copy)]
pub(crate) struct Position {
    pub step: u64,
    pub time: f64,
    /// The part of the work that is done, from 0 to 1.
    pub share: f64,
}

impl Schedule {
    pub(in crate::run) fn position(&self, clock: Clock) -> Position {
        Position { step: clock.step, time: clock.time, share: self.share_done(clock) }
    }
}

/// Whoever watches a run.
pub(crate) trait Observer {
    fn warn(&self, message: &str);

    fn note(&self, _message: &str) {}

    fn begin(&self, _problem: &Problem, _device: &str, _from: Position, _last_step: Option<u64>) {}

    fn progress(&self, _position: Position) {}

    fn is_interrupted(&self) -> bool {
        false
    }
}

/// What a run has behind it when the loop begins.
pub(in crate::run) struct Past {
    pub frames: Vec<Frame>,
    /// The number of rows in the series, or 0 if that is not known.
    pub rows: usize,
    pub stepping_seconds: f64,
    /// When this command began, for `time.wall_time`.
    pub began: Instant,
}

impl Past {
    pub fn nothing(began: Instant) -> Self {
        Self { frames: Vec::new(), rows: 0, stepping_seconds: 0.0, began }
    }
}

/// A simulation that is being run into a folder.
pub(in crate::run) struct Session<'a> {
    simulation: Simulation,
    schedule: Schedule,
    writer: Writer,
    observer: &'a dyn Observer,
    config: String,
    past: Past,
    /// When the last checkpoint was queued.
    checkpointed: Instant,
    /// Rows that the device has yet to reach, the oldest first.
    pending: VecDeque<PendingRow>,
}

/// A row of the series that has been asked for. Its values are there once the back end has reached `mark`.
struct PendingRow {
    clock: Clock,
    mark: u64,
    totals: Later<Vec<f64>>,
    readings: Later<Readings>,
}

impl<'a> Session<'a> {
    pub fn new(
        simulation: Simulation,
        schedule: Schedule,
        writer: Writer,
        observer: &'a dyn Observer,
        config: String,
        past: Past,
    ) -> Self {
        Self {
            simulation,
            schedule,
            writer,
            observer,
            config,
            past,
            checkpointed: Instant::now(),
            pending: VecDeque::new(),
        }
    }

    /// Steps and saves until the run stops. Returns why it did, and the last diagnostics.
    pub fn run(&mut self) -> Result<(StopReason, Diagnostics)> {
        let series_every = self.simulation.problem.output.series_every;
        let mut diagnostics = self.simulation.diagnostics()?;
        let last_frame = self.past.frames.last().map(|frame| frame.step);
        let mut stop = self.natural_end();
        match (last_frame, stop) {
            (None, _) => self.save(diagnostics, true, true)?,
            (Some(step), Some(reason)) if step == diagnostics.step => return Ok((reason, diagnostics)),
            // A run may also be told to end where it was interrupted, between frames.
            (Some(_), Some(_)) => self.save(diagnostics, !diagnostics.step.is_multiple_of(series_every), true)?,
            (Some(_), None) => (),
        }

        let reason = loop {
            self.pass_on_warnings();
            self.save_progress()?;
            if let Some(reason) = stop.or(self.observer.is_interrupted().then_some(StopReason::Interrupt)) {
                break reason;
            }
            let frame = self.schedule.next_frame(self.simulation.clock);
            self.step_towards(frame)?;
            diagnostics = self.simulation.diagnostics()?;
            stop = self.natural_end().or(self.is_out_of_time().then_some(StopReason::WallTime));
            let has_frame = stop.is_some() || self.simulation.clock.has_reached(frame);
            self.save(diagnostics, has_frame || diagnostics.step.is_multiple_of(series_every), has_frame)?;
            if self.is_checkpoint_due() && stop.is_none() {
                self.save_checkpoint()?;
            }
        };
        self.simulation.monitor.conclude();
        self.pass_on_warnings();
        self.save_checkpoint()?;
        if self.natural_end().is_some() {
            self.simulation.check_domain()?;
        }
        Ok((reason, diagnostics))
    }

    /// Frees the device, and waits for the files.
    pub fn finish<T>(self, outcome: Result<T>) -> (Files, Result<T>) {
        drop(self.simulation);
        let (mut files, outcome) = self.writer.finish(outcome);
        files.record.device_bytes += files.artist.painter.bytes();
        (files, outcome)
    }

    fn pass_on_warnings(&mut self) {
        self.simulation.monitor.warnings.drain(..).for_each(|warning| self.observer.warn(&warning));
    }

    /// Why the run is complete, if it is: at its end, or steady.
    fn natural_end(&self) -> Option<StopReason> {
        let is_at_end = self.simulation.clock.has_reached(self.schedule.end);
        let end = is_at_end.then_some(StopReason::End);
        let steady = self.simulation.is_steady().then_some(StopReason::Steady);
        if self.simulation.problem.model.equation.is_static { steady.or(end) } else { end.or(steady) }
    }

    fn is_out_of_time(&self) -> bool {
        self.simulation.problem.time.wall_time.is_some_and(|seconds| self.past.began.elapsed().as_secs_f64() >= seconds)
    }

    fn is_checkpoint_due(&self) -> bool {
        let interval = self.simulation.problem.output.checkpoint_seconds;
        interval.is_some_and(|seconds| self.checkpointed.elapsed().as_secs_f64() >= seconds)
    }

    /// Takes at least one step, and stops early for anything that needs attention. A GPU goes on past the rows of the
    /// series, which are written as they arrive.
    fn step_towards(&mut self, frame: End) -> Result<()> {
        self.simulation.change_stage()?;
        let solver = self.simulation.solver()?;
        let defers_rows = solver.machine.backend.defers() && !solver.measurements.needs_mean();
        // Compiling is no part of `stepping_seconds`.
        solver.compile_steps()?;
        let started = Instant::now();
        let mut checked = self.simulation.clock.step;

        loop {
            let stepped = self.simulation.queue_step(self.schedule.end.time(), frame.time());
            // The rows before a step that fails are kept.
            self.write_arrived_rows().and(stepped)?;
            let clock = self.simulation.clock;
            self.observer.progress(self.schedule.position(clock));
            let has_row = clock.step.is_multiple_of(self.simulation.problem.output.series_every);
            if (has_row && !defers_rows)
                || (!has_row && clock.step == checked + STEPS_BETWEEN_CHECKS)
                || clock.has_reached(frame)
                || self.natural_end().is_some()
                || self.simulation.is_between_stages()
                || self.is_out_of_time()
                || self.observer.is_interrupted()
                || self.is_checkpoint_due()
                || self.writer.has_stopped()
                || started.elapsed().as_secs_f64() > SECONDS_BETWEEN_CHECKS
            {
                break;
            }
            if has_row {
                self.request_row()?;
                checked = clock.step;
            }
        }
        self.simulation.wait()?;
        self.past.stepping_seconds += started.elapsed().as_secs_f64();
        self.write_arrived_rows()
    }

    /// Asks for the present step's row, without waiting for the device.
    fn request_row(&mut self) -> Result<()> {
        let simulation = &mut self.simulation;
        let totals = simulation.request_totals()?;
        let readings = simulation.request_readings(f64::NAN)?;
        let clock = simulation.clock;
        let backend = &simulation.solver()?.machine.backend;
        self.pending.push_back(PendingRow { clock, mark: backend.mark(), totals, readings });
        Ok(())
    }

    fn write_arrived_rows(&mut self) -> Result<()> {
        loop {
            let backend = &self.simulation.solver()?.machine.backend;
            let Some(row) = self.pending.pop_front_if(|row| backend.has_reached(row.mark)) else {
                return Ok(());
            };
            let diagnostics = self.simulation.check_totals(row.clock, &(row.totals)())?;
            let (readings, _) = readings::checked(row.clock, (row.readings)())?;
            self.write_row(row.clock, diagnostics, readings)?;
            self.pass_on_warnings();
        }
    }

    fn write_row(&self, clock: Clock, diagnostics: Diagnostics, readings: Vec<Reading>) -> Result<()> {
        let Diagnostics { step, time, energy, mean, min, max } = diagnostics;
        let dt = clock.dt_of_row();
        self.writer.queue(move |files| files.add_row(step, [time, dt, energy, mean, min, max], readings))
    }

    /// Queues the present step's row and frame, as far as it has them.
    fn save(&mut self, diagnostics: Diagnostics, has_row: bool, has_frame: bool) -> Result<()> {
        if !has_row && !has_frame {
            return Ok(());
        }
        let Diagnostics { step, time, mean, .. } = diagnostics;
        let (readings, structure) = self.simulation.measure(mean)?;
        let extremes = self.simulation.extremes(diagnostics, &readings);
        if has_frame {
            self.save_tallies()?;
        }
        if has_row {
            self.write_row(self.simulation.clock, diagnostics, readings)?;
        }
        if !has_frame {
            return Ok(());
        }
        let formats = &self.simulation.problem.output.formats;
        let needs_fields = formats.iter().any(|&format| Format::TABLES.iter().all(|table| table.1 != format));
        let mesh = self.simulation.mesh()?;
        let now = self.simulation.now();
        let fields = 0..if needs_fields { extremes.len() } else { 0 };
        // Only rank 0 turns the indices of grains into their numbers.
        let is_in_parts = needs_fields && self.simulation.problem.model.roster().is_none();
        let (handoff, receiver) =
            self.simulation.rank_group.as_ref().filter(|_| is_in_parts).map(|_| Handoff::new()).unzip();
        // A surface is the one file that ranks cannot write in parts.
        let is_streamed = receiver.is_none() || self.simulation.problem.output.formats.contains(&Format::Stl);
        let solver = self.simulation.solver()?;
        self.writer.stream(
            move |files, pieces| files.add_frame((step, time), mesh, &extremes, structure, pieces, handoff),
            |reader| {
                receiver.map_or(Ok(()), |receiver| receiver.run(|places| solver.save_frame_in_parts(places, now)))?;
                fields.filter(|_| is_streamed).try_for_each(|field| solver.read_frame_field(field, now, reader))
            },
        )
    }

    /// Streams to the output thread the cells from which it makes a frame's tables.
    fn save_tallies(&mut self) -> Result<()> {
        let now = self.simulation.now();
        let grid = self.simulation.problem.grid.clone();
        let Solver { measurements, machine, .. } = self.simulation.solver()?;
        for (measure, format) in Format::TABLES {
            if let Some((tally, view)) = measurements.begin_tally(measure, machine, &grid, now)? {
                self.writer.stream(
                    move |files, pieces| files.add_tally(format, tally, pieces),
                    |reader| view.map_or(Ok(()), |view| machine.read(view, 0..machine.plan.rows(), reader)),
                )?;
            }
        }
        Ok(())
    }

    fn save_checkpoint(&mut self) -> Result<()> {
        let header = self.simulation.header(self.config.clone(), self.past.stepping_seconds)?;
        let solver = self.simulation.solver()?;
        let (handoff, receiver) = solver.rank_group.as_ref().map(|_| Handoff::new()).unzip();
        self.writer.stream(
            move |files, pieces| files.add_checkpoint(header, pieces, handoff),
            |reader| match receiver.zip(solver.rank_group.clone()) {
                Some((receiver, rank_group)) => receiver.run(|(path, offset)| rank_group.save_state(&path, offset)),
                None => solver.read_state(reader),
            },
        )?;
        self.checkpointed = Instant::now();
        Ok(())
    }

    /// Updates the record, and has `run.json` and the report rewritten if they are due.
    fn save_progress(&mut self) -> Result<()> {
        let update = self.simulation.record_update()?;
        let stepping_seconds = self.past.stepping_seconds;
        self.writer.queue(move |files| {
            update(&mut files.record);
            files.record.stepping_seconds = stepping_seconds;
            files.refresh()
        })
    }
}
