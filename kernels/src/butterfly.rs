//! Short forward DFTs of rows held in registers, in natural order on both sides.
//!
//! Each takes its inputs from `load` and hands its results to `store` as soon as it has them, which spares registers.

use crate::{
    Number,
    vector::{Complex, Vector},
};

#[inline(always)]
pub(crate) fn dft<V: Vector, const RADIX: usize>(
    token: V::Token,
    roots: &[[V::Number; 2]; RADIX],
    load: impl Fn(usize) -> Complex<V>,
    store: impl Fn(usize, Complex<V>),
) {
    match RADIX {
        1 => store(0, load(0)),
        2 => {
            let a = load(0);
            let b = load(1);
            store(0, a + b);
            store(1, a - b);
        }
        4 => four([load(0), load(1), load(2), load(3)], 0, 1, &store),
        6 => six(token, load, store),
        8 => eight(token, load, store),
        _ => odd(token, roots, load, store),
    }
}

/// The DFT of length 4. Its results are stored as number `first`, `first + step` and so on.
#[inline(always)]
fn four<V: Vector>([a, b, c, d]: [Complex<V>; 4], first: usize, step: usize, store: &impl Fn(usize, Complex<V>)) {
    let even = a + c;
    let odd = b + d;
    let [third, second] = (a - c).plus_and_minus_i(b - d);
    store(first, even + odd);
    store(first + 2 * step, even - odd);
    store(first + step, second);
    store(first + 3 * step, third);
}

#[inline(always)]
fn three<V: Vector>(token: V::Token, [a, b, c]: [Complex<V>; 3]) -> [Complex<V>; 3] {
    let middle = (b + c).scaled_plus(V::repeat(token, Number::of(-0.5)), a);
    let [second, first] =
        middle.plus_and_minus_i((b - c).scaled(V::repeat(token, Number::of(0.866_025_403_784_438_6))));
    [a + (b + c), first, second]
}

/// The DFT of length 6, by Good and Thomas's indexing, which needs no twiddle factors.
#[inline(always)]
fn six<V: Vector>(token: V::Token, load: impl Fn(usize) -> Complex<V>, store: impl Fn(usize, Complex<V>)) {
    let even = three(token, [load(0), load(2), load(4)]);
    let odd = three(token, [load(3), load(5), load(1)]);
    store(0, even[0] + odd[0]);
    store(3, even[0] - odd[0]);
    store(4, even[1] + odd[1]);
    store(1, even[1] - odd[1]);
    store(2, even[2] + odd[2]);
    store(5, even[2] - odd[2]);
}

#[inline(always)]
fn eight<V: Vector>(token: V::Token, load: impl Fn(usize) -> Complex<V>, store: impl Fn(usize, Complex<V>)) {
    let x = [load(0), load(1), load(2), load(3), load(4), load(5), load(6), load(7)];
    let a = x[0] - x[4];
    let b = x[1] - x[5];
    let c = x[2] - x[6];
    let d = x[3] - x[7];
    four([x[0] + x[4], x[1] + x[5], x[2] + x[6], x[3] + x[7]], 0, 2, &store);

    // The odd results are `near` plus and minus `far` times (1 - i) / sqrt(2), or times -(1 + i) / sqrt(2).
    let root_half = V::repeat(token, Number::of(std::f64::consts::FRAC_1_SQRT_2));
    let [near_3, near_1] = a.plus_and_minus_i(c);
    let [far_3, far_1] = b.plus_and_minus_i(d);
    let rotated_1 = Complex { re: far_1.re + far_1.im, im: far_1.im - far_1.re };
    store(1, rotated_1.scaled_plus(root_half, near_1));
    store(5, rotated_1.scaled_plus(-root_half, near_1));
    let rotated_3 = Complex { re: far_3.re - far_3.im, im: far_3.im + far_3.re };
    store(3, rotated_3.scaled_plus(-root_half, near_3));
    store(7, rotated_3.scaled_plus(root_half, near_3));
}

/// The DFT of an odd length. It pairs each input with its mirror image, which leaves only real factors.
#[inline(always)]
fn odd<V: Vector, const RADIX: usize>(
    token: V::Token,
    roots: &[[V::Number; 2]; RADIX],
    load: impl Fn(usize) -> Complex<V>,
    store: impl Fn(usize, Complex<V>),
) {
    let first = load(0);
    let mut sums = [first; RADIX];
    let mut differences = [first; RADIX];
    let mut total = first;
    for j in 1..RADIX / 2 + 1 {
        let low = load(j);
        let high = load(RADIX - j);
        sums[j] = low + high;
        differences[j] = low - high;
        total = total + sums[j];
    }
    store(0, total);
    for k in 1..RADIX / 2 + 1 {
        let root = Complex::<V>::repeat(token, roots[k]);
        let mut even = sums[1].scaled_plus(root.re, first);
        let mut odd = differences[1].scaled(root.im);
        for j in 2..RADIX / 2 + 1 {
            let root = Complex::<V>::repeat(token, roots[j * k % RADIX]);
            even = sums[j].scaled_plus(root.re, even);
            odd = differences[j].scaled_plus(root.im, odd);
        }
        let [low, high] = even.plus_and_minus_i(odd);
        store(k, low);
        store(RADIX - k, high);
    }
}
