//! An explicit [`Tableau`] on the (2d + 1)-point stencil, with no transform. Later stages act on their
//! increment alone, so their differences carry no rounding of phi itself.

use super::{
    Setting, Term, flux,
    mass::{self, Storage},
    tableau::{self, DIFFERENCES, Tableau},
};
use crate::{
    formula::{Expr, Var},
    grid::{Boundary, Derivatives},
    plan::{Field, Pass, PassBuilder, Plan},
};

/// Whether the problem needs nothing but the stencil.
pub(super) fn suffices(setting: Setting) -> bool {
    setting.beyond(&[Term::Source, Term::Image]).is_none() && setting.grid.derivatives == Derivatives::FiniteDifference
}

pub(super) fn add_diagnostics(plan: &mut Plan, setting: Setting) {
    add_diagnostics_with(plan, setting, 0.0.into());
}

/// Sets the diagnostics, with a `further` part of the energy density.
pub(super) fn add_diagnostics_with(plan: &mut Plan, setting: Setting, further: Expr) {
    let density = further
        + setting.bind_now(plan, &setting.model.bulk_energy())
        + 0.5 * setting.kappa() * Expr::from(Var::GradientSquared);
    plan.add_diagnostics(&density, 0.0.into());
}

pub(super) fn plan(setting: Setting, tableau: &Tableau) -> Plan {
    let mut plan = Plan::new(setting.grid, setting.precision, "phi");
    let model = setting.model;
    let phi = plan.schema.input;
    let walls = plan.walls();
    let value = Expr::from(Var::Value);
    let (result, inner) = tableau.stages.split_last().expect("a tableau has a result");
    let start = Expr::from(phi);
    let dt = Expr::from(Var::Dt);
    let first_source = setting.source(&mut plan, 0.0).of(&phi.into());

    mass::keep_ledger(&mut plan, setting, Storage::Cells);
    let speed = if model.equation.has_image { edge_stopping(&mut plan) } else { 1.0.into() };
    let mu_walls = flux::mu_walls(setting, &plan);
    let (mut pass, drift) = evaluate(&mut plan, setting, phi, [walls, mu_walls], model.force());
    let mut rate = &speed * (drift + &dt * &first_source);
    let mut differences = Vec::<Expr>::new();
    let mut last_source = phi;
    for (index, stage) in inner.iter().enumerate() {
        let increment = plan.add_field(["increment", "other_increment"][index % 2]);
        let kept = plan.add_field(if index == 0 { "rate" } else { DIFFERENCES[index - 1] });
        let value_of_increment = stage.increment(&rate, &differences);
        let newest = std::mem::replace(differences.last_mut().unwrap_or(&mut rate), kept.into());
        plan.then(pass.update(&value_of_increment, &[(kept, newest)]).store("stage", increment));

        let still = walls.map(|wall| wall.mapped(|_| 0.0));
        let drift;
        (pass, drift) = evaluate(&mut plan, setting, increment, [still; 2], model.force_change(&start, &value));
        let source = setting.source(&mut plan, stage.node).of(&(&start + increment));
        differences.push(&speed * (drift + &dt * (source - &first_source)));
        last_source = increment;
    }

    // phi is updated in place, unless its neighbours are being read or the step may be rejected.
    let is_controlled = setting.options.control.is_some();
    let next =
        if is_controlled || (last_source == phi && !model.is_conserved()) { plan.add_field("next_phi") } else { phi };
    plan.swaps.extend((next != phi).then_some([phi, next]));
    let error = is_controlled.then(|| (plan.add_field("rate"), Expr::dot(&tableau.error, &differences)));
    let updated = start + result.increment(&rate, &differences);
    plan.then(pass.update(&updated, error.as_slice()).store("update", next));
    plan.stepper.estimate = error.map(|(field, _)| tableau::largest_per_time(&mut plan, setting, 0, field));
    add_diagnostics(&mut plan, setting);
    plan
}

/// An open pass, and in it `dt phi_t` without the source. `force` is a formula in the value of `field`,
/// and `walls` are those of the field and of mu.
fn evaluate(
    plan: &mut Plan,
    setting: Setting,
    field: Field,
    walls: [[Boundary; 3]; 2],
    force: Expr,
) -> (PassBuilder, Expr) {
    let pass = Pass::over_cells(walls[0], field);
    let mu = force - setting.kappa() * Expr::from(Var::Laplacian);
    if !setting.model.is_conserved() {
        return (pass, -setting.mobility_dt() * mu);
    }
    let mu_field = plan.add_field("mu");
    plan.then(pass.map(&mu).store("potential", mu_field));
    (Pass::over_cells(walls[1], mu_field), setting.mobility_dt() * Var::Laplacian)
}

/// `1 / (1 + |grad image|^2)`, with the image smoothed over about a cell. It replaces the image at the start.
fn edge_stopping(plan: &mut Plan) -> Expr {
    let image = plan.add_field("edge_stopping");
    let work = plan.add_field("next_phi");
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
