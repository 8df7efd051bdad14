//! The cells of one task. Most of their faces are plain, and there a neighbour is a fixed step away in memory.

use super::LevelView;
use crate::{grid::Boundary, plan::forest::Cell, real::Real};
use std::ops::Range;

/// A box of one level's cells, within one block if there are blocks.
pub(super) struct Patch<T> {
    pub first: Cell,
    pub end: Cell,
    /// The index of the first cell.
    index: usize,
    strides: Cell,
    /// By axis and side: the wrapping step to the cells beyond the box, unless a wall or a border is there.
    jumps: [[Option<usize>; 2]; 3],
    /// By axis: the cells that have the level's full width, as both their neighbours do.
    even: [Range<usize>; 3],
    /// By axis: a plain face's coefficient in the Laplacian, or 0 if no face counts.
    pub coefficients: [T; 3],
}

impl<T> Patch<T> {
    #[inline(always)]
    pub fn index(&self, cell: Cell) -> usize {
        self.index + (0..3).map(|axis| (cell[axis] - self.first[axis]) * self.strides[axis]).sum::<usize>()
    }

    /// The first cell of each row.
    #[inline(always)]
    pub fn rows(&self) -> impl Iterator<Item = Cell> {
        (self.first[2]..self.end[2]).flat_map(move |z| (self.first[1]..self.end[1]).map(move |y| [self.first[0], y, z]))
    }

    /// The indices of the cells before and after one, if both faces are plain.
    #[inline(always)]
    pub fn neighbours(&self, cell: Cell, index: usize, axis: usize) -> Option<[usize; 2]> {
        let at = cell[axis];
        let stride = self.strides[axis];
        let back = if at > self.first[axis] { stride.wrapping_neg() } else { self.jumps[axis][0]? };
        let forth = if at + 1 < self.end[axis] { stride } else { self.jumps[axis][1]? };
        self.even[axis].contains(&at).then_some([index.wrapping_add(back), index.wrapping_add(forth)])
    }
}

impl<T: Real, const IS_FINE: bool, const IN_POOL: bool> LevelView<'_, T, IS_FINE, IN_POOL> {
    pub(super) fn patch(&self, [first, end]: [Cell; 2]) -> Patch<T> {
        let cells = self.level.cells;
        let pitches = self.context.pitches;
        let walls = self.cycle.walls;
        let strides = match self.forest.filter(|forest| forest.shift_of(&self.level).is_some()) {
            Some(forest) => forest.hierarchy.strides(),
            None if IS_FINE => [1, pitches.row, pitches.plane],
            None => [1, cells[0], cells[0] * cells[1]],
        };
        let index = self.index(first);
        let jump = |axis: usize, side: usize| {
            let mut edge = first;
            edge[axis] = [first[axis], end[axis] - 1][side];
            let is_open =
                cells[axis] > 1 && (walls[axis] == Boundary::Periodic || edge[axis] != side * (cells[axis] - 1));
            let beyond = is_open.then(|| self.find(self.beside(edge, axis, side == 1)))??;
            Some(beyond.wrapping_sub(index + (edge[axis] - first[axis]) * strides[axis]))
        };
        let even = |axis: usize| match cells[axis] << self.level.shift[axis] == pitches.shape[axis] {
            true => 0..cells[axis],
            false => 1..cells[axis].saturating_sub(2),
        };
        let has_fixed_wall = |axis: usize| walls[axis].has_fixed_wall() || self.cycle.mu_walls()[axis].has_fixed_wall();
        let coefficient = |axis: usize| match cells[axis] > 1 || has_fixed_wall(axis) {
            true => self.weights[axis] / self.width(axis, 0).powi(2),
            false => T::zero(),
        };
        let jumps = [0, 1, 2].map(|axis| [jump(axis, 0), jump(axis, 1)]);
        Patch { first, end, index, strides, jumps, even: [0, 1, 2].map(even), coefficients: [0, 1, 2].map(coefficient) }
    }
}
