//! Ghosts at a forest's borders, and regridding; the twin of `forest.wgsl`, `near.wgsl` and `regrid.wgsl`.

use crate::{
    grid::Boundary,
    plan::forest::{Block, Cell, Forest, MARGIN},
    real::Real,
};

/// Where a fine cell meets a coarser one: the indices of the cells that its ghost is interpolated from.
pub(super) struct Border {
    /// The coarse cell across the face.
    pub outer: usize,
    /// The fine cell's neighbour on the side away from the face.
    pub inner: usize,
    /// The coarse cell that the fine cell lies in.
    pub parent: usize,
    /// By axis: the correction of `outer` for the fine cell's offset along the border.
    tangents: [Tangent; 3],
}

/// A weighted difference between two coarse cells along a border.
struct Tangent {
    behind: usize,
    ahead: usize,
    weight: f64,
}

impl Border {
    /// The border between `cell` and its neighbour `missing` along `axis`, which its level lacks.
    pub fn new(forest: &Forest, shift: usize, cell: Cell, missing: Cell, axis: usize, is_high: bool) -> Self {
        let outer = forest.find_coarser(shift, missing);
        let sides = forest.hierarchy.sides;
        let strides = forest.hierarchy.strides();
        let tangent = |along: usize| {
            let local = forest.hierarchy.parent(missing)[along] % sides[along];
            let [back, forth] =
                [local > 0, local + 1 < sides[along]].map(|is_there| usize::from(is_there && along != axis));
            let weight = (0.5 * (cell[along] % 2) as f64 - 0.25) / (back + forth).max(1) as f64;
            Tangent { behind: outer - back * strides[along], ahead: outer + forth * strides[along], weight }
        };
        let index = forest.find(shift, cell).expect("the cell is on this level");
        let inner = if is_high { index - strides[axis] } else { index + strides[axis] };
        Self { outer, inner, parent: forest.find_coarser(shift, cell), tangents: [0, 1, 2].map(tangent) }
    }

    /// The value in the missing cell, given the fine cell's `own` and the `value` at any index.
    pub fn ghost<T: Real>(&self, own: T, value: impl Fn(usize) -> T) -> T {
        let correct =
            |sum: T, &Tangent { behind, ahead, weight }: &Tangent| sum + T::of(weight) * (value(ahead) - value(behind));
        let outer = self.tangents.iter().fold(value(self.outer), correct);
        own + T::of(0.5) * (outer - own) + T::of(0.25) * (own - value(self.inner))
    }
}

/// A cell of a forest: its indices on its level, that level, and its index in a field.
#[derive(Clone, Copy)]
pub(super) struct CellPlace {
    pub cell: Cell,
    pub shift: usize,
    pub index: usize,
}

/// The cells of the block in a slot.
pub(super) fn places(forest: &Forest, slot: usize) -> impl Iterator<Item = CellPlace> + Clone {
    let block = forest.blocks[slot];
    let cells = forest.hierarchy.cells_of(block).zip(forest.index_of_block(slot)..);
    cells.map(move |(cell, index)| CellPlace { cell, shift: block.shift, index })
}

/// A field of a forest, with its walls.
pub(super) struct ForestField<'a, F> {
    pub forest: &'a Forest,
    /// Gives the value at an index.
    pub value: F,
    pub walls: [Boundary; 3],
    /// Whether the field is one of the plan's `face_fields`.
    pub is_on_faces: bool,
}

impl<T: Real, F: Fn(usize) -> T> ForestField<'_, F> {
    /// The value in the neighbour on the low (-1) or the high (1) `side` along an axis.
    #[inline(always)]
    pub fn beside(&self, place: CellPlace, axis: usize, side: i8) -> T {
        let side_cells = self.forest.hierarchy.sides[axis];
        let stride = self.forest.hierarchy.strides()[axis];
        match (place.cell[axis] & (side_cells - 1)).wrapping_add_signed(side.into()) < side_cells {
            true => (self.value)(place.index.wrapping_add_signed(isize::from(side) * stride as isize)),
            false => self.near(place, [0, 1, 2].map(|along| if along == axis { side } else { 0 })),
        }
    }

    /// [`Self::beside`] for a run of a block's cells, from the one with this `number` within it.
    pub fn all_beside(&self, slot: usize, number: usize, (axis, side): (usize, i8), values: &mut [T]) {
        let hierarchy = &self.forest.hierarchy;
        let Block { corner, shift, .. } = self.forest.blocks[slot];
        let (sides, strides) = (hierarchy.sides, hierarchy.strides());
        let start = self.forest.index_of_block(slot);
        let local = |number: usize, axis: usize| number >> strides[axis].trailing_zeros() & (sides[axis] - 1);
        let edge = if side > 0 { sides[axis] - 1 } else { 0 };
        // If the face's first cell has a neighbour on its own level, all others have theirs equally far away.
        let ghost = self.walls[axis].beside(corner[axis] + edge, side, hierarchy.cells(shift)[axis]);
        let mut wanted = corner;
        wanted[axis] = ghost.index;
        let found = self.forest.find(shift, wanted).filter(|_| ghost.factor == 1.0);
        let across = found.map(|found| found.wrapping_sub(edge * strides[axis]));
        let within = start.wrapping_add_signed(isize::from(side) * strides[axis] as isize);
        for (number, value) in (number..).zip(values) {
            *value = match if local(number, axis) == edge { across } else { Some(within) } {
                Some(base) => (self.value)(base.wrapping_add(number)),
                None => {
                    let cell = [0, 1, 2].map(|axis| corner[axis] + local(number, axis));
                    self.beside(CellPlace { cell, shift, index: start + number }, axis, side)
                }
            };
        }
    }

    /// The value at `offsets` from a cell: in the same level, across a border, or beyond a wall.
    pub fn near(&self, CellPlace { cell, shift, index }: CellPlace, offsets: [i8; 3]) -> T {
        let counts = self.forest.hierarchy.cells(shift);
        let ghosts = [0, 1, 2].map(|axis| self.walls[axis].beside(cell[axis], offsets[axis], counts[axis]));
        let wanted = ghosts.map(|ghost| ghost.index);
        let mut moved = (0..3).filter(|&axis| offsets[axis] != 0);
        let value = match (self.forest.find(shift, wanted), moved.next(), moved.next()) {
            (Some(found), ..) => (self.value)(found),
            (None, Some(axis), None) if !self.is_on_faces => {
                Border::new(self.forest, shift, cell, wanted, axis, offsets[axis] > 0)
                    .ghost((self.value)(index), &self.value)
            }
            _ => (self.value)(self.forest.find_coarser(shift, wanted)),
        };
        ghosts.iter().fold(value, |value, ghost| T::of(ghost.factor) * value + T::of(ghost.offset))
    }
}

fn sealed_field<'a, T: Real>(forest: &'a Forest, values: &'a [T]) -> ForestField<'a, impl Fn(usize) -> T> {
    ForestField {
        forest,
        value: |index: usize| values[index],
        walls: forest.hierarchy.axes.map(|axis| axis.boundary.sealed()),
        is_on_faces: false,
    }
}

/// Each covered cell becomes the mean of its children; with a `face_axis`, of those at its high face.
pub(super) fn cover<T: Real>(forest: &Forest, values: &mut [T], face_axis: Option<usize>) {
    let steps = [0, 1, 2].map(|axis| forest.hierarchy.halved[axis] * forest.hierarchy.strides()[axis]);
    let lows = [0, 1, 2].map(|axis| if face_axis == Some(axis) { steps[axis] } else { 0 });
    for CellPlace { cell, shift, index } in (0..forest.covered.len()).rev().flat_map(|slot| places(forest, slot)) {
        let first = forest.find(shift - 1, cell.map(|at| 2 * at)).expect("a covered cell has children");
        let starts = [lows[1] + lows[2], steps[1] + lows[2], lows[1] + steps[2], steps[1] + steps[2]];
        let pairs = starts.map(|start| values[first + start + lows[0]] + values[first + start + steps[0]]);
        values[index] = ((pairs[0] + pairs[1]) + (pairs[2] + pairs[3])) / T::of(8.0);
    }
}

/// Fills a field of `forest` from that of an older one. New cells are interpolated from their parents, with minmod
/// slopes.
pub(super) fn carry<T: Real>(forest: &Forest, values: &mut [T], old: &Forest, old_values: &[T]) {
    let hierarchy = &forest.hierarchy;
    for slot in (0..=hierarchy.levels).rev().flat_map(|shift| forest.on_level(shift)).flatten() {
        let Block { corner, shift } = forest.blocks[slot];
        let count = hierarchy.block_cells();
        if let Some(first) = old.find(shift, corner) {
            values[forest.index_of_block(slot)..][..count].copy_from_slice(&old_values[first..][..count]);
            continue;
        }
        for CellPlace { cell, index, .. } in places(forest, slot) {
            let parent =
                CellPlace { cell: hierarchy.parent(cell), shift: shift + 1, index: forest.find_coarser(shift, cell) };
            let own = values[parent.index];
            let rise = |sum: T, axis: usize| {
                let field = sealed_field(forest, values);
                let back = own - field.beside(parent, axis, -1);
                let ahead = field.beside(parent, axis, 1) - own;
                let slope = back.min(ahead).max(T::zero()) + back.max(ahead).min(T::zero());
                sum + slope * T::of(0.5 * (cell[axis] % 2) as f64 - 0.25)
            };
            values[index] = own + (0..3).filter(|&axis| hierarchy.halved[axis] == 1).fold(T::zero(), rise);
        }
    }
}

/// See [`crate::plan::Pool::tags`].
pub(super) fn tags<T: Real>(forest: &Forest, values: &[T], threshold: f64) -> Vec<u32> {
    // A jump to the value of a fixed wall is as steep as any.
    let field = ForestField { walls: forest.hierarchy.axes.map(|axis| axis.boundary), ..sealed_field(forest, values) };
    let sides = forest.hierarchy.sides;
    let tag = |place: CellPlace| {
        let axes = (0..3).filter(|&axis| sides[axis] > 1);
        let square = |sum: T, axis: usize| sum + (field.beside(place, axis, 1) - field.beside(place, axis, -1)).powi(2);
        let bits = |axis: usize| {
            let local = place.cell[axis] & (sides[axis] - 1);
            let unit = 3u32.pow(axis as u32);
            let [low, high] =
                [local < MARGIN, local + MARGIN >= sides[axis]].map(|is_near| u32::from(is_near && sides[axis] > 1));
            low | 1 << unit | high << (2 * unit)
        };
        if axes.fold(T::zero(), square) > T::of(threshold * threshold) { (0..3).map(bits).product() } else { 0 }
    };
    let of_block = |slot: usize| places(forest, slot).map(tag).fold(0, |all, bits| all | bits);
    crate::system::tabulate_in_parallel(forest.coarse_blocks(), 64, of_block)
}
