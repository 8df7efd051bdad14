//! Tells from how a formula is written whether it may hold a pulse whose time depends on the place.

use super::{Expr, Function::*, expr::Node};

/// How a part of a formula changes in time, in any one place.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Course {
    Steady,
    Monotonic,
    Any,
}

#[derive(Clone, Copy)]
struct Traits {
    course: Course,
    uses_place: bool,
    /// Whether it can change suddenly, at a time that depends on the place.
    has_moving_edge: bool,
}

impl Expr {
    /// Whether the formula may leave a value briefly and return to it, at a time that depends on the place. A travelling
    /// wave does not, and nor does a single front.
    pub fn may_have_moving_pulse(&self) -> bool {
        let whole = self.fold(|expr, parts: &[Traits]| {
            let Node::Call(function, arguments) = expr.node() else {
                let course =
                    if expr.var().is_some_and(|var| var.is_time()) { Course::Monotonic } else { Course::Steady };
                return Traits {
                    course,
                    uses_place: expr.var().is_some_and(|var| var.is_place()),
                    has_moving_edge: false,
                };
            };
            let changing = parts.iter().filter(|part| part.course != Course::Steady).count();
            let widest = parts.iter().map(|part| part.course).max().unwrap_or(Course::Steady);
            let uses_place = parts.iter().any(|part| part.uses_place);
            let is_moving = |part: &Traits| part.uses_place && part.course != Course::Steady;
            let turns = match function {
                Abs | Equal | Sin | Cos | Tan | Cosh => true,
                Pow => arguments[1].number().is_none_or(|power| power % 2.0 == 0.0),
                _ => false,
            };
            let sharpens = match function {
                Add | Sub | Mul | Neg | If | Abs | Sqrt | Log | Sin | Cos | Asin | Acos | Asinh | Acosh => false,
                Div => is_moving(&parts[1]) && parts[1].course == Course::Any,
                // Low powers of a wave are still waves.
                Pow if arguments[1].number().is_some_and(|power| (0.0..=4.0).contains(&power)) => false,
                _ => uses_place && changing > 0,
            };
            Traits {
                course: if changing > 1 || (changing == 1 && turns) { Course::Any } else { widest },
                uses_place,
                has_moving_edge: sharpens || parts.iter().any(|part| part.has_moving_edge),
            }
        });
        whole.has_moving_edge && whole.course == Course::Any
    }
}
