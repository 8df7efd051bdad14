//! The operations that a formula is made of, and what each means.

use crate::real::Real;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Function {
    Add,
    Sub,
    Mul,
    Div,
    Neg,
    Pow,
    Less,
    LessOrEqual,
    Equal,
    If,
    Min,
    Max,
    Abs,
    Sign,
    Floor,
    Ceil,
    Round,
    Sqrt,
    Exp,
    Expm1,
    Log,
    Sin,
    Cos,
    Tan,
    Asin,
    Acos,
    Atan,
    Atan2,
    Sinh,
    Cosh,
    Tanh,
    Asinh,
    Acosh,
    Atanh,
    /// Its second argument is [`super::Var::Nonlocal`].
    Spatial(super::Spatial),
}

use Function::*;

impl Function {
    /// The functions that users call by name, with their number of arguments.
    pub const NAMED: [(&'static str, Self, usize); 26] = [
        ("if", If, 3),
        ("pow", Pow, 2),
        ("min", Min, 2),
        ("max", Max, 2),
        ("abs", Abs, 1),
        ("sign", Sign, 1),
        ("floor", Floor, 1),
        ("ceil", Ceil, 1),
        ("round", Round, 1),
        ("sqrt", Sqrt, 1),
        ("exp", Exp, 1),
        ("expm1", Expm1, 1),
        ("log", Log, 1),
        ("sin", Sin, 1),
        ("cos", Cos, 1),
        ("tan", Tan, 1),
        ("asin", Asin, 1),
        ("acos", Acos, 1),
        ("atan", Atan, 1),
        ("atan2", Atan2, 2),
        ("sinh", Sinh, 1),
        ("cosh", Cosh, 1),
        ("tanh", Tanh, 1),
        ("asinh", Asinh, 1),
        ("acosh", Acosh, 1),
        ("atanh", Atanh, 1),
    ];

    /// The function's name, or its operator.
    pub fn symbol(self) -> &'static str {
        match self {
            Add => "+",
            Sub | Neg => "-",
            Mul => "*",
            Div => "/",
            Less => "<",
            LessOrEqual => "<=",
            Equal => "==",
            _ => Self::NAMED.iter().find(|named| named.1 == self).expect("every other function is named").0,
        }
    }

    /// The function's value. Arguments beyond its own are ignored.
    #[inline(always)]
    pub fn apply<T: Real>(self, a: T, b: T, c: T) -> T {
        let pick = |first: bool, one: T, other: T| if first { one } else { other };
        let truth = |holds: bool| pick(holds, T::one(), T::zero());
        match self {
            Add => a + b,
            Sub => a - b,
            Mul => a * b,
            Div => a / b,
            Neg => -a,
            Pow => a.powf(b),
            Less => truth(a < b),
            LessOrEqual => truth(a <= b),
            Equal => truth(a == b),
            If => pick(a != T::zero(), b, c),
            // Unlike Rust's own, these pass a NaN on, so that it gets reported.
            Min => pick(a < b || a.is_nan(), a, b),
            Max => pick(a > b || a.is_nan(), a, b),
            Abs => a.abs(),
            Sign => pick(a == T::zero(), a, a.signum()),
            Floor => a.floor(),
            Ceil => a.ceil(),
            Round => a.round_to_even(),
            Sqrt => a.sqrt(),
            Exp => a.exp(),
            Expm1 => a.exp_m1(),
            Log => a.ln(),
            Sin => a.sin(),
            Cos => a.cos(),
            Tan => a.tan(),
            Asin => a.asin(),
            Acos => a.acos(),
            Atan => a.atan(),
            // Devices need not keep the sign of a zero, so it counts nowhere.
            Atan2 => (a + T::zero()).atan2(b + T::zero()),
            Sinh => a.sinh(),
            Cosh => a.cosh(),
            Tanh => a.tanh(),
            Asinh => a.asinh(),
            Acosh => a.acosh(),
            Atanh => a.atanh(),
            Spatial(operator) => pick(operator.keeps_uniform(), a, T::zero()),
        }
    }

    pub(super) fn apply_to(self, arguments: &[f64]) -> f64 {
        let [a, b, c] = [0, 1, 2].map(|index| arguments.get(index).copied().unwrap_or(0.0));
        self.apply(a, b, c)
    }
}
