//! The multistep schemes on several ranks, without transposes. The state holds the spectrum of each plane by itself, and what
//! a division does on a whole spectrum, a banded solve does along the last axis.
//!
//! A component's formulas are the ordinary ones, with [`SYMBOL`] in the place of the Laplacian's symbol. The history
//! holds forces without their weight, which has that symbol in it.

mod solve;

pub(super) use solve::SYMBOL;

use super::{
    Setting, Term,
    multistep::{History, Row},
    spectral::{self, Evaluation, Part, SpectralScheme},
    spectrum::{self},
    transform,
};
use crate::{
    formula::{Expr, Function::*, Var},
    grid::Derivatives,
    model::Portrait,
    plan::{Action, Field, Pass, Plan},
};
use solve::Solve;

/// A step's rounding moves the mean a little, so it is put back after this many steps.
const STEPS_PER_CORRECTION: f64 = 32.0;

/// The most that `dt M kappa / h^4` may be, times the square of the precision. The rounding of the flux from one slab to the
/// next grows with its root.
const LONGEST_STEP: f64 = 1e-8;

/// Why a multistep scheme needs transposes here, if it does.
pub(crate) fn unsupported(setting: Setting) -> Option<String> {
    let grid = setting.grid;
    let model = setting.model;
    let taken = [Term::SeveralFields, Term::VaryingEnergy, Term::WallEnergy, Term::Source, Term::WideStencil];
    let stiffness = |component: usize| {
        let own = &model.basis.components[component];
        setting.dt * own.mobility * setting.per_area(component) * own.kappa / grid.spacing().powi(2)
    };
    let is_too_long = |component| stiffness(component) * setting.precision.epsilon().powi(2) > LONGEST_STEP;
    let causes = [
        (grid.has_fixed_walls(), "a Dirichlet wall"),
        (setting.options.control.is_some(), "step control"),
        (setting.is_mixed, "mixed precision"),
        (
            model.unknowns.iter().any(|unknown| unknown.is_conserved) && model.has_source(),
            "a source or a flux beside a conserved field",
        ),
        (!spectral::is_pointwise(setting) || !model.basis.couplings.is_empty(), "linear terms that couple its fields"),
        (model.equation.portrait == Portrait::Grains, "grains that change their fields"),
        ((0..model.basis.components.len()).any(is_too_long), "so long a step in this precision"),
        (grid.derivatives == Derivatives::Spectral, "spectral derivatives"),
    ];
    setting.beyond(&taken).or(causes.into_iter().find(|cause| cause.0).map(|cause| cause.1)).map(String::from)
}

pub(super) fn plan(setting: Setting, row: &Row) -> Plan {
    let mut scheme = SpectralScheme::layered(setting);
    let histories = History::of_all(&mut scheme, row);
    let parts: Vec<(Part, &History)> = scheme.parts.iter().cloned().zip(&histories).collect();
    if row.ahead.len() == 2 {
        scheme.plan.stepper.first_step = extrapolated_start(&mut scheme, &parts);
    }
    let find_masses = hold_masses(&mut scheme);
    let forces = forces(&mut scheme, 0.0);
    for ((part, history), force) in parts.iter().zip(forces) {
        advance(&mut scheme, row, (part, history), force);
    }
    to_cells(&mut scheme);
    scheme.plan.stepper.step = std::mem::take(&mut scheme.actions);

    for (part, history) in &parts {
        scheme.run(scheme.plan.over(part.hat).map(&Var::Value.into()).store("copy", part.work));
        history.state_of(part).into_iter().for_each(|field| _ = scheme.plan.keep(field, false));
    }
    to_cells(&mut scheme);
    scheme.plan.stepper.restore = std::mem::take(&mut scheme.actions);
    scheme.note_mixing(&parts.iter().map(|(part, history)| history.state_of(part)).collect::<Vec<_>>());
    find_gradient_energies(&mut scheme);

    scheme.plan.transforms_planes = false;
    if setting.relayers {
        let symbol = spectrum::symbol(&mut scheme.plan, setting.grid);
        for (part, history) in &parts {
            let weight = part.weight.at_var(SYMBOL, &symbol);
            for &force in history.forces.iter().filter(|_| weight.number().is_none()) {
                let unweighed = weight.select(Expr::from(Var::Value) / &weight, 0.0);
                scheme.run(scheme.plan.over(force).map(&unweighed).store("unweigh", force));
            }
            for field in history.state_of(part) {
                scheme.run(Pass::along(2, field).inverse().store("layers", field));
            }
        }
        scheme.plan.schema.relayering = [std::mem::take(&mut scheme.actions), find_masses].concat();
        // Checkpoints of format 1 are whole spectra, and are brought up to date as such.
        let weights = parts.iter().map(|(part, history)| (part.weight.at_var(SYMBOL, &symbol), *history));
        History::weigh_former_forces(&mut scheme.plan, weights);
    }
    scheme.plan
}

/// For a scheme on whole spectra: the passes that convert a layered state to them.
pub(super) fn gather_layers(scheme: &mut SpectralScheme, histories: &[History]) -> Vec<Action> {
    for (part, history) in scheme.parts.clone().iter().zip(histories) {
        for field in history.state_of(part) {
            let is_weighed = history.forces.contains(&field) && part.weight.number().is_none();
            let weighed = is_weighed.then(|| &part.weight * Var::Value);
            scheme.run(Pass::along(2, field).forward().map_if(weighed.as_ref()).store("whole", field));
        }
    }
    std::mem::take(&mut scheme.actions)
}

/// Leaves the planes' spectra of the forces in the work fields, and returns each force without its weight.
fn forces(scheme: &mut SpectralScheme, share: f64) -> Vec<Expr> {
    let works = scheme.works();
    let evaluations = scheme.evaluate(&scheme.spectra(), share, None);
    let store = |(work, Evaluation { pass, force }): (Field, Evaluation)| {
        scheme.run(pass.store("forward", work));
        force.polynomial_in(SYMBOL).into_iter().sum::<Expr>().of(&work.into())
    };
    works.into_iter().zip(evaluations).map(store).collect()
}

/// A force times the component's weight, if that holds the Laplacian's symbol.
fn weighed(part: &Part, force: &Expr) -> Expr {
    if part.weight.number().is_none() { &part.weight * force } else { force.clone() }
}

/// Transforms the planes' spectra in the work fields back to what those fields hold between steps.
fn to_cells(scheme: &mut SpectralScheme) {
    let before = scheme.actions.len();
    scheme.backward(scheme.parts.iter().map(|part| transform::modes(&scheme.plan, part.work)).collect());
    // In 2D the first of those passes has nothing to do.
    let passes = &scheme.plan.passes;
    let mut added = scheme.actions.split_off(before);
    added.retain(|action| !matches!(*action, Action::Run(pass) if passes[pass].ops.is_empty()));
    scheme.actions.extend(added);
}

/// Adds one component's solve, and the update of its state, to the step.
fn advance(scheme: &mut SpectralScheme, row: &Row, (part, history): (&Part, &History), force: Expr) {
    let phi = Expr::from(part.hat);
    let force_changes = history.force_changes(&force);
    let extrapolated = weighed(part, &(&force + Expr::dot(&row.ahead, &force_changes)));
    let solve = Solve::new(&row.numerator(part, &extrapolated, &history.changes), &row.denominator(part));
    let (early, late) = match history.changes.first() {
        Some(&last) => {
            let change = &solve.rest + last;
            let next = phi + &change;
            (
                history.moved_on(&solve.local, &force, &force_changes),
                vec![(part.hat, next.clone()), (part.work, next), (last, change)],
            )
        }
        None => {
            let next = &phi + &solve.rest;
            let early = (!solve.local.is_zero()).then(|| (part.hat, phi + &solve.local));
            (early.into_iter().collect(), vec![(part.hat, next.clone()), (part.work, next)])
        }
    };
    solve.run(scheme, part.work, &early, &late);
}

/// The first step of `multistep::extrapolated_start`, with banded solves for its divisions.
fn extrapolated_start(scheme: &mut SpectralScheme, parts: &[(Part, &History)]) -> Vec<Action> {
    let step = |part: &Part, share: f64, force: &Expr, from: &Expr| {
        let (numerator, denominator) = part.euler_change(share, &weighed(part, force), from);
        Solve::new(&numerator, &denominator)
    };
    for ((part, history), force) in parts.iter().zip(forces(scheme, 0.0)) {
        let last = history.changes[0];
        let half = step(part, 0.5, &force, &part.hat.into());
        let change = &half.rest + last;
        let early = [(last, half.local.clone()), (history.forces[0], force)];
        half.run(scheme, part.work, &early, &[(part.work, &change + part.hat), (last, change)]);
    }
    to_cells(scheme);
    for ((part, history), force) in parts.iter().zip(forces(scheme, 0.5)) {
        let phi = Expr::from(part.hat);
        let last = history.changes[0];
        let half = step(part, 0.5, &force, &(&phi + last));
        half.run(scheme, part.work, &[(last, 2.0 * (&half.local + last))], &[(last, 2.0 * &half.rest + last)]);
        let whole = step(part, 1.0, &history.forces[0].into(), &phi);
        let change = Expr::from(last) - &whole.rest;
        let early = [(last, Expr::from(last) - &whole.local)];
        whole.run(scheme, part.work, &early, &[(part.hat, phi + &change), (last, change)]);
    }
    std::mem::take(&mut scheme.actions)
}

/// Begins every few steps with a correction of each conserved mean. Returns the actions that note the means to aim at.
fn hold_masses(scheme: &mut SpectralScheme) -> Vec<Action> {
    let plan = &mut scheme.plan;
    let components = &scheme.setting.model.basis.components;
    let is_mean = spectrum::is_mean(plan);
    let value = Expr::from(Var::Value);
    let mut find = Vec::new();
    let mut correct = Vec::new();
    for part in scheme.parts.iter().filter(|part| components[part.index].is_conserved) {
        let [mass, shift] = ["mass", "mass_shift"].map(|name| plan.add_scalar(&format!("{name}_{}", part.index)));
        let mean = spectrum::mean_of(plan, part.hat, &is_mean);
        find.push(Action::set(mass, &mean));
        let shifted = plan.over(part.hat).map(&(&is_mean * shift + &value)).store("mass_shift", part.hat);
        correct.extend([Action::set(shift, Expr::from(mass) - mean), plan.action(shifted)]);
    }
    let steps = plan.add_scalar("steps_since_correction");
    correct.push(Action::set(steps, 0.0));
    scheme.actions.push(Action::set(steps, Expr::from(steps) + 1.0));
    scheme.actions.push(Action::If(Expr::from(STEPS_PER_CORRECTION).with(LessOrEqual, steps), correct));
    plan.stepper.start.extend(find.clone());
    find
}

/// The mean of the energy density's linear terms, once the diagnostics have been prepared.
pub(super) fn quadratic_energy(plan: &mut Plan, parts: &[Part]) -> Expr {
    parts
        .iter()
        .map(|part| {
            0.5 * part.spectrum.kappa * Expr::from(plan.add_scalar(&format!("squared_gradient_{}", part.index)))
        })
        .sum()
}

/// Makes the diagnostics find each component's mean squared gradient. The compact Laplacian is itself a solve, which
/// needs the work fields.
fn find_gradient_energies(scheme: &mut SpectralScheme) {
    let is_mean = spectrum::is_mean(&mut scheme.plan);
    for part in scheme.parts.clone() {
        // The mean has no gradient, but would multiply the solve's rounding.
        let mean = scheme.plan.add_scalar("mean_of_part");
        let found = spectrum::mean_of(&mut scheme.plan, part.hat, &is_mean);
        scheme.actions.push(Action::set(mean, found));
        let pattern = Expr::from(part.hat) - &is_mean * mean;
        let laplacian = Solve::new(&(Expr::from(SYMBOL) * &pattern), &1.0.into());
        laplacian.run(scheme, part.work, &[], &[(part.work, laplacian.rest.clone())]);
        let plan = &mut scheme.plan;
        let product = plan.over(part.work).reduce("gradient_energy", &(Expr::from(Var::Value) * &pattern));
        let square = plan.modes() * plan.add_reduction(product).mean_density;
        scheme.actions.push(Action::set(plan.add_scalar(&format!("squared_gradient_{}", part.index)), square));
    }
    scheme.plan.observables.before_diagnostics =
        [std::mem::take(&mut scheme.actions), scheme.plan.stepper.restore.clone()].concat();
}
