//! The arithmetic of a polycrystal's step, for a vector of cells at once. `docs/polycrystals.md` has the formulas.

use super::{FRACTION_BITS, FULL, Gauges, Law, MOST_LANES, ROOM, Rules, SLOTS, Symmetry, gather::Stencil, store};
use fearless_simd::{Select, Simd, SimdBase, SimdFloat, SimdInt, SimdMask};
use std::{
    f32::consts::{FRAC_1_SQRT_2, FRAC_PI_2, PI},
    ops::Range,
};

const WHOLE: f32 = FULL as f32;
/// The trial fraction of a place that holds no grain.
const ABSENT: f32 = -1e9;
const PAIRS: usize = ROOM * (ROOM - 1) / 2;

pub(super) struct Cell<'a, S: Simd> {
    simd: S,
    rules: &'a Rules<'a>,
    /// `l2 = 1 / (4 sin^2(pi / 2W))`, and `1 / cos(pi / 2W)`.
    reach: f32,
    speed_up: f32,
    pub stencil: Stencil<S>,
    mu: [S::f32s; ROOM],
    /// The stored energies.
    stored: [S::f32s; ROOM],
    /// The fractions after the step and before the projection, in units of 1 / [`FULL`].
    trial: [S::f32s; ROOM],
    /// These three are only kept while measuring.
    energy: S::f32s,
    least: S::f32s,
    stiffest: S::f32s,
    /// For each pair of grains: the cosine of half their disorientation, their energy, and their mobility.
    pairs: [[f32; PAIRS * MOST_LANES]; 3],
}

impl<'a, S: Simd> Cell<'a, S> {
    #[inline(always)]
    pub fn new(simd: S, rules: &'a Rules<'a>) -> Self {
        let (zero, none) = (S::f32s::splat(simd, 0.0), S::i32s::splat(simd, 0));
        let (sine, cosine) = (FRAC_PI_2 / rules.width).sin_cos();
        Self {
            simd,
            rules,
            reach: 0.25 / (sine * sine),
            speed_up: 1.0 / cosine,
            stencil: Stencil {
                grains: [none; ROOM],
                own: [none; ROOM],
                sums: [none; ROOM],
                open: none,
                used: none,
                count: 0,
            },
            mu: [zero; ROOM],
            stored: [zero; ROOM],
            trial: [zero; ROOM],
            energy: zero,
            least: zero,
            stiffest: zero,
            pairs: [[0.0; PAIRS * MOST_LANES]; 3],
        }
    }

    #[inline(always)]
    fn splat(&self, value: f32) -> S::f32s {
        S::f32s::splat(self.simd, value)
    }

    #[inline(always)]
    fn load(&self, values: &[f32], first: usize) -> S::f32s {
        S::f32s::from_slice(self.simd, &values[first..first + S::f32s::LEN])
    }

    /// `p = phi + l2 Lap phi`
    #[inline(always)]
    fn pull(&self, grain: usize) -> S::f32s {
        let own: S::f32s = self.stencil.own[grain].to_float();
        let laplacian = self.stencil.sums[grain].to_float::<S::f32s>() - own * self.stencil.open.to_float::<S::f32s>();
        (own + laplacian * self.reach) * (1.0 / WHOLE)
    }

    /// Some of the numbers that the table has for one of the stencil's grains.
    #[inline(always)]
    fn entries<const N: usize>(&self, grain: usize, first: usize) -> [S::f32s; N] {
        let mut entries = [[0.0; MOST_LANES]; N];
        for (lane, &word) in self.stencil.grains[grain].as_slice().iter().enumerate() {
            let entry = &self.rules.grains[(word as u32 >> FRACTION_BITS) as usize];
            for part in 0..N {
                entries[part][lane] = entry[first + part];
            }
        }
        let mut vectors = [self.splat(0.0); N];
        for part in 0..N {
            vectors[part] = self.load(&entries[part], 0);
        }
        vectors
    }

    /// Finds the trial fractions of the gathered stencil, whose first cell is `first`.
    #[inline(always)]
    pub fn push(&mut self, first: usize, law: &mut dyn Law, measures: bool) {
        let count = self.stencil.count.min(ROOM);
        let (rate, stiffness) = match self.rules.symmetry {
            None => self.between_like_grains(first, law),
            Some(symmetry) => self.between_pairs(first, law, symmetry, measures),
        };
        let rate = rate * self.speed_up;
        let rate = rate * WHOLE / (rate * stiffness * (2 * self.rules.dimensions) as f32).max(1.0);

        let mut roots = [self.splat(0.0); ROOM];
        let (mut all_roots, mut all_stored) = (self.splat(0.0), self.splat(0.0));
        if self.rules.is_driven {
            for (grain, root) in roots.iter_mut().enumerate().take(count) {
                [self.stored[grain]] = self.entries(grain, 4);
                *root = (self.stencil.own[grain].to_float::<S::f32s>() * (1.0 / WHOLE)).sqrt();
                all_roots += *root;
                all_stored += *root * self.stored[grain];
            }
        }
        for (grain, &root) in roots.iter().enumerate().take(count) {
            let mut force = (self.mu[grain] - self.mu[0]) * (1.0 / self.reach);
            if self.rules.is_driven {
                force += root * (self.stored[grain] * all_roots - all_stored) * (PI / self.rules.width);
            }
            let trial = self.stencil.own[grain].to_float::<S::f32s>() - rate * force;
            self.trial[grain] = self.stencil.grains[grain].simd_eq(0).select(self.splat(ABSENT), trial);
        }
        if measures {
            // The product makes a mobility that is not finite show in the energy.
            self.energy = rate * 0.0;
            for grain in 0..count {
                let density = self.mu[grain] * (2.0 / self.rules.width) + self.stored[grain];
                self.energy += self.stencil.own[grain].to_float::<S::f32s>() * (1.0 / WHOLE) * density;
            }
        }
    }

    /// Sets `mu`, and returns the cell's mobility and stiffness, where all boundaries are alike.
    #[inline(always)]
    fn between_like_grains(&mut self, first: usize, law: &dyn Law) -> (S::f32s, S::f32s) {
        let [energies, mobilities] = law.in_cells();
        let (energy, mobility) = (self.load(energies, first), self.load(mobilities, first));
        let count = self.stencil.count.min(ROOM);
        let mut total = self.splat(0.0);
        for grain in 0..count {
            self.mu[grain] = self.pull(grain);
            total += self.mu[grain];
        }
        for mu in &mut self.mu[..count] {
            *mu = (total - *mu) * energy;
        }
        (self.least, self.stiffest) = (energy.min(mobility), energy * mobility);
        (mobility, energy)
    }

    /// As [`Self::between_like_grains`], where each pair has a law of its own.
    #[inline(always)]
    fn between_pairs(
        &mut self,
        first: usize,
        law: &mut dyn Law,
        symmetry: Symmetry,
        measures: bool,
    ) -> (S::f32s, S::f32s) {
        let (count, lanes, zero) = (self.stencil.count.min(ROOM), S::f32s::LEN, self.splat(0.0));
        let mut orientations = [[zero; 4]; ROOM];
        let mut filled = 0;
        for one in 0..count {
            orientations[one] = self.entries(one, 0);
            for other in 0..one {
                let cosine = half_cosine::<S>(symmetry, &orientations[one], &orientations[other]);
                cosine.store_slice(&mut self.pairs[0][filled..filled + lanes]);
                filled += lanes;
            }
        }
        let [cosines, energies, mobilities] = &mut self.pairs;
        law.of_pairs(first, lanes, &cosines[..filled], [&mut energies[..filled], &mut mobilities[..filled]]);

        let (mut pulls, mut sums, mut rows) = ([zero; ROOM], [zero; ROOM], [zero; ROOM]);
        let (mut weighted, mut weights, mut highest) = (zero, zero, zero);
        (self.least, self.stiffest) = (zero, zero);
        let mut pair = 0;
        for one in 0..count {
            (pulls[one], sums[one], self.mu[one]) = (self.pull(one), self.stencil.sums[one].to_float(), zero);
            let is_absent = self.stencil.grains[one].simd_eq(0);
            for other in 0..one {
                let energy = is_absent.select(zero, self.load(&self.pairs[1], pair));
                let mobility = is_absent.select(zero, self.load(&self.pairs[2], pair));
                pair += lanes;
                self.mu[one] += energy * pulls[other];
                self.mu[other] += energy * pulls[one];
                rows[one] += energy;
                rows[other] += energy;
                highest = highest.max(energy);
                weighted += sums[one] * sums[other] * mobility;
                weights += sums[one] * sums[other];
                if measures {
                    self.least = self.least.min(energy.min(mobility));
                    self.stiffest = self.stiffest.max(energy * mobility);
                }
            }
        }
        let mut stiffness = zero;
        for (grain, &row) in self.stencil.grains.iter().zip(&rows).take(count) {
            stiffness =
                stiffness.max(grain.simd_eq(0).select(zero, self.stencil.used.to_float::<S::f32s>() * highest - row));
        }
        (weighted / weights.max(1.0), stiffness)
    }

    /// Sorts the trial fractions, the largest first, and returns the level that takes the kept ones to the simplex.
    #[inline(always)]
    fn level(&mut self) -> S::f32s {
        let count = self.stencil.count.min(ROOM);
        for last in 1..count {
            let (mut trial, mut grain) = (self.trial[last], self.stencil.grains[last]);
            for place in (0..last).rev() {
                let (above, other) = (self.trial[place], self.stencil.grains[place]);
                let rises = trial.simd_gt(above);
                self.trial[place + 1] = trial.min(above);
                self.stencil.grains[place + 1] = rises.select(other, grain);
                (trial, grain) = (trial.max(above), rises.select(grain, other));
            }
            (self.trial[0], self.stencil.grains[0]) = (trial, grain);
        }
        let mut running = self.trial[0] - WHOLE;
        let mut level = running;
        for place in 1..count.min(SLOTS) {
            running += self.trial[place];
            level = level.max(running * [1.0, 1.0 / 2.0, 1.0 / 3.0, 1.0 / 4.0, 1.0 / 5.0, 1.0 / 6.0][place]);
        }
        level
    }

    /// Projects, rounds and stores the `cells`. `key` is that of the first.
    #[inline(always)]
    pub fn settle(&mut self, key: u32, next: &mut [&mut [u32]; SLOTS], cells: Range<usize>) {
        const LANES: [u32; MOST_LANES] = [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15];
        let level = self.level();
        let random = S::u32s::from_slice(self.simd, &LANES[..S::u32s::LEN]) + key;
        let random = (random ^ random >> 16) * 0x7feb_352d;
        let random = (random ^ random >> 15) * 0x846c_a68b;
        let dither = ((random ^ random >> 16) >> 8).cast_signed().to_float::<S::f32s>() * (1.0 / 16_777_216.0);

        let mut tail = self.splat(0.0);
        let mut given = S::i32s::splat(self.simd, 0);
        for place in (1..self.stencil.count.min(SLOTS)).rev() {
            tail += (self.trial[place] - level).max(0.0);
            let below = tail.floor();
            let rounded = below.to_int::<S::i32s>() - (tail - below).simd_gt(dither).to_vector();
            let rounded = rounded.max(given).min(FULL as i32 - 1);
            // Lines that hold nothing stay out of the cache.
            if !rounded.simd_eq(0).all_true() {
                store::<S>(self.stencil.grains[place] | (rounded - given), &mut next[place][cells.clone()]);
            }
            given = rounded;
        }
        let leader = self.stencil.grains[0];
        store::<S>(leader.simd_eq(0).select(leader, leader | given ^ FULL as i32), &mut next[0][cells]);
    }

    #[inline(always)]
    pub fn measure(&mut self, gauges: &mut Gauges) {
        let zero = self.splat(0.0);
        let is_solid = self.stencil.used.simd_eq(0);
        let is_boundary = self.stencil.used.simd_gt(1);
        let limit = self.speed_up * (2 * self.rules.dimensions) as f32;
        gauges.energy += f64::from(is_solid.select(zero, self.energy).reduce_sum());
        gauges.least = gauges.least.min(is_boundary.select(self.least, zero).reduce_min());
        gauges.stiffest = gauges.stiffest.max(limit * is_boundary.select(self.stiffest, zero).reduce_max());
        if self.stencil.count > SLOTS {
            let level = self.level();
            gauges.crowded += f64::from((self.trial[SLOTS].simd_gt(level) & is_boundary).to_bitmask().count_ones());
        }
    }
}

/// The cosine of half the disorientation between two unit quaternions.
#[inline(always)]
fn half_cosine<S: Simd>(symmetry: Symmetry, a: &[S::f32s; 4], b: &[S::f32s; 4]) -> S::f32s {
    let w = (a[0] * b[0] + a[1] * b[1] + a[2] * b[2] + a[3] * b[3]).abs();
    let x = (a[0] * b[1] - a[1] * b[0] - a[2] * b[3] + a[3] * b[2]).abs();
    let y = (a[0] * b[2] + a[1] * b[3] - a[2] * b[0] - a[3] * b[1]).abs();
    let z = (a[0] * b[3] - a[1] * b[2] + a[2] * b[1] - a[3] * b[0]).abs();
    let (high, low) = (w.max(z), w.min(z));
    let (other_high, other_low) = (x.max(y), x.min(y));
    let turned = match symmetry {
        Symmetry::Cubic => ((high + other_high).max(w + z).max(x + y) * FRAC_1_SQRT_2).max((w + z + x + y) * 0.5),
        Symmetry::Hexagonal => (high * 0.866_025_4 + low * 0.5).max(other_high * 0.866_025_4 + other_low * 0.5),
    };
    high.max(other_high).max(turned)
}
