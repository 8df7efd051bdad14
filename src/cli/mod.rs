//! The command line.

mod bench;
mod check;
mod console;
mod converge;
mod inventory;
mod kernels;
mod verify;

use crate::{
    config::{Problem, Shipped},
    error::{Error, Result},
    output::{Status, StopReason},
    run::{self, Destination, Outcome},
    text,
};
use clap::{Args, Parser};
use console::Console;
use std::{path::PathBuf, process::ExitCode, sync::atomic::AtomicBool};

/// Phase-field solver (Cahn-Hilliard, Allen-Cahn) for any GPU.
#[derive(Parser)]
#[command(version, after_help = "A first run:\n  spinodal new > first.toml\n  spinodal run first.toml")]
enum Command {
    /// Solve a config, and save frames, series and checkpoints in a folder
    Run {
        config: PathBuf,
        /// The folder for the results [default: out/<config name>]
        #[arg(long, value_name = "DIR")]
        out: Option<PathBuf>,
        /// Replace an earlier run's files in that folder
        #[arg(long)]
        overwrite: bool,
        /// Print only warnings and errors
        #[arg(long, short)]
        quiet: bool,
        #[command(flatten)]
        overrides: Overrides,
    },
    /// Go on from the last checkpoint in a run's folder
    Resume {
        dir: PathBuf,
        /// Print only warnings and errors
        #[arg(long, short)]
        quiet: bool,
        #[command(flatten)]
        overrides: Overrides,
    },
    /// Redraw a run's pictures, animation and report from its saved frames
    Render {
        dir: PathBuf,
        #[command(flatten)]
        look: LookFlags,
        #[command(flatten)]
        overrides: Overrides,
    },
    /// Validate a config; print the memory needed, the step limit and the interface width
    Check {
        config: PathBuf,
        #[command(flatten)]
        overrides: Overrides,
    },
    /// Refine the step or the grid; print and plot the errors and their observed orders
    Converge {
        config: PathBuf,
        #[command(flatten)]
        study: converge::Flags,
        #[command(flatten)]
        overrides: Overrides,
    },
    /// Reproduce the published numbers on this machine
    Verify {
        /// Only the papers whose names contain one of these words [default: all]
        papers: Vec<String>,
        #[command(flatten)]
        compute: ComputeFlags,
    },
    /// Print a commented config to start from
    New {
        /// One of the examples that `list` names [default: spinodal-3d]
        example: Option<String>,
    },
    /// Name the equations, potentials, schemes and examples
    List,
    /// Name this machine's devices, and the largest grid that each fits
    Devices,
    /// Write each kernel of one step as a complete .wgsl file
    Kernels {
        config: PathBuf,
        #[arg(long, value_name = "DIR")]
        out: PathBuf,
        #[command(flatten)]
        overrides: Overrides,
    },
    /// Time the GPU against the CPU, and against its own copy speed
    Bench {
        /// Cells along each side of the cube
        #[arg(long, value_name = "N", default_value_t = 256, value_parser = clap::value_parser!(u32).range(2..=20_000))]
        cells: u32,
        /// Print JSON instead of tables
        #[arg(long)]
        json: bool,
        #[command(flatten)]
        compute: ComputeFlags,
    },
}

#[derive(Args)]
struct Overrides {
    /// Override a key with a TOML value or a bare word, as in `--set time.dt=0.1`
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<String>,
    #[command(flatten)]
    compute: ComputeFlags,
}

#[derive(Args)]
struct ComputeFlags {
    /// `auto` takes a hardware GPU or else the CPU; `gpu` accepts a software adapter too
    #[arg(long, value_name = "auto|gpu|cpu")]
    backend: Option<String>,
    /// [default: f32]
    #[arg(long, value_name = "f32|f64")]
    precision: Option<String>,
    /// A GPU, by part of its name or by its index in `spinodal devices`
    #[arg(long, value_name = "NAME|INDEX")]
    device: Option<String>,
}

/// Each stands for a key of `[output]`.
#[derive(Args)]
struct LookFlags {
    /// viridis, magma, inferno, plasma, cividis, red-blue, purple-orange or greys
    #[arg(long, value_name = "NAME", alias = "colourmap", alias = "cmap")]
    colormap: Option<String>,
    /// The ends of the colour map; `frames` takes the least and greatest saved value
    #[arg(long, value_name = "LOW,HIGH|wells|frames", allow_hyphen_values = true)]
    range: Option<String>,
    /// Draw one plane of a 3D field, as in `z` or `x=0.25`
    #[arg(long, value_name = "AXIS[=POSITION]|none")]
    slice: Option<String>,
    /// Where the eye is, in degrees: round the y axis, and above the box
    #[arg(long, value_name = "TURN,HEIGHT", allow_hyphen_values = true)]
    view: Option<String>,
    /// The phase that is drawn as a solid
    #[arg(long, value_name = "auto|high|low")]
    phase: Option<String>,
    /// Pixels along the longer side of the field
    #[arg(long, value_name = "N")]
    size: Option<String>,
}

impl LookFlags {
    fn assignments(&self) -> Vec<String> {
        let listed = |pair: &String| {
            if pair.contains(',') && !pair.starts_with('[') { format!("[{pair}]") } else { pair.clone() }
        };
        let flags = [
            ("colormap", self.colormap.clone()),
            ("range", self.range.as_ref().map(listed)),
            // A view asks for 3D, even if the run drew slices.
            ("slice", self.slice.clone().or(self.view.as_ref().map(|_| "none".into()))),
            ("view", self.view.as_ref().map(listed)),
            ("phase", self.phase.clone()),
            ("picture_size", self.size.clone()),
        ];
        flags.into_iter().filter_map(|(key, value)| Some(format!("output.{key}={}", value?))).collect()
    }
}

impl ComputeFlags {
    fn assignments(&self) -> Vec<String> {
        // Naming a device asks for a GPU, whatever the config says.
        let backend = self.backend.as_deref().or(self.device.as_ref().map(|_| "gpu"));
        let flags =
            [("backend", backend), ("precision", self.precision.as_deref()), ("device", self.device.as_deref())];
        flags.iter().filter_map(|(key, value)| Some(format!("compute.{key}={}", (*value)?))).collect()
    }
}

impl Overrides {
    fn assignments(&self) -> Vec<String> {
        [self.set.clone(), self.compute.assignments()].concat()
    }
}

const FAILED: u8 = 1;
const BAD_INPUT: u8 = 2;
const INTERRUPTED: u8 = 130;

/// Runs the command line. `catch_signals` is called before a run begins, and returns the flag that
/// Ctrl-C raises from then on.
pub fn main(catch_signals: fn() -> &'static AtomicBool) -> ExitCode {
    crate::gpu::silence_guarded_panics();
    ExitCode::from(execute(Command::parse(), catch_signals).unwrap_or_else(|error| {
        console::tell("error", &error.to_string());
        if matches!(error, Error::Input(_)) { BAD_INPUT } else { FAILED }
    }))
}

fn execute(command: Command, catch_signals: fn() -> &'static AtomicBool) -> Result<u8> {
    let results = match command {
        Command::Run { config, out, overwrite, quiet, overrides } => {
            let problem = Problem::load_with(&config, &overrides.assignments())?;
            let name = config.file_stem().unwrap_or_default().to_string_lossy();
            let default = PathBuf::from("out").join(&*name);
            let destination = match out.as_ref().or(problem.output.dir.as_ref()).or(overwrite.then_some(&default)) {
                Some(path) => Destination::Folder { path, overwrite },
                None => Destination::Named(&name),
            };
            let outcome = run::start(&problem, destination, &Console::new(quiet, catch_signals()))?;
            return Ok(conclude(&outcome, quiet));
        }
        Command::Resume { dir, quiet, overrides } => {
            let outcome = run::resume(&dir, &overrides.assignments(), &Console::new(quiet, catch_signals()))?;
            return Ok(conclude(&outcome, quiet));
        }
        Command::Render { dir, look, overrides } => {
            let assignments = [overrides.assignments(), look.assignments()].concat();
            let frames = run::render(&dir, &assignments, |warning| console::tell("warning", warning))?;
            format!("drew {frames} frames; see {}\n", dir.join("report.html").display())
        }
        Command::Check { config, overrides } => check::report(&Problem::load_with(&config, &overrides.assignments())?)?,
        Command::Converge { config, study, overrides } => converge::report(&config, &study, &overrides.assignments())?,
        Command::New { example } => Shipped::find(example.as_deref().unwrap_or("spinodal-3d"))?.text.to_owned(),
        Command::Verify { papers, compute } => verify::report(&papers, &compute.assignments())?,
        Command::List => inventory::list(),
        Command::Devices => inventory::devices(),
        Command::Kernels { config, out, overrides } => {
            kernels::write(&Problem::load_with(&config, &overrides.assignments())?, &out)?
        }
        Command::Bench { cells, json, compute } => bench::report(cells as usize, json, &compute.assignments())?,
    };
    console::print(&results).map(|()| 0)
}

fn conclude(Outcome { folder, record, diagnostics, cells }: &Outcome, quiet: bool) -> u8 {
    let (folder, time) = (folder.display(), text::significant(record.time, 9));
    if record.status == Status::Interrupted {
        console::tell(
            "interrupted",
            &format!("checkpoint written at step {} (t = {time}); go on with `spinodal resume {folder}`", record.steps),
        );
        return INTERRUPTED;
    }
    let rate =
        console::cell_rate(*cells as f64 * (record.steps + record.rejected_steps) as f64, record.stepping_seconds);
    let (energy, mean) = (text::significant(diagnostics.energy, 7), text::significant(diagnostics.mean, 6));
    let rejected =
        if record.rejected_steps > 0 { format!(" (and {} rejected)", record.rejected_steps) } else { String::new() };
    let why = match record.stop_reason {
        Some(StopReason::Steady) => "the field is steady\n".into(),
        Some(StopReason::WallTime) => format!("the wall time is up; go on with `spinodal resume {folder}`\n"),
        _ => String::new(),
    };
    let figures: String = record.results.iter().map(|(name, value)| format!("{name} = {value}\n")).collect();
    let summary = format!(
        "finished {} steps{rejected} to t = {time} in {} s of stepping ({rate}); energy {energy}, mean {mean}\n{why}{figures}results are in {folder}; open report.html\n",
        record.steps,
        text::rounded(record.stepping_seconds)
    );
    if !quiet && let Err(error) = console::print(&summary) {
        console::tell("note", &format!("{error}; the run itself finished, and its results are in {folder}"));
    }
    0
}
