//! The keys under `[time]` that only some schemes read.

use super::{Family, Scheme};
use crate::model::Reaction;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Options {
    pub stabilization: Stabilization,
    /// The weights of `imex1`, `imex2` and `cnab`.
    pub alpha: f64,
    pub beta: f64,
    /// What `sav` and `ieq` add to the energy under their root.
    pub shift: f64,
    /// The radius of the contour of `etd1`, as a rate; 0 gives the exact weight.
    pub contour_radius: f64,
    pub reaction: Reaction,
    pub diffusion: Diffusion,
    pub is_diffusion_first: bool,
    pub reaction_scale: ReactionScale,
    pub control: Option<Control>,
    /// `None` leaves the choice to the scheme.
    pub solver: Option<Solver>,
    pub tableau: Butcher,
    pub narrow_band: Option<NarrowBand>,
    /// The iterates that Anderson mixing combines.
    pub history: usize,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            stabilization: Stabilization::Given(0.0),
            alpha: 0.0,
            beta: 0.0,
            shift: 0.0,
            contour_radius: 0.0,
            reaction: Reaction::Exact,
            diffusion: Diffusion::Exact,
            is_diffusion_first: false,
            reaction_scale: ReactionScale::Given(1.0),
            control: None,
            solver: None,
            tableau: Butcher::new(&[vec![1.0]], &[1.0]),
            narrow_band: None,
            history: 1,
        }
    }
}

/// `S`: `S phi` is taken implicitly, and subtracted explicitly.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Stabilization {
    Given(f64),
    /// This share of the largest `A f''` in the present field.
    Auto {
        share: f64,
    },
}

impl Stabilization {
    /// `auto`, with the least share that keeps long steps stable: 1/2 for one step, 3/4 for two, 7/8 for three.
    pub fn auto(scheme: &Scheme) -> Self {
        let steps = if scheme.family == Family::Exponential { 1 } else { scheme.order };
        Self::Auto { share: 1.0 - 0.5f64.powi(steps as i32) }
    }

    /// `S`, where the largest `A f''` is `stiffness`.
    pub fn at(self, stiffness: f64) -> f64 {
        match self {
            Self::Given(value) => value,
            Self::Auto { share } => share * stiffness,
        }
    }
}

/// How a splitting scheme solves the heat flow.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Diffusion {
    Exact,
    Explicit,
    Implicit,
    CrankNicolson,
}

/// The share of the step for which the reaction runs.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum ReactionScale {
    Given(f64),
    /// The share that best keeps a flat interface at rest.
    Optimal,
}

/// What the plan's estimate measures, and the bounds on it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Control {
    /// The root mean square of one step's error, over the field's deviation where that is below 1.
    Tolerance(f64),
    /// The largest error per unit time, or that of the step over the deviation if that is more.
    RateTolerance(f64),
    /// The relative change of the gradient in one step: the step grows below the first bound, and is
    /// rejected above the second.
    GradientChange([f64; 2]),
}

impl Control {
    /// A step whose estimate is above this is rejected.
    pub fn bound(self) -> f64 {
        let (Self::Tolerance(bound) | Self::RateTolerance(bound) | Self::GradientChange([_, bound])) = self;
        bound
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Solver {
    Multigrid,
    Krylov,
}

/// A lower-triangular Runge-Kutta tableau, padded with zeros.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Butcher {
    pub stages: usize,
    pub a: [[f64; Self::MOST_STAGES]; Self::MOST_STAGES],
    pub b: [f64; Self::MOST_STAGES],
}

impl Butcher {
    pub const MOST_STAGES: usize = 6;

    pub fn new(a: &[Vec<f64>], b: &[f64]) -> Self {
        let padded = |row: &[f64]| std::array::from_fn(|column| row.get(column).copied().unwrap_or(0.0));
        Self {
            stages: b.len(),
            a: std::array::from_fn(|row| padded(a.get(row).map_or(&[], Vec::as_slice))),
            b: padded(b),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct NarrowBand {
    /// Cells whose gradient is longer than this belong to the band.
    pub threshold: f64,
    /// The cells by which the band reaches past those above the threshold.
    pub width: u64,
    pub rebuild_every: u64,
}
