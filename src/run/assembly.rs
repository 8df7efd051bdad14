//! A scheme's plan, with the passes that measuring and stopping add to it.

use crate::{
    analysis::{Gauges, Steadiness},
    config::Problem,
    error::{Error, Result},
    grid::{Axis, Grid},
    plan::{MOST_PARAMETERS, Plan, Step},
    scheme::Setting,
    text,
};

pub(crate) struct Assembly {
    pub plan: Plan,
    pub gauges: Gauges,
    pub steadiness: Option<Steadiness>,
}

impl Assembly {
    /// Refuses a problem whose numbers overflow the precision.
    pub fn new(problem: &Problem) -> Result<Self> {
        let assembly = Self::on(&problem.grid, problem);
        let plan = &assembly.plan;
        assert!(plan.passes.iter().all(|pass| pass.parameters.output_count() <= MOST_PARAMETERS));
        match plan.overflowing_number(Step { dt: problem.time.dt, ratios: [1.0; 2], ..Step::NONE }) {
            None => Ok(assembly),
            Some(number) => Err(Error::Input(format!(
                "the formulas, the walls, h and dt give a coefficient of {}, which {} cannot hold; rescale the problem{}",
                text::rounded(number),
                plan.precision.name(),
                if number.is_finite() { ", or use `--precision f64`" } else { "" }
            ))),
        }
    }

    /// Found on a miniature, so as not to build the tables of a grid that may be far too large.
    pub fn field_count(problem: &Problem) -> usize {
        let axes = problem.grid.axes.iter().map(|axis| Axis { cells: axis.cells.min(2), ..*axis }).collect();
        Self::on(&Grid { axes, ..problem.grid }, problem).plan.fields.len()
    }

    fn on(grid: &Grid, problem: &Problem) -> Self {
        let mut plan = (problem.time.scheme.plan)(Setting { grid, ..problem.setting() });
        plan.seed = problem.initial.seed;
        let gauges = Gauges::install(&mut plan, grid, &problem.output.request);
        let steadiness = problem.time.steady.map(|_| Steadiness::install(&mut plan));
        Self { plan, gauges, steadiness }
    }
}
