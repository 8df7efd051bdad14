//! Thermal noise, in balance with the mobility.
//!
//! The basis is orthonormal, so noise that is white in the cells is white in the modes; and while the mobility is the
//! same everywhere, it is drawn there. Otherwise a rate or a flux gains `sqrt(2 kT / (dV dt)) R xi` in each cell, where
//! `R R^T = M`. That is drawn once, at the start of the step, as Ito's rule asks, and comes with that rule's drift.

use super::SpectralScheme;
use crate::{
    formula::{Expr, Function::*, Var},
    grid::Derivatives,
    matrix::{self, Matrix},
    plan::{Field, Pass, PassBuilder, Plan},
    scheme::{flux, gaussian, transform},
};

/// Sets each component's noise, and begins the step with the passes that draw it.
pub(super) fn add_noise(scheme: &mut SpectralScheme) {
    let setting = scheme.setting;
    let count = scheme.components().len();
    if setting.model.temperature == 0.0 {
        return;
    }
    let is_in_cells = (0..count).any(|component| setting.model.basis.has_excess(component));
    for part in &mut scheme.parts[..count] {
        let is_conserved = setting.model.basis.components[part.index].is_conserved;
        let weight = match (is_in_cells, is_conserved && !part.weight.is_zero()) {
            (false, _) => part.weight.clone(),
            (true, true) => flux::unresolved(&mut scheme.plan, setting),
            (true, false) => 0.0.into(),
        };
        let variance = 2.0 * setting.model.temperature / setting.grid.volume() * part.mobility_dt() * &part.time_factor;
        part.noise = variance.apply(Sqrt) * weight.apply(Sqrt) * gaussian(part.index);
    }
    if is_in_cells {
        let changes = draw_in_cells(scheme);
        for (part, noise) in scheme.parts.iter_mut().zip(changes) {
            transform::to_spectrum(&mut scheme.plan, &mut scheme.actions, noise, noise);
            let keeps_mass = setting.model.basis.components[part.index].is_conserved;
            part.noise =
                &part.noise + if keeps_mass { part.spectrum.symbol().select(noise, 0.0) } else { noise.into() };
        }
        scheme.plan.stepper.prelude = std::mem::take(&mut scheme.actions);
    }
}

/// Draws the noise in the cells. Returns the fields that then hold each component's change.
fn draw_in_cells(scheme: &mut SpectralScheme) -> Vec<Field> {
    let setting = scheme.setting;
    let parts = scheme.components().to_vec();
    let basis = &scheme.setting.model.basis;
    let count = parts.len();
    let by_faces = setting.grid.derivatives == Derivatives::FiniteDifference;
    let thermal =
        setting.model.temperature * setting.grid.cell_count() as f64 / setting.grid.volume() * Expr::from(Var::Dt);
    let unit = |a: usize| basis.components[a].mobility.sqrt();
    let shares = matrix::from_fn(count, count, |a, b| &basis.mobilities[a][b] / unit(a) / unit(b)).concat();
    let shares = setting.bind_all(&mut scheme.plan, &shares, &Var::Time.into());
    let shares: Matrix<Expr> = shares.chunks(count).map(<[Expr]>::to_vec).collect();
    let root = cholesky(&shares);
    let drawn = |a: usize, round: usize| {
        let draws = (0..count).map(|b| gaussian((1 + round) * count + b));
        (2.0 * parts[a].mobility * &thermal).apply(Sqrt) * Expr::dot(&root[a], draws)
    };
    let drift = |plan: &mut Plan, a: usize| {
        let slope: Expr = (0..count).map(|b| basis.derivative(&basis.mobilities[a][b], b)).sum();
        setting.per_area(a) * &thermal * setting.bind_now(plan, &slope)
    };
    let fields = |plan: &mut Plan, what: &str, which: &[usize]| {
        which.iter().map(|&a| parts[a].field(plan, setting, what)).collect::<Vec<_>>()
    };
    let all: Vec<usize> = (0..count).collect();
    let conserved: Vec<usize> = all.iter().copied().filter(|&a| basis.components[a].is_conserved).collect();
    let changes = fields(&mut scheme.plan, "kick", &all);
    let highs = fields(&mut scheme.plan, "high_flux", &conserved);

    let mut assigns = Vec::new();
    for a in all {
        let change = if conserved.contains(&a) { 0.0.into() } else { drawn(a, 0) + drift(&mut scheme.plan, a) };
        assigns.push((changes[a], change));
    }
    // The spectral derivative has no entry for a cell's own value, and so no drift.
    let drifting = conserved.iter().zip(&highs).filter(|_| by_faces);
    assigns.extend(drifting.clone().map(|(&a, &field)| (field, drift(&mut scheme.plan, a))));
    scheme.run(scheme.plan.over_phi().assign("noise", &assigns));
    for (&a, &field) in drifting {
        let pass = Pass::over_cells(scheme.plan.sealed_walls(), field);
        scheme.run(pass.map(&(Expr::from(changes[a]) - 0.5 * Expr::from(Var::Laplacian))).store("drift", changes[a]));
    }

    let lows = fields(&mut scheme.plan, "low_flux", if by_faces { &conserved } else { &[] });
    for axis in scheme.plan.curved_axes().into_iter().filter(|_| !conserved.is_empty()) {
        let side = |fields: &[Field], round: usize| {
            fields.iter().zip(&conserved).map(|(&field, &a)| (field, drawn(a, round))).collect::<Vec<_>>()
        };
        let fluxes = [side(&highs, 2 * axis), side(&lows, 2 * axis + 1)].concat();
        scheme.run(scheme.plan.over_phi().assign("noise", &fluxes));
        for (number, &a) in conserved.iter().enumerate() {
            let (pass, change) = match by_faces {
                true => across_faces(&mut scheme.plan, axis, [lows[number], highs[number]]),
                false => flux::outflow(&mut scheme.plan, axis, Pass::along(axis, highs[number])),
            };
            scheme.run(pass.map(&(change + changes[a])).store("noise", changes[a]));
        }
    }
    changes
}

/// An open pass, and in it the change that random fluxes along an axis make. A face takes a draw from each of its two
/// cells, so its variance is the mean of their mobilities. A fixed wall is half as far away, and doubles that of its
/// own cell.
fn across_faces(plan: &mut Plan, axis: usize, [low, high]: [Field; 2]) -> (PassBuilder, Expr) {
    let [below, above] = [(-1, low, high), (1, high, low)].map(|(side, own, other)| {
        let on_wall = 2.0 * f64::from(plan.axes[axis].boundary.is_fixed_on(usize::from(side > 0)));
        flux::at_wall(plan, axis, side).select(on_wall * Expr::from(own), other.beside(axis, side) + own)
    });
    let pass = plan.over(low).reaching(low, plan.sealed_walls()).reaching(high, plan.sealed_walls());
    (pass, (0.5 * plan.stencil_weights()[axis]).sqrt() * (below - above))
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
