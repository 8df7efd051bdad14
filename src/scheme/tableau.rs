//! Runge-Kutta schemes, plain and exponential, in increment form: with `R = dt phi_t` at the start of
//! the step, a stage lies at `phi + lead R + sum(weights[j] D_j)`. `D_j` is the explicit part of
//! `dt phi_t` at a stage before, less that at the start. A field at rest therefore stays so exactly.

use super::{
    Control, Setting, closure,
    exponential::{self, Phis},
    spectral::{self, Evaluation, Part, SpectralScheme, Update},
    stability, survey, transform,
};
use crate::{
    formula::{Expr, Function, Program, Var},
    plan::{Field, PassBuilder, Plan},
    real::Precision,
};
use num_complex::Complex64;

pub(super) struct Tableau {
    /// The stages after the start; the last is the result.
    pub stages: Vec<Substage>,
    /// The weights of the `D_j` in the error estimate.
    pub error: Vec<Expr>,
    /// What the result gains for each unit of phi at the start. It is 0 in every scheme that keeps a field at rest.
    pub phi_weight: Expr,
}

impl Tableau {
    pub fn new(stages: Vec<Substage>, error: Vec<Expr>) -> Self {
        Self { stages, error, phi_weight: 0.0.into() }
    }
}

/// One row of a tableau.
pub(super) struct Substage {
    /// The share of the step at which the stage lies.
    pub node: f64,
    pub lead: Expr,
    pub weights: Vec<Expr>,
}

/// A scheme's tableau: of numbers, or of the phi functions of each mode's damping.
#[derive(Clone, Copy)]
pub(super) enum Method {
    Explicit(fn() -> Tableau),
    Exponential(fn(&Phis) -> Tableau),
    /// Exponential Euler, with its weight from two points of a contour of this radius.
    TwoPoint(f64),
}

/// The names of the fields that keep the `D_j`.
pub(super) const DIFFERENCES: [&str; 4] = ["difference_1", "difference_2", "difference_3", "difference_4"];

impl Substage {
    pub fn increment(&self, rate: &Expr, differences: &[Expr]) -> Expr {
        &self.lead * rate + Expr::dot(&self.weights, differences)
    }
}

/// One component's state on its way through the stages.
struct Stepper {
    part: Part,
    tableau: Tableau,
    /// The part of the damping that the tableau leaves explicit.
    explicit_damping: Expr,
    rate: Expr,
    differences: Vec<Expr>,
    /// What the open pass has found, and must keep for the stages to come: the first force, and then each difference.
    newest: Expr,
}

impl Method {
    /// The tableau, and the part of `damping` that it leaves explicit.
    fn for_mode(self, damping: &Expr, setting: Setting) -> (Tableau, Expr) {
        match self {
            Self::Explicit(tableau) => (tableau(), damping.clone()),
            Self::Exponential(tableau) => (tableau(&Phis::new(damping, setting.precision)), 0.0.into()),
            Self::TwoPoint(radius) => (exponential::two_point(damping, radius, setting.precision), 0.0.into()),
        }
    }

    /// The plan of this scheme on the components' spectra.
    pub fn on_spectrum(self, setting: Setting) -> Plan {
        let mut scheme = SpectralScheme::new(setting);
        let model = setting.model;
        // An error per unit time would drown in the rounding of two forces, so then only increments
        // go through the transforms.
        let is_per_time = matches!(setting.options.control, Some(Control::RateTolerance(_)));
        let is_plain =
            model.has_one_field() && !model.energy().uses(Var::is_place_or_time) && !model.has_varying_mobility();
        let is_plain = is_plain && !(model.is_conserved() && model.has_source());
        let cells = (is_per_time && is_plain && spectral::is_pointwise(setting) && !closure::any(setting))
            .then(|| scheme.plan.add_field("phi"));

        let begin = |(part, Evaluation { pass, force }): (Part, Evaluation)| {
            let (tableau, explicit_damping) = self.for_mode(&part.damping(), setting);
            let rate = part.change(&force, &part.hat.into());
            (pass, Stepper { part, tableau, explicit_damping, rate, differences: Vec::new(), newest: force })
        };
        let evaluations = scheme.evaluate(&scheme.spectra(), 0.0, cells);
        let (mut passes, mut steppers): (Vec<_>, Vec<_>) =
            scheme.parts.clone().into_iter().zip(evaluations).map(begin).unzip();
        let last = steppers[0].tableau.stages.len() - 1;
        for stage in 0..last {
            passes = take_stage(&mut scheme, &mut steppers, passes, stage, cells);
        }

        // The first force has served by now, and its field takes the error.
        let controlled = steppers.iter().filter(|_| setting.options.control.is_some());
        let errors: Vec<Field> =
            controlled.map(|stepper| stepper.part.field(&mut scheme.plan, setting, "first_force")).collect();
        let update = |(Stepper { part, tableau, rate, differences, .. }, pass): (&Stepper, PassBuilder)| Update {
            pass,
            spectrum: Expr::from(part.hat)
                + (tableau.stages[last].increment(rate, differences) + &tableau.phi_weight * part.hat),
            history: Vec::new(),
            others: errors
                .get(part.index)
                .map(|&field| (field, Expr::dot(&tableau.error, differences)))
                .into_iter()
                .collect(),
        };
        scheme.plan.stepper.step = scheme.commit(steppers.iter().zip(passes).map(update).collect());
        scheme.plan.stepper.estimate = match setting.options.control {
            Some(Control::RateTolerance(_)) => Some(largest_in_cells(&mut scheme.plan, setting, &errors)),
            control => control.map(|_| scheme.estimate(&errors)),
        };
        scheme.plan
    }

    pub fn step_limit(self, setting: Setting, stiffness: f64) -> f64 {
        let [linear, rest] = [0, 1].map(|index| Expr::from(Var::Scalar(index)));
        let (tableau, explicit) = self.for_mode(&linear, Setting { precision: Precision::F64, ..setting });
        let rate = -(linear + &rest);
        let mut differences = Vec::new();
        let mut increment = Expr::from(0.0);
        for stage in &tableau.stages {
            increment = stage.increment(&rate, &differences);
            differences.push(-(&explicit + &rest) * &increment);
        }
        // Formulas are real, so the factor of growth is taken as a polynomial in the rest.
        let coefficients = Program::new(&(1.0 + increment).polynomial_in(Var::Scalar(1)));
        stability::search(setting, stiffness, &|linear, rest, most| {
            let highest_first = coefficients.evaluate(|_| linear).into_iter().rev();
            highest_first.fold(Complex64::ZERO, |sum, coefficient| sum * rest + coefficient).norm_sqr() <= most * most
        })
    }
}

/// Ends the open `passes` on a stage, and returns those that have evaluated it. If `cells` holds the start of the step,
/// the work field takes only the increment.
fn take_stage(
    scheme: &mut SpectralScheme,
    steppers: &mut [Stepper],
    passes: Vec<PassBuilder>,
    stage: usize,
    cells: Option<Field>,
) -> Vec<PassBuilder> {
    let setting = scheme.setting;
    let node = steppers[0].tableau.stages[stage].node;
    let mut ended = Vec::new();
    let mut firsts = Vec::new();
    for (stepper, pass) in steppers.iter_mut().zip(passes) {
        let phi = Expr::from(stepper.part.hat);
        let first = stepper.part.field(&mut scheme.plan, setting, "first_force");
        let kept =
            if stage == 0 { first } else { stepper.part.field(&mut scheme.plan, setting, DIFFERENCES[stage - 1]) };
        let increment = stepper.tableau.stages[stage].increment(&stepper.rate, &stepper.differences);
        let carried = if cells.is_some() { increment } else { &phi + increment };
        ended.push(pass.update(&carried, &[(kept, stepper.newest.clone())]));
        stepper.rate = stepper.part.change(&first.into(), &phi);
        if let Some(last) = stepper.differences.last_mut() {
            *last = kept.into();
        }
        firsts.push(first);
    }
    scheme.backward(ended);

    let increments: Vec<Expr> = steppers
        .iter()
        .map(|stepper| stepper.tableau.stages[stage].increment(&stepper.rate, &stepper.differences))
        .collect();
    let changes: Vec<Evaluation> = match cells {
        Some(cells) => vec![force_change(scheme, cells, node)],
        None => {
            let spectra: Vec<Expr> =
                scheme.spectra().into_iter().zip(&increments).map(|(phi, increment)| phi + increment).collect();
            let since =
                |(Evaluation { pass, force }, first): (Evaluation, Field)| Evaluation { pass, force: force - first };
            scheme.evaluate(&spectra, node, None).into_iter().zip(firsts).map(since).collect()
        }
    };
    let note = |((stepper, increment), change): ((&mut Stepper, Expr), Evaluation)| {
        stepper.newest = (stepper.part.stabilizer() - &stepper.explicit_damping) * increment
            - stepper.part.mobility_dt() * change.force;
        stepper.differences.push(stepper.newest.clone());
        change.pass
    };
    steppers.iter_mut().zip(increments).zip(changes).map(note).collect()
}

/// For one field whose increment is in the work field: the force at `share` of the step, less that at its start.
fn force_change(scheme: &mut SpectralScheme, cells: Field, share: f64) -> Evaluation {
    let start = Expr::from(cells);
    let value = Expr::from(Var::Value);
    let part = scheme.parts[0].clone();
    let [now, before] = [share, 0.0].map(|share| scheme.source_force(share));
    let change = scheme.setting.model.force_change(&start, &value) + (now.of(&(&start + &value)) - before.of(&start));
    Evaluation {
        pass: scheme.transform(&[change], &[], &[part.work]).remove(0),
        force: &part.weight * part.masked(&value),
    }
}

/// [`largest_per_time`] over all components, from the spectra of their errors.
fn largest_in_cells(plan: &mut Plan, setting: Setting, errors: &[Field]) -> Expr {
    let mut actions = Vec::new();
    let mut largest = Expr::from(0.0);
    for (component, &error) in errors.iter().enumerate() {
        let modes = transform::modes(plan, error);
        transform::to_cells(plan, &mut actions, error, modes);
        largest = largest_per_time(plan, setting, component, error).with(Function::Max, largest);
    }
    plan.stepper.step.extend(actions);
    largest
}

/// The largest size of an error's values, over `dt`. That would be too lenient on a step that is long in the user's
/// unit of time, so there the error counts against the component's deviation.
pub(super) fn largest_per_time(plan: &mut Plan, setting: Setting, component: usize, error: Field) -> Expr {
    let size = Expr::from(Var::Value).apply(Function::Abs);
    let totals = plan.add_reduction(plan.over(error).reduce_both("error", &size, &size));
    // A maximum may skip a NaN, and a sum does not.
    totals.max.with(Function::Max, totals.mean)
        / survey::error_scales(plan, setting, component).pattern.with(Function::Min, Var::Dt)
}
