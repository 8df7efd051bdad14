//! Step limits, from the equation linearised where `A f''` has a given stiffness.

use super::{Setting, spectrum};
use crate::{
    grid::{Boundary, Derivatives},
    model::{last_where, spread},
};

/// Growth below this counts as rounding.
pub(super) const NEUTRAL: f64 = 1.0 + 1e-11;

/// `bound / rate`, or no limit where nothing grows.
pub(super) fn limit(bound: f64, rate: f64) -> f64 {
    if rate > 0.0 { bound / rate } else { f64::INFINITY }
}

/// The step at which some mode first grows. `is_stable` takes `dt` times the rate at which the linear
/// part of mu damps a mode, with the stabilisation, and `dt` times that of the rest.
pub(super) fn search(setting: Setting, stiffness: f64, is_stable: impl Fn(f64, f64) -> bool) -> f64 {
    let (model, shift, top) =
        (setting.model, setting.options.stabilization.at(stiffness), spectrum::largest_symbol(setting.grid));
    // The worst mode is at an end of the spectrum, or else where kappa q is about the stiffness.
    let near = (2.0 * stiffness / model.kappa).min(top);
    let symbols = spread(0.0, near, 120).into_iter().chain((0..40).map(|halvings| top * 0.5f64.powi(halvings)));
    let rates =
        |symbol: f64| [model.kappa * symbol + shift, stiffness - shift].map(|part| model.mode_mobility(symbol) * part);
    let modes: Vec<[f64; 2]> = symbols.map(rates).collect();
    let holds = |dt: f64| modes.iter().all(|mode| is_stable(dt * mode[0], dt * mode[1]));

    let fastest = modes.iter().map(|mode| mode[0].abs() + mode[1].abs()).fold(0.0, f64::max);
    let steps = (0..120).map(|index| limit(0.01, fastest) * 1.3f64.powi(index));
    let unstable = steps.take_while(|dt| dt.is_finite()).find(|&dt| !holds(dt));
    unstable.map_or(f64::INFINITY, |unstable| last_where(0.0, unstable, holds))
}

/// Whether no root lies outside the unit circle, by Schur and Cohn's test. The highest power is first.
pub(super) fn has_no_growing_root(polynomial: &[f64]) -> bool {
    let mut scaled: Vec<f64> =
        (0..).zip(polynomial).map(|(index, coefficient)| coefficient / NEUTRAL.powi(index)).collect();
    while let [first, .., last] = scaled[..] {
        if last.abs() >= first.abs() {
            return false;
        }
        scaled =
            scaled.iter().zip(scaled[1..].iter().rev()).map(|(own, mirrored)| own - last / first * mirrored).collect();
    }
    true
}

impl Setting<'_> {
    /// Whether phi stays between its wells, before time is discretised.
    pub fn has_maximum_principle(&self) -> bool {
        self.beyond(&[]).is_none()
            && self.model.own.is_none()
            && self.grid.is_uniform()
            && self.grid.derivatives == Derivatives::FiniteDifference
            && !self.model.equation.conserved
    }

    /// The largest rate at which the stencil's heat flow drains one cell.
    pub(super) fn drain_of_a_cell(&self) -> f64 {
        let axes = self.grid.axes.iter().filter(|axis| axis.has_curvature());
        let weight = |axis: &crate::grid::Axis| match axis.boundary {
            Boundary::Dirichlet(_) if axis.cells == 1 => 4.0,
            Boundary::Dirichlet(_) => 3.0,
            _ => 2.0,
        };
        self.model.mobility * self.model.kappa * axes.map(|axis| weight(axis) / axis.spacing().powi(2)).sum::<f64>()
    }
}
