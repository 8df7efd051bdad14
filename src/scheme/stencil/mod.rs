//! The space of finite differences: the fields' own cells, in a box with or without a solid, on a refined grid, or on
//! triangles. It needs no transform.

mod diagnostics;
pub(super) mod multistep;
pub(super) mod solid;
mod space;

pub(crate) use diagnostics::add_diagnostics;

use super::{
    Setting, Term,
    companions::{self, Companions, Moment},
    domain, first_fault, mass, noise,
    operators::Operators,
    typed,
};
use crate::{
    formula::{Expr, Var},
    grid::Derivatives,
    model::equations::{Equations, Rates},
    plan::{Cells, Field, Pass, Plan},
};

/// With more fields than this, their rates are stored and each is updated by a pass of its own.
const MOST_FUSED_FIELDS: usize = 11;

/// The terms that are local to a cell and its neighbours.
const LOCAL: [Term; 13] = {
    use Term::*;
    [
        Typed,
        SeveralFields,
        Solid,
        WallEnergy,
        UnlikeWalls,
        Anisotropy,
        VaryingEnergy,
        VaryingKappa,
        VaryingMobility,
        Immobility,
        Source,
        Feedback,
        Noise,
    ]
};

/// Whether the stencil can take every term of the problem.
pub(super) fn has_all_terms(setting: Setting) -> bool {
    setting.grid.derivatives == Derivatives::FiniteDifference && setting.beyond(&LOCAL).is_none()
}

/// Whether no other space fits the problem.
pub(super) fn is_needed(Setting { grid, model, .. }: Setting) -> bool {
    grid.solid.is_some() || !grid.is_uniform() || model.equation.has_image || model.stepped_count() == 0
}

pub(super) fn unsupported(setting: Setting) -> Option<String> {
    let Setting { grid, model, .. } = setting;
    let for_a_term = match (model.equation.has_image, &grid.surface) {
        (true, _) => setting.takes_only(&[Term::Source, Term::Image], "takes an image only on the plain stencil"),
        (_, Some(_)) => setting.takes_only(&[Term::Source, Term::VaryingEnergy], "solves for one field on triangles"),
        _ => setting.takes_only(&LOCAL, "has only finite differences round a solid or on a refined grid"),
    };
    let faults = [
        (
            grid.derivatives != Derivatives::FiniteDifference && (model.stepped_count() > 0 || grid.solid.is_some()),
            "takes a solid or an image only with `finite-difference` derivatives",
        ),
        (grid.has_third_phase(), "does not take the `plain` and `alternating` forms of a solid"),
    ];
    for_a_term.or(first_fault(faults)).or_else(|| typed::unsupported(setting))
}

/// How a face gets a mobility that depends on the fields.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum FaceRule {
    /// It takes the mean of its two cells' mobilities.
    OfCells,
    /// Where the energy has logarithms of fractions, it takes the mobility at their logarithmic means.
    KeepsFractionsPositive,
}

/// A plan on the stencil while it is being written. Its actions go straight into the plan's step.
pub(super) struct Stencil<'a> {
    pub plan: Plan,
    setting: Setting<'a>,
    equations: Equations<'a>,
    rates: Rates,
    /// The cells of each field that is stepped, and then an array for each scalar that is.
    state: Vec<Field>,
    companions: Companions,
    /// What noise adds to each field in this step.
    kicks: Vec<Expr>,
    /// The factor of every rate, which slows a field at the edges of an image.
    speed: Expr,
    /// The last evaluation, until a pass has used it.
    open: Option<Operators<'a>>,
    /// Whether later stages work on their increment alone.
    is_of_increments: bool,
}

/// The name of one of a field's arrays. Checkpoints store it.
pub(super) fn array_name(setting: Setting, field: usize, what: &str) -> String {
    match (setting.model.has_one_field(), what) {
        _ if field >= setting.model.unknowns.len() => format!("scalar_{}_{what}", field - setting.model.unknowns.len()),
        (true, "cells") => "phi".into(),
        (true, _) => what.into(),
        _ => format!("unknown_{}_{what}", field + 1),
    }
}

impl<'a> Stencil<'a> {
    pub fn new(setting: Setting<'a>, rule: FaceRule) -> Self {
        let model = setting.model;
        let count = model.stepped_count();
        let mut plan = Plan::new(setting.grid, setting.precision, &array_name(setting, 0, "cells"));
        let cells: Vec<Field> = (0..model.unknowns.len() - usize::from(model.adds_up_to_one))
            .map(|field| plan.shared_field(&array_name(setting, field, "cells")))
            .collect();
        let mut state = cells[..count].to_vec();
        plan.schema.others = cells[1..].into();
        plan.schema.state = cells.clone();
        plan.schema.sets = vec![state.clone()];
        plan.schema.sizes = model.basis.sizes[..count].into();
        let stored = [Var::Value.into()].into_iter().chain(cells[1..].iter().map(|&field| field.into()));
        plan.observables.unknowns = all_fields(setting, stored.collect());
        if model.adds_up_to_one {
            let last = plan.shown();
            plan.schema.others.push(last);
        }
        if setting.grid.solid.is_some() {
            solid::install(&mut plan, setting, &cells);
        }
        add_indicators(&mut plan, setting, &state);
        add_diagnostics(&mut plan, setting, 0.0.into());
        domain::watch_mobility(&mut plan, setting);

        let mut equations = Equations::new(model, setting.grid);
        let mut rates = equations.rates(rule == FaceRule::KeepsFractionsPositive);
        let first_conserved = model.unknowns.iter().position(|unknown| unknown.is_conserved);
        let work = first_conserved.map(|field| plan.shared_field(&format!("mu_{field}")));
        mass::keep_ledger(&mut plan, setting, mass::Storage::Cells { fields: &state, work, is_corrected: false });
        let mut kicks = draw_noise(&mut plan, setting);
        kicks.truncate(count);
        let speed = if model.equation.has_image { edge_stopping(&mut plan) } else { 1.0.into() };

        for (scalar, rate) in model.stepped_scalars().zip(equations.rates_of_scalars()) {
            let field = plan.add_field(&array_name(setting, model.unknowns.len() + state.len() - count, "cells"));
            let fill = companions::fill(&mut plan, scalar, field);
            plan.stepper.start.push(fill);
            plan.schema.state.push(field);
            plan.schema.sizes.push(companions::typical_size(model, scalar));
            state.push(field);
            rates.transport.push(rate);
            rates.sources.push(0.0.into());
            kicks.push(0.0.into());
        }
        let companions = Companions::install(&mut plan, setting);
        Self { plan, setting, equations, rates, state, companions, kicks, speed, open: None, is_of_increments: false }
    }

    /// Begins an evaluation at the state plus `increments`.
    fn begin(&mut self, increments: &[Expr], time: &Expr) -> Operators<'a> {
        let stored = self.state.iter().zip(increments).map(|(&field, increment)| Expr::from(field) + increment);
        let summands = |(&field, increment): (&Field, &Expr)| match increment.var() {
            Some(Var::Field(increment)) => Some([field, Field(increment)]),
            _ => None,
        };
        let summands =
            self.state.iter().zip(increments).take(self.setting.model.stepped_count()).map(summands).collect();
        let moment = Moment::of_evaluation(increments.iter().all(Expr::is_zero), time);
        self.at(stored.collect(), summands, (moment, time))
    }

    /// Begins an evaluation where the arrays that are stepped have these values, and solves for the rest.
    fn at(
        &mut self,
        mut stepped: Vec<Expr>,
        summands: Vec<Option<[Field; 2]>>,
        when: (Moment, &Expr),
    ) -> Operators<'a> {
        let scalars = stepped.split_off(self.setting.model.stepped_count());
        let fields = self.companions.with_solved_fields(all_fields(self.setting, stepped));
        let operators = Operators::new(self.setting, self.equations.clone(), fields, when.1).with_summands(summands);
        self.companions.follow(&mut self.plan, operators, &scalars, when)
    }

    /// Binds a formula of the equations for each field, and leaves that evaluation open. The results are 0 in a solid.
    fn evaluate(&mut self, mut operators: Operators<'a>, formulas: &[Expr]) -> Vec<Expr> {
        let bound = operators.bind(&mut self.plan, formulas).into_iter();
        let mut results: Vec<Expr> = bound.map(|formula| self.plan.in_fluid(&self.speed * formula)).collect();
        if !self.is_fused() {
            let fields: Vec<Field> = (0..results.len()).map(|field| self.array(field, "evaluated")).collect();
            let assigns: Vec<(Field, Expr)> = fields.iter().copied().zip(results).collect();
            operators.assign(&mut self.plan, "evaluate", &assigns);
            results = fields.into_iter().map(Expr::from).collect();
        }
        self.open = Some(operators);
        results
    }

    fn is_fused(&self) -> bool {
        self.state.len() <= MOST_FUSED_FIELDS
    }

    fn array(&mut self, field: usize, what: &str) -> Field {
        let model = self.setting.model;
        let skipped = if field < model.stepped_count() { 0 } else { model.unknowns.len() - model.stepped_count() };
        self.plan.shared_field(&array_name(self.setting, field + skipped, what))
    }

    /// The open evaluation, or else one that has nothing to evaluate.
    fn take_open(&mut self) -> Operators<'a> {
        self.open
            .take()
            .unwrap_or_else(|| Operators::new(self.setting, self.equations.clone(), Vec::new(), &Var::Time.into()))
    }

    /// Makes each field's assigns, which may use the open evaluation.
    fn close(&mut self, name: &str, assigns: Vec<Vec<(Field, Expr)>>) {
        let mut operators = self.take_open();
        for assigns in if self.is_fused() { vec![assigns.concat()] } else { assigns } {
            operators.assign(&mut self.plan, name, &assigns);
        }
        self.plan.stepper.step.append(&mut operators.actions);
    }

    /// As [`Self::close`], for each field's assigns to the `state` and its `others`. Returns where the new fields are.
    fn commit(&mut self, mut state: Vec<Vec<(Field, Expr)>>, others: Vec<Vec<(Field, Expr)>>) -> Vec<Field> {
        let is_controlled = self.setting.options.control.is_some();
        let (written, formulas): (Vec<Field>, Vec<Expr>) = state.concat().into_iter().chain(others.concat()).unzip();
        let mut operators = self.take_open();
        let reach = operators.reach(&mut self.plan, &formulas, &written).unwrap_or_default();
        self.open = Some(operators);
        for (field, _) in state.iter_mut().flatten() {
            let own = *field;
            // A field is updated in place, unless its neighbours are being read or the step may be rejected.
            *field = self.plan.keep(own, self.is_fused() && (is_controlled || reach.contains(own)));
            if is_controlled && !self.is_fused() {
                // Fields that trade places could not share a buffer.
                *field = self.plan.add_field(&format!("trial_{}", self.plan.fields[own.0]));
                let copy = self.plan.action(self.plan.over(*field).map(&Var::Value.into()).store("accept", own));
                self.plan.stepper.accept.push(copy);
            }
        }
        let fields: Vec<Field> = state.iter().map(|assigns| assigns[0].0).collect();
        self.close("update", state.into_iter().zip(others).map(|(state, others)| [state, others].concat()).collect());
        if self.setting.model.has_companions() {
            let mut solves = self.at(
                fields.iter().map(|&field| field.into()).collect(),
                Vec::new(),
                (Moment::End, &super::time_at(1.0)),
            );
            self.plan.stepper.step.append(&mut solves.actions);
        }
        fields
    }
}

/// The model's fields, given those that are stored.
fn all_fields(setting: Setting, mut stored: Vec<Expr>) -> Vec<Expr> {
    stored.extend(setting.model.adds_up_to_one.then(|| 1.0 - stored.iter().cloned().sum::<Expr>()));
    stored
}

/// Makes a forest follow every field. Under a joint energy, each counts against its own size.
fn add_indicators(plan: &mut Plan, setting: Setting, state: &[Field]) {
    let Cells::Blocks(_) = plan.cells else { return };
    plan.indicators.clear();
    for (number, &field) in state.iter().enumerate() {
        let indicator = match setting.model.refinement_unit(number) {
            1.0 => (None, field),
            unit => {
                let scaled = plan.shared_field("indicator");
                let pass = plan.over(field).map(&(unit.recip() * Expr::from(Var::Value))).store("indicator", scaled);
                (Some(plan.add_pass(pass)), scaled)
            }
        };
        plan.indicators.push(indicator);
    }
}

/// Begins the step with the passes that draw the noise, and returns what it adds to each field.
fn draw_noise(plan: &mut Plan, setting: Setting) -> Vec<Expr> {
    let basis = &setting.model.basis;
    if setting.model.temperature == 0.0 {
        return vec![0.0.into(); basis.to_fields.len()];
    }
    let mut actions = Vec::new();
    let kicks = noise::draw(plan, setting, &mut actions, |component, what| format!("{what}_{component}"));
    plan.stepper.prelude.extend(actions);
    basis.to_fields.iter().map(|weights| plan.in_fluid(Expr::dot(weights, kicks.iter().copied()))).collect()
}

/// `1 / (1 + |grad image|^2)`, with the image smoothed over about a cell. It replaces the image at the start.
fn edge_stopping(plan: &mut Plan) -> Expr {
    let image = plan.add_field("edge_stopping");
    let work = plan.shown();
    let value = Expr::from(Var::Value);
    let walls = plan.sealed_walls();
    let smoothed = value + 0.25 / plan.stencil_weights().iter().sum::<f64>().max(1.0) * Expr::from(Var::Laplacian);
    let speed = 1.0 / (1.0 + Expr::from(Var::GradientSquared) / plan.spacing.powi(2));
    let passes = [
        Pass::over_cells(walls, image).map(&smoothed).store("smooth", work),
        Pass::over_cells(walls, work).map(&speed).store("edges", image),
    ];
    plan.stepper.start = passes.map(|pass| plan.action(pass)).into();
    plan.schema.state.push(image);
    plan.schema.material = Some(image);
    image.into()
}
