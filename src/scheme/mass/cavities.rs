//! The pieces into which a solid divides the fluid. Each keeps its own mass. There may be any number of them, so the
//! host adds up their cells, in f64.

use super::{Rate, SHIFT, gauge::Gauge};
use crate::{
    error::Result,
    formula::{Expr, Var},
    plan::{Action, Field, Machine, Plan, Scalar, Step, View},
    real::Samples,
    regions::{Labeller, Run},
};
use std::sync::OnceLock;

/// The scalar that is 1 if there are several cavities.
pub(super) const IS_DIVIDED: &str = "is_divided";
/// Shifts are uploaded in pieces of about this many cells.
const CELLS_AT_ONCE: usize = 1 << 20;

pub(super) struct Cavities {
    /// Holds the source, or the shifts.
    work: Field,
    fields: Vec<Conserved>,
    is_divided: Scalar,
    largest_shift: Scalar,
    map: OnceLock<Map>,
}

/// A conserved field, and its passes.
struct Conserved {
    cells: Field,
    store_source: Option<Action>,
    add_shifts: Action,
}

/// Which cavity each fluid cell is in.
struct Map {
    /// The runs of each row, labelled with their cavities. Empty if there is only one.
    rows: Vec<Vec<Run>>,
    /// The number of cells in each cavity.
    volumes: Vec<f64>,
}

impl Cavities {
    pub fn new(plan: &mut Plan, gauges: &[Gauge], work: Field) -> Self {
        let conserved = |Gauge { field, source, .. }: &Gauge| Conserved {
            cells: *field,
            store_source: (!source.is_zero()).then(|| plan.action(plan.over_phi().map(source).store("source", work))),
            add_shifts: plan
                .action(plan.over(*field).map(&(Expr::from(Var::Value) + work)).store("mass_shifts", *field)),
        };
        Self {
            work,
            fields: gauges.iter().map(conserved).collect(),
            is_divided: plan.add_scalar(IS_DIVIDED),
            largest_shift: plan.add_scalar(SHIFT),
            map: OnceLock::new(),
        }
    }

    /// Finds the cavities, the first time that it is asked.
    pub fn are_several(&self, machine: &mut Machine) -> Result<bool> {
        let are_several = self.map(machine)?.volumes.len() > 1;
        machine.scalars[self.is_divided.0] = f64::from(are_several);
        Ok(are_several)
    }

    fn map(&self, machine: &mut Machine) -> Result<&Map> {
        match self.map.get() {
            Some(map) => Ok(map),
            None => Map::find(machine).map(|map| self.map.get_or_init(|| map)),
        }
    }

    /// The mean of each field in each cavity, field after field.
    pub fn masses(&self, machine: &mut Machine) -> Result<Vec<f64>> {
        let means = self.fields.iter().map(|field| self.means(machine, field.cells)).collect::<Result<Vec<_>>>()?;
        Ok(means.concat().into_iter().map(|means| means.net).collect())
    }

    pub fn rates(&self, machine: &mut Machine, now: Step) -> Result<Vec<Rate>> {
        let of_field = |field: &Conserved| {
            let Some(store) = &field.store_source else {
                return Ok(vec![Rate::default(); self.map(machine)?.volumes.len()]);
            };
            machine.perform(std::slice::from_ref(store), now)?;
            self.means(machine, self.work)
        };
        Ok(self.fields.iter().map(of_field).collect::<Result<Vec<_>>>()?.concat())
    }

    /// The mean of a field in each cavity, and that of its size.
    fn means(&self, machine: &mut Machine, field: Field) -> Result<Vec<Rate>> {
        let map = self.map(machine)?;
        let mut means = vec![Rate::default(); map.volumes.len()];
        for_each_row(machine, field, |row, values| {
            for run in &map.rows[row] {
                let values = &values[run.cells.clone()];
                means[run.label].net += values.iter().sum::<f64>();
                means[run.label].gross += values.iter().map(|value| value.abs()).sum::<f64>();
            }
        })?;
        let mean = |(sum, volume): (Rate, &f64)| Rate { net: sum.net / volume, gross: sum.gross / volume };
        Ok(means.into_iter().zip(&map.volumes).map(mean).collect())
    }

    /// Adds its shift to each cavity's cells.
    pub fn shift(&self, machine: &mut Machine, now: Step, shifts: &[f64]) -> Result<()> {
        let mut by_field = self.fields.iter().zip(shifts.chunks(shifts.len() / self.fields.len()));
        by_field.try_for_each(|(field, shifts)| self.shift_one(machine, now, field, shifts))
    }

    fn shift_one(&self, machine: &mut Machine, now: Step, field: &Conserved, shifts: &[f64]) -> Result<()> {
        let length = machine.plan.shape()[0];
        let at_once = CELLS_AT_ONCE.div_ceil(length);
        for (piece, rows) in self.map(machine)?.rows.chunks(at_once).enumerate() {
            let mut values = vec![0.0; rows.len() * length];
            for (runs, values) in rows.iter().zip(values.chunks_mut(length)) {
                runs.iter().for_each(|run| values[run.cells.clone()].fill(shifts[run.label] as f32));
            }
            machine.backend.write(self.work, 0, piece * at_once, &Samples::F32(values))?;
        }
        machine.scalars[self.largest_shift.0] = shifts.iter().fold(0.0, |most, shift| shift.abs().max(most));
        machine.perform(std::slice::from_ref(&field.add_shifts), now)
    }
}

impl Map {
    fn find(machine: &mut Machine) -> Result<Self> {
        let fluid = machine.plan.fluid.expect("only a solid makes cavities");
        let mut labeller = Labeller::new(machine.plan.axes, false);
        let mut rows = Vec::new();
        for_each_row(machine, fluid, |_, values| {
            rows.push(labeller.take_row(values.iter().map(|&is_fluid| (is_fluid != 0.0).then_some(0))).to_vec());
        })?;
        let cavity_of = labeller.finish();
        let mut volumes = vec![0.0; cavity_of.iter().max().map_or(0, |last| last + 1)];
        for run in rows.iter_mut().flatten() {
            run.label = cavity_of[run.label];
            volumes[run.label] += run.cells.len() as f64;
        }
        Ok(Self { rows: if volumes.len() > 1 { rows } else { Vec::new() }, volumes })
    }
}

/// Hands the number and the values of each of a field's rows to `take`.
fn for_each_row(machine: &mut Machine, field: Field, mut take: impl FnMut(usize, &[f64])) -> Result<()> {
    let length = machine.plan.shape()[0];
    let mut row = 0;
    machine.read(View::Field(field), 0..machine.plan.rows(), &mut |piece| {
        for values in piece.iter().collect::<Vec<_>>().chunks(length) {
            take(row, values);
            row += 1;
        }
        Ok(())
    })
}
