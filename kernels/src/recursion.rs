//! One plane of the two recursions of a banded solve; the twin of `shaders/stencil/recursion.wgsl`, which explains them.

use crate::{
    Number, Prefetch,
    machine::{load, store},
};
use fearless_simd::{Simd, SimdFloat};
use std::ops::{Add, Mul, Sub};

/// The arrays that the recursions work on, each with a number for each column.
pub struct RecursionArrays<T> {
    /// The decay, the inertia, the gain, and the two coefficients of `m` and of `n`.
    pub coefficients: [*const T; 7],
    /// The two terms of the right side, on the way up. On the way down, the first takes the result.
    pub terms: [*mut T; 2],
    /// The value, its change, and the last plane's factor of the second difference.
    pub state: [*mut T; 3],
    /// The plane of the field that holds the values between the two ways; null if they are not wanted.
    pub stored: *mut T,
}

/// # Safety
/// Each array must have `count` numbers.
#[inline(always)]
pub(crate) unsafe fn run<S: Simd, V: SimdFloat<S, Element = T>, T: Number, const FALLS: bool>(
    simd: S,
    arrays: &RecursionArrays<T>,
    count: usize,
    prefetch: &mut Prefetch,
) {
    for vector in 0..count / V::LEN {
        prefetch.advance();
        step::<T, V, FALLS>(
            arrays,
            #[inline(always)]
            |from| unsafe { load(simd, from, vector) },
            #[inline(always)]
            |to, value| unsafe { store(value, to, vector) },
        );
    }
    for column in count / V::LEN * V::LEN..count {
        step::<T, T, FALLS>(
            arrays,
            |from| unsafe { *from.add(column) },
            |to, value| unsafe { *to.add(column) = value },
        );
    }
}

#[inline(always)]
fn step<T, N: Copy + Add<Output = N> + Sub<Output = N> + Mul<Output = N>, const FALLS: bool>(
    &RecursionArrays { coefficients: [decay, inertia, gain, m0, m1, n0, n1], terms, state, stored }: &RecursionArrays<
        T,
    >,
    get: impl Fn(*const T) -> N,
    set: impl Fn(*mut T, N),
) {
    let value = get(state[0]);
    let change = get(state[1]);
    if FALLS {
        let next = get(stored) - get(decay) * value + get(inertia) * change;
        set(terms[0], get(gain) * (get(n0) * value + get(n1) * (change - next)));
        set(state[0], value + next);
        return set(state[1], next);
    }
    let first = get(terms[0]);
    let second = get(terms[1]);
    let constant = get(m0) * first + get(n0) * second;
    let factor = get(m1) * first + get(n1) * second;
    let rise = factor - get(state[2]);
    let change = change - rise;
    let value = value + change;
    set(state[0], value);
    set(state[1], constant + rise - get(decay) * value + get(inertia) * change);
    set(state[2], factor);
    if !stored.is_null() {
        set(stored, value);
    }
}
