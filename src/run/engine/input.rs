//! Reads a problem's start and solid, and refuses input that could not be run.

use crate::{
    config::Problem,
    error::{Error, Result},
    formula::Var,
    gpu::Profile,
    initial::{Initial, Start, ValueStats},
    plan::{Field, Mesh, Plan},
    real::Samples,
    run::{Assembly, Observer, Target, first_mesh},
    text,
};
use std::{
    ops::Range,
    path::{Path, PathBuf},
    time::SystemTime,
};

/// Takes whole rows of one of a plan's fields, with the number of the first.
pub(in crate::run) type Upload<'a> = dyn FnMut(Field, usize, &Samples) -> Result<()> + 'a;

/// What is known of a problem that has been accepted.
pub(crate) struct Accepted {
    /// The memory that it needs at the start.
    pub bytes: u64,
    pub mesh: Option<Mesh>,
    pub starts: Vec<ValueStats>,
}

/// Makes every check that needs no work on the device.
pub(crate) fn accept(problem: &Problem, target: &Target) -> Result<Accepted> {
    let bytes = check_stages(problem, target)?;
    let plan = Assembly::first(problem)?.plan;
    target.check_plan(&plan)?;
    let mesh = first_mesh(problem)?;
    let bytes = mesh.as_ref().map_or(Ok(bytes), |mesh| mesh.check_fit(&plan, target.memory()))?;
    read_all(problem).map(|starts| Accepted { bytes, mesh, starts })
}

/// As [`crate::run::preview`], for one rank of a run that may be meant for other machines.
pub(crate) fn accept_elsewhere(problem: &Problem, target: &Target, observer: &dyn Observer) -> Result<Accepted> {
    target.check_ranks(problem)?;
    let bytes = match (target.bytes_of_a_rank(problem)?, target) {
        (Err(reason), Target::Gpu(adapter, _)) => {
            observer.warn(&format!(
                "a rank's part does not fit on {}: {reason}. The figures are for a typical card",
                adapter.name()
            ));
            Target::Gpu(adapter.clone(), Profile::HARDWARE).bytes_of_a_rank(problem)?
        }
        (bytes, _) => bytes,
    };
    let bytes = bytes.map_err(|reason| Error::Input(format!("a rank's part does not fit on a GPU: {reason}")))?;
    if let Some(memory) = target.memory().filter(|&memory| memory < bytes) {
        observer.warn(&format!(
            "a rank needs more memory than the {} of {}",
            text::bytes(memory),
            target.device_name()
        ));
    }
    Ok(Accepted { bytes, mesh: None, starts: crate::run::advice::preview::starts(problem)? })
}

/// Reads the start, the fixed fields and the solid, only to check them. Returns the extents of the start.
fn read_all(problem: &Problem) -> Result<Vec<ValueStats>> {
    let starts = stream_start(problem, problem.grid.rows(), |_, _, _| Ok(()))?;
    let read = |given: &Initial| given.stream(&problem.grid, problem.compute.precision(), |_, _| Ok(()));
    problem.maps.iter().try_for_each(|map| read(map).map(drop))?;
    check_solid(problem, problem.material.as_ref().map(read).transpose()?).map(|()| starts)
}

/// Refuses a problem whose grid, or any later stage, is beyond the device. Returns the bytes of a uniform grid.
pub(in crate::run) fn check_stages(problem: &Problem, target: &Target) -> Result<u64> {
    let bytes = target.check_fit(problem)?;
    problem.time.stages[1..].iter().try_for_each(|stage| target.check_plan(&Assembly::new(problem, stage)?.plan))?;
    Ok(bytes)
}

/// Hands `take` these rows of each field that the config gives, with its number, and returns their extents. Refuses a start
/// at whose extremes the potential or its slope is not finite.
pub(in crate::run) fn stream_start(
    problem: &Problem,
    rows: Range<usize>,
    mut take: impl FnMut(usize, usize, &Samples) -> Result<()>,
) -> Result<Vec<ValueStats>> {
    let stream = |initial: &Initial| {
        let extent = initial.stream_rows(&problem.grid, rows.clone(), problem.compute.precision(), |row, values| {
            take(initial.field, row, &values)
        })?;
        check_range(problem, initial.field, extent.range, "the start").map_err(|cause| initial.origin.error(cause))?;
        Ok(extent)
    };
    problem.initial.iter().map(stream).collect()
}

/// Refuses a curve or a mesh that leaves the start uniform, which no rank can tell alone. If the merged `extents` show
/// that, reading the whole start raises the error that says why.
pub(in crate::run) fn check_marks(problem: &Problem, extents: Vec<ValueStats>) -> Result<Vec<ValueStats>> {
    for (initial, ValueStats { range, .. }) in problem.initial.iter().zip(&extents) {
        if range[0] == range[1] && matches!(initial.start, Start::Curve(_) | Start::Mesh(_)) {
            initial.stream(&problem.grid, problem.compute.precision(), |_, _| Ok(()))?;
        }
    }
    Ok(extents)
}

/// Says why a field cannot span this range, if it cannot. `subject` is what spans it.
pub(in crate::run) fn check_range(
    problem: &Problem,
    field: usize,
    range: [f64; 2],
    subject: &str,
) -> Result<(), String> {
    let model = &problem.model;
    let precision = problem.compute.precision();
    if let Some(refusal) = model.unknowns[field].if_not_positive.filter(|_| range[0] <= 0.0) {
        return Err(refusal.into());
    }
    // Any other energy is judged by its samples, and by its total at the first step.
    let is_in_phi = model.has_one_field() && !model.energy().uses(Var::is_place_or_time);
    let is_held = |phi: f64| {
        !is_in_phi || [model.bulk_energy(), model.force()].iter().all(|formula| precision.holds(formula.at(phi)))
    };
    let Some(phi) = range.into_iter().find(|&phi| !model.admits(phi) || !is_held(phi)) else { return Ok(()) };
    Err(format!(
        "{subject} reaches {} = {}, where the potential or its derivative is not finite in {}",
        model.unknowns[field].name,
        text::significant(phi, 6),
        precision.name()
    ))
}

/// Uploads these rows of the fixed fields that a plan uses, and of the solid or the image, whose extent it returns.
pub(in crate::run) fn stream_fixed(
    problem: &Problem,
    plan: &Plan,
    rows: Range<usize>,
    upload: &mut Upload,
) -> Result<Option<ValueStats>> {
    let mut stream = |given: &Initial, field: Field| {
        given.stream_rows(&problem.grid, rows.clone(), plan.precision, |row, values| upload(field, row, &values))
    };
    plan.schema.maps.iter().try_for_each(|&(map, field)| stream(&problem.maps[map], field).map(drop))?;
    problem.material.as_ref().zip(plan.schema.material).map(|(material, field)| stream(material, field)).transpose()
}

/// The files that [`stream_fixed`] reads, as they were when a simulation began. A scheme that starts afresh reads them again.
pub(in crate::run) struct FixedFiles(Vec<(PathBuf, Option<Stamp>)>);

/// A file's size, and when it was last written.
type Stamp = (u64, Option<SystemTime>);

fn stamp(path: &Path) -> Option<Stamp> {
    path.metadata().ok().map(|about| (about.len(), about.modified().ok()))
}

impl FixedFiles {
    pub fn of(problem: &Problem) -> Self {
        Self(problem.fixed_files().map(|path| (path.clone(), stamp(&path))).collect())
    }

    /// Says which file is not as it was, if any. `need` is what would read it.
    pub fn check_unchanged(&self, need: &str) -> Result<(), String> {
        self.0.iter().find(|(path, former)| stamp(path) != *former).map_or(Ok(()), |(path, _)| {
            Err(format!("{} has changed or gone since the simulation began, and {need} must read it", path.display()))
        })
    }
}

/// Refuses a `grid.solid` whose `extent` leaves 0 to 1, or shows no solid or no fluid.
pub(in crate::run) fn check_solid(problem: &Problem, extent: Option<ValueStats>) -> Result<()> {
    let Some((material, extent)) = problem.material.as_ref().zip(extent) else { return Ok(()) };
    let fault = match extent.range {
        _ if problem.grid.solid.is_none() => return Ok(()),
        [low, high] if low < -1e-6 || high > 1.0 + 1e-6 => {
            format!(
                "spans {} to {}; a comparison such as `x > 1` gives 0 and 1",
                text::rounded(low),
                text::rounded(high)
            )
        }
        [_, high] if high < 0.5 => "has no solid cell; if none is meant, remove the key".into(),
        [low, _] if low >= 0.5 => "leaves no fluid".into(),
        _ => return Ok(()),
    };
    Err(material.origin.error(format!("`grid.solid` must be 0 in the fluid and 1 in the solid, but {fault}")))
}
