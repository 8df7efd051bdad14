//! What stress adds to mu and to the energy, in a periodic box. There are three ways, of rising cost:
//!
//! - a misfit that is linear in one field, with all aligned with the box, is a Fourier term, but for its mean;
//! - any other single [`Variant`] takes one [`filter`];
//! - all else takes the [`iteration`], and so does a frame of stress or strain.

mod filter;
mod iteration;

use super::{Setting, closure::Occasion, flow, flux, spectrum, transform};
use crate::{
    formula::{Expr, Var},
    model::{
        Elasticity,
        elasticity::{Linear, Tensor, Variant, contract, difference, entry},
    },
    plan::{Action, Column, Field, Pass, Plan},
};
pub(super) use iteration::forget_shown_strain;
use iteration::{Solution, solve};

/// The elastic part of each field's mu, for a pass that [`Plan::over_phi`] begins after `actions`.
pub(super) fn forces(
    plan: &mut Plan,
    setting: Setting,
    (occasion, time): (Occasion, &Expr),
    actions: &mut Vec<Action>,
) -> Vec<Expr> {
    let model = setting.model;
    let fields = 0..model.unknowns.len();
    let Some(elasticity) = &model.elasticity else { return fields.map(|_| 0.0.into()).collect() };
    let Some(variant) = elasticity.variant() else {
        let solution = solve(plan, setting, elasticity, (occasion, time), actions);
        return stored_forces(plan, elasticity, &solution, actions);
    };
    let filtered = match model.linear_misfit() {
        Some((_, linear)) => (variant.uniform_cost() * linear.offset).into(),
        None => Expr::from(filter::apply(plan, setting, &variant, time, actions)),
    };
    let potential = filtered - variant.drive().at_var(Var::Time, time);
    fields.map(|field| setting.bind(plan, &variant.amount.derivative(Var::unknown(field)), time) * &potential).collect()
}

/// The field that holds the elastic force on one of the model's fields.
fn force_field(plan: &mut Plan, field: usize) -> Field {
    plan.shared_field(&format!("elastic_mu_{field}"))
}

/// The elastic forces of a solved strain. They are stored in fields, since a pass along rows has no room for the strain.
fn stored_forces(
    plan: &mut Plan,
    elasticity: &Elasticity,
    solution: &Solution,
    actions: &mut Vec<Action>,
) -> Vec<Expr> {
    let energy = elasticity.energy(&solution.strain);
    let mut assigns = Vec::new();
    let mut force = |field: usize| {
        let slope = energy.derivative(Var::unknown(field));
        if slope.is_zero() {
            return slope;
        }
        let stored = force_field(plan, field);
        assigns.push((stored, solution.bind(plan, &slope) + &solution.fault));
        stored.into()
    };
    let forces = (0..solution.fields.len()).map(&mut force).collect();
    if let Some((first, _)) = assigns.first() {
        actions.push(plan.action(plan.over(*first).assign("elastic_mu", &assigns)));
    }
    forces
}

/// Adds the elastic columns, and returns the mean of the energy density that no Fourier term holds. `spectra` are those
/// of the fields.
pub(super) fn energy(plan: &mut Plan, setting: Setting, spectra: &[Expr], actions: &mut Vec<Action>) -> Expr {
    let Some(elasticity) = setting.model.elasticity.as_ref().filter(|own| own.supports.is_none()) else {
        return 0.0.into();
    };
    let linear = setting.model.linear_misfit().map(|found| found.1);
    let in_term = linear.map_or(0.0.into(), |linear| of_fourier_term(plan, setting, &spectra[linear.field]));
    let [stored, work] = match elasticity.variant() {
        Some(variant) => {
            of_variant(plan, setting, (elasticity, &variant), linear.map(|linear| (linear, &in_term)), actions)
        }
        None => {
            let solution = solve(plan, setting, elasticity, (Occasion::Output, &Var::Time.into()), actions);
            let [stored, work] = [elasticity.energy(&solution.strain), contract(&elasticity.load, &solution.strain)]
                .map(|density| solution.bind(plan, &density));
            let totals = plan.add_reduction(plan.over(solution.first).reduce_both("elastic_energy", &stored, &work));
            let rounds = iteration::rounds_of_a_step(plan);
            plan.observables.columns.push(Column::new("elastic_iterations", rounds));
            [totals.mean, totals.mean_density]
        }
    };
    plan.observables.columns.push(Column::new("elastic_energy", setting.grid.volume() * &stored));
    if !elasticity.holds_stress || elasticity.load.iter().all(Expr::is_zero) {
        return stored - in_term;
    }
    plan.observables.columns.push(Column::new("load_energy", -setting.grid.volume() * &work));
    stored - work - in_term
}

/// The mean energy density that a linear misfit's Fourier term holds.
fn of_fourier_term(plan: &mut Plan, setting: Setting, spectrum: &Expr) -> Expr {
    let (_, term) = setting.model.elastic_fourier_term(plan.spacing).expect("the misfit is linear");
    let density = 0.5 * spectrum::fourier_term(plan, setting, &term) * spectrum.pow(2.0);
    plan.cell_count() as f64
        * plan.add_reduction(plan.over(plan.schema.state[0]).reduce("elastic_energy", &density)).mean_density
}

/// The means of the stored energy, and of the load times the strain. A `linear` misfit comes with its Fourier term's energy.
fn of_variant(
    plan: &mut Plan,
    setting: Setting,
    (elasticity, variant): (&Elasticity, &Variant),
    linear: Option<(Linear, &Expr)>,
    actions: &mut Vec<Action>,
) -> [Expr; 2] {
    let amount = setting.bind_now(plan, &variant.amount);
    let (density, in_term) = match linear {
        Some((Linear { offset, .. }, in_term)) => {
            (variant.uniform_cost() * offset * (&amount - 0.5 * offset), in_term.clone())
        }
        None => (0.5 * &amount * filter::apply(plan, setting, variant, &Var::Time.into(), actions), 0.0.into()),
    };
    let totals = plan.add_reduction(plan.over_phi().reduce_both("elastic_energy", &amount, &density));
    let strain = elasticity.loaded_strain(&[]);
    let driven = variant.drive() * totals.mean;
    let of_load = 0.5 * contract(&strain, &elasticity.stress(&strain));
    let stored = in_term + totals.mean_density + &of_load - f64::from(!elasticity.holds_stress) * &driven;
    [stored, 2.0 * of_load + driven]
}

/// A strain, a stress or a displacement, as a formula in fields that are ready after `actions`.
pub(super) fn output(plan: &mut Plan, setting: Setting, wanted: Var, actions: &mut Vec<Action>) -> Expr {
    let elasticity = setting.model.elasticity.as_ref().expect("only a solid offers it");
    let solution = solve(plan, setting, elasticity, (Occasion::Output, &Var::Time.into()), actions);
    let stress: Tensor = elasticity.stress(&difference(&solution.strain, &elasticity.misfit));
    let formula = match wanted {
        Var::Strain(entry) => solution.bind(plan, &solution.strain[entry]),
        Var::Stress(entry) => solution.bind(plan, &stress[entry]),
        Var::Displacement(axis) => displacement(plan, setting, &solution, axis, actions),
        _ => unreachable!("{wanted:?} is no part of elasticity"),
    };
    let shown = plan.shown();
    actions.push(plan.action(plan.over(solution.first).map(&formula).store("show", shown)));
    shown.into()
}

/// The displacement along an axis. Its periodic part follows from `Lap u = 2 div strain - grad trace`.
fn displacement(
    plan: &mut Plan,
    setting: Setting,
    solution: &Solution,
    component: usize,
    actions: &mut Vec<Action>,
) -> Expr {
    let [source, sum] = ["displacement_source", "displacement"].map(|name| plan.shared_field(name));
    let trace: Expr = solution.strain[..3].iter().cloned().sum();
    let mut of_mean = Expr::from(0.0);
    actions.push(plan.action(plan.over(source).map(&0.0.into()).store("clear", sum)));
    for (axis, along) in setting.grid.axes.iter().enumerate().filter(|(_, along)| along.cells > 1) {
        let strain = solution.bind(plan, &solution.strain[entry(component, axis)]);
        let mean = plan.add_scalar(&format!("shown_mean_strain_{axis}"));
        actions.push(Action::set(
            mean,
            plan.add_reduction(plan.over(solution.first).reduce("strain", &strain)).mean_density,
        ));
        of_mean = of_mean + (Expr::from(Var::Position(axis)) - (along.origin + 0.5 * along.size)) * mean;

        let part = 2.0 * strain - f64::from(axis == component) * solution.bind(plan, &trace);
        actions.push(plan.action(plan.over(solution.first).map(&part).store("strain", source)));
        let (pass, negated_slope) = flux::gradient(plan, plan.stored_axis(axis), source, &[0.0, 0.0].map(Expr::from));
        actions.push(plan.action(pass.map(&(negated_slope + sum)).store("divergence", sum)));
    }
    let symbol: Expr = flow::symbols(plan, None).into_iter().sum();
    let modes = transform::forward(plan, actions, sum, Pass::along(0, sum));
    transform::to_cells(plan, actions, sum, modes.map(&symbol.select(Expr::from(Var::Value) / &symbol, 0.0)));
    plan.spacing * Expr::from(sum) + solution.bind(plan, &of_mean)
}

/// A wave's parts along the user's axes, in units of `1 / h`, as tables.
fn wave(plan: &mut Plan, wavenumber: impl Fn(&crate::grid::Axis, usize) -> f64) -> [Expr; 3] {
    [0, 1, 2].map(|axis| {
        let stored = plan.stored_axis(axis);
        let along = plan.axes[stored];
        let parts = (0..along.cells).map(|index| wavenumber(&along, index) * plan.spacing).collect();
        spectrum::tabulate(plan, "wave", stored, parts)
    })
}
