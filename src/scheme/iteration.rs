//! When to stop iterating. A residual is no guide in f32, where rounding the exact solution already leaves
//! a large one; so this watches the change per round, which sinks to the rounding of phi itself.

use crate::{
    formula::{Expr, Function::*},
    plan::{Action, Plan, Reduction, Scalar},
    real::Precision,
};

pub(crate) const MOST_ROUNDS: f64 = 100.0;
/// Stands for infinity, which a checkpoint's header cannot hold.
const HUGE: f64 = 1e30;

/// The size of a cell's change, relative to its value or else to a typical one.
pub(crate) fn relative(change: Expr, value: &Expr, typical: impl Into<Expr>) -> Expr {
    change.apply(Abs) / value.apply(Abs).with(Max, typical)
}

/// The scalars of an iteration, and when it is over.
pub(crate) struct Progress {
    pub rounds: Scalar,
    /// The largest change in the last round, and in the one before.
    pub change: Scalar,
    pub before: Scalar,
    /// A change that is negligible, and one at which rounding may stall the iteration.
    pub enough: f64,
    pub noise: f64,
}

impl Progress {
    pub fn new(plan: &mut Plan) -> Self {
        let [rounds, change, before] = ["rounds", "change", "change_before"].map(|name| plan.add_scalar(name));
        let (enough, noise) = if plan.precision == Precision::F32 { (5e-7, 3e-5) } else { (1e-13, 1e-10) };
        Self { rounds, change, before, enough, noise }
    }

    pub fn reset(&self) -> Action {
        Action::Set(vec![(self.rounds, 0.0.into()), (self.change, HUGE.into())])
    }

    /// Ends a round, and notes the largest value of `changes`. `also` is assigned with it.
    pub fn record(&self, changes: &Reduction, also: Vec<(Scalar, Expr)>) -> Action {
        // A maximum may skip a NaN, and a sum does not.
        let change = changes.max.with(Max, &changes.mean);
        let own =
            [(self.rounds, Expr::from(self.rounds) + 1.0), (self.change, change), (self.before, self.change.into())];
        Action::Set(own.into_iter().chain(also).collect())
    }

    pub fn change_is_at_most(&self, bound: impl Into<Expr>) -> Expr {
        Expr::from(self.change).with(LessOrEqual, bound)
    }

    pub fn has_converged(&self) -> Expr {
        let has_stagnated = Expr::from(self.before).with(LessOrEqual, self.change) * self.change_is_at_most(self.noise);
        self.change_is_at_most(self.enough) + has_stagnated
    }

    /// Whether the change is still a number, with rounds to spare.
    pub fn may_go_on(&self, most_rounds: f64) -> Expr {
        Expr::from(self.rounds).with(Less, most_rounds) * self.change_is_at_most(HUGE)
    }
}

pub(crate) const NOT_CONVERGED: &str =
    "its implicit solve did not converge; use a smaller `time.dt`, or, if the scheme has it, another `time.solver`";

/// Adds to the step: repeat `round` until the largest value of `changes` is negligible. `also` is assigned
/// with each verdict.
pub(crate) fn iterate(plan: &mut Plan, mut round: Vec<Action>, changes: &Reduction, also: Vec<(Scalar, Expr)>) {
    let progress = Progress::new(plan);
    round.push(progress.record(changes, also));
    let goes_on = progress.has_converged().select(0.0, progress.may_go_on(MOST_ROUNDS));
    plan.stepper.step.extend([
        progress.reset(),
        Action::While(goes_on, round),
        Action::Require(progress.has_converged(), NOT_CONVERGED),
    ]);
}
