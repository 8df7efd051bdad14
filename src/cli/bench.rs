//! `spinodal bench`: several kinds of step on the GPU and on the CPU, kernel by kernel.

use super::console;
use crate::{
    config::{BackendChoice, Compute, Problem},
    error::{Error, Result},
    formula::Var,
    gpu::Adapter,
    grid::Boundary,
    plan::{Action, Backend, Pass, Plan, Step, Walk},
    real::PrecisionMode,
    run::{Assembly, DeviceChoice, Simulation, Target, Trial},
    text,
};
use serde::Serialize;
use std::{sync::Arc, time::Instant};

/// A kind of step that is timed.
struct Case {
    name: &'static str,
    equation: &'static str,
    scheme: &'static str,
    /// Further keys of `[grid]` and of `[time]`. The step is a stable one.
    grid: &'static str,
    time: &'static str,
    /// The passes to time, if not the whole step.
    part: Option<fn(&Plan) -> Vec<usize>>,
}

const SPECTRAL: Case = Case {
    name: "spectral",
    equation: "cahn-hilliard",
    scheme: "sbdf1",
    grid: "derivatives = 'spectral'",
    time: "dt = 0.1",
    part: None,
};
/// A lattice of balls, which fill a third of the box.
const BALLS: &str = "solid = '(x - 16*round(x/16))^2 + (y - 16*round(y/16))^2 + (z - 16*round(z/16))^2 < 48'";

/// A smaller box lies within one of them.
const FEWEST_CELLS_ROUND_BALLS: usize = 6;

const CASES: [Case; 6] = [
    SPECTRAL,
    Case { name: "splitting", equation: "allen-cahn", scheme: "strang", ..SPECTRAL },
    Case {
        name: "stencil",
        scheme: "euler",
        grid: "derivatives = 'finite-difference'",
        time: "dt = 0.005",
        ..SPECTRAL
    },
    Case { name: "controlled", scheme: "sbdf2", time: "dt = 0.001, dt_max = 0.001, tolerance = 0.5", ..SPECTRAL },
    Case { name: "stage", scheme: "rkc2", grid: BALLS, part: Some(stage), ..SPECTRAL },
    Case { name: "cycle", grid: BALLS, part: Some(cycle), ..SPECTRAL },
];
/// The first cases must fit the device. The others need more memory, and are left out if they do not.
const REQUIRED: usize = 3;

fn stage(plan: &Plan) -> Vec<usize> {
    plan.stage_loop().map_or(Vec::new(), Action::passes)
}

fn cycle(plan: &Plan) -> Vec<usize> {
    plan.step_passes().into_iter().filter(|&pass| matches!(plan.passes[pass].walk, Walk::Cycle(_))).collect()
}

#[derive(Serialize)]
pub(super) struct Report {
    version: &'static str,
    cells: usize,
    precision: &'static str,
    devices: Vec<DeviceReport>,
}

#[derive(Serialize)]
struct DeviceReport {
    backend: &'static str,
    device: String,
    /// A GPU's kind, API and driver.
    #[serde(skip_serializing_if = "Option::is_none")]
    driver: Option<String>,
    copy_gb_per_second: f64,
    steps: Vec<StepReport>,
}

#[derive(Serialize)]
struct StepReport {
    #[serde(flatten)]
    whole: Timing,
    scheme: &'static str,
    kernels: Vec<Timing>,
    tuning: Vec<Trial>,
}

#[derive(Serialize)]
struct Timing {
    name: String,
    milliseconds: f64,
    bytes_per_cell: usize,
    gb_per_second: f64,
    share_of_copy: f64,
}

pub(super) fn report(cells: usize, is_gpu_only: bool, flags: &[String]) -> Result<Report> {
    let mut compute = Compute::from_overrides(flags)?;
    if is_gpu_only {
        compute = compute.on_a_gpu("--gpu-only")?;
    } else if compute.backend == BackendChoice::Auto && !Adapter::all().is_empty() {
        compute.backend = BackendChoice::Gpu;
    }
    let DeviceChoice { target, notice } = DeviceChoice::for_one_device(&compute)?;
    notice.inspect(|notice| console::tell("note", notice));
    let mut targets = vec![target];
    if matches!(targets[0], Target::Gpu(..)) && !is_gpu_only {
        targets.push(Target::Cpu);
    }
    let problem = |Case { equation, scheme, grid, time, .. }: &Case| {
        let text = format!(
            "grid = {{ cells = [{cells}, {cells}, {cells}], {grid} }}\nmodel.equation = '{equation}'\n\
             initial.phi = '0.05*noise'\ntime = {{ scheme = '{scheme}', {time}, steps = 1 }}"
        );
        let problem = Problem::from_bytes("benchmark", text.as_bytes(), flags)?;
        targets.iter().try_for_each(|target| target.check_fit(&problem).map(drop)).map(|()| problem)
    };
    // Mixed precision keeps a work array in f16, and only the first case has one.
    let cases = &CASES[..if compute.mode == PrecisionMode::Mixed { 1 } else { CASES.len() }];
    let mut problems = Vec::new();
    for (number, case) in cases.iter().enumerate() {
        match problem(case) {
            _ if case.grid == BALLS && cells < FEWEST_CELLS_ROUND_BALLS => (),
            Err(Error::Input(cause)) if number >= REQUIRED => {
                console::tell("note", &format!("`{}` is left out: {cause}", case.name))
            }
            problem => problems.push((problem?, case)),
        }
    }
    let devices = targets.iter().map(|target| measure(target, &problems)).collect::<Result<_>>()?;
    Ok(Report { version: env!("CARGO_PKG_VERSION"), cells, precision: compute.mode.name(), devices })
}

pub(super) fn json(report: &Report) -> String {
    serde_json::to_string_pretty(report).expect("a report is plain data") + "\n"
}

/// The median seconds per repetition, over five runs of `work` that each last at least 0.1 s.
fn time(mut work: impl FnMut(u64) -> Result<()>) -> Result<f64> {
    let mut timed = |repeats: u64| {
        let started = Instant::now();
        work(repeats).map(|()| started.elapsed().as_secs_f64() / repeats as f64)
    };
    timed(1)?;
    let repeats = (0.1 / timed(1)?).clamp(1.0, 1000.0).ceil() as u64;
    let mut seconds = (0..5).map(|_| timed(repeats)).collect::<Result<Vec<_>>>()?;
    seconds.sort_by(f64::total_cmp);
    Ok(seconds[2])
}

/// Times some passes over and over.
fn time_passes(target: &Target, backend: &mut dyn Backend, passes: &[usize], step: Step) -> Result<f64> {
    // The CPU would take the repetitions through its cache together.
    let at_once = if matches!(target, Target::Cpu) { 1 } else { u64::MAX };
    let repeat = |done: u64, backend: &mut dyn Backend| {
        backend.run(passes, step)?;
        if done.is_multiple_of(at_once) { backend.wait() } else { Ok(()) }
    };
    time(|repeats| (1..=repeats).try_for_each(|done| repeat(done, backend)).and_then(|()| backend.wait()))
}

/// How fast the device copies a field, in GB/s read plus written, by the faster of the two ways to walk it.
fn copy_speed(target: &Target, problem: &Problem) -> Result<f64> {
    let mut plan = Plan::new(&problem.grid, problem.compute.precision(), "from");
    let from = plan.schema.input;
    let to = plan.add_field("to");
    let over_cells =
        |from, to| Pass::over_cells([Boundary::Periodic; 3], from).map(&Var::Value.into()).store("copy", to);
    let back = plan.add_pass(over_cells(to, from));
    let copies = [over_cells(from, to), Pass::along(1, from).store("copy", to)].map(|pass| plan.add_pass(pass));
    plan.stepper.step = copies.map(Action::Run).to_vec();
    let bytes = (2 * plan.cell_count() * plan.precision.bytes()) as f64;
    let mut backend = target.open(Arc::new(plan))?;
    // Memory that was never written may all be one page of zeros.
    backend.run(&[back], Step::NONE)?;
    let [one, other] = copies.map(|pass| time_passes(target, &mut *backend, &[pass], Step::NONE));
    Ok(bytes / one?.min(other?) / 1e9)
}

/// Times a case as a whole, and kernel by kernel. `copy` is the device's copy speed.
fn time_case(target: &Target, problem: &Problem, case: &Case, copy: f64) -> Result<StepReport> {
    let plan = Arc::new(Assembly::first(problem)?.plan);
    let timing = |name: &str, seconds: f64, passes: &[usize]| {
        let bytes_per_cell =
            passes.iter().map(|&pass| plan.trips_of(pass) * plan.bytes_moved_by(&plan.passes[pass])).sum();
        let gb_per_second = (bytes_per_cell * plan.cell_count()) as f64 / seconds / 1e9;
        let share_of_copy = gb_per_second / copy;
        Timing { name: name.into(), milliseconds: 1e3 * seconds, bytes_per_cell, gb_per_second, share_of_copy }
    };
    let passes = case.part.map_or_else(|| plan.step_passes(), |part| part(&plan));
    let time_kernels = |backend: &mut dyn Backend, step: Step| -> Result<Vec<Timing>> {
        let kernel =
            |&pass: &usize| Ok(timing(&plan.passes[pass].name, time_passes(target, backend, &[pass], step)?, &[pass]));
        passes.iter().map(kernel).collect()
    };

    let mut simulation = Simulation::start(problem, target)?;
    let tuning = simulation.tune()?;
    let step = Step { dt: problem.time.stages[0].dt, ..Step::NONE };
    let (seconds, kernels) = if case.part.is_some() {
        // These need the solid, and the coefficients of a real step.
        simulation.advance(1)?;
        let machine = simulation.machine()?;
        let step = Step { scalars: machine.scalars, ..step };
        (time_passes(target, &mut *machine.backend, &passes, step)?, time_kernels(&mut *machine.backend, step)?)
    } else {
        let seconds = time(|steps| simulation.advance(steps))?;
        drop(simulation);
        // No repetition can blow up fields of zeros, or make them subnormal.
        let mut backend = target.open(Arc::clone(&plan))?;
        backend.run(&passes, step)?;
        (seconds, time_kernels(&mut *backend, step)?)
    };
    Ok(StepReport { whole: timing(case.name, seconds, &passes), tuning, scheme: case.scheme, kernels })
}

fn measure(target: &Target, problems: &[(Problem, &Case)]) -> Result<DeviceReport> {
    console::tell("note", &format!("timing {}", target.device_name()));
    let copy = copy_speed(target, &problems[0].0)?;
    let steps = problems.iter().map(|(problem, case)| time_case(target, problem, case, copy)).collect::<Result<_>>()?;
    let driver = if let Target::Gpu(adapter, _) = target { Some(adapter.details()) } else { None };
    Ok(DeviceReport {
        backend: target.backend_name(),
        device: target.device_name(),
        driver,
        copy_gb_per_second: copy,
        steps,
    })
}

fn tuning_table(device: &DeviceReport) -> String {
    let row = |step: &StepReport, trial: &Trial| {
        let verdict = if trial.is_chosen { "chosen" } else { "" };
        [step.scheme, &trial.choice, &trial.option, &text::rounded(trial.milliseconds), verdict]
            .map(String::from)
            .to_vec()
    };
    let mut rows = vec![["tuning", "choice", "option", "ms", ""].map(String::from).to_vec()];
    rows.extend(device.steps.iter().flat_map(|step| step.tuning.iter().map(|trial| row(step, trial))));
    if rows.len() > 1 { console::table(&rows) + "\n" } else { String::new() }
}

/// The report as text. If the CPU was timed, it ends with a row for a Markdown table of devices.
pub(super) fn tables(report: &Report) -> String {
    let percent = |share: f64| format!("{:.0}%", 100.0 * share);
    let row = |name: String, timing: &Timing| {
        vec![
            name,
            text::rounded(timing.milliseconds),
            timing.bytes_per_cell.to_string(),
            text::rounded(timing.gb_per_second),
            percent(timing.share_of_copy),
        ]
    };
    let mut text = String::new();
    for device in &report.devices {
        let mut rows = vec![["", "ms", "bytes/cell", "GB/s", "of copy"].map(String::from).to_vec()];
        for step in &device.steps {
            rows.push(row(format!("{} ({})", step.whole.name, step.scheme), &step.whole));
            rows.extend(step.kernels.iter().map(|kernel| row(format!("  {}", kernel.name), kernel)));
        }
        text += &format!(
            "{}: copies {} GB/s\n{}\n",
            device.device,
            text::rounded(device.copy_gb_per_second),
            console::table(&rows)
        );
        text += &tuning_table(device);
    }

    let first = &report.devices[0];
    let Some(cpu) = report.devices.iter().find(|device| device.driver.is_none()) else { return text };
    let cell = |(step, on_cpu): (&StepReport, &StepReport)| {
        let ms = step.whole.milliseconds;
        let share = percent(step.whole.share_of_copy);
        format!(
            "{} ms, {share} of copy, {}x CPU",
            text::rounded(ms),
            text::significant(on_cpu.whole.milliseconds / ms, 2)
        )
    };
    let mut steps: Vec<String> = first.steps.iter().zip(&cpu.steps).map(cell).collect();
    steps.resize(REQUIRED, String::new());
    text + &format!(
        "| Device | Version | Grid | Copy, GB/s | Spectral | Splitting | Stencil | CPU |\n|---|---|---|---|---|---|---|---|\n| {} | {} | {}^3 {} | {} | {} | {} |\n",
        first.device,
        report.version,
        report.cells,
        report.precision,
        text::rounded(first.copy_gb_per_second),
        steps.join(" | "),
        cpu.device
    )
}
