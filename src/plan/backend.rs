//! What it takes to execute a plan.

use super::{Field, Pooled, Shell, Step, View};
use crate::{error::Result, real::Samples};
use std::ops::Range;

/// Takes a field piece by piece: whole rows, in order, without padding.
pub(crate) type Reader<'a> = dyn FnMut(Samples) -> Result<()> + 'a;

/// Holds one plan's fields, which start as zeros.
pub(crate) trait Backend: Send {
    /// Overwrites whole rows, with values in the plan's precision.
    fn write(&mut self, field: Field, layer: usize, first_row: usize, values: &Samples) -> Result<()>;

    /// Queues passes; they may still be running on return.
    fn run(&mut self, passes: &[usize], step: Step) -> Result<()>;

    /// Makes each of the plan's `swaps`.
    fn swap(&mut self);

    /// Returns once all queued passes are done.
    fn wait(&mut self) -> Result<()>;

    /// Runs reducing passes, and returns the totals of each.
    fn reduce(&mut self, passes: &[usize], step: Step) -> Result<Vec<Totals>>;

    /// Sums the plan's `shells` field over each of [`super::Shells`].
    fn shells(&mut self) -> Result<Vec<Shell>>;

    fn read(&mut self, view: View, rows: Range<usize>, reader: &mut Reader) -> Result<()>;

    /// The size of all its buffers.
    fn bytes(&self) -> u64;

    fn dispatches(&self, pass: usize) -> usize;

    /// Itself, if its cells follow a [`super::Mesh`].
    fn pooled(&mut self) -> Option<&mut Pooled> {
        None
    }
}

/// What [`super::Sink::Reduce`] yields.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Totals {
    pub sum: f64,
    pub density: f64,
    pub min: f64,
    pub max: f64,
}

impl Totals {
    pub const NEUTRAL: Self = Self { sum: 0.0, density: 0.0, min: f64::INFINITY, max: f64::NEG_INFINITY };

    /// From a kernel's results, four numbers each.
    pub fn at(numbers: &Samples, entry: usize) -> Self {
        let [sum, density, min, max] = [0, 1, 2, 3].map(|part| numbers.get(4 * entry + part));
        Self { sum, density, min, max }
    }

    pub fn merge(self, other: Self) -> Self {
        Self {
            sum: self.sum + other.sum,
            density: self.density + other.density,
            min: self.min.min(other.min),
            max: self.max.max(other.max),
        }
    }
}
