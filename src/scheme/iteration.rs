//! When to stop iterating. A residual is no guide in f32, where rounding the exact solution already leaves
//! a large one; so this watches the change per round, which sinks to the rounding of phi itself.

use crate::{
    formula::{Expr, Function::*},
    plan::{Action, Plan, Reduction, Scalar},
    real::Precision,
};

const MOST_ROUNDS: f64 = 100.0;
/// Stands for infinity, which a checkpoint's header cannot hold.
const HUGE: f64 = 1e30;

/// The size of a cell's change, against its value or else a typical one.
pub(crate) fn relative(change: Expr, value: &Expr, typical: impl Into<Expr>) -> Expr {
    change.apply(Abs) / value.apply(Abs).with(Max, typical)
}

/// Adds to the step: repeat `round` until the largest value of `changes` is negligible. `also` is assigned
/// with each verdict.
pub(crate) fn iterate(plan: &mut Plan, mut round: Vec<Action>, changes: &Reduction, also: Vec<(Scalar, Expr)>) {
    let [rounds, change, before] = ["rounds", "change", "change_before"].map(|name| plan.add_scalar(name));
    let (enough, noise) = if plan.precision == Precision::F32 { (5e-7, 3e-5) } else { (1e-13, 1e-10) };
    let at_most = |bound: Expr| Expr::from(change).with(LessOrEqual, bound);
    let has_stagnated = Expr::from(before).with(LessOrEqual, change) * at_most(noise.into());
    let has_converged = at_most(enough.into()) + has_stagnated;

    // A maximum may skip a NaN, and a sum does not.
    let verdict =
        [(rounds, Expr::from(rounds) + 1.0), (change, changes.max.with(Max, &changes.mean)), (before, change.into())];
    round.push(Action::Set(verdict.into_iter().chain(also).collect()));
    let goes_on = has_converged.select(0.0, Expr::from(rounds).with(Less, MOST_ROUNDS) * at_most(HUGE.into()));
    plan.step.extend([
            Action::Set(vec![(rounds, 0.0.into()), (change, HUGE.into())]),
            Action::While(goes_on, round),
            Action::Require(
                has_converged,
                "its implicit solve did not converge; use a smaller `time.dt`, or, if the scheme has it, another `time.solver`",
            ),
        ]);
}
