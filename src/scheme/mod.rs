//! Time-stepping schemes. Each turns a model and a grid into a [`Plan`], and knows no back end.

mod auxiliary;
mod explicit;
mod exponential;
mod heat;
mod mobility;
mod multistep;
mod options;
mod reaction_scale;
mod spectral;
mod spectrum;
mod splitting;
mod stability;
mod stencil;
mod tableau;

pub(crate) use options::{Control, Diffusion, Options, ReactionScale};
pub(crate) use spectrum::sampled_fourier_term;

use crate::{
    formula::{Expr, Function, Var},
    grid::{Axis, Grid},
    model::Model,
    plan::Plan,
    real::Precision,
};

/// Everything that a plan is made from.
#[derive(Clone, Copy)]
pub(crate) struct Setting<'a> {
    pub grid: &'a Grid,
    pub model: &'a Model,
    pub options: Options,
    /// The step, or under step control the first try.
    pub dt: f64,
    pub precision: Precision,
}

#[derive(Debug)]
pub(crate) struct Scheme {
    pub name: &'static str,
    pub summary: &'static str,
    pub order: usize,
    /// Its own keys under `[time]`, each with its default; an empty default depends on the model.
    pub options: &'static [(&'static str, &'static str)],
    /// The power of `dt` in its error estimate, if it has one.
    pub estimate_order: Option<usize>,
    /// What it cannot solve in a setting, and why.
    pub objection: fn(Setting) -> Option<&'static str>,
    pub plan: fn(Setting) -> Plan,
    /// The largest step that is linearly stable where `A f''` is the given stiffness; may be infinite.
    pub step_limit: fn(Setting, f64) -> f64,
    /// The largest step that is proved to keep phi between its wells, where the equation and the
    /// derivatives do so themselves.
    pub bound_limit: fn(Setting, f64) -> Option<f64>,
}

pub(crate) static SCHEMES: [Scheme; 18] = [
    multistep::SBDF1,
    multistep::SBDF2,
    multistep::SBDF3,
    multistep::IMEX1,
    multistep::IMEX2,
    multistep::CNAB,
    exponential::ETD1,
    exponential::ETDRK2,
    exponential::ETDRK3,
    exponential::ETDRK4,
    splitting::LIE,
    splitting::STRANG,
    splitting::BLANES_MOAN,
    auxiliary::SAV1,
    auxiliary::SAV2,
    explicit::EULER,
    explicit::RK4,
    explicit::RKF45,
];

impl Scheme {
    pub fn takes(&self, key: &str) -> bool {
        self.options.iter().any(|option| option.0 == key)
    }
}

impl Setting<'_> {
    /// `kappa`, in units of `h`.
    fn kappa(&self) -> f64 {
        self.model.kappa / self.grid.spacing().powi(2)
    }

    /// The mobility, in units of `h`.
    fn mobility(&self) -> f64 {
        self.model.mode_mobility(self.grid.spacing().powi(-2))
    }

    fn mobility_dt(&self) -> Expr {
        self.mobility() * Expr::from(Var::Dt)
    }

    /// The source as a formula in phi, at `share` of the way through the step.
    fn source(&self, plan: &mut Plan, share: f64) -> Expr {
        let time = Expr::from(Var::Time) + share * Expr::from(Var::Dt);
        let placed = |source: &Expr| plan.tabulated(source, "source", Axis::centre).at_var(Var::Time, &time);
        self.model.source.as_ref().map_or(0.0.into(), placed)
    }
}

/// A standard normal number, by Box and Muller's method. There are two draws, 0 and 1, per cell and step.
fn gaussian(draw: usize) -> Expr {
    let [radius, angle] = [0, 1].map(|part| Expr::from(Var::Noise(2 * draw + part)));
    (-2.0 * (0.5 + 0.5 * radius).apply(Function::Log)).apply(Function::Sqrt)
        * (std::f64::consts::PI * angle).apply(Function::Cos)
}
