//! Copies neighbouring lines of a field into the cache, side by side, and back.

use super::{Context, memory::Shared, tiling::Tile};
use crate::{
    plan::{Field, Pitches},
    real::Real,
};
use spinodal_kernels::{Lines, Rows};
use std::ops::Range;

/// Some rows of one plane, or lines that start in neighbouring cells of one row.
pub(super) struct Bundle<'a, T: 'static> {
    context: &'a Context<'a, T>,
    kernels: &'static dyn Lines<T>,
    pub axis: usize,
    /// The first cell of the first line.
    pub first: [usize; 3],
    /// The number of lines, at most the kernels' width. The spare lanes repeat the last line, which keeps them finite.
    pub lines: usize,
    /// The cells that it takes of each line.
    length: usize,
}

/// The axis along which the lines of a bundle follow each other.
pub(super) fn across(pitches: Pitches, axis: usize) -> usize {
    if axis == 0 { pitches.row_axis() } else { 0 }
}

impl<'a, T: Real> Bundle<'a, T> {
    pub fn new(context: &'a Context<'a, T>, kernels: &'static dyn Lines<T>, axis: usize, tile: &Tile) -> Self {
        let lines = tile.size[usize::from(axis == 0)];
        Self { context, kernels, axis, first: tile.first, lines, length: context.pitches.shape[axis] }
    }

    /// The bundle of just these `cells` of each line.
    pub fn part(&self, cells: Range<usize>) -> Self {
        let mut first = self.first;
        first[self.axis] = cells.start;
        Self { first, length: cells.len(), ..*self }
    }

    fn offset(&self) -> usize {
        self.context.pitches.index(self.first)
    }

    /// The contiguous runs of cells that the bundle takes in a field: their stride, and then their number and length.
    fn runs(&self) -> (usize, [usize; 2]) {
        match self.axis {
            0 => (self.context.pitches.row, [self.lines, self.length]),
            axis => (self.context.pitches.stride(axis), [self.length, self.lines]),
        }
    }

    fn in_memory<N>(&self, field: Shared<N>) -> Rows<N> {
        let (stride, [count, length]) = self.runs();
        Rows::new(field.address(self.offset(), (count - 1) * stride + length), stride)
    }

    /// The field's own memory, if that is laid out as a bundle is.
    pub fn direct(&self, field: Field) -> Option<Rows<T>> {
        let is_alike = self.axis > 0 && self.lines == self.kernels.width() && !self.context.plan.is_half(field);
        is_alike.then(|| self.in_memory(self.context.fields[field.0]))
    }

    /// Copies the bundle's cells from a field into `to`. `spare` is working space.
    ///
    /// # Safety
    /// `to` must hold a bundle, and so must `spare`. No other thread may write these cells.
    pub unsafe fn gather(&self, field: Field, to: *mut T, spare: *mut T) {
        let width = self.kernels.width();
        let length = self.length;
        let (_, shape) = self.runs();
        let stored = self.context.fields[field.0];
        let target = Rows::new(to, width);
        unsafe {
            match (self.context.plan.is_half(field), self.axis) {
                (false, 0) => self.kernels.transpose(self.in_memory(stored), target, shape),
                (false, _) => self.copy(self.in_memory(stored), target),
                (true, 0) => {
                    self.kernels.widen(self.in_memory(stored.halves()), Rows::new(spare, length), shape);
                    self.kernels.transpose(Rows::new(spare, length), target, shape);
                }
                (true, _) => self.kernels.widen(self.in_memory(stored.halves()), target, shape),
            }
            self.fill_spare_lanes(to);
        }
    }

    /// Copies the last line into the spare lanes. They share an FFT with real lines and add to their rounding, so they
    /// must depend on nothing else.
    ///
    /// # Safety
    /// `values` must hold a bundle.
    pub unsafe fn fill_spare_lanes(&self, values: *mut T) {
        let width = self.kernels.width();
        if self.lines < width {
            for row in unsafe { std::slice::from_raw_parts_mut(values, self.length * width) }.chunks_exact_mut(width) {
                let last = row[self.lines - 1];
                row[self.lines..].fill(last);
            }
        }
    }

    /// Copies a bundle from `from` back into a field.
    ///
    /// # Safety
    /// As for [`Self::gather`]; nor may another thread read these cells.
    pub unsafe fn scatter(&self, from: *mut T, field: Field, spare: *mut T) {
        let length = self.length;
        let (_, shape) = self.runs();
        let stored = self.context.fields[field.0];
        let source = Rows::new(from, self.kernels.width());
        unsafe {
            match (self.context.plan.is_half(field), self.axis) {
                (false, 0) => self.kernels.transpose(source, self.in_memory(stored), [length, self.lines]),
                (false, _) => self.copy(source, self.in_memory(stored)),
                (true, 0) => {
                    self.kernels.transpose(source, Rows::new(spare, length), [length, self.lines]);
                    self.kernels.narrow(Rows::new(spare, length), self.in_memory(stored.halves()), shape);
                }
                (true, _) => self.kernels.narrow(source, self.in_memory(stored.halves()), shape),
            }
        }
    }

    /// As [`Self::scatter`], for a field that nothing will read soon.
    ///
    /// # Safety
    /// As there.
    pub unsafe fn stream(&self, from: *mut T, field: Field, spare: *mut T) {
        match self.direct(field) {
            Some(to) => unsafe { self.kernels.stream(Rows::new(from, self.lines), to, self.length) },
            None => unsafe { self.scatter(from, field, spare) },
        }
    }

    unsafe fn copy(&self, from: Rows<T>, to: Rows<T>) {
        if self.lines == self.kernels.width() {
            return unsafe { self.kernels.copy(from, to, self.length) };
        }
        for row in 0..self.length {
            unsafe { to.row(row).copy_from_nonoverlapping(from.row(row), self.lines) };
        }
    }

    /// Stores those of the bundle's lines that are among `rows` in the window, which holds just those rows.
    ///
    /// # Safety
    /// `from` must hold a bundle along x.
    pub unsafe fn show(&self, from: *mut T, rows: &Range<usize>) {
        let pitches = self.context.pitches;
        let length = self.length;
        let first = self.first[1] + self.first[2] * pitches.shape[1];
        let shown = first.max(rows.start)..(first + self.lines).min(rows.end);
        let offset = pitches.offset(shown.start) - pitches.offset(rows.start);
        let window =
            Rows::new(self.context.window.address(offset, (shown.len() - 1) * pitches.row + length), pitches.row);
        let source = Rows::new(from.wrapping_add(shown.start - first), self.kernels.width());
        unsafe { self.kernels.transpose(source, window, [length, shown.len()]) };
    }
}
