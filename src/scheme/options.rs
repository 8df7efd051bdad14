//! The keys under `[time]` that only some schemes read.

use crate::model::Reaction;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Options {
    pub stabilization: f64,
    pub alpha: f64,
    pub beta: f64,
    pub shift: f64,
    pub reaction: Reaction,
    pub diffusion: Diffusion,
    pub is_diffusion_first: bool,
    pub reaction_scale: ReactionScale,
    pub control: Option<Control>,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            stabilization: 0.0,
            alpha: 0.0,
            beta: 0.0,
            shift: 0.0,
            reaction: Reaction::Exact,
            diffusion: Diffusion::Exact,
            is_diffusion_first: false,
            reaction_scale: ReactionScale::Given(1.0),
            control: None,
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
    /// The one that best keeps a flat interface at rest.
    Optimal,
}

/// What the plan's estimate measures, and the bounds on it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Control {
    /// The root mean square of one step's error.
    Tolerance(f64),
    /// The largest error per unit time.
    RateTolerance(f64),
    /// The relative change of the gradient in one step: the step grows below the first bound, and is
    /// rejected above the second.
    GradientChange([f64; 2]),
}
