//! The parts of the energy besides `f` and the symbols. Each turns the present fields into a part of mu, by
//! passes of its own, and no scheme knows of it.

use super::{
    Setting, anisotropy, elasticity, flow,
    flux::{self, Flux},
    walls,
};
use crate::{
    formula::{Expr, Var},
    plan::{Action, Field, Plan},
};

/// Why a closure is evaluated. For output it must leave the state as it is.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Occasion {
    Step,
    Output,
}

/// Whether the model has any closure.
pub(super) fn any(Setting { model, .. }: Setting) -> bool {
    model.anisotropy != 0.0
        || model.has_varying_kappa()
        || model.elasticity.is_some()
        || model.has_wall_energy()
        || model.has_varying_wall_values()
}

/// Each field's mu, but for its linear part and the tangent, for a pass that [`Plan::over_phi`] begins after `actions`.
pub(super) fn forces(
    plan: &mut Plan,
    setting: Setting,
    (occasion, time): (Occasion, &Expr),
    actions: &mut Vec<Action>,
) -> Vec<Expr> {
    let model = setting.model;
    let of_walls = walls::energy(plan, setting);
    let mut forces = elasticity::forces(plan, setting, (occasion, time), actions);
    for (field, force) in forces.iter_mut().enumerate() {
        *force =
            setting.bind(plan, &(model.force_on(field) + of_walls.derivative(Var::unknown(field))), time) + &*force;
    }
    if model.anisotropy != 0.0 {
        let phi = plan.cells_of(0, actions);
        forces[0] = &forces[0] + anisotropy::mu(plan, setting, phi, actions);
    }
    for (field, _) in model.varying_kappas() {
        let cells = plan.cells_of(field, actions);
        let excess = kappa_excess(setting, field);
        let [coefficient, gradient_mu] = ["kappa_excess", &format!("bending_{field}")].map(|name| plan.add_field(name));
        let assigns = [(coefficient, setting.bind(plan, &excess, time)), (gradient_mu, 0.0.into())];
        actions.push(plan.action(plan.over_phi().assign("kappa", &assigns)));
        let walls = &flux::fixed_values(model.unknowns[field].walls);
        Flux { potential: cells, walls, coefficient, coefficient_walls: None, harmonic_from: None }.add_outflow(
            plan,
            setting,
            actions,
            gradient_mu,
        );
        forces[field] = &forces[field] + gradient_mu;

        if excess.uses(Var::is_unknown) {
            let square = squared_gradient(plan, setting, (field, cells), actions);
            for (other, force) in forces.iter_mut().enumerate() {
                *force = &*force + 0.5 * setting.bind(plan, &excess.derivative(Var::unknown(other)), time) * square;
            }
        }
    }
    forces
}

/// The mean energy density of all closures and of the flow. The passes that it needs are added to the plan's
/// `before_diagnostics`. `spectra` are those of the fields.
pub(super) fn energy(plan: &mut Plan, setting: Setting, spectra: &[Expr]) -> Expr {
    let mut energy = Expr::from(0.0);
    let mut actions = Vec::new();
    if setting.model.anisotropy != 0.0 {
        let phi = plan.cells_of(0, &mut actions);
        energy = anisotropy::excess_energy(plan, phi, setting.kappa(), setting.model.anisotropy);
    }
    for (field, _) in setting.model.varying_kappas() {
        let cells = plan.cells_of(field, &mut actions);
        let square = squared_gradient(plan, setting, (field, cells), &mut actions);
        let density = 0.5 * setting.bind_now(plan, &kappa_excess(setting, field)) * square;
        energy = energy + plan.add_reduction(plan.over_phi().reduce("kappa_energy", &density)).mean_density;
    }
    let of_walls = walls::energy(plan, setting);
    if !of_walls.is_zero() {
        let density = setting.bind_now(plan, &of_walls);
        energy = energy + plan.add_reduction(plan.over_phi().reduce("wall_energy", &density)).mean_density;
    }
    energy = energy + elasticity::energy(plan, setting, spectra, &mut actions) + flow::energy(plan, setting);
    plan.observables.before_diagnostics.extend(actions);
    energy
}

/// What a field's own `kappa` exceeds the implicit one by, in units of `h`.
pub(super) fn kappa_excess(setting: Setting, field: usize) -> Expr {
    let per_area = setting.grid.spacing().powi(-2);
    per_area * &setting.model.kappas[field][field] - per_area * setting.model.basis.kappas[field][field]
}

/// The field that holds the square of one field's gradient after `actions`.
fn squared_gradient(
    plan: &mut Plan,
    setting: Setting,
    (field, cells): (usize, Field),
    actions: &mut Vec<Action>,
) -> Field {
    let square = plan.add_field(&format!("squared_gradient_{field}"));
    flux::square_gradient(plan, setting, actions, (cells, setting.model.unknowns[field].walls), square);
    square
}
