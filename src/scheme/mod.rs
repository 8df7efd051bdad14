//! Time-stepping schemes. Each turns a model and a grid into a [`Plan`], and knows no back end.

mod euler;
mod sbdf;
mod spectral;
mod spectrum;
mod splitting;

use crate::{
    grid::Grid,
    model::{Model, Reaction},
    plan::Plan,
    real::Precision,
};

/// The scheme's own keys under `[time]`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Options {
    pub stabilization: f64,
    pub reaction: Reaction,
}

/// Everything that a plan is made from.
#[derive(Clone, Copy)]
pub(crate) struct Setting<'a> {
    pub grid: &'a Grid,
    pub model: &'a Model,
    pub options: Options,
    pub precision: Precision,
}

#[derive(Debug)]
pub(crate) struct Scheme {
    pub name: &'static str,
    pub summary: &'static str,
    pub order: usize,
    /// The keys of [`Options`] that it reads.
    pub options: &'static [&'static str],
    /// Whether it can solve an equation that conserves the field.
    pub conserves: bool,
    pub plan: fn(Setting) -> Plan,
    /// The largest step that is linearly stable where `A f''` is the given stiffness; may be infinite.
    pub step_limit: fn(Setting, f64) -> f64,
}

pub(crate) static SCHEMES: [Scheme; 5] = [sbdf::SBDF1, sbdf::SBDF2, splitting::LIE, splitting::STRANG, euler::EULER];

/// `bound / rate`, or no limit where nothing grows.
fn limit(bound: f64, rate: f64) -> f64 {
    if rate > 0.0 { bound / rate } else { f64::INFINITY }
}
