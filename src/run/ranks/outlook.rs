//! What to expect of a stage on several ranks.

use crate::{
    config::{Problem, Stage},
    error::Result,
    grid::Derivatives,
    run::Assembly,
    scheme::layered,
    split::{Division, Traffic},
    text,
};

pub(crate) struct Outlook {
    /// What the busiest rank sends in a step.
    pub traffic: Traffic,
    /// Why transposes will make GPUs slow, if they will, and what to do about it.
    pub warning: Option<String>,
}

impl Outlook {
    pub fn of(problem: &Problem, stage: &Stage) -> Result<Self> {
        let plan = Assembly::new(problem, stage)?.plan;
        let division = Division::new(&plan)?;
        let ranks = [plan.ranks / 2, plan.ranks - 1].map(|rank| Traffic::of(&plan, &division, rank, stage.dt));
        let traffic = ranks.into_iter().max_by_key(Traffic::bytes).unwrap_or_default();
        let slowdown = traffic.slowdown_on_gpus(&plan);
        let warning = (slowdown > 1.05).then(|| {
            let ranks = plan.ranks;
            let times = text::significant(slowdown, 2);
            format!("transposes will make {ranks} GPUs slower than one, about {times} times, though they do pool their memory; {}", remedy(problem, stage))
        });
        Ok(Self { traffic, warning })
    }
}

/// Says how the stage could do without transposes, or what prevents that.
fn remedy(problem: &Problem, stage: &Stage) -> String {
    const COMPACT: &str = "`grid.derivatives = \"compact\"`";
    let grid = crate::grid::Grid { derivatives: Derivatives::Compact, ..problem.grid.clone() };
    match layered::unsupported(crate::scheme::Setting { grid: &grid, ..problem.setting(stage) }) {
        Some(cause) => format!("a multistep scheme with {COMPACT} needs none, but not with {cause}"),
        None => format!("a multistep scheme, such as `sbdf1` or `sbdf2`, needs none with {COMPACT}"),
    }
}
