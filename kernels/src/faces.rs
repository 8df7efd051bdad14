//! The (2d + 1)-point stencil along a line of cells.

use crate::{Number, vector::Vector};

#[derive(Clone, Copy)]
pub enum FaceSum {
    /// Of each axis's weight times the rise to the neighbour.
    Laplacian,
    /// Half that, with the rises squared.
    GradientSquared,
}

pub struct Neighbours<'a, T> {
    pub centre: &'a [T],
    /// The cells before its first and after its last.
    pub ends: [T; 2],
    /// The lines on both sides along y, and along z.
    pub beside: [[&'a [T]; 2]; 2],
}

/// The line must fill a vector.
#[inline(always)]
pub(crate) fn sum<V: Vector, const SQUARES: bool>(
    token: V::Token,
    neighbours: &Neighbours<V::Number>,
    weights: [V::Number; 3],
    sums: &mut [V::Number],
) {
    let (count, &Neighbours { centre, ends, beside: [[south, north], [below, above]] }) = (sums.len(), neighbours);
    assert!(count >= V::LANES && [centre, south, north, below, above].iter().all(|line| line.len() == count));
    let share = V::Number::of(if SQUARES { 0.5 } else { 1.0 });
    let stencil = Stencil::<V, SQUARES> {
        token,
        lines: [south.as_ptr(), north.as_ptr(), below.as_ptr(), above.as_ptr()],
        weights: [
            V::repeat(token, share * weights[0]),
            V::repeat(token, share * weights[1]),
            V::repeat(token, share * weights[2]),
        ],
        sums: sums.as_mut_ptr(),
    };
    let (centre, last) = (centre.as_ptr(), count - V::LANES);
    // SAFETY: every vector starts at a cell from 0 to `last`.
    unsafe {
        let (first, end) = (V::load(token, centre), V::load(token, centre.add(last)));
        let (before, after) =
            (first.predecessors(V::repeat(token, ends[0])), end.successors(V::repeat(token, ends[1])));
        if last == 0 {
            return stencil.apply(0, [before, first, after]);
        }
        stencil.apply(0, [before, first, V::load(token, centre.add(1))]);
        let mut x = V::LANES;
        while x < last {
            let at = centre.add(x);
            stencil.apply(x, [V::load(token, at.sub(1)), V::load(token, at), V::load(token, at.add(1))]);
            x += V::LANES;
        }
        stencil.apply(last, [V::load(token, centre.add(last - 1)), end, after]);
    }
}

struct Stencil<V: Vector, const SQUARES: bool> {
    token: V::Token,
    lines: [*const V::Number; 4],
    weights: [V; 3],
    sums: *mut V::Number,
}

impl<V: Vector, const SQUARES: bool> Stencil<V, SQUARES> {
    #[inline(always)]
    unsafe fn apply(&self, x: usize, [west, centre, east]: [V; 3]) {
        unsafe {
            let (south, north) = (V::load(self.token, self.lines[0].add(x)), V::load(self.token, self.lines[1].add(x)));
            let (below, above) = (V::load(self.token, self.lines[2].add(x)), V::load(self.token, self.lines[3].add(x)));
            let sum = Self::both(west - centre, east - centre) * self.weights[0];
            let sum = Self::both(south - centre, north - centre).times_plus(self.weights[1], sum);
            Self::both(below - centre, above - centre).times_plus(self.weights[2], sum).store(self.sums.add(x));
        }
    }

    #[inline(always)]
    fn both(low: V, high: V) -> V {
        if SQUARES { low * low + high * high } else { low + high }
    }
}
