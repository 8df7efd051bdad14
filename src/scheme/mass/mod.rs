//! Keeps each conserved mass at what the start and the sources give. In f32, a change below the state's rounding is
//! lost step after step, so the host keeps a [`Ledger`] in f64, and now and then shifts the field by what it lacks.

mod cavities;
mod gauge;
mod ledger;

use super::Setting;
use crate::{
    error::Result,
    formula::{Expr, Var},
    plan::{Action, Field, Machine, Plan, Scalar, Step},
    real::Precision,
};
use cavities::Cavities;
use gauge::Gauge;
use ledger::Ledger;

/// The scalar that holds the last shift.
const SHIFT: &str = "mass_shift";

/// How a scheme holds its conserved fields.
#[derive(Clone, Copy)]
pub(super) enum Storage<'a> {
    /// As these spectra, one for each component. Only a source changes their means.
    Spectra(&'a [Field]),
    /// As these fields' cells, where every step rounds the mass unless it `is_corrected` by [`shortfall`]. Any array
    /// `work` is free between steps.
    Cells { fields: &'a [Field], work: Option<Field>, is_corrected: bool },
}

/// Whether only sources change the mass.
fn is_sealed(plan: &Plan) -> bool {
    plan.walls().iter().all(|wall| !wall.has_fixed_wall())
}

/// An action that finds what each cell lacks once it is `updated`, a formula in a pass over `field`, and the scalar
/// that then holds it. `None` if the mass may change. Aiming at the start's own mass, and not at the last step's, keeps
/// even the rounding from adding up.
pub(super) fn shortfall(plan: &mut Plan, setting: Setting, field: Field, updated: &Expr) -> Option<(Action, Scalar)> {
    if !setting.model.is_conserved() || setting.model.has_source() || !is_sealed(plan) {
        return None;
    }
    let [mass, shift] = ["mass", SHIFT].map(|name| plan.add_scalar(name));
    let fluid = plan.fluid.map_or(1.0.into(), Expr::from);
    let [first, now] = [(plan.schema.input, &Var::Value.into()), (field, updated)]
        .map(|(field, phi)| plan.add_reduction(plan.over(field).reduce_both("mass", &(&fluid * phi), &fluid)));
    plan.stepper.start.push(Action::set(mass, first.mean));
    let lacking = (Expr::from(mass) - now.mean) / now.mean_density;
    // One shift for all would move mass between cavities.
    let is_divided = plan.find_scalar(cavities::IS_DIVIDED).map_or(0.0.into(), Expr::from);
    Some((Action::set(shift, is_divided.select(0.0, lacking)), shift))
}

/// Begins each step with the ledger's work, unless rounding cannot change the masses.
pub(super) fn keep_ledger(plan: &mut Plan, setting: Setting, storage: Storage) {
    let model = setting.model;
    if setting.precision != Precision::F32 || model.fractional.is_some() {
        return;
    }
    let is_kept_anyway =
        |source: &Expr| source.is_zero() && !matches!(storage, Storage::Cells { is_corrected: false, .. });
    let sources: Vec<Expr> = (0..model.unknowns.len()).map(|field| model.net_source(field)).collect();
    let sources: Vec<Expr> = match storage {
        Storage::Spectra(_) => model.basis.components_of(&sources),
        Storage::Cells { fields, .. } => sources[..fields.len()].into(),
    };
    let sources = sources.into_iter().enumerate().filter(|(index, _)| model.keeps_mass(*index));
    let has_cavities = plan.fluid.is_some();
    let sources: Vec<_> = sources.filter(|(_, source)| has_cavities || !is_kept_anyway(source)).collect();
    let Some((_, first_source)) = sources.first() else { return };

    let uses = |is_it: fn(Var) -> bool| sources.iter().any(|(_, source)| source.uses(is_it));
    let dependence = Dependence {
        has_source: sources.iter().any(|(_, source)| !source.is_zero()),
        on_time: uses(Var::is_time) || (uses(Var::is_mu) && model.energy().uses(Var::is_time)),
        on_state: uses(|var| var.is_unknown() || var.is_derived() || matches!(var, Var::Global(_))),
    };
    let mut prepare = Vec::new();
    let gauge =
        |(component, source): &(usize, Expr)| Gauge::new(plan, setting, storage, *component, source, &mut prepare);
    let gauges: Vec<Gauge> = sources.iter().map(gauge).collect();
    let cavities = match storage {
        Storage::Cells { work, .. } if has_cavities => {
            let work = work.unwrap_or_else(|| plan.shared_field("shifts"));
            Some(Cavities::new(plan, &gauges, work))
        }
        _ => None,
    };
    let is_needed_undivided = !is_kept_anyway(first_source);
    let meter = Meter { dependence, prepare, gauges, cavities, is_needed_undivided };
    plan.stepper.prelude.push(Action::call(move |machine, step| meter.begin_step(machine, step)));
}

/// What the sources depend on, which decides how often they are measured.
#[derive(Clone, Copy)]
struct Dependence {
    has_source: bool,
    on_time: bool,
    on_state: bool,
}

/// The mean of a source over the cells of one account, and the mean of its size.
#[derive(Clone, Copy, Default)]
struct Rate {
    net: f64,
    gross: f64,
}

/// Measures and shifts the masses on the device. There is an account for each gauge in each cavity.
struct Meter {
    dependence: Dependence,
    /// Computes the mu that the sources read.
    prepare: Vec<Action>,
    gauges: Vec<Gauge>,
    cavities: Option<Cavities>,
    /// Whether the ledger has work to do if the fluid is all of one piece.
    is_needed_undivided: bool,
}

impl Meter {
    /// Enters the last step in the ledger, and settles the accounts if that is due.
    fn begin_step(&self, machine: &mut Machine, step: Step) -> Result<()> {
        if self.divided(machine)?.is_none() && !self.is_needed_undivided {
            return Ok(());
        }
        let now = Step { dt: 0.0, ..step };
        let ledger = match Ledger::read(&machine.notes) {
            // A rejected step is being tried again.
            Some(ledger) if ledger.step == step.number => return Ok(()),
            Some(ledger) if ledger.step + 1 == step.number => self.carry_forward(ledger, machine, now)?,
            _ => Ledger::open(now, self.masses(machine, now)?, self.rates(machine, now)?),
        };
        machine.notes = ledger.numbers();
        Ok(())
    }

    fn carry_forward(&self, mut ledger: Ledger, machine: &mut Machine, now: Step) -> Result<Ledger> {
        let Dependence { on_time, on_state, .. } = self.dependence;
        let midway = Step { time: ledger.time.midpoint(now.time), ..now };
        let sizes = self.sizes(ledger.count());
        let timed = (on_time && !ledger.is_resting()).then(|| self.rates(machine, midway)).transpose()?;
        if ledger.enter(now, timed, &sizes, self.dependence) {
            let is_stale = if on_time { ledger.is_resting() } else { on_state };
            let rates = is_stale.then(|| self.rates(machine, now)).transpose()?;
            let shifts = ledger.settle(&self.masses(machine, now)?, rates, &sizes, self.dependence);
            self.shift(machine, now, &shifts)?;
        }
        Ok(ledger)
    }

    /// The cavities, if there are several.
    fn divided(&self, machine: &mut Machine) -> Result<Option<&Cavities>> {
        let Some(cavities) = &self.cavities else { return Ok(None) };
        Ok(cavities.are_several(machine)?.then_some(cavities))
    }

    /// The typical magnitude of the field in each of so many accounts.
    fn sizes(&self, accounts: usize) -> Vec<f64> {
        self.gauges.iter().flat_map(|gauge| vec![gauge.size; accounts / self.gauges.len()]).collect()
    }

    fn masses(&self, machine: &mut Machine, now: Step) -> Result<Vec<f64>> {
        match self.divided(machine)? {
            Some(cavities) => cavities.masses(machine),
            None => gauge::masses(&self.gauges, machine, now),
        }
    }

    fn rates(&self, machine: &mut Machine, now: Step) -> Result<Vec<Rate>> {
        machine.perform(&self.prepare, now)?;
        match self.divided(machine)? {
            Some(cavities) => cavities.rates(machine, now),
            None => gauge::rates(&self.gauges, machine, now),
        }
    }

    fn shift(&self, machine: &mut Machine, now: Step, shifts: &[f64]) -> Result<()> {
        if shifts.iter().all(|&shift| shift == 0.0) {
            return Ok(());
        }
        match self.divided(machine)? {
            Some(cavities) => cavities.shift(machine, now, shifts),
            None => gauge::shift(&self.gauges, machine, now, shifts),
        }
    }
}
