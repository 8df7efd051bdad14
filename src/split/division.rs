//! Which cells each rank holds: a slab of whole planes, and a pencil of whole columns.

use super::{Placement, Side};
use crate::{
    error::{Error, Result},
    grid::AXIS_NAMES,
    plan::{Block, Plan},
};
use std::ops::Range;

/// How a plan's cells and passes are divided over its ranks.
pub(crate) struct Division {
    pub placement: Placement,
    shape: [usize; 3],
    ranks: usize,
    /// Slabs are multiples of this many planes, so that no block of a coarsened frame is cut.
    slab_unit: usize,
    /// The axis along which the grid is cut into pencils.
    pencil_axis: usize,
    /// Pencils are multiples of this many cells along that axis.
    pencil_unit: usize,
}

/// Share `index` of `count` shares of `cells`, in whole units but for the last. They differ by at most one unit.
fn share(cells: usize, unit: usize, count: usize, index: usize) -> Range<usize> {
    let edge = |index: usize| (cells.div_ceil(unit) * index / count * unit).min(cells);
    edge(index)..edge(index + 1)
}

impl Division {
    /// Refuses a plan that cannot be split over its ranks.
    pub fn new(plan: &Plan) -> Result<Self> {
        let placement = Placement::new(plan)?;
        let shape = plan.shape();
        let ranks = plan.ranks;
        // Two numbers in f16 make the least that a GPU copies.
        let (pencil_axis, pencil_unit) =
            if shape[1] >= ranks { (1, 1) } else { (0, 1 + usize::from(!plan.half_fields.is_empty())) };
        let most_slabs = shape[2] / plan.coarsening;
        let most_pencils = shape[1].max(shape[0].div_ceil(pencil_unit));
        let refusal = if shape[2] == 1 {
            format!("a grid with one axis cannot be split over {ranks} ranks; use one")
        } else if ranks > most_slabs {
            let blocks = if plan.coarsening > 1 { " of `output.coarsen` cells" } else { "" };
            format!(
                "each of {ranks} ranks needs a layer{blocks} along {}, and there are {most_slabs}; use fewer ranks",
                AXIS_NAMES[plan.order[2]]
            )
        } else if ranks > most_pencils && placement.uses(Side::Pencil) {
            format!("the transposes of this grid can be shared by at most {most_pencils} ranks, not by {ranks}")
        } else {
            return Ok(Self { placement, shape, ranks, slab_unit: plan.coarsening, pencil_axis, pencil_unit });
        };
        Err(Error::Input(refusal))
    }

    pub fn ranks(&self) -> usize {
        self.ranks
    }

    pub fn slab(&self, rank: usize) -> Block {
        Block::all(self.shape).with(2, share(self.shape[2], self.slab_unit, self.ranks, rank))
    }

    /// The part of a rank's pencil that is at hand in one of the placement's rounds.
    pub fn pencil(&self, rank: usize, round: usize) -> Block {
        let all = share(self.shape[self.pencil_axis], self.pencil_unit, self.ranks, rank);
        let width = all.len().div_ceil(self.placement.rounds).next_multiple_of(self.pencil_unit);
        let edge = |round: usize| all.end.min(all.start + round * width);
        Block::all(self.shape).with(self.pencil_axis, edge(round)..edge(round + 1))
    }

    /// A rank's slab, or its pencil in the first round.
    pub fn block(&self, side: Side, rank: usize) -> Block {
        match side {
            Side::Slab => self.slab(rank),
            Side::Pencil => self.pencil(rank, 0),
        }
    }

    /// The plan that a rank runs on one side, if it runs anything there.
    pub fn part(&self, plan: &Plan, side: Side, rank: usize) -> Option<Plan> {
        let Placement { passes, fields, .. } = &self.placement;
        self.placement
            .uses(side)
            .then(|| plan.part(&self.block(side, rank), &passes[side as usize], &fields[side as usize]))
    }

    pub fn parts(&self, plan: &Plan, rank: usize) -> impl Iterator<Item = Plan> {
        [Side::Slab, Side::Pencil].into_iter().filter_map(move |side| self.part(plan, side, rank))
    }
}
