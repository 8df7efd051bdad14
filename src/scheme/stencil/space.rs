//! The stencil, as a [`Space`]. Its force is minus the whole rate, so it has no linear part.

use super::{Stencil, all_fields};
use crate::{
    formula::{Expr, Var},
    model::equations::Equations,
    plan::{Action, Field, Plan},
    scheme::{
        Control, Setting, Term, bind_to, domain,
        operators::Operators,
        space::{Assigns, Ending, Linear, Space},
        survey, time_at,
    },
};

impl Stencil<'_> {
    /// For one field: the force at the state plus an `increment`, at `share` of the step, less that at its start.
    fn force_change(&mut self, increment: &Expr, share: &Expr) -> Expr {
        let setting = self.setting;
        let start = Expr::from(self.state[0]);
        let mut equations = Equations::of_change(setting.model, setting.grid);
        let transport = equations.rates(false).transport;
        let operators = Operators::new(setting, equations, vec![increment.clone(), start.clone()], &time_at(share));
        let [now, before] = [(share, &start + increment), (&0.0.into(), start)]
            .map(|(share, phi)| bind_to(&mut self.plan, &self.rates.sources[0], &time_at(share), &[phi]));
        -(self.evaluate(operators, &transport).remove(0) + self.plan.in_fluid(&self.speed * (now - before)))
    }

    /// Sets the estimate from the cells of each field's error. The new fields are in `trial`.
    pub(super) fn set_estimate(&mut self, errors: &[Field], trial: &[Field]) {
        let (plan, setting) = (&mut self.plan, self.setting);
        let estimate = match setting.options.control {
            None => return,
            Some(_) if errors.is_empty() => 0.0.into(),
            Some(Control::RateTolerance(_)) => survey::largest_per_time(plan, setting, errors),
            Some(_) => survey::scaled_error(plan, setting, errors),
        };
        let stepped = trial[..setting.model.stepped_count()].iter().map(|&field| field.into());
        let fields = self.companions.with_solved_fields(all_fields(setting, stepped.collect()));
        let pass = plan.over(trial.first().copied().unwrap_or(plan.schema.input));
        plan.stepper.estimate =
            Some(estimate + domain::penalty(plan, setting, pass, &fields) + self.companions.penalty());
    }
}

impl Space for Stencil<'_> {
    fn plan(&mut self) -> &mut Plan {
        &mut self.plan
    }

    fn setting(&self) -> Setting<'_> {
        self.setting
    }

    fn state(&self) -> Vec<Field> {
        self.state.clone()
    }

    fn field(&mut self, index: usize, what: &str) -> Field {
        self.array(index, what)
    }

    fn linear(&self, _: usize) -> Linear {
        Linear { factor: Var::Dt.into(), damping: 0.0.into(), stabilizer: 0.0.into() }
    }

    fn change(&self, index: usize, force: &Expr, weight: &Expr) -> Expr {
        weight * &self.kicks[index] - force * (weight * Var::Dt)
    }

    fn prefers_stored_increments(&self) -> bool {
        true
    }

    fn work_on_increments(&mut self) {
        let Setting { model, .. } = self.setting;
        let is_linear = self.setting.beyond(&[Term::Solid, Term::Image, Term::Source, Term::Noise]).is_none();
        self.is_of_increments = is_linear && !model.has_wall_energy();
    }

    fn predict_media(&mut self) {
        self.companions.predicts = true;
    }

    fn forces(&mut self, increments: &[Expr], share: &Expr) -> Vec<Expr> {
        let rates = self.rates.transport.iter().zip(&self.rates.sources);
        let forces: Vec<Expr> = rates.map(|(transport, source)| -(transport + source)).collect();
        let operators = self.begin(increments, &time_at(share));
        self.evaluate(operators, &forces)
    }

    fn force_changes(&mut self, increments: &[Expr], share: &Expr, first: &[Field]) -> Vec<Expr> {
        match self.is_of_increments {
            true => vec![self.force_change(&increments[0], share)],
            false => {
                self.forces(increments, share).into_iter().zip(first).map(|(force, &first)| force - first).collect()
            }
        }
    }

    fn assign(&mut self, name: &str, assigns: Vec<Assigns>) {
        self.close(name, assigns);
    }

    /// An evaluation adds its own increments to the state, so there is nothing to move.
    fn move_to(&mut self, name: &str, _: Vec<Expr>, assigns: Vec<Assigns>) {
        self.close(name, assigns);
    }

    fn finish(&mut self, endings: Vec<Ending>, _: bool) {
        let state =
            self.state.iter().zip(&endings).map(|(&field, ending)| vec![(field, Expr::from(field) + &ending.change)]);
        let errors: Vec<Assigns> = endings.iter().map(|ending| ending.error.clone().into_iter().collect()).collect();
        let trial = self.commit(state.collect(), errors.clone());
        self.set_estimate(&errors.concat().into_iter().map(|error| error.0).collect::<Vec<_>>(), &trial);
    }

    fn load(&mut self, field: Field, cells: &Expr) {
        self.plan.then(self.plan.over(field).map(&self.plan.in_fluid(cells.clone())).store("load", field));
    }

    fn largest(&mut self, _: usize, field: Field) -> Expr {
        self.plan.largest_size(field)
    }

    fn size(&self, index: usize) -> Expr {
        self.plan.schema.sizes[index].into()
    }

    fn take_actions(&mut self) -> Vec<Action> {
        std::mem::take(&mut self.plan.stepper.step)
    }

    fn extend(&mut self, actions: Vec<Action>) {
        self.plan.stepper.step.extend(actions);
    }
}
