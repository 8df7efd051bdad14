//! `spinodal bench`: three kinds of step on the GPU and on the CPU, kernel by kernel.

use super::console;
use crate::{
    config::{BackendChoice, Compute, Problem},
    error::Result,
    formula::Var,
    gpu::Adapter,
    grid::Boundary,
    plan::{Action, Backend, Pass, Plan, Step},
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
    derivatives: &'static str,
    /// A stable step.
    dt: f64,
}

const CASES: [Case; 3] = [
    Case { name: "spectral", equation: "cahn-hilliard", scheme: "sbdf1", derivatives: "spectral", dt: 0.1 },
    Case { name: "splitting", equation: "allen-cahn", scheme: "strang", derivatives: "spectral", dt: 0.1 },
    Case { name: "stencil", equation: "cahn-hilliard", scheme: "euler", derivatives: "finite-difference", dt: 0.005 },
];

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
    let problem = |Case { equation, scheme, derivatives, dt, .. }: &Case| {
        let text = format!(
            "grid = {{ cells = [{cells}, {cells}, {cells}], derivatives = '{derivatives}' }}\nmodel.equation = '{equation}'\n\
             initial.phi = '0.05*noise'\ntime = {{ scheme = '{scheme}', dt = {dt}, steps = 1 }}"
        );
        let problem = Problem::from_bytes("benchmark", text.as_bytes(), flags)?;
        targets.iter().try_for_each(|target| target.check_fit(&problem).map(drop)).map(|()| problem)
    };
    // Mixed precision keeps a work array in f16, and only the first case has one.
    let cases = &CASES[..if compute.mode == PrecisionMode::Mixed { 1 } else { CASES.len() }];
    let problems = cases.iter().map(problem).collect::<Result<Vec<_>>>()?;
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

/// Times one pass over and over, on fields of zeros, which no repetition can blow up or make subnormal.
fn time_pass(target: &Target, backend: &mut dyn Backend, pass: usize, step: Step) -> Result<f64> {
    // The CPU would take the repetitions through its cache together.
    let at_once = if matches!(target, Target::Cpu) { 1 } else { u64::MAX };
    let repeat = |done: u64, backend: &mut dyn Backend| {
        backend.run(&[pass], step)?;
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
    let [one, other] = copies.map(|pass| time_pass(target, &mut *backend, pass, Step::NONE));
    Ok(bytes / one?.min(other?) / 1e9)
}

fn measure(target: &Target, problems: &[Problem]) -> Result<DeviceReport> {
    console::tell("note", &format!("timing {}", target.device_name()));
    let copy = copy_speed(target, &problems[0])?;
    let step_report = |(problem, case): (&Problem, &Case)| {
        let timing = |name: &str, seconds: f64, bytes_per_cell: usize| {
            let gb_per_second = (bytes_per_cell * problem.grid.cell_count()) as f64 / seconds / 1e9;
            Timing {
                name: name.into(),
                milliseconds: 1e3 * seconds,
                bytes_per_cell,
                gb_per_second,
                share_of_copy: gb_per_second / copy,
            }
        };
        let plan = Arc::new(Assembly::first(problem)?.plan);
        let mut simulation = Simulation::start(problem, target)?;
        let tuning = simulation.tune()?;
        let whole = timing(case.name, time(|steps| simulation.advance(steps))?, plan.bytes_moved_per_cell());
        drop(simulation);

        let mut backend = target.open(Arc::clone(&plan))?;
        let step = Step { dt: problem.time.stages[0].dt, ..Step::NONE };
        backend.run(&plan.step_passes(), step)?;
        let kernel = |&index: &usize| {
            let pass = &plan.passes[index];
            Ok(timing(&pass.name, time_pass(target, &mut *backend, index, step)?, plan.bytes_moved_by(pass)))
        };
        Ok(StepReport {
            whole,
            tuning,
            scheme: case.scheme,
            kernels: plan.step_passes().iter().map(kernel).collect::<Result<_>>()?,
        })
    };
    let steps = problems.iter().zip(&CASES).map(step_report).collect::<Result<_>>()?;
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
    steps.resize(CASES.len(), String::new());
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
