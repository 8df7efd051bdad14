//! Moves fields between slabs and pencils, a few planes at a time, so that they take little memory on the way.
//!
//! On a CPU the passes between two transposes wait for the second. Each few planes then arrive, go through those passes, and
//! leave again while they are in the cache.

use super::{Side, Slab, placement::Array};
use crate::{
    error::Result,
    plan::{Block, Pass, Sink, Step, Walk},
};
use std::ops::Range;

/// The most passes in a backlog.
const MOST_WAITING: usize = 64;

/// What is still to be done on the slab.
#[derive(Default)]
pub(super) struct Backlog {
    /// The arrays to fetch from the pencils first.
    arrivals: Vec<Array>,
    /// The postponed passes, by their numbers in the slab's plan.
    passes: Vec<(usize, Step)>,
}

impl Slab {
    /// Whether a pass on the slab can join the backlog.
    pub(super) fn can_wait(&mut self, pass: &Pass) -> bool {
        let stays_in_planes = match pass.walk {
            Walk::Lines { axis } => axis == 0 || self.plan.shape()[1] > 1,
            Walk::Cells { .. } => pass.halo_fields().is_empty(),
            _ => false,
        };
        let has_transposes = self.division.placement.uses(Side::Pencil) && !self.plan.is_layered;
        let has_room = self.backlog.passes.len() < MOST_WAITING && self.backend(Side::Slab).plane_runner().is_some();
        stays_in_planes && has_transposes && has_room && matches!(pass.sink, Sink::Field(_))
    }

    /// Adds a pass to the backlog, with the arrays that must be fetched for it.
    pub(super) fn postpone(&mut self, arrivals: Vec<Array>, pass: usize, step: Step) {
        self.backlog.arrivals.extend(arrivals);
        self.backlog.passes.push((pass, step));
    }

    /// Works off the backlog, and then takes these arrays to the pencils.
    pub(super) fn catch_up_for(&mut self, departures: &[Array], step: &Step) -> Result<()> {
        let Backlog { arrivals, passes } = std::mem::take(&mut self.backlog);
        if arrivals.is_empty() && departures.is_empty() {
            return passes.into_iter().try_for_each(|(pass, step)| self.backend(Side::Slab).run(&[pass], step));
        }
        self.release()?;
        let own = self.own_block(Side::Slab).0[2].len();
        let first_step = passes.first().map_or(step, |first| &first.1);
        for planes in self.windows(0) {
            arrivals.iter().try_for_each(|&array| self.transpose_planes(Side::Slab, array, 0, &planes, first_step))?;
            for &(pass, step) in passes.iter().filter(|_| planes.start < own) {
                let runner = self.backend(Side::Slab).plane_runner().expect("no other back end has passes wait");
                runner.run_in_planes(pass, step, planes.start..planes.end.min(own));
            }
            departures.iter().try_for_each(|&array| self.transpose_planes(Side::Pencil, array, 0, &planes, step))?;
        }
        Ok(())
    }

    /// Moves an array to `side` from the other, at once. There must be no backlog.
    pub(super) fn transpose(
        &mut self,
        side: Side,
        array @ (field, layer): Array,
        round: usize,
        step: &Step,
    ) -> Result<()> {
        self.release()?;
        let room = self.own_block(Side::Pencil);
        if side == Side::Pencil && self.division.pencil(self.rank(), round).shape() != room.shape() {
            // Lines share their transforms in pairs, so the room that a last round leaves free must hold nothing huge.
            let zeros = vec![0; room.cell_count() * self.plan.bytes_of(field)];
            self.backend(side).write_blocks(field, layer, &[(Block::all(room.shape()), &zeros)])?;
        }
        self.windows(round).iter().try_for_each(|planes| self.transpose_planes(side, array, round, planes, step))
    }

    /// The planes that are moved together, counted within each slab.
    fn windows(&mut self, round: usize) -> Vec<Range<usize>> {
        let ranks = 0..self.division.ranks();
        let unit = self.backend(Side::Slab).plane_runner().map_or(1, |runner| runner.planes_at_a_time());
        let cells: usize = ranks.clone().map(|rank| self.division.pencil(rank, round).with(2, 0..1).cell_count()).sum();
        let at_once = (self.window_bytes / self.plan.precision.bytes() / cells.max(1)).max(1).next_multiple_of(unit);
        let deepest = ranks.map(|rank| self.division.slab(rank).0[2].len()).max().unwrap_or(0);
        (0..deepest).step_by(at_once).map(|first| first..first + at_once).collect()
    }

    /// Moves one of the [`Self::windows`] of an array to `side`.
    fn transpose_planes(
        &mut self,
        side: Side,
        (field, layer): Array,
        round: usize,
        planes: &Range<usize>,
        step: &Step,
    ) -> Result<()> {
        let rank = self.rank();
        let ranks = self.division.ranks();
        let division = &self.division;
        // What this rank has in common with each other, counted within its own block on one side.
        let shared = |side: Side| -> (Vec<usize>, Vec<Block>) {
            let with = |other: usize| {
                let owners = if side == Side::Slab { [rank, other] } else { [other, rank] };
                let blocks = [division.slab(owners[0]), division.pencil(owners[1], round)];
                let first = blocks[0].0[2].start;
                let common = blocks[0].intersection(&blocks[1].with(2, first + planes.start..first + planes.end));
                (common.cell_count() > 0).then(|| (other, common.within(&blocks[side as usize])))
            };
            // Each rank begins with another, so that they do not all call on the same one.
            (0..ranks).filter_map(|ahead| with((rank + ahead) % ranks)).unzip()
        };
        let (receivers, outgoing) = shared(side.other());
        let (senders, incoming) = shared(side);
        let read = self.backend(side.other()).read_blocks(field, layer, &outgoing)?;
        let messages: Vec<(usize, Vec<u8>)> = receivers.into_iter().zip(read).collect();
        let sent = messages.iter().filter(|(to, _)| *to != rank).map(|(_, bytes)| bytes.len()).sum();
        self.count_sent(sent, step);
        let received = self.ring.transport.exchange(messages, &senders)?;
        let blocks: Vec<(Block, &[u8])> = incoming.into_iter().zip(received.iter().map(Vec::as_slice)).collect();
        self.backend(side).write_blocks(field, layer, &blocks)
    }
}
