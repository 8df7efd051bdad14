//! Moves a field between slabs and pencils, a few planes at a time, so that it takes little memory on the way.

use super::{Side, Slab, placement::Array};
use crate::{
    error::Result,
    plan::{Block, Step},
};

impl Slab {
    /// To one `side` from the other.
    pub(super) fn transpose(&mut self, side: Side, (field, layer): Array, round: usize, step: &Step) -> Result<()> {
        self.release()?;
        let (rank, ranks, width) = (self.rank(), self.division.ranks(), self.plan.bytes_of(field));
        let slabs: Vec<Block> = (0..ranks).map(|rank| self.division.slab(rank)).collect();
        let pencils: Vec<Block> = (0..ranks).map(|rank| self.division.pencil(rank, round)).collect();
        let own = [slabs[rank].clone(), pencils[rank].clone()];
        let room = self.own_block(Side::Pencil);
        if side == Side::Pencil && own[1].shape() != room.shape() {
            // Lines share their transforms in pairs, so the room that a last round leaves free must hold nothing huge.
            let zeros = vec![0; room.cell_count() * width];
            self.backend(side).write_blocks(field, layer, &[(Block::all(room.shape()), &zeros)])?;
        }

        let plane_bytes = pencils.iter().map(|pencil| pencil.with(2, 0..1).cell_count() * width).sum::<usize>();
        let at_once = (self.window_bytes / plane_bytes.max(1)).max(1);
        let deepest = slabs.iter().map(|slab| slab.0[2].len()).max().unwrap_or(0);
        for first in (0..deepest).step_by(at_once) {
            // What this rank and another have in common, when this one is on that side.
            let shared = |side: Side| -> Vec<(usize, Block)> {
                let with = |other: usize| {
                    let (slab, pencil) = if side == Side::Slab {
                        (&slabs[rank], &pencils[other])
                    } else {
                        (&slabs[other], &pencils[rank])
                    };
                    let start = slab.0[2].start + first;
                    (other, slab.meet(&pencil.with(2, start..start + at_once)))
                };
                // Each rank begins with another, so that they do not all call on the same one.
                let others = (0..ranks)
                    .map(|ahead| (rank + ahead) % ranks)
                    .map(with)
                    .filter(|(_, block)| block.cell_count() > 0);
                others.map(|(other, block)| (other, block.within(&own[side as usize]))).collect()
            };
            let (receivers, outgoing): (Vec<usize>, Vec<Block>) = shared(side.other()).into_iter().unzip();
            let (senders, incoming): (Vec<usize>, Vec<Block>) = shared(side).into_iter().unzip();
            let read = self.backend(side.other()).read_blocks(field, layer, &outgoing)?;
            let messages: Vec<(usize, Vec<u8>)> = receivers.into_iter().zip(read).collect();
            self.count_sent(
                messages.iter().filter(|message| message.0 != rank).map(|message| message.1.len()).sum(),
                step,
            );
            let received = self.ring.transport.exchange(messages, &senders)?;
            let blocks: Vec<(Block, &[u8])> = incoming.into_iter().zip(received.iter().map(Vec::as_slice)).collect();
            self.backend(side).write_blocks(field, layer, &blocks)?;
        }
        Ok(())
    }
}
