//! Where the rows of a field lie in memory.

use crate::real::{Precision, Samples};
use std::ops::Range;

/// The distances from row to row and from plane to plane, in numbers and not bytes. Rows are counted through the
/// planes: `y + ny z`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Pitches {
    pub shape: [usize; 3],
    pub row: usize,
    pub plane: usize,
}

impl Pitches {
    /// Rows start on multiples of `alignment`.
    pub fn new(shape: [usize; 3], alignment: usize) -> Self {
        Self::with_row(shape, shape[0].next_multiple_of(alignment))
    }

    pub fn with_row(shape: [usize; 3], row: usize) -> Self {
        let plane = row * shape[1];
        // Planes a large power of two apart would put a whole line along z into one cache set.
        let padding = if shape[2] > 1 && plane.is_multiple_of(2048) { 32 } else { 0 };
        Self { shape, row, plane: plane + padding }
    }

    /// The axis along which one row follows another in memory. In 2D each plane is a single row.
    pub fn row_axis(&self) -> usize {
        if self.shape[1] == 1 { 2 } else { 1 }
    }

    pub fn rows(&self) -> usize {
        self.shape[1] * self.shape[2]
    }

    pub fn stride(&self, axis: usize) -> usize {
        [1, self.row, self.plane][axis]
    }

    #[inline]
    pub fn index(&self, [x, y, z]: [usize; 3]) -> usize {
        x + y * self.row + z * self.plane
    }

    /// The index of a row's first cell.
    pub fn offset(&self, row: usize) -> usize {
        row / self.shape[1] * self.plane + row % self.shape[1] * self.row
    }

    /// The memory from the first of `rows` to the end of the last.
    pub fn span(&self, rows: &Range<usize>) -> Range<usize> {
        self.offset(rows.start)..self.offset(rows.end - 1) + self.row
    }

    /// Copies `rows` out of the bytes of their span.
    pub fn unpad(&self, precision: Precision, rows: &Range<usize>, span: &[u8]) -> Samples {
        let mut samples = Samples::zeros(precision, rows.len() * self.shape[0]);
        let row_bytes = self.shape[0] * precision.bytes();
        for (row, values) in rows.clone().zip(samples.bytes_mut().chunks_exact_mut(row_bytes)) {
            let start = (self.offset(row) - self.offset(rows.start)) * precision.bytes();
            values.copy_from_slice(&span[start..start + row_bytes]);
        }
        samples
    }

    /// Copies `rows` from `values` into the bytes of their span.
    pub fn pad(&self, precision: Precision, rows: &Range<usize>, values: &[u8], span: &mut [u8]) {
        let row_bytes = self.shape[0] * precision.bytes();
        for (row, values) in rows.clone().zip(values.chunks_exact(row_bytes)) {
            let start = (self.offset(row) - self.offset(rows.start)) * precision.bytes();
            span[start..start + row_bytes].copy_from_slice(values);
        }
    }
}
