//! Forces from the stencil's own rates. Differences find mu in the cells, so a flux needs no transforms for it, and each
//! component takes one transform each way.

use super::{Evaluation, Part, SpectralScheme, force::has_fluxes, source};
use crate::{
    formula::{Expr, Var},
    model::equations::Equations,
    plan::{Field, Pass, View},
    scheme::{Setting, operators::Operators, stencil, transform},
};

/// Whether there are fluxes, and the stencil gives the same rates as the spectra would.
pub(super) fn is_on_stencil(setting: Setting) -> bool {
    let has_any = (0..setting.model.basis.components.len()).any(|component| has_fluxes(setting, component));
    has_any && stencil::has_all_terms(setting) && !setting.grid.has_fixed_walls()
}

impl SpectralScheme<'_> {
    /// As [`Self::evaluate`], at a `time`.
    pub(super) fn evaluate_on_stencil(&mut self, stage: &[Expr], time: &Expr) -> Vec<Evaluation> {
        let setting = self.setting;
        let basis = &setting.model.basis;
        let works = self.works();
        if let View::Pass(_) = self.plan.observables.view {
            self.run(self.plan.over_phi().store("cells", works[0]));
        }
        let mut equations = Equations::new(setting.model, setting.grid);
        let rates = equations.rates(false);
        let mut rates: Vec<Expr> =
            rates.transport.into_iter().zip(rates.sources).map(|(one, other)| one + other).collect();
        rates.extend(setting.model.adds_up_to_one.then(|| -rates.iter().cloned().sum::<Expr>()));
        let force = |(part, rate): (&Part, Expr)| -part.mobility.recip() * rate;
        let forces: Vec<Expr> = self.parts.iter().zip(basis.components_of(&rates)).map(force).collect();

        let fields = self.plan.observables.unknowns.iter().map(|field| field.of(&works[0].into())).collect();
        let mut operators = Operators::new(setting, equations, fields, time);
        let assigns: Vec<(Field, Expr)> = works.into_iter().zip(operators.bind(&mut self.plan, &forces)).collect();
        operators.assign(&mut self.plan, "forces", &assigns);
        self.actions.append(&mut operators.actions);

        let evaluation = |part: &Part| {
            let pass = transform::forward(&mut self.plan, &mut self.actions, part.work, Pass::along(0, part.work));
            // A divergence has no mean, except by rounding.
            let keeps_mass = basis.components[part.index].is_conserved && source::whole(setting, part.index).is_zero();
            let whole = if keeps_mass { part.spectrum.symbol().select(Var::Value, 0.0) } else { Var::Value.into() };
            let linear = &part.weight * part.spectrum.linear_mu(&stage[part.index]);
            Evaluation { pass, force: if part.has_whole_rate { whole } else { whole - linear } }
        };
        self.parts.iter().map(evaluation).collect()
    }
}
