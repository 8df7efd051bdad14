//! Dirichlet walls whose values vary, on the spectrum. They add a pointwise energy, which rides in the pass that evaluates
//! the forces.

use super::{
    Setting, flux,
    spectrum::{self, tabulate},
    transform,
};
use crate::{
    formula::Expr,
    grid::Boundary,
    plan::{Plan, basis},
    text::distinct,
};

/// That energy per volume, as a formula of the model with tables.
pub(super) fn lifting_energy(plan: &mut Plan, setting: Setting) -> Expr {
    let unknowns = setting.model.unknowns.iter().filter(|_| setting.model.has_varying_wall_values());
    let of_kind = |walls: [Boundary; 3]| {
        transform::between(plan, setting, walls, |plan, setting| {
            (0..3).map(|axis| of_varying_values(plan, setting, axis)).sum::<Expr>()
        })
    };
    distinct(unknowns.map(|unknown| unknown.walls.map(Boundary::zeroed))).into_iter().map(of_kind).sum()
}

/// `-h^2` times the second derivative, as the modes take it, of the line between two wall values.
pub(super) fn lifting_laplacian(plan: &mut Plan, setting: Setting, axis: usize, ends: [f64; 2]) -> Expr {
    let line = spectrum::line_between(&plan.axes[axis], ends).into_iter().zip(spectrum::symbols(setting.grid, axis));
    let values =
        basis::line(&plan.axes[axis], &line.map(|(coefficient, symbol)| coefficient * symbol).collect::<Vec<_>>());
    tabulate(plan, "wall_pull", axis, values)
}

/// The modes take constant wall values by a lifting function (see [`spectrum`]). This is what the gradient energy along an
/// axis gains when that function moves by the values' departures.
fn of_varying_values(plan: &mut Plan, setting: Setting, axis: usize) -> Expr {
    let model = setting.model;
    let along = plan.axes[axis];
    let users_axis = plan.order[axis];
    let Some(sides) = along.boundary.fixing(0).zip(along.boundary.fixing(1)) else { return 0.0.into() };
    let kinds = plan.walls().map(Boundary::zeroed);
    let shares = flux::centre_shares(plan, axis);
    let laplacians = [[1.0, 0.0], [0.0, 1.0]].map(|ends| lifting_laplacian(plan, setting, axis, ends));
    let departures = |field: usize| [sides.0, sides.1].map(|side| model.departure(field, (users_axis, side)));
    let slope = |[low, high]: &[Expr; 2]| (high - low) * (plan.spacing / along.size);

    let of_field = |(field, value): (usize, Expr)| {
        let constant = model.unknowns[field].walls[axis].nonzero_values().unwrap_or_default();
        let moved = departures(field);
        let half_way = [0, 1].map(|side| constant[side] + 0.5 * &moved[side]);
        let lifted = value - (&half_way[0] + (&half_way[1] - &half_way[0]) * &shares);
        let with = |(other, kappa): (usize, &f64)| {
            let moved = departures(other);
            kappa / plan.spacing.powi(2) * (slope(&half_way) * slope(&moved) - &lifted * Expr::dot(&laplacians, &moved))
        };
        model.basis.kappas[field].iter().enumerate().map(with).sum::<Expr>()
    };
    let has_these_walls = |(field, _): &(usize, Expr)| model.unknowns[*field].walls.map(Boundary::zeroed) == kinds;
    model.fields().into_iter().enumerate().filter(has_these_walls).map(of_field).sum()
}
