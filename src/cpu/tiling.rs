//! How a pass is cut into tasks.

use std::ops::Range;

/// Tasks are rectangles within a plane, numbered along x first.
#[derive(Clone, Copy)]
pub(super) struct Tiling {
    shape: [usize; 3],
    /// A task's cells along x and y, and the tasks along each.
    size: [usize; 2],
    counts: [usize; 2],
}

#[derive(Clone)]
pub(super) struct Tile {
    pub first: [usize; 3],
    pub size: [usize; 2],
}

impl Tiling {
    pub fn new(shape: [usize; 3], size: [usize; 2]) -> Self {
        Self { shape, size, counts: [0, 1].map(|axis| shape[axis].div_ceil(size[axis])) }
    }

    pub fn count(&self) -> usize {
        self.counts[0] * self.counts[1] * self.shape[2]
    }

    pub fn tile(&self, task: usize) -> Tile {
        let (x, row) = (task % self.counts[0] * self.size[0], task / self.counts[0]);
        let (y, z) = (row % self.counts[1] * self.size[1], row / self.counts[1]);
        Tile { first: [x, y, z], size: [self.size[0].min(self.shape[0] - x), self.size[1].min(self.shape[1] - y)] }
    }

    /// Those that touch `rows`, which are counted through the planes.
    pub fn tasks(&self, rows: &Range<usize>) -> Range<usize> {
        let band = |row: usize| row / self.shape[1] * self.counts[1] + row % self.shape[1] / self.size[1];
        band(rows.start) * self.counts[0]..(band(rows.end - 1) + 1) * self.counts[0]
    }
}
