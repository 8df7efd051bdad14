//! Nesterov's acceleration of V-cycles, which takes over where plain ones converge slowly or not at all.
//!
//! A cycle's smoother can diverge where the potential is concave. So the equation gains a term that anchors `u` to
//! the last iterate: it makes the potential convex, and vanishes at the solution. And coarse levels cannot tell apart
//! cavities that thin walls part. Both leave slow modes, which Nesterov's momentum removes as a Krylov method would,
//! in about the square root of the rounds; it needs no linear or symmetric cycle, and only two more arrays.

use super::Equation;
use crate::{
    formula::{Expr, Function::*, Var},
    plan::{Action, Field, Plan, Scalar},
    scheme::iteration::{self, Cycles, NOT_CONVERGED},
};

/// Plain cycles go on for this many rounds, and then for as long as they leave, on average, less than this share of the
/// change. Single ones may leave more.
const PATIENCE: f64 = 4.0;
const SLOW: f64 = 0.7;
/// The accelerated rounds between two looks at them.
const BURST: f64 = 4.0;
const MOST_ACCELERATED_ROUNDS: f64 = 3000.0;

pub(super) struct Acceleration<'a> {
    equation: &'a Equation,
    is_on: Scalar,
    /// u, and mu if there is one, each with the field that holds the result of the cycle before.
    unknowns: Vec<(Field, Field)>,
    /// The iterate that the present cycle began from.
    previous: Field,
}

impl<'a> Acceleration<'a> {
    /// An acceleration, if the force is concave somewhere or there is a sealed solid.
    pub fn if_needed(plan: &mut Plan, equation: &'a Equation, previous: Field) -> Option<Self> {
        (equation.concavity > 0.0 || plan.fluid.is_some()).then(|| {
            let mu = equation.cycle.mu.map(|(mu, _)| (mu, "last_cycle_mu"));
            let named = [(equation.unknown, "last_cycle")].into_iter().chain(mu);
            let unknowns = named.map(|(field, name)| (field, plan.shared_field(name))).collect();
            Self { equation, is_on: plan.add_scalar("is_accelerated"), unknowns, previous }
        })
    }

    /// The factor of `u` less the last iterate, in the force.
    pub fn anchoring(&self) -> Expr {
        self.equation.concavity * Expr::from(self.is_on)
    }

    /// As [`Cycles::iterate`], for cycles that start from the guess.
    pub fn iterate(&self, plan: &mut Plan, cycles: &Cycles) {
        let progress = &cycles.progress;
        let rounds = Expr::from(progress.rounds);
        let is_early = rounds.with(Less, PATIENCE) + rounds.with(LessOrEqual, cycles.burst);
        let allowed = plan.add_scalar("allowed_change");
        let allowance =
            Action::set(allowed, is_early.select(progress.change, Expr::from(SLOW).pow(cycles.burst) * allowed));
        let is_quick = rounds.with(Less, PATIENCE)
            + progress.change_is_at_most(allowed)
            + progress.change_is_at_most(progress.enough * 10.0);
        let plain = cycles.plain(plan, is_quick, vec![allowance]);
        let accelerated = Action::If(progress.has_converged().select(0.0, 1.0), self.accelerated(plan, cycles));
        plan.stepper.step.extend([vec![Action::set(self.is_on, 0.0)], plain, vec![accelerated]].concat());
    }

    /// The actions that iterate with momentum until they converge.
    fn accelerated(&self, plan: &mut Plan, cycles: &Cycles) -> Vec<Action> {
        let progress = &cycles.progress;
        let value = Expr::from(Var::Value);
        let Equation { unknown, size: unit, ref guess, .. } = *self.equation;
        // Measured from the last result, the change includes the momentum, and so tells the error far better.
        let moved = &value - self.unknowns[0].1;
        let corrected = &value - self.previous;
        let change = iteration::relative(moved, &value, unit);
        let carried = Expr::from(self.previous) - self.unknowns[0].1;
        let changes = plan.add_reduction(plan.over(unknown).reduce_both(
            "progress",
            &change,
            &(carried / unit * (corrected / unit)),
        ));
        // The momentum builds up for as long as the cycles push the way that it goes. So it also ends where they
        // overshoot, and it would make a mode swing ever wider.
        let [streak, calm] = ["streak", "calm_rounds"].map(|name| plan.add_scalar(name));
        let is_downhill = Expr::from(0.0).with(LessOrEqual, &changes.mean_density);
        let counts = vec![
            (streak, is_downhill.select(Expr::from(streak) + 1.0, 0.0)),
            (calm, changes.max.with(LessOrEqual, progress.noise).select(Expr::from(calm) + cycles.burst, 0.0)),
        ];

        let momentum = (Expr::from(streak) - 1.0).with(Max, 0.0) / (Expr::from(streak) + 2.0);
        let extrapolated = |&(now, last): &(Field, Field)| {
            [(now, momentum.select(&momentum * (Expr::from(now) - last), 0.0) + now), (last, now.into())]
        };
        let assigns: Vec<(Field, Expr)> = self.unknowns.iter().flat_map(extrapolated).collect();
        let round = [&[plan.action(plan.over(unknown).assign("extrapolate", &assigns))], &cycles.round[..]].concat();
        let unmeasured =
            cycles.unmeasured(plan, [round.clone(), vec![Action::set(streak, Expr::from(streak) + 1.0)]].concat());
        let round = [vec![unmeasured], round, vec![cycles.record(&changes, counts)]].concat();

        let mut actions = Vec::new();
        if self.equation.concavity > 0.0 {
            // What diverging cycles have left is of no use.
            let fresh =
                |&(field, _): &(Field, Field)| (field, if field == unknown { guess.clone() } else { 0.0.into() });
            let assigns: Vec<(Field, Expr)> = self.unknowns.iter().map(fresh).collect();
            actions.push(plan.action(plan.over(unknown).assign("start_again", &assigns)));
        }
        // Without momentum a change is small even far from the solution, so a fresh streak proves little.
        let is_settled = progress.change_is_at_most(progress.enough) * Expr::from(10.0).with(Less, calm);
        let is_at_rounding =
            (0.5 * Expr::from(progress.rounds)).with(Max, 20.0).with(Less, calm) * Expr::from(streak).with(Less, 1.0);
        let has_converged = is_settled + is_at_rounding;
        actions.extend([
            Action::Set(vec![
                (self.is_on, 1.0.into()),
                (streak, 0.0.into()),
                (calm, 0.0.into()),
                (cycles.burst, BURST.into()),
            ]),
            progress.reset(),
            Action::While(has_converged.select(0.0, progress.may_go_on(MOST_ACCELERATED_ROUNDS)), round),
            Action::Require(has_converged, NOT_CONVERGED),
        ]);
        actions
    }
}
