//! A box of cells.

use serde::{Deserialize, Serialize};
use std::ops::Range;

/// A range of cells along each stored axis. A block's values are listed with x varying fastest.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Block(pub [Range<usize>; 3]);

impl Block {
    pub fn all(shape: [usize; 3]) -> Self {
        Self(shape.map(|cells| 0..cells))
    }

    /// This block with another range of `cells` along one axis.
    pub fn with(&self, axis: usize, cells: Range<usize>) -> Self {
        let mut block = self.clone();
        block.0[axis] = cells;
        block
    }

    /// The few blocks that make up a run of rows, in order.
    pub fn of_rows(shape @ [_, ny, _]: [usize; 3], mut rows: Range<usize>) -> impl Iterator<Item = Self> {
        std::iter::from_fn(move || {
            let y = rows.start % ny;
            let z = rows.start / ny;
            let block = match rows.len() / ny {
                planes if y == 0 && planes > 0 => Self::all(shape).with(2, z..z + planes),
                _ => Self::all(shape).with(1, y..ny.min(y + rows.len())).with(2, z..z + 1),
            };
            rows.start += block.0[1].len() * block.0[2].len();
            (block.cell_count() > 0).then_some(block)
        })
    }

    pub fn shape(&self) -> [usize; 3] {
        self.0.each_ref().map(Range::len)
    }

    pub fn first(&self) -> [usize; 3] {
        self.0.each_ref().map(|cells| cells.start)
    }

    pub fn cell_count(&self) -> usize {
        self.shape().iter().product()
    }

    /// The cells that are in both blocks.
    pub fn intersection(&self, other: &Self) -> Self {
        Self([0, 1, 2].map(|axis| {
            let start = self.0[axis].start.max(other.0[axis].start);
            start..self.0[axis].end.min(other.0[axis].end).max(start)
        }))
    }

    /// This block's cells, counted from the corner of an `outer` block that holds them.
    pub fn within(&self, outer: &Self) -> Self {
        Self([0, 1, 2].map(|axis| self.0[axis].start - outer.0[axis].start..self.0[axis].end - outer.0[axis].start))
    }

    /// The first cell of each of the block's rows.
    pub fn row_starts(&self) -> impl Iterator<Item = [usize; 3]> + use<> {
        let [x, y, z] = self.0.clone();
        let z = if x.is_empty() { 0..0 } else { z };
        z.flat_map(move |z| y.clone().map(move |y| [x.start, y, z]))
    }

    /// Cuts the block into pieces of at most `cells` cells, but no less than a row.
    pub fn pieces(&self, cells: usize) -> Vec<Self> {
        let [nx, ny, _] = self.shape();
        let rows = (cells / nx).max(1);
        let planes = (cells / (nx * ny)).max(1);
        let cut = |all: &Range<usize>, most: usize| -> Vec<Range<usize>> {
            all.clone().step_by(most).map(|first| first..all.end.min(first + most)).collect()
        };
        let bands = cut(&self.0[1], rows);
        let layers = cut(&self.0[2], planes);
        layers.iter().flat_map(|z| bands.iter().map(|y| self.with(1, y.clone()).with(2, z.clone()))).collect()
    }

    /// Where the block's values lie in an array of this shape, in as few contiguous runs as possible.
    pub fn runs(&self, [nx, ny, _]: [usize; 3]) -> Vec<Range<usize>> {
        let mut runs: Vec<Range<usize>> = Vec::new();
        for start in self.row_starts().map(|[x, y, z]| x + nx * (y + ny * z)) {
            match runs.last_mut() {
                Some(last) if last.end == start => last.end += self.0[0].len(),
                _ => runs.push(start..start + self.0[0].len()),
            }
        }
        runs
    }
}
