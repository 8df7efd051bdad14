//! Reads a field as means over blocks, so that only those leave the device.

use super::{Gpu, kernel::means::MeanBatches};
use crate::{
    error::Result,
    plan::{Reader, Step, View},
    real::Samples,
};

impl Gpu {
    /// Hands `reader` the means of a view, a few layers of blocks at a time.
    pub(super) fn read_batches(&mut self, view: View, step: Step, reader: &mut Reader) -> Result<()> {
        let batches = MeanBatches::new(&self.plan, &self.layout).expect("the plan coarsens");
        let layout = self.layout;
        let sums = self.buffers.means.clone();
        let width = self.plan.precision.bytes();
        for first in (0..self.plan.rows()).step_by(batches.layers * batches.rows) {
            let batch = first..self.plan.rows().min(first + batches.layers * batches.rows);
            self.queue.encoder().clear_buffer(&sums, 0, None);
            for (slab, rows) in layout.windows(batch.clone()) {
                let paired = rows.start - rows.start % 2..rows.end;
                let (source, offset) = self.locate_rows(view, step, slab, &paired)?;
                if !matches!(view, View::Pass(_)) {
                    let bytes = (layout.pitches.span(&paired).len() * width) as u64;
                    self.queue.encoder().copy_buffer_to_buffer(&source, offset as u64, &self.buffers.window, 0, bytes);
                }
                let before = slab * layout.rows_per_slab();
                let dispatch = batches.dispatch(before + rows.start..before + rows.end, before + paired.start);
                self.dispatch(self.kernels.len() - 1, Step::NONE, Some(&[dispatch]), 0)?;
            }
            let bytes = self.queue.read_later(&sums, batch.len() / batches.rows * batches.layer * width)?;
            self.queue.wait()?;
            reader(Samples::from_bytes(self.plan.precision, &bytes()))?;
        }
        Ok(())
    }
}
