//! Saul'yev's sweep, and the blocks of cells to which it and other passes can be confined.

use super::Field;

/// Cells along each side of a block.
pub(crate) const BLOCK_SIDE: usize = 8;

/// Visits the cells in loop order, and replaces the pass's source `d` by
/// `(d - sum of coupling times d in the cells already visited)` times the output of its stage.
/// The couplings are the entries of `kappa Lap^2 - stabilization Lap`; no wall is crossed.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Sweep {
    /// The gradient coefficient, with lengths in units of `h`.
    pub kappa: f64,
    pub stabilization: f64,
    /// Cells in which this field is 0 are skipped.
    pub band: Option<Field>,
}

impl Sweep {
    /// The couplings along each axis: first with the next cell, and then with the one after it.
    pub fn along(&self, weights: [f64; 3]) -> [[f64; 3]; 2] {
        let all: f64 = weights.iter().sum();
        [
            weights.map(|weight| -weight * (self.stabilization + 4.0 * self.kappa * all)),
            weights.map(|weight| self.kappa * weight * weight),
        ]
    }

    /// For each axis, the coupling with a diagonal neighbour in the plane across it.
    pub fn diagonal(&self, weights: [f64; 3]) -> [f64; 3] {
        [0, 1, 2].map(|axis| 2.0 * self.kappa * weights[(axis + 1) % 3] * weights[(axis + 2) % 3])
    }

    /// A cell's coupling with itself.
    pub fn centre(&self, weights: [f64; 3]) -> f64 {
        let all: f64 = weights.iter().sum();
        2.0 * self.stabilization * all
            + self.kappa * (4.0 * all * all + 2.0 * weights.iter().map(|weight| weight * weight).sum::<f64>())
    }
}

/// The loops of one sweep, innermost first.
#[derive(Clone, Copy, Debug)]
pub(crate) struct LoopOrder {
    pub axes: [usize; 3],
    pub is_reversed: [bool; 3],
}

impl LoopOrder {
    /// Successive steps reverse the innermost loop most often, and change the nesting last.
    pub fn of_step(shape: [usize; 3], step: u64) -> Self {
        let mut axes = [0, 1, 2];
        axes.sort_by_key(|&axis| shape[axis] == 1);
        let count = shape.iter().filter(|&&cells| cells > 1).count();
        let mut nesting = (step >> count) as usize;
        for first in 0..count {
            axes[first..=first + nesting % (count - first)].rotate_right(1);
            nesting /= count - first;
        }
        Self { axes, is_reversed: [0, 1, 2].map(|depth| depth < count && step >> depth & 1 == 1) }
    }
}

/// Which blocks are active; x varies fastest.
#[derive(Clone, Debug)]
pub(crate) struct ActiveBlocks {
    pub counts: [usize; 3],
    pub is_active: Vec<bool>,
}

impl ActiveBlocks {
    pub fn all(shape: [usize; 3]) -> Self {
        let counts = shape.map(|cells| cells.div_ceil(BLOCK_SIDE));
        Self { counts, is_active: vec![true; counts.iter().product()] }
    }

    /// A block's position along each axis, in blocks.
    pub fn place(&self, block: usize) -> [usize; 3] {
        [block % self.counts[0], block / self.counts[0] % self.counts[1], block / (self.counts[0] * self.counts[1])]
    }

    /// The numbers of the active blocks. Block 0 is always listed, so that there is something to reduce.
    pub fn active(&self) -> impl Iterator<Item = usize> {
        (0..self.is_active.len()).filter(|&block| block == 0 || self.is_active[block])
    }
}
