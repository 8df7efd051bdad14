//! The bulk free energy densities `f(phi)`.

use crate::formula::{Expr, Function, Var};
use std::f64::consts::PI;

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Potential {
    DoubleWell,
    /// `alpha` is even and at least 2.
    ModicaMortola {
        alpha: f64,
    },
    Formula(Expr),
}

impl Potential {
    /// Names and summaries of the built-in ones.
    pub const NAMED: [(&'static str, &'static str); 2] = [
        ("double-well", "(phi^2 - 1)^2 / 4"),
        ("modica-mortola", "(1 - cos(pi phi)^alpha) / sqrt(alpha): a well at every integer"),
    ];

    pub fn energy(&self) -> Expr {
        let phi = Expr::from(Var::Value);
        match self {
            Self::DoubleWell => (phi.pow(2.0) - 1.0).pow(2.0) / 4.0,
            Self::ModicaMortola { alpha } => {
                // The distance to the nearest well is exact, so far wells are as sharp as near ones.
                let offset = &phi - phi.apply(Function::Round);
                (1.0 - (PI * offset).apply(Function::Cos).pow(*alpha)) / alpha.sqrt()
            }
            Self::Formula(energy) => energy.clone(),
        }
    }
}
