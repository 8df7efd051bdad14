//! How a pass is cut into tasks.

use std::ops::Range;

/// Tasks are rectangles of cells, numbered along x first.
#[derive(Clone, Copy)]
pub(super) struct Tiling {
    /// The rectangles' second axis, and the cells along x, along that, and along the third.
    axis: usize,
    shape: [usize; 3],
    /// A task's cells along its two axes, and the tasks along each.
    size: [usize; 2],
    counts: [usize; 2],
}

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

    /// The same as [`Self::tasks`], of whole planes or of part of one, with each followed by that in the next plane.
    pub fn through_planes(&self, rows: &Range<usize>) -> impl Iterator<Item = usize> + use<> {
        let tasks = self.tasks(rows);
        let per_plane = self.counts[0] * self.counts[1];
        tasks.clone().take(per_plane).flat_map(move |first| (first..tasks.end).step_by(per_plane))
    }

    /// Those that touch `rows`, if the second axis is that along which rows follow each other.
    pub fn tasks(&self, rows: &Range<usize>) -> Range<usize> {
        let band = |row: usize| row / self.shape[1] * self.counts[1] + row % self.shape[1] / self.size[1];
        band(rows.start) * self.counts[0]..(band(rows.end - 1) + 1) * self.counts[0]
    }
}
