//! What a step learns of the fields before it begins: how stiff and how mobile they are, for the implicit part to follow,
//! and their standard deviations, against which step control measures errors.
//!
//! A scheme asks by naming a scalar, and the [`Survey`] then fills in those that were named.

use super::{Control, Setting, Stabilization, time_at};
use crate::{
    formula::{
        Expr,
        Function::{self, *},
        Program, Var,
    },
    model::spread,
    plan::{Action, Field, Pass, Plan, Reduction, Scalar},
};

/// An error of this many rounding units of the field's values cannot be told from none.
const ROUNDINGS: f64 = 4.0;
/// A field whose deviation is below this share of its size is nearly uniform. The error of its mean then counts against
/// what the mean moves by in so many steps, since a small departure from an unstable state may be all that there is.
const UNIFORM_SHARE: f64 = 0.01;
const STEPS_OF_DRIFT: f64 = 4.0;
/// An error of the mean below this share of the size always passes, so that a field can leave a state of rest.
const LEAST_MEAN_ERROR: f64 = 1e-8;
/// The range of a single field is sampled in this many intervals.
const INTERVALS: usize = 32;
/// Beyond this many components, all conserved ones share their bounds, and so do all others, since each bound takes a
/// pass over them all.
const MOST_APART: usize = 8;

/// The scalar that holds the time of the last survey.
const SURVEY_TIME: &str = "survey_time";

/// An extreme over the cells that a scheme may ask for.
#[derive(Clone, Copy)]
enum CellBound {
    Stiffness,
    UnitStiffness,
    LargestMobility,
    LeastMobility,
    LargestKappa,
}

/// A bound that the plan has asked for: `scalar` is to hold the `extreme` of a formula of the model, which is never negative.
struct Request {
    scalar: Scalar,
    extreme: Function,
    formula: Expr,
}

/// What errors are divided by before they meet the tolerance. Only rounding takes one above 1.
pub(super) struct ErrorScales {
    /// The scale for the error of the mean.
    pub size: Expr,
    /// The scale for all other error.
    pub pattern: Expr,
    /// The error that rounding alone may give.
    pub rounding: Expr,
}

/// The scalars that describe one component's values.
#[derive(Clone, Copy)]
struct Statistics {
    /// The mean at the last survey. Squares are taken about it, so that a faint pattern keeps its digits.
    centre: Scalar,
    least: Scalar,
    greatest: Scalar,
    deviation: Scalar,
    /// How fast the mean moved in the last step; negative if there was none.
    drift: Scalar,
}

pub(super) fn scalar_name(what: &str, component: usize) -> String {
    if component == 0 { what.into() } else { format!("{what}_{component}") }
}

/// The component whose bounds this one shares.
fn leader(setting: Setting, component: usize) -> usize {
    let components = &setting.model.basis.components;
    let is_alike = |other: &usize| components[*other].is_conserved == components[component].is_conserved;
    (0..component).find(is_alike).filter(|_| components.len() > MOST_APART).unwrap_or(component)
}

impl CellBound {
    const ALL: [Self; 5] =
        [Self::Stiffness, Self::UnitStiffness, Self::LargestMobility, Self::LeastMobility, Self::LargestKappa];

    fn name(self) -> &'static str {
        ["stiffness", "unit_stiffness", "most_mobile", "least_mobile", "most_kappa"][self as usize]
    }

    fn extreme(self) -> Function {
        if let Self::LeastMobility = self { Min } else { Max }
    }

    /// The bound as a scalar, which the [`Survey`] will then fill in.
    fn ask(self, plan: &mut Plan, setting: Setting, component: usize) -> Expr {
        plan.add_scalar(&scalar_name(self.name(), leader(setting, component))).into()
    }

    /// The formula whose extreme is taken, for each component and in its own units.
    fn formulas(self, setting: Setting) -> Vec<Expr> {
        let model = setting.model;
        let basis = &model.basis;
        let components = 0..basis.components.len();
        let unit = |a: usize| basis.components[a].mobility.sqrt();
        let share = |a: usize, b: usize| &basis.mobilities[a][b] / (unit(a) * unit(b));
        match self {
            Self::Stiffness => model.stiffness(),
            Self::UnitStiffness => model.unit_stiffness(),
            Self::LargestMobility => {
                components.clone().map(|a| components.clone().map(|b| share(a, b).apply(Abs)).sum()).collect()
            }
            Self::LeastMobility => components.map(|a| share(a, a)).collect(),
            Self::LargestKappa => {
                let share =
                    |field: usize| &model.kappas[field][field] / basis.kappas[field][field].max(f64::MIN_POSITIVE);
                let fields =
                    |a: usize| (0..model.unknowns.len()).filter(move |&field| basis.to_fields[field][a] != 0.0);
                components
                    .map(|a| fields(a).map(share).fold(0.0.into(), |most: Expr, share| most.with(Max, share)))
                    .collect()
            }
        }
    }
}

/// `S`, as a number or from a scalar.
pub(super) fn stabilization(plan: &mut Plan, setting: Setting, component: usize) -> Expr {
    match setting.options.stabilization {
        Stabilization::Given(value) => value.into(),
        Stabilization::Auto { share } => share * CellBound::Stiffness.ask(plan, setting, component),
    }
}

/// `S` for waves that move with the unit of mobility, whatever the mobility in the cells is.
pub(super) fn unit_stabilization(plan: &mut Plan, setting: Setting, component: usize) -> Expr {
    match setting.options.stabilization {
        Stabilization::Given(value) => value.into(),
        Stabilization::Auto { share } => share * CellBound::UnitStiffness.ask(plan, setting, component),
    }
}

fn has_varying_mobility(setting: Setting, component: usize) -> bool {
    let basis = &setting.model.basis;
    basis.components.get(component).is_some_and(|own| basis.has_excess(component) || own.time_factor.number().is_none())
}

/// The largest mobility in the cells, in the component's unit.
pub(crate) fn largest_mobility(plan: &mut Plan, setting: Setting, component: usize) -> Expr {
    if has_varying_mobility(setting, component) {
        CellBound::LargestMobility.ask(plan, setting, component)
    } else {
        1.0.into()
    }
}

/// The share of the mobility's unit that is taken implicitly. If the mobility is a function of one field alone, the
/// unit is already a bound.
pub(super) fn implicit_mobility(plan: &mut Plan, setting: Setting, component: usize) -> Expr {
    let is_bounded = setting.model.has_one_field() && !setting.model.mobility_uses(Var::is_place_or_time);
    let follows = !is_bounded || matches!(setting.options.stabilization, Stabilization::Auto { .. });
    if follows { largest_mobility(plan, setting, component) } else { 1.0.into() }
}

pub(super) fn least_mobility(plan: &mut Plan, setting: Setting, component: usize) -> Expr {
    if has_varying_mobility(setting, component) {
        CellBound::LeastMobility.ask(plan, setting, component)
    } else {
        1.0.into()
    }
}

/// The share of the unit of `kappa` that is taken implicitly.
pub(super) fn implicit_kappa(plan: &mut Plan, setting: Setting, component: usize) -> Expr {
    let varies =
        setting.model.varying_kappas().any(|(field, _)| setting.model.basis.to_fields[field][component] != 0.0);
    if varies { CellBound::LargestKappa.ask(plan, setting, component) } else { 1.0.into() }
}

/// The scales of one component's error, from its present size and standard deviation.
pub(super) fn error_scales(plan: &mut Plan, setting: Setting, component: usize) -> ErrorScales {
    let Some(Control::Tolerance(tolerance) | Control::RateTolerance(tolerance)) = setting.options.control else {
        unreachable!("only a tolerance bounds an error")
    };
    if component >= setting.model.basis.components.len() {
        // A velocity's error counts by the cells that it would move the fields in this step.
        let speed = plan.spacing / Expr::from(Var::Dt);
        return ErrorScales { size: speed.clone(), pattern: speed, rounding: 0.0.into() };
    }
    let statistics = Statistics::new(plan, component);
    let epsilon = setting.precision.epsilon();
    let typical = size_of(plan, setting, component);
    let present = Expr::from(statistics.least).apply(Abs).with(Max, Expr::from(statistics.greatest).apply(Abs));
    // A field that dies away keeps the scale that it had.
    let size = present.with(Max, typical);
    let rounding = ROUNDINGS * epsilon * &size;
    // The last term is the rounding of a deviation that is taken from sums of squares.
    let least = (&rounding / tolerance).with(Max, 1e-7 * &size);
    // A combination of fields has their rounding, however small it is itself.
    let is_plain = setting.model.basis.is_plain() || !plan.schema.sizes.is_empty();
    let rounded = if is_plain { present } else { size.clone() };
    let has_pattern = (ROUNDINGS * epsilon * rounded).with(Less, statistics.deviation);
    let pattern = has_pattern.select(least.with(Max, statistics.deviation), &size);
    // In a small unit, such as mol/m^3, the values' rounding may itself be above the tolerance.
    let floor = (&rounding / tolerance).with(Min, typical);
    let motion = (STEPS_OF_DRIFT * Expr::from(statistics.drift) * Var::Dt)
        .with(Max, Expr::from(statistics.deviation) / UNIFORM_SHARE);
    let of_motion = motion.with(Max, rounding.with(Max, LEAST_MEAN_ERROR * &size) / tolerance);
    let size = Expr::from(statistics.drift).with(Less, 0.0).select(&size, size.with(Min, of_motion));
    let [size, pattern] = [size, pattern].map(|scale| scale.with(Min, 1.0).with(Max, &floor));
    ErrorScales { size, pattern, rounding }
}

/// The typical magnitude of one of the arrays that are stepped: a field, or a component.
pub(super) fn size_of(plan: &Plan, setting: Setting, index: usize) -> f64 {
    plan.schema.sizes.get(index).copied().unwrap_or(setting.model.basis.components[index].size)
}

/// The largest size of the errors' cells, over `dt`. That would be too lenient on a step that is long in the user's unit
/// of time, so there an error counts against its array's deviation.
pub(super) fn largest_per_time(plan: &mut Plan, setting: Setting, errors: &[Field]) -> Expr {
    let of_one = |(index, &error): (usize, &Field)| {
        plan.largest_size(error) / error_scales(plan, setting, index).pattern.with(Min, Var::Dt)
    };
    errors.iter().enumerate().map(of_one).fold(0.0.into(), |most: Expr, own| own.with(Max, most))
}

/// The greatest root mean square of the errors' cells, with each one's mean and its rest over their own scales.
pub(super) fn scaled_error(plan: &mut Plan, setting: Setting, errors: &[Field]) -> Expr {
    let estimates = errors
        .iter()
        .enumerate()
        .map(|(index, &error)| scaled_error_of(plan, setting, index, error, &Var::Value.into()));
    estimates.reduce(|most, own| most.with(Max, own)).expect("there is a field")
}

/// That of one array, whose `error` is a formula in a pass over the field `source`.
pub(super) fn scaled_error_of(plan: &mut Plan, setting: Setting, index: usize, source: Field, error: &Expr) -> Expr {
    let scales = error_scales(plan, setting, index);
    let scaled = error * (1.0 / &scales.pattern);
    let totals = plan.add_reduction(plan.over(source).reduce_both("error", &scaled, &scaled.pow(2.0)));
    let porosity = plan.porosity();
    let [mean, square] = [totals.mean, totals.mean_density].map(|total| total / &porosity);
    let of_pattern = (square - mean.pow(2.0)).with(Max, 0.0);
    (of_pattern + (mean * scales.pattern / scales.size).pow(2.0)).apply(Sqrt)
}

impl Statistics {
    fn new(plan: &mut Plan, component: usize) -> Self {
        let [centre, least, greatest, deviation, drift] =
            ["survey_centre", "least", "greatest", "deviation", "mean_drift"]
                .map(|what| plan.add_scalar(&scalar_name(what, component)));
        Self { centre, least, greatest, deviation, drift }
    }

    /// The two formulas whose totals tell these statistics: the value, and its square about the centre. In the field's own
    /// `unit`, squares neither overflow nor vanish.
    fn terms(self, plan: &Plan, unit: f64) -> [Expr; 2] {
        let value = plan.fluid.map_or(1.0.into(), Expr::from).select(Var::Value, self.centre);
        let square = ((&value - self.centre) * unit.recip()).pow(2.0);
        [value, square]
    }

    /// The assigns that update these scalars, given the `totals` of the terms. Those of the centre and the drift come first.
    fn assigns(self, plan: &mut Plan, unit: f64, totals: Reduction) -> [(Scalar, Expr); 5] {
        let porosity = plan.porosity();
        let shift = (totals.mean - self.centre) / &porosity;
        let variance = totals.mean_density / porosity - (&shift / unit).pow(2.0);
        let deviation = unit * variance.with(Max, 0.0).apply(Sqrt);
        // A step that is tried again is surveyed at the same time.
        let elapsed = Expr::from(Var::Time) - plan.add_scalar(SURVEY_TIME);
        let drift = Expr::from(0.0).with(Less, &elapsed).select(shift.apply(Abs) / &elapsed, self.drift);
        [
            (self.centre, shift + self.centre),
            (self.drift, drift),
            (self.least, totals.min),
            (self.greatest, totals.max),
            (self.deviation, deviation),
        ]
    }
}

/// The work that fills in what a plan has asked for. The host reads the device once.
pub(super) struct Survey {
    /// Finds the centres, before the first survey.
    centring: Option<Action>,
    measures: Vec<(Scalar, Expr)>,
    /// The scalars that the host works out from the measures, and the action that does so.
    sampled: Vec<Scalar>,
    sampling: Option<Action>,
    /// The first component's statistics, with its unit and the pass that reduces for them.
    first: Option<(Statistics, f64, Pass)>,
}

impl Survey {
    pub fn new(plan: &mut Plan, setting: Setting) -> Self {
        let mut measures = Vec::new();
        let mut requests = Vec::new();
        for Request { scalar, extreme, formula } in asked_for(plan, setting) {
            if !formula.uses(|var| !var.is_time()) {
                measures.push((scalar, formula));
            } else if setting.model.has_one_field() && !formula.uses(Var::is_place) {
                requests.push(Request { scalar, extreme, formula });
            } else {
                let bound = setting.bind_now(plan, &formula);
                // For many fields it takes hundreds of megabytes.
                drop(formula);
                measures.push((scalar, plan.extreme("bound", &bound, extreme)));
            }
        }
        let sampled = requests.iter().map(|request| request.scalar).collect();
        let sampling = (!requests.is_empty()).then(|| sample_on_host(Statistics::new(plan, 0), requests));

        let mut first = None;
        let mut centres = Vec::new();
        for component in 0..setting.model.basis.components.len() {
            if plan.find_scalar(&scalar_name("deviation", component)).is_some() {
                let (statistics, unit) = (Statistics::new(plan, component), size_of(plan, setting, component));
                let [value, square] = statistics.terms(plan, unit);
                let pass = if component == 0 { plan.over_phi() } else { plan.over(plan.schema.others[component - 1]) };
                let pass = pass.reduce_both("survey", &value, &square);
                first = first.or((component == 0).then(|| (statistics, unit, pass.clone())));
                let totals = plan.add_reduction(pass);
                let assigns = statistics.assigns(plan, unit, totals);
                centres.extend([assigns[0].clone(), (statistics.drift, (-1.0).into())]);
                measures.extend(assigns);
            }
        }
        let centring = (!centres.is_empty()).then(|| {
            let is_centred = plan.add_scalar("survey_is_centred");
            let now = (plan.add_scalar(SURVEY_TIME), Expr::from(Var::Time));
            centres.extend([(is_centred, 1.0.into()), now.clone()]);
            measures.push(now);
            Action::If(1.0 - Expr::from(is_centred), vec![Action::Set(centres)])
        });
        Self { centring, measures, sampled, sampling, first }
    }

    /// The survey, and then these actions. Their first passes run while it is read, as far as they do not need it.
    pub fn ahead_of(&self, plan: &mut Plan, mut actions: Vec<Action>) -> Vec<Action> {
        if self.measures.is_empty() {
            return actions;
        }
        let found: Vec<Scalar> = self.measures.iter().map(|measure| measure.0).chain(self.sampled.clone()).collect();
        let is_found = |var: Var| matches!(var, Var::Scalar(scalar) if found.contains(&Scalar(scalar)));
        // The estimate is read after the passes that tally it.
        let is_free =
            |&pass: &usize| !plan.passes[pass].parameters.inputs().any(is_found) && !plan.passes[pass].tallies();
        let mut meanwhile: Vec<usize> = actions.iter().map_while(|action| action.pass().filter(is_free)).collect();
        let later = actions.split_off(meanwhile.len());

        let mut measures = self.measures.clone();
        let carrier = meanwhile.first().and_then(|&pass| self.ride(plan, pass, &mut measures));
        meanwhile.drain(..usize::from(carrier.is_some()));
        let reading = Action::SetMeanwhile(measures, meanwhile);
        [self.centring.clone(), carrier, Some(reading), self.sampling.clone()]
            .into_iter()
            .flatten()
            .chain(later)
            .collect()
    }

    /// If the survey reduces only the first component, and a `pass` carries its cells: makes the `measures` use a tally in
    /// that pass, and returns the action that takes its place.
    fn ride(&self, plan: &mut Plan, pass: usize, measures: &mut [(Scalar, Expr)]) -> Option<Action> {
        let (statistics, unit, ref reduction) = *self.first.as_ref()?;
        let carrier = &plan.passes[pass];
        let to_cells = &reduction.ops[..reduction.ops.len() - 1];
        let has_cells = carrier.source == reduction.source
            && (to_cells.is_empty() || (carrier.walk == reduction.walk && carrier.ops.starts_with(to_cells)));
        let is_alone = Action::Set(measures.into()).passes().len() == 1;
        let [value, square] = statistics.terms(plan, unit);
        let carrier =
            (has_cells && is_alone).then(|| carrier.with_tally(to_cells.len(), &[value.clone(), square, value]))??;

        let pass = plan.add_pass(carrier);
        let tallied = |var: Var| if let Var::Total(_, part) = var { Some(Var::Tally(pass, part).into()) } else { None };
        measures.iter_mut().for_each(|measure| measure.1 = measure.1.substitute(tallied));
        Some(Action::Run(pass))
    }
}

/// The bounds that the plan has asked for.
fn asked_for(plan: &Plan, setting: Setting) -> Vec<Request> {
    let count = setting.model.basis.components.len();
    let mut asked = Vec::new();
    for bound in CellBound::ALL {
        let formulas = std::cell::LazyCell::new(|| bound.formulas(setting));
        for first in 0..count {
            let Some(scalar) = plan.find_scalar(&scalar_name(bound.name(), first)) else { continue };
            let sharing = (first..count).filter(|&a| leader(setting, a) == first).map(|a| formulas[a].clone());
            let sharing: Vec<Expr> = sharing.collect();
            let distinct = Expr::first_alike(&sharing).into_iter().enumerate().filter(|(index, first)| index == first);
            let now = distinct
                .map(|(index, _)| sharing[index].clone())
                .reduce(|one, other| one.with(bound.extreme(), other))
                .expect("it leads itself");
            let throughout = if now.uses(Var::is_time) {
                now.with(bound.extreme(), now.at_var(Var::Time, &time_at(1.0)))
            } else {
                now
            };
            asked.push(Request { scalar, extreme: bound.extreme(), formula: throughout.with(Max, 0.0) });
        }
    }
    asked
}

/// Finds bounds on the host. For formulas in a single field its range tells enough, which spares a pass.
fn sample_on_host(range: Statistics, bounds: Vec<Request>) -> Action {
    let program = Program::new(&bounds.iter().map(|bound| bound.formula.clone()).collect::<Vec<_>>());
    Action::call(move |machine, step| {
        let values = spread(machine.scalars[range.least.0], machine.scalars[range.greatest.0], INTERVALS);
        let at = |phi: f64| program.evaluate(|var| if var == Var::Value { phi } else { step.value_of(var) });
        let samples: Vec<Vec<f64>> = values.into_iter().map(at).collect();
        for (output, &Request { scalar, extreme, .. }) in bounds.iter().enumerate() {
            let finite = samples.iter().map(|sample| sample[output]).filter(|value| value.is_finite());
            machine.scalars[scalar.0] = finite.reduce(if extreme == Min { f64::min } else { f64::max }).unwrap_or(0.0);
        }
        Ok(())
    })
}

/// The typical magnitude of the first component's values.
pub(super) fn typical_size(setting: Setting) -> f64 {
    setting.model.basis.components[0].size
}
