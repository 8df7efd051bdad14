//! Explicit Euler: on the stencil for finite differences, on the spectrum otherwise.

use super::{Scheme, Setting, limit, spectral::SpectralScheme};
use crate::{
    formula::{Expr, Var},
    grid::Derivatives,
    plan::{Pass, Plan},
};

pub(super) const EULER: Scheme = Scheme {
    name: "euler",
    summary: "explicit Euler; a stencil kernel with `finite-difference`; the step shrinks with h",
    order: 1,
    options: &[],
    conserves: true,
    plan: |setting| match setting.grid.derivatives {
        Derivatives::FiniteDifference => on_stencil(setting),
        Derivatives::Spectral => on_spectrum(setting),
    },
    step_limit: |setting, stiffness| {
        let symbol = setting.grid.largest_symbol();
        limit(2.0, setting.model.mode_mobility(symbol) * (setting.model.kappa * symbol + stiffness))
    },
};

fn on_spectrum(setting: Setting) -> Plan {
    let mut scheme = SpectralScheme::new(setting);
    let change = scheme.explicit_change(&Var::Value.into());
    scheme.finish(&change, &[])
}

fn on_stencil(setting: Setting) -> Plan {
    let model = setting.model;
    let mut plan = Plan::new(setting.grid, setting.precision, "phi");
    let (phi, walls) = (plan.input, plan.axes.map(|axis| axis.boundary));
    let kappa = model.kappa / plan.spacing.powi(2);
    let mobility_dt = model.mode_mobility(plan.spacing.powi(-2)) * Expr::from(Var::Dt);
    let force = model.force();
    let mu = &force - kappa * Expr::from(Var::Laplacian);

    if model.equation.conserved {
        let mu_field = plan.add_field("mu");
        let mu_walls = walls.map(|wall| wall.mapped(|phi| force.at(phi)));
        let updated = Expr::from(phi) + mobility_dt * Var::Laplacian;
        plan.step = vec![
            plan.action(Pass::over_cells(walls, phi).map(&mu).store("potential", mu_field)),
            plan.action(Pass::over_cells(mu_walls, mu_field).map(&updated).store("update", phi)),
        ];
    } else {
        let next = plan.add_field("next_phi");
        let updated = Expr::from(Var::Value) - mobility_dt * mu;
        plan.step = vec![plan.action(Pass::over_cells(walls, phi).map(&updated).store("update", next))];
        plan.swaps = vec![[phi, next]];
    }

    let density = model.bulk_energy() + 0.5 * kappa * Expr::from(Var::GradientSquared);
    plan.add_diagnostics(&density, 0.0.into());
    plan
}
