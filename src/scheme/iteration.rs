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
        self.record_rounds(1.0.into(), changes, also)
    }

    /// As [`Self::record`], after so many rounds, of which the `changes` are those of the last.
    pub fn record_rounds(&self, rounds: Expr, changes: &Reduction, also: Vec<(Scalar, Expr)>) -> Action {
        // A maximum may skip a NaN, and a sum does not.
        let change = changes.max.with(Max, &changes.mean);
        let own = [(self.rounds, rounds + self.rounds), (self.change, change), (self.before, self.change.into())];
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

/// The host looks at a solve by V-cycles at least once in so many: at first, and later.
const LONGEST_BURSTS: [f64; 2] = [16.0, 4.0];
/// No cycle leaves much less than this share of the change.
const BEST_CONTRACTION: f64 = 0.1;
/// If the first burst was enough, the next solve's is shorter by this factor.
const HOPE: f64 = 0.9;
/// A step's solves remember their rounds apart, up to so many.
const MOST_MEMORIES: usize = 8;

/// Rounds of V-cycles, of which the host measures only the last of each burst. The first burst is about as long as the
/// last solve was, so that most solves wait once.
pub(crate) struct Cycles {
    pub progress: Progress,
    /// The pass that keeps the last iterate, and the cycle's.
    pub round: [Action; 2],
    pub changes: Reduction,
    /// The cycles in this time step.
    pub iterations: Scalar,
    /// The rounds of the next burst, and those expected of the next solve.
    pub burst: Scalar,
    expected: Scalar,
}

impl Cycles {
    pub fn new(plan: &mut Plan, round: [Action; 2], changes: Reduction, iterations: Scalar) -> Self {
        let earlier = plan.scalars.iter().filter(|name| name.starts_with("expected_rounds")).count();
        let expected = plan.add_scalar(&format!("expected_rounds_{}", earlier.min(MOST_MEMORIES - 1)));
        Self { progress: Progress::new(plan), round, changes, iterations, burst: plan.add_scalar("burst"), expected }
    }

    /// All rounds of a burst but the last. They count among no step's costs, since a branch does not.
    pub fn unmeasured(&self, plan: &mut Plan, round: Vec<Action>) -> Action {
        let counter = plan.add_scalar("rounds_of_burst");
        Action::If(1.0.into(), Action::repeat(counter, Expr::from(self.burst) - 1.0, round).into())
    }

    /// Ends a burst; see [`Progress::record`].
    pub fn record(&self, changes: &Reduction, mut also: Vec<(Scalar, Expr)>) -> Action {
        also.push((self.iterations, Expr::from(self.iterations) + self.burst));
        self.progress.record_rounds(self.burst.into(), changes, also)
    }

    /// Plain cycles, until they have converged or are not `worthwhile`. `judge` follows each measurement.
    pub fn plain(&self, plan: &mut Plan, worthwhile: Expr, judge: Vec<Action>) -> Vec<Action> {
        let Self { progress, burst, expected, .. } = self;
        let within = |rounds: Expr, most: f64| rounds.apply(Ceil).with(Max, 1.0).with(Min, most);
        let first = within((*expected).into(), LONGEST_BURSTS[0]);
        let fewest = (progress.enough / Expr::from(progress.change)).apply(Log) / BEST_CONTRACTION.ln();
        let next = progress.change_is_at_most(HUGE).select(within(fewest, LONGEST_BURSTS[1]), 1.0);
        let burst_of_rounds = [
            vec![self.unmeasured(plan, vec![self.round[1].clone()])],
            self.round.to_vec(),
            vec![self.record(&self.changes, Vec::new())],
            judge,
            vec![Action::set(*burst, next)],
        ];
        let goes_on = progress.has_converged().select(0.0, progress.may_go_on(MOST_ROUNDS) * worthwhile);
        let needed = first.with(Less, progress.rounds).select(progress.rounds, HOPE * Expr::from(*expected));
        vec![
            Action::set(*burst, &first),
            progress.reset(),
            Action::While(goes_on, burst_of_rounds.concat()),
            Action::set(*expected, progress.has_converged().select(needed, 0.0)),
        ]
    }

    /// Adds a solve by plain cycles to the step.
    pub fn iterate(&self, plan: &mut Plan) {
        let cycles = self.plain(plan, 1.0.into(), Vec::new());
        plan.stepper
            .step
            .extend(cycles.into_iter().chain([Action::Require(self.progress.has_converged(), NOT_CONVERGED)]));
    }
}
