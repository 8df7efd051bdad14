//! A plan for one rank's part of a grid.

use super::{Action, Block, Field, Plan, Stepper, Table};
use crate::grid::{Axis, Boundary, Ghost};

/// Where a rank's cells lie in the whole grid.
#[derive(Clone, Debug)]
pub(crate) struct Part {
    /// The axes of the whole grid.
    whole: [Axis; 3],
    block: Block,
    /// Whether each field has two more planes after its last, for those of the ranks below and above.
    has_halos: bool,
    /// The fields that take no memory in this part.
    pub(super) absent: Vec<Field>,
}

/// The ranks that hold the planes below and above this one's.
pub(crate) trait Neighbours: Send + Sync {
    /// Sends the neighbours this slab's lowest and highest plane, and returns the planes beyond those. There is none
    /// beyond a wall, nor once a rank has failed, which the next result will tell.
    fn trade(&self, edges: [Vec<u8>; 2]) -> [Option<Vec<u8>>; 2];
}

impl Plan {
    /// The plan that runs these `passes`, numbered anew, on a block of these `fields`.
    pub fn part(&self, block: &Block, passes: &[usize], fields: &[Field]) -> Self {
        let axes = [0, 1, 2].map(|axis| {
            let whole = self.axes[axis];
            let cells = block.0[axis].len();
            Axis { cells, size: whole.size * (cells as f64 / whole.cells as f64), ..whole }
        });
        let sliced = |table: &Table| table.part(block.0[table.axis].clone());
        let in_step = self.step_passes().into_iter().filter_map(|pass| passes.iter().position(|&own| own == pass));
        let part = Part {
            whole: self.axes,
            block: block.clone(),
            has_halos: passes.iter().any(|&pass| !self.passes[pass].halo_fields().is_empty()),
            absent: (0..self.fields.len()).map(Field).filter(|field| !fields.contains(field)).collect(),
        };
        let is_slab = block.0[0].len() == self.axes[0].cells && block.0[1].len() == self.axes[1].cells;
        Self {
            axes,
            part: Some(part),
            ranks: 1,
            tables: self.tables.iter().map(sliced).collect(),
            passes: passes.iter().map(|&pass| self.passes[pass].clone()).collect(),
            stepper: Stepper { step: in_step.map(Action::Run).collect(), ..Stepper::default() },
            half_fields: self.half_fields.iter().copied().filter(|field| fields.contains(field)).collect(),
            shells: self.shells.filter(|_| is_slab),
            coarsening: if is_slab { self.coarsening } else { 1 },
            carries: if is_slab { self.carries } else { 0 },
            ..self.clone()
        }
    }

    /// The axes of the whole grid, even if this plan is for a part of it.
    pub fn whole_axes(&self) -> &[Axis; 3] {
        self.part.as_ref().map_or(&self.axes, |part| &part.whole)
    }

    /// Where this plan's first cell lies in the whole grid.
    pub fn first_cell(&self) -> [usize; 3] {
        self.part.as_ref().map_or([0; 3], |part| part.block.first())
    }

    pub fn halo_planes(&self) -> usize {
        if self.part.as_ref().is_some_and(|part| part.has_halos) { 2 } else { 0 }
    }

    /// As [`Boundary::ghost`] for a field with this `wall`, except that where another rank's slab begins, it is the
    /// halo.
    pub fn ghost(&self, wall: Boundary, axis: usize, side: usize) -> Ghost {
        let cells = self.axes[axis].cells;
        let is_inner = |part: &Part| [part.block.0[2].start > 0, part.block.0[2].end < part.whole[2].cells][side];
        match &self.part {
            Some(part) if axis == 2 && part.has_halos && (wall == Boundary::Periodic || is_inner(part)) => {
                Ghost::copy_of(cells + side)
            }
            _ => wall.ghost(side, cells),
        }
    }

    /// As [`Boundary::beside`], with the ghosts of [`Self::ghost`].
    #[inline(always)]
    pub fn beside(&self, wall: Boundary, axis: usize, cell: usize, offset: i8) -> Ghost {
        Ghost::beside(cell, offset, self.axes[axis].cells, |side| self.ghost(wall, axis, side))
    }
}
