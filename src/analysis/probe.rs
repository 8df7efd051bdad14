//! phi at a point, interpolated linearly. Only the rows around it leave the device.

use crate::{
    error::Result,
    formula::{Expr, Var},
    grid::{Axis, Boundary, Ghost},
    plan::{Machine, Plan, Readout, View},
};

#[derive(Clone)]
pub(super) struct Probe {
    view: View,
    /// The stored axes, with the point's place along each.
    axes: [(Axis, f64); 3],
    /// The readout's varying wall values at the point's position, as formulas in the time.
    wall_values: Vec<(usize, usize, Expr)>,
}

impl Probe {
    pub fn new(plan: &Plan, phi: &Readout, point: &[f64]) -> Self {
        let axes = [0, 1, 2].map(|axis| {
            let along = Axis { boundary: phi.walls[axis], ..plan.axes[axis] };
            (along, point.get(plan.order[axis]).copied().unwrap_or(along.centre(0)))
        });
        let place = |var: Var| if let Var::Position(axis) = var { point.get(axis).map(|&at| at.into()) } else { None };
        let wall_values = phi.wall_values.iter().map(|(axis, side, value)| (*axis, *side, value.substitute(place)));
        Self { view: phi.view, axes, wall_values: wall_values.collect() }
    }

    pub fn read(&self, machine: &mut Machine, time: f64) -> Result<f64> {
        let view = self.view;
        let rows_per_plane = machine.plan.shape()[1];
        let sides = [0, 1, 2].map(|axis| {
            let (along, position) = &self.axes[axis];
            let mut walls = [along.boundary; 2];
            for (_, side, value) in self.wall_values.iter().filter(|wall| wall.0 == axis) {
                walls[*side] = Boundary::Dirichlet([value.evaluate(|_| time); 2]);
            }
            around(along, walls, *position)
        });
        blend(&sides[2], |z| {
            blend(&sides[1], |y| {
                let row = y + rows_per_plane * z;
                let mut value = 0.0;
                machine.read(view, row..row + 1, &mut |cells| {
                    blend(&sides[0], |x| Ok(cells.get(x))).map(|blended| value = blended)
                })?;
                Ok(value)
            })
        })
    }
}

/// The cells on either side of a point, with their weights.
fn around(axis: &Axis, walls: [Boundary; 2], position: f64) -> Vec<(Ghost, f64)> {
    let at = (position - axis.origin) / axis.spacing() - 0.5;
    let cell = |index: f64| match index {
        ..0.0 => walls[0].ghost(0, axis.cells),
        _ if index >= axis.cells as f64 => walls[1].ghost(1, axis.cells),
        _ => Ghost { index: index as usize, factor: 1.0, offset: 0.0 },
    };
    let sides = [(cell(at.floor()), at.floor() + 1.0 - at), (cell(at.floor() + 1.0), at - at.floor())];
    sides.into_iter().filter(|side| side.1 > 0.0).collect()
}

/// Interpolates along one axis, between the cells that [`around`] gave.
fn blend(sides: &[(Ghost, f64)], mut value_at: impl FnMut(usize) -> Result<f64>) -> Result<f64> {
    sides.iter().map(|(cell, weight)| Ok(weight * (cell.factor * value_at(cell.index)? + cell.offset))).sum()
}
