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
    let phi = plan.input;
    let react = |pass: PassBuilder, share: f64| {
        let time = share * Expr::from(Var::Dt);
        if share > 0.0 {
            pass.map(&setting.model.flow(setting.options.reaction, &time, setting.precision))
        } else {
            pass
        }
    };
    let time = setting.model.mobility * setting.model.kappa / plan.spacing.powi(2) * Expr::from(Var::Dt);
    let legs =
        if separates(&plan) { axis_by_axis(&mut plan, setting, &time) } else { all_at_once(&mut plan, setting, &time) };

    for (index, leg) in legs.iter().enumerate() {
        let mut pass = react(Pass::along(leg.axis, phi), if index == 0 { share } else { 0.0 });
        if leg.forward {
            pass = pass.forward();
        }
        if let Some(flow) = &leg.flow {
            pass = pass.map(flow);
        }
        if leg.inverse {
            pass = pass.inverse();
        }
        pass = react(pass, if index + 1 == legs.len() { 1.0 - share } else { 0.0 });
        let name = if leg.flow.is_some() {
            "heat"
        } else if leg.forward {
            "forward"
        } else {
            "inverse"
        };
        let pass = plan.add_pass(pass.store(name, phi));
        plan.step.push(pass);
    }
    add_energy(&mut plan, setting);
    plan
}

/// One pass of the heat flow.
struct Leg {
    axis: usize,
    forward: bool,
    flow: Option<Expr>,
    inverse: bool,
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

fn axis_by_axis(plan: &mut Plan, setting: Setting, time: &Expr) -> Vec<Leg> {
    let value = Expr::from(Var::Value);
    let axes = curved_axes(plan);
    let leg = |axis: usize| {
        let symbols = spectrum::symbols(plan, axis, setting.grid.derivatives);
        // Tabulating exp - 1 keeps slow modes from gathering the rounding of a factor near 1.
        let loss = plan.add_table("loss", axis, symbols, (-(time * &value)).apply(Function::Expm1));
        let flow = &value + loss * above_lifting(plan, "lifting", axis);
        Leg { axis, forward: true, flow: Some(flow), inverse: true }
    };
    axes.into_iter().map(leg).collect()
}

fn all_at_once(plan: &mut Plan, setting: Setting, time: &Expr) -> Vec<Leg> {
    let value = Expr::from(Var::Value);
    let spectrum = Spectrum::new(plan, setting.grid.derivatives);
    let lifting = Lifting::new(plan, "phi", plan.axes.map(|axis| axis.boundary));
    // With a Dirichlet axis no mode has a zero symbol.
    let loss = (-(time * spectrum.symbol())).apply(Function::Expm1) / spectrum.symbol();
    let flow = &value + loss * spectrum.minus_laplacian(&value, &lifting);

    let axes = plan.transformed_axes();
    let (&last, outer) = axes.split_last().expect("rows are always transformed");
    let one_way = |forward: bool| move |&axis: &usize| Leg { axis, forward, flow: None, inverse: !forward };
    let turn = Leg { axis: last, forward: true, flow: Some(flow), inverse: true };
    outer.iter().map(one_way(true)).chain([turn]).chain(outer.iter().rev().map(one_way(false))).collect()
}

/// The gradient energy also separates by axis, so measuring it needs no second array.
fn add_energy(plan: &mut Plan, setting: Setting) {
    let (phi, axes) = (plan.input, curved_axes(plan));
    let half_kappa = 0.5 * setting.model.kappa / plan.spacing.powi(2);
    let lifting: f64 = axes.iter().map(|&axis| spectrum::lifting_gradient(plan, axis)).sum();
    let cells = Pass::over_cells(plan.axes.map(|axis| axis.boundary), phi);
    plan.measure =
        vec![plan.add_pass(cells.reduce("bulk_energy", &(setting.model.bulk_energy() + half_kappa * lifting)))];
    for axis in axes {
        let symbols = spectrum::symbols(plan, axis, setting.grid.derivatives);
        let weight = half_kappa * plan.axes[axis].cells as f64 * spectrum::tabulate(plan, "gradient", axis, symbols);
        let density = weight * above_lifting(plan, "energy_lifting", axis).pow(2.0);
        let pass = plan.add_pass(Pass::along(axis, phi).forward().reduce("gradient_energy", &density));
        plan.measure.push(pass);
    }
}
