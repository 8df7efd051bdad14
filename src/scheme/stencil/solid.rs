//! A sealed solid: its mask, the values that rest in it, and the area of its surface.

use crate::{
    formula::{Expr, Function::*, Var},
    model::{Portrait, Scale, Wells},
    plan::{Action, Field, Pass, Plan},
    scheme::Setting,
};

/// The name of the field that holds [`wall_area`].
pub(in crate::scheme) const WALL: &str = "wall";

/// Adds the mask, and makes the start put each of the `fields` to rest in the solid.
pub(in crate::scheme) fn install(plan: &mut Plan, setting: Setting, fields: &[Field]) {
    let value = Expr::from(Var::Value);
    let fluid = plan.add_field("fluid");
    plan.schema.material = Some(fluid);
    plan.schema.state.push(fluid);
    plan.fluid = Some(fluid);
    let mut start = vec![plan.action(plan.over(fluid).map(&value.with(Less, 0.5)).store("fluid", fluid))];
    for (number, &field) in fields.iter().enumerate() {
        let resting = plan.add_scalar("resting_value");
        start.push(Action::set(resting, resting_value(plan, setting, number, field)));
        let rested = Expr::from(fluid).select(&value, resting);
        start.push(plan.action(plan.over(field).map(&rested).store("rest", field)));
    }

    if setting.model.walls.iter().any(|wall| wall.surface.face.is_none()) {
        let wall = plan.shared_field(WALL);
        let pass = Pass::over_cells(plan.sealed_walls(), fluid).reaching(fluid, plan.sealed_walls());
        plan.stepper.restore = vec![plan.action(pass.map(&wall_area(plan, fluid)).store("wall", wall))];
    }
    plan.stepper.start = [start, plan.stepper.restore.clone()].concat();
}

/// The value that a field has in the solid, for the host. Pictures show it as no phase.
fn resting_value(plan: &mut Plan, setting: Setting, number: usize, field: Field) -> Expr {
    let model = setting.model;
    let midway = |[low, high]: [f64; 2]| low.midpoint(high).into();
    match model.unknowns[number].scale {
        _ if model.has_one_field() => midway(Wells::of(model).ends),
        _ if model.adds_up_to_one => model.basis.centre.into(),
        _ if model.equation.portrait == Portrait::Grains => 0.0.into(),
        Scale::Fixed(range) => midway(range),
        _ => {
            let totals = plan.add_reduction(plan.over(field).reduce("mean", &plan.in_fluid(Var::Value.into())));
            totals.mean_density / plan.porosity()
        }
    }
}

/// The area of solid wall in a fluid cell, over the cell's volume, times `h`. Each closed face counts by the
/// component across it of the smoothed normal, so that a staircase has the area of the slope it stands for.
fn wall_area(plan: &Plan, fluid: Field) -> Expr {
    let per_length = plan.stencil_weights().map(f64::sqrt);
    let offsets = || {
        (0..27i8)
            .map(|number| [number % 3 - 1, number / 3 % 3 - 1, number / 9 - 1])
            .filter(|offset| (0..3).all(|axis| offset[axis] == 0 || per_length[axis] > 0.0))
    };
    let slope = |axis: usize| {
        let weight = |offset: [i8; 3]| {
            (0..3)
                .map(|along| f64::from(if along == axis { offset[along] } else { 2 - offset[along].abs() }))
                .product::<f64>()
        };
        per_length[axis] * offsets().map(|offset| weight(offset) * Expr::from(Var::Near(fluid.0, offset))).sum::<Expr>()
    };
    let slopes = [0, 1, 2].map(slope);
    let length = slopes.iter().map(|slope| slope.pow(2.0)).sum::<Expr>().apply(Sqrt);
    let area = |axis: usize| {
        let closed = 2.0 - fluid.beside(axis, -1) - fluid.beside(axis, 1);
        // In a gap one cell wide there is no normal, and both faces count whole.
        let share = closed.with(Less, 2.0).select(length.select(slopes[axis].apply(Abs) / &length, 1.0), 1.0);
        per_length[axis] * closed * share
    };
    (0..3).map(area).sum::<Expr>() * Var::Value
}
