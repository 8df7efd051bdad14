//! One step of `q_s = Lap q / 6 - w q` along the contour.

use super::{Diblock, POTENTIALS, Shared};
use crate::{
    formula::{Expr, Function::*, Var},
    grid::Axis,
    plan::{Action, Field, Pass, PassBuilder, Plan, Scalar},
    scheme::spectrum,
};

/// How the diffusion equation is stepped along the contour.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum ContourMethod {
    /// Richardson's extrapolation of `Strang`: fourth order.
    PseudoSpectral,
    Strang,
    CrankNicolson,
    Explicit,
}

impl ContourMethod {
    pub const ALL: [(&'static str, Self); 4] = [
        ("pseudo-spectral", Self::PseudoSpectral),
        ("strang", Self::Strang),
        ("crank-nicolson", Self::CrankNicolson),
        ("explicit", Self::Explicit),
    ];

    pub fn is_on_stencil(self) -> bool {
        matches!(self, Self::CrankNicolson | Self::Explicit)
    }

    /// The weight of a node of a block, in steps: by the trapezoid rule on the stencil, and else by Simpson's.
    pub fn quadrature(self, node: &Expr, steps: usize) -> Expr {
        let is_inner = node * (steps as f64 - node);
        let is_odd = node - 2.0 * (node / 2.0).apply(Floor);
        if self.is_on_stencil() { is_inner.select(1.0, 0.5) } else { is_inner.select(2.0 + 2.0 * is_odd, 1.0) / 3.0 }
    }
}

/// The faces and the centres of the cells, in turn.
fn points(positions: Option<&Expr>, axis: &Axis) -> Vec<f64> {
    let even = (0..=2 * axis.cells).map(|half| axis.origin + 0.5 * half as f64 * axis.spacing());
    even.map(|x| positions.map_or(x, |positions| positions.at(x))).collect()
}

/// Whether a formula of `positions` rises along the axis, and leaves both walls where they are.
pub(super) fn is_placement(positions: &Expr, axis: &Axis) -> bool {
    let stays = |x: f64| (positions.at(x) - x).abs() <= 1e-6 * axis.size;
    stays(axis.origin) && stays(axis.origin + axis.size) && points(Some(positions), axis).is_sorted_by(|a, b| a < b)
}

/// A cell's volume over the mean one.
pub(super) fn weight(plan: &mut Plan, diblock: &Diblock) -> Expr {
    let axis = plan.axes[0];
    let Some(points) = diblock.positions.as_ref().map(|positions| points(Some(positions), &axis)) else {
        return 1.0.into();
    };
    let widths = (0..axis.cells).map(|cell| (points[2 * cell + 2] - points[2 * cell]) / axis.spacing());
    spectrum::tabulate(plan, "width", 0, widths.collect())
}

/// The stencil of `Lap / 6` on the line: each cell's coupling with its low neighbour, and with its high one.
fn couplings(positions: Option<&Expr>, axis: &Axis) -> [Vec<f64>; 2] {
    let points = points(positions, axis);
    let coupling = |cell: usize, other: Option<usize>| {
        let distance =
            other.filter(|&other| other < axis.cells).map(|other| (points[2 * other + 1] - points[2 * cell + 1]).abs());
        distance.map_or(0.0, |distance| 1.0 / (6.0 * distance * (points[2 * cell + 2] - points[2 * cell])))
    };
    [-1, 1].map(|side| (0..axis.cells).map(|cell| coupling(cell, cell.checked_add_signed(side))).collect())
}

/// The fields and scalars with which `q` is stepped.
pub(super) struct Propagator<'a> {
    pub q: Field,
    shared: &'a Shared<'a>,
    /// `w` on the stencil, and else `exp(-w ds / 4) - 1`.
    factor: Field,
    work: Field,
    ds: Scalar,
    /// The factor by which the box's stretch scales the Laplacian.
    laplacian_scale: Expr,
}

impl<'a> Propagator<'a> {
    pub fn new(plan: &mut Plan, shared: &'a Shared<'a>) -> Self {
        let [q, factor, work] = ["q", "factor", "work"].map(|name| plan.shared_field(name));
        plan.observables.scratch = Some(work);
        Self {
            q,
            shared,
            factor,
            work,
            ds: plan.add_scalar("ds"),
            laplacian_scale: (-2.0 * Expr::from(shared.stretch)).apply(Exp),
        }
    }

    /// The fields that hold the two [`couplings`].
    fn sides(plan: &mut Plan) -> [Field; 2] {
        ["low_coupling", "high_coupling"].map(|name| plan.shared_field(name))
    }

    /// The actions that prepare for a block's steps.
    pub fn enter(&self, plan: &mut Plan, block: usize) -> Vec<Action> {
        let diblock = self.shared.diblock;
        let w = Expr::from(Var::Value);
        let ds = diblock.blocks[block].ds();
        let pass = plan.over(POTENTIALS[block]);
        let mut actions = vec![Action::set(self.ds, ds)];
        if !diblock.method.is_on_stencil() {
            actions.push(plan.action(pass.map(&(-0.25 * ds * w).apply(Expm1)).store("factor", self.factor)));
            return actions;
        }
        let tables = couplings(diblock.positions.as_ref(), &plan.axes[0])
            .map(|values| spectrum::tabulate(plan, "coupling", 0, values) * &self.laplacian_scale);
        let fastest = 2.0 * (&tables[0] + &tables[1]) + &w;
        let assigns: Vec<(Field, Expr)> = Self::sides(plan).into_iter().zip(tables).collect();
        actions.push(plan.action(pass.clone().update(&w, &assigns).store("couplings", self.factor)));
        if diblock.method == ContourMethod::Explicit {
            let rate = plan.add_scalar("fastest_decay");
            let rates = plan.add_reduction(pass.reduce_both("decay", &fastest, &fastest));
            let refusal = "the `explicit` propagator is unstable here; it needs `model.contour_steps` above 1 / (3 h^2) + (largest w) / 2";
            actions.extend([
                Action::set(rate, rates.max),
                Action::Require((ds * Expr::from(rate)).with(LessOrEqual, 2.0), refusal),
            ]);
        }
        actions
    }

    /// A pass over `q`, and in it `Lap q / 6`.
    fn on_stencil(&self, plan: &mut Plan) -> (PassBuilder, Expr) {
        let inflows = Self::sides(plan)
            .into_iter()
            .zip([-1, 1])
            .map(|(coupling, side)| (self.q.beside(0, side) - Var::Value) * coupling);
        (plan.over(self.q).reaching(self.q, plan.walls()), inflows.sum())
    }

    /// `share` times `-Lap / 6`, on the modes along one axis.
    fn decay(&self, plan: &mut Plan, axis: usize, share: Expr) -> Expr {
        let symbols = spectrum::tabulate(plan, "symbol", axis, spectrum::symbols(self.shared.grid, axis));
        share * &self.laplacian_scale / (6.0 * plan.spacing.powi(2)) * symbols
    }

    /// Strang's splitting, over a whole step or half of one. Only the change goes back through the transforms.
    fn split(&self, plan: &mut Plan, is_whole: bool, to: Field) -> Vec<Action> {
        let value = Expr::from(Var::Value);
        let factor = Expr::from(self.factor);
        let axes = plan.curved_axes();
        let (share, growth) = if is_whole { (1.0, &factor * (2.0 + &factor)) } else { (0.5, factor) };
        let grown = |q: Expr, is_due: bool| if is_due { &q + &q * &growth } else { q };
        let along = |&axis: &usize| {
            let source = if axis == 0 { self.q } else { to };
            let before = grown(source.into(), axis == 0);
            let loss = self.decay(plan, axis, -share * Expr::from(self.ds)).apply(Expm1);
            let pass = Pass::along(axis, source)
                .map(&grown(value.clone(), axis == 0))
                .forward()
                .map(&(loss * &value))
                .inverse();
            plan.action(pass.map(&grown(before + &value, axes.last() == Some(&axis))).store("propagate", to))
        };
        axes.iter().map(along).collect()
    }

    /// The passes of a step, and then the new `q` as a formula in the fields.
    pub fn advance(&self, plan: &mut Plan) -> (Vec<Action>, Expr) {
        let q = Expr::from(self.q);
        let method = self.shared.diblock.method;
        if method == ContourMethod::Strang {
            return (self.split(plan, true, self.q), q);
        } else if method == ContourMethod::PseudoSpectral {
            let whole = self.split(plan, true, self.work);
            let half = self.split(plan, false, self.q);
            return ([whole, half.clone(), half].concat(), &q + (&q - self.work) / 3.0);
        }
        let (pass, diffusion) = self.on_stencil(plan);
        let mut actions =
            vec![plan.action(pass.map(&((diffusion - &q * self.factor) * self.ds)).store("change", self.work))];
        if method == ContourMethod::CrankNicolson {
            let [low, high] = Self::sides(plan).map(|coupling| -0.5 * Expr::from(self.ds) * coupling);
            let on = 1.0 + 0.5 * Expr::from(self.ds) * self.factor - (&low + &high);
            let pivots = plan.shared_field("pivots");
            actions.push(plan.action(PassBuilder::tridiagonal("solve", self.work, [low, on, high], pivots)));
        }
        (actions, q + self.work)
    }

    /// Adds `-weight Lap q / 6` to a field.
    pub fn add_curvature(&self, plan: &mut Plan, sum: Field, weight: Expr) -> Vec<Action> {
        let value = Expr::from(Var::Value);
        if self.shared.diblock.method.is_on_stencil() {
            let (pass, diffusion) = self.on_stencil(plan);
            return vec![plan.action(pass.map(&(Expr::from(sum) - weight * diffusion)).store("tension", sum))];
        }
        let along = |axis: usize| {
            let pass =
                Pass::along(axis, self.q).forward().map(&(self.decay(plan, axis, 1.0.into()) * &value)).inverse();
            plan.action(pass.map(&(&weight * &value + sum)).store("tension", sum))
        };
        self.shared.grid.curved_axes().into_iter().map(along).collect()
    }
}
