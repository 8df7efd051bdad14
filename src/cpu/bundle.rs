//! Copies neighbouring lines of a field into the cache as pairs, each pair contiguous, and back.

use super::{
    Context,
    memory::Shared,
    transform::{Pair, RUN, keep_loop_scalar},
};
use crate::real::Real;

/// Pairs of lines in a bundle across rows: four cache lines of f32.
pub(super) const BUNDLE: usize = 32;
/// Keeps the lines of a bundle out of each other's cache sets.
pub(super) const LINE_PADDING: usize = 8;

/// Rows between the one being copied and the one being prefetched.
const LOOKAHEAD: usize = 16;

/// Neighbouring lines: two rows, or some columns of one plane.
pub(super) struct Bundle {
    pub axis: usize,
    pub lines: usize,
    pub length: usize,
    /// The first cell of the first and of the second line.
    cells: [[usize; 3]; 2],
    offsets: [usize; 2],
    stride: usize,
}

impl Bundle {
    #[inline(always)]
    pub fn new<T>(context: &Context<T>, axis: usize, index: usize) -> Self {
        let pitches = context.pitches;
        let [nx, ny, _] = pitches.shape;
        let (lines, cells) = if axis == 0 {
            let first = context.rows.start + 2 * index;
            let lines = (context.rows.end - first).min(2);
            (lines, [first, first + lines - 1].map(|row| [0, row % ny, row / ny]))
        } else {
            let per_row = nx.div_ceil(2 * BUNDLE);
            let mut cell = [index % per_row * 2 * BUNDLE, 0, 0];
            cell[3 - axis] = index / per_row;
            ((nx - cell[0]).min(2 * BUNDLE), [cell; 2])
        };
        let offsets = cells.map(|[x, y, z]| x + y * pitches.row + z * pitches.plane);
        Self { axis, lines, length: pitches.shape[axis], cells, offsets, stride: pitches.stride(axis) }
    }

    /// The first cells of a pair's lines. A line without a partner is paired with itself.
    #[inline(always)]
    pub fn cells_of(&self, pair: usize) -> [[usize; 3]; 2] {
        let [x, y, z] = self.cells[0];
        if self.axis == 0 { self.cells } else { [0, 1].map(|side| [x + (2 * pair + side).min(self.lines - 1), y, z]) }
    }

    #[inline(always)]
    pub fn gather<T: Real>(&self, field: &Shared<T>, block: &mut [Pair<T>]) {
        if self.axis == 0 {
            // SAFETY: only this task touches the bundle's cells.
            let [first, second] = self.offsets.map(|offset| unsafe { field.get(offset, self.length) });
            for ((pair, first), second) in block.iter_mut().zip(first).zip(second) {
                *pair = [*first, *second];
            }
            return;
        }
        let (pitch, [tiled_rows, tiled_pairs]) = (self.length + LINE_PADDING, self.tiled());
        // SAFETY: as above.
        let row = |index: usize| unsafe { field.get(self.offsets[0] + index * self.stride, self.lines) };
        for first in (0..tiled_rows).step_by(RUN) {
            for index in first..first + RUN {
                field.prefetch(self.offsets[0] + (index + LOOKAHEAD) * self.stride, self.lines);
            }
            let rows: [&[Pair<T>]; RUN] = std::array::from_fn(|index| row(first + index).as_chunks().0);
            for pair in (0..tiled_pairs).step_by(RUN) {
                let tile = transposed(std::array::from_fn(|index| run(rows[index], pair)));
                for (line, cells) in tile.iter().enumerate() {
                    block[(pair + line) * pitch + first..][..RUN].copy_from_slice(cells);
                }
                keep_loop_scalar();
            }
        }
        for (index, pair) in self.untiled() {
            let row = row(index);
            block[pair * pitch + index] = [row[2 * pair], row[(2 * pair + 1).min(self.lines - 1)]];
        }
    }

    /// `field` starts at offset `base`.
    #[inline(always)]
    pub fn scatter<T: Real>(&self, block: &[Pair<T>], field: &Shared<T>, base: usize) {
        if self.axis == 0 {
            // SAFETY: only this task touches the bundle's cells, and two rows do not overlap.
            let row = |side: usize| unsafe { field.get_mut(self.offsets[side] - base, self.length) };
            if self.lines == 1 {
                row(0).iter_mut().zip(block).for_each(|(cell, pair)| *cell = pair[0]);
                return;
            }
            for ((first, second), pair) in row(0).iter_mut().zip(row(1)).zip(block) {
                [*first, *second] = *pair;
            }
            return;
        }
        let (pitch, [tiled_rows, tiled_pairs]) = (self.length + LINE_PADDING, self.tiled());
        // SAFETY: only this task touches the bundle's cells, and no row is taken twice at once.
        let row = |index: usize| unsafe { field.get_mut(self.offsets[0] + index * self.stride, self.lines) };
        for first in (0..tiled_rows).step_by(RUN) {
            let mut rows: [&mut [Pair<T>]; RUN] = std::array::from_fn(|index| row(first + index).as_chunks_mut().0);
            for pair in (0..tiled_pairs).step_by(RUN) {
                let tile = transposed(std::array::from_fn(|line| run(block, (pair + line) * pitch + first)));
                for (row, cells) in rows.iter_mut().zip(&tile) {
                    row[pair..][..RUN].copy_from_slice(cells);
                }
                keep_loop_scalar();
            }
        }
        for (index, pair) in self.untiled() {
            row(index)[2 * pair..].iter_mut().zip(block[pair * pitch + index]).for_each(|(cell, value)| *cell = value);
        }
    }

    /// The rows and the pairs that whole tiles cover.
    #[inline(always)]
    fn tiled(&self) -> [usize; 2] {
        [self.length / RUN * RUN, self.lines / 2 / RUN * RUN]
    }

    /// The rest, as (row, pair).
    #[inline(always)]
    fn untiled(&self) -> impl Iterator<Item = (usize, usize)> {
        let ([rows, pairs], all_pairs) = (self.tiled(), self.lines.div_ceil(2));
        let first_row = if pairs == all_pairs { rows } else { 0 };
        (first_row..self.length)
            .flat_map(move |row| (if row < rows { pairs } else { 0 }..all_pairs).map(move |pair| (row, pair)))
    }
}

#[inline(always)]
fn run<T: Real>(pairs: &[Pair<T>], first: usize) -> [Pair<T>; RUN] {
    let mut run = [[T::zero(); 2]; RUN];
    run.copy_from_slice(&pairs[first..][..RUN]);
    run
}

#[inline(always)]
fn transposed<T: Real>(tile: [[Pair<T>; RUN]; RUN]) -> [[Pair<T>; RUN]; RUN] {
    std::array::from_fn(|row| std::array::from_fn(|column| tile[column][row]))
}
