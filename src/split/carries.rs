//! Runs a solve along the last axis. A rank sends one plane to each neighbour for the right side, and then the two planes
//! that each of its sweeps would end on, to as many ranks as a sweep remembers.

use super::{Division, Side, Slab, slab::neighbours};
use crate::{
    error::Result,
    plan::{
        ColumnSolve, Neighbours, Step,
        columns::{EDGES, ENDS, HALOS, INCOMING},
    },
    text::distinct,
};
use std::{ops::Range, sync::Arc};

/// The number of scans in a solve that reaches only the next slabs.
pub(super) const SCANS: usize = 10;

/// One of a rank's two sweeps over its own slab.
#[derive(Clone, Copy, PartialEq)]
struct SlabSweep {
    rank: usize,
    /// The end of the slab at which the sweep ends: the low (0) or the high (1).
    end: usize,
}

/// The sweeps that reach a rank from below and from above, the nearest first; and whether they go all the way round.
/// Between walls the slabs are followed by their mirror images.
fn sources(division: &Division, is_closed: bool, rank: usize, reach: usize) -> ([Vec<SlabSweep>; 2], bool) {
    let ranks = division.ranks();
    let ring = if is_closed { ranks } else { 2 * ranks };
    let at = |side: usize, hops: usize| {
        let place = (rank + if side == 0 { ring - hops } else { hops }) % ring;
        if place < ranks {
            SlabSweep { rank: place, end: 1 - side }
        } else {
            SlabSweep { rank: ring - 1 - place, end: side }
        }
    };
    let mut covered = [0; 2];
    let is_enough = |&hops: &usize| {
        (0..2).for_each(|side| covered[side] += division.slab(at(side, hops).rank).0[2].len());
        covered.iter().all(|&planes| planes >= reach)
    };
    let hops = (1..=ring).find(is_enough).unwrap_or(ring);
    ([0, 1].map(|side| (1..=hops).map(|hops| at(side, hops)).collect()), hops == ring)
}

/// The ranks that need one of this one's sweeps, each with the end of that sweep.
fn receivers(division: &Division, is_closed: bool, rank: usize, reach: usize) -> Vec<(usize, usize)> {
    let needs = |other: usize| {
        let wanted = distinct(sources(division, is_closed, other, reach).0.concat());
        wanted.into_iter().filter(|sweep| sweep.rank == rank).map(move |sweep| (other, sweep.end))
    };
    (0..division.ranks()).flat_map(needs).collect()
}

/// The planes that one rank sends in one solve.
pub(super) fn planes_sent(division: &Division, is_closed: bool, rank: usize, reach: usize) -> usize {
    let ends = receivers(division, is_closed, rank, reach).iter().filter(|receiver| receiver.0 != rank).count();
    neighbours(rank, division.ranks(), is_closed).iter().flatten().count() + 2 * ends
}

impl Slab {
    fn scan(&mut self, scans: &[(usize, Range<usize>)], step: Step) -> Result<()> {
        let own = |(pass, planes): &(usize, Range<usize>)| {
            let (_, number) = self.division.placement.find(*pass).expect("it is a scan");
            (number, planes.clone())
        };
        let scans: Vec<_> = scans.iter().map(own).collect();
        self.backend(Side::Slab).scan(&scans, step)
    }

    /// Runs a solve together with the other ranks.
    pub(super) fn solve(&mut self, solve: &ColumnSolve, mut step: Step) -> Result<()> {
        let plan = Arc::clone(&self.plan);
        let ring = Arc::clone(&self.ring);
        let rank = self.rank();
        for scan in [solve.rise, solve.fall] {
            for array in self.freshness.note_pass(&plan, scan, Side::Slab, &step) {
                self.transpose(Side::Slab, array, 0, &step)?;
            }
        }
        let planes = self.own_block(Side::Slab).0[2].len();
        let reach = step.scalars[solve.reach.0] as usize;
        let once = |pass: usize| (pass, 0..1);

        self.scan(&[once(solve.edges[0]), (solve.edges[1], planes - 1..planes)], step)?;
        let edges = self.backend(Side::Slab).read_carries(EDGES)?;
        let (low, high) = edges.split_at(edges.len() / 2);
        let [below, above] = ring.trade([low.into(), high.into()]);
        // A wall is a mirror.
        let halos = [below.as_deref().unwrap_or(low), above.as_deref().unwrap_or(high)].concat();
        self.backend(Side::Slab).write_carries(HALOS.start, &halos)?;
        self.count_sent(low.len() * planes_sent(&self.division, ring.is_closed, rank, reach), &step);

        let near = reach.min(planes);
        let down = (solve.approaches[0], 0..near);
        let up = (solve.approaches[1], planes - near..planes);
        self.scan(&[once(solve.begin), down, up, once(solve.finish)], step)?;
        let ends = self.backend(Side::Slab).read_carries(ENDS)?;
        let ends: [&[u8]; 2] = ends.split_at(ends.len() / 2).into();
        let messages = receivers(&self.division, ring.is_closed, rank, reach)
            .into_iter()
            .map(|(other, end)| (other, ends[end].into()));
        let (sources, goes_round) = sources(&self.division, ring.is_closed, rank, reach);
        let wanted = distinct(sources.concat());
        let senders: Vec<usize> = wanted.iter().map(|sweep| sweep.rank).collect();
        let received = ring.transport.exchange(messages.collect(), &senders)?;

        for hop in (0..sources[0].len()).rev() {
            let is_farthest = hop + 1 == sources[0].len();
            let carries = if is_farthest { INCOMING } else { ENDS };
            for (side, sweeps) in sources.iter().enumerate() {
                let sweep = sweeps[hop];
                let message = &received[wanted.iter().position(|&known| known == sweep).expect("it was wanted")];
                self.backend(Side::Slab).write_carries(carries.start + 2 * side, message)?;
                step.scalars[solve.lengths[side].0] = self.division.slab(sweep.rank).0[2].len() as f64;
            }
            if !is_farthest {
                self.scan(&[once(solve.absorb)], step)?;
            }
        }
        if goes_round {
            self.scan(&[once(solve.close)], step)?;
        }
        self.scan(&[once(solve.enter), (solve.rise, 0..planes), once(solve.reverse), (solve.fall, 0..planes)], step)
    }
}
