//! The frame shared by schemes that keep the spectrum of phi and evaluate `A f'` in the cells.
//!
//! Between steps the work field holds phi transformed along rows only. A step in 3D is four passes:
//! x (inverse, force, forward), y (forward), z (forward, update, inverse), y (inverse).

use super::{
    Setting,
    spectrum::{self, Lifting, Spectrum},
};
use crate::{
    formula::{Expr, Var},
    plan::{Field, Pass, Plan, View},
};

pub(super) struct SpectralScheme<'a> {
    pub plan: Plan,
    setting: Setting<'a>,
    spectrum: Spectrum,
    phi_lifting: Lifting,
}

const PHI_HAT: Field = Field(0);

impl<'a> SpectralScheme<'a> {
    pub fn new(setting: Setting<'a>) -> Self {
        let mut plan = Plan::new(setting.grid, setting.precision, "phi_hat");
        let spectrum = Spectrum::new(&mut plan, setting.grid.derivatives);
        let walls = plan.axes.map(|axis| axis.boundary);
        let phi_lifting = Lifting::new(&mut plan, "phi", walls);
        Self { plan, setting, spectrum, phi_lifting }
    }

    fn kappa(&self) -> f64 {
        self.setting.model.kappa / self.plan.spacing.powi(2)
    }

    /// `dt` times the mobility, in units of `h`.
    fn mobility_dt(&self) -> Expr {
        self.setting.model.mode_mobility(self.plan.spacing.powi(-2)) * Expr::from(Var::Dt)
    }

    /// `dt phi_t` for each mode at the current phi, with `force` as the transform of `A f'`.
    pub fn explicit_change(&mut self, force: &Expr) -> Expr {
        let mut mu = force + self.kappa() * self.spectrum.minus_laplacian(&PHI_HAT.into(), &self.phi_lifting);
        if self.setting.model.equation.conserved {
            let bulk_force = self.setting.model.force();
            let walls = self.plan.axes.map(|axis| axis.boundary.mapped(|phi| bulk_force.at(phi)));
            mu = self.spectrum.minus_laplacian(&mu, &Lifting::new(&mut self.plan, "mu", walls));
        }
        -self.mobility_dt() * mu
    }

    /// `dt` times the rate at which the linear part of mu, plus `stabilization phi`, damps a mode.
    pub fn damping(&self, stabilization: f64) -> Expr {
        let symbol = self.spectrum.symbol();
        let mobility =
            if self.setting.model.equation.conserved { self.mobility_dt() * &symbol } else { self.mobility_dt() };
        mobility * (self.kappa() * symbol + stabilization)
    }

    /// Completes the plan. Each step adds `change` to the spectrum and assigns `history`; both are
    /// formulas in the transformed force, [`Var::Value`]. With `dt = 0` they must change nothing.
    pub fn finish(mut self, change: &Expr, history: &[(Field, Expr)]) -> Plan {
        let updated = Expr::from(PHI_HAT) + change;
        let axes = self.plan.transformed_axes();
        let force = self.setting.model.force();
        let plan = &mut self.plan;
        plan.state.extend(history.iter().map(|assign| assign.0));
        match axes[1..] {
            [] => {
                let rows = Pass::along(0, PHI_HAT);
                plan.start = vec![plan.action(rows.clone().forward().store("start", PHI_HAT))];
                let step = rows.inverse().map(&force).forward().update(&updated, history);
                plan.step = vec![plan.action(step.store("step", PHI_HAT))];
            }
            [ref middle @ .., last] => {
                let work = plan.add_field("work");
                let along = |axis: usize| Pass::along(axis, work);
                let assigns = [&[(PHI_HAT, updated.clone())], history].concat();
                let rows = plan.action(along(0).inverse().map(&force).forward().store("force", work));
                let down: Vec<_> =
                    middle.iter().map(|&axis| plan.action(along(axis).forward().store("forward", work))).collect();
                let update =
                    plan.action(along(last).forward().update(&updated, &assigns).inverse().store("update", work));
                let up: Vec<_> =
                    middle.iter().map(|&axis| plan.action(along(axis).inverse().store("inverse", work))).collect();
                let first = plan.action(along(0).forward().store("start", work));
                let keep = plan.action(along(last).forward().store("start", PHI_HAT));
                (plan.input, plan.scratch) = (work, Some(work));
                plan.start = [&[first], &down[..], &[keep]].concat();
                plan.restore = [&[update], &up[..]].concat();
                plan.step = [&[rows], &down[..], &plan.restore].concat();
            }
        }
        self.add_output();
        self.plan
    }

    fn add_output(&mut self) {
        let (half_kappa, cells) = (0.5 * self.kappa(), self.plan.cell_count() as f64);
        let gradient = self.spectrum.gradient_squared(&Var::Value.into(), &self.phi_lifting);
        let lifting: f64 = (0..3).map(|axis| spectrum::lifting_gradient(&self.plan, axis)).sum();
        let bulk = self.setting.model.bulk_energy() + half_kappa * lifting;
        let plan = &mut self.plan;
        plan.view = View::Pass(plan.add_pass(Pass::along(0, plan.input).inverse().show("view")));
        let modes = Pass::over_cells(plan.walls(), PHI_HAT).reduce("gradient_energy", &(half_kappa * cells * gradient));
        let gradient = plan.add_reduction(modes).mean_density;
        plan.add_diagnostics(&bulk, gradient);
    }
}
