//! Runs a solve along the last axis. A rank sends one plane to each neighbour for the right side, and then the two planes
//! that each of its sweeps would end on, to as many ranks as a sweep remembers.

use super::{Division, Side, Slab, placement::arrays, slab::neighbours};
use crate::{
    error::Result,
    plan::{
        ColumnSolve, Neighbours, Step,
        columns::{EDGES, ENDS, HALOS, INCOMING},
    },
    text::distinct,
};
use std::{ops::Range, sync::Arc};

/// Of a solve that reaches only the next slabs.
pub(super) const SCANS: usize = 10;

/// A rank, and the end of its slab at which one of its sweeps ends: the low (0) or the high (1).
type Source = (usize, usize);

/// The sweeps that reach a rank from below and from above, the nearest first; and whether they go all the way round.
/// Between walls the slabs are followed by their mirror images.
fn sources(division: &Division, is_closed: bool, rank: usize, reach: usize) -> ([Vec<Source>; 2], bool) {
    let ranks = division.ranks();
    let ring = if is_closed { ranks } else { 2 * ranks };
    let at = |side: usize, hops: usize| {
        let place = (rank + if side == 0 { ring - hops } else { hops }) % ring;
        if place < ranks { (place, 1 - side) } else { (ring - 1 - place, side) }
    };
    let mut covered = [0; 2];
    let is_enough = |&hops: &usize| {
        (0..2).for_each(|side| covered[side] += division.slab(at(side, hops).0).0[2].len());
        covered.iter().all(|&planes| planes >= reach)
    };
    let hops = (1..=ring).find(is_enough).unwrap_or(ring);
    ([0, 1].map(|side| (1..=hops).map(|hops| at(side, hops)).collect()), hops == ring)
}

/// The ranks that need one of this one's sweeps, each with the end of that sweep.
fn receivers(division: &Division, is_closed: bool, rank: usize, reach: usize) -> Vec<(usize, usize)> {
    let needs = |other: usize| {
        let wanted = distinct(sources(division, is_closed, other, reach).0.concat());
        wanted.into_iter().filter(|source| source.0 == rank).map(move |source| (other, source.1))
    };
    (0..division.ranks()).flat_map(needs).collect()
}

/// By one rank in one solve.
pub(super) fn planes_sent(division: &Division, is_closed: bool, rank: usize, reach: usize) -> usize {
    let ends = receivers(division, is_closed, rank, reach).iter().filter(|receiver| receiver.0 != rank).count();
    neighbours(rank, division.ranks(), is_closed).iter().flatten().count() + 2 * ends
}

impl Slab {
    fn scan(&mut self, scans: &[(usize, Range<usize>)], step: Step) -> Result<()> {
        let own = |(pass, planes): &(usize, Range<usize>)| {
            (self.division.placement.find(*pass).expect("it is a scan").1, planes.clone())
        };
        let scans: Vec<_> = scans.iter().map(own).collect();
        self.backend(Side::Slab).scan(&scans, step)
    }

    pub(super) fn solve(&mut self, solve: &ColumnSolve, mut step: Step) -> Result<()> {
        let plan = Arc::clone(&self.plan);
        let ring = Arc::clone(&self.ring);
        let rank = self.rank();
        for pass in [solve.rise, solve.fall].map(|scan| &plan.passes[scan]) {
            arrays(&plan, pass.reads(), &step)
                .into_iter()
                .try_for_each(|array| self.fetch(Side::Slab, array, &step))?;
            arrays(&plan, pass.writes(), &step)
                .into_iter()
                .for_each(|array| self.freshness.note_write(Side::Slab, array));
        }
        let planes = self.own_block(Side::Slab).0[2].len();
        let reach = step.scalars[solve.reach.0] as usize;
        let once = |pass: usize| (pass, 0..1);

        self.scan(&[once(solve.edges[0]), (solve.edges[1], planes - 1..planes)], step)?;
        let edges = self.backend(Side::Slab).read_carries(EDGES)?;
        let (low, high) = edges.split_at(edges.len() / 2);
        let [below, above] = ring.trade([low.into(), high.into()]);
        // A wall is a mirror.
        self.backend(Side::Slab).write_carries(
            HALOS.start,
            &[below.as_deref().unwrap_or(low), above.as_deref().unwrap_or(high)].concat(),
        )?;
        self.count_sent(low.len() * planes_sent(&self.division, ring.is_closed, rank, reach), &step);

        let near = reach.min(planes);
        self.scan(
            &[
                once(solve.begin),
                (solve.approaches[0], 0..near),
                (solve.approaches[1], planes - near..planes),
                once(solve.finish),
            ],
            step,
        )?;
        let ends = self.backend(Side::Slab).read_carries(ENDS)?;
        let ends: [&[u8]; 2] = ends.split_at(ends.len() / 2).into();
        let messages = receivers(&self.division, ring.is_closed, rank, reach)
            .into_iter()
            .map(|(other, end)| (other, ends[end].into()));
        let (sources, goes_round) = sources(&self.division, ring.is_closed, rank, reach);
        let wanted = distinct(sources.concat());
        let received =
            ring.transport.exchange(messages.collect(), &wanted.iter().map(|source| source.0).collect::<Vec<_>>())?;

        for hop in (0..sources[0].len()).rev() {
            let is_farthest = hop + 1 == sources[0].len();
            for side in 0..2 {
                let message =
                    &received[wanted.iter().position(|source| *source == sources[side][hop]).expect("it was wanted")];
                self.backend(Side::Slab)
                    .write_carries(if is_farthest { INCOMING } else { ENDS }.start + 2 * side, message)?;
                step.scalars[solve.lengths[side].0] = self.division.slab(sources[side][hop].0).0[2].len() as f64;
            }
            if !is_farthest {
                self.scan(&[once(solve.absorb)], step)?;
            }
        }
        if goes_round {
            self.scan(&[once(solve.close)], step)?;
        }
        self.scan(&[once(solve.enter), (solve.rise, 0..planes), once(solve.turn), (solve.fall, 0..planes)], step)
    }
}
