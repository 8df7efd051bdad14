//! The host's part in working on active blocks: it lists them from their tags, and cuts a sweep into fronts.

use super::{
    Gpu,
    kernel::{
        BlockList,
        band::{Fronts, fronts},
    },
};
use crate::{
    error::Result,
    plan::{Step, Walk},
};

impl Gpu {
    /// Finds the active blocks, and confines the passes over the band to them.
    pub(super) fn activate(&mut self, pass: usize) -> Result<()> {
        self.dispatch(pass, Step::NONE, None, 0)?;
        let [tags, _, readback] = &self.buffers.blocks;
        let bytes = 4 * self.blocks.is_active.len();
        let submission =
            self.queue.submit(|encoder| encoder.copy_buffer_to_buffer(tags, 0, readback, 0, bytes as u64))?;
        self.queue.wait()?;
        self.blocks.is_active = self
            .queue
            .device
            .read(readback, submission, |mapped| mapped[..bytes].chunks(4).map(|tag| tag[0] != 0).collect())?;

        let place = |block: usize| self.blocks.place(block).map(|index| index as u32);
        let list: Vec<[u32; 4]> = self.blocks.active().map(place).map(|[x, y, z]| [x, y, z, 0]).collect();
        for (planned, pass) in self.kernels.iter_mut().zip(&self.plan.passes) {
            if matches!(pass.walk, Walk::Band { .. }) {
                (planned.dispatches, planned.partials) = planned.kernel.on_blocks(&self.layout, list.len());
            }
        }
        self.upload(BlockList::Active, &list)
    }

    /// Queues Saul'yev's sweep through the active blocks, in this step's order of loops.
    pub(super) fn sweep(&mut self, pass: usize, step: Step) -> Result<()> {
        let Fronts { blocks, dispatches } = fronts(self.plan.shape(), &self.blocks, step.number);
        self.kernels[pass].dispatches = dispatches;
        self.upload(BlockList::Swept, &blocks)?;
        self.dispatch(pass, step, None, 0)
    }

    fn upload(&mut self, which: BlockList, list: &[[u32; 4]]) -> Result<()> {
        self.queue.upload(&self.buffers.blocks[which as usize], 0, bytemuck::cast_slice(list))
    }
}
