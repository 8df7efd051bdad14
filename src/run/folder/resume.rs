//! Goes on with the run in a folder.

use super::{disk, session::Past, setup};
use crate::{
    config::Problem,
    error::{Error, Result},
    initial::Initial,
    origin::ConfigText,
    output::{
        Folder,
        checkpoint::{Checkpoint, Clock, Header},
    },
    run::{Assembly, DeviceChoice, Observer, Outcome, Simulation},
    text,
};
use std::{path::Path, time::Instant};

/// Goes on from the last checkpoint in `path`. Changes nothing there until the checkpoint and the overrides have been
/// accepted.
pub(crate) fn resume(path: &Path, overrides: &[String], observer: &dyn Observer) -> Result<Outcome> {
    let began = Instant::now();
    let mut folder = Folder::reopen(path)?;
    let checkpoint = Checkpoint::find(path, |damage| observer.warn(damage))?;
    let mut problem = Problem::load_saved(&folder.config_path(), overrides)?;
    let before = match &checkpoint {
        Some(checkpoint) => {
            let source =
                ConfigText::decode(&checkpoint.path.display().to_string(), checkpoint.header.config.as_bytes())?;
            Problem::read_saved(&source, path, &[])?
        }
        None => Problem::load_saved(&folder.config_path(), &[])?,
    };
    let stage = checkpoint.as_ref().map_or(0, |checkpoint| checkpoint.header.clock.stage);
    check_same_problem(&before, &problem, stage)?;
    folder.fields = problem.frame_fields();
    let target = DeviceChoice::for_problem(&problem)?.announce(observer);

    let Some(mut checkpoint) = checkpoint else {
        observer.note("there is no checkpoint yet, so the run starts from step 0");
        let mut simulation = Simulation::start(&problem, &target)?;
        simulation.check_start()?;
        folder.roll_back(0)?;
        return setup::run(simulation, &target, folder, Past::nothing(began), observer);
    };
    let was = before.time.stages[stage];
    let now = problem.time.stages[stage];
    let clock = checkpoint.header.clock;
    // Step control goes on with its own next try, unless told otherwise.
    let clock = if now.options.control.is_some() && was.dt == now.dt { clock } else { clock.with_dt(now.dt) };
    if check_end(&problem, clock)? {
        let table = if problem.time.stages.len() > 1 { "time.then" } else { "time" };
        observer.note(&format!(
            "this run has reached its end; `--set {table}.end=...` or `--set {table}.steps=...` extends it"
        ));
    }
    // Frames past the checkpoint will be replaced, so their room counts as free.
    let free = disk::free_bytes(path).map(|free| free + folder.bytes_of_frames_from(checkpoint.header.frames.len()));
    disk::Usage::of(&problem, Some(clock))?.check(&problem, free)?.inspect(|warning| observer.warn(warning));
    problem.stage_on_spectra = checkpoint.header.has_spectra().then_some(stage);
    let is_layered = Assembly::miniatures(&problem).nth(stage).is_some_and(|own| own.plan.is_layered);
    problem.relayers = is_layered != checkpoint.header.is_layered;
    let simulation = Simulation::restore(&problem, &target, &mut checkpoint, clock)?;
    if simulation.is_steady() {
        observer.note("this run is steady; a lower `--set time.steady=...` takes it further");
    }
    checkpoint.drop_newer();
    folder.roll_back(checkpoint.header.frames.len())?;
    let Header { frames, rows, stepping_seconds, .. } = checkpoint.header;
    let past = Past { frames, rows, stepping_seconds, began };
    setup::run(simulation, &target, folder, past, observer)
}

/// Refuses overrides that the saved state or frames would not fit. `stage` is the checkpoint's.
fn check_same_problem(before: &Problem, now: &Problem, stage: usize) -> Result<()> {
    let scheme = |problem: &Problem| problem.time.stages.get(stage).map(|stage| stage.scheme.name);
    const OTHER_PROBLEM: &str = "the saved frames would belong to another problem";
    let fixed = |problem: &Problem| {
        problem.material.iter().chain(&problem.maps).map(|field| field.start.clone()).collect::<Vec<_>>()
    };
    let start = |Problem { initial, .. }: &Problem| {
        let of =
            |initial: &Initial| (initial.start.clone(), initial.seed, initial.mean.as_ref().map(|mean| mean.target));
        initial.iter().map(of).collect::<Vec<_>>()
    };
    let past = |problem: &Problem| {
        let stages = problem.time.stages.iter().take(stage);
        stages.map(|stage| (stage.method(), stage.end)).collect::<Vec<_>>()
    };
    if past(before) != past(now) {
        let advice = "`--set time.then.dt=...` and the like reach the last stage";
        return Err(Error::Input(format!("`resume` cannot change a stage that the run is past; {advice}")));
    }
    let measured = |problem: &Problem| (problem.output.request.field, problem.output.request.covers_grains);
    // Each row says whether a setting has changed, what it is, and why it may not.
    let changes = [
        (fixed(before) != fixed(now), "the solid, the image or a fixed field", OTHER_PROBLEM),
        (before.grid != now.grid, "the grid", "the saved state only has meaning on its own grid"),
        (before.model.equation != now.model.equation, "the equation", OTHER_PROBLEM),
        (!before.model.is_same_as(&now.model), "the model", OTHER_PROBLEM),
        (before.output.derived != now.output.derived, "`output.fields`", "all frames of a run hold the same fields"),
        (
            before.output.coarsening != now.output.coarsening,
            "`output.coarsen`",
            "all frames of a run have the same shape",
        ),
        (measured(before) != measured(now), "`output.measure`", "a column would mix two fields"),
        (start(before) != start(now), "the start", "the run is past it"),
        (
            scheme(before) != scheme(now) || scheme(now).is_none(),
            "the scheme",
            "each scheme keeps a state of its own kind, though a stage added in `time.then` may have another",
        ),
    ];
    match changes.iter().find(|change| change.0) {
        None => Ok(()),
        Some((_, what, reason)) => Err(Error::Input(format!(
            "`resume` cannot change {what}: {reason}. Start a new run instead; it can begin from a frame, with `phi = {{ file = \"...\" }}`"
        ))),
    }
}

/// Refuses an end that lies behind the clock, and tells whether the clock is at the end.
fn check_end(problem: &Problem, clock: Clock) -> Result<bool> {
    if clock.has_passed(problem.time.end()) {
        let step = clock.step;
        let time = text::significant(clock.time, 12);
        return Err(Error::Input(format!(
            "the run is already at step {step} (t = {time}), past the end asked for; `time.end` and `time.steps` count from the start"
        )));
    }
    Ok(clock.has_reached(problem.time.end()))
}
