//! The (2d + 1)-point stencil on neighbouring rows of cells.

use crate::{Number, vector::Vector};

/// What is summed over a cell's faces.
#[derive(Clone, Copy)]
pub enum FaceSum<'a, T> {
    /// The axis's weight times the difference to the neighbour.
    Laplacian,
    /// The same, times the neighbour's value in this mask.
    MaskedLaplacian(&'a Neighbourhood<'a, T>),
    /// Half the axis's weight times the square of that difference.
    GradientSquared,
}

/// Some rows of a plane, and what surrounds them.
pub struct Neighbourhood<'a, T> {
    pub rows: usize,
    /// The cells in a row.
    pub length: usize,
    /// The distance from one row to the next, both here and in the sums.
    pub pitch: usize,
    pub centre: &'a [T],
    /// The cells before the rows' first, and those after their last.
    pub ends: [Ends<'a, T>; 2],
    /// The row before the first, and that after the last.
    pub rows_beside: [&'a [T]; 2],
    /// The same rows in the planes on both sides.
    pub planes_beside: [&'a [T]; 2],
}

/// The cell beyond one end of row `r` is `factor cells[r pitch] + offset`.
#[derive(Clone, Copy)]
pub struct Ends<'a, T> {
    pub cells: &'a [T],
    pub factor: T,
    pub offset: T,
}

/// Writes each cell's sum over its faces to `sums`. If it `IS_MASKED`, each term is multiplied by the `mask` of the cell
/// beyond the face. A row must fill at least one vector.
#[inline(always)]
pub(crate) fn sum<V: Vector, const SQUARES: bool, const IS_MASKED: bool>(
    token: V::Token,
    [neighbours, mask]: [&Neighbourhood<V::Number>; 2],
    weights: [V::Number; 3],
    sums: &mut [V::Number],
) {
    let &Neighbourhood { rows, length, pitch, .. } = neighbours;
    assert!(length >= V::LANES && sums.len() >= neighbours.checked_span());
    assert!(mask.checked_span() == neighbours.checked_span() && [mask.length, mask.pitch] == [length, pitch]);
    let share = V::Number::of(if SQUARES { 0.5 } else { 1.0 });
    let weights = [
        V::repeat(token, share * weights[0]),
        V::repeat(token, share * weights[1]),
        V::repeat(token, share * weights[2]),
    ];
    // Half the differences are taken as multiply-adds, for which many processors have units of their own.
    let minus_one = V::repeat(token, std::hint::black_box(V::Number::of(-1.0)));
    // Between the first row and the last, all neighbours lie at the same distances.
    for run in [0..1, 1..rows - 1, (rows - 1).max(1)..rows] {
        let stencil = Stencil::<V, SQUARES, IS_MASKED> {
            values: Run::new(token, neighbours, run.start),
            mask: Run::new(token, mask, run.start),
            weights,
            minus_one,
            sums: sums.as_mut_ptr(),
        };
        for row in run {
            // SAFETY: the lengths have been checked.
            unsafe { stencil.along_row(row * pitch, length) };
        }
    }
}

impl<T> Neighbourhood<'_, T> {
    /// The distance from the first cell to just past the last. Panics if a slice is too short for it.
    #[inline(always)]
    fn checked_span(&self) -> usize {
        let last_row = (self.rows - 1) * self.pitch;
        let span = last_row + self.length;
        assert!(self.ends.iter().all(|ends| ends.cells.len() > last_row));
        assert!([self.centre, self.planes_beside[0], self.planes_beside[1]].iter().all(|rows| rows.len() >= span));
        assert!(self.rows_beside.iter().all(|row| row.len() >= self.length));
        span
    }
}

/// A run of a neighbourhood's rows. A cell's index finds each of its neighbours from these addresses.
struct Run<V: Vector> {
    token: V::Token,
    own: *const V::Number,
    /// South, north, below and above.
    beside: [*const V::Number; 4],
    /// The members of each [`Ends`].
    ends: [(*const V::Number, V, V); 2],
}

impl<V: Vector> Run<V> {
    #[inline(always)]
    fn new(token: V::Token, neighbours: &Neighbourhood<V::Number>, first_row: usize) -> Self {
        let &Neighbourhood { rows, pitch, centre, ends: [west, east], rows_beside, planes_beside, .. } = neighbours;
        let own = centre.as_ptr();
        let south = if first_row == 0 { rows_beside[0].as_ptr() } else { own.wrapping_sub(pitch) };
        let is_last = first_row + 1 == rows;
        let north =
            if is_last { rows_beside[1].as_ptr().wrapping_sub(first_row * pitch) } else { own.wrapping_add(pitch) };
        let ends = [
            (west.cells.as_ptr(), V::repeat(token, west.factor), V::repeat(token, west.offset)),
            (east.cells.as_ptr(), V::repeat(token, east.factor), V::repeat(token, east.offset)),
        ];
        Self { token, own, beside: [south, north, planes_beside[0].as_ptr(), planes_beside[1].as_ptr()], ends }
    }

    #[inline(always)]
    unsafe fn load(&self, from: *const V::Number, cell: usize) -> V {
        unsafe { V::load(self.token, from.wrapping_add(cell)) }
    }

    /// The cell beyond one end of the row that begins at `start`.
    #[inline(always)]
    unsafe fn end(&self, side: usize, start: usize) -> V {
        let (cells, factor, offset) = self.ends[side];
        V::repeat(self.token, unsafe { *cells.add(start) }).times_plus(factor, offset)
    }

    /// A vector's two neighbours along each axis, given itself and the vectors before and after it.
    #[inline(always)]
    unsafe fn around(&self, cell: usize, [before, centre, after]: [V; 3]) -> [[V; 2]; 3] {
        let [south, north, below, above] = self.beside;
        unsafe {
            [
                [centre.predecessors(before), centre.successors(after)],
                [self.load(south, cell), self.load(north, cell)],
                [self.load(below, cell), self.load(above, cell)],
            ]
        }
    }
}

/// The stencil on a run of rows.
struct Stencil<V: Vector, const SQUARES: bool, const IS_MASKED: bool> {
    values: Run<V>,
    mask: Run<V>,
    weights: [V; 3],
    minus_one: V,
    sums: *mut V::Number,
}

impl<V: Vector, const SQUARES: bool, const IS_MASKED: bool> Stencil<V, SQUARES, IS_MASKED> {
    /// Goes along a row a vector at a time. The neighbours along it come from the registers, since a load that straddles
    /// two cache lines takes twice as long. The last vector may overlap the one before.
    #[inline(always)]
    unsafe fn along_row(&self, start: usize, length: usize) {
        let Self { values, mask, .. } = self;
        let token = values.token;
        let last = start + length - V::LANES;
        unsafe {
            let mut before = [values.end(0, start), mask.end(0, start)];
            let mut centre = [values.load(values.own, start), mask.load(mask.own, start)];
            let mut cell = start;
            while cell + V::LANES <= last {
                let after = [values.load(values.own, cell + V::LANES), mask.load(mask.own, cell + V::LANES)];
                self.apply(cell, before, centre, after);
                (before, centre, cell) = (centre, after, cell + V::LANES);
            }
            if cell < last {
                let after = [
                    V::repeat(token, *values.own.add(cell + V::LANES)),
                    V::repeat(token, *mask.own.add(cell + V::LANES)),
                ];
                self.apply(cell, before, centre, after);
                before = [V::repeat(token, *values.own.add(last - 1)), V::repeat(token, *mask.own.add(last - 1))];
                centre = [values.load(values.own, last), mask.load(mask.own, last)];
            }
            self.apply(last, before, centre, [values.end(1, start), mask.end(1, start)]);
        }
    }

    /// Each pair holds the values and the mask.
    #[inline(always)]
    unsafe fn apply(&self, cell: usize, before: [V; 2], centre: [V; 2], after: [V; 2]) {
        unsafe {
            let beside = self.values.around(cell, [before[0], centre[0], after[0]]);
            let mask = if IS_MASKED { self.mask.around(cell, [before[1], centre[1], after[1]]) } else { beside };
            let sum = self.both(centre[0], beside[0], mask[0]) * self.weights[0];
            let sum = self.both(centre[0], beside[1], mask[1]).times_plus(self.weights[1], sum);
            self.both(centre[0], beside[2], mask[2]).times_plus(self.weights[2], sum).store(self.sums.add(cell));
        }
    }

    /// The terms of both faces along an axis.
    #[inline(always)]
    fn both(&self, centre: V, [low, high]: [V; 2], mask: [V; 2]) -> V {
        let low = centre.times_plus(self.minus_one, low);
        let high = high - centre;
        if IS_MASKED {
            low.times_plus(mask[0], high * mask[1])
        } else if SQUARES {
            low * low + high * high
        } else {
            low + high
        }
    }
}
