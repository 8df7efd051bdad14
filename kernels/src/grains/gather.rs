//! Finds the grains of a cell and its neighbours, for a vector of cells at once.

use super::{FULL, ROOM, SLOTS};
use fearless_simd::{ExtractToken, Select, Simd, SimdBase, SimdMask};

const FRACTION: i32 = FULL as i32;

/// Where the row of each slot begins, for the cells and for their neighbours across each face.
#[derive(Clone, Copy)]
pub(super) struct Words<const FACES: usize> {
    pub own: [*const u32; SLOTS],
    pub faces: [[*const u32; SLOTS]; FACES],
}

/// The grains of a stencil: the cell's own, and then those of its neighbours, slot by slot.
pub(super) struct Stencil<S: Simd> {
    /// A grain's word without its fraction; 0 where a lane has fewer grains.
    pub grains: [S::i32s; ROOM],
    pub own: [S::i32s; ROOM],
    /// Each grain's fractions, summed over the cell and its neighbours.
    pub sums: [S::i32s; ROOM],
    /// The number of those cells that are not solid.
    pub open: S::i32s,
    /// The number of grains in each lane, and the greatest of those.
    pub used: S::i32s,
    pub count: usize,
}

#[inline(always)]
unsafe fn load<S: Simd>(simd: S, row: *const u32, first: usize) -> S::i32s {
    S::i32s::from_slice(simd, unsafe { std::slice::from_raw_parts(row.wrapping_add(first).cast(), S::i32s::LEN) })
}

impl<const FACES: usize> Words<FACES> {
    /// The first word of the cells from `first` on, and whether each lies in a boundary.
    #[inline(always)]
    pub unsafe fn head<S: Simd>(&self, simd: S, first: usize) -> (S::i32s, S::mask32s) {
        let head = unsafe { load(simd, self.own[0], first) };
        let mut unlike = !head & FRACTION;
        for face in &self.faces {
            let other = unsafe { load(simd, face[0], first) };
            unlike |= (other ^ head) & !other.simd_eq(0).to_vector();
        }
        (head, !(unlike.simd_eq(0) | head.simd_eq(0)))
    }

    #[inline(always)]
    pub unsafe fn gather<S: Simd>(&self, simd: S, first: usize, head: S::i32s, stencil: &mut Stencil<S>) {
        let zero = S::i32s::splat(simd, 0);
        let is_fluid = !head.simd_eq(0).to_vector();
        // A mask is -1 where it holds.
        let mut used = zero;
        let mut count = 0;
        let mut left = is_fluid & FRACTION;
        while count < SLOTS {
            let goes_on = left.simd_gt(0);
            if count > 0 && !goes_on.any_true() {
                break;
            }
            let word = unsafe { load(simd, self.own[count], first) } & goes_on.to_vector();
            stencil.grains[count] = word & !FRACTION;
            stencil.own[count] = word & FRACTION;
            stencil.sums[count] = word & FRACTION;
            left -= word & FRACTION;
            used -= goes_on.to_vector();
            count += 1;
        }

        let mut left = [zero; FACES];
        stencil.open = zero - is_fluid;
        for (left, face) in left.iter_mut().zip(&self.faces) {
            let is_open = is_fluid & !unsafe { load(simd, face[0], first) }.simd_eq(0).to_vector();
            *left = is_open & FRACTION;
            stencil.open -= is_open;
        }
        for slot in 0..SLOTS {
            let mut grains = [zero; FACES];
            let mut fractions = [zero; FACES];
            let mut more = zero;
            for face in 0..FACES {
                let word = unsafe { load(simd, self.faces[face][slot], first) } & left[face].simd_gt(0).to_vector();
                grains[face] = word & !FRACTION;
                fractions[face] = word & FRACTION;
                left[face] -= fractions[face];
                more |= left[face];
            }
            for known in 0..count {
                stencil.sums[known] += take::<S, FACES>(stencil.grains[known], &grains, &mut fractions);
            }
            loop {
                let mut new = zero;
                for face in (0..FACES).rev() {
                    new = fractions[face].simd_eq(0).select(new, grains[face]);
                }
                let is_new = !new.simd_eq(0);
                if !is_new.any_true() {
                    break;
                }
                let sum = take::<S, FACES>(new, &grains, &mut fractions);
                if count < ROOM {
                    (stencil.grains[count], stencil.own[count], stencil.sums[count]) = (zero, zero, zero);
                    count += usize::from((is_new & used.simd_eq(count as i32)).any_true());
                }
                for place in 1..count {
                    let is_here = used.simd_eq(place as i32).to_vector();
                    stencil.grains[place] |= new & is_here;
                    stencil.sums[place] |= sum & is_here;
                }
                used -= is_new.to_vector();
            }
            if more.simd_eq(0).all_true() {
                break;
            }
        }
        stencil.used = used.min(ROOM as i32);
        stencil.count = count;
    }
}

/// Clears the `fractions` that are of this grain, and returns their sum.
#[inline(always)]
fn take<S: Simd, const FACES: usize>(
    grain: S::i32s,
    grains: &[S::i32s; FACES],
    fractions: &mut [S::i32s; FACES],
) -> S::i32s {
    let mut sum = S::i32s::splat(grain.token(), 0);
    for face in 0..FACES {
        let taken = fractions[face] & grains[face].simd_eq(grain).to_vector();
        fractions[face] ^= taken;
        sum += taken;
    }
    sum
}
