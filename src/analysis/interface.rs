//! The area of the level set that parts the phases: a length in 2D, and a count in 1D.
//!
//! Lines of cell centres along axis `i` cross a piece `dA` of it in proportion to `|n_i| dA`. Giving
//! each crossing the weight `|n_i|` therefore adds up to `dA`, whatever the profile across it. An
//! error in the normal enters only squared.

use crate::{
    formula::{Expr, Function::*, Var},
    grid::Boundary,
    plan::{Field, Pass, Plan},
};

/// The interface's area per volume in a cell, in `1 / h`. The pass must be over `phi`, and reach its neighbours.
pub(super) fn area_density(plan: &Plan, phi: Field, level: f64) -> Expr {
    let centre = Expr::from(Var::Value);
    let is_above = |value: &Expr| Expr::from(level).with(Less, value);
    let mut squares = Expr::from(0.0);
    let mut weighted = Expr::from(0.0);
    for axis in (0..3).filter(|&axis| plan.axes[axis].has_curvature()) {
        let per_length = plan.spacing / plan.axes[axis].spacing();
        let sides = [-1, 1].map(|side| phi.beside(axis, side));
        // One-sided differences, since the central one vanishes in a layer one cell thick.
        let square = per_length.powi(2) * sides.iter().map(|side| (side - &centre).pow(2.0)).sum::<Expr>();
        // The two cells at a crossing share it, the nearer one taking more.
        let share =
            |side: &Expr| is_above(side).with(Equal, is_above(&centre)).select(0.0, (side - level) / (side - &centre));
        weighted = weighted + per_length * square.apply(Sqrt) * sides.iter().map(share).sum::<Expr>();
        squares = squares + square;
    }
    plan.fluid.map_or(1.0.into(), Expr::from) * weighted
        / (plan.width() * squares.with(Max, plan.precision.tiny()).apply(Sqrt))
}

/// Adds a reduction to the plan, and returns the whole area as a formula in its result. `walls` are those of `phi`.
pub(super) fn area(plan: &mut Plan, phi: Field, walls: [Boundary; 3], volume: f64, level: f64) -> Expr {
    let pass =
        Pass::over_cells(walls, phi).reaching(phi, walls).reduce("interface_area", &area_density(plan, phi, level));
    volume / plan.spacing * plan.add_reduction(pass).mean_density
}
