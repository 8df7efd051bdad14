//! A mobility that depends on phi. Schemes treat its largest value as they do a constant one; what it
//! falls short of that by is part of the force.

use super::{Setting, spectral::SpectralScheme, spectrum};
use crate::{
    formula::{Expr, Var},
    grid::{Boundary, Derivatives},
    plan::{Field, Pass, Plan},
};

/// A Dirichlet wall holds mu at its bulk value.
pub(super) fn mu_walls(setting: Setting, plan: &Plan) -> [Boundary; 3] {
    let force = setting.model.force();
    plan.walls().map(|wall| wall.mapped(|phi| force.at(phi)))
}

/// Adds `excess mu`, or for a conserved field `-div(excess grad mu)`, to `force`. The work field holds mu,
/// transformed along rows.
pub(super) fn add_excess_force(scheme: &mut SpectralScheme, excess: Field, force: Field) {
    let (setting, mu, value) = (scheme.setting, scheme.work, Expr::from(Var::Value));
    if !setting.model.equation.conserved {
        return scheme.run(scheme.cells().map(&(value * excess + force)).store("mobility", force));
    }
    scheme.run(scheme.cells().store("potential", mu));
    let walls = mu_walls(setting, &scheme.plan);
    if setting.grid.derivatives == Derivatives::FiniteDifference {
        let formula = setting.model.mobility_excess().expect("the mobility varies");
        let excess_walls = scheme.plan.walls().map(|wall| wall.mapped(|phi| formula.at(phi)));
        let faces = scheme.plan.stencil_weights().into_iter().enumerate().flat_map(|face| [(face, -1), (face, 1)]);
        let inflow = |((axis, weight), side): ((usize, f64), i8)| {
            0.5 * weight * (excess.beside(axis, side) + excess) * (mu.beside(axis, side) - &value)
        };
        let pass = Pass::over_cells(walls, mu).reaching(mu, walls).reaching(excess, excess_walls);
        return scheme.run(pass.map(&(Expr::from(force) - faces.map(inflow).sum::<Expr>())).store("flux", force));
    }
    for axis in scheme.plan.curved_axes() {
        let pass = spectral_flux(&mut scheme.plan, axis, walls[axis], mu, excess);
        scheme.run(pass.map(&(&value + force)).store("flux", force));
    }
}

/// `D^T excess D mu` along an axis, where `D` multiplies by the wavenumber and mirrors the modes. That
/// is the first derivative, up to signs that cancel in the product (see `plan::basis`).
fn spectral_flux(plan: &mut Plan, axis: usize, wall: Boundary, mu: Field, excess: Field) -> crate::plan::PassBuilder {
    let (along, value) = (plan.axes[axis], Expr::from(Var::Value));
    let wavenumber = |index: usize| match along.boundary {
        // The derivative of the shortest wave vanishes at every cell.
        Boundary::Periodic if 2 * index == along.cells => 0.0,
        Boundary::Periodic if 2 * index > along.cells => -along.wavenumber(index),
        _ if index == 0 => 0.0,
        _ => along.wavenumber(index),
    };
    let wavenumbers = (0..along.cells).map(|index| wavenumber(index) * plan.spacing).collect();
    let wavenumber = spectrum::tabulate(plan, "wavenumber", axis, wavenumbers);
    let (line, slope) = wall.lifted().map_or((0.0.into(), 0.0.into()), |ends| {
        let slope = (ends[1] - ends[0]) / along.size * plan.spacing;
        let alternating = (0..along.cells).map(|cell| if cell % 2 == 0 { slope } else { -slope }).collect();
        (
            spectrum::tabulate(plan, "mu_line", axis, spectrum::line_between(&along, ends)),
            spectrum::tabulate(plan, "mu_slope", axis, alternating),
        )
    });
    let gradient = Pass::along(axis, mu).forward().map(&(&wavenumber * (&value - line))).mirror().inverse();
    gradient.map(&((&value + slope) * excess)).forward().mirror().map(&(wavenumber * value)).inverse()
}
