//! Takes one step several times from the same state, which it keeps on the host as a checkpoint would.

use crate::{
    error::Result,
    plan::{Field, Machine, Plan, Step, View},
    real::Samples,
    system,
};
use std::sync::Arc;

pub(in crate::run) struct Rehearsal {
    /// The step, with the scalars that it starts from.
    step: Step,
    notes: Vec<f64>,
    /// Each layer of the state, in pieces of whole rows.
    arrays: Vec<(Field, usize, Vec<Samples>)>,
}

impl Rehearsal {
    /// The memory that it takes on the host.
    pub fn bytes(plan: &Plan) -> u64 {
        (plan.state_arrays().len() * plan.cell_count() * plan.precision.bytes()) as u64
    }

    /// Keeps the state before `step`; `None` if the host has no room to spare for it.
    pub fn prepare(machine: &mut Machine, step: Step) -> Result<Option<Self>> {
        let plan = Arc::clone(&machine.plan);
        if system::available_memory().is_none_or(|free| Self::bytes(&plan) > free / 2) {
            return Ok(None);
        }
        let mut arrays = Vec::new();
        for (_, field, layer) in plan.state_arrays() {
            let mut pieces = Vec::new();
            machine.read(View::Layer(field, layer), 0..plan.rows(), &mut |piece| {
                pieces.push(piece);
                Ok(())
            })?;
            arrays.push((field, layer, pieces));
        }
        Ok(Some(Self { step: Step { scalars: machine.scalars, ..step }, notes: machine.notes.clone(), arrays }))
    }

    /// Puts the state back, and rebuilds the work fields from it.
    pub fn rewind(&self, machine: &mut Machine) -> Result<()> {
        for (field, layer, pieces) in &self.arrays {
            let mut row = 0;
            for piece in pieces {
                machine.backend.write(*field, *layer, row, piece)?;
                row += piece.len() / machine.plan.shape()[0];
            }
        }
        machine.scalars = self.step.scalars;
        machine.notes.clone_from(&self.notes);
        machine.restore()
    }

    /// Takes the step, and returns a checksum of all that it yields. The passes that leave their result in a work field
    /// count too, since they rebuild that field beforehand.
    pub fn checksum(&self, machine: &mut Machine) -> Result<u32> {
        let plan = Arc::clone(&machine.plan);
        self.rewind(machine)?;
        machine.perform(&plan.stepper.step, self.step)?;
        let estimate = machine.evaluate(plan.stepper.estimate.as_slice(), self.step)?;
        let mut checksum = crc32fast::Hasher::new();
        for numbers in [&estimate[..], &machine.scalars, &machine.notes] {
            checksum.update(bytemuck::cast_slice(numbers));
        }
        // Under step control the new state lies in the twins.
        machine.backend.swap()?;
        for &(field, layer, _) in &self.arrays {
            machine.read(View::Layer(field, layer), 0..plan.rows(), &mut |piece| {
                checksum.update(piece.bytes());
                Ok(())
            })?;
        }
        machine.backend.swap().map(|()| checksum.finalize())
    }
}
