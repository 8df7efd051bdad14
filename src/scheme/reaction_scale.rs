//! Yang, Li, Lee, Choi and Kim's shortened reaction. Long splitting steps squeeze an interface; running
//! the reaction for only a share of the step keeps its width.

use super::{ReactionScale, Setting, spectrum};
use crate::{
    formula::{Expr, Var},
    grid::{Axis, Boundary, Grid},
    model::{Potential, Reaction},
    plan::basis,
    real::Precision,
};
use std::f64::consts::{PI, SQRT_2};

/// The bounds on the length of the line on which the optimal scale is found.
const FEWEST_CELLS: usize = 100;
const MOST_CELLS: f64 = 4096.0;

pub(super) fn unsupported(setting: Setting) -> Option<String> {
    let options = setting.options;
    let model = setting.model;
    let has_profile = model.potential == Potential::DoubleWell && model.kappa() > 0.0 && model.scale > 0.0;
    let faults = [
        (!has_profile, "tunes an `optimal` reaction to the tanh profile of the `double-well`"),
        (options.control.is_some(), "tunes an `optimal` reaction to one step size, which step control would change"),
        (
            has_profile && cells_needed(setting) > MOST_CELLS,
            "cannot tune an `optimal` reaction to interfaces, or to a spread of heat in one step, of over 200 cells",
        ),
    ];
    super::first_fault(faults).filter(|_| options.reaction_scale == ReactionScale::Optimal)
}

/// The share of the step for which the reaction runs.
pub(super) fn of(setting: Setting) -> f64 {
    match setting.options.reaction_scale {
        ReactionScale::Given(scale) => scale,
        ReactionScale::Optimal => optimal(setting),
    }
}

/// The scale with its name in `run.json`, if it had to be worked out.
pub(super) fn result(setting: Setting) -> Option<(&'static str, f64)> {
    (setting.options.reaction_scale == ReactionScale::Optimal).then(|| ("reaction_scale", optimal(setting)))
}

/// The profile's own length, and the square of the distance that heat spreads in a step; both in cells.
fn lengths(setting: Setting) -> (f64, f64) {
    ((setting.kappa() / setting.model.scale).sqrt(), setting.model.mobility() * setting.kappa() * setting.dt)
}

fn cells_needed(setting: Setting) -> f64 {
    let (width, heat_time) = lengths(setting);
    20.0 * width.max(heat_time.sqrt())
}

/// The scale at which heat flow, then reaction, moves a flat interface at rest the least.
fn optimal(setting: Setting) -> f64 {
    let (width, heat_time) = lengths(setting);
    let cells = (cells_needed(setting).min(MOST_CELLS).round() as usize).next_multiple_of(2).max(FEWEST_CELLS);
    let axis = Axis { cells, size: cells as f64, origin: -0.5 * cells as f64, boundary: Boundary::NoFlux };
    let profile: Vec<f64> = (0..cells).map(|cell| (axis.centre(cell) / (SQRT_2 * width)).tanh()).collect();

    let decay = heat_time * Expr::from(Var::Value);
    let symbols = spectrum::symbols(&Grid::new(vec![axis], setting.grid.derivatives), 0);
    let losses = (setting.options.diffusion.response(&decay) * decay).at_each(&symbols);
    let changes: Vec<f64> = basis::coefficients(&axis, |cell| profile[cell])
        .iter()
        .zip(losses)
        .map(|(coefficient, loss)| coefficient * loss)
        .collect();
    let change_at = |cell: usize| -> f64 {
        (1..cells)
            .map(|mode| SQRT_2 * changes[mode] * (PI * mode as f64 * (cell as f64 + 0.5) / cells as f64).cos())
            .sum()
    };
    let heated: Vec<f64> = (0..cells).map(|cell| profile[cell] + change_at(cell)).collect();

    let error = |scale: f64| {
        let flow = setting.model.reaction_flow(
            Reaction::Exact,
            &(scale * setting.dt).into(),
            [0.0.into(), 0.0.into()],
            Precision::F64,
        );
        flow.at_each(&heated).iter().zip(&profile).map(|(after, before)| (after - before).abs()).fold(0.0, f64::max)
    };
    // Each cell moves one way as the scale grows, so the largest error has a single minimum.
    let mut low = 0.0;
    let mut high = 1.0;
    for _ in 0..90 {
        let third = (high - low) / 3.0;
        if error(low + third) <= error(high - third) { high -= third } else { low += third }
    }
    f64::midpoint(low, high)
}
