//! Gradients and fluxes of fields that are in the cells, by differences or along each axis's modes. In units of `h`.

use super::{Setting, spectrum};
use crate::{
    formula::{Expr, Function, Var},
    grid::{Axis, Boundary, Derivatives},
    plan::{Action, Field, Pass, PassBuilder, Plan},
};

/// A field's values on the low and the high wall of each axis, as formulas for a pass. Only those on Dirichlet walls count.
pub(super) type Walls = [[Expr; 2]; 3];

/// The constant values of some boundaries; 0 where there are none.
pub(super) fn fixed_values(walls: [Boundary; 3]) -> Walls {
    walls.map(|wall| wall.nonzero_values().unwrap_or_default().map(Expr::from))
}

/// The plan's boundaries with these values. An axis whose values are not both numbers gets 0 on both walls.
pub(super) fn constant_walls(plan: &Plan, values: &Walls) -> [Boundary; 3] {
    [0, 1, 2].map(|axis| {
        let [low, high] = values[axis].each_ref().map(Expr::number);
        plan.axes[axis].boundary.with_values(low.zip(high).map_or([0.0; 2], Into::into))
    })
}

/// One of the model's formulas, on the walls where its fields are fixed.
pub(super) fn on_walls(setting: Setting, plan: &Plan, formula: &Expr) -> Walls {
    let on_wall = |axis: usize, side: usize| {
        let Axis { boundary, origin, size, .. } = plan.axes[axis];
        let Some(side) = boundary.fixing(side) else { return 0.0.into() };
        let constant =
            |field: usize| setting.model.unknowns[field].walls[axis].nonzero_values().unwrap_or_default()[side];
        formula.substitute(|var| match var.as_unknown() {
            Some(field) => Some(constant(field) + setting.model.departure(field, (plan.order[axis], side))),
            None => (var == Var::Position(plan.order[axis])).then(|| (origin + side as f64 * size).into()),
        })
    };
    [0, 1, 2].map(|axis| [0, 1].map(|side| on_wall(axis, side)))
}

/// The boundaries of mu, for one field whose potential is the same everywhere. A Dirichlet wall holds mu at its bulk value.
pub(super) fn mu_walls(setting: Setting, plan: &Plan) -> [Boundary; 3] {
    constant_walls(plan, &on_walls(setting, plan, &setting.model.force()))
}

/// 1 in the last cell on one side of an axis that has walls, and else 0.
pub(super) fn at_wall(plan: &mut Plan, axis: usize, side: i8) -> Expr {
    let Axis { cells, boundary, .. } = plan.axes[axis];
    if boundary == Boundary::Periodic {
        return 0.0.into();
    }
    let last = if side < 0 { 0 } else { cells - 1 };
    spectrum::tabulate(plan, "at_wall", axis, (0..cells).map(|cell| f64::from(cell == last)).collect())
}

/// The flux `coefficient grad potential`.
pub(super) struct Flux<'a> {
    pub potential: Field,
    /// The potential's values on the walls.
    pub walls: &'a Walls,
    pub coefficient: Field,
    /// The coefficient's values on the walls. Unless they are numbers, a wall's face has the coefficient of its cell.
    pub coefficient_walls: Option<Walls>,
    /// If given, a face takes the harmonic mean over its two cells of the coefficient plus this offset. That is exact
    /// for layers.
    pub harmonic_from: Option<Expr>,
}

impl Flux<'_> {
    /// Adds minus the flux's divergence to a field.
    pub fn add_outflow(&self, plan: &mut Plan, setting: Setting, actions: &mut Vec<Action>, to: Field) {
        if setting.grid.derivatives == Derivatives::FiniteDifference {
            let (pass, inflow) = self.inflow_by_faces(plan);
            return actions.push(plan.action(pass.map(&(Expr::from(to) - inflow)).store("flux", to)));
        }
        for axis in plan.curved_axes() {
            let (pass, gradient) = gradient(plan, axis, self.potential, &self.walls[axis]);
            let (pass, outflow) = outflow(plan, axis, pass.map(&(gradient * self.coefficient)));
            actions.push(plan.action(pass.map(&(outflow + to)).store("flux", to)));
        }
    }

    /// An open pass, and in it the flux's divergence by finite differences.
    fn inflow_by_faces(&self, plan: &mut Plan) -> (PassBuilder, Expr) {
        let walls = constant_walls(plan, self.walls);
        let own = Expr::from(self.coefficient);
        let is_known = |values: &&Walls| values.iter().flatten().all(|value| value.number().is_some());
        let known = self.coefficient_walls.as_ref().filter(is_known).filter(|_| self.harmonic_from.is_none());
        let mut pass = Pass::over_cells(walls, self.potential)
            .reaching(self.potential, walls)
            .reaching(self.coefficient, known.map_or(plan.sealed_walls(), |values| constant_walls(plan, values)));
        if let Some(fluid) = plan.fluid {
            pass = pass.reaching(fluid, plan.sealed_walls());
        }

        let mut inflow = Expr::from(0.0);
        for (axis, side) in plan.curved_axes().into_iter().flat_map(|axis| [(axis, -1), (axis, 1)]) {
            let other = self.coefficient.beside(axis, side);
            let mut beside = self.potential.beside(axis, side);
            if plan.axes[axis].boundary.is_fixed_on(usize::from(side > 0))
                && self.walls[axis].iter().any(|value| value.number().is_none())
            {
                beside = beside + 2.0 * at_wall(plan, axis, side) * &self.walls[axis][usize::from(side > 0)];
            }
            let on_face = self.harmonic_from.as_ref().map_or(0.5 * (&other + &own), |base| {
                let [one, other] = [&own, &other].map(|excess| (excess + base).with(Function::Max, 0.0));
                2.0 * &one * (&other / (&one + &other).with(Function::Max, plan.precision.tiny())) - base
            });
            let is_open = plan.fluid.map_or(1.0.into(), |fluid| fluid.beside(axis, side) * fluid);
            inflow = inflow + is_open.select(plan.stencil_weights()[axis] * on_face * (beside - Var::Value), 0.0);
        }
        (pass, inflow)
    }
}

/// Stores the square of a field's gradient.
pub(super) fn square_gradient(
    plan: &mut Plan,
    setting: Setting,
    actions: &mut Vec<Action>,
    (field, walls): (Field, [Boundary; 3]),
    to: Field,
) {
    if setting.grid.derivatives == Derivatives::FiniteDifference {
        let square = Pass::over_cells(walls, field).map(&Var::GradientSquared.into());
        return actions.push(plan.action(square.store("gradient", to)));
    }
    for axis in plan.curved_axes() {
        let (pass, gradient) = gradient(plan, axis, field, &fixed_values(walls)[axis]);
        let before = if axis == 0 { 0.0.into() } else { Expr::from(to) };
        actions.push(plan.action(pass.map(&(gradient.pow(2.0) + before)).store("gradient", to)));
    }
}

/// The factors of the first derivative `D`, which then mirrors the modes. Between walls it leaves the sign of every
/// other cell flipped (see `plan::basis`), which cancels in `D^T c D`.
fn wavenumbers(plan: &Plan, axis: usize) -> Vec<f64> {
    let along = plan.axes[axis];
    let wavenumber = |index: usize| if index == 0 { 0.0 } else { along.signed_wavenumber(index, 0.0) };
    (0..along.cells).map(|index| wavenumber(index) * plan.spacing).collect()
}

/// [`wavenumbers`] as a table.
pub(super) fn wavenumber(plan: &mut Plan, axis: usize) -> Expr {
    spectrum::tabulate(plan, "wavenumber", axis, wavenumbers(plan, axis))
}

/// The part of `-Lap` that `D^T D` lacks: the derivative of the shortest wave vanishes at every cell.
pub(super) fn unresolved(plan: &mut Plan, setting: Setting) -> Expr {
    let axes = plan.curved_axes().into_iter().filter(|_| setting.grid.derivatives == Derivatives::Spectral);
    let lacking = |axis: usize| {
        let pairs = wavenumbers(plan, axis).into_iter().zip(spectrum::symbols(setting.grid, axis));
        let symbols: Vec<f64> =
            pairs.map(|(wavenumber, symbol)| if wavenumber == 0.0 { symbol } else { 0.0 }).collect();
        if symbols.iter().all(|&symbol| symbol == 0.0) {
            0.0.into()
        } else {
            spectrum::tabulate(plan, "unresolved", axis, symbols)
        }
    };
    axes.map(lacking).sum()
}

/// The share of the way from the low wall to the high one at which each cell's centre lies, as a table.
pub(super) fn centre_shares(plan: &mut Plan, axis: usize) -> Expr {
    let cells = plan.axes[axis].cells;
    spectrum::tabulate(plan, "share", axis, (0..cells).map(|cell| (cell as f64 + 0.5) / cells as f64).collect())
}

/// An open pass along an axis, and `D field` in it.
pub(super) fn gradient(plan: &mut Plan, axis: usize, field: Field, [low, high]: &[Expr; 2]) -> (PassBuilder, Expr) {
    let along = plan.axes[axis];
    let value = Expr::from(Var::Value);
    let mut pass = Pass::along(axis, field);
    let mut slope = Expr::from(0.0);
    if !low.is_zero() || !high.is_zero() {
        let shares = centre_shares(plan, axis);
        let signs =
            spectrum::tabulate(plan, "sign", axis, (0..along.cells).map(|cell| [1.0, -1.0][cell % 2]).collect());
        pass = pass.map(&(&value - (low + (high - low) * shares)));
        slope = (high - low) * (plan.spacing / along.size) * signs;
    }
    let wavenumber = wavenumber(plan, axis);
    (pass.forward().map(&(wavenumber * &value)).mirror().inverse(), value + slope)
}

/// Continues a pass that carries a flux along its axis, and gives `D^T` of that flux.
pub(super) fn outflow(plan: &mut Plan, axis: usize, flux: PassBuilder) -> (PassBuilder, Expr) {
    let wavenumber = wavenumber(plan, axis);
    (flux.forward().mirror().map(&(wavenumber * Var::Value)).inverse(), Var::Value.into())
}
