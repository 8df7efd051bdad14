//! What a step learns of the field before it begins: its range, for `stabilization = "auto"`, and its standard
//! deviation, against which step control measures errors.

use super::{Control, Setting, Stabilization};
use crate::{
    formula::{Expr, Function::*, Program, Var},
    model::spread,
    plan::{Action, Plan, Routine, Scalar},
};
use std::sync::Arc;

/// An error of this many rounding units of the field's values cannot be told from none.
const ROUNDINGS: f64 = 4.0;
/// The field's range is sampled in this many intervals.
const INTERVALS: usize = 32;

/// The scalars that [`Self::install`] fills in. A scheme names those that it needs, and that asks for the survey.
#[derive(Clone, Copy)]
pub(super) struct Survey {
    /// The mean at the last survey. Squares are taken about it, so that a faint pattern keeps its digits.
    centre: Scalar,
    is_centred: Scalar,
    least: Scalar,
    greatest: Scalar,
    deviation: Scalar,
    stabilization: Scalar,
    /// The greatest and the least mobility in the field, over the model's largest.
    most_mobile: Scalar,
    least_mobile: Scalar,
}

const CENTRE: &str = "survey_centre";

/// What errors are divided by before they meet the tolerance. Only rounding takes one above 1.
pub(super) struct ErrorScales {
    /// For the error of the mean.
    pub size: Expr,
    /// For all other error.
    pub pattern: Expr,
    /// The error that rounding alone may give.
    pub rounding: Expr,
}

impl Survey {
    pub fn new(plan: &mut Plan) -> Self {
        Self {
            centre: plan.add_scalar(CENTRE),
            is_centred: plan.add_scalar("survey_is_centred"),
            least: plan.add_scalar("least"),
            greatest: plan.add_scalar("greatest"),
            deviation: plan.add_scalar("deviation"),
            stabilization: plan.add_scalar("stabilization"),
            most_mobile: plan.add_scalar("most_mobile"),
            least_mobile: plan.add_scalar("least_mobile"),
        }
    }

    /// `S`, as a number or as a scalar.
    pub fn stabilization(plan: &mut Plan, setting: Setting) -> Expr {
        match setting.options.stabilization {
            Stabilization::Given(value) => value.into(),
            Stabilization::Auto { .. } => Self::new(plan).stabilization.into(),
        }
    }

    /// The share of the model's largest mobility that is taken implicitly.
    pub fn implicit_mobility(plan: &mut Plan, setting: Setting) -> Expr {
        let follows = matches!(setting.options.stabilization, Stabilization::Auto { .. });
        if follows && setting.model.mobility_formula.is_some() {
            Self::new(plan).most_mobile.into()
        } else {
            1.0.into()
        }
    }

    pub fn least_mobility(plan: &mut Plan, setting: Setting) -> Expr {
        if setting.model.mobility_formula.is_some() { Self::new(plan).least_mobile.into() } else { 1.0.into() }
    }

    pub fn error_scales(plan: &mut Plan, setting: Setting) -> ErrorScales {
        let Some(Control::Tolerance(tolerance) | Control::RateTolerance(tolerance)) = setting.options.control else {
            unreachable!("only a tolerance bounds an error")
        };
        let (survey, epsilon) = (Self::new(plan), setting.precision.epsilon());
        let present = Expr::from(survey.least).apply(Abs).with(Max, Expr::from(survey.greatest).apply(Abs));
        // A field that dies away keeps the scale that it had.
        let size = present.with(Max, typical_size(setting));
        let rounding = ROUNDINGS * epsilon * &size;
        // The last term is the rounding of a deviation that is taken from sums of squares.
        let least = (&rounding / tolerance).with(Max, 1e-7 * &size);
        let has_pattern = (ROUNDINGS * epsilon * present).with(Less, survey.deviation);
        let pattern = has_pattern.select(least.with(Max, survey.deviation), &size);
        // In a small unit, such as mol/m^3, the values' rounding may itself be above the tolerance.
        let floor = (&rounding / tolerance).with(Min, typical_size(setting));
        let [size, pattern] = [size, pattern].map(|scale| scale.with(Min, 1.0).with(Max, &floor));
        ErrorScales { size, pattern, rounding }
    }

    /// Makes the plan's steps begin with the survey, if they use it.
    pub fn install(plan: &mut Plan, setting: Setting) {
        if !plan.scalars.contains(&CENTRE) {
            return;
        }
        let actions = Self::new(plan).actions(plan, setting);
        if !plan.first_step.is_empty() {
            plan.first_step.splice(0..0, actions.clone());
        }
        plan.step.splice(0..0, actions);
    }

    fn actions(self, plan: &mut Plan, setting: Setting) -> Vec<Action> {
        // In the field's own unit, squares neither overflow nor vanish.
        let unit = typical_size(setting);
        let offset = (Expr::from(Var::Value) - self.centre) / unit;
        let totals = plan.add_reduction(plan.over_phi().reduce("survey", &offset.pow(2.0)));
        let variance = totals.mean_density - ((&totals.mean - self.centre) / unit).pow(2.0);
        let centring = Action::Set(vec![(self.centre, totals.mean.clone()), (self.is_centred, 1.0.into())]);
        let measuring = Action::Set(vec![
            (self.centre, totals.mean),
            (self.least, totals.min),
            (self.greatest, totals.max),
            (self.deviation, unit * variance.with(Max, 0.0).apply(Sqrt)),
        ]);
        vec![Action::If(1.0 - Expr::from(self.is_centred), vec![centring]), measuring, self.follow(setting)]
    }

    /// `S` bounds the product of the mobility and `A f''`, since a degenerate mobility is small where that is large.
    fn follow(self, setting: Setting) -> Action {
        let (model, stabilization) = (setting.model, setting.options.stabilization);
        let mobility = model.varying_mobility().map_or(1.0.into(), |mobility| mobility / model.mobility);
        let both = Program::new(&[&mobility * model.force().derivative(Var::Value), mobility]);
        Action::Call(Routine(Arc::new(move |scalars, _| {
            let values = spread(scalars[self.least.0], scalars[self.greatest.0], INTERVALS);
            let samples: Vec<Vec<f64>> = values.into_iter().map(|phi| both.evaluate(|_| phi)).collect();
            let finite =
                |output: usize| samples.iter().map(move |sample| sample[output]).filter(|value| value.is_finite());
            scalars[self.stabilization.0] = stabilization.at(finite(0).fold(0.0, f64::max));
            scalars[self.most_mobile.0] = finite(1).fold(0.0, f64::max);
            scalars[self.least_mobile.0] = finite(1).fold(1.0, f64::min);
        })))
    }
}

/// Of the values that the field is expected to take.
pub(super) fn typical_size(setting: Setting) -> f64 {
    let [low, high] = setting.model.bulk.reach;
    Some(low.abs().max(high.abs())).filter(|&size| size > 0.0).unwrap_or(1.0)
}
