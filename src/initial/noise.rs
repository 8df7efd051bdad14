//! Noise as a hash, so that it does not depend on the order in which cells are visited.

/// Uniform on (-1, 1), for the `draw`-th `noise` of a formula in cell number `cell` (x fastest).
/// Configs rely on these very numbers, so this function must never change.
#[inline]
pub(crate) fn noise(seed: u64, cell: usize, draw: usize) -> f64 {
    let stream = mix(mix(seed) ^ draw as u64);
    let bits = mix(stream.wrapping_add((cell as u64).wrapping_mul(GOLDEN_GAMMA))) >> 12;
    (bits as f64 + 0.5) / (1u64 << 51) as f64 - 1.0
}

const GOLDEN_GAMMA: u64 = 0x9e37_79b9_7f4a_7c15;

/// One step of SplitMix64 (Steele, Lea and Flood 2014).
#[inline]
pub(crate) fn mix(state: u64) -> u64 {
    let mut bits = state.wrapping_add(GOLDEN_GAMMA);
    bits = (bits ^ (bits >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    bits = (bits ^ (bits >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    bits ^ (bits >> 31)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_mixer_is_splitmix64() {
        assert_eq!(mix(0), 0xe220_a839_7b1d_cdaf);
    }

    #[test]
    fn noise_is_uniform_and_uncorrelated() {
        let mean = |term: &dyn Fn(usize) -> f64| (0..100_000).map(term).sum::<f64>() / 1e5;
        assert!(mean(&|cell| noise(1, cell, 0)).abs() < 0.01);
        assert!((mean(&|cell| noise(1, cell, 0).powi(2)) - 1.0 / 3.0).abs() < 0.005);
        for (seed, shift, draw) in [(2, 0, 0), (1, 1, 0), (1, 0, 1), (2, 1, 0)] {
            assert!(mean(&|cell| noise(1, cell, 0) * noise(seed, cell + shift, draw)).abs() < 0.005);
        }
    }
}
