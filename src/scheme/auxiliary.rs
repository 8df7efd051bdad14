//! Scalar auxiliary variable schemes: `sbdf1` and `sbdf2` with `A f'` scaled by `r / sqrt(E + shift)`,
//! where `E` is the bulk energy and `r` follows its root. A modified energy then falls at any step.
//! The host solves for `r`, so it waits for the device twice a step.

use super::{
    Pitfalls, Scheme, Setting, Term,
    multistep::{self, Row, one_step, two_step},
    spectral::{PHI_HAT, SpectralScheme},
};
use crate::{
    formula::{Expr, Function::Sqrt, Var},
    plan::{Action, Column, Field, Pass, Plan},
};

pub(super) const SAV1: Scheme = Scheme {
    name: "sav1",
    summary: "scalar auxiliary variable; a modified energy falls at any step",
    order: 1,
    options: &[("stabilization", ""), ("shift", "1")],
    estimate_order: None,
    objection: |setting| setting.beyond(&[Term::Fourier, Term::Dealiasing]),
    plan: |setting| plan(setting, one_step(1.0)),
    // Past it the solution stays bounded, but only because `r` sinks and stops meaning the energy.
    step_limit: |setting, stiffness| multistep::step_limit(setting, stiffness, one_step(1.0)),
    bound_limit: |_, _| None,
    pitfalls: |_| Pitfalls::default(),
};

pub(super) const SAV2: Scheme = Scheme {
    name: "sav2",
    summary: "the same by two-step backward differences",
    order: 2,
    plan: |setting| plan(setting, two_step(1.0, 0.0)),
    step_limit: |setting, stiffness| multistep::step_limit(setting, stiffness, two_step(1.0, 0.0)),
    ..SAV1
};

fn plan(setting: Setting, row: Row) -> Plan {
    let (mut scheme, value, volume) = (SpectralScheme::new(setting), Expr::from(Var::Value), setting.grid.volume());
    let [r, r_change, root, excess] =
        ["r", "r_change", "root", "force_excess"].map(|name| scheme.plan.add_scalar(name));
    let changes: Vec<Field> = row.ahead.iter().map(|_| scheme.plan.add_field("last_change")).collect();
    let carried = |last: Expr| row.momentum.iter().map(|momentum| momentum * &last).sum::<Expr>();
    let bulk =
        scheme.plan.add_reduction(scheme.cells().reduce("bulk_energy", &setting.model.bulk_energy())).mean_density;
    let bulk_root = (volume * bulk + setting.options.shift).apply(Sqrt);

    if let [last] = changes[..] {
        scheme.backward(scheme.modes(PHI_HAT).map(&(&value + &row.ahead[0] * last)));
    }
    scheme.actions.push(Action::Set(vec![(root, bulk_root.clone())]));
    let force = scheme.plan.add_field("force");
    let transformed = scheme.forward(scheme.cells().map(&setting.model.force()));
    scheme.run(transformed.map(&scheme.masked(&value)).store("force", force));

    // The change is `plain + excess response`, if the force is scaled by `1 + excess`.
    let plain = row.solve(&scheme, &scheme.force_of(&value), &changes);
    let response = -setting.mobility_dt() * scheme.weight() * &value / row.denominator(&scheme);
    let difference = &row.lead * &plain - carried(changes.first().map_or(0.0.into(), |&last| last.into()));
    let products = Pass::over_cells(scheme.plan.walls(), force).reduce_both(
        "products",
        &(&value * difference),
        &(&value * &row.lead * &response),
    );
    let (sums, cells) = (scheme.plan.add_reduction(products), scheme.plan.cell_count() as f64);
    let [plain_work, response_work] = [sums.mean, sums.mean_density].map(|mean| 0.5 * volume * cells * mean / root);
    let excess_at = |r: Expr| r / root - 1.0;
    let growth = (carried(r_change.into()) + plain_work + excess_at(r.into()) * &response_work)
        / (&row.lead - response_work / root);
    scheme.actions.push(Action::Set(vec![(r, &growth + r), (excess, excess_at(&growth + r)), (r_change, growth)]));

    let change = plain + response * excess;
    let history: Vec<(Field, Expr)> = changes.iter().map(|&last| (last, change.clone())).collect();
    scheme.plan.step = scheme.commit(scheme.modes(force), &(change + PHI_HAT), &history, &[]);
    let set_r = [Action::Set(vec![(r, bulk_root)])];
    scheme.plan.start.extend(scheme.plan.restore.iter().cloned().chain(set_r.clone()));
    super::depend_on_tangent(&mut scheme.plan, setting, set_r.into());

    let mut energy = volume * scheme.quadratic_energy(&value) + Expr::from(r).pow(2.0);
    if let [last] = changes[..] {
        let ahead = volume * scheme.quadratic_energy(&(&value + last)) + (Expr::from(r) + r_change).pow(2.0);
        let stabilizing = volume * scheme.stabilization.clone() * scheme.plan.mean_square("last_change", last, &value);
        energy = 0.5 * (energy + ahead + stabilizing);
    }
    scheme.plan.columns.push(Column::new("modified_energy", energy - setting.options.shift));
    scheme.plan
}
