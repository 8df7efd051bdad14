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
    /// The cells in a row.
    pub length: usize,
    /// The distance from one row to the next, both here and in the sums.
    pub pitch: usize,
    pub centre: &'a [T],
    /// For each row, the cell before its first and that after its last.
    pub ends: &'a [[T; 2]],
    /// The row before the first, and that after the last.
    pub rows_beside: [&'a [T]; 2],
    /// The same rows in the planes on both sides.
    pub planes_beside: [&'a [T]; 2],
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
    let &Neighbourhood { length, pitch, ends, .. } = neighbours;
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
    for row in 0..ends.len() {
        // SAFETY: the lengths have been checked.
        unsafe {
            let stencil = Stencil::<V, SQUARES, IS_MASKED> {
                values: Row::new(token, neighbours, row),
                mask: Row::new(token, mask, row),
                weights,
                minus_one,
                sums: sums.as_mut_ptr().add(row * pitch),
            };
            stencil.along_row(length);
        }
    }
}

impl<T> Neighbourhood<'_, T> {
    /// The distance from the first cell to just past the last. Panics if a slice is too short for it.
    #[inline(always)]
    fn checked_span(&self) -> usize {
        let span = (self.ends.len() - 1) * self.pitch + self.length;
        assert!([self.centre, self.planes_beside[0], self.planes_beside[1]].iter().all(|rows| rows.len() >= span));
        assert!(self.rows_beside.iter().all(|row| row.len() >= self.length));
        span
    }
}

/// One row of a neighbourhood.
struct Row<V: Vector> {
    token: V::Token,
    own: *const V::Number,
    /// The neighbouring rows: south, north, below and above.
    beside: [*const V::Number; 4],
    ends: [V; 2],
}

impl<V: Vector> Row<V> {
    #[inline(always)]
    unsafe fn new(token: V::Token, neighbours: &Neighbourhood<V::Number>, row: usize) -> Self {
        let &Neighbourhood { pitch, centre, ends, rows_beside, planes_beside: [below, above], .. } = neighbours;
        let start = row * pitch;
        unsafe {
            let own = centre.as_ptr().add(start);
            let south = if row == 0 { rows_beside[0].as_ptr() } else { own.sub(pitch) };
            let north = if row + 1 == ends.len() { rows_beside[1].as_ptr() } else { own.add(pitch) };
            let beside = [south, north, below.as_ptr().add(start), above.as_ptr().add(start)];
            Self { token, own, beside, ends: [V::repeat(token, ends[row][0]), V::repeat(token, ends[row][1])] }
        }
    }

    /// The vector at `x`, and its two neighbours along each axis.
    #[inline(always)]
    unsafe fn around<const IS_FIRST: bool, const IS_LAST: bool>(&self, x: usize) -> (V, [[V; 2]; 3]) {
        let token = self.token;
        let [south, north, below, above] = self.beside;
        unsafe {
            let at = self.own.add(x);
            let centre = V::load(token, at);
            let west = if IS_FIRST { centre.predecessors(self.ends[0]) } else { V::load(token, at.sub(1)) };
            let east = if IS_LAST { centre.successors(self.ends[1]) } else { V::load(token, at.add(1)) };
            let rows = [V::load(token, south.add(x)), V::load(token, north.add(x))];
            (centre, [[west, east], rows, [V::load(token, below.add(x)), V::load(token, above.add(x))]])
        }
    }
}

/// The stencil on one row.
struct Stencil<V: Vector, const SQUARES: bool, const IS_MASKED: bool> {
    values: Row<V>,
    mask: Row<V>,
    weights: [V; 3],
    minus_one: V,
    sums: *mut V::Number,
}

impl<V: Vector, const SQUARES: bool, const IS_MASKED: bool> Stencil<V, SQUARES, IS_MASKED> {
    /// Goes along the row a vector at a time. The last vector may overlap the one before.
    #[inline(always)]
    unsafe fn along_row(&self, length: usize) {
        let last = length - V::LANES;
        unsafe {
            if last == 0 {
                return self.apply::<true, true>(0);
            }
            self.apply::<true, false>(0);
            let mut x = V::LANES;
            while x < last {
                self.apply::<false, false>(x);
                x += V::LANES;
            }
            self.apply::<false, true>(last);
        }
    }

    #[inline(always)]
    unsafe fn apply<const IS_FIRST: bool, const IS_LAST: bool>(&self, x: usize) {
        unsafe {
            let (centre, beside) = self.values.around::<IS_FIRST, IS_LAST>(x);
            let mask = if IS_MASKED { self.mask.around::<IS_FIRST, IS_LAST>(x).1 } else { beside };
            let sum = self.both(centre, beside[0], mask[0]) * self.weights[0];
            let sum = self.both(centre, beside[1], mask[1]).times_plus(self.weights[1], sum);
            self.both(centre, beside[2], mask[2]).times_plus(self.weights[2], sum).store(self.sums.add(x));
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
