//! The bulk free energy densities `f(phi)`.

use super::Phases;
use crate::formula::{Expr, Function, Var};
use std::f64::consts::PI;

/// A built-in potential, or one that the user typed.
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
    /// The names and summaries of the built-in potentials.
    pub const NAMED: [(&'static str, &'static str); 4] = [
        ("double-well", "(phi^2 - 1)^2 / 4"),
        ("high-order", "(phi^(2 alpha) - 1)^2 / (4 alpha^2)"),
        ("logarithmic", "theta (p ln p + q ln q) + theta_c (1 - phi^2) / 2, with p, q = (1 +- phi) / 2"),
        ("modica-mortola", "(1 - cos(pi phi)^alpha) / sqrt(alpha): a well at every integer"),
    ];

    /// The wells in and around a range of values.
    pub fn phases(&self, is_conserved: bool, [low, high]: [f64; 2]) -> Phases {
        /// How many wells of a periodic potential are listed on either side of the range.
        const SPARE_WELLS: f64 = 32.0;
        const MOST_WELLS: usize = 100_000;
        match self {
            Self::DoubleWell | Self::HighOrder { .. } => Phases::between(&[-1.0, 1.0]),
            Self::ModicaMortola { .. } => {
                let wells = (0..MOST_WELLS).map(|number| low.floor() - SPARE_WELLS + number as f64);
                Phases::between(&wells.take_while(|&well| well <= high + SPARE_WELLS).collect::<Vec<_>>())
            }
            Self::Formula(energy) if energy.number().is_some() => Phases::default(),
            _ => Phases::search(&self.energy(), is_conserved, [low, high]),
        }
    }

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
