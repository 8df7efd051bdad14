//! Makes a mesh follow the field: at the start, and from step to step.

use super::solver::Solver;
use crate::{
    config::Problem,
    error::{Error, Result},
    grid::Refine,
    initial::Initial,
    output::checkpoint::Clock,
    plan::{
        Mesh, Pooled,
        forest::{Forest, Hierarchy},
    },
    real::Samples,
    triangles::{Bisection, Indicator, MAX_VERTICES},
};
use std::sync::Arc;

/// An explicit step is cheaper than a regrid, and moves an interface by a small part of a cell.
const EXPLICIT_STEPS_PER_REGRID: u64 = 10;

/// The mesh that the start asks for, unless the grid is uniform.
pub(crate) fn first_mesh(problem: &Problem) -> Result<Option<Mesh>> {
    let grid = &problem.grid;
    let initial = &problem.initial[0];
    let precision = problem.compute.precision();
    let Some(Refine { levels, threshold }) = grid.refine else { return Ok(Mesh::restored(grid, &[])) };
    let Some(surface) = &grid.surface else {
        let survey = |initial: &Initial, hierarchy, threshold| {
            Forest::survey(hierarchy, threshold, |take| {
                let take = |_, piece: Samples| {
                    take(&piece);
                    Ok(())
                };
                initial.stream(grid, precision, take).map(drop)
            })
        };
        return forest_for(problem, problem.initial.iter().map(|initial| (initial.field, initial)), survey).map(Some);
    };
    let mut mesh = Bisection::new(Arc::clone(surface), Vec::new());
    loop {
        let values = initial.on_vertices(&mesh.points, &mesh.surface.listing, precision)?;
        let Some(refined) = finer(&mesh, &values, Refine { levels, threshold })? else { break };
        mesh = refined;
    }
    Ok(Some(Mesh::Triangles(Arc::new(mesh))))
}

/// The forest that resolves each of some fields, which come with their numbers. `survey` gives that of one, for a threshold.
pub(in crate::run) fn forest_for<T>(
    problem: &Problem,
    fields: impl IntoIterator<Item = (usize, T)>,
    survey: impl Fn(T, Hierarchy, f64) -> Result<Option<Forest>>,
) -> Result<Mesh> {
    let Refine { levels, threshold } = problem.grid.refine.expect("only a refined grid has a forest");
    let mut all: Option<Forest> = None;
    for (number, field) in fields {
        let mut axes = problem.grid.stored_axes();
        let unit = problem.model.refinement_unit(number);
        axes.iter_mut().zip(problem.model.unknowns[number].walls).for_each(|(axis, wall)| axis.boundary = wall);
        let own = survey(field, Hierarchy::new(axes, levels), unit * threshold)?.ok_or_else(Forest::overflow)?;
        let so_far =
            all.or_else(|| Forest::covering(Hierarchy::new(problem.grid.stored_axes(), levels), Default::default()));
        all = Some(so_far.and_then(|so_far| so_far.union(&own)).ok_or_else(Forest::overflow)?);
    }
    Ok(Mesh::Blocks(Arc::new(all.expect("there is a field"))))
}

/// The mesh after one round of bisection, or `None` if it resolves `values` already.
fn finer(mesh: &Bisection, values: &[f64], Refine { levels, threshold }: Refine) -> Result<Option<Bisection>> {
    match Indicator::new(mesh, values).refine(mesh, levels, threshold) {
        Some(finer) if finer.points.len() > MAX_VERTICES => Err(Error::Failure(format!(
            "the mesh would have over {MAX_VERTICES} vertices; use fewer levels or a higher threshold in `grid.refine`"
        ))),
        finer => Ok(finer),
    }
}

impl Solver {
    pub(in crate::run) fn pooled(&mut self) -> &mut Pooled {
        self.machine.backend.pooled().expect("a grid that is not uniform has a pool")
    }

    /// As [`Self::step_on_this_mesh`], on a mesh that is first brought up to date.
    pub fn step(&mut self, clock: Clock, end: Option<f64>, landing: Option<f64>) -> Result<Clock> {
        match (self.refine, self.machine.mesh()) {
            (Some(refine), Some(Mesh::Triangles(mesh))) => {
                return self.step_on_triangles(mesh, refine, clock, [end, landing]);
            }
            (Some(_), _) if !self.takes_short_steps() || clock.step.is_multiple_of(EXPLICIT_STEPS_PER_REGRID) => {
                self.pooled().regrid()?
            }
            _ => (),
        }
        self.step_on_this_mesh(clock, end, landing)
    }

    /// Whether stability keeps the steps short. A step that is longer loops, over cycles or over stages.
    fn takes_short_steps(&self) -> bool {
        self.machine.plan.has_even_steps()
    }

    /// Merges what the field no longer needs, and then repeats the step until its result is resolved.
    fn step_on_triangles(
        &mut self,
        mut mesh: Arc<Bisection>,
        refine: Refine,
        mut clock: Clock,
        [end, landing]: [Option<f64>; 2],
    ) -> Result<Clock> {
        let plan = Arc::clone(&self.machine.plan);
        let had_history = self.has_history;
        let scalars = self.machine.scalars;
        let read =
            |solver: &mut Self, field| solver.pooled().active_values(field).map(|values| values.iter().collect());
        let mut state: Vec<Vec<f64>> =
            plan.schema.state.iter().map(|&field| read(self, field)).collect::<Result<_>>()?;
        let mut changed = Indicator::new(&mesh, &state[0]).coarsen(&mesh, refine.threshold).map(|(coarser, kept)| {
            state.iter_mut().for_each(|values| *values = kept.iter().map(|&vertex| values[vertex]).collect());
            coarser
        });
        loop {
            if let Some(changed) = changed {
                mesh = Arc::new(changed);
                self.pooled().arrange(Mesh::Triangles(Arc::clone(&mesh)))?;
                for (&field, values) in plan.schema.state.iter().zip(&mut state) {
                    mesh.interpolate(values);
                    self.pooled().set_active_values(field, Samples::F64(values.clone()))?;
                }
            }
            let after = self.step_on_this_mesh(clock, end, landing)?;
            changed = finer(&mesh, &read(self, plan.schema.input)?, refine)?;
            if changed.is_none() {
                return Ok(after);
            } else if after.rejected_steps > clock.rejected_steps {
                clock = Clock { dt: after.last_dt, rejected_steps: after.rejected_steps, last_error: 0.0, ..clock };
            }
            self.has_history = had_history;
            self.machine.scalars = scalars;
        }
    }
}
