//! The pieces of Newton's method, as formulas: the linear solve, and how much of its step is safe.

use super::{Expr, Function::*, expr::Node};

/// A step goes at most this share of the way to the end of a function's domain.
const TO_THE_EDGE: f64 = 0.9;
/// It changes the argument of an exponential by at most this.
const MOST_GROWTH: f64 = 3.0;

/// What a step does to the functions in some equations.
pub(crate) struct Caution {
    /// The share of the step that is safe; at most 1.
    pub share: Expr,
    /// The largest change of a function's argument, over the distance on which that function is about linear.
    pub bend: Expr,
}

impl Caution {
    /// `change` gives the change of a formula in the whole step, to first order.
    pub fn of(equations: &[Expr], change: impl Fn(&Expr) -> Expr) -> Self {
        // Each argument, its unit, and the share of that by which it may rise and fall.
        let mut guarded: Vec<(Expr, Expr, [f64; 2])> = Vec::new();
        let visit = |expr: &Expr, _: &[()]| {
            let Node::Call(function, arguments) = expr.node() else { return };
            let first = &arguments[0];
            let away_from_zero = |argument: &Expr| (argument.clone(), argument.clone(), [0.0, TO_THE_EDGE]);
            let is_polynomial = || arguments[1].number().is_some_and(|power| power >= 0.0 && power.fract() == 0.0);
            let guard = match function {
                Log | Sqrt => away_from_zero(first),
                Pow if !is_polynomial() => away_from_zero(first),
                Div => away_from_zero(&arguments[1]),
                Asin | Acos | Atanh => away_from_zero(&(1.0 - first.apply(Abs))),
                Acosh => away_from_zero(&(first - 1.0)),
                Exp | Expm1 => (first.clone(), 1.0 + 0.5 * (-first.clone()).with(Max, 0.0), [MOST_GROWTH, 0.0]),
                Sinh | Cosh | Sin | Cos => (first.clone(), 1.0.into(), [MOST_GROWTH; 2]),
                Tanh | Atan | Asinh => (first.clone(), 1.0 + 0.5 * first.apply(Abs), [1.0; 2]),
                _ => return,
            };
            guarded.extend((!guarded.contains(&guard)).then_some(guard));
        };
        Expr::fold_all(equations, visit, |()| ());

        let (mut excess, mut bend) = (Expr::from(1.0), Expr::from(0.0));
        for (argument, unit, [rise, fall]) in guarded {
            let moved = change(&argument);
            if moved.is_zero() {
                continue;
            }
            // An argument in a branch that is not taken may be anything, NaN included.
            let relative = Expr::from(0.0).with(Less, unit.apply(Abs)).select(moved / &unit, 0.0);
            let relative = relative.with(Equal, &relative).select(&relative, 0.0);
            for (limit, sign) in [(rise, 1.0), (fall, -1.0)].into_iter().filter(|pair| pair.0 > 0.0) {
                excess = excess.with(Max, sign / limit * &relative);
            }
            bend = bend.with(Max, relative.apply(Abs));
        }
        Self { share: 1.0 / excess, bend }
    }
}

/// Solves a linear system by Gauss's elimination with partial pivoting. Each row ends with its right side.
pub(crate) fn solve_linear(mut rows: Vec<Vec<Expr>>) -> Vec<Expr> {
    let count = rows.len();
    for column in 0..count {
        for other in column + 1..count {
            let size = |row: usize| rows[row][column].apply(Abs);
            let swaps = if rows[other][column].is_zero() { 0.0.into() } else { size(column).with(Less, size(other)) };
            let pick = |one: usize, or: usize| -> Vec<Expr> {
                rows[one].iter().zip(&rows[or]).map(|(one, or)| swaps.select(one, or)).collect()
            };
            (rows[column], rows[other]) = (pick(other, column), pick(column, other));
        }
        let pivot = rows[column].clone();
        for row in &mut rows[column + 1..] {
            let factor = &row[column] / &pivot[column];
            row.iter_mut().zip(&pivot).for_each(|(entry, above)| *entry = &*entry - &factor * above);
        }
    }
    let mut solution: Vec<Expr> = Vec::new();
    for (index, row) in rows.iter().enumerate().rev() {
        solution.insert(0, (&row[count] - Expr::dot(&row[index + 1..count], &solution)) / &row[index]);
    }
    solution
}
