//! A refined grid: equal blocks of cells, each of which is a leaf or is covered by 2^d blocks of half its size.
//! Blocks that touch, even at a corner, differ by at most one level.
//!
//! A field holds first the whole levels below the base, which multigrid works in, then the covered blocks, and then
//! the leaves. The order follows from which blocks there are, so a forest is the same however it came about.

use super::cycle::Level;
use crate::grid::{Axis, Boundary};
use std::{collections::BTreeSet, ops::Range};

/// A cell's indices along the stored axes, or any other count for each axis.
pub(crate) type Cell = [usize; 3];

/// A block's side is the first of these that divides the base grid.
pub(crate) const SIDES: [usize; 2] = [8, 4];
/// A steep cell has its neighbours within this many cells refined as well.
pub(crate) const MARGIN: usize = 2;

/// The levels and the block size that all forests of one grid share. A level is named by its *shift*: its cells are
/// `2^shift` of the finest wide.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Hierarchy {
    /// The stored axes of the finest level.
    pub axes: [Axis; 3],
    /// The base level's shift.
    pub levels: usize,
    /// A block's cells along each axis.
    pub sides: Cell,
    /// 1 along the axes that are refined.
    pub halved: Cell,
}

/// One block of a forest.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Block {
    /// The block's first cell, in indices of its own level.
    pub corner: Cell,
    pub shift: usize,
}

impl Hierarchy {
    pub fn new(axes: [Axis; 3], levels: usize) -> Self {
        let halved = axes.map(|axis| usize::from(axis.cells > 1));
        let divides = |side: &usize| axes.iter().all(|axis| axis.cells == 1 || axis.cells % (side << levels) == 0);
        let side = SIDES.into_iter().find(divides).expect("the config has checked the base grid");
        Self { axes, levels, sides: halved.map(|halved| side.pow(halved as u32)), halved }
    }

    pub fn dimensions(&self) -> usize {
        self.halved.iter().sum()
    }

    pub fn block_cells(&self) -> usize {
        self.sides.iter().product()
    }

    /// The distances in memory between neighbouring cells of a block.
    #[inline(always)]
    pub fn strides(&self) -> Cell {
        [1, self.sides[0], self.sides[0] * self.sides[1]]
    }

    /// The cells along each axis of a whole level.
    #[inline(always)]
    pub fn cells(&self, shift: usize) -> Cell {
        [0, 1, 2].map(|axis| self.axes[axis].cells >> (shift * self.halved[axis]))
    }

    /// Divides cell indices or counts by the sides of a block.
    #[inline(always)]
    fn blocks(&self, cells: Cell) -> Cell {
        [0, 1, 2].map(|axis| cells[axis] >> self.sides[axis].trailing_zeros())
    }

    /// The number of blocks that would fill a level.
    pub fn block_count(&self, shift: usize) -> usize {
        self.blocks(self.cells(shift)).iter().product()
    }

    /// Every possible block has a number, its *entry*, and coarser levels come first. This is a level's lowest.
    fn first_entry(&self, shift: usize) -> usize {
        (shift + 1..=self.levels).map(|coarser| self.block_count(coarser)).sum()
    }

    #[inline(always)]
    fn place_on_level(&self, shift: usize, cell: Cell) -> usize {
        let counts = self.blocks(self.cells(shift));
        let [x, y, z] = self.blocks(cell);
        x + counts[0] * (y + counts[1] * z)
    }

    /// The entry of the block that holds a cell.
    pub fn entry(&self, shift: usize, cell: Cell) -> usize {
        self.first_entry(shift) + self.place_on_level(shift, cell)
    }

    /// The block that has this entry.
    pub fn block(&self, entry: usize) -> Block {
        let shift = (0..=self.levels).find(|&shift| self.first_entry(shift) <= entry).expect("the base begins at 0");
        let place = crate::grid::cell_at(&self.blocks(self.cells(shift)), entry - self.first_entry(shift));
        Block { corner: [0, 1, 2].map(|axis| place[axis] * self.sides[axis]), shift }
    }

    #[inline(always)]
    pub fn parent(&self, cell: Cell) -> Cell {
        [0, 1, 2].map(|axis| cell[axis] >> self.halved[axis])
    }

    /// The corners of the blocks round one, itself included, each with its bit in a tag.
    fn around(&self, Block { corner, shift }: Block) -> impl Iterator<Item = (usize, Cell)> {
        let along = move |axis: usize, side: usize| {
            let cells = self.cells(shift)[axis];
            let is_periodic = self.axes[axis].boundary == Boundary::Periodic;
            let moved = corner[axis] + cells + side * self.sides[axis] - self.sides[axis];
            (side == 1 || cells > 1 && (is_periodic || (cells..2 * cells).contains(&moved))).then_some(moved % cells)
        };
        (0..27).filter_map(move |bit| Some((bit, [along(0, bit % 3)?, along(1, bit / 3 % 3)?, along(2, bit / 9)?])))
    }

    /// A block's cells in the order in which they lie.
    pub fn cells_of(&self, block: Block) -> impl Iterator<Item = Cell> + Clone + use<> {
        let sides = self.sides;
        let bits = self.strides().map(usize::trailing_zeros);
        (0..self.block_cells())
            .map(move |number| [0, 1, 2].map(|axis| block.corner[axis] + (number >> bits[axis] & (sides[axis] - 1))))
    }

    /// The levels of multigrid, from the finest on: those made of blocks, and then the whole ones below the base.
    pub fn all_levels(&self) -> Vec<Level> {
        let shifts = |shift: usize| self.halved.map(|halved| halved * shift);
        let in_blocks =
            (0..self.levels).map(|shift| Level { cells: self.cells(shift), shift: shifts(shift), offset: 0 });
        let base = [0, 1, 2].map(|axis| Axis { cells: self.cells(self.levels)[axis], ..self.axes[axis] });
        let further = |level: Level| Level {
            shift: [0, 1, 2].map(|axis| level.shift[axis] + shifts(self.levels)[axis]),
            ..level
        };
        in_blocks.chain(Level::all(&base).into_iter().map(further)).collect()
    }
}

/// The blocks that a refined grid has at one time.
#[derive(Debug)]
pub(crate) struct Forest {
    pub hierarchy: Hierarchy,
    /// The entries of the covered blocks, ascending.
    pub covered: Vec<u32>,
    /// The covered blocks and then the leaves, as they lie in a field; in each group the coarser come first. A block's
    /// position in this list is its *slot*.
    pub blocks: Vec<Block>,
    /// The index of the first block's first cell.
    pub first: usize,
    /// By entry: the index of the block's first cell, or 0 if there is no such block.
    pub table: Vec<u32>,
    /// By shift: the level's first entry.
    first_entries: Vec<usize>,
}

impl Forest {
    /// The smallest forest in which the `wanted` entries are covered, or `None` if it has over 2^32 cells.
    pub fn covering(hierarchy: Hierarchy, mut wanted: BTreeSet<usize>) -> Option<Self> {
        let mut covered = Vec::new();
        while let Some(entry) = wanted.pop_last() {
            let block = hierarchy.block(entry);
            let neighbours = hierarchy.around(block).filter(|_| block.shift < hierarchy.levels);
            wanted.extend(neighbours.map(|(_, corner)| hierarchy.entry(block.shift + 1, hierarchy.parent(corner))));
            covered.push(entry);
        }
        covered.reverse();

        let children = covered.iter().map(|&entry| hierarchy.block(entry)).flat_map(|Block { corner, shift }| {
            let child = move |number: usize| [0, 1, 2].map(|axis| number >> axis & 1);
            let offsets = (0..8).map(child).filter(|offset| (0..3).all(|axis| offset[axis] <= hierarchy.halved[axis]));
            offsets.map(move |offset| {
                hierarchy
                    .entry(shift - 1, [0, 1, 2].map(|axis| 2 * corner[axis] + offset[axis] * hierarchy.sides[axis]))
            })
        });
        let all = (0..hierarchy.block_count(hierarchy.levels)).chain(children);
        let mut leaves: Vec<usize> = all.filter(|entry| covered.binary_search(entry).is_err()).collect();
        leaves.sort_unstable();

        let below_base: usize = hierarchy.all_levels()[hierarchy.levels + 1..].iter().map(Level::count).sum();
        let first = below_base.next_multiple_of(hierarchy.block_cells());
        u32::try_from(first + (covered.len() + leaves.len()) * hierarchy.block_cells()).ok()?;
        let mut table = vec![0; hierarchy.first_entry(0) + hierarchy.block_count(0)];
        for (slot, &entry) in covered.iter().chain(&leaves).enumerate() {
            table[entry] = (first + slot * hierarchy.block_cells()) as u32;
        }
        Some(Self {
            blocks: covered.iter().chain(&leaves).map(|&entry| hierarchy.block(entry)).collect(),
            covered: covered.into_iter().map(|entry| entry as u32).collect(),
            first_entries: (0..=hierarchy.levels).map(|shift| hierarchy.first_entry(shift)).collect(),
            hierarchy,
            first,
            table,
        })
    }

    /// Rebuilds a forest from its list `covered`; `None` if no forest of this grid has that list.
    pub fn restored(hierarchy: Hierarchy, covered: &[u32]) -> Option<Self> {
        let entries: BTreeSet<usize> = covered.iter().map(|&entry| entry as usize).collect();
        let fits = entries.last().is_none_or(|&last| last < hierarchy.first_entry(0));
        fits.then(|| Self::covering(hierarchy, entries))?.filter(|forest| forest.covered == covered)
    }

    /// How many blocks are not on the finest level. They come first, and each gets a tag.
    pub fn coarse_blocks(&self) -> usize {
        self.blocks.iter().take_while(|block| block.shift > 0).count()
    }

    /// The entries that the tags ask to have covered.
    pub fn wanted(&self, tags: &[u32]) -> BTreeSet<usize> {
        let tagged = self.blocks.iter().zip(tags).filter(|pair| *pair.1 != 0);
        let entries = tagged.flat_map(|(&block, tag)| {
            let asked = self.hierarchy.around(block).filter(move |(bit, _)| tag >> bit & 1 == 1);
            asked.map(move |(_, corner)| self.hierarchy.entry(block.shift, corner))
        });
        entries.collect()
    }

    /// The index in a field of the first cell of the block in a slot.
    pub fn index_of_block(&self, slot: usize) -> usize {
        self.first + slot * self.hierarchy.block_cells()
    }

    pub fn leaves(&self) -> &[Block] {
        &self.blocks[self.covered.len()..]
    }

    /// The level of each leaf cell, counted up from the base level at 0.
    pub fn cell_levels(&self) -> impl Iterator<Item = u8> {
        let level = |block: &Block| {
            std::iter::repeat_n((self.hierarchy.levels - block.shift) as u8, self.hierarchy.block_cells())
        };
        self.leaves().iter().flat_map(level)
    }

    pub fn leaf_cells(&self) -> Range<usize> {
        self.index_of_block(self.covered.len())..self.index_of_block(self.blocks.len())
    }

    /// The covered blocks of a level, and its leaves, as ranges of `blocks`.
    pub fn on_level(&self, shift: usize) -> [Range<usize>; 2] {
        [0..self.covered.len(), self.covered.len()..self.blocks.len()].map(|all| {
            let after =
                |shift: usize| all.start + self.blocks[all.clone()].partition_point(|block| block.shift >= shift);
            after(shift + 1)..after(shift)
        })
    }

    /// The levels of multigrid, from the finest that has a block.
    pub fn levels(&self) -> Vec<Level> {
        self.hierarchy.all_levels().split_off(self.blocks[self.blocks.len() - 1].shift)
    }

    /// A level's shift, or `None` if it lies below the base and so is not made of blocks.
    pub fn shift_of(&self, level: &Level) -> Option<usize> {
        level.shift.iter().all(|&shift| shift <= self.hierarchy.levels).then_some(level.shift[0])
    }

    /// A cell's index in a field, if a block of its level holds it.
    #[inline(always)]
    pub fn find(&self, shift: usize, cell: Cell) -> Option<usize> {
        let Hierarchy { sides, .. } = &self.hierarchy;
        let first = self.table[self.first_entries[shift] + self.hierarchy.place_on_level(shift, cell)] as usize;
        let [x, y, z] = [0, 1, 2].map(|axis| cell[axis] & (sides[axis] - 1));
        (first > 0).then_some(first + x + sides[0] * (y + sides[1] * z))
    }

    /// The index of a cell's parent. The cell must lie in a block of its level, or beside one.
    #[inline(always)]
    pub fn find_coarser(&self, shift: usize, cell: Cell) -> usize {
        self.find(shift + 1, self.hierarchy.parent(cell)).expect("blocks that touch differ by at most one level")
    }

    /// The index and the shift of the leaf cell that covers a cell of the finest grid.
    pub fn leaf_at(&self, cell: Cell) -> (usize, usize) {
        let on_level = |shift: usize| Some((self.find(shift, cell.map(|at| at >> shift))?, shift));
        (0..=self.hierarchy.levels).find_map(on_level).expect("the base level is whole")
    }

    /// The leaves that a row of the finest grid passes through, in order.
    pub fn runs(&self, row: usize) -> impl Iterator<Item = LeafRun> {
        let [length, rows, _] = self.hierarchy.cells(0);
        let first_leaf = self.leaf_cells().start;
        let mut x = 0;
        std::iter::from_fn(move || {
            let (index, shift) = (x < length).then(|| self.leaf_at([x, row % rows, row / rows]))?;
            let start = x;
            x += self.hierarchy.sides[0] << shift;
            Some(LeafRun { cells: start..x, first: index - first_leaf, shift })
        })
    }
}

/// The part of a row of the finest grid that one leaf block covers.
pub(crate) struct LeafRun {
    /// The finest cells along x that it spans.
    pub cells: Range<usize>,
    /// The number of its first leaf cell among all leaf cells.
    pub first: usize,
    pub shift: usize,
}
