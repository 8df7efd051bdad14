//! The noise of a pass; the twin of `shaders/math/noise.wgsl`.

use super::Context;
use crate::real::Real;

impl<T: Real> Context<'_, T> {
    /// Out of line, so that it is not compiled anew for each kind of processor.
    #[inline(never)]
    pub(super) fn noise(&self, cell: [usize; 3], draw: usize) -> T {
        let seed = self.plan.seed;
        let key =
            [cell[0] as u32 ^ seed as u32, cell[1] as u32 ^ (seed >> 32) as u32, cell[2] as u32, self.step as u32];
        T::of((f64::from(pcg4d(key)[draw] >> 9) + 0.5) / f64::from(1 << 22) - 1.0)
    }
}

fn pcg4d(key: [u32; 4]) -> [u32; 4] {
    let stir = |mut words: [u32; 4]| {
        for (word, one, other) in [(0, 1, 3), (1, 2, 0), (2, 0, 1), (3, 1, 2)] {
            words[word] = words[word].wrapping_add(words[one].wrapping_mul(words[other]));
        }
        words
    };
    let stirred = stir(key.map(|word| word.wrapping_mul(1_664_525).wrapping_add(1_013_904_223)));
    stir(stirred.map(|word| word ^ (word >> 16)))
}
