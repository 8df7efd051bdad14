//! The time loop, with its rows, frames and checkpoints.

use super::{Diagnostics, Schedule, Simulation, Target, advice::Outlook};
use crate::{
    config::{Format, Problem},
    error::{Error, Result},
    initial::Start,
    output::{Files, Folder, Frame, FrameStyle, Record, Series, Status, Writer, checkpoint::Header},
};
use std::{
    path::{Path, PathBuf},
    time::Instant,
};

/// However rare the rows, the field is checked for a blow-up this often.
const STEPS_BETWEEN_CHECKS: u64 = 1000;
const SECONDS_BETWEEN_RECORDS: f64 = 2.0;

/// Whoever watches a run.
pub(crate) trait Observer {
    fn note(&self, message: &str);
    fn warn(&self, message: &str);
    fn begin(&self, problem: &Problem, device: &str, steps: std::ops::Range<u64>);
    fn progress(&self, step: u64, time: f64);
    fn is_interrupted(&self) -> bool;
}

pub(crate) enum Destination<'a> {
    /// A new folder under `out`, of about this name.
    Named(&'a str),
    Folder {
        path: &'a Path,
        overwrite: bool,
    },
}

/// A run that finished or was interrupted.
pub(crate) struct Outcome {
    pub folder: PathBuf,
    pub record: Record,
    pub diagnostics: Diagnostics,
    pub cells: usize,
}

/// Runs a problem from its start. Nothing is written until all of its input has been accepted.
pub(crate) fn start(problem: &Problem, destination: Destination, observer: &dyn Observer) -> Result<Outcome> {
    let inputs = if let Start::File(file) = &problem.initial.start { &file.paths[..] } else { &[] };
    if let Destination::Folder { path, overwrite } = destination {
        Folder::check_free(path, overwrite, inputs)?;
    }
    let target = Target::choose(&problem.compute)?;
    target.notice(&problem.compute).inspect(|notice| observer.note(notice));
    let mut simulation = Simulation::start(problem, &target)?;
    simulation.diagnostics()?;
    let folder = match destination {
        Destination::Named(name) => Folder::numbered(name)?,
        Destination::Folder { path, overwrite } => Folder::claim(path, overwrite, inputs)?,
    };
    run(simulation, &target, folder, None, observer)
}

/// What a resumed run has behind it.
pub(super) struct Past {
    pub frames: Vec<Frame>,
    pub stepping_seconds: f64,
}

/// Takes a simulation to its end. With no `past`, the start is still to be saved.
pub(super) fn run(
    simulation: Simulation,
    target: &Target,
    folder: Folder,
    past: Option<Past>,
    observer: &dyn Observer,
) -> Result<Outcome> {
    let (problem, clock) = (simulation.problem.clone(), simulation.clock);
    let schedule = Schedule::new(clock, problem.time.end, &problem.output.frames);
    let outlook = Outlook::new(&problem, simulation.start_range);
    outlook.warnings(&problem, schedule.end_time).iter().for_each(|warning| observer.warn(warning));

    let config = problem.to_toml(target.backend_name());
    folder.write_config(&config)?;
    let series = Series::open(&folder.path, past.is_some().then_some(clock.step))?;
    if past.is_some() && series.is_empty() {
        observer.warn(&format!("series.csv has lost its rows; it goes on from step {}", clock.step));
    }
    let Past { frames, stepping_seconds } = past.unwrap_or(Past { frames: Vec::new(), stepping_seconds: 0.0 });
    let last_frame = frames.last().map(|frame| frame.step);
    let earlier_formats = Record::read(&folder.path).map_or(Vec::new(), |record| record.formats);
    let is_saved = |(name, format): &&(&str, Format)| {
        problem.output.formats.contains(format) || earlier_formats.iter().any(|earlier| earlier == name)
    };
    let record = Record {
        status: Status::Running,
        error: None,
        version: env!("CARGO_PKG_VERSION").into(),
        backend: target.backend_name().into(),
        device: target.device_name(),
        precision: problem.compute.precision,
        steps: clock.step,
        rejected_steps: 0,
        time: clock.time,
        stepping_seconds,
        device_bytes: simulation.device_bytes(),
        dispatches_per_step: simulation.dispatches_per_step(),
        formats: Format::ALL.iter().filter(is_saved).map(|format| format.0.to_owned()).collect(),
        frames,
        results: Default::default(),
    };
    record.write(&folder.path)?;
    observer.begin(&problem, &record.device, clock.step..schedule.last_step);

    let colour_range = outlook.landscape.colour_range(simulation.start_range);
    let style = FrameStyle {
        shape: problem.grid.shape(),
        precision: record.precision,
        formats: problem.output.formats.clone(),
        colour_range,
    };
    let writer = Writer::start(Files { folder, series, record, style })?;
    let (checkpointed, recorded) = (Instant::now(), Instant::now());
    let mut session =
        Session { simulation, schedule, writer, observer, config, stepping_seconds, checkpointed, recorded };
    let outcome = session.run(last_frame);
    let (Files { folder, mut record, .. }, outcome) = session.writer.finish(outcome);

    record.status = outcome.as_ref().map_or(Status::Failed, |outcome| outcome.0);
    record.error = outcome.as_ref().err().map(Error::to_string);
    let recorded = record.write(&folder.path);
    let shown = folder.path.display();
    let (_, diagnostics) = outcome.and_then(|outcome| recorded.map(|()| outcome)).map_err(|error| {
        Error::Failure(format!("{error}\nWhat was saved is in {shown}; `spinodal resume {shown}` goes on from the last checkpoint, and takes --set"))
    })?;
    Ok(Outcome { folder: folder.path.clone(), record, diagnostics, cells: problem.grid.cell_count() })
}

struct Session<'a> {
    simulation: Simulation,
    schedule: Schedule,
    writer: Writer,
    observer: &'a dyn Observer,
    config: String,
    stepping_seconds: f64,
    /// When the last checkpoint and the last `run.json` were queued.
    checkpointed: Instant,
    recorded: Instant,
}

impl Session<'_> {
    /// `last_frame` is the step of the last frame saved, if any.
    fn run(&mut self, last_frame: Option<u64>) -> Result<(Status, Diagnostics)> {
        let (series_every, first_step) = (self.simulation.problem.output.series_every, self.simulation.clock.step);
        let mut diagnostics = self.simulation.diagnostics()?;
        // A run may also be told to end where it was interrupted, between frames.
        if last_frame.is_none() || (first_step == self.schedule.last_step && last_frame != Some(first_step)) {
            if last_frame.is_none() || !first_step.is_multiple_of(series_every) {
                self.save_row(diagnostics)?;
            }
            self.save_frame()?;
        } else if first_step == self.schedule.last_step {
            return Ok((Status::Finished, diagnostics));
        }

        while diagnostics.step < self.schedule.last_step && !self.observer.is_interrupted() {
            let (frame, row) =
                (self.schedule.next_frame(diagnostics.step), (diagnostics.step + 1).next_multiple_of(series_every));
            self.step_towards(frame.min(row).min(diagnostics.step + STEPS_BETWEEN_CHECKS))?;
            diagnostics = self.simulation.diagnostics()?;
            if diagnostics.step == row || diagnostics.step == frame {
                self.save_row(diagnostics)?;
            }
            if diagnostics.step == frame {
                self.save_frame()?;
            }
            if self.is_checkpoint_due() && diagnostics.step < self.schedule.last_step {
                self.save_checkpoint()?;
            }
            self.save_progress()?;
        }
        self.save_checkpoint()?;
        Ok((
            if diagnostics.step == self.schedule.last_step { Status::Finished } else { Status::Interrupted },
            diagnostics,
        ))
    }

    /// Takes at least one step, and stops early for anything that needs attention.
    fn step_towards(&mut self, target: u64) -> Result<()> {
        let started = Instant::now();
        loop {
            self.simulation.queue_step(self.schedule.landing(self.simulation.clock.step))?;
            let clock = self.simulation.clock;
            self.observer.progress(clock.step, clock.time);
            if clock.step == target
                || self.observer.is_interrupted()
                || self.is_checkpoint_due()
                || self.writer.has_stopped()
            {
                break;
            }
        }
        self.simulation.wait()?;
        self.stepping_seconds += started.elapsed().as_secs_f64();
        Ok(())
    }

    fn is_checkpoint_due(&self) -> bool {
        self.simulation
            .problem
            .output
            .checkpoint_seconds
            .is_some_and(|seconds| self.checkpointed.elapsed().as_secs_f64() >= seconds)
    }

    fn save_row(&self, Diagnostics { step, time, energy, mean, min, max }: Diagnostics) -> Result<()> {
        let clock = self.simulation.clock;
        let dt = if step == 0 { clock.dt } else { clock.last_dt };
        self.writer.queue(move |files| files.series.append(step, &[time, dt, energy, mean, min, max]))
    }

    fn save_frame(&mut self) -> Result<()> {
        let (clock, has_files) = (self.simulation.clock, !self.simulation.problem.output.formats.is_empty());
        self.writer.stream(
            move |files, pieces| files.add_frame(clock.step, clock.time, pieces),
            |reader| if has_files { self.simulation.read_field(reader) } else { Ok(()) },
        )
    }

    fn save_checkpoint(&mut self) -> Result<()> {
        let simulation = &mut self.simulation;
        let header = Header {
            config: self.config.clone(),
            clock: simulation.clock,
            precision: simulation.plan.precision,
            cells: simulation.plan.cell_count() as u64,
            fields: simulation.state_names(),
            start_range: simulation.start_range,
            stepping_seconds: self.stepping_seconds,
            frames: Vec::new(),
        };
        self.writer.stream(
            move |files, pieces| files.add_checkpoint(header, pieces),
            |reader| simulation.read_state(reader),
        )?;
        self.checkpointed = Instant::now();
        Ok(())
    }

    fn save_progress(&mut self) -> Result<()> {
        let (clock, stepping_seconds) = (self.simulation.clock, self.stepping_seconds);
        let is_due = self.recorded.elapsed().as_secs_f64() >= SECONDS_BETWEEN_RECORDS;
        if is_due {
            self.recorded = Instant::now();
        }
        self.writer.queue(move |Files { folder, record, .. }| {
            (record.steps, record.time, record.stepping_seconds) = (clock.step, clock.time, stepping_seconds);
            if is_due { record.write(&folder.path) } else { Ok(()) }
        })
    }
}
