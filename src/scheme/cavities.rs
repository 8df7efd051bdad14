//! The pieces into which a solid divides the fluid. There may be any number of them, so the host adds up their cells,
//! in f64.

use crate::{
    error::Result,
    plan::{Field, Machine, View},
    real::Samples,
    regions::{Labeller, Run},
};
use std::sync::OnceLock;

/// Values are uploaded in pieces of about this many cells.
const CELLS_AT_ONCE: usize = 1 << 20;

/// The cavities are found when they are first asked for.
#[derive(Default)]
pub(super) struct Cavities(OnceLock<Map>);

/// Which cavity each fluid cell is in.
struct Map {
    /// The runs of each row, labelled with their cavities. Empty if there is only one.
    rows: Vec<Vec<Run>>,
    /// The number of cells in each cavity.
    volumes: Vec<f64>,
}

impl Cavities {
    fn map(&self, machine: &mut Machine) -> Result<&Map> {
        match self.0.get() {
            Some(map) => Ok(map),
            None => Map::find(machine).map(|map| self.0.get_or_init(|| map)),
        }
    }

    pub fn count(&self, machine: &mut Machine) -> Result<usize> {
        Ok(self.map(machine)?.volumes.len())
    }

    /// In each of several cavities, the mean of a field and that of its size.
    pub fn means(&self, machine: &mut Machine, field: Field) -> Result<Vec<[f64; 2]>> {
        let map = self.map(machine)?;
        let mut sums = vec![[0.0; 2]; map.volumes.len()];
        for_each_row(machine, field, |row, values| {
            for run in &map.rows[row] {
                let values = &values[run.cells.clone()];
                sums[run.label][0] += values.iter().sum::<f64>();
                sums[run.label][1] += values.iter().map(|value| value.abs()).sum::<f64>();
            }
        })?;
        Ok(sums.into_iter().zip(&map.volumes).map(|(sums, volume)| sums.map(|sum| sum / volume)).collect())
    }

    /// Fills a field with a value for each of several cavities, and with 0 in the solid.
    pub fn fill(&self, machine: &mut Machine, field: Field, of_cavities: &[f64]) -> Result<()> {
        let length = machine.plan.shape()[0];
        let at_once = CELLS_AT_ONCE.div_ceil(length);
        for (piece, rows) in self.map(machine)?.rows.chunks(at_once).enumerate() {
            let mut values = vec![0.0; rows.len() * length];
            for (runs, values) in rows.iter().zip(values.chunks_mut(length)) {
                runs.iter().for_each(|run| values[run.cells.clone()].fill(of_cavities[run.label]));
            }
            machine.backend.write(
                field,
                0,
                piece * at_once,
                &Samples::F64(values).converted(machine.plan.precision),
            )?;
        }
        Ok(())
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
