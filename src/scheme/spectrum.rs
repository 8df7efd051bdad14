//! The Laplacian on a spectrum, in units of `h`, walls included.
//!
//! Along an axis with non-zero wall values, the second derivative acts on the field minus the
//! straight line between those values (the lifting function), which vanishes on both walls. For
//! finite differences that is exactly the stencil with ghost cells.

use crate::{
    formula::{Expr, Var},
    grid::{Axis, Boundary, Derivatives},
    plan::{Plan, basis},
};

/// `-h^2 d^2/dx^2` for each mode of an axis.
pub(super) fn symbols(plan: &Plan, axis: usize, derivatives: Derivatives) -> Vec<f64> {
    plan.axes[axis].symbols(derivatives).map(|symbol| symbol * plan.spacing.powi(2)).collect()
}

/// The coefficients, along an axis, of the line between two wall values.
pub(super) fn line_between(axis: &Axis, [low, high]: [f64; 2]) -> Vec<f64> {
    basis::coefficients(axis, |cell| low + (high - low) * (cell as f64 + 0.5) / axis.cells as f64)
}

/// The mean of `h^2` times the squared slope of an axis's lifting function.
pub(super) fn lifting_gradient(plan: &Plan, axis: usize) -> f64 {
    let axis = &plan.axes[axis];
    axis.boundary.lifted().map_or(0.0, |[low, high]| ((high - low) * plan.spacing / axis.size).powi(2))
}

/// One term per axis, for a field that is transformed along all of them.
pub(super) struct Spectrum {
    symbols: [Expr; 3],
}

/// The transform of each axis's lifting function; 0 where there is none.
pub(super) struct Lifting([Expr; 3]);

impl Spectrum {
    pub fn new(plan: &mut Plan, derivatives: Derivatives) -> Self {
        let symbol = |axis: usize| {
            let values = symbols(plan, axis, derivatives);
            tabulate(plan, "symbol", axis, values)
        };
        Self { symbols: [0, 1, 2].map(symbol) }
    }

    /// `-h^2 Lap`, for a field with zero wall values.
    pub fn symbol(&self) -> Expr {
        self.symbols.iter().cloned().sum()
    }

    pub fn minus_laplacian(&self, field: &Expr, lifting: &Lifting) -> Expr {
        if lifting.0.iter().all(|line| line.number() == Some(0.0)) {
            return self.symbol() * field;
        }
        self.symbols.iter().zip(&lifting.0).map(|(symbol, line)| symbol * (field - line)).sum()
    }

    /// Summed over the modes, this is the mean of `h^2 |grad field|^2`, less [`lifting_gradient`].
    pub fn gradient_squared(&self, field: &Expr, lifting: &Lifting) -> Expr {
        self.symbols.iter().zip(&lifting.0).map(|(symbol, line)| symbol * (field - line).pow(2.0)).sum()
    }
}

impl Lifting {
    pub fn new(plan: &mut Plan, name: &str, walls: [Boundary; 3]) -> Self {
        let axes = plan.axes;
        Self([0, 1, 2].map(|along| {
            let Some(values) = walls[along].lifted() else { return 0.0.into() };
            (0..3).fold(1.0.into(), |product: Expr, axis| {
                let ends = if axis == along { values } else { [1.0; 2] };
                product * tabulate(plan, &format!("{name}_lifting{along}"), axis, line_between(&axes[axis], ends))
            })
        }))
    }
}

/// A table, or just the number if the axis has one cell.
pub(super) fn tabulate(plan: &mut Plan, name: &str, axis: usize, values: Vec<f64>) -> Expr {
    match values[..] {
        [only] => only.into(),
        _ => plan.add_table(name, axis, values, Var::Value.into()),
    }
}
