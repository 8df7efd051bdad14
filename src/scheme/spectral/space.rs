//! The spectra of the components, as a [`Space`].

use super::{SpectralScheme, StepError, Update, is_pointwise, source};
use crate::{
    formula::{Expr, Var},
    plan::{Action, Field, PassBuilder, Plan},
    scheme::{
        Control, Setting, closure, domain,
        space::{Assigns, Ending, Linear, Space},
        survey, time_at, transform,
    },
};

impl SpectralScheme<'_> {
    /// The passes that the last evaluation left open, or else new ones.
    fn take_open(&mut self) -> Vec<PassBuilder> {
        match std::mem::take(&mut self.open) {
            open if open.is_empty() => self.parts.iter().map(|part| self.modes(part.hat)).collect(),
            open => open,
        }
    }

    /// For one field whose increment is in the work field: the force at `share` of the step, less that at its start.
    fn force_change(&mut self, start: Field, share: &Expr) -> Expr {
        let start = Expr::from(start);
        let value = Expr::from(Var::Value);
        let part = self.parts[0].clone();
        let source = source::in_cells(self.setting, 0);
        let [now, before] =
            [share, &0.0.into()].map(|share| self.setting.bind(&mut self.plan, &source, &time_at(share)));
        let change = self.setting.model.force_change(&start, &value) + (now.of(&(&start + &value)) - before.of(&start));
        self.open = self.transform(&[change], &[], &[part.work]);
        &part.weight * part.masked(&value)
    }

    /// Transforms a spectrum into cells, in the array `to`.
    fn write_cells(&mut self, spectrum: Field, to: Field) {
        let modes = self.modes(spectrum);
        transform::to_cells(&mut self.plan, &mut self.actions, to, modes);
    }
}

impl Space for SpectralScheme<'_> {
    fn plan(&mut self) -> &mut Plan {
        &mut self.plan
    }

    fn setting(&self) -> Setting<'_> {
        self.setting
    }

    fn state(&self) -> Vec<Field> {
        self.parts.iter().map(|part| part.hat).collect()
    }

    fn field(&mut self, index: usize, what: &str) -> Field {
        self.parts[index].field(&mut self.plan, self.setting, what)
    }

    fn linear(&self, index: usize) -> Linear {
        let part = &self.parts[index];
        Linear { factor: part.mobility_dt(), damping: part.damping(), stabilizer: part.stabilizer() }
    }

    fn change(&self, index: usize, force: &Expr, weight: &Expr) -> Expr {
        weight * self.parts[index].change(force, &self.parts[index].hat.into())
    }

    fn prefers_stored_increments(&self) -> bool {
        false
    }

    /// That takes one more array, so it is only done for an error per unit time, which the rounding of two forces would
    /// drown.
    fn work_on_increments(&mut self) {
        let setting @ Setting { model, options, .. } = self.setting;
        let varies = model.energy().uses(Var::is_place_or_time) || model.has_varying_mobility();
        let is_fed = model.is_conserved() && model.has_source();
        let is_plain = model.has_one_field() && !varies && !is_fed;
        let is_per_time = matches!(options.control, Some(Control::RateTolerance(_)));
        let is_worthwhile = is_per_time && is_plain && is_pointwise(setting) && !closure::any(setting);
        self.start_cells = is_worthwhile.then(|| self.plan.add_field("phi"));
    }

    fn predict_media(&mut self) {
        self.companions.predicts = true;
    }

    fn forces(&mut self, increments: &[Expr], share: &Expr) -> Vec<Expr> {
        let spectra: Vec<Expr> = self.spectra().into_iter().zip(increments).map(|(phi, by)| phi + by).collect();
        let evaluations = self.evaluate(&spectra, share, self.start_cells).into_iter();
        let (passes, forces) = evaluations.map(|evaluation| (evaluation.pass, evaluation.force)).unzip();
        self.open = passes;
        forces
    }

    fn force_changes(&mut self, increments: &[Expr], share: &Expr, first: &[Field]) -> Vec<Expr> {
        match self.start_cells {
            Some(start) => vec![self.force_change(start, share)],
            None => {
                self.forces(increments, share).into_iter().zip(first).map(|(force, &first)| force - first).collect()
            }
        }
    }

    fn assign(&mut self, name: &str, assigns: Vec<Assigns>) {
        let is_pointwise = self.open.is_empty();
        for (pass, assigns) in self.take_open().into_iter().zip(assigns) {
            let pass = if is_pointwise { self.plan.over(assigns[0].0) } else { pass };
            self.run(pass.assign(name, &assigns));
        }
    }

    fn move_to(&mut self, _: &str, increments: Vec<Expr>, assigns: Vec<Assigns>) {
        let is_of_increments = self.start_cells.is_some();
        let carried =
            self.spectra().into_iter().zip(increments).map(|(phi, by)| if is_of_increments { by } else { phi + by });
        let passes = self.take_open().into_iter().zip(carried).zip(assigns);
        self.backward(passes.map(|((pass, carried), assigns)| pass.update(&carried, &assigns)).collect());
    }

    fn finish(&mut self, endings: Vec<Ending>, are_damped: bool) {
        let setting = self.setting;
        let errors: Vec<Field> = endings.iter().filter_map(|ending| Some(ending.error.as_ref()?.0)).collect();
        let is_per_time = matches!(setting.options.control, Some(Control::RateTolerance(_)));
        let update = |((pass, phi), Ending { change, error }): ((PassBuilder, Expr), Ending)| {
            let update = Update::new(pass, phi + change);
            match is_per_time {
                true => Update { others: error.into_iter().collect(), ..update },
                false => {
                    Update { error: error.map(|(_, spectrum)| StepError { spectrum, is_damped: are_damped }), ..update }
                }
            }
        };
        let updates = self.take_open().into_iter().zip(self.spectra()).zip(endings).map(update).collect();
        self.actions = self.commit(updates);
        if is_per_time {
            errors.iter().for_each(|&error| self.write_cells(error, error));
            self.plan.stepper.estimate = Some(survey::largest_per_time(&mut self.plan, setting, &errors));
        } else if let Some(estimate) = self.plan.stepper.estimate.clone().filter(|_| !are_damped) {
            let (pass, fields) = (self.plan.over_phi(), self.plan.observables.unknowns.clone());
            self.plan.stepper.estimate = Some(estimate + domain::penalty(&mut self.plan, setting, pass, &fields));
        }
        self.plan.stepper.step = self.take_actions();
    }

    fn load(&mut self, field: Field, cells: &Expr) {
        self.run(self.plan.over(field).map(cells).store("load", field));
        transform::to_spectrum(&mut self.plan, &mut self.actions, field, field);
    }

    /// The work field takes the cells, so the space must move before it is evaluated again.
    fn largest(&mut self, index: usize, field: Field) -> Expr {
        let work = self.parts[index].work;
        self.write_cells(field, work);
        self.plan.largest_size(work)
    }

    fn size(&self, index: usize) -> Expr {
        self.parts[index].size(&self.plan, self.setting)
    }

    fn take_actions(&mut self) -> Vec<Action> {
        std::mem::take(&mut self.actions)
    }

    fn extend(&mut self, actions: Vec<Action>) {
        self.actions.extend(actions);
    }
}
