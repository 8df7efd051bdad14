//! A velocity that carries all the fields: model H of Hohenberg and Halperin, or one that is imposed.

use super::{Model, Sample, Supports, Wells};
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

/// `density (u_t + u . grad u) = -grad p + div(viscosity (grad u + grad u^T)) - sum phi_i grad mu_i + force`, and
/// `div u = 0`.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Fluid {
    pub viscosity: Expr,
    pub density: f64,
    pub force: Vec<Expr>,
    /// Set if it is solved on the staggered grid, and not on spectra.
    pub supports: Option<Supports>,
    /// The error at which an iteration stops there.
    pub tolerance: f64,
}

impl Flow {
    /// The formulas that the user gave: the imposed velocity, or the body force.
    pub fn formulas(&self) -> &[Expr] {
        match self {
            Self::Imposed(formulas) | Self::Driven(Fluid { force: formulas, .. }) => formulas,
        }
    }

    /// The velocities along so many `axes`, and any pressure, with their names.
    pub fn outputs(axes: usize, has_pressure: bool) -> Vec<(String, Expr)> {
        let velocity = |axis: usize| (format!("velocity_{}", AXIS_NAMES[axis]), Var::Velocity(axis).into());
        (0..axes).map(velocity).chain(has_pressure.then(|| ("pressure".into(), Var::Pressure.into()))).collect()
    }
}

impl Fluid {
    /// The viscosity of a flow on spectra.
    pub fn uniform_viscosity(&self) -> f64 {
        self.viscosity.number().expect("one that varies takes the staggered grid")
    }
}

impl Model {
    pub fn fluid(&self) -> Option<&Fluid> {
        if let Some(Flow::Driven(fluid)) = &self.flow { Some(fluid) } else { None }
    }

    /// The least and the greatest viscosity at the start.
    pub fn viscosities(&self) -> [f64; 2] {
        let viscosity = &self.fluid().expect("only a fluid has one").viscosity;
        let values =
            viscosity.number().map_or_else(|| Sample::finite_values(&self.states(0.0), viscosity), |one| vec![one]);
        [f64::min, f64::max].map(|extreme| values.iter().copied().reduce(extreme).unwrap_or(1.0))
    }

    /// The rate at which a capillary wave of some wavenumber relaxes or oscillates, at most. The viscous rate is capped for
    /// waves shorter than the interface is wide.
    pub fn capillary_rate(&self) -> impl Fn(f64) -> f64 + use<> {
        let fluid = self.fluid().map(|fluid| (Wells::of(self), self.viscosities()[0], fluid.density));
        move |wavenumber| {
            fluid.as_ref().map_or(0.0, |(wells, viscosity, density)| {
                let viscous = (0.25 * wells.tension * wavenumber).min(2.0 * wells.barrier) / viscosity;
                // Of the two rates, `min` passes over one that is not a number.
                viscous.min((0.5 * wells.tension * wavenumber.powi(3) / density).sqrt())
            })
        }
    }

    /// The fluid, if it has inertia on spectra, and so a velocity that the scheme must step.
    pub fn inertial_fluid(&self) -> Option<&Fluid> {
        self.fluid().filter(|fluid| fluid.density > 0.0 && fluid.supports.is_none())
    }
}
