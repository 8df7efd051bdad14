//! The memory that a plan's fields take, and the bytes that its passes move.

use super::{Action, Field, Pass, Plan, Walk, cycle};
use crate::real::Precision;

/// What a plan stores for each cell: `count` numbers, of which `halves` are in f16.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Arrays {
    pub precision: Precision,
    pub count: usize,
    pub halves: usize,
    /// The planes that each array has beyond the grid's.
    pub halo_planes: usize,
    /// The number of further planes that hold carries.
    pub carries: usize,
}

const HALF_BYTES: usize = 2;
/// A V-cycle makes about this many trips through memory.
const TRIPS_PER_CYCLE: usize = 7;

impl Arrays {
    /// The memory of all arrays on a grid of `planes` planes, each of `plane` numbers.
    pub fn bytes(self, plane: usize, planes: usize) -> usize {
        plane * ((planes + self.halo_planes) * self.bytes_per_cell() + self.carries * self.precision.bytes())
    }
    pub fn bytes_per_cell(self) -> usize {
        (self.count - self.halves) * self.precision.bytes() + self.halves * HALF_BYTES
    }
}

impl Plan {
    pub fn is_half(&self, field: Field) -> bool {
        self.half_fields.contains(&field)
    }

    /// The size of one of a field's numbers.
    pub fn bytes_of(&self, field: Field) -> usize {
        if self.is_half(field) { HALF_BYTES } else { self.precision.bytes() }
    }

    /// The field in whose memory this one lies, before or after the swaps.
    pub fn swapped(&self, field: Field, is_swapped: bool) -> Field {
        let pair = self.swaps.iter().find(|pair| is_swapped && pair.contains(&field));
        pair.map_or(field, |pair| pair[usize::from(pair[0] == field)])
    }

    /// The arrays of the fields, with each layer counted.
    pub fn stored_arrays(&self) -> Arrays {
        let count = (0..self.fields.len()).map(|field| self.layers(Field(field))).sum();
        Arrays {
            precision: self.precision,
            count,
            halves: self.half_fields.len(),
            halo_planes: self.halo_planes(),
            carries: self.carries,
        }
    }

    /// [`Self::stored_arrays`], and as many more as the coarse levels of a cycle would fill.
    pub fn arrays(&self) -> Arrays {
        // The CPU keeps a solid's numbers even where there is none.
        let stored = self.stored_arrays();
        let numbers = cycle::COARSE_NUMBERS.iter().sum::<usize>();
        let coarse = self.cycle().map_or(0, |_| numbers * cycle::Level::coarse_cells(&self.axes));
        Arrays { count: stored.count + coarse.div_ceil(self.cell_count()), ..stored }
    }

    /// The bytes per cell that a pass reads from memory and writes to it.
    pub fn bytes_moved_by(&self, pass: &Pass) -> usize {
        if let Walk::Solve(solve) = pass.walk {
            return [self.solves[solve].rise, self.solves[solve].fall]
                .map(|scan| self.bytes_moved_by(&self.passes[scan]))
                .iter()
                .sum();
        }
        pass.reads().into_iter().chain(pass.writes()).map(|field| self.bytes_of(field)).sum()
    }

    /// About how many trips through memory a pass makes.
    pub fn trips_of(&self, pass: usize) -> usize {
        if let Walk::Cycle(_) = self.passes[pass].walk { TRIPS_PER_CYCLE } else { 1 }
    }

    /// For a step whose number of stages varies: the loop over them.
    pub fn stage_loop(&self) -> Option<&Action> {
        let counted = self.stepper.evaluations.as_ref()?.variables();
        let counts_stages = |action: &&Action| matches!(action, Action::While(goes_on, _) if goes_on.uses(|var| counted.contains(&var)));
        self.stepper.step.iter().rfind(counts_stages)
    }

    /// The passes of one of those stages, or else of a step.
    pub fn passes_per_stage(&self) -> usize {
        self.stage_loop().map_or_else(|| self.step_passes(), Action::passes).len()
    }

    /// The bytes per cell that one of those stages moves.
    pub fn bytes_moved_per_stage(&self) -> Option<usize> {
        Some(self.stage_loop()?.passes().into_iter().map(|pass| self.bytes_moved_by(&self.passes[pass])).sum())
    }

    pub fn bytes_moved_per_cell(&self) -> usize {
        self.step_passes().into_iter().map(|pass| self.bytes_moved_by(&self.passes[pass])).sum()
    }
}
