//! Operator splitting for non-conserved equations: the pointwise reaction and the heat flow, each
//! solved on its own. The heat flow separates by axis, so a step is one pass per axis, in place.

use super::{
    Scheme, Setting, limit,
    spectrum::{self, Lifting, Spectrum},
};
use crate::{
    formula::{Expr, Function, Var},
    grid::Boundary,
    model::Reaction,
    plan::{Pass, PassBuilder, Plan},
};

pub(super) const LIE: Scheme = Scheme {
    name: "lie",
    summary: "reaction, then exact heat flow; one array, and no step limit with a closed-form reaction",
    order: 1,
    options: &["reaction"],
    conserves: false,
    plan: |setting| plan(setting, 1.0),
    step_limit: |setting, stiffness| step_limit(setting, stiffness),
};

pub(super) const STRANG: Scheme = Scheme {
    name: "strang",
    summary: "half a reaction on either side of the exact heat flow; costs the same as `lie`",
    order: 2,
    options: &["reaction"],
    conserves: false,
    plan: |setting| plan(setting, 0.5),
    step_limit: |setting, stiffness| step_limit(setting, 0.5 * stiffness),
};

fn step_limit(setting: Setting, stiffness: f64) -> f64 {
    match setting.options.reaction {
        Reaction::Ssprk2 => limit(2.0, setting.model.mobility * stiffness),
        _ => f64::INFINITY,
    }
}

/// `share` of the reaction comes before the heat flow, and the rest after.
fn plan(setting: Setting, share: f64) -> Plan {
    let mut plan = Plan::new(setting.grid, setting.precision, "phi");
    let reaction = |share: f64| {
        let time = share * Expr::from(Var::Dt);
        (share > 0.0).then(|| setting.model.flow(setting.options.reaction, &time, setting.precision))
    };
    let heat_time = setting.model.mobility * setting.model.kappa / plan.spacing.powi(2) * Expr::from(Var::Dt);
    let split = Split { before: reaction(share), heat_time, after: reaction(1.0 - share) };
    let passes = if separates(&plan) {
        axis_by_axis(&mut plan, setting, &split)
    } else {
        all_at_once(&mut plan, setting, &split)
    };
    plan.step = passes.into_iter().map(|pass| plan.action(pass)).collect();
    add_energy(&mut plan, setting);
    plan
}

/// The reactions, as formulas in phi, and `M kappa dt / h^2`.
struct Split {
    before: Option<Expr>,
    heat_time: Expr,
    after: Option<Expr>,
}

fn react(pass: PassBuilder, reaction: Option<&Expr>) -> PassBuilder {
    reaction.into_iter().fold(pass, PassBuilder::map)
}

/// The flows along two axes commute unless their walls pull towards different values.
fn separates(plan: &Plan) -> bool {
    let fixed = plan.axes.iter().filter(|axis| matches!(axis.boundary, Boundary::Dirichlet(_)));
    fixed.count() < 2 || plan.axes.iter().all(|axis| axis.boundary.lifted().is_none())
}

fn curved_axes(plan: &Plan) -> Vec<usize> {
    (0..3).filter(|&axis| axis == 0 || plan.axes[axis].has_curvature()).collect()
}

/// The coefficient being carried, less that of the axis's lifting function.
fn above_lifting(plan: &mut Plan, name: &str, axis: usize) -> Expr {
    let line = plan.axes[axis].boundary.lifted().map_or(0.0.into(), |values| {
        let coefficients = spectrum::line_between(&plan.axes[axis], values);
        spectrum::tabulate(plan, name, axis, coefficients)
    });
    Expr::from(Var::Value) - line
}

/// Only the change goes back through the transform, and is added to the line, which is read again
/// from the cache. Were phi itself to make the round trip, the same rounding would recur at every
/// step, and an interface at rest would drift.
fn axis_by_axis(plan: &mut Plan, setting: Setting, split: &Split) -> Vec<Pass> {
    let (phi, value, axes) = (plan.input, Expr::from(Var::Value), curved_axes(plan));
    let pass = |&axis: &usize| {
        let (before, after) =
            (split.before.as_ref().filter(|_| axis == 0), split.after.as_ref().filter(|_| axes.last() == Some(&axis)));
        let symbols = spectrum::symbols(plan, axis, setting.grid.derivatives);
        let loss = plan.add_table("loss", axis, symbols, (-(&split.heat_time * &value)).apply(Function::Expm1));
        let change = loss * above_lifting(plan, "lifting", axis);
        let updated = before.unwrap_or(&value).of(&phi.into()) + &value;
        let finished = after.unwrap_or(&value).of(&updated);
        react(Pass::along(axis, phi), before).forward().map(&change).inverse().map(&finished).store("heat", phi)
    };
    axes.iter().map(pass).collect()
}

fn all_at_once(plan: &mut Plan, setting: Setting, split: &Split) -> Vec<Pass> {
    let (phi, value) = (plan.input, Expr::from(Var::Value));
    let spectrum = Spectrum::new(plan, setting.grid.derivatives);
    let lifting = Lifting::new(plan, "phi", plan.axes.map(|axis| axis.boundary));
    // With a Dirichlet axis no mode has a zero symbol.
    let loss = (-(&split.heat_time * spectrum.symbol())).apply(Function::Expm1) / spectrum.symbol();
    let flow = &value + loss * spectrum.minus_laplacian(&value, &lifting);

    let axes = plan.transformed_axes();
    let (&last, outer) = axes.split_last().expect("rows are always transformed");
    let enter = |axis: usize| react(Pass::along(axis, phi), split.before.as_ref().filter(|_| axis == 0)).forward();
    let leave = |axis: usize, pass: PassBuilder| react(pass.inverse(), split.after.as_ref().filter(|_| axis == 0));
    let down = outer.iter().map(|&axis| enter(axis).store("forward", phi));
    let up = outer.iter().rev().map(|&axis| leave(axis, Pass::along(axis, phi)).store("inverse", phi));
    down.chain([leave(last, enter(last).map(&flow)).store("heat", phi)]).chain(up).collect()
}

/// The gradient energy also separates by axis, so measuring it needs no second array.
fn add_energy(plan: &mut Plan, setting: Setting) {
    let (phi, axes) = (plan.input, curved_axes(plan));
    let half_kappa = 0.5 * setting.model.kappa / plan.spacing.powi(2);
    let lifting: f64 = axes.iter().map(|&axis| spectrum::lifting_gradient(plan, axis)).sum();
    let mut gradient = Expr::from(0.0);
    for axis in axes {
        let symbols = spectrum::symbols(plan, axis, setting.grid.derivatives);
        let weight = half_kappa * plan.axes[axis].cells as f64 * spectrum::tabulate(plan, "gradient", axis, symbols);
        let density = weight * above_lifting(plan, "energy_lifting", axis).pow(2.0);
        gradient = gradient
            + plan.add_reduction(Pass::along(axis, phi).forward().reduce("gradient_energy", &density)).mean_density;
    }
    plan.add_diagnostics(&(setting.model.bulk_energy() + half_kappa * lifting), gradient);
}
