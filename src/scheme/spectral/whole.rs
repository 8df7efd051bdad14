//! Forces from the equations' own rates, which are evaluated in the cells and take one transform each. That serves typed
//! models, and fluxes under differences, which find mu in the cells without any transform.

use super::{Evaluation, Part, SpectralScheme, force::has_fluxes};
use crate::{
    formula::{Expr, Var},
    model::equations::{Equations, Peeled},
    plan::{Field, Pass, PassBuilder, View},
    scheme::{
        Setting,
        companions::Moment,
        operators::{Operators, present_fields},
        stencil, time_at, transform,
    },
};

/// Whether there are fluxes, and the stencil gives the same rates as the spectra would.
pub(super) fn is_on_stencil(setting: Setting) -> bool {
    let has_any = (0..setting.model.basis.components.len()).any(|component| has_fluxes(setting, component));
    has_any && stencil::has_all_terms(setting) && !setting.grid.has_fixed_walls()
}

/// A part's rate, as `sum linear[n] Lap^n part + weight cells`. The weight is the Laplacian if it `is_curved`, and else 1.
struct Rate {
    linear: Vec<f64>,
    cells: Expr,
    is_curved: bool,
    /// Whether it has no mean, except by rounding.
    keeps_mass: bool,
}

/// The rate of each part.
fn rates(setting: Setting, equations: &mut Equations) -> Vec<Rate> {
    let model = setting.model;
    equations.rates(false);
    let of_fields: Vec<Expr> =
        (0..model.unknowns.len() - model.solved_fields().count()).map(|field| equations.rate(field)).collect();
    let mut split = |(index, whole): (usize, Expr)| {
        let keeps_mass = equations.net(&whole).is_zero();
        if !model.is_typed || model.has_fixed_border() {
            return Rate { linear: Vec::new(), cells: whole, is_curved: false, keeps_mass };
        }
        let own = if model.basis.is_plain() { Var::unknown(index) } else { Var::Nonlocal };
        let Peeled { linear, curved, rest } = equations.peeled(&whole, own);
        let is_curved = rest.is_zero();
        Rate {
            linear,
            cells: if is_curved { curved } else { equations.laplacian_of(curved) + rest },
            is_curved,
            keeps_mass,
        }
    };
    let mut rates: Vec<Rate> = model.basis.components_of(&of_fields).into_iter().enumerate().map(&mut split).collect();
    let of_scalar = |cells: Expr| Rate { linear: Vec::new(), cells, is_curved: false, keeps_mass: false };
    rates.extend(equations.rates_of_scalars().into_iter().map(of_scalar));
    rates
}

/// What a typed model transforms, if that needs no operator.
pub(super) fn pointwise_forces(setting: Setting) -> Option<Vec<Expr>> {
    let rates = rates(setting, &mut Equations::new(setting.model, setting.grid));
    let forces: Vec<Expr> = rates.into_iter().map(|rate| rate.cells).collect();
    (!Expr::any_uses(&forces, |var| matches!(var, Var::Operator(_)))).then_some(forces)
}

impl<'a> SpectralScheme<'a> {
    /// As [`Self::evaluate`], at a `time`.
    pub(super) fn evaluate_whole(&mut self, stage: &[Expr], time: &Expr) -> Vec<Evaluation> {
        let setting = self.setting;
        let mut equations = Equations::new(setting.model, setting.grid);
        let rates = rates(setting, &mut equations);
        let cells: Vec<Expr> =
            self.parts.iter().zip(&rates).map(|(part, rate)| -part.mobility.recip() * &rate.cells).collect();
        let passes = if setting.model.is_typed && matches!(self.plan.observables.view, View::Pass(_)) {
            let cells = setting.bind_all(&mut self.plan, &cells, time);
            self.transform(&cells, &[], &self.works())
        } else {
            let moment = Moment::of_evaluation(stage == self.spectra(), time);
            self.transform_with_operators(equations, &cells, (moment, time))
        };
        let evaluation = |((part, rate), pass): ((&Part, Rate), PassBuilder)| {
            let (value, own, symbol) = (Expr::from(Var::Value), &stage[part.index], part.spectrum.symbol());
            let transformed = match rate {
                Rate { is_curved: true, .. } => -(&symbol * value),
                Rate { keeps_mass: true, .. } => symbol.select(value, 0.0),
                _ => value,
            };
            let linear =
                rate.linear.iter().rev().fold(0.0.into(), |sum: Expr, factor| -factor / part.mobility - &symbol * sum);
            let force = match part.has_whole_rate {
                // Past the cutoff of dealiasing, only the implicit part acts.
                true => part.masked(&1.0.into()).select(transformed + linear * own, part.implicit_force(own)),
                false => transformed - &part.weight * part.spectrum.linear_mu(own),
            };
            Evaluation { pass, force }
        };
        self.parts.iter().zip(rates).zip(passes).map(evaluation).collect()
    }

    /// Begins an evaluation at the stage in the work fields, and solves for the rest.
    fn at_stage(&mut self, equations: Equations<'a>, when: (Moment, &Expr)) -> Operators<'a> {
        let model = self.setting.model;
        let first = self.parts[0].work;
        if let View::Pass(_) = self.plan.observables.view {
            self.run(self.plan.over_phi().store("cells", first));
        }
        let stepped = present_fields(&self.plan).into_iter().take(model.unknowns.len() - model.solved_fields().count());
        let fields = self.companions.with_solved_fields(stepped.map(|field| field.of(&first.into())).collect());
        let scalars: Vec<Expr> =
            self.parts[model.basis.components.len()..].iter().map(|part| part.work.into()).collect();
        self.companions.follow(&mut self.plan, Operators::new(self.setting, equations, fields, when.1), &scalars, when)
    }

    /// Evaluates a formula of the equations for each part, and transforms it.
    fn transform_with_operators(
        &mut self,
        equations: Equations<'a>,
        formulas: &[Expr],
        when: (Moment, &Expr),
    ) -> Vec<PassBuilder> {
        let mut operators = self.at_stage(equations, when);
        let formulas = operators.bind(&mut self.plan, formulas);
        let works: Vec<Field> = self.parts.iter().map(|part| part.work).collect();
        let reach = operators.reach(&mut self.plan, &formulas, &works).unwrap_or_default();
        // A pass cannot write an array whose neighbours it reads.
        let target = |part: &Part| {
            if reach.contains(part.work) { part.field(&mut self.plan, self.setting, "force") } else { part.work }
        };
        let targets: Vec<Field> = self.parts.iter().map(target).collect();
        operators.assign(&mut self.plan, "forces", &targets.iter().copied().zip(formulas).collect::<Vec<_>>());
        self.actions.append(&mut operators.actions);
        let forward = |(work, target): (Field, Field)| {
            transform::forward(&mut self.plan, &mut self.actions, work, Pass::along(0, target))
        };
        works.into_iter().zip(targets).map(forward).collect()
    }

    /// Solves for the fields and the scalars that go with the end of a step, whose cells are in the work fields.
    pub fn solve_at_end(&mut self) {
        let Setting { model, grid, .. } = self.setting;
        if model.has_companions() {
            let mut solves = self.at_stage(Equations::new(model, grid), (Moment::End, &time_at(1.0)));
            self.actions.append(&mut solves.actions);
        }
    }
}
