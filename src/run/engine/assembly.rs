//! A scheme's plan, with the passes that measuring and stopping add to it.

use crate::{
    analysis::{Measurements, Steadiness},
    config::{Problem, Stage},
    equation::Preset,
    error::{Error, Result},
    grid::{Axis, Grid},
    output::series::FIRST_COLUMNS,
    plan::{MOST_PARAMETERS, Plan, SCALARS, Step},
    scheme::{Setting, add_readouts},
    text,
};

/// One stage's complete plan, with the handles that read its measures and its rate of change.
pub(crate) struct Assembly {
    pub plan: Plan,
    pub measurements: Measurements,
    pub steadiness: Option<Steadiness>,
}

impl Assembly {
    /// Builds a stage's plan. Refuses a problem whose numbers overflow the precision.
    pub fn new(problem: &Problem, stage: &Stage) -> Result<Self> {
        let assembly = Self::on(&problem.grid, problem, stage);
        let plan = &assembly.plan;
        if plan.passes.iter().any(|pass| pass.parameters.output_count() > MOST_PARAMETERS)
            || plan.scalars.len() > SCALARS
        {
            return Err(Error::Input("the formulas use more scalars and means at once than a kernel can take; combine some in a `[[model.scalar]]` with a `solve`".into()));
        }
        let columns = assembly.measurements.names();
        let is_repeated = |name: &&String| {
            FIRST_COLUMNS.contains(&name.as_str()) || columns.iter().filter(|other| other == name).count() > 1
        };
        if let Some(name) = problem.model.scalars.iter().map(|scalar| &scalar.name).find(is_repeated) {
            return Err(Error::Input(format!(
                "the series has a column `{name}` already; give the `[[model.scalar]]` another name"
            )));
        }
        match plan.overflowing_number(Step { dt: stage.dt, ratios: [1.0; 2], ..Step::NONE }) {
            None => Ok(assembly),
            Some(number) => Err(Error::Input(format!(
                "the formulas, the walls, h and dt give a coefficient of {}, which {} cannot hold; rescale the problem{}",
                text::rounded(number),
                plan.precision.name(),
                if number.is_finite() { ", or use `--precision f64`" } else { "" }
            ))),
        }
    }

    /// Builds the first stage's plan.
    pub fn first(problem: &Problem) -> Result<Self> {
        Self::new(problem, &problem.time.stages[0])
    }

    /// Each stage's plan on at most 16 cells per axis. It has the same fields and columns, without the tables of a grid
    /// that may be far too large.
    pub fn miniatures(problem: &Problem) -> impl Iterator<Item = Self> {
        let shrunk =
            |axis: &Axis| Axis { cells: axis.cells.min(16), size: axis.spacing() * axis.cells.min(16) as f64, ..*axis };
        let grid = Grid { axes: problem.grid.axes.iter().map(shrunk).collect(), ..problem.grid.clone() };
        problem.time.stages.iter().map(move |stage| Self::on(&grid, problem, stage))
    }

    fn on(grid: &Grid, problem: &Problem, stage: &Stage) -> Self {
        let setting = Setting { grid, ..problem.setting(stage) };
        let output = &problem.output;
        let mut plan = stage.scheme.build(setting, Preset::of(&problem.model).extend);
        add_readouts(&mut plan, setting, output.derived.iter().map(|field| &field.1));
        // Fixed fields go into checkpoints, so that a run resumes without the files that they came from.
        plan.schema.state.extend(plan.schema.maps.iter().map(|map| map.1));
        // Kernels combine the seed with the cell by exclusive or. Unmixed, seeds that differ in a few low bits would
        // only swap the cells' noise.
        plan.seed = crate::initial::mix(problem.initial[0].seed);
        plan.coarsening = output.coarsening;
        plan.ranks = problem.compute.ranks;
        let measurements =
            Measurements::install(&mut plan, grid, &output.request, &problem.frame_fields()[output.request.field]);
        let steadiness =
            problem.time.steady.filter(|_| plan.stepper.residual.is_none()).map(|_| Steadiness::install(&mut plan));
        Self { plan, measurements, steadiness }
    }
}
