//! A solid as Jeong, Yang and Kim's frozen third phase.

use super::frame::{ImplicitScheme, PHI, StepEquation};
use crate::{
    formula::{Expr, Var},
    grid::Solid,
    model::Wells,
    plan::{Action, Plan},
    scheme::{Setting, stencil},
};

pub(super) fn unsupported(setting: Setting) -> Option<String> {
    let suits = setting.model.is_conserved()
        && Wells::of(setting.model).ends == [0.0, 1.0]
        && !setting.grid.has_fixed_walls()
        && super::suits_multigrid(setting);
    let reason = "takes a `plain` or `alternating` solid only for `cahn-hilliard` by `finite-difference`, with wells at 0 and 1 and no Dirichlet wall";
    (matches!(setting.grid.solid, Some(Solid::ThirdPhase { .. })) && !suits).then(|| reason.into())
}

/// Adds the third phase's field, and the diagnostics with its share of the energy.
pub(super) fn install(plan: &mut Plan, setting: Setting) {
    let third = plan.shared_field("third_phase");
    let phi = Expr::from(Var::Value);
    plan.schema.material = Some(third);
    plan.schema.state.push(third);
    let energy = coupling(setting) * Expr::from(third) * phi.pow(2.0) * (&phi / 3.0 - 0.5 * (1.0 - Expr::from(third)));
    stencil::add_diagnostics(plan, setting, energy);
}

/// The factor of the third phase's term: 1 for the paper's potential, `phi^2 (1 - phi)^2 / 4`, and in proportion to the
/// barrier.
fn coupling(setting: Setting) -> f64 {
    64.0 * setting.model.bulk_energy().at(0.5)
}

/// The equation of convex splitting, with the third phase's term if there is one. When the phases alternate,
/// every other step solves for `1 - phi - third`; written for phi, that mirrors the force.
pub(super) fn with_third_phase(scheme: &mut ImplicitScheme, equation: StepEquation) -> StepEquation {
    let Some(Solid::ThirdPhase { alternates }) = scheme.setting.grid.solid else { return equation };
    let third = scheme.plan.shared_field("third_phase");
    let other = |phi: Expr| 1.0 - phi - third;
    let force = &equation.force - coupling(scheme.setting) * Expr::from(PHI) * other(PHI.into()) * third;
    if !alternates {
        return StepEquation { force, ..equation };
    }
    let solves_for_phi = scheme.plan.add_scalar("turn");
    scheme.plan.stepper.step.push(Action::set(solves_for_phi, 1.0 - Expr::from(solves_for_phi)));
    let mirrored = -force.substitute(|var| (var == Var::Value || var == Var::Field(PHI.0)).then(|| other(var.into())));
    StepEquation {
        force: Expr::from(solves_for_phi).select(force, mirrored),
        linear_offset: Expr::from(solves_for_phi).select(0.0, third),
        ..equation
    }
}
