//! The structure factor of phi less its mean, averaged over shells.

use crate::{
    error::Result,
    formula::{Expr, Var},
    plan::{Action, Later, Machine, Pass, Plan, Readout, Scalar, Shells, Step, View},
    text,
};
use std::f64::consts::TAU;

/// The mean over each shell of wavenumbers that holds any modes.
pub(crate) struct StructureFactor(pub Vec<ShellMean>);

pub(crate) struct ShellMean {
    pub wavenumber: f64,
    /// The box's volume times the mean squared coefficient, which does not depend on the grid.
    pub value: f64,
    pub modes: f64,
}

impl StructureFactor {
    /// `2 pi` over the mean wavenumber, weighted by the structure factor; 0 for a uniform field.
    pub fn length_scale(&self) -> f64 {
        let moment = |power: i32| self.0.iter().map(|shell| shell.wavenumber.powi(power) * shell.value).sum::<f64>();
        if moment(1) > 0.0 { TAU * moment(0) / moment(1) } else { 0.0 }
    }

    pub fn csv(&self) -> String {
        let row = |shell: &ShellMean| [shell.wavenumber, shell.value, shell.modes].map(text::exact).join(",") + "\n";
        ["k,S,modes\n".to_owned()].into_iter().chain(self.0.iter().map(row)).collect()
    }
}

/// The passes that measure the structure factor.
#[derive(Clone)]
pub(super) struct StructureMeasure {
    /// The actions that transform phi less its mean, and the scalar for that mean. `None` if the plan's own spectrum
    /// will do.
    transform: Option<(Vec<Action>, Scalar)>,
    /// Whether [`Self::read`] uses the mean.
    pub needs_mean: bool,
    volume: f64,
}

impl StructureMeasure {
    /// Adds the passes to the plan. If the field `is_first`, the diagnostics already give its mean.
    pub fn install(plan: &mut Plan, phi: &Readout, is_first: bool, volume: f64) -> Self {
        // Between Dirichlet walls the mean is no mode of its own that could be left out.
        let has_mean_mode = plan.walls().iter().all(|wall| !wall.has_fixed_wall());
        let rows = match phi.view {
            // On several ranks the sums are taken over slabs, where no whole spectrum is kept.
            View::Pass(_) if has_mean_mode && plan.ranks == 1 => {
                plan.shells = Some(plan.schema.state[0]);
                return Self { transform: None, needs_mean: false, volume };
            }
            View::Pass(_) => plan.over_phi(),
            View::Field(phi) | View::Layer(phi, _) => Pass::along(0, phi),
        };
        let spectrum = super::scratch(plan);
        let mean = plan.add_scalar("mean");
        plan.shells = Some(spectrum);
        let value = Expr::from(Var::Value);
        let mut actions = Vec::new();
        if !is_first {
            actions.push(Action::set(
                mean,
                plan.add_reduction(plan.over_view(phi.view).reduce("mean", &value)).mean_density,
            ));
        }
        actions.extend(plan.transform_into(rows.map(&(value - mean)), spectrum));
        Self { transform: Some((actions, mean)), needs_mean: is_first, volume }
    }

    pub fn read(&self, machine: &mut Machine, mean: f64) -> Result<Later<StructureFactor>> {
        if let Some((actions, scalar)) = &self.transform {
            machine.scalars[scalar.0] = mean;
            machine.perform(actions, Step::NONE)?;
        }
        let sums = machine.backend.shells()?;
        let thickness = Shells::new(&machine.plan.axes).thickness;
        let volume = self.volume;
        if self.transform.is_some() {
            machine.restore()?;
        }
        Ok(Box::new(move || {
            let filled = sums().into_iter().enumerate().filter(|(_, shell)| shell.modes > 0.0);
            let means = filled.map(|(index, shell)| ShellMean {
                wavenumber: index as f64 * thickness,
                value: volume * shell.power / shell.modes,
                modes: shell.modes,
            });
            StructureFactor(means.collect())
        }))
    }
}
