//! Formulas: parsed from users' text or built by schemes, then differentiated, compiled to a
//! straight-line program, and either evaluated on the host or printed as WGSL.

mod affine;
mod compile;
mod derive;
mod evaluate;
mod expr;
mod factors;
mod function;
mod lex;
mod parse;
mod program;
mod pulses;
#[cfg(test)]
mod shape_tests;
mod shapes;
#[cfg(test)]
pub(crate) mod tests;
mod var;
#[cfg(test)]
mod vector_tests;
pub(crate) mod wgsl;

pub(crate) use evaluate::{BLOCK, Evaluator};
pub(crate) use expr::Expr;
#[cfg(test)]
pub(crate) use expr::VISITS;
pub(crate) use function::Function;
pub(crate) use lex::SyntaxError;
pub(crate) use parse::{is_builtin, parse};
pub(crate) use program::Program;
pub(crate) use shapes::{PERIODS, WRAPPED};
pub(crate) use var::Var;
