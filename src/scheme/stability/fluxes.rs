//! The step limit of fluxes through walls that depend on the fields or on mu.
//!
//! Such a flux damps one layer of cells, and so loads every wave across the wall with a small share. The step is stable
//! while those shares, each over the damping that its wave can still bear, add up to less than 1. That is the secular
//! equation of a change of rank one. It counts how diffusion spreads the flux into the depth.

use super::{
    Linearised, ModeRates, StaysBelow, fastest, first_unstable, highest_wavenumbers, per_mode, room, wave_with,
};
use crate::model::{Feedback, Surface};
use std::f64::consts::PI;

/// A deeper box counts as this many cells deep, which is on the safe side.
const MOST_CELLS: usize = 128;
/// The fluid beside a solid counts as this many cells deep, since its pores may be narrow.
const CELLS_BESIDE_A_SOLID: usize = 4;
/// The wavenumbers along the wall that are tested, as shares of the highest.
const LATERAL_SHARES: [f64; 3] = [0.0, 0.25, 1.0];

/// The waves of one component across one wall, in one state and with one wavenumber along the wall.
struct Column {
    /// The axis across the wall. Walls across different axes meet in corners, where their loads add up.
    axis: usize,
    /// For each wave: the implicit and the explicit rate of its damping, and its share of the flux's.
    rates: Vec<[f64; 3]>,
}

pub(super) fn step_limit(equation: &Linearised, stays_below: StaysBelow) -> f64 {
    let walls = equation.setting.model.wall_feedbacks();
    if walls.is_empty() {
        return f64::INFINITY;
    }
    let axis_of = |surface: &Surface| surface.face.map(|face| face.0);
    let mut columns = Vec::new();
    let mut quickest: f64 = 0.0;
    for (surface, feedback) in &walls {
        let sides = walls.iter().filter(|other| axis_of(&other.0) == axis_of(surface)).count();
        let feedback = per_mode(equation.setting, feedback.clone());
        for share in LATERAL_SHARES {
            let (weights, modes) = modes_across(equation, axis_of(surface), sides, share);
            quickest = quickest.max(fastest(&modes));
            columns.extend(columns_of(axis_of(surface).unwrap_or(3), &weights, &modes, &feedback));
        }
    }
    let of_fluxes = columns.iter().map(|column| column.rates.iter().map(|rates| rates[2]).sum()).fold(0.0, f64::max);

    let room = room(stays_below);
    let is_stable = |columns: &Vec<Column>, dt: f64| {
        let load =
            |&[implicit, explicit, flux]: &[f64; 3]| dt * flux / (room(dt * implicit) - dt * explicit).max(1e-30);
        let mut loads = [0.0f64; 4];
        for column in columns {
            loads[column.axis] = loads[column.axis].max(column.rates.iter().map(load).sum());
        }
        loads.iter().sum::<f64>() < 1.0
    };
    first_unstable(&[columns], quickest + of_fluxes, is_stable)
}

/// The modes across a face of the box, or across a solid's surface if there is no `axis`; and each wave's weight in the cell
/// beside it, per length. The mean is loaded by each of the axis's `sides` that has a flux.
fn modes_across(
    equation: &Linearised,
    axis: Option<usize>,
    sides: usize,
    lateral_share: f64,
) -> (Vec<f64>, Vec<ModeRates>) {
    let grid = equation.setting.grid;
    let highest = highest_wavenumbers(grid);
    let (across, cells, area) = match axis {
        Some(axis) => (axis, grid.axes[axis].cells.min(MOST_CELLS), 1.0 / grid.axes[axis].spacing()),
        // A cell holds the most of a surface that runs along its diagonal.
        None => {
            let across = highest.iter().position(|&highest| highest > 0.0).unwrap_or(0);
            (across, CELLS_BESIDE_A_SOLID, (grid.axes.len() as f64).sqrt() / grid.spacing())
        }
    };
    let phase = |wave: usize| PI * wave as f64 / cells as f64;
    let weight = |wave: usize| if wave == 0 { sides as f64 } else { 1.0 + phase(wave).cos() } * area / cells as f64;
    let wave = |wave: usize| {
        let mut wavenumbers = highest.map(|highest| lateral_share * highest);
        wavenumbers[across] = phase(wave) / grid.axes[across].spacing();
        wave_with(grid, wavenumbers)
    };
    ((0..cells).map(weight).collect(), equation.modes(&(0..cells).map(wave).collect::<Vec<_>>()))
}

/// Sorts the modes by their state and their component.
fn columns_of(axis: usize, weights: &[f64], modes: &[ModeRates], feedback: &Feedback) -> Vec<Column> {
    let states = modes.len() / weights.len();
    let column = |(state, a): (usize, usize)| {
        let rates = |(mode, weight): (&ModeRates, &f64)| {
            [mode.implicit[a], mode.explicit[a][a], weight * feedback.rate(a, &mode.linear)]
        };
        Column { axis, rates: modes[state..].iter().step_by(states).zip(weights).map(rates).collect() }
    };
    (0..states).flat_map(|state| (0..modes[0].implicit.len()).map(move |a| (state, a))).map(column).collect()
}
