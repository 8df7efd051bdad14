//! The noise of a pass; the twin of `shaders/math/noise.wgsl`.

use crate::Number;

/// What is hashed for the noise of a rectangle of cells.
pub struct NoiseKeys {
    pub seed: u64,
    pub step: u32,
    /// Which of a formula's uses of `noise` this is.
    pub draw: usize,
    pub first_cell: [u32; 3],
    /// The axis along which a row runs, and that from one row to the next.
    pub axes: [usize; 2],
    /// The cells in a row; a power of two.
    pub width: usize,
}

/// Fills `values` with the rectangle's noise, row by row. It is a plain loop, for the compiler to vectorise.
#[inline(always)]
pub(crate) fn fill<T: Number>(keys: &NoiseKeys, values: &mut [T]) {
    let only = |chosen: usize| [0, 1, 2, 3].map(|index| if index == chosen { u32::MAX } else { 0 });
    let along_row = only(keys.axes[0]);
    let across_rows = only(keys.axes[1]);
    let drawn = only(keys.draw % 4);
    let shift = keys.width.ilog2();
    let first = keys.first_cell;
    let seed = keys.seed;
    let step = keys.step;
    let salt = [0x9e37_79b9, 0x85eb_ca6b].map(|odd: u32| odd.wrapping_mul(keys.draw as u32 / 4));
    let seeds = [seed as u32 ^ salt[0], (seed >> 32) as u32 ^ salt[1], 0];
    for (index, value) in values.iter_mut().enumerate() {
        let row = index as u32 >> shift;
        let column = index as u32 & ((1 << shift) - 1);
        let key = |axis: usize| (first[axis] + (column & along_row[axis]) + (row & across_rows[axis])) ^ seeds[axis];
        let [a, b, c, d] = pcg4d([key(0), key(1), key(2), step]);
        let word = (a & drawn[0]) | (b & drawn[1]) | (c & drawn[2]) | (d & drawn[3]);
        // This is exact in f32.
        *value = T::of((((word >> 9) as i32 as f32 + 0.5) / 4_194_304.0 - 1.0).into());
    }
}

/// The PCG4D hash, of four words to four.
#[inline(always)]
fn pcg4d([a, b, c, d]: [u32; 4]) -> [u32; 4] {
    let start = |word: u32| word.wrapping_mul(1_664_525).wrapping_add(1_013_904_223);
    let [a, b, c, d] = mix([start(a), start(b), start(c), start(d)]);
    mix([a ^ (a >> 16), b ^ (b >> 16), c ^ (c >> 16), d ^ (d >> 16)])
}

#[inline(always)]
fn mix([a, b, c, d]: [u32; 4]) -> [u32; 4] {
    let a = a.wrapping_add(b.wrapping_mul(d));
    let b = b.wrapping_add(c.wrapping_mul(a));
    let c = c.wrapping_add(a.wrapping_mul(b));
    [a, b, c, d.wrapping_add(b.wrapping_mul(c))]
}
