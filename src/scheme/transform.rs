//! Transforms along all axes, as chains of passes. The pass along the last axis is left open, for a stage to ride in.

use super::{Setting, spectrum::tabulate};
use crate::{
    formula::{Expr, Var},
    grid::{Axis, Boundary},
    plan::{
        Action, Field, Pass, PassBuilder, Plan,
        basis::{self, QuarterWaves},
    },
    real::Precision,
};

/// The most series that a formula may have and still ride in a transform's pass. That kernel repeats the formula for each
/// value that a thread holds, and with more it takes minutes to compile.
pub(super) fn most_fused_series(precision: Precision) -> usize {
    if precision == Precision::F32 { 8 } else { 2 }
}

/// Transforms what a pass along rows carries, by way of `work`.
pub(crate) fn forward(plan: &mut Plan, actions: &mut Vec<Action>, work: Field, rows: PassBuilder) -> PassBuilder {
    let mut pass = Modes::of(plan, 0, work).forward(plan, actions, rows);
    for (index, axis) in plan.transformed_axes().into_iter().enumerate().skip(1) {
        actions.push(plan.action(pass.store(if index == 1 { "force" } else { "forward" }, work)));
        pass = Modes::of(plan, axis, work).forward(plan, actions, Pass::along(axis, work));
    }
    if plan.oblique_axes.is_empty() {
        return pass;
    }
    actions.push(plan.action(pass.store("forward", work)));
    (1..plan.oblique_axes.len()).for_each(|count| mix_plane_waves(plan, actions, work, count));
    modes(plan, work)
}

/// Transforms the cells of a field along all axes, into a spectrum.
pub(crate) fn to_spectrum(plan: &mut Plan, actions: &mut Vec<Action>, cells: Field, spectrum: Field) {
    let pass = forward(plan, actions, spectrum, Pass::along(0, cells));
    actions.push(plan.action(pass.store("forward", spectrum)));
}

/// The start of a pass along the last axis, on a spectrum.
pub(crate) fn modes(plan: &Plan, spectrum: Field) -> PassBuilder {
    Pass::along(plan.transformed_axes().pop().expect("rows are always transformed"), spectrum)
}

/// Transforms what a pass along the last axis carries back into `work`, but for the rows. That pass is the first action.
pub(crate) fn backward(plan: &mut Plan, actions: &mut Vec<Action>, work: Field, modes: PassBuilder) {
    let mut axes = plan.transformed_axes().split_off(1);
    let is_fused = plan.oblique_axes.is_empty() && axes.pop().is_some();
    let last = plan.transformed_axes().pop().expect("rows are always transformed");
    let modes = if is_fused { Modes::of(plan, last, work).inverse(plan, actions, modes) } else { modes };
    actions.push(plan.action(modes.store("update", work)));
    (1..plan.oblique_axes.len()).rev().for_each(|count| mix_plane_waves(plan, actions, work, count));
    for axis in axes.into_iter().rev() {
        let cells = Modes::of(plan, axis, work).inverse(plan, actions, Pass::along(axis, work));
        actions.push(plan.action(cells.store("inverse", work)));
    }
}

/// Like [`backward`], but all the way to the cells.
pub(crate) fn to_cells(plan: &mut Plan, actions: &mut Vec<Action>, work: Field, modes: PassBuilder) {
    to_cells_and_map(plan, actions, work, modes, None);
}

/// Like [`to_cells`], with a last stage on the cells.
pub(super) fn to_cells_and_map(
    plan: &mut Plan,
    actions: &mut Vec<Action>,
    work: Field,
    modes: PassBuilder,
    stage: Option<&Expr>,
) {
    backward(plan, actions, work, modes);
    let cells = Modes::of(plan, 0, work).inverse(plan, actions, Pass::along(0, work));
    actions.push(plan.action(cells.map_if(stage).store("cells", work)));
}

/// Transforms in place, from cells to modes that are `mirrored` along some axes. A derivative along an axis leaves its
/// modes so.
pub(super) fn to_mirrored(plan: &mut Plan, actions: &mut Vec<Action>, field: Field, mirrored: &[usize]) {
    for axis in plan.transformed_axes() {
        let pass = Pass::along(axis, field).forward().mirror_if(mirrored.contains(&axis));
        actions.push(plan.action(pass.store("forward", field)));
    }
}

/// The inverse of [`to_mirrored`].
pub(super) fn from_mirrored(plan: &mut Plan, actions: &mut Vec<Action>, field: Field, mirrored: &[usize]) {
    for axis in plan.transformed_axes().into_iter().rev() {
        let pass = Pass::along(axis, field).mirror_if(mirrored.contains(&axis)).inverse();
        actions.push(plan.action(pass.store("inverse", field)));
    }
}

/// Makes tables as if the box had these walls. `tabulate` must write no transform.
pub(super) fn between<T>(
    plan: &mut Plan,
    setting: Setting,
    walls: [Boundary; 3],
    tabulate: impl FnOnce(&mut Plan, Setting) -> T,
) -> T {
    if walls.map(Boundary::zeroed) == plan.walls().map(Boundary::zeroed) {
        return tabulate(plan, setting);
    }
    let grid = setting.grid.with_walls(walls);
    let own = std::mem::replace(&mut plan.axes, grid.stored_axes());
    let tables = tabulate(plan, Setting { grid: &grid, ..setting });
    plan.axes = own;
    tables
}

/// The modes along one axis between some kind of walls, which need not be the plan's. A pass computes the cosines' transform
/// between any walls, and the sines' differs from that only by the sign of every other cell.
#[derive(Clone, Copy)]
pub(super) struct Modes {
    pub axis: usize,
    pub boundary: Boundary,
    /// Where a fixed wall faces a closed one, a transform takes two passes, and this field holds half of it between them.
    pub work: Field,
}

impl Modes {
    /// Those in which a field is transformed.
    fn of(plan: &Plan, axis: usize, work: Field) -> Self {
        let own = plan.bases.iter().find(|basis| basis.0 == work);
        Self { axis, boundary: own.map_or(plan.walls(), |basis| basis.1)[axis], work }
    }

    pub fn along(self, plan: &Plan) -> Axis {
        Axis { boundary: self.boundary, ..plan.axes[self.axis] }
    }

    /// What each cell is multiplied by, so that the plan's own transform gives these modes.
    fn signs(self, plan: &Plan) -> Option<Vec<f64>> {
        let own = plan.axes[self.axis];
        let differ = basis::alternates(&own) != basis::alternates(&self.along(plan));
        differ.then(|| (0..own.cells).map(|cell| [1.0, -1.0][cell % 2]).collect())
    }

    fn signed(self, plan: &mut Plan) -> Option<Expr> {
        self.signs(plan).map(|signs| tabulate(plan, "sign", self.axis, signs) * Var::Value)
    }

    /// The tables of [`QuarterWaves`], for cells and then for modes, and a field that takes the cosines' part meanwhile.
    fn quarter_waves(self, plan: &mut Plan) -> Option<([[Expr; 2]; 2], Field)> {
        let QuarterWaves { mut of_cells, of_modes } = QuarterWaves::of(&self.along(plan))?;
        for (factors, signs) in of_cells.iter_mut().zip(self.signs(plan).iter().cycle()) {
            factors.iter_mut().zip(signs).for_each(|(factor, sign)| *factor *= sign);
        }
        let tables = [of_cells, of_modes].map(|pair| pair.map(|factors| tabulate(plan, "quarter", self.axis, factors)));
        Some((tables, plan.shared_field(&format!("cosines_of_{}", plan.fields[self.work.0]))))
    }

    /// Transforms what a pass carries along its axis.
    pub fn forward(self, plan: &mut Plan, actions: &mut Vec<Action>, cells: PassBuilder) -> PassBuilder {
        let Some(([of_cells, of_modes], cosines)) = self.quarter_waves(plan) else {
            return cells.map_if(self.signed(plan).as_ref()).forward();
        };
        let value = Expr::from(Var::Value);
        let sines = cells.update(&(&of_cells[1] * &value), &[(cosines, &of_cells[0] * &value)]).forward().mirror();
        actions.push(plan.action(sines.store("sines", self.work)));
        Pass::along(self.axis, cosines).forward().map(&(&of_modes[0] * value + &of_modes[1] * self.work))
    }

    pub fn inverse(self, plan: &mut Plan, actions: &mut Vec<Action>, modes: PassBuilder) -> PassBuilder {
        let Some(([of_cells, of_modes], cosines)) = self.quarter_waves(plan) else {
            return modes.inverse().map_if(self.signed(plan).as_ref());
        };
        let value = Expr::from(Var::Value);
        let sines = modes.update(&(&of_modes[1] * &value), &[(cosines, &of_modes[0] * &value)]).mirror().inverse();
        actions.push(plan.action(sines.store("sines", self.work)));
        Pass::along(self.axis, cosines).inverse().map(&(&of_cells[0] * value + &of_cells[1] * self.work))
    }
}

/// Combines the plane waves of the first `count` oblique axes with the modes of the next, or parts them again.
///
/// A product of two axes' modes is no plane wave, so a symbol that is odd in each would couple it to its mirror images.
/// But `2 cas(a + b) = cas(a) cas(b) + cas(-a) cas(b) + cas(a) cas(-b) - cas(-a) cas(-b)`, which is its own inverse.
fn mix_plane_waves(plan: &mut Plan, actions: &mut Vec<Action>, work: Field, count: usize) {
    let mirrored = plan.shared_field("mirrored");
    let axes = plan.oblique_axes.clone();
    let value = Expr::from(Var::Value);
    for (index, &axis) in axes[..count].iter().enumerate() {
        let pass = Pass::along(axis, if index == 0 { work } else { mirrored }).mirror();
        actions.push(plan.action(pass.store("mirror", mirrored)));
    }
    let odd = Pass::along(axes[count], work).map(&(&value - mirrored)).mirror();
    actions.push(plan.action(odd.map(&(0.5 * (value + work + mirrored))).store("entwine", work)));
}
