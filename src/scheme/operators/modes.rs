//! Operators by transforms: derivatives along each axis's own modes, and Fourier terms.
//!
//! Between walls a derivative turns cosines into sines and back, so the way back takes the other kind of modes.

use super::Operators;
use crate::{
    formula::{Expr, Var},
    grid::{Boundary, Derivatives},
    plan::{Field, Pass, PassBuilder, Plan},
    scheme::{
        flux,
        spectrum::{self, tabulate},
        transform::{self, Modes},
    },
};

impl Operators<'_> {
    /// An open pass that carries an operand's modes along an axis, less those of its lifting function; the kind of those
    /// modes; and `h` times that function's slope.
    fn modes_of(&mut self, plan: &mut Plan, operand: usize, axis: usize) -> (PassBuilder, Modes, Expr) {
        let walls = self.walls(plan, operand);
        let boundary = walls.boundaries(plan.walls())[axis];
        let work = if let Boundary::Mixed(..) = boundary { plan.shared_field("sines") } else { self.array(operand) };
        let modes = Modes { axis, boundary, work };
        let [low, high] = walls.ends(axis);
        let rise = if low == high { 0.0.into() } else { high - &low };
        let line = if rise.is_zero() { low } else { low + &rise * flux::centre_shares(plan, axis) };
        let lifted = (!line.is_zero()).then(|| Expr::from(Var::Value) - line);
        let cells = Pass::along(axis, self.array(operand)).map_if(lifted.as_ref());
        (modes.forward(plan, &mut self.actions, cells), modes, rise * (plan.spacing / plan.axes[axis].size))
    }

    /// Stores `h` times an operand's derivative along an axis.
    pub(super) fn derivative_by_modes(&mut self, plan: &mut Plan, operand: usize, axis: usize, to: Field) {
        let (pass, modes, slope) = self.modes_of(plan, operand, axis);
        // cos' = -sin. Each is stored where the other's mirror image is, except between a fixed and a closed wall.
        let (sign, opposite) = match modes.boundary {
            Boundary::Periodic => (-1.0, Boundary::Periodic),
            Boundary::NoFlux => (-1.0, Boundary::Dirichlet([0.0; 2])),
            Boundary::Dirichlet(_) => (1.0, Boundary::NoFlux),
            Boundary::Mixed(fixed, _) => ([1.0, -1.0][fixed], Boundary::Mixed(1 - fixed, 0.0)),
        };
        let is_mirrored = !matches!(opposite, Boundary::Mixed(..));
        let along = modes.along(plan);
        let factor = |index: usize| {
            f64::from(index > 0 || !is_mirrored) * sign * plan.spacing * along.signed_wavenumber(index, 0.0)
        };
        let factors = tabulate(plan, "wavenumber", axis, (0..along.cells).map(factor).collect());
        let pass = pass.map(&(factors * Var::Value)).mirror_if(is_mirrored);
        let cells = Modes { boundary: opposite, ..modes }.inverse(plan, &mut self.actions, pass);
        let tilted = (!slope.is_zero()).then(|| slope + Var::Value);
        self.actions.push(plan.action(cells.map_if(tilted.as_ref()).store("derivative", to)));
    }

    /// Stores `h^2` times an operand's Laplacian.
    pub(super) fn laplacian_by_modes(&mut self, plan: &mut Plan, operand: usize, to: Field) {
        for axis in plan.curved_axes() {
            let (pass, modes, _) = self.modes_of(plan, operand, axis);
            let pass = pass.map(&(second_derivative(plan, modes, |_| true) * Var::Value));
            let cells = modes.inverse(plan, &mut self.actions, pass);
            let sum = (axis > 0).then(|| Expr::from(Var::Value) + to);
            self.actions.push(plan.action(cells.map_if(sum.as_ref()).store("laplacian", to)));
        }
    }

    /// See [`crate::model::equations::Operator::ShortestWave`].
    pub(super) fn shortest_wave(
        &mut self,
        plan: &mut Plan,
        [potential, coefficient]: [usize; 2],
        axis: usize,
        to: Field,
    ) {
        let (pass, modes, _) = self.modes_of(plan, potential, axis);
        let cells = plan.axes[axis].cells;
        let shortest = if modes.boundary == Boundary::Periodic { cells / 2 } else { 0 };
        let is_shortest =
            tabulate(plan, "is_shortest", axis, (0..cells).map(|index| f64::from(index == shortest)).collect());
        let wave = modes.inverse(plan, &mut self.actions, pass.map(&(is_shortest * Var::Value)));
        let flux = wave.map(&(Expr::from(Var::Value) * self.array(coefficient)));
        let flux = modes.forward(plan, &mut self.actions, flux);
        let bent = flux.map(&(second_derivative(plan, modes, |index| index == shortest) * Var::Value));
        let cells = modes.inverse(plan, &mut self.actions, bent);
        self.actions.push(plan.action(cells.store("shortest_wave", to)));
    }

    /// The array that holds what a field's Fourier term adds to its mu.
    pub(super) fn fourier_term(&mut self, plan: &mut Plan, field: usize) -> Field {
        let model = self.setting.model;
        let unknown = &model.unknowns[field];
        let term = unknown.fourier_term.as_ref().expect("the equations ask only for those that there are");
        let symbol = transform::between(plan, self.setting, unknown.walls, |plan, setting| {
            spectrum::fourier_term(plan, setting, term)
        });
        let to = plan.field_between(&format!("fourier_mu_{field}"), unknown.walls);
        let cells = Pass::along(0, self.array(field)).map(&(Expr::from(Var::Value) - model.basis.centre));
        let modes = transform::forward(plan, &mut self.actions, to, cells);
        transform::to_cells(plan, &mut self.actions, to, modes.map(&(symbol * Var::Value)));
        to
    }
}

/// `h^2` times the second derivative on those modes that `count`, as a table.
fn second_derivative(plan: &mut Plan, modes: Modes, count: impl Fn(usize) -> bool) -> Expr {
    let symbols = modes.along(plan).symbols(Derivatives::Spectral).enumerate().collect::<Vec<_>>();
    let factors =
        symbols.into_iter().map(|(index, symbol)| -symbol * plan.spacing.powi(2) * f64::from(count(index))).collect();
    tabulate(plan, "second_derivative", modes.axis, factors)
}
