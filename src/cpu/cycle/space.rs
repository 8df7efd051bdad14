//! Where a level's cells lie, and what is across their faces; the twin of `box.wgsl` and `blocks.wgsl`.

use super::LevelView;
use crate::{
    cpu::{forest::Border, memory::Shared},
    grid::Boundary,
    plan::{cycle::Level, forest::Cell},
    real::Real,
};

/// The other side of a face.
pub(super) struct Across<T> {
    /// `u` and `mu` there.
    pub beyond: [T; 2],
    /// Minus the derivative of `beyond - own` by the cell's own value: 1, except at a border.
    pub own_weight: T,
}

impl<T: Real, const IS_FINE: bool, const IN_POOL: bool> LevelView<'_, T, IS_FINE, IN_POOL> {
    /// The index of a cell on any level, if that level has it.
    #[inline(always)]
    pub(super) fn find_on(&self, level: &Level, [x, y, z]: Cell) -> Option<usize> {
        match self.forest.filter(|_| IN_POOL).and_then(|forest| Some((forest, forest.shift_of(level)?))) {
            Some((forest, shift)) => forest.find(shift, [x, y, z]),
            None if !IN_POOL && level.is_finest() => Some(self.context.pitches.index([x, y, z])),
            None => Some(level.offset + x + level.cells[0] * (y + level.cells[1] * z)),
        }
    }

    /// The index of a cell on this level; `None` beyond a border, where the cells are coarser.
    #[inline(always)]
    pub(super) fn find(&self, [x, y, z]: Cell) -> Option<usize> {
        if IS_FINE && !IN_POOL {
            return Some(self.context.pitches.index([x, y, z]));
        }
        self.find_on(&self.level, [x, y, z])
    }

    #[inline(always)]
    pub(super) fn index(&self, cell: Cell) -> usize {
        self.find(cell).expect("the cell is on this level")
    }

    #[inline(always)]
    pub(super) fn read(&self, field: usize, index: usize) -> T {
        // SAFETY: see `LevelView`.
        unsafe { *self.context.fields[field].element(index) }
    }

    /// `u` and `mu` in a cell of any level. `is_fine` is that level's `IS_FINE`.
    #[inline(always)]
    pub(super) fn unknowns_on(&self, is_fine: bool, index: usize) -> [T; 2] {
        let (u, mu) = self.arrays_on(is_fine);
        // SAFETY: see `LevelView`.
        unsafe { [*u.element(index), mu.map_or(T::zero(), |mu| *mu.element(index))] }
    }

    /// The arrays of `u` and of any `mu` on a level.
    #[inline(always)]
    pub(super) fn arrays_on(&self, is_fine: bool) -> (Shared<'_, T>, Option<Shared<'_, T>>) {
        let [u, mu] = self.coarse.unknowns;
        if is_fine || IN_POOL { (self.u, self.mu) } else { (u, self.mu.and(Some(mu))) }
    }

    #[inline(always)]
    pub(super) fn unknowns(&self, index: usize) -> [T; 2] {
        self.unknowns_on(IS_FINE, index)
    }

    #[inline(always)]
    pub(super) fn write_on(&self, is_fine: bool, index: usize, unknowns: [T; 2]) {
        let (u, mu) = self.arrays_on(is_fine);
        // SAFETY: see `LevelView`.
        unsafe {
            *u.element(index) = unknowns[0];
            mu.into_iter().for_each(|mu| *mu.element(index) = unknowns[1]);
        }
    }

    /// The share of each cell that is fluid, if there is a solid.
    #[inline(always)]
    pub(super) fn fluid(&self) -> Option<Shared<'_, T>> {
        self.cycle.fluid.map(|fluid| if IS_FINE { self.context.fields[fluid.0] } else { self.coarse.fluid })
    }

    /// A cell's width along an axis, in the finest cells.
    #[inline(always)]
    pub(super) fn width(&self, axis: usize, index: usize) -> T {
        let shift = self.level.shift[axis];
        if IS_FINE && !IN_POOL {
            T::one()
        } else {
            T::of((self.context.pitches.shape[axis] - (index << shift)).min(1 << shift) as i32 as f64)
        }
    }

    #[inline(always)]
    pub(super) fn volume(&self, cell: Cell) -> T {
        self.width(0, cell[0]) * self.width(1, cell[1]) * self.width(2, cell[2])
    }

    /// The neighbouring cell. It wraps round at the ends, whatever the walls are.
    #[inline(always)]
    pub(super) fn beside(&self, mut cell: Cell, axis: usize, is_high: bool) -> Cell {
        let last = self.level.cells[axis] - 1;
        cell[axis] = match is_high {
            true if cell[axis] == last => 0,
            true => cell[axis] + 1,
            false => cell[axis].checked_sub(1).unwrap_or(last),
        };
        cell
    }

    /// Whether one of a cell's faces lies on a wall.
    #[inline(always)]
    pub(super) fn is_at_wall(&self, cell: Cell, axis: usize, is_high: bool) -> bool {
        self.cycle.walls[axis] != Boundary::Periodic
            && cell[axis] == usize::from(is_high) * (self.level.cells[axis] - 1)
    }

    /// 1 if the cell takes colour 2 or 3.
    pub(super) fn seam_parity(&self, cell: Cell) -> usize {
        let is_on_seam =
            |&axis: &usize| cell[axis] + 1 == self.level.cells[axis] && self.level.has_seam(axis, &self.cycle.walls);
        (0..3).filter(is_on_seam).count() % 2
    }

    /// The border between `cell` and its neighbour `missing`, which this level lacks.
    pub(super) fn border(&self, cell: Cell, missing: Cell, axis: usize, is_high: bool) -> Border {
        Border::new(self.forest.expect("only a forest has borders"), self.level.shift[0], cell, missing, axis, is_high)
    }

    /// What lies across a face. `other` is the index of the neighbour, or `None` at a border.
    #[inline(always)]
    pub(super) fn across(
        &self,
        cell: Cell,
        own: [T; 2],
        other: Option<usize>,
        axis: usize,
        is_high: bool,
    ) -> Across<T> {
        if let Some(beyond) = other.map(|other| self.unknowns(other)) {
            return Across { beyond, own_weight: T::one() };
        }
        let border = self.border(cell, self.beside(cell, axis, is_high), axis, is_high);
        Across {
            beyond: [0, 1].map(|part| border.ghost(own[part], |index| self.unknowns(index)[part])),
            own_weight: T::of(0.25),
        }
    }
}
