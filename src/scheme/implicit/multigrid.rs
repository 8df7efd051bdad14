//! Solves a [`StepEquation`] by V-cycles.

use super::frame::{ImplicitScheme, NEXT, PHI, StepEquation};
use crate::{
    formula::{Expr, Var},
    model::spread,
    plan::{Cycle, Faces},
    scheme::{faces, flux, multigrid::Equation, survey::typical_size},
};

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
        let explicit = scheme.plan.shared_field("explicit_mu");
        let (pass, laplacian) = faces::laplacian(
            &mut scheme.plan,
            known,
            walls.map(|wall| wall.mapped(|phi| (1.0 - equation.implicit) * phi)),
        );
        scheme.plan.then(pass.map(&(-setting.kappa() * laplacian)).store("explicit_mu", explicit));
        force = force + explicit;
    }
    let guess = scheme.fluid().select(&target, PHI);
    scheme.keep("next_phi", &guess);

    // mu carries over from step to step as the first guess, so it is part of the state.
    let mu =
        setting.model.is_conserved().then(|| (scheme.plan.shared_field("mu"), flux::mu_walls(setting, &scheme.plan)));
    scheme.plan.schema.state.extend(mu.map(|mu| mu.0).filter(|mu| !scheme.plan.schema.state.contains(mu)));
    if let Some((mu, _)) = mu {
        let slope = setting.model.bulk.slopes[0];
        let plan = &mut scheme.plan;
        let untilted = &value + plan.add_convention("tangent_slope", slope) - slope;
        let migration = (setting.model.has_typed_potential())
            .then(|| plan.action(plan.over(mu).map(&untilted).store("untilt", mu)));
        plan.schema.migration.extend(migration);
    }

    let [low, high] = setting.model.bulk.expected_range;
    let slopes = equation.coarse_force.derivative(Var::Value).at_each(&spread(low, high, 2000));
    let concavity = -slopes.into_iter().fold(0.0, f64::min);
    let equation = Equation {
        unknown: NEXT,
        cycle: Cycle {
            walls,
            smooths_finest: true,
            mu,
            fluid,
            faces: Faces::Masked,
            kappa: equation.implicit * setting.kappa(),
            transport: None,
        },
        force,
        coarse_force: equation.coarse_force.clone(),
        concavity: if concavity > 1e-6 * scheme.wells.concavity { concavity } else { 0.0 },
        target,
        tau,
        guess,
        size: typical_size(setting),
    };
    equation.solve(&mut scheme.plan, scheme.iterations);
}
