//! The sources' share of a component's force.

use crate::{
    formula::{Expr, Var},
    plan::{Plan, basis},
    scheme::{Setting, spectrum::tabulate},
};

/// The most products that a source is split into, since each takes a table for each axis.
const MOST_PRODUCTS: usize = 6;

/// The sources' whole share of the force, as a formula of the model.
pub(super) fn whole(setting: Setting, component: usize) -> Expr {
    let model = setting.model;
    let basis = &model.basis;
    -1.0 / (basis.components[component].mobility * setting.per_area(component))
        * Expr::dot(&basis.from_fields[component], model.sources())
}

/// A conserved component's source would take a transform of its own. One that is made of factors in one variable each, like
/// a given flux through a wall, has a spectrum that is made likewise.
fn products(setting: Setting, component: usize) -> Option<Vec<[Expr; 4]>> {
    let source = whole(setting, component);
    let is_spared =
        setting.model.basis.components[component].is_conserved && !setting.model.is_oblique && !source.is_zero();
    source.separated(MOST_PRODUCTS).filter(|_| is_spared)
}

/// The part of that share which is evaluated in the cells: all of it, unless it is [`in_modes`].
pub(super) fn in_cells(setting: Setting, component: usize) -> Expr {
    products(setting, component).map_or_else(|| whole(setting, component), |_| 0.0.into())
}

/// The spectrum of a source that splits into [`products`]; 0 for any other.
pub(super) fn in_modes(plan: &mut Plan, setting: Setting, component: usize, time: &Expr) -> Expr {
    let spectrum = |factors: [Expr; 4]| {
        (0..3).fold(factors[3].at_var(Var::Time, time), |product, axis| {
            let along = plan.axes[axis];
            let values = factors[plan.order[axis]]
                .at_var(Var::Position(plan.order[axis]), &Var::Value.into())
                .at_each(&(0..along.cells).map(|cell| along.centre(cell)).collect::<Vec<_>>());
            product * tabulate(plan, "source", axis, basis::coefficients(&along, |cell| values[cell]))
        })
    };
    products(setting, component).into_iter().flatten().map(spectrum).sum()
}
