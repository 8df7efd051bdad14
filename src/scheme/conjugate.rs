//! Conjugate gradients on triangles. Rows are divided by their vertices' areas and sums are weighted by them, so the
//! lumped mass is the preconditioner, and a right side of zero mean gives a solution of zero mean.

use crate::{
    formula::{Expr, Function::*, Var},
    plan::{Action, Field, Pass, PassBuilder, Plan},
    real::Precision,
};

const MOST_ROUNDS: f64 = 20_000.0;

/// Adds to the step the solve for a change of `phi`, and returns the field that holds it. The right side is a formula
/// in an open pass. `apply` gives the passes that take the first field to the matrix times it, in the second.
pub(super) fn solve(
    plan: &mut Plan,
    phi: Field,
    (pass, right_side): (PassBuilder, Expr),
    apply: impl FnOnce(&mut Plan, Field, Field) -> Vec<Pass>,
) -> Field {
    let [change, residual, direction, product] =
        ["change", "residual", "direction", "product"].map(|name| plan.add_field(name));
    let [rounds, residual_square, enough, alpha, beta] =
        ["rounds", "missing", "enough", "length", "turn"].map(|name| plan.add_scalar(name));
    plan.then(
        pass.assign("right_side", &[(residual, right_side.clone()), (direction, right_side), (change, 0.0.into())]),
    );
    let [r, p, q] = [residual, direction, product].map(Expr::from);
    let mut means = |one: Expr, other: Expr| plan.add_reduction(plan.over(phi).reduce_both("products", &one, &other));
    let first = means(r.pow(2.0), Expr::from(Var::Value).pow(2.0));
    let mixed = means(&p * &q, &r * &q);
    let squares = means(r.pow(2.0), q.pow(2.0));
    // The matrices are no smaller than about the identity, so the residual bounds the error.
    let share: f64 = if plan.precision == Precision::F32 { 3e-8 } else { 1e-15 };
    let bound = (share * share * first.mean_density.with(Max, &first.mean)).with(Max, 1e4 * plan.precision.tiny());
    plan.stepper.step.push(Action::Set(vec![(rounds, 0.0.into()), (residual_square, first.mean), (enough, bound)]));

    // The next residual's size follows from these sums, so the host waits only once in a round.
    let step = mixed.mean.select(&squares.mean / &mixed.mean, 0.0);
    let next = (&squares.mean - 2.0 * &step * mixed.mean_density + step.pow(2.0) * squares.mean_density).with(Max, 0.0);
    let mut round: Vec<Action> = apply(plan, direction, product).into_iter().map(|pass| plan.action(pass)).collect();
    let ratio = squares.mean.select(next / &squares.mean, 0.0);
    round.push(Action::Set(vec![
        (alpha, step),
        (beta, ratio),
        (residual_square, squares.mean),
        (rounds, Expr::from(rounds) + 1.0),
    ]));
    let next_residual = r - q * alpha;
    let moved = [(change, &p * alpha + change), (direction, &next_residual + p * beta), (residual, next_residual)];
    round.push(plan.action(plan.over(change).assign("advance", &moved)));
    let goes_on = Expr::from(enough).with(Less, residual_square) * Expr::from(rounds).with(Less, MOST_ROUNDS);
    let failure = "its linear solve did not converge; use a smaller `time.dt`, or a mesh without very thin triangles";
    plan.stepper.step.extend([
        Action::While(goes_on, round),
        Action::Require(Expr::from(residual_square).with(LessOrEqual, enough), failure),
    ]);
    change
}
