//! The reaction `phi_t = -M A f'(phi)` over a span of time, for splitting schemes.

use super::{Model, Potential};
use crate::{
    formula::{Expr, Function::*, Var},
    real::Precision,
};
use std::f64::consts::PI;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Reaction {
    /// The double well's closed form.
    Exact,
    /// Modica-Mortola with `cos^(alpha - 2)` held at its starting value: first order.
    Frozen,
    /// The same, held at its value half way: second order.
    Midpoint,
    /// Heun's two explicit stages, for any potential.
    Ssprk2,
}

impl Reaction {
    pub fn name(self) -> &'static str {
        match self {
            Self::Exact => "exact",
            Self::Frozen => "frozen",
            Self::Midpoint => "midpoint",
            Self::Ssprk2 => "ssprk2",
        }
    }
}

impl Model {
    /// The ways to solve this model's reaction, the best for a scheme of `order` first.
    pub fn reactions(&self, order: usize) -> Vec<Reaction> {
        match self.potential {
            Potential::DoubleWell => vec![Reaction::Exact, Reaction::Ssprk2],
            Potential::ModicaMortola { .. } if order == 1 => {
                vec![Reaction::Frozen, Reaction::Midpoint, Reaction::Ssprk2]
            }
            Potential::ModicaMortola { .. } => vec![Reaction::Midpoint, Reaction::Frozen, Reaction::Ssprk2],
            Potential::Formula(_) => vec![Reaction::Ssprk2],
        }
    }

    /// phi after `time`, as a formula in phi before. `reaction` is one of [`Self::reactions`].
    pub fn flow(&self, reaction: Reaction, time: &Expr, precision: Precision) -> Expr {
        let phi = Expr::from(Var::Value);
        let scaled_time = self.mobility * self.scale * time;
        match (reaction, &self.potential) {
            (Reaction::Exact, Potential::DoubleWell) => tanh_flow(&phi, &scaled_time, precision),
            (Reaction::Frozen, &Potential::ModicaMortola { alpha }) => frozen_flow(&phi, &phi, &scaled_time, alpha),
            (Reaction::Midpoint, &Potential::ModicaMortola { alpha }) => {
                let half_way = frozen_flow(&phi, &phi, &(0.5 * &scaled_time), alpha);
                frozen_flow(&phi, &half_way, &scaled_time, alpha)
            }
            _ => {
                let change = -scaled_time * self.potential.energy().derivative(Var::Value);
                &phi + 0.5 * (&change + change.of(&(&phi + &change)))
            }
        }
    }
}

/// Solves `phi_t = phi - phi^3`.
fn tanh_flow(phi: &Expr, time: &Expr, precision: Precision) -> Expr {
    // The floor keeps phi = 0 from becoming 0/0 when the exponential underflows.
    let memory = (-2.0 * time).apply(Exp).with(Max, precision.tiny());
    let growth = -(-2.0 * time).apply(Expm1);
    phi / (memory + growth * (phi * phi)).apply(Sqrt)
}

/// Solves the Modica-Mortola reaction with `cos^(alpha - 2)` held at `held`: `tan(pi phi)` then
/// decays exponentially. The `atan2` form stays accurate beside wells and barriers alike.
fn frozen_flow(phi: &Expr, held: &Expr, time: &Expr, alpha: f64) -> Expr {
    let offset = |phi: &Expr| phi - phi.apply(Round);
    let cosine = |phi: &Expr| (PI * (0.5 - offset(phi).apply(Abs))).apply(Sin);
    let exponent = alpha.sqrt() * PI * PI * time * cosine(held).pow(alpha - 2.0);
    let decay = (-exponent.with(Min, 80.0)).apply(Exp);
    let angle = (decay * (PI * offset(phi)).apply(Sin)).with(Atan2, cosine(phi));
    cosine(phi).select(phi.apply(Round) + angle / PI, phi)
}
