//! Separates the part of a formula that is linear in one variable.

use super::{Expr, Function::*, Var, expr::Node};

/// A formula, written as `rest + slope var + offset`.
#[derive(Clone)]
pub(crate) struct AffineSplit {
    var: Var,
    pub rest: Expr,
    pub slope: f64,
    pub offset: f64,
}

impl AffineSplit {
    fn scaled(&self, factor: f64) -> Self {
        Self { rest: factor * &self.rest, slope: factor * self.slope, offset: factor * self.offset, ..*self }
    }

    fn plus(&self, other: &Self) -> Self {
        Self {
            rest: &self.rest + &other.rest,
            slope: self.slope + other.slope,
            offset: self.offset + other.offset,
            ..*self
        }
    }

    /// The formula less `slope var + offset`. Large linear terms cancel here, in f64, and not in each cell.
    /// What cancels to rounding is dropped, or the formula's form would turn on the last bits of its coefficients.
    pub fn less(&self, slope: f64, offset: f64) -> Expr {
        let difference =
            |own: f64, other: f64| if (own - other).abs() <= 1e-14 * own.abs() { 0.0 } else { own - other };
        &self.rest + difference(self.slope, slope) * Expr::from(self.var) + difference(self.offset, offset)
    }
}

impl Expr {
    /// Splits off the part that is affine in `var`. It looks through sums, and through products and quotients with a
    /// number.
    pub fn split_affine(&self, var: Var) -> AffineSplit {
        self.fold(|expr, parts: &[AffineSplit]| {
            let number = |argument: usize| expr.arguments()[argument].number();
            match *expr.node() {
                Node::Number(offset) => AffineSplit { var, rest: 0.0.into(), slope: 0.0, offset },
                Node::Var(found) if found == var => AffineSplit { var, rest: 0.0.into(), slope: 1.0, offset: 0.0 },
                Node::Call(Add, _) => parts[0].plus(&parts[1]),
                Node::Call(Sub, _) => parts[0].plus(&parts[1].scaled(-1.0)),
                Node::Call(Neg, _) => parts[0].scaled(-1.0),
                Node::Call(Mul, _) if let Some(factor) = number(0) => parts[1].scaled(factor),
                Node::Call(Mul, _) if let Some(factor) = number(1) => parts[0].scaled(factor),
                Node::Call(Div, _) if let Some(divisor) = number(1) => parts[0].scaled(divisor.recip()),
                _ => AffineSplit { var, rest: expr.clone(), slope: 0.0, offset: 0.0 },
            }
        })
    }
}
