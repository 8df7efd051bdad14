//! How a pass is cut into tasks.

use std::ops::Range;

/// Tasks are rectangles of cells, numbered along x first.
#[derive(Clone, Copy)]
pub(super) struct Tiling {
    /// The rectangles' second axis; their first is x.
    axis: usize,
    /// The grid's cells along x, along `axis`, and along the third axis.
    shape: [usize; 3],
    /// A task's cells along its two axes.
    size: [usize; 2],
    /// The number of tasks along those two axes.
    counts: [usize; 2],
}

/// The cells of one task: its first cell, and its size along the tiling's two axes.
#[derive(Clone)]
pub(super) struct Tile {
    pub first: [usize; 3],
    pub size: [usize; 2],
}

impl Tiling {
    pub fn new(shape: [usize; 3], axis: usize, size: [usize; 2]) -> Self {
        let shape = [shape[0], shape[axis], shape[3 - axis]];
        Self { axis, shape, size, counts: [0, 1].map(|side| shape[side].div_ceil(size[side])) }
    }

    pub fn count(&self) -> usize {
        self.counts[0] * self.counts[1] * self.shape[2]
    }

    pub fn tile(&self, task: usize) -> Tile {
        let x = task % self.counts[0] * self.size[0];
        let band = task / self.counts[0];
        let row = band % self.counts[1] * self.size[1];
        let layer = band / self.counts[1];
        Tile {
            first: if self.axis == 1 { [x, row, layer] } else { [x, layer, row] },
            size: [self.size[0].min(self.shape[0] - x), self.size[1].min(self.shape[1] - row)],
        }
    }

    /// The tasks that touch `rows`. The tiling's second axis must be that along which rows follow each other.
    pub fn tasks(&self, rows: &Range<usize>) -> Range<usize> {
        let band = |row: usize| row / self.shape[1] * self.counts[1] + row % self.shape[1] / self.size[1];
        band(rows.start) * self.counts[0]..(band(rows.end - 1) + 1) * self.counts[0]
    }
}
