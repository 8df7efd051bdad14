//! The (2d + 1)-point stencil on neighbouring rows of cells.

use crate::{Number, vector::Vector};

/// What is summed over a cell's faces.
#[derive(Clone, Copy)]
pub enum FaceSum {
    /// The axis's weight times the difference to the neighbour.
    Laplacian,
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

/// Writes each cell's sum over its faces to `sums`. A row must fill at least one vector.
#[inline(always)]
pub(crate) fn sum<V: Vector, const SQUARES: bool>(
    token: V::Token,
    neighbours: &Neighbourhood<V::Number>,
    weights: [V::Number; 3],
    sums: &mut [V::Number],
) {
    let &Neighbourhood { length, pitch, centre, ends, rows_beside, planes_beside: [below, above] } = neighbours;
    let span = (ends.len() - 1) * pitch + length;
    assert!([centre, below, above, sums].iter().all(|rows| rows.len() >= span));
    assert!(length >= V::LANES && rows_beside.iter().all(|row| row.len() >= length));
    let share = V::Number::of(if SQUARES { 0.5 } else { 1.0 });
    let weights = [
        V::repeat(token, share * weights[0]),
        V::repeat(token, share * weights[1]),
        V::repeat(token, share * weights[2]),
    ];
    // Half the differences are taken as multiply-adds, for which many processors have units of their own.
    let minus_one = V::repeat(token, std::hint::black_box(V::Number::of(-1.0)));
    for (row, &[before, after]) in ends.iter().enumerate() {
        // SAFETY: the lengths have been checked.
        unsafe {
            let start = row * pitch;
            let own = centre.as_ptr().add(row * pitch);
            let south = if row == 0 { rows_beside[0].as_ptr() } else { own.sub(pitch) };
            let north = if row + 1 == ends.len() { rows_beside[1].as_ptr() } else { own.add(pitch) };
            let lines = [south, north, below.as_ptr().add(start), above.as_ptr().add(start)];
            let stencil =
                Stencil::<V, SQUARES> { token, lines, weights, minus_one, sums: sums.as_mut_ptr().add(start) };
            stencil.along_row(own, length, [V::repeat(token, before), V::repeat(token, after)]);
        }
    }
}

/// The stencil on one row.
struct Stencil<V: Vector, const SQUARES: bool> {
    token: V::Token,
    /// The neighbouring rows: south, north, below and above.
    lines: [*const V::Number; 4],
    weights: [V; 3],
    minus_one: V,
    sums: *mut V::Number,
}

impl<V: Vector, const SQUARES: bool> Stencil<V, SQUARES> {
    /// Goes along the row a vector at a time. The last vector may overlap the one before.
    #[inline(always)]
    unsafe fn along_row(&self, row: *const V::Number, length: usize, [before, after]: [V; 2]) {
        let token = self.token;
        let last = length - V::LANES;
        unsafe {
            let first = V::load(token, row);
            let end = V::load(token, row.add(last));
            if last == 0 {
                return self.apply(0, [first.predecessors(before), first, first.successors(after)]);
            }
            self.apply(0, [first.predecessors(before), first, V::load(token, row.add(1))]);
            let mut x = V::LANES;
            while x < last {
                let at = row.add(x);
                self.apply(x, [V::load(token, at.sub(1)), V::load(token, at), V::load(token, at.add(1))]);
                x += V::LANES;
            }
            self.apply(last, [V::load(token, row.add(last - 1)), end, end.successors(after)]);
        }
    }

    #[inline(always)]
    unsafe fn apply(&self, x: usize, [west, centre, east]: [V; 3]) {
        unsafe {
            let south = V::load(self.token, self.lines[0].add(x));
            let north = V::load(self.token, self.lines[1].add(x));
            let below = V::load(self.token, self.lines[2].add(x));
            let above = V::load(self.token, self.lines[3].add(x));
            let sum = self.both(west, centre, east) * self.weights[0];
            let sum = self.both(south, centre, north).times_plus(self.weights[1], sum);
            self.both(below, centre, above).times_plus(self.weights[2], sum).store(self.sums.add(x));
        }
    }

    /// The terms of both faces along an axis.
    #[inline(always)]
    fn both(&self, low: V, centre: V, high: V) -> V {
        let low = centre.times_plus(self.minus_one, low);
        let high = high - centre;
        if SQUARES { low * low + high * high } else { low + high }
    }
}
