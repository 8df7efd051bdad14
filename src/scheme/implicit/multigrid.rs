//! Solves a [`StepEquation`] by V-cycles. The host reads one result per cycle.

use super::{
    acceleration::Acceleration,
    frame::{ImplicitScheme, NEXT, PHI, StepEquation},
    solid,
};
use crate::{
    formula::{Expr, Function, Var},
    plan::{Cycle, Pass, Walk},
    scheme::{flux, iteration::iterate},
};

/// Up to this `M dt / h^2`, a last explicit update does not amplify the solve's error enough to matter.
const LARGEST_TAU_FOR_FLUXES: f64 = 100.0;

pub(super) fn solve(scheme: &mut ImplicitScheme, equation: &StepEquation) {
    let setting = scheme.setting;
    let walls = scheme.plan.walls();
    let value = Expr::from(Var::Value);
    let fluid = scheme.plan.fluid;
    let target = &equation.momentum + PHI;
    let tau = &equation.share * setting.mobility_dt();
    let mut force = equation.force.clone();

    let known = (1.0 - equation.implicit) * Expr::from(PHI) + &equation.linear_offset;
    if known.number() != Some(0.0) {
        let known = scheme.keep("previous", &known);
        let explicit = scheme.plan.add_field("explicit_mu");
        let (pass, laplacian) =
            solid::laplacian(&scheme.plan, known, walls.map(|wall| wall.mapped(|phi| (1.0 - equation.implicit) * phi)));
        scheme.plan.then(pass.map(&(-setting.kappa() * laplacian)).store("explicit_mu", explicit));
        force = force + explicit;
    }
    let guess = scheme.fluid().select(&target, PHI);
    scheme.keep("next_phi", &guess);

    // mu carries over from step to step as the first guess, so it is part of the state.
    let mu = setting.model.is_conserved().then(|| (scheme.plan.add_field("mu"), flux::mu_walls(setting, &scheme.plan)));
    scheme.plan.schema.state.extend(mu.map(|mu| mu.0).filter(|mu| !scheme.plan.schema.state.contains(mu)));
    if let Some((mu, _)) = mu {
        let slope = setting.model.bulk.slopes[0];
        let plan = &mut scheme.plan;
        let untilted = &value + plan.add_convention("tangent_slope", slope) - slope;
        let migration = (setting.model.has_typed_potential())
            .then(|| plan.action(plan.over(mu).map(&untilted).store("untilt", mu)));
        plan.schema.migration.extend(migration);
    }

    let previous = scheme.plan.add_field("previous");
    let acceleration = Acceleration::if_needed(scheme, equation, mu.map(|mu| mu.0), previous);
    let anchoring = acceleration.as_ref().map_or(0.0.into(), Acceleration::anchoring);
    let force = force + &anchoring * (&value - previous);
    let coarse_force = &equation.coarse_force + anchoring * &value;
    let with_slope = |force: &Expr| [force.clone(), force.derivative(Var::Value)];
    let cycle = Pass::walking(
        Walk::Cycle(Cycle { walls, mu, fluid, kappa: equation.implicit * setting.kappa(), transport: None }),
        NEXT,
    )
    .terms(&[&with_slope(&force)[..], &[target.clone(), tau.clone()]].concat())
    .terms(&[&with_slope(&coarse_force)[..], std::slice::from_ref(&tau)].concat());

    let passes = [scheme.plan.over(NEXT).map(&value).store("remember", previous), cycle.store("cycle", NEXT)];
    let change = scheme.relative(&value - previous, &value);
    let changes = scheme.plan.add_reduction(scheme.plan.over(NEXT).reduce_both("change", &change, &change));
    let round = passes.map(|pass| scheme.plan.action(pass)).into();
    let count = vec![(scheme.iterations, Expr::from(scheme.iterations) + 1.0)];
    match acceleration {
        Some(acceleration) => acceleration.iterate(scheme, round, &changes, count, &guess),
        None => iterate(&mut scheme.plan, round, &changes, count),
    }

    // Ending on the fluxes keeps each cavity's own mass to rounding, whatever error the solve has left.
    if let Some((mu, mu_walls)) = mu.filter(|_| fluid.is_some()) {
        let (pass, laplacian) = solid::laplacian(&scheme.plan, mu, mu_walls);
        let updated = tau.with(Function::LessOrEqual, LARGEST_TAU_FOR_FLUXES).select(target + &tau * laplacian, NEXT);
        scheme.plan.then(pass.map(&updated).store("fluxes", NEXT));
    }
}
