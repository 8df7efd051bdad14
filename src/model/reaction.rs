//! The reaction `phi_t = -M A f'(phi)` over a span of time, for splitting schemes.

use super::{Model, Potential};
use crate::{
    formula::{Expr, Function::*, Var},
    real::Precision,
};
use std::f64::consts::PI;

/// How a splitting scheme solves the reaction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Reaction {
    /// The double well's closed form, or Modica-Mortola's implicit one.
    Exact,
    /// Modica-Mortola with `cos^(alpha - 2)` held at its starting value: first order.
    Frozen,
    /// Modica-Mortola with that factor held at its value half way: second order.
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
        use Reaction::{Exact, Frozen, Midpoint, Ssprk2};
        match self.potential {
            _ if self.has_source() => vec![Ssprk2],
            Potential::DoubleWell => vec![Exact, Ssprk2],
            Potential::ModicaMortola { alpha } => {
                let closed = if order == 1 { [Frozen, Midpoint] } else { [Midpoint, Frozen] };
                closed.into_iter().chain((alpha <= LARGEST_EXACT_ALPHA).then_some(Exact)).chain([Ssprk2]).collect()
            }
            _ => vec![Ssprk2],
        }
    }

    /// phi after `duration`, as a formula in phi before. `reaction` is one of [`Self::reactions`].
    /// `sources` are what the source adds over the duration, at the rate of its start and of its end.
    pub fn reaction_flow(&self, reaction: Reaction, duration: &Expr, sources: [Expr; 2], precision: Precision) -> Expr {
        let phi = Expr::from(Var::Value);
        let time = self.mobility() * self.scale * duration;
        match (reaction, &self.potential) {
            (Reaction::Exact, Potential::DoubleWell) => tanh_flow(&phi, &time, precision),
            (Reaction::Exact, &Potential::ModicaMortola { alpha }) => implicit_flow(&phi, &time, alpha, precision),
            (Reaction::Frozen, &Potential::ModicaMortola { alpha }) => frozen_flow(&phi, &phi, &time, alpha),
            (Reaction::Midpoint, &Potential::ModicaMortola { alpha }) => {
                let half_way = frozen_flow(&phi, &phi, &(0.5 * &time), alpha);
                frozen_flow(&phi, &half_way, &time, alpha)
            }
            _ => {
                let [first, second] = sources.map(|source| source - self.mobility() * duration * self.force());
                &phi + 0.5 * (&first + second.of(&(&phi + &first)))
            }
        }
    }
}

/// The largest `alpha` for which Modica-Mortola's reaction is solved exactly. The kernel grows with its square.
const LARGEST_EXACT_ALPHA: f64 = 12.0;

/// Solves `phi_t = phi - phi^3`.
pub(crate) fn tanh_flow(phi: &Expr, time: &Expr, precision: Precision) -> Expr {
    phi / saturation(&(phi * phi), time, precision)
}

/// What [`tanh_flow`] divides by, given the `square` of a number or of a vector's length.
pub(crate) fn saturation(square: &Expr, time: &Expr, precision: Precision) -> Expr {
    // The floor keeps phi = 0 from becoming 0/0 when the exponential underflows.
    let memory = (-2.0 * time).apply(Exp).with(Max, precision.tiny());
    let growth = -(-2.0 * time).apply(Expm1);
    (memory + growth * square).apply(Sqrt)
}

/// The distance to the nearest well.
fn offset(phi: &Expr) -> Expr {
    phi - phi.apply(Round)
}

/// `|cos(pi phi)|`, accurate beside a barrier.
fn cosine(phi: &Expr) -> Expr {
    (PI * (0.5 - offset(phi).apply(Abs))).apply(Sin)
}

/// phi once `tan(pi phi)` has fallen by `exp(-exponent)`. The `atan2` form stays accurate beside wells
/// and barriers alike.
fn with_tangent_decayed(phi: &Expr, exponent: &Expr) -> Expr {
    let decay = (-exponent.with(Min, 80.0)).apply(Exp);
    let angle = (decay * (PI * offset(phi)).apply(Sin)).with(Atan2, cosine(phi));
    cosine(phi).select(phi.apply(Round) + angle / PI, phi)
}

/// Solves the Modica-Mortola reaction with `cos^(alpha - 2)` held at `held`.
fn frozen_flow(phi: &Expr, held: &Expr, time: &Expr, alpha: f64) -> Expr {
    with_tangent_decayed(phi, &(alpha.sqrt() * PI * PI * time * cosine(held).pow(alpha - 2.0)))
}

/// Solves the Modica-Mortola reaction exactly. With `y = ln tan^2(pi phi)` and `p = alpha/2 - 1`, the integral of
/// `(1 + e^y)^p` falls at a constant rate. It is convex, so Newton's method converges from any upper bound on `y`.
fn implicit_flow(phi: &Expr, time: &Expr, alpha: f64, precision: Precision) -> Expr {
    let p = alpha / 2.0 - 1.0;
    if p == 0.0 {
        return frozen_flow(phi, phi, time, alpha);
    }
    let binomial = |j: usize| (0..j).map(|i| (p - i as f64) / (i + 1) as f64).product::<f64>();
    let integral = |y: &Expr| {
        let power = y.apply(Exp);
        y + (1..=p as usize).rev().fold(Expr::from(0.0), |sum, j| (sum + binomial(j) / j as f64) * &power)
    };
    // Past these bounds a cell is, to rounding, at rest on a barrier or decaying linearly into a well.
    let square = cosine(phi).pow(2.0);
    let start = ((1.0 - &square).with(Max, 1e-17) / square.with(Max, (-70.0 / p.max(2.0)).exp())).apply(Log);
    let target = integral(&start) - 2.0 * alpha.sqrt() * PI * PI * time;
    let bound = start.with(Min, &target).with(Min, (p * &target).with(Max, 1.0).apply(Log) / p);
    let rounds = p as usize + if precision == Precision::F64 { 6 } else { 4 };
    let end = (0..rounds).fold(bound, |y, _| &y - (integral(&y) - &target) / (1.0 + y.apply(Exp)).pow(p));
    with_tangent_decayed(phi, &(0.5 * (start - end)))
}
