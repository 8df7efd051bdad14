//! The operators of a model's equations, and what each depends on. Axes are the stored ones.

use super::{Border, Equations, Quantity, Walls};
use crate::{
    formula::{Expr, Var},
    model::{Medium, Supports},
};

/// A formula whose neighbouring cells an operator reads.
#[derive(Clone, Debug)]
pub(crate) struct Operand {
    /// The name of the array that holds it.
    pub name: String,
    pub formula: Expr,
    pub walls: Walls,
}

/// What [`Var::Operator`] stands for. The first number is that of an operand.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Operator {
    /// The operand itself.
    Value(usize),
    /// The central difference along an axis, or the spectral derivative.
    Derivative(usize, usize),
    Laplacian(usize),
    /// The divergence of a sum of fluxes.
    Divergence(Vec<Flux>),
    /// The mean of a flux over a cell's two faces along its one axis.
    FaceAverage(FaceFlux),
    /// `d/dx (coefficient d/dx potential)` for the shortest wave along an axis, whose spectral derivative is 0 in every cell.
    ShortestWave {
        potential: usize,
        coefficient: usize,
        axis: usize,
    },
    /// `grad a . grad b`.
    GradientProduct([usize; 2]),
    /// A formula's mean over the fluid; or over the box, with 0 in any solid.
    Mean {
        of: Expr,
        is_over_box: bool,
    },
    /// What this field's Fourier term adds to its mu.
    Fourier(usize),
    /// What stress on spectra adds to this field's mu besides.
    Stress(usize),
    Mechanical(Quantity),
    /// `div(velocity operand)`, for the velocity on the staggered grid.
    Outflow(usize),
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Flux {
    /// `factor coefficient grad potential`.
    Diffusive {
        factor: f64,
        coefficient: Coefficient,
        potential: usize,
    },
    Typed(FaceFlux),
}

/// The value that a flux's coefficient has on a face.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Coefficient {
    /// The arithmetic mean of an operand.
    Arithmetic(usize),
    /// The harmonic mean of an operand, which is exact for layers.
    Harmonic(usize),
    /// A formula, at the face's values of the fields; see [`crate::model::Fractions`].
    AtLogarithmicMeans(Expr),
}

/// A vector on the faces of the cells.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct FaceFlux {
    /// Its component on the faces across each axis, as a formula in [`Var::Face`].
    pub along: [Expr; 3],
    /// The borders that it may cross.
    pub open: Vec<Border>,
}

/// What [`Var::Face`] stands for: a way to get an operand onto a face.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct FaceValue {
    pub operand: usize,
    pub rule: FaceRule,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum FaceRule {
    Arithmetic,
    Harmonic,
    /// The derivative along an axis: across the face by its two cells, and along it by their central differences.
    Slope(usize),
}

/// All that some formulas depend on.
#[derive(Default)]
pub(crate) struct Dependencies {
    pub operators: Vec<usize>,
    pub variables: Vec<Var>,
}

impl Equations<'_> {
    /// The values on faces that a flux uses.
    pub fn face_values_of(&self, flux: &FaceFlux) -> Vec<FaceValue> {
        let variables = Expr::all_variables(&flux.along).into_iter();
        variables
            .filter_map(|var| if let Var::Face(value) = var { Some(self.face_values[value]) } else { None })
            .collect()
    }

    /// The operands that an operator reads.
    pub fn operands_of(&self, operator: usize) -> Vec<usize> {
        match self.operators[operator] {
            Operator::Value(operand)
            | Operator::Derivative(operand, _)
            | Operator::Laplacian(operand)
            | Operator::Outflow(operand)
            | Operator::Fourier(operand) => vec![operand],
            Operator::GradientProduct(operands) => operands.into(),
            Operator::ShortestWave { potential, coefficient, .. } => vec![potential, coefficient],
            Operator::Divergence(ref fluxes) => fluxes.iter().flat_map(|flux| self.operands_of_flux(flux)).collect(),
            Operator::FaceAverage(ref flux) => self.face_values_of(flux).iter().map(|value| value.operand).collect(),
            Operator::Mean { .. } | Operator::Stress(_) | Operator::Mechanical(_) => Vec::new(),
        }
    }

    pub fn operands_of_flux(&self, flux: &Flux) -> Vec<usize> {
        let (potential, coefficient) = match flux {
            Flux::Diffusive { potential, coefficient, .. } => (*potential, coefficient),
            Flux::Typed(flux) => return self.face_values_of(flux).iter().map(|value| value.operand).collect(),
        };
        let of_coefficient = match (coefficient, &self.fractions) {
            (Coefficient::Arithmetic(operand) | Coefficient::Harmonic(operand), _) => vec![*operand],
            (Coefficient::AtLogarithmicMeans(formula), fractions) => {
                let (fractions, operands) = fractions.as_ref().expect("only fractions have such means");
                let fields = formula.variables().into_iter().filter_map(Var::as_unknown);
                fields.filter(|&field| fractions.sole_fraction_of(field).is_none()).chain(operands.concat()).collect()
            }
        };
        [vec![potential], of_coefficient].concat()
    }

    /// The formulas that an operator evaluates besides its operands.
    pub fn formulas_of(&self, operator: usize) -> Vec<Expr> {
        let of_flux = |flux: &Flux| if let Flux::Typed(flux) = flux { flux.along.to_vec() } else { Vec::new() };
        match &self.operators[operator] {
            Operator::Divergence(fluxes) => fluxes.iter().flat_map(of_flux).collect(),
            Operator::FaceAverage(flux) => flux.along.to_vec(),
            Operator::Mean { of, .. } => vec![of.clone()],
            Operator::Mechanical(quantity) => {
                quantity.medium().map(|medium| medium.unknown().into()).into_iter().collect()
            }
            Operator::Outflow(_) => vec![Medium::Fluid.unknown().into()],
            _ => Vec::new(),
        }
    }

    pub fn dependencies(&self, formulas: &[Expr]) -> Dependencies {
        self.dependencies_through(formulas, |_| true)
    }

    /// As [`Self::dependencies`], but only through the operators that are `followed`.
    pub(super) fn dependencies_through(&self, formulas: &[Expr], followed: impl Fn(&Operator) -> bool) -> Dependencies {
        let mut found = Dependencies::default();
        let mut open = Expr::all_variables(formulas);
        while let Some(var) = open.pop() {
            match var {
                Var::Operator(operator)
                    if !found.operators.contains(&operator) && followed(&self.operators[operator]) =>
                {
                    found.operators.push(operator);
                    let operands = self.operands_of(operator).into_iter().map(|operand| &self.operands[operand]);
                    let inner = operands.flat_map(|operand| operand.walls.values().chain([&operand.formula]).cloned());
                    open.extend(Expr::all_variables(&inner.chain(self.formulas_of(operator)).collect::<Vec<_>>()));
                }
                Var::Operator(_) | Var::Face(_) => (),
                _ => found.variables.extend((!found.variables.contains(&var)).then_some(var)),
            }
        }
        found.operators.sort_unstable();
        found
    }

    pub fn depends_on(&self, formula: &Expr, unknowns: &[Var]) -> bool {
        self.dependencies(std::slice::from_ref(formula)).variables.iter().any(|var| unknowns.contains(var))
    }

    /// A formula without those of its terms whose sum over each cavity is 0, since they only move things about.
    pub fn net(&self, formula: &Expr) -> Expr {
        let terms = formula.summands().into_iter().map(|term| match term.1.var() {
            Some(Var::Operator(operator)) => match self.operators[operator] {
                Operator::Value(operand) => term.0 * self.net(&self.operands[operand].formula),
                _ if self.is_sealed_divergence(operator) => 0.0.into(),
                _ => term.into(),
            },
            _ => term.into(),
        });
        terms.sum()
    }

    fn is_sealed_divergence(&self, operator: usize) -> bool {
        let is_closed = |operand: usize| self.operands[operand].walls.values().next().is_none();
        match self.operators[operator] {
            Operator::Laplacian(operand) | Operator::ShortestWave { potential: operand, .. } => is_closed(operand),
            Operator::Derivative(operand, axis) => {
                let vanishes =
                    |border: Border| self.operands[operand].walls[border].as_ref().is_some_and(Expr::is_zero);
                self.grid.is_uniform() && Border::all(self.grid).filter(|border| border.axis == axis).all(vanishes)
            }
            Operator::Divergence(ref fluxes) => fluxes.iter().all(|flux| match flux {
                Flux::Diffusive { potential, .. } => is_closed(*potential),
                Flux::Typed(flux) => flux.open.is_empty(),
            }),
            Operator::Outflow(_) => !self.model.supports(Medium::Fluid).is_some_and(Supports::are_crossed),
            _ => false,
        }
    }
}
