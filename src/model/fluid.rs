//! A velocity that carries all the fields: model H of Hohenberg and Halperin, or one that is imposed.

use super::{Model, Wells};
use crate::{
    formula::{Expr, Var},
    grid::AXIS_NAMES,
};

/// Where the velocity comes from. Its vectors have an entry for each of the user's axes.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Flow {
    Imposed(Vec<Expr>),
    Driven(Fluid),
}

/// `density (u_t + u . grad u) = -grad p + viscosity Lap u - sum phi_i grad mu_i + force`, and `div u = 0`.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Fluid {
    pub viscosity: f64,
    pub density: f64,
    pub force: Vec<Expr>,
}

impl Flow {
    /// The formulas that the user gave: the imposed velocity, or the body force.
    pub fn formulas(&self) -> &[Expr] {
        match self {
            Self::Imposed(formulas) | Self::Driven(Fluid { force: formulas, .. }) => formulas,
        }
    }

    /// The velocities and the pressure that a frame can hold, with their names.
    pub(super) fn outputs(&self) -> Vec<(String, Expr)> {
        let velocity = |axis: usize| (format!("velocity_{}", AXIS_NAMES[axis]), Var::Velocity(axis).into());
        let pressure = matches!(self, Self::Driven(_)).then(|| ("pressure".into(), Var::Pressure.into()));
        (0..self.formulas().len()).map(velocity).chain(pressure).collect()
    }
}

impl Fluid {
    /// The rate at which a capillary wave relaxes or oscillates. The viscous rate is capped for waves shorter than the
    /// interface is wide.
    pub fn capillary_rate(&self, wells: &Wells, wavenumber: f64) -> f64 {
        let viscous = (0.25 * wells.tension * wavenumber).min(2.0 * wells.barrier) / self.viscosity;
        // Of the two rates, `min` passes over one that is not a number.
        viscous.min((0.5 * wells.tension * wavenumber.powi(3) / self.density).sqrt())
    }
}

impl Model {
    pub fn fluid(&self) -> Option<&Fluid> {
        if let Some(Flow::Driven(fluid)) = &self.flow { Some(fluid) } else { None }
    }

    /// The fluid, if it has inertia, and so a velocity that must be stepped.
    pub fn inertial_fluid(&self) -> Option<&Fluid> {
        self.fluid().filter(|fluid| fluid.density > 0.0)
    }
}
