//! Results on standard output; progress, notices and errors on standard error. A closed stream
//! never stops a run.

use crate::{
    config::Problem,
    error::{Error, Result},
    run::{Observer, Position},
    text,
};
use indicatif::{HumanDuration, ProgressBar, ProgressStyle};
use std::{
    cell::{Cell, OnceCell},
    io::{self, Write},
    sync::atomic::{AtomicBool, Ordering},
    time::{Duration, Instant},
};

const BAR_LENGTH: u64 = 1000;

pub(super) fn print(results: &str) -> Result<()> {
    let mut out = io::stdout().lock();
    out.write_all(results.as_bytes())
        .and_then(|()| out.flush())
        .map_err(|cause| Error::Failure(format!("cannot write to standard output: {cause}")))
}

pub(super) fn tell(kind: &str, message: &str) {
    line(&format!("{kind}: {message}"));
}

fn line(text: &str) {
    // There is nowhere left to report a failure to.
    drop(writeln!(io::stderr(), "{text}"));
}

/// A run's speed: in cells per second if each step has as many cells, and else in steps.
pub(super) fn rate(steps: u64, cells: Option<usize>, seconds: f64) -> String {
    let steps = if seconds > 0.0 { steps as f64 / seconds } else { 0.0 };
    match cells {
        Some(cells) => format!("{} million cells/s", text::rounded(steps * cells as f64 / 1e6)),
        None => format!("{} steps/s", text::rounded(steps)),
    }
}

/// The equation and its schemes, as in `cahn-hilliard by sbdf1`.
pub(super) fn title(problem: &Problem) -> String {
    let mut schemes: Vec<&str> = problem.time.stages.iter().map(|stage| stage.scheme.name).collect();
    schemes.dedup();
    format!("{} by {}", problem.model.equation.name, schemes.join(", then "))
}

/// Rows of cells, with their columns lined up.
pub(super) fn table(rows: &[Vec<String>]) -> String {
    let width = |column: usize| {
        rows.iter().filter_map(|row| row.get(column)).map(|cell| cell.chars().count()).max().unwrap_or(0)
    };
    let line = |row: &Vec<String>| {
        row.iter().enumerate().map(|(column, cell)| format!("{cell:0$}  ", width(column))).collect::<String>()
    };
    rows.iter().map(|row| line(row).trim_end().to_owned() + "\n").collect()
}

/// Shows a run's notes, warnings and progress, and tells it of a signal.
pub(super) struct Console {
    quiet: bool,
    interrupted: &'static AtomicBool,
    progress: OnceCell<Progress>,
}

struct Progress {
    /// Hidden when standard error is no terminal.
    bar: ProgressBar,
    from: Position,
    /// What follows the step's number, as in `/600`, if the last step is known.
    of_steps: String,
    cells: Option<usize>,
    started: Instant,
    next_report: Cell<Duration>,
}

impl Console {
    pub fn new(quiet: bool, interrupted: &'static AtomicBool) -> Self {
        Self { quiet, interrupted, progress: OnceCell::new() }
    }
}

impl Observer for Console {
    fn note(&self, message: &str) {
        if !self.quiet {
            tell("note", message);
        }
    }

    fn warn(&self, message: &str) {
        tell("warning", message);
    }

    fn begin(&self, problem: &Problem, device: &str, from: Position, last_step: Option<u64>) {
        if self.quiet {
            return;
        }
        let title = title(problem);
        let shape = problem.grid.describe();
        let precision = problem.compute.mode.name();
        let steps =
            last_step.map_or(format!("from step {}", from.step), |last| format!("steps {} to {last}", from.step));
        let ranks = if problem.compute.ranks > 1 {
            format!("{} ranks, the first with ", problem.compute.ranks)
        } else {
            String::new()
        };
        line(&format!("{title} on {shape}, {steps}, in {precision} on {ranks}{device}"));
        let style = ProgressStyle::with_template("{wide_bar} {percent:>3}% {msg}").expect("the template is valid");
        let bar = ProgressBar::new(BAR_LENGTH).with_style(style).with_finish(indicatif::ProgressFinish::AndClear);
        let next_report = Cell::new(Duration::from_secs(if bar.is_hidden() { 2 } else { 0 }));
        let of_steps = last_step.map_or(String::new(), |last| format!("/{last}"));
        let cells = problem.grid.fixed_cell_count();
        self.progress.get_or_init(|| Progress { bar, from, of_steps, cells, started: Instant::now(), next_report });
    }

    fn progress(&self, Position { step, time, share }: Position) {
        let Some(Progress { bar, from, of_steps, cells, started, next_report }) = self.progress.get() else { return };
        let elapsed = started.elapsed();
        if elapsed < next_report.get() {
            return;
        }
        let left = elapsed.as_secs_f64() * (1.0 - share).max(0.0) / (share - from.share);
        let left = Duration::from_secs_f64(left.abs().min(1e12));
        let rate = rate(step - from.step, *cells, elapsed.as_secs_f64());
        let status = format!(
            "step {step}{of_steps}, t = {}, {rate}, {:#} left",
            text::significant(time, 4),
            HumanDuration(left)
        );
        if bar.is_hidden() {
            line(&status);
            // A log of days should stay readable.
            next_report.set(elapsed + (elapsed / 2).clamp(Duration::from_secs(5), Duration::from_secs(300)));
        } else {
            bar.set_position((share * BAR_LENGTH as f64) as u64);
            bar.set_message(status);
            next_report.set(elapsed + Duration::from_millis(100));
        }
    }

    fn is_interrupted(&self) -> bool {
        self.interrupted.load(Ordering::Relaxed)
    }
}
