//! The exact change of a formula of the equations, to first order, as another such formula.

use super::{Coefficient, Equations, FaceFlux, FaceRule, FaceValue, Flux, Operator};
use crate::formula::{Expr, Var};

/// One variable's change, and the changes of the operators that follow from it.
struct Changes {
    of: Var,
    seed: Expr,
    of_operators: Vec<Option<Expr>>,
}

impl Changes {
    fn of(&self, var: Var) -> Option<Expr> {
        match var {
            Var::Operator(operator) => self.of_operators[operator].clone(),
            _ => (var == self.of).then(|| self.seed.clone()),
        }
    }
}

impl Equations<'_> {
    /// What a formula changes by when a solved field or a scalar changes by `seed`.
    pub fn tangent(&mut self, formula: &Expr, by: Var, seed: &Expr) -> Expr {
        let mut changes = Changes { of: by, seed: seed.clone(), of_operators: vec![None; self.operators.len()] };
        for operator in self.dependencies(std::slice::from_ref(formula)).operators {
            if self.depends_on(&Var::Operator(operator).into(), &[by]) {
                changes.of_operators[operator] = Some(self.tangent_of_operator(operator, &changes));
            }
        }
        formula.tangent(|var| changes.of(var))
    }

    fn tangent_of_operator(&mut self, operator: usize, changes: &Changes) -> Expr {
        let linear = |equations: &mut Self, operand: usize, operator: &dyn Fn(usize) -> Operator| {
            equations
                .tangent_of_operand(operand, changes)
                .map_or(0.0.into(), |change| equations.apply(operator(change)))
        };
        match self.operators[operator].clone() {
            Operator::Value(operand) => self.operands[operand].formula.tangent(|var| changes.of(var)),
            Operator::Derivative(operand, axis) => linear(self, operand, &|change| Operator::Derivative(change, axis)),
            Operator::Laplacian(operand) => linear(self, operand, &Operator::Laplacian),
            Operator::ShortestWave { potential, coefficient, axis } => {
                linear(self, potential, &|potential| Operator::ShortestWave { potential, coefficient, axis })
                    + linear(self, coefficient, &|coefficient| Operator::ShortestWave { potential, coefficient, axis })
            }
            Operator::Mean { of, is_over_box } => {
                self.apply(Operator::Mean { of: of.tangent(|var| changes.of(var)), is_over_box })
            }
            Operator::FaceAverage(flux) => {
                let change = self.tangent_of_flux(&flux, changes);
                self.of_flux(change, Operator::FaceAverage)
            }
            Operator::Divergence(fluxes) => {
                let of_one = |flux: &Flux| {
                    let flux = self.as_face_flux(flux);
                    let change = self.tangent_of_flux(&flux, changes);
                    self.of_flux(change, |flux| Operator::Divergence(vec![Flux::Typed(flux)]))
                };
                fluxes.iter().map(of_one).sum()
            }
            Operator::GradientProduct(_)
            | Operator::Fourier(_)
            | Operator::Stress(_)
            | Operator::Mechanical(_)
            | Operator::Outflow(_) => {
                unreachable!("these act on fields that are stepped")
            }
        }
    }

    fn tangent_of_operand(&mut self, operand: usize, changes: &Changes) -> Option<usize> {
        let change_of = |formula: &Expr| formula.tangent(|var| changes.of(var));
        let change = change_of(&self.operands[operand].formula);
        let walls = self.operands[operand].walls.map(change_of);
        (!change.is_zero()).then(|| self.shared_operand(change, walls))
    }

    fn tangent_of_flux(&mut self, flux: &FaceFlux, changes: &Changes) -> FaceFlux {
        let mut change_of = |var: Var| {
            let Var::Face(value) = var else { return changes.of(var) };
            let FaceValue { operand, rule } = self.face_values[value];
            let change = self.tangent_of_operand(operand, changes)?;
            if rule != FaceRule::Harmonic {
                return Some(self.face(FaceValue { operand: change, rule }));
            }
            // 1 / H is the mean of 1 / a.
            let own = self.operands[operand].formula.clone();
            let relative = own.select(&self.operands[change].formula / &own / &own, 0.0);
            let operand = self.shared_operand(relative, Default::default());
            Some(Expr::from(var) * self.face(FaceValue { operand, rule: FaceRule::Arithmetic }) * var)
        };
        FaceFlux { along: flux.along.each_ref().map(|along| along.tangent(&mut change_of)), open: flux.open.clone() }
    }

    /// Any flux as a formula on the faces. Logarithmic means become arithmetic ones.
    pub(super) fn as_face_flux(&mut self, flux: &Flux) -> FaceFlux {
        let (factor, coefficient, potential) = match flux {
            Flux::Diffusive { factor, coefficient, potential } => (*factor, coefficient, *potential),
            Flux::Typed(flux) => return flux.clone(),
        };
        let (operand, rule) = match coefficient {
            Coefficient::Arithmetic(operand) => (*operand, FaceRule::Arithmetic),
            Coefficient::Harmonic(operand) => (*operand, FaceRule::Harmonic),
            Coefficient::AtLogarithmicMeans(formula) => {
                (self.shared_operand(formula.clone(), Default::default()), FaceRule::Arithmetic)
            }
        };
        let coefficient = factor * self.face(FaceValue { operand, rule });
        let axes = self.grid.stored_axes();
        let along = [0, 1, 2].map(|axis| match axes[axis].has_curvature() {
            true => &coefficient * self.face(FaceValue { operand: potential, rule: FaceRule::Slope(axis) }),
            false => 0.0.into(),
        });
        let is_open = |border: &super::Border| self.operands[potential].walls[*border].is_some();
        FaceFlux { along, open: super::Border::all(self.grid).filter(is_open).collect() }
    }
}
