//! What can be said of a problem without solving it, and what to do when it blows up.

use crate::{
    config::{Frames, Problem},
    error::Result,
    gpu,
    grid::AXIS_NAMES,
    model::Landscape,
    output::checkpoint::Clock,
    picture::ColourRange,
    plan::{Plan, Walk},
    real::Precision,
    text,
};

const FEWEST_CELLS_PER_INTERFACE: f64 = 3.0;
/// The share of the linear limit that is recommended, since overshoots stiffen the potential.
const SAFETY: f64 = 0.8;

/// Refuses a start, spanning `range`, at whose extremes the potential or its slope is not finite.
pub(crate) fn check_start(problem: &Problem, range: [f64; 2]) -> Result<()> {
    let (model, precision) = (&problem.model, problem.compute.precision);
    match range
        .into_iter()
        .find(|&phi| ![model.bulk_energy(), model.force()].iter().all(|formula| precision.holds(formula.at(phi))))
    {
        None => Ok(()),
        Some(phi) => Err(problem.initial.origin.error(format!(
            "the start reaches phi = {}, where the potential or its derivative is not finite in {}",
            text::significant(phi, 6),
            precision.name()
        ))),
    }
}

pub(crate) struct Outlook {
    pub landscape: Landscape,
    /// Infinite if the scheme has none.
    pub step_limit: f64,
    /// Along the coarsest axis.
    pub interface_cells: Option<f64>,
}

impl Outlook {
    /// For a field whose values span `range`.
    pub fn new(problem: &Problem, range: [f64; 2]) -> Self {
        let walls = problem.grid.axes.iter().filter_map(|axis| axis.boundary.lifted()).flatten();
        let range = walls.fold(range, |[low, high], value| [low.min(value), high.max(value)]);
        let landscape = Landscape::survey(&problem.model, range);
        let coarsest =
            problem.grid.axes.iter().filter(|axis| axis.cells > 1).map(|axis| axis.spacing()).reduce(f64::max);
        Self {
            step_limit: (problem.time.scheme.step_limit)(problem.setting(), landscape.stiffness),
            interface_cells: landscape.interface_width.zip(coarsest).map(|(width, spacing)| width / spacing),
            landscape,
        }
    }

    fn smaller_step(&self, problem: &Problem) -> String {
        let stabilized = match problem.time.scheme.options.contains(&"stabilization") {
            true => format!(", or set `time.stabilization = {}`", text::rounded(self.landscape.stiffness)),
            false => String::new(),
        };
        format!("dt = {} should hold{stabilized}", text::significant(SAFETY * self.step_limit, 2))
    }

    /// Each names a risk and its remedy.
    pub fn warnings(&self, problem: &Problem, end_time: f64) -> Vec<String> {
        let (mut warnings, time) = (Vec::new(), &problem.time);
        if let Some(cells) =
            self.interface_cells.filter(|&cells| cells < FEWEST_CELLS_PER_INTERFACE && problem.model.kappa > 0.0)
        {
            let factor = 4.0 / cells;
            warnings.push(format!(
                "interfaces are only {} cells wide, so the grid will pin and distort them; for 4 cells, use {} times the cells per axis, or `model.kappa = {}`",
                text::significant(cells, 2),
                text::significant(factor, 2),
                text::significant(problem.model.kappa * factor * factor, 2)
            ));
        }
        if time.dt > self.step_limit * (1.0 + 1e-9) {
            let (dt, limit) = (text::exact(time.dt), text::rounded(self.step_limit));
            warnings.push(format!(
                "dt = {dt} is past the stability limit of `{}`, {limit}; {}",
                time.scheme.name,
                self.smaller_step(problem)
            ));
        }
        let size = self.landscape.span().map_or(1.0, |[low, high]| low.abs().max(high.abs()));
        let resolution = size * problem.compute.precision.epsilon();
        if let Some(steady) = time.steady.filter(|steady| steady * time.dt < resolution) {
            warnings.push(format!(
                "`time.steady = {}` asks for changes below the rounding of {}, so the run may stop early or never; use at least {}{}",
                text::exact(steady),
                problem.compute.precision.name(),
                text::significant(2.0 * resolution / time.dt, 1),
                if problem.compute.precision == Precision::F32 { ", or `--precision f64`" } else { "" }
            ));
        }
        if problem.output.look.range == ColourRange::Frames {
            warnings.push("a run cannot know its frames' range ahead, so its pictures use the wells; `spinodal render` redraws them".into());
        }
        if let Frames::Times(times) = &problem.output.frames
            && let Some(late) = times.iter().find(|&&time| time > end_time * (1.0 + 1e-9))
        {
            warnings.push(format!(
                "`output.times` from {} on lie past the end, and get no frame; raise `time.end` to reach them",
                text::exact(*late)
            ));
        }
        warnings
    }
}

/// `ranges` are those of the field at the start and when it was last sound.
pub(super) fn blow_up(problem: &Problem, clock: Clock, last_sound: u64, ranges: [[f64; 2]; 2]) -> String {
    let passed =
        ranges.into_iter().map(|range| Outlook::new(problem, range)).find(|outlook| outlook.step_limit < clock.dt);
    let remedy = match passed {
        Some(outlook) => format!(
            "The limit of `{}` here is {}; {}",
            problem.time.scheme.name,
            text::rounded(outlook.step_limit),
            outlook.smaller_step(problem)
        ),
        None => format!(
            "Try dt = {}, and check that the potential is defined and bounded below wherever phi goes",
            text::significant(clock.dt / 4.0, 2)
        ),
    };
    let (time, dt) = (text::significant(clock.time, 6), text::exact(clock.dt));
    format!(
        "the solution blew up by step {} (t = {time}, dt = {dt}); it was sound at step {last_sound}. {remedy}",
        clock.step
    )
}

/// For each axis whose cell count makes its transforms several times slower, the nearest good counts.
pub(crate) fn faster_sizes(problem: &Problem, plan: &Plan) -> Vec<String> {
    let transforms = plan.step_passes().into_iter().any(|pass| matches!(plan.passes[pass].walk, Walk::Lines { .. }));
    let is_round = |&cells: &usize| {
        cells % 2 == 0 && gpu::has_fast_length(cells) && [7, 11, 13].iter().all(|prime| cells % prime != 0)
    };
    let advice = |(axis, cells): (usize, usize)| {
        let (below, above) = ((1..cells).rev().find(is_round)?, (cells..).find(is_round)?);
        Some(format!(
            "{cells} cells along {} has a large prime factor; {below} or {above} would be 2 to 4 times faster along it",
            AXIS_NAMES[axis]
        ))
    };
    problem
        .grid
        .shape()
        .into_iter()
        .enumerate()
        .filter(|&(_, cells)| transforms && !gpu::has_fast_length(cells))
        .filter_map(advice)
        .collect()
}
