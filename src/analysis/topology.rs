//! The Euler characteristic of the cells above the level, joined by their faces: cells, less pairs, plus squares, less cubes.

use crate::{
    formula::{Expr, Function::*, Var},
    grid::{Axis, Boundary},
    plan::{Field, Pass, Plan},
};

/// The value of `field` at an offset from the current cell, in a pass over the field `source`.
pub(super) fn near(field: Field, source: Field, offsets: [i8; 3]) -> Expr {
    match offsets {
        [0, 0, 0] if field == source => Var::Value.into(),
        [0, 0, 0] => field.into(),
        _ => Var::Near(field.0, offsets).into(),
    }
}

/// Adds a reduction to the plan, and returns the characteristic as a formula in its result.
pub(super) fn euler_characteristic(plan: &mut Plan, phi: Field, level: f64) -> Expr {
    let walls = plan.sealed_walls();
    let fluid = plan.fluid;
    let has_next = [0, 1, 2].map(|axis| match plan.axes[axis] {
        along if along.cells == 1 => 0.0.into(),
        along if along.boundary == Boundary::Periodic => 1.0.into(),
        along => {
            let is_inner =
                Expr::from(Var::Position(plan.order[axis])).with(Less, along.origin + along.size - along.spacing());
            plan.tabulated(&is_inner, "has_next", Axis::centre)
        }
    });
    // The bits of a corner, or of an element, are the axes that it reaches along.
    let is_inside = |corner: usize| {
        let offsets = [0, 1, 2].map(|axis| (corner >> axis & 1) as i8);
        Expr::from(level).with(Less, near(phi, phi, offsets))
            * fluid.map_or(1.0.into(), |fluid| near(fluid, phi, offsets))
    };
    let count = |element: usize| {
        let fits =
            (0..3).filter(|axis| element >> axis & 1 == 1).fold(Expr::from(1.0), |fits, axis| fits * &has_next[axis]);
        let corners = (0..8).filter(|corner| corner & !element == 0 && !fits.is_zero());
        corners.fold(fits.clone(), |all, corner| all * is_inside(corner)) * (-1f64).powi(element.count_ones() as i32)
    };
    let pass = fluid
        .into_iter()
        .fold(Pass::over_cells(walls, phi).reaching(phi, walls), |pass, fluid| pass.reaching(fluid, walls));
    let mean = plan.add_reduction(pass.reduce("euler_characteristic", &(0..8).map(count).sum())).mean_density;
    (plan.cell_count() as f64 * mean).apply(Round)
}
