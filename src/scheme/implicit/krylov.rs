//! Solves a [`StepEquation`] by Newton's method, on the spectrum of `e = d - momentum`:
//!
//!   `(1 / (tau weight) + implicit stiffness) e + transform of force(u) + known = 0`
//!
//! The Jacobian is that diagonal plus the force's slope in the cells, and is symmetric. Conjugate gradients
//! solve it, preconditioned by putting the mean slope in its place.

use super::frame::{ImplicitScheme, NEXT, PHI, StepEquation};
use crate::{
    formula::{Expr, Function::*, Var},
    plan::{Action, Pass},
    scheme::{
        conjugate::{ConjugateGradients, Sums, Vectors},
        flux,
        iteration::iterate,
        spectrum::{Lifting, Spectrum},
        transform::{backward, forward, modes},
    },
};

/// Newton's method corrects what is left, so the squared residual need only fall by this much.
const REDUCTION: f64 = 1e-4;
const MOST_ITERATIONS: f64 = 200.0;

pub(super) fn solve(scheme: &mut ImplicitScheme, equation: &StepEquation) {
    let setting = scheme.setting;
    let value = Expr::from(Var::Value);
    let target = &equation.momentum + PHI;
    scheme.keep("next_phi", &target);
    let total = scheme.iterations;
    let change = scheme.relative(&value + &target - NEXT, &NEXT.into());
    let plan = &mut scheme.plan;
    let [work, known, slope, unknown, residual, direction, image, product] =
        ["work", "known", "slope", "unknown", "residual", "direction", "image", "product"]
            .map(|name| plan.shared_field(name));
    let mean_slope = plan.add_scalar("mean_slope");
    let solver = ConjugateGradients::new(plan, "inner_", MOST_ITERATIONS);

    let spectrum = Spectrum::new(plan, setting);
    let is_conserved = setting.model.is_conserved();
    let weight = if is_conserved { spectrum.symbol() } else { 1.0.into() };
    // The mean of a conserved field has no weight, and stays out of it all.
    let unless_mean = |formula: Expr| weight.select(formula, 0.0);
    let diagonal = 1.0 / (&equation.share * setting.mobility_dt()) / weight.select(&weight, 1.0)
        + equation.implicit * spectrum.stiffness();
    let preconditioned = |residual: Expr| unless_mean(residual / (&diagonal + mean_slope));
    let mut linear = spectrum.linear_mu(&value);
    if is_conserved {
        let lifting = Lifting::new(plan, "mu", flux::mu_walls(setting, plan));
        linear = linear + unless_mean(lifting.minus_laplacian(&spectrum.symbols, &0.0.into()) / &weight);
    }

    let mut setup = Vec::new();
    let at = &equation.linear_offset + equation.implicit * &equation.momentum + &value;
    let transformed = forward(plan, &mut setup, work, Pass::along(0, PHI).map(&at));
    setup.push(plan.action(transformed.update(&linear, &[(unknown, 0.0.into())]).store("known", known)));
    let stiffness = equation.force.derivative(Var::Value);
    let first = plan.add_reduction(plan.over(NEXT).reduce("slope", &stiffness));
    setup.push(Action::Set(vec![(mean_slope, first.mean_density.with(Max, 0.0))]));
    plan.stepper.step.extend(setup);

    let mut round = vec![solver.begin()];
    let transformed =
        forward(plan, &mut round, work, Pass::along(0, NEXT).update(&equation.force, &[(slope, stiffness.clone())]));
    let fresh = unless_mean(-(&value + known + &diagonal * unknown));
    backward(plan, &mut round, work, transformed.update(&preconditioned(fresh.clone()), &[(residual, fresh)]));

    // The Jacobian times the preconditioned residual `z`, which is in the work field.
    let mut measure = Vec::new();
    let transformed = forward(plan, &mut measure, work, Pass::along(0, work).inverse().map(&(&value * slope)));
    let z = preconditioned(residual.into());
    measure.push(plan.action(transformed.map(&unless_mean(&value + &diagonal * &z)).store("product", product)));
    let dots = plan.add_reduction(plan.over(product).reduce_both("dots", &(&z * residual), &(&z * &value)));
    let threshold = Expr::from(solver.rounds).select(solver.threshold, REDUCTION * &dots.mean);
    let sums = Sums { rho: dots.mean, delta: dots.mean_density, coupling: None, reverse_coupling: None, threshold };

    // A step rides in the transform that takes the next `z` to the work field, or after the last round the solution.
    let assigns = solver.advance(Vectors { solution: unknown, residual, direction, image }, z, value.clone());
    let [_, _, (_, solution), (_, next_residual)] = &assigns;
    let mut advance = Vec::new();
    backward(plan, &mut advance, work, modes(plan, product).update(&preconditioned(next_residual.clone()), &assigns));
    round.push(solver.iterate(measure, sums, vec![Action::If(solver.goes_on(), advance)]));
    round.push(Action::set(total, Expr::from(total) + solver.rounds));
    backward(plan, &mut round, work, modes(plan, product).update(solution, &[(unknown, solution.clone())]));
    round.push(
        plan.action(Pass::along(0, work).inverse().update(&change, &[(NEXT, &value + target)]).store("newton", work)),
    );
    let changes = plan.add_reduction(plan.over(work).reduce("change", &stiffness.of(&NEXT.into())));
    iterate(&mut scheme.plan, round, &changes, vec![(mean_slope, changes.mean_density.with(Max, 0.0))]);
}
