//! Turns formulas on the staggered grid into passes, at the fields and the time of one evaluation.

use crate::{
    formula::Expr,
    plan::{Action, Field, PassBuilder, Plan, Reduction, Scalar},
    scheme::{faces::Reach, operators::Operators},
};

pub(super) struct Passes<'p, 'a> {
    pub plan: &'p mut Plan,
    /// It also collects the actions.
    pub operators: &'p mut Operators<'a>,
}

impl Passes<'_, '_> {
    pub fn push(&mut self, action: Action) {
        self.operators.actions.push(action);
    }

    pub fn set(&mut self, assigns: Vec<(Scalar, Expr)>) {
        self.operators.actions.extend((!assigns.is_empty()).then_some(Action::Set(assigns)));
    }

    /// The actions that `write` adds, for a loop or a branch.
    pub fn apart<T>(&mut self, write: impl FnOnce(&mut Self) -> T) -> (Vec<Action>, T) {
        let before = self.operators.take_actions();
        let result = write(self);
        (std::mem::replace(&mut self.operators.actions, before), result)
    }

    /// One of the model's formulas in the time alone, for the host; or in anything, for a pass.
    pub fn bind(&mut self, formula: &Expr) -> Expr {
        self.operators.bind(self.plan, std::slice::from_ref(formula)).remove(0)
    }

    fn open(&mut self, mut reach: Reach, formulas: &[Expr], fallback: Field) -> (PassBuilder, Vec<Expr>) {
        let formulas = self.operators.bind(self.plan, formulas);
        reach.merge(&Reach::mirroring(self.plan, &formulas));
        reach.open(self.plan, &formulas, fallback)
    }

    /// Adds the pass that makes these assigns, if there are any.
    pub fn assign(&mut self, name: &str, assigns: &[(Field, Expr)]) {
        self.assign_within(Reach::default(), name, assigns);
    }

    /// As [`Self::assign`], where the arrays in `reach` have walls of their own.
    pub fn assign_within(&mut self, reach: Reach, name: &str, assigns: &[(Field, Expr)]) {
        let (fields, formulas): (Vec<Field>, Vec<Expr>) = assigns.iter().cloned().unzip();
        let Some(&first) = fields.first() else { return };
        let (pass, formulas) = self.open(reach, &formulas, first);
        let action = self.plan.action(pass.assign(name, &fields.into_iter().zip(formulas).collect::<Vec<_>>()));
        self.push(action);
    }

    /// The totals of two formulas, for the host. The pass runs when those are read.
    pub fn reduce(&mut self, name: &str, pair: [&Expr; 2]) -> Reduction {
        let (pass, pair) = self.open(Reach::default(), &pair.map(Expr::clone), self.plan.schema.input);
        self.plan.add_reduction(pass.reduce_both(name, &pair[0], &pair[1]))
    }

    /// The mean over the box of each formula, for the host.
    pub fn means(&mut self, name: &str, formulas: &[Expr]) -> Vec<Expr> {
        let of_pair = |pair: &[Expr]| {
            let totals = self.reduce(name, [&pair[0], &pair[pair.len() - 1]]);
            [totals.mean, totals.mean_density].into_iter().take(pair.len())
        };
        formulas.chunks(2).flat_map(of_pair).collect()
    }
}
