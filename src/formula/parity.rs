//! How a formula behaves under a mirror, given how its variables do.

use super::{Expr, Function::*, Var, expr::Node};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Parity {
    Even,
    Odd,
    Neither,
}

impl Expr {
    pub fn parity(&self, of_variable: impl Fn(Var) -> Parity) -> Parity {
        use Parity::*;
        self.fold(|expr, parts: &[Parity]| {
            let Node::Call(function, arguments) = expr.node() else { return expr.var().map_or(Even, &of_variable) };
            // The number 0 is both even and odd.
            let of_either =
                |first: usize| match [first, first + 1].map(|index| (parts[index], arguments[index].is_zero())) {
                    [(one, _), (other, _)] if one == other => one,
                    [(_, true), (own, _)] | [(own, _), (_, true)] => own,
                    _ => Neither,
                };
            match function {
                _ if parts.iter().all(|part| *part == Even) => Even,
                _ if parts.contains(&Neither) => Neither,
                Add | Sub => of_either(0),
                If if parts[0] == Even => of_either(1),
                Mul | Div if parts[0] == parts[1] => Even,
                Mul | Div | Neg | Sign | Round | Sin | Tan | Asin | Atan | Sinh | Tanh | Asinh | Atanh => Odd,
                Abs | Cos | Cosh => Even,
                Pow => match arguments[1].number().map(|power| power.rem_euclid(2.0)) {
                    Some(0.0) => Even,
                    Some(1.0) => Odd,
                    _ => Neither,
                },
                _ => Neither,
            }
        })
    }
}
