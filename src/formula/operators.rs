//! The functions and the arithmetic that take or give vectors, or that look beyond one cell, as users write them.

use super::{Expr, Function, Spatial, SyntaxError, Var, vector::Vector};
use std::ops::Range;

pub(super) const AXIS_NAMES: [&str; 3] = ["x", "y", "z"];
/// The most gradients of different formulas in one vector.
const MOST_TERMS: usize = 256;

/// A formula, and the bytes of the text that hold it.
pub(super) type Argument = (Expr, Range<usize>);

/// Each name, and its number of arguments; `vec` has one for each axis.
pub(super) const OPERATORS: [(&str, usize); 16] = [
    ("dx", 1),
    ("dy", 1),
    ("dz", 1),
    ("lap", 1),
    ("grad", 1),
    ("normal", 1),
    ("vec", 0),
    ("div", 1),
    ("dot", 2),
    ("norm", 1),
    ("flux", 1),
    ("face", 1),
    ("harmonic", 1),
    ("mean", 1),
    ("integral", 1),
    ("rate", 1),
];

pub(super) fn scalar((formula, span): &Argument) -> Result<&Expr, SyntaxError> {
    match formula.is_vector() {
        true => {
            Err(SyntaxError::new(span, "this is a vector, and a scalar belongs here; take its `div`, `norm` or `dot`"))
        }
        false => Ok(formula),
    }
}

fn vector((formula, span): &Argument) -> Result<Vector, SyntaxError> {
    let fault = "this is a scalar, and a vector belongs here; `grad` and `vec` make vectors";
    formula.as_vector().ok_or_else(|| SyntaxError::new(span, fault))
}

/// Applies one of the [`OPERATORS`], whose name lies at `span`, on a grid of so many axes.
pub(super) fn apply(name: &str, span: &Range<usize>, arguments: &[Argument], axes: usize) -> Result<Expr, SyntaxError> {
    let first = &arguments[0];
    Ok(match name {
        "lap" => scalar(first)?.under(Spatial::Laplacian),
        "grad" => Vector::gradient(scalar(first)?).into(),
        "normal" => Vector::normal(scalar(first)?, axes).into(),
        "vec" => {
            Vector::new(&arguments.iter().map(|part| scalar(part).cloned()).collect::<Result<Vec<_>, _>>()?).into()
        }
        "div" => vector(first)?.divergence(),
        "dot" => vector(first)?.dot(&vector(&arguments[1])?, axes),
        "norm" => vector(first)?.norm(axes),
        "flux" => vector(first)?.flux(axes).into(),
        "face" => first.0.as_vector().map_or_else(|| first.0.under(Spatial::OnFace), |own| own.on_faces(axes).into()),
        "harmonic" => scalar(first)?.under(Spatial::Harmonic),
        "mean" => scalar(first)?.under(Spatial::Mean),
        "integral" => scalar(first)?.under(Spatial::Integral),
        "rate" => match first.0.var().and_then(Var::as_unknown) {
            Some(field) => Var::Rate(field).into(),
            None => return Err(SyntaxError::new(&first.1, "`rate` takes the name of a field")),
        },
        _ => match AXIS_NAMES[..axes].iter().position(|axis| name.ends_with(axis)) {
            Some(axis) => scalar(first)?.under(Spatial::Derivative(axis as u8)),
            None => return Err(SyntaxError::new(span, format!("the grid has no {} axis", &name[1..]))),
        },
    })
}

pub(super) fn negated(formula: Expr) -> Expr {
    formula.as_vector().map_or_else(|| -formula.clone(), |own| own.scaled(|part| -part.clone()).into())
}

/// A sum, a difference, a product or a quotient, whose sign lies at `span`.
pub(super) fn combine(function: Function, span: &Range<usize>, [left, right]: [Expr; 2]) -> Result<Expr, SyntaxError> {
    use Function::{Add, Div, Mul, Sub};
    let fail = |message: &str| Err(SyntaxError::new(span, message));
    let result = match (function, left.as_vector(), right.as_vector()) {
        (_, None, None) => return Ok(left.with(function, right)),
        (Add, Some(one), Some(other)) => one.plus(&other),
        (Sub, Some(one), Some(other)) => one.plus(&other.scaled(|part| -part.clone())),
        (Add | Sub, ..) => return fail("a vector and a scalar cannot be added"),
        (Mul, None, Some(own)) => own.scaled(|part| &left * part),
        (Mul, Some(own), None) => own.scaled(|part| part * &right),
        (Div, Some(own), None) => own.scaled(|part| part / &right),
        (Mul, ..) => return fail("the product of two vectors is written `dot(v, w)`"),
        _ => return fail("nothing can be divided by a vector"),
    };
    match result.term_count() > MOST_TERMS {
        true => fail(&format!("a vector can hold at most {MOST_TERMS} gradients")),
        false => Ok(result.into()),
    }
}

/// `base^exponent`. An even power of a `norm` needs no root.
pub(super) fn power(base: &Expr, exponent: &Expr) -> Expr {
    match base.as_norm().zip(exponent.number().filter(|power| *power > 0.0 && power % 2.0 == 0.0)) {
        Some((square, power)) => square.pow(power / 2.0),
        None => base.with(Function::Pow, exponent),
    }
}
