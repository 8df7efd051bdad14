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
    /// `alpha` is a whole number; 1 gives the double well.
    HighOrder {
        alpha: f64,
    },
    /// Flory-Huggins, defined between -1 and 1.
    Logarithmic {
        theta: f64,
        theta_c: f64,
    },
    Formula(Expr),
}

impl Potential {
    /// Names and summaries of the built-in ones.
    pub const NAMED: [(&'static str, &'static str); 4] = [
        ("double-well", "(phi^2 - 1)^2 / 4"),
        ("high-order", "(phi^(2 alpha) - 1)^2 / (4 alpha^2)"),
        ("logarithmic", "theta (p ln p + q ln q) + theta_c (1 - phi^2) / 2, with p, q = (1 +- phi) / 2"),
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
            Self::HighOrder { alpha } => (phi.pow(2.0 * alpha) - 1.0).pow(2.0) / (4.0 * alpha * alpha),
            Self::Logarithmic { theta, theta_c } => {
                let entropy: Expr = [1.0, -1.0]
                    .into_iter()
                    .map(|sign| 0.5 + 0.5 * sign * &phi)
                    .map(|share| &share * share.apply(Function::Log))
                    .sum();
                *theta * entropy + 0.5 * theta_c * (1.0 - phi.pow(2.0))
            }
            Self::Formula(energy) => energy.clone(),
        }
    }
}
