//! Thermal noise in the cells, in balance with the mobility.
//!
//! A rate or a flux gains `sqrt(2 kT / (dV dt)) R xi` in each cell, where `R R^T = M`. That is drawn once, at the start of
//! the step, as Ito's rule asks, and comes with that rule's drift.

use super::{
    Setting,
    faces::{self, Reach},
    flux, gaussian,
};
use crate::{
    formula::{Expr, Function::*, Var},
    grid::Derivatives,
    matrix::{self, Matrix},
    plan::{Action, Field, Pass, PassBuilder, Plan},
};

/// Draws the noise in the cells. Returns the fields that then hold each component's change. `name` gives the
/// names of a component's arrays.
pub(super) fn draw(
    plan: &mut Plan,
    setting: Setting,
    actions: &mut Vec<Action>,
    name: impl Fn(usize, &str) -> String,
) -> Vec<Field> {
    let basis = &setting.model.basis;
    let count = basis.components.len();
    let by_faces = setting.grid.derivatives == Derivatives::FiniteDifference;
    let thermal =
        setting.model.temperature * setting.grid.cell_count() as f64 / setting.grid.volume() * Expr::from(Var::Dt);
    let unit = |a: usize| basis.components[a].mobility.sqrt();
    let shares = matrix::from_fn(count, count, |a, b| &basis.mobilities[a][b] / unit(a) / unit(b)).concat();
    let shares = setting.bind_all(plan, &shares, &Var::Time.into());
    let shares: Matrix<Expr> = shares.chunks(count).map(<[Expr]>::to_vec).collect();
    let root = cholesky(&shares);
    let drawn = |a: usize, round: usize| {
        let draws = (0..count).map(|b| gaussian((1 + round) * count + b));
        (2.0 * basis.components[a].mobility * setting.per_area(a) * &thermal).apply(Sqrt) * Expr::dot(&root[a], draws)
    };
    let drift = |plan: &mut Plan, a: usize| {
        let slope: Expr = (0..count).map(|b| basis.derivative(&basis.mobilities[a][b], b)).sum();
        setting.per_area(a) * &thermal * setting.bind_now(plan, &slope)
    };
    let fields = |plan: &mut Plan, what: &str, which: &[usize]| {
        which.iter().map(|&a| plan.shared_field(&name(a, what))).collect::<Vec<_>>()
    };
    let all: Vec<usize> = (0..count).collect();
    let conserved: Vec<usize> = all.iter().copied().filter(|&a| basis.components[a].is_conserved).collect();
    let changes = fields(plan, "kick", &all);
    let highs = fields(plan, "high_flux", &conserved);

    let mut assigns = Vec::new();
    for a in all {
        let change = if conserved.contains(&a) { 0.0.into() } else { drawn(a, 0) + drift(plan, a) };
        assigns.push((changes[a], change));
    }
    // The spectral derivative has no entry for a cell's own value, and so no drift.
    let drifting = conserved.iter().zip(&highs).filter(|_| by_faces);
    assigns.extend(drifting.clone().map(|(&a, &field)| (field, drift(plan, a))));
    actions.push(plan.action(plan.over_phi().assign("noise", &assigns)));
    for (&a, &field) in drifting {
        let mut reach = Reach::default();
        let rises = faces::all(plan).map(|face| {
            let rise = reach.mirrored(plan, field, face) - field;
            reach.if_open(plan, face, faces::weight(plan, face.0) * rise)
        });
        let change = Expr::from(changes[a]) - 0.5 * rises.sum::<Expr>();
        let (pass, change) = reach.open(plan, &[change], field);
        actions.push(plan.action(pass.map(&change[0]).store("drift", changes[a])));
    }

    let lows = fields(plan, "low_flux", if by_faces { &conserved } else { &[] });
    for axis in plan.curved_axes().into_iter().filter(|_| !conserved.is_empty()) {
        let side = |fields: &[Field], round: usize| {
            fields.iter().zip(&conserved).map(|(&field, &a)| (field, drawn(a, round))).collect::<Vec<_>>()
        };
        let fluxes = [side(&highs, 2 * axis), side(&lows, 2 * axis + 1)].concat();
        actions.push(plan.action(plan.over_phi().assign("noise", &fluxes)));
        for (number, &a) in conserved.iter().enumerate() {
            let (pass, change) = match by_faces {
                true => across_faces(plan, axis, [lows[number], highs[number]]),
                false => flux::outflow(plan, axis, Pass::along(axis, highs[number])),
            };
            actions.push(plan.action(pass.map(&(change + changes[a])).store("noise", changes[a])));
        }
    }
    changes
}

/// An open pass, and in it the change that random fluxes along an axis make. A face takes a draw from each of its two
/// cells, so its variance is the mean of their mobilities. A fixed wall is half as far away, and doubles that of its
/// own cell.
fn across_faces(plan: &mut Plan, axis: usize, [low, high]: [Field; 2]) -> (PassBuilder, Expr) {
    let mut reach = Reach::default();
    let [below, above] = [(-1, low, high), (1, high, low)].map(|(side, own, other)| {
        let on_wall = 2.0 * f64::from(plan.axes[axis].boundary.is_fixed_on(usize::from(side > 0)));
        let both = reach.mirrored(plan, other, (axis, side)) + own;
        faces::at_wall(plan, axis, side).select(on_wall * Expr::from(own), reach.if_open(plan, (axis, side), both))
    });
    let (pass, mut change) = reach.open(plan, &[(0.5 * plan.stencil_weights()[axis]).sqrt() * (below - above)], low);
    (pass, change.remove(0))
}

/// The lower triangle `R` with `R R^T` equal to a matrix that may be singular.
fn cholesky(matrix: &Matrix<Expr>) -> Matrix<Expr> {
    let mut root: Matrix<Expr> = Vec::new();
    for (index, row) in matrix.iter().enumerate() {
        let mut own = Vec::new();
        let most = row[index].with(Max, 0.0).apply(Sqrt);
        for (entry, above) in row.iter().zip(&root) {
            let left = entry - Expr::dot(&own, above);
            let pivot = &above[above.len() - 1];
            // By a pivot that is only rounding, the quotient could be anything.
            let quotient = || pivot.select((&left / pivot).with(Min, &most).with(Max, -most.clone()), 0.0);
            own.push(if left.is_zero() { left } else { quotient() });
        }
        own.push((&row[index] - Expr::dot(&own, &own)).with(Max, 0.0).apply(Sqrt));
        root.push(own);
    }
    root
}
