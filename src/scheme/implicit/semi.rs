//! `sbdf1` and `sbdf2` where no transform applies: round a solid, and on meshes. Iterations solve the same linear equation.

use super::{
    frame::{ImplicitScheme, NEXT, PHI, StepEquation},
    history, solid, unsupported_solver, unsupported_third_phase, value,
};
use crate::{
    formula::{Expr, Function, Var},
    grid::Solid,
    plan::{Action, Field, PassBuilder, Plan},
    scheme::{
        Setting, Stabilization, Term, bind_to, first_fault,
        flux::{self, Flux},
        multistep::{self, Row},
        potential, survey,
    },
};

/// The least share of the unit of mobility that is taken implicitly, which keeps the solve regular.
const LEAST_MOBILITY: f64 = 1e-12;

pub(in crate::scheme) fn unsupported(setting: Setting) -> Option<String> {
    use Term::{Feedback, Fourier, Source, VaryingEnergy, VaryingMobility, WallEnergy};
    let model = setting.model;
    let grid = setting.grid;
    let unsupported = match grid.is_uniform() {
        true => setting.takes_only(
            &[Term::Solid, WallEnergy, VaryingEnergy, VaryingMobility, Source, Feedback, Fourier],
            "solves for one field by multigrid round a solid",
        ),
        false => setting.takes_only(
            &[Term::Solid, Source],
            "solves for one field on a mesh, with coefficients that are the same throughout",
        ),
    };
    let is_varying = model.energy().uses(Var::is_place_or_time);
    let faults = [
        (setting.options.control.is_some() && !grid.is_uniform(), "has step control only on a uniform grid"),
        (
            is_varying && model.is_conserved() && grid.has_fixed_walls(),
            "needs one value of mu on each Dirichlet wall round a solid, so the energy cannot depend on the place or the time",
        ),
        (
            is_varying && matches!(grid.solid, Some(Solid::Sealed { contact_angle }) if contact_angle != 90.0),
            "needs one tension to set a `grid.contact_angle`, so the energy cannot depend on the place or the time",
        ),
    ];
    unsupported.or(unsupported_solver(setting)).or(unsupported_third_phase(setting)).or(first_fault(faults))
}

pub(in crate::scheme) fn plan(setting: Setting, row: &Row) -> Plan {
    let mut scheme = ImplicitScheme::new(setting);
    let ratio = Expr::from(Var::StepRatio(0));
    let (last, carried) = history(&mut scheme, row, "last_change");
    let mut kept: Vec<(Field, Expr)> = last.map(|last| (last, Expr::from(NEXT) - PHI)).into_iter().collect();
    let extrapolated = |now: Expr, before: Expr| &now + Expr::dot(&row.ahead, [&now - before]);
    let is_lagged = setting.model.source_uses(|var| var.is_unknown() || var.is_mu());
    let needs_mu = setting.options.control.is_some()
        || setting.model.has_varying_mobility()
        || setting.model.source_uses(Var::is_mu);
    let mu = needs_mu.then(|| present_mu(&mut scheme));

    let last_change = last.map_or(0.0.into(), Expr::from);
    let before = scheme.force.at_var(Var::Time, &multistep::previous_time()).of(&(Expr::from(PHI) - &last_change));
    // A mobility that changes in time is taken implicitly at its present largest, and any other at its unit.
    let is_followed = setting.model.mobility_uses(Var::is_time);
    let implicit = match is_followed {
        true => survey::largest_mobility(&mut scheme.plan, setting, 0).with(Function::Max, LEAST_MOBILITY),
        false => 1.0.into(),
    };
    let stabilization = match setting.options.stabilization {
        Stabilization::Auto { .. } => survey::stabilization(&mut scheme.plan, setting, 0) / &implicit,
        Stabilization::Given(value) => value.into(),
    };
    let ahead = Expr::dot(&row.ahead, [&last_change]) + PHI;
    let force_ahead = extrapolated(scheme.force.of(&PHI.into()), before);
    let explicit = scheme.keep("explicit_force", &(&force_ahead - &stabilization * &ahead));

    let mut added = if is_lagged { 0.0.into() } else { scheme.source(1.0) };
    // What the rest leaves out must not change between steps, so under a bound that does, it leaves out nothing.
    let left_out = f64::from(!is_followed);
    let rest = (is_lagged || setting.model.has_varying_mobility()).then(|| rest(&mut scheme, mu, is_lagged, left_out));
    if let Some(rest) = rest {
        let last_rest = last.map(|_| scheme.plan.add_field("last_rest"));
        multistep::depend_on_units(&mut scheme.plan, setting);
        added = added - setting.mobility_dt() * extrapolated(rest.into(), last_rest.map_or(0.0.into(), Expr::from));
        kept.extend(last_rest.map(|last_rest| (last_rest, rest.into())));
    }
    if is_followed {
        scheme.plan.add_convention("has_whole_rest", 1.0);
        added = added - setting.mobility_dt() * &implicit * drive_ahead(&mut scheme, &ahead, &force_ahead);
    }
    let momentum = carried + added / &row.lead;
    let share = implicit / &row.lead;
    let Some(mu) = mu.filter(|_| setting.options.control.is_some()) else {
        scheme.solve(StepEquation {
            share,
            force: stabilization * value() + explicit,
            momentum,
            ..StepEquation::default()
        });
        return scheme.finish(NEXT.into(), &kept);
    };

    let momentum = scheme.keep("momentum", &momentum);
    let is_step = scheme.plan.add_scalar("is_step");
    scheme.plan.stepper.step.push(Action::set(is_step, 1.0));
    let first = scheme.plan.stepper.step.len();
    let force = &stabilization * is_step * value() + explicit;
    scheme.solve(StepEquation { share: share.clone(), force, momentum: momentum.into(), ..StepEquation::default() });
    let solve = scheme.plan.stepper.step[first..].to_vec();
    let change = scheme.commit(NEXT.into(), &kept)[1];

    // The error is estimated as in `multistep`. It goes through the same solve, without the stabilisation, so that the
    // stiff part damps it as it does the step itself.
    let source = if is_lagged { 0.0.into() } else { scheme.source(0.0) };
    let (pass, drive) = drive(&scheme, mu);
    let rate = source + setting.mobility_dt() * (left_out * drive - rest.map_or(0.0.into(), Expr::from));
    let miss = Expr::from(change) - ((1.0 + &ratio) * rate - &ratio * &ratio * last_change);
    let assigns =
        [(momentum, ratio.select(miss / &row.lead, 0.0) + momentum), (explicit, stabilization * NEXT + explicit)];
    scheme.plan.then(pass.assign("miss", &assigns));
    scheme.plan.stepper.step.extend([Action::set(is_step, 0.0)].into_iter().chain(solve));
    let error = scheme.fluid().select(ratio.select(value() - PHI - change, change), 0.0);
    let pass = scheme.plan.over(NEXT);
    scheme.plan.stepper.estimate = Some(survey::scaled_error(&mut scheme.plan, setting, pass, &error));
    scheme.plan
}

/// The field that holds mu at the start of the step.
fn present_mu(scheme: &mut ImplicitScheme) -> Field {
    let field = scheme.plan.add_field("present_mu");
    let mut actions = Vec::new();
    let mu = potential::mu(&mut scheme.plan, scheme.setting, 0, field, &mut actions);
    scheme.plan.stepper.step.extend(actions);
    scheme.keep("present_mu", &mu)
}

/// An open pass over a field of mu, and in it the `phi_t` that this drives under a unit mobility.
fn drive(scheme: &ImplicitScheme, mu: Field) -> (PassBuilder, Expr) {
    let (pass, laplacian) = solid::laplacian(&scheme.plan, mu, flux::mu_walls(scheme.setting, &scheme.plan));
    (pass, if scheme.setting.model.is_conserved() { laplacian } else { -value() })
}

/// The field that holds the [`drive`] of the extrapolated mu, given the extrapolations of phi and of the force.
fn drive_ahead(scheme: &mut ImplicitScheme, phi: &Expr, force: &Expr) -> Field {
    let field = scheme.keep("ahead", phi);
    let mu = scheme.plan.add_field("mu_ahead");
    let (pass, laplacian) = solid::laplacian(&scheme.plan, field, scheme.plan.walls());
    scheme.plan.then(pass.map(&(force - scheme.setting.kappa() * laplacian)).store("mu_ahead", mu));
    let (pass, drive) = drive(scheme, mu);
    scheme.plan.then(pass.map(&drive).store("drive_ahead", field));
    field
}

/// `-phi_t / mobility` at the start of the step, with this share of the mobility's unit `left_out`, and with a source only
/// if that `is_lagged`.
fn rest(scheme: &mut ImplicitScheme, mu: Option<Field>, is_lagged: bool, left_out: f64) -> Field {
    let setting = scheme.setting;
    let model = setting.model;
    let mu_here = mu.map_or(0.0.into(), Expr::from);
    let source = model.unknowns[0].source.clone().filter(|_| is_lagged).unwrap_or(0.0.into());
    let source = bind_to(&mut scheme.plan, &source, &Var::Time.into(), &[value()])
        .at_var(Var::Mu(0), &(&mu_here + model.bulk.slopes[0]));
    let pushed = -1.0 / setting.mobility() * source;
    let excess = &model.basis.mobilities[0][0] / model.mobility() - left_out;
    let bound = setting.bind_now(&mut scheme.plan, &excess);
    let Some(mu) = mu.filter(|_| model.is_conserved() && !excess.is_zero()) else {
        return scheme.keep("rest", &(pushed + bound * mu_here));
    };

    let rest = scheme.keep("rest", &pushed);
    let coefficient = scheme.keep("mobility_excess", &bound);
    let mut actions = Vec::new();
    let flux = Flux {
        potential: mu,
        walls: &flux::fixed_values(flux::mu_walls(setting, &scheme.plan)),
        coefficient,
        coefficient_walls: Some(flux::on_walls(setting, &scheme.plan, &excess)),
        harmonic_from: excess.uses(Var::is_place).then(|| left_out.into()),
    };
    flux.add_outflow(&mut scheme.plan, setting, &mut actions, rest);
    scheme.plan.stepper.step.extend(actions);
    rest
}
