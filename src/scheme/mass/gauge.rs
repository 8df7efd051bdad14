//! The passes that measure one component's mass and the mean of its source, and that shift its mass.

use super::{Rate, SHIFT, Storage};
use crate::{
    error::Result,
    formula::{Expr, Function::Abs, Var},
    plan::{Action, Field, Machine, Plan, Scalar, Step},
    scheme::{Setting, potential, spectrum, survey},
};

/// The most products of a source whose mean the host works out by itself.
const MOST_PRODUCTS: usize = 6;

pub(super) struct Gauge {
    /// The array that holds the component, and its typical magnitude.
    pub field: Field,
    pub size: f64,
    /// The source, for a pass that [`Plan::over_phi`] begins.
    pub source: Expr,
    /// The component's mean, for the host.
    mass: Expr,
    /// Cells are summed about this scalar, since a sum of small numbers keeps more digits of the mean.
    centre: Option<Scalar>,
    /// The parts of a [`Rate`], for the host.
    rate: [Expr; 2],
    shift: Scalar,
    /// Adds `shift` to the component.
    correct: Action,
}

impl Gauge {
    /// `source` is a formula of the model. The passes that it needs are added to `prepare`.
    pub fn new(
        plan: &mut Plan,
        setting: Setting,
        storage: Storage,
        component: usize,
        source: &Expr,
        prepare: &mut Vec<Action>,
    ) -> Self {
        let value = Expr::from(Var::Value);
        let shift = plan.add_scalar(SHIFT);
        let fluid = plan.fluid.map_or(1.0.into(), Expr::from);
        let (field, share, mass, centre) = match storage {
            Storage::Spectra(spectra) => {
                let is_mean = spectrum::is_mean(plan);
                let mean = spectrum::mean_of(plan, spectra[component], &is_mean);
                (spectra[component], is_mean, mean, None)
            }
            Storage::Cells { fields, .. } => {
                let field = fields[component];
                let centre = plan.add_scalar(&survey::scalar_name("mass_centre", component));
                let totals =
                    plan.add_reduction(plan.over(field).reduce_both("mass", &(&fluid * (&value - centre)), &fluid));
                (field, fluid.clone(), totals.mean / totals.mean_density + centre, Some(centre))
            }
        };
        let correct = plan.action(plan.over(field).map(&(share * shift + value)).store("mass_shift", field));

        let bound = match setting.model.is_typed && source.uses(Var::is_derived) {
            true => {
                let stored = plan.shared_field(&format!("present_source_{component}"));
                let formula = potential::present(plan, setting, std::slice::from_ref(source), prepare).remove(0);
                prepare.push(plan.action(plan.over_phi().map(&formula).store("present_source", stored)));
                stored.into()
            }
            false => with_present_mu(plan, setting, source, prepare),
        };
        let bound = fluid.select(bound, 0.0);
        let rate = match separable_mean(plan, setting, source) {
            Some(mean) => [mean.clone(), mean.apply(Abs)],
            None => {
                let totals = plan.add_reduction(plan.over_phi().reduce_both("mean_source", &bound, &bound.apply(Abs)));
                let porosity = plan.porosity();
                [totals.mean, totals.mean_density].map(|mean| mean / &porosity)
            }
        };
        let size = survey::size_of(plan, setting, component);
        Self { field, size, source: bound, mass, centre, rate, shift, correct }
    }
}

/// Binds a source. Each mu in it becomes a field, which `prepare` computes.
fn with_present_mu(plan: &mut Plan, setting: Setting, source: &Expr, prepare: &mut Vec<Action>) -> Expr {
    setting.bind_now(plan, source).substitute(|var| {
        let Var::Mu(unknown) = var else { return None };
        let name = format!("present_mu_{unknown}");
        let is_new = !plan.fields.contains(&name);
        let field = plan.shared_field(&name);
        if is_new {
            let mu = potential::mu(plan, setting, unknown, field, prepare);
            prepare.push(plan.action(plan.over_phi().map(&mu).store("present_mu", field)));
        }
        Some(Expr::from(field) + setting.model.bulk.slopes[unknown])
    })
}

/// The mean of a source that is made of factors in one variable each, as a formula in the time. It needs no pass.
fn separable_mean(plan: &Plan, setting: Setting, source: &Expr) -> Option<Expr> {
    let is_box = setting.grid.is_uniform() && plan.fluid.is_none();
    let products = source.separated(MOST_PRODUCTS).filter(|_| is_box || source.is_zero())?;
    let mean_along = |factors: &[Expr; 4], axis: usize| {
        let along = plan.axes[axis];
        let centres: Vec<f64> = (0..along.cells).map(|cell| along.centre(cell)).collect();
        let factor = factors[plan.order[axis]].at_var(Var::Position(plan.order[axis]), &Var::Value.into());
        factor.at_each(&centres).iter().sum::<f64>() / along.cells as f64
    };
    let mean = |factors: &[Expr; 4]| (0..3).map(|axis| mean_along(factors, axis)).product::<f64>() * &factors[3];
    Some(products.iter().map(mean).sum())
}

/// Each gauge's mean.
pub(super) fn masses(gauges: &[Gauge], machine: &mut Machine, now: Step) -> Result<Vec<f64>> {
    let formulas: Vec<Expr> = gauges.iter().map(|gauge| gauge.mass.clone()).collect();
    let masses = machine.evaluate(&formulas, now)?;
    let mut was_far = false;
    for (gauge, &mass) in gauges.iter().zip(&masses) {
        let Some(centre) = gauge.centre else { continue };
        // A kernel takes the centre in f32.
        let last = std::mem::replace(&mut machine.scalars[centre.0], f64::from(mass as f32));
        was_far |= (mass - last).abs() > 1e-3 * gauge.size;
    }
    if was_far { machine.evaluate(&formulas, now) } else { Ok(masses) }
}

pub(super) fn rates(gauges: &[Gauge], machine: &mut Machine, now: Step) -> Result<Vec<Rate>> {
    let formulas: Vec<Expr> = gauges.iter().flat_map(|gauge| gauge.rate.clone()).collect();
    let values = machine.evaluate(&formulas, now)?;
    Ok(values.as_chunks().0.iter().map(|&[net, gross]| Rate { net, gross }).collect())
}

/// Adds its shift to each gauge's component.
pub(super) fn shift(gauges: &[Gauge], machine: &mut Machine, now: Step, shifts: &[f64]) -> Result<()> {
    for (gauge, &shift) in gauges.iter().zip(shifts).filter(|(_, shift)| **shift != 0.0) {
        machine.scalars[gauge.shift.0] = shift;
        machine.perform(std::slice::from_ref(&gauge.correct), now)?;
    }
    // The work fields hold the cells of a spectrum.
    if gauges[0].centre.is_none() { machine.restore() } else { Ok(()) }
}
