//! The transform of a pair of lines, on rustfft; see [`crate::plan::basis`].

use crate::{
    grid::{Axis, Boundary},
    plan::basis,
    real::Real,
};
use rustfft::{Fft, FftPlanner, num_complex::Complex};
use std::sync::Arc;

/// A cell of each of two lines.
pub(super) type Pair<T> = [T; 2];

pub(super) struct Transform<T: Real> {
    axis: Axis,
    forward: Arc<dyn Fft<T>>,
    inverse: Arc<dyn Fft<T>>,
    /// [`basis::turn`] of the modes from 1 to below `n / 2`: real parts and imaginary parts, each
    /// twice over, to line up with the pairs.
    turns: [Vec<Pair<T>>; 2],
}

pub(super) struct Scratch<T> {
    reordered: Vec<Pair<T>>,
    fft: Vec<Complex<T>>,
}

#[inline(always)]
fn complex<T: Real>(pairs: &mut [Pair<T>]) -> &mut [Complex<T>] {
    // SAFETY: `Complex<T>` is `repr(C)`, and documented to have the layout of `[T; 2]`.
    unsafe { std::slice::from_raw_parts_mut(pairs.as_mut_ptr().cast(), pairs.len()) }
}

impl<T: Real> Transform<T> {
    pub fn new(axis: Axis) -> Self {
        let mut planner = FftPlanner::new();
        let turns = (1..axis.cells.div_ceil(2)).map(|mode| basis::turn(&axis, mode));
        let (real, imaginary) = turns.map(|turn| ([T::of(turn.re); 2], [T::of(turn.im); 2])).unzip();
        let (forward, inverse) = (planner.plan_fft_forward(axis.cells), planner.plan_fft_inverse(axis.cells));
        Self { axis, forward, inverse, turns: [real, imaginary] }
    }

    pub fn scratch(&self) -> Scratch<T> {
        let needs = [&self.forward, &self.inverse]
            .map(|fft| fft.get_inplace_scratch_len().max(fft.get_outofplace_scratch_len()));
        Scratch {
            reordered: vec![[T::zero(); 2]; self.axis.cells],
            fft: vec![Complex::new(T::zero(), T::zero()); needs[0].max(needs[1])],
        }
    }

    #[inline(always)]
    fn odd_sign(&self) -> T {
        if basis::alternates(&self.axis) { -T::one() } else { T::one() }
    }

    #[inline(always)]
    pub fn forward(&self, line: &mut [Pair<T>], scratch: &mut Scratch<T>) {
        let n = line.len();
        if self.axis.boundary == Boundary::Periodic {
            self.forward.process_with_scratch(complex(line), &mut scratch.fft);
        } else {
            let (sign, (evens, odds)) = (self.odd_sign(), scratch.reordered.split_at_mut(n.div_ceil(2)));
            evens[evens.len() - 1] = line[(n - 1) / 2 * 2];
            for ((cells, even), odd) in line.as_chunks::<2>().0.iter().zip(evens).zip(odds.iter_mut().rev()) {
                (*even, *odd) = (cells[0], [sign * cells[1][0], sign * cells[1][1]]);
            }
            self.forward.process_outofplace_with_scratch(
                complex(&mut scratch.reordered),
                complex(line),
                &mut scratch.fft,
            );
        }

        let scale = T::of(1.0 / n as f64);
        for own_mirror in &[0, n / 2][..2 - n % 2] {
            line[*own_mirror] = line[*own_mirror].map(|part| part * scale);
        }
        for (((low, high), cos), sin) in self.mirrored(line) {
            let sum = [(low[0] + high[0]) * scale, (low[1] + high[1]) * scale];
            let turned = [(low[1] - high[1]) * scale, (high[0] - low[0]) * scale];
            *low = [cos[0] * sum[0] + sin[0] * turned[0], cos[1] * sum[1] + sin[1] * turned[1]];
            *high = [sin[0] * sum[0] - cos[0] * turned[0], sin[1] * sum[1] - cos[1] * turned[1]];
        }
    }

    #[inline(always)]
    pub fn inverse(&self, line: &mut [Pair<T>], scratch: &mut Scratch<T>) {
        for (((low, high), cos), sin) in self.mirrored(line) {
            let even = [cos[0] * low[0] + sin[0] * high[0], cos[1] * low[1] + sin[1] * high[1]];
            let odd = [sin[0] * low[0] - cos[0] * high[0], sin[1] * low[1] - cos[1] * high[1]];
            *low = [even[0] - odd[1], even[1] + odd[0]];
            *high = [even[0] + odd[1], even[1] - odd[0]];
        }

        let n = line.len();
        if self.axis.boundary == Boundary::Periodic {
            self.inverse.process_with_scratch(complex(line), &mut scratch.fft);
        } else {
            self.inverse.process_outofplace_with_scratch(
                complex(line),
                complex(&mut scratch.reordered),
                &mut scratch.fft,
            );
            let (sign, (evens, odds)) = (self.odd_sign(), scratch.reordered.split_at(n.div_ceil(2)));
            line[(n - 1) / 2 * 2] = evens[evens.len() - 1];
            for ((cells, even), odd) in line.as_chunks_mut::<2>().0.iter_mut().zip(evens).zip(odds.iter().rev()) {
                *cells = [*even, [sign * odd[0], sign * odd[1]]];
            }
        }
    }

    /// Each mode `k` with `n - k` and its turn, without those that are their own mirror image.
    #[inline(always)]
    #[expect(clippy::type_complexity, reason = "nested zips vectorise; a mapped iterator may not")]
    fn mirrored<'a>(
        &'a self,
        line: &'a mut [Pair<T>],
    ) -> impl Iterator<Item = (((&'a mut Pair<T>, &'a mut Pair<T>), &'a Pair<T>), &'a Pair<T>)> {
        let (lows, highs) = line[1..].split_at_mut(self.turns[0].len());
        lows.iter_mut().zip(highs.iter_mut().rev()).zip(&self.turns[0]).zip(&self.turns[1])
    }
}
