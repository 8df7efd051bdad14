//! The physics: a free energy, and the equation by which the field runs down it.
//!
//! `E = integral of A f(phi) + (kappa / 2) |grad phi|^2` and `mu = A f'(phi) - kappa Lap phi`.

mod flow;
mod landscape;
mod potential;

pub(crate) use flow::Reaction;
pub(crate) use landscape::Landscape;
pub(crate) use potential::Potential;

use crate::formula::{Expr, Var};

#[derive(Debug, PartialEq)]
pub(crate) struct Equation {
    pub name: &'static str,
    pub summary: &'static str,
    /// Typeset, for the report.
    pub formula: &'static str,
    /// Whether phi moves by the Laplacian of mu, and not by mu itself.
    pub conserved: bool,
}

pub(crate) static EQUATIONS: [Equation; 2] = [
    Equation {
        name: "cahn-hilliard",
        summary: "phi_t = M Lap mu; keeps the mean",
        formula: "∂φ/∂t = ∇·(M ∇μ)",
        conserved: true,
    },
    Equation { name: "allen-cahn", summary: "phi_t = -M mu", formula: "∂φ/∂t = −M μ", conserved: false },
];

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Model {
    pub equation: &'static Equation,
    pub potential: Potential,
    /// `A`.
    pub scale: f64,
    pub kappa: f64,
    pub mobility: f64,
}

impl Model {
    /// `A f(phi)`.
    pub fn bulk_energy(&self) -> Expr {
        self.scale * self.potential.energy()
    }

    /// `A f'(phi)`.
    pub fn force(&self) -> Expr {
        self.scale * self.potential.energy().derivative(Var::Value)
    }

    /// How fast a mode on which `-Lap` is `symbol` follows its share of `-mu`.
    pub fn mode_mobility(&self, symbol: f64) -> f64 {
        if self.equation.conserved { self.mobility * symbol } else { self.mobility }
    }
}
