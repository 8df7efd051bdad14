//! Reads a problem's start and solid, and refuses input that could not be run.

use super::{Assembly, Target, first_mesh};
use crate::{
    config::Problem,
    error::Result,
    formula::Var,
    initial::{Extent, Initial},
    plan::Mesh,
    real::Samples,
    text,
};

/// What is known of a problem that has been accepted.
pub(crate) struct Accepted {
    /// The memory that it needs at the start.
    pub bytes: u64,
    pub mesh: Option<Mesh>,
    pub starts: Vec<Extent>,
}

/// Makes every check that needs no work on the device.
pub(crate) fn accept(problem: &Problem, target: &Target) -> Result<Accepted> {
    let (bytes, plan) = (check_stages(problem, target)?, Assembly::first(problem)?.plan);
    target.check_plan(&plan)?;
    let mesh = first_mesh(problem)?;
    let bytes = mesh.as_ref().map_or(Ok(bytes), |mesh| mesh.check_fit(&plan, target.memory()))?;
    let starts = stream_start(problem, |_, _, _| Ok(()))?;
    problem.maps.iter().try_for_each(|map| map.stream(&problem.grid, plan.precision, |_, _| Ok(())).map(drop))?;
    stream_material(problem, |_, _| Ok(())).map(|()| Accepted { bytes, mesh, starts })
}

/// Refuses a problem whose grid, or any later stage, is beyond the device. Returns the bytes of a uniform grid.
pub(super) fn check_stages(problem: &Problem, target: &Target) -> Result<u64> {
    let bytes = target.check_fit(problem)?;
    problem.time.stages[1..].iter().try_for_each(|stage| target.check_plan(&Assembly::new(problem, stage)?.plan))?;
    Ok(bytes)
}

/// Hands `take` each field that the config gives, with its number, and returns their extents. Refuses a start
/// at whose extremes the potential or its slope is not finite.
pub(super) fn stream_start(
    problem: &Problem,
    mut take: impl FnMut(usize, usize, &Samples) -> Result<()>,
) -> Result<Vec<Extent>> {
    let stream = |initial: &Initial| {
        let extent = initial
            .stream(&problem.grid, problem.compute.precision, |row, values| take(initial.field, row, &values))?;
        check_range(problem, initial.field, extent.range, "the start").map_err(|cause| initial.origin.error(cause))?;
        Ok(extent)
    };
    problem.initial.iter().map(stream).collect()
}

/// Says why a field cannot span this range, if it cannot. `subject` is what spans it.
pub(super) fn check_range(problem: &Problem, field: usize, range: [f64; 2], subject: &str) -> Result<(), String> {
    let (model, precision) = (&problem.model, problem.compute.precision);
    if let Some(refusal) = model.unknowns[field].if_not_positive.filter(|_| range[0] <= 0.0) {
        return Err(refusal.into());
    }
    // Any other energy is judged by its samples, and by its total at the first step.
    let is_in_phi = model.has_one_field() && !model.energy.uses(Var::is_place_or_time);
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

/// Hands `take` the solid or the image, if there is one, and refuses a solid that is none.
pub(super) fn stream_material(problem: &Problem, take: impl FnMut(usize, Samples) -> Result<()>) -> Result<()> {
    let Some(material) = &problem.material else { return Ok(()) };
    let fault = match material.stream(&problem.grid, problem.compute.precision, take)?.range {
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
