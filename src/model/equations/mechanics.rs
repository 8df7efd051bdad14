//! How stress and flow enter the equations: through operators whose results a solve provides.

use super::{Equations, Operator};
use crate::{
    formula::{Expr, Var, Vector},
    model::{
        Elasticity, Flow, Law, Medium,
        elasticity::{Tensor, difference},
    },
};

/// What a solve for stress or flow gives in each cell. The numbers are the user's axes, or Voigt's entries.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Quantity {
    /// The total strain along an axis.
    Stretch(usize),
    /// The doubled elastic shear that the cell takes under the stress on each of its four edges: its mean, and the mean of
    /// its square.
    Shear(usize),
    ShearSquared(usize),
    Displacement(usize),
    /// The work of the walls' tractions, per volume.
    Work,
    Velocity(usize),
    Pressure,
    /// One of the model's named outputs, which a solve on spectra gives only for frames.
    OfSpectra(Var),
}

impl Quantity {
    /// The medium on the staggered grid whose solve gives it.
    pub fn medium(self) -> Option<Medium> {
        match self {
            Self::Velocity(_) | Self::Pressure => Some(Medium::Fluid),
            Self::OfSpectra(_) => None,
            _ => Some(Medium::Body),
        }
    }
}

impl Equations<'_> {
    pub fn quantity(&mut self, quantity: Quantity) -> Expr {
        self.apply(Operator::Mechanical(quantity))
    }

    /// A named output of stress or flow, as a formula of the equations.
    pub(super) fn mechanical(&mut self, var: Var) -> Expr {
        let model = self.model;
        let body = model.elasticity.as_ref().filter(|own| own.supports.is_some());
        match (var, body, &model.flow) {
            (Var::Strain(entry), Some(body), _) => self.strain(body)[entry].clone(),
            (Var::Stress(entry), Some(body), _) => {
                body.stress(&difference(&self.strain(body), &body.misfit))[entry].clone()
            }
            (Var::Displacement(axis), Some(_), _) => self.quantity(Quantity::Displacement(axis)),
            (Var::Velocity(axis), _, Some(Flow::Imposed(velocity))) => velocity[axis].clone(),
            (Var::Velocity(axis), ..) if model.supports(Medium::Fluid).is_some() => {
                self.quantity(Quantity::Velocity(axis))
            }
            (Var::Pressure, ..) if model.supports(Medium::Fluid).is_some() => self.quantity(Quantity::Pressure),
            _ => self.quantity(Quantity::OfSpectra(var)),
        }
    }

    /// The total strain in the cells.
    fn strain(&mut self, body: &Elasticity) -> Tensor {
        std::array::from_fn(|entry| match entry {
            _ if !body.entries().contains(&entry) => 0.0.into(),
            0..3 => self.quantity(Quantity::Stretch(entry)),
            _ => 0.5 * self.quantity(Quantity::Shear(entry)) + &body.misfit[entry],
        })
    }

    /// The stored energy density on the staggered grid; or its derivative by a field, at a fixed displacement.
    ///
    /// Shears lie on edges, so the square of their mean would miss what they vary by. A checkerboard would then cost nothing.
    pub fn elastic_energy(&mut self, by: Option<usize>) -> Expr {
        let body = self.model.elasticity.as_ref().expect("only a body has it");
        let derived = |formula: &Expr| by.map_or(formula.clone(), |field| formula.derivative(Var::unknown(field)));
        let strain = self.strain(body);
        let of_means = derived(&body.energy(&std::array::from_fn(|entry| Var::Strain(entry).into())));
        let mut energy =
            of_means.specialised(|var| if let Var::Strain(entry) = var { Some(strain[entry].clone()) } else { None });
        for entry in body.entries().into_iter().filter(|&entry| entry >= 3) {
            let variance =
                self.quantity(Quantity::ShearSquared(entry)) - self.quantity(Quantity::Shear(entry)).pow(2.0);
            energy = energy + 0.5 * derived(&body.stiffness[entry][entry]) * variance;
        }
        energy
    }

    /// `-div(velocity field)`, unless the spectral space adds that itself.
    pub(super) fn advection(&mut self, field: usize) -> Expr {
        match self.model.flow.as_ref().filter(|_| self.model.is_typed) {
            None => 0.0.into(),
            Some(Flow::Imposed(velocity)) => {
                let flux: Vec<Expr> = velocity.iter().map(|speed| speed * Var::unknown(field)).collect();
                -self.lower(&Vector::new(&flux).divergence(), Some(field))
            }
            Some(Flow::Driven(_)) if self.model.supports(Medium::Fluid).is_none() => 0.0.into(),
            Some(Flow::Driven(_)) => -self.apply(Operator::Outflow(field)),
        }
    }

    /// The operands of each field that pulls on the fluid, and of its mu.
    pub fn capillary_operands(&mut self) -> Vec<[usize; 2]> {
        let mus = self.stored_mus().into_iter().enumerate();
        let pulling = mus.filter(|(field, _)| self.model.unknowns[*field].law == Law::Descent);
        pulling.map(|(field, mu)| [field, self.natural_operand(mu)]).collect()
    }

    /// A formula that depends on all that a medium's solve does, and on the solve itself.
    pub(super) fn inputs_of(&mut self, medium: Medium) -> Expr {
        let mut inputs = self.model.formulas_of(medium);
        if medium == Medium::Fluid {
            let operands = self.capillary_operands();
            inputs.extend(operands.iter().map(|pair| self.operands[pair[1]].formula.clone()));
        }
        Expr::all_variables(&inputs).into_iter().chain([medium.unknown()]).map(Expr::from).sum()
    }
}
