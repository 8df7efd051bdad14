//! Solves a [`StepEquation`] by Newton's method, on the spectrum of `e = d - momentum`:
//!
//!   `(1 / (tau weight) + implicit stiffness) e + transform of force(u) + known = 0`
//!
//! The Jacobian is that diagonal plus the force's slope in the cells, and is symmetric. Conjugate gradients
//! solve it, preconditioned by putting the mean slope in its place. They are in Chronopoulos and Gear's
//! form, so the host reads one result per iteration.

use super::frame::{ImplicitScheme, NEXT, PHI, StepEquation};
use crate::{
    formula::{Expr, Function::*, Var},
    plan::{Action, Field, Pass},
    scheme::{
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
            .map(|name| plan.add_field(name));
    let [mean_slope, alpha, beta, norm, first_norm, count] =
        ["mean_slope", "step", "memory", "norm", "first_norm", "inner_iterations"].map(|name| plan.add_scalar(name));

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

    // The Jacobian times the preconditioned residual, which is in the work field; then the next step's size.
    let mut apply = Vec::new();
    let transformed = forward(plan, &mut apply, work, Pass::along(0, work).inverse().map(&(&value * slope)));
    let searched = preconditioned(residual.into());
    apply.push(plan.action(transformed.map(&unless_mean(&value + &diagonal * &searched)).store("product", product)));
    let dots =
        plan.add_reduction(plan.over(product).reduce_both("dots", &(&searched * residual), &(&searched * &value)));
    let ratio = |above: &Expr, below: Expr| below.select(above / &below, 0.0);
    let is_later = Expr::from(count);
    let kept = is_later.select(ratio(&dots.mean, norm.into()), 0.0);
    apply.push(Action::Set(vec![
        (alpha, ratio(&dots.mean, &dots.mean_density - ratio(&(&kept * &dots.mean), alpha.into()))),
        (beta, kept),
        (first_norm, is_later.select(first_norm, &dots.mean)),
        (norm, dots.mean),
        (count, is_later + 1.0),
        (total, Expr::from(total) + 1.0),
    ]));

    let mut round = vec![Action::Set(vec![(count, 0.0.into())])];
    let transformed =
        forward(plan, &mut round, work, Pass::along(0, NEXT).update(&equation.force, &[(slope, stiffness.clone())]));
    let fresh = unless_mean(-(&value + known + &diagonal * unknown));
    backward(plan, &mut round, work, transformed.update(&preconditioned(fresh.clone()), &[(residual, fresh)]));
    round.extend(apply.clone());

    let with_last = |new: Expr, old: Field| new + Expr::from(beta).select(Expr::from(beta) * old, 0.0);
    let new_direction = with_last(searched, direction);
    let new_image = with_last(value.clone(), image);
    let moved = &new_direction * alpha + unknown;
    let left = Expr::from(residual) - &new_image * alpha;
    let assigns = [(direction, new_direction), (image, new_image), (unknown, moved.clone()), (residual, left.clone())];
    let mut iteration = Vec::new();
    backward(plan, &mut iteration, work, modes(plan, product).update(&preconditioned(left), &assigns));
    iteration.extend(apply);
    let goes_on = (REDUCTION * Expr::from(first_norm)).with(Less, norm) * Expr::from(count).with(Less, MOST_ITERATIONS);
    round.push(Action::While(goes_on, iteration));

    // The last step's size is already known, so it is taken too.
    backward(plan, &mut round, work, modes(plan, product).update(&moved, &[(unknown, moved.clone())]));
    round.push(
        plan.action(Pass::along(0, work).inverse().update(&change, &[(NEXT, &value + target)]).store("newton", work)),
    );
    let changes = plan.add_reduction(plan.over(work).reduce("change", &stiffness.of(&NEXT.into())));
    iterate(&mut scheme.plan, round, &changes, vec![(mean_slope, changes.mean_density.with(Max, 0.0))]);
}
