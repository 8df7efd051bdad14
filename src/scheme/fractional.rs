//! A fractional time derivative, by the L1 rule. Each step is an ordinary one of another length, `tau`, from
//! phi less the memory: a weighted sum of the past changes.

use super::{
    Setting, Term, first_fault, heat,
    spectral::{self, Evaluation, SpectralScheme, Update},
    spectrum, splitting,
};
use crate::{
    formula::{Expr, Function::*, Var},
    model::Fractional,
    plan::{Action, Field, Pass, Plan, Scalar},
    scheme::ReactionScale,
};

/// The memory kernel is a sum of exponentials. Their rates per step begin at `SLOWEST`, and their logarithms lie
/// `LOG_GAP` apart.
const SLOWEST: f64 = 1e-9;
const LOG_GAP: f64 = 0.6;
const EXPONENTIALS: usize = 40;
/// Each fading sum takes two of a kernel's parameters, which limits how many one pass updates.
const SUMS_PER_PASS: usize = 6;
const MOST_KEPT_STEPS: u64 = 100_000;

impl Fractional {
    /// The length of the ordinary step that stands for one of `dt` up to the time `end`.
    pub fn tau(&self, dt: &Expr, end: &Expr) -> Expr {
        let order = self.order;
        dt.pow(order) * if self.is_normalized { end.pow(1.0 - order) } else { libm::tgamma(2.0 - order).into() }
    }

    /// The arrays that the history of a run takes: as fading sums, and in full.
    pub fn history_sizes(steps: u64) -> [u64; 2] {
        [EXPONENTIALS as u64 + 1, steps.max(1)]
    }
}

fn unsupported_memory(setting: Setting) -> Option<String> {
    let keeps_all = setting.model.fractional.is_some_and(|fractional| fractional.keeps_all);
    let too_long = "keeps a `full` history of at most 100,000 steps; remove `model.fractional_history`";
    let controlled = "needs a fixed step for a `model.fractional_order`";
    first_fault([
        (keeps_all && setting.steps > MOST_KEPT_STEPS, too_long),
        (setting.options.control.is_some(), controlled),
        (
            setting.model.inertial_fluid().is_some(),
            "has no memory for a fluid's inertia; set `model.flow.density` to 0",
        ),
    ])
}

pub(super) fn unsupported(setting: Setting) -> Option<String> {
    let method = "transforms the whole box, and weighs a smooth past for a `model.fractional_order`";
    spectral::unsupported_with(setting, &[Term::Memory], method).or(unsupported_memory(setting))
}

pub(super) fn unsupported_by_splitting(setting: Setting) -> Option<String> {
    let is_plain = heat::is_sum_over_axes(setting) && setting.options.reaction_scale == ReactionScale::Given(1.0);
    let reason = "goes axis by axis for a `model.fractional_order`, with no wide stencil and no `reaction_scale`";
    let method = "solves one field's reaction and then each axis's heat flow for a `model.fractional_order`";
    splitting::unsupported_beyond(setting, &[Term::Source, Term::Memory, Term::WideStencil], method)
        .or(first_fault([(!is_plain, reason)]))
        .or(unsupported_memory(setting))
}

/// Wang and others' scheme: each axis's heat flow starts by subtracting its share of the memory.
pub(super) fn splitting(setting: Setting) -> Plan {
    let mut plan = Plan::new(setting.grid, setting.precision, "phi");
    let phi = plan.schema.input;
    let value = Expr::from(Var::Value);
    let axes = plan.curved_axes();
    let MemoryTerm { memory, tau, actions } = memory_term(&mut plan, setting);
    plan.stepper.step = actions;
    let sources = [0.0, 1.0].map(|when| &tau * setting.source(&mut plan, when));
    let reaction = setting.model.reaction_flow(setting.options.reaction, &tau, sources, setting.precision);
    for &axis in &axes {
        let reacted = |is_due: bool, phi: Expr| if is_due { reaction.of(&phi) } else { phi };
        let is_first = setting.options.is_diffusion_first;
        let before = reacted(!is_first && axis == 0, phi.into()) - &memory / axes.len() as f64;
        let symbols = spectrum::tabulate(&mut plan, "symbol", axis, spectrum::symbols(setting.grid, axis));
        let decay = setting.kappa() * setting.mobility() * &tau * symbols;
        let change = setting.options.diffusion.response(&decay) * decay * heat::above_lifting(&mut plan, axis);
        let after = reacted(is_first && axes.last() == Some(&axis), &before + &value);
        let pass = Pass::along(axis, phi).map(&before).forward().map(&change).inverse().map(&after);
        plan.then(pass.store("heat", phi));
    }
    heat::add_diagnostics(&mut plan, setting);
    plan
}

/// `sbdf1` with a fractional derivative. The memory is linear, so it is kept on the spectrum.
pub(super) fn semi_implicit(setting: Setting) -> Plan {
    let mut scheme = SpectralScheme::new(setting);
    let part = scheme.parts[0].clone();
    let phi = scheme.spectra().remove(0);
    let MemoryTerm { memory, tau, actions } = memory_term(&mut scheme.plan, setting);
    scheme.actions = actions;
    let Evaluation { pass, force } = scheme.evaluate(&scheme.spectra(), 0.0, None).remove(0);
    let change =
        (part.change(&force, &phi).at_var(Var::Dt, &tau) - memory) / (1.0 + part.damping().at_var(Var::Dt, &tau));
    scheme.plan.stepper.step = scheme.commit(vec![Update::new(pass, phi + change)]);
    scheme.plan
}

/// What makes an ordinary step a fractional one: the memory to subtract, and the step's length `tau`.
struct MemoryTerm {
    memory: Expr,
    tau: Expr,
    /// The actions that update both, with which the step must begin.
    actions: Vec<Action>,
}

/// The fields of the history, and the sizes of this step and of the last, in units of the first.
struct PastChanges {
    order: f64,
    previous: Field,
    memory: Field,
    now: Scalar,
    before: Scalar,
}

fn memory_term(plan: &mut Plan, setting: Setting) -> MemoryTerm {
    let fractional = setting.model.fractional.expect("only a fractional model has a memory");
    let dt = Expr::from(Var::Dt);
    let order = fractional.order;
    if order == 1.0 {
        return MemoryTerm { memory: 0.0.into(), tau: dt, actions: Vec::new() };
    }
    let [unit, now, before, tau] = ["first_dt", "step_size", "last_step_size", "tau"].map(|name| plan.add_scalar(name));
    let [previous, memory] = ["previous", "memory"].map(|name| plan.add_field(name));
    let first = plan.action(plan.over(plan.schema.state[0]).map(&Var::Value.into()).store("start", previous));
    plan.stepper.start.push(first);
    plan.schema.state.push(previous);

    let first_dt = Expr::from(unit).select(unit, &dt);
    let mut actions = vec![Action::Set(vec![
        (now, &dt / &first_dt),
        (before, Expr::from(unit).select(now, 1.0)),
        (unit, first_dt),
        (tau, fractional.tau(&dt, &(&dt + Var::Time))),
    ])];
    let history = PastChanges { order, previous, memory, now, before };
    actions.extend(if fractional.keeps_all { history.in_full(plan, setting.steps) } else { history.as_sums(plan) });
    MemoryTerm { memory: Expr::from(now).pow(order) * memory, tau: tau.into(), actions }
}

impl PastChanges {
    /// A pass that carries phi, and the last step's change.
    fn last_change(&self, plan: &Plan) -> (crate::plan::PassBuilder, Expr) {
        (plan.over(plan.schema.state[0]), Expr::from(Var::Value) - self.previous)
    }

    /// Keeps the history as fading sums. Each takes in the last change, and fades at its own rate. One more stands for
    /// all slower rates.
    fn as_sums(&self, plan: &mut Plan) -> Vec<Action> {
        let order = self.order;
        let (pass, change) = self.last_change(plan);
        let scale = LOG_GAP * (1.0 - order) / libm::tgamma(order);
        let faded = |index: usize, sum: Field| -> (Expr, f64) {
            let Some(index) = index.checked_sub(1) else {
                return (&change + sum, scale * SLOWEST.powf(order) / (LOG_GAP * order).exp_m1());
            };
            let rate = SLOWEST * (LOG_GAP * index as f64).exp();
            let [now, before] = [self.now, self.before].map(|size| -rate * Expr::from(size));
            let taken = before.select(before.apply(Expm1) / &before, 1.0) * &change + sum;
            (&taken + now.apply(Expm1) * &taken, scale * rate.powf(order))
        };
        let sums: Vec<Field> = (0..=EXPONENTIALS).map(|index| plan.add_field(&format!("sum_{index}"))).collect();
        plan.schema.state.extend(&sums);
        let mut actions = Vec::new();
        for first in (0..sums.len()).step_by(SUMS_PER_PASS) {
            let mut total = if first == 0 { 0.0.into() } else { Expr::from(self.memory) };
            let mut assigns = Vec::new();
            for (index, &sum) in sums.iter().enumerate().skip(first).take(SUMS_PER_PASS) {
                let (value, weight) = faded(index, sum);
                total = total + weight * &value;
                assigns.push((sum, value));
            }
            assigns.extend((first + SUMS_PER_PASS >= sums.len()).then(|| (self.previous, Var::Value.into())));
            actions.push(plan.action(pass.clone().update(&total, &assigns).store("memory", self.memory)));
        }
        actions
    }

    /// Keeps every change, and takes the L1 rule's own sum over all earlier steps.
    fn in_full(&self, plan: &mut Plan, steps: u64) -> Vec<Action> {
        let [count, layer] = ["steps_kept", "layer"].map(|name| plan.add_scalar(name));
        let layers = Fractional::history_sizes(steps)[1];
        let (pass, change) = self.last_change(plan);
        let changes = plan.add_stack("changes", layers as usize, layer);
        plan.schema.state.push(changes);
        // The first layer is the change before the first step, which is 0.
        let keep =
            pass.assign("keep", &[(changes, change), (self.previous, Var::Value.into()), (self.memory, 0.0.into())]);
        let age = Expr::from(count) - layer + self.now;
        let weight = age.pow(1.0 - self.order) - (age - 1.0).with(Max, 0.0).pow(1.0 - self.order);
        let add = plan.over(changes).map(&(weight * Var::Value + self.memory));
        let mut actions = vec![
            Action::Require(
                Expr::from(count).with(Less, layers as f64),
                "the `full` history has no room for more steps",
            ),
            Action::Require(
                Expr::from(self.before).with(Equal, 1.0),
                "a `full` history needs equal steps; only the last may be shorter",
            ),
            Action::set(layer, count),
            plan.action(keep),
            Action::set(count, Expr::from(count) + 1.0),
        ];
        actions.extend(Action::repeat(layer, count, vec![plan.action(add.store("memory", self.memory))]));
        actions
    }
}
