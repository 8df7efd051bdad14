//! The transform of a pair of lines, on rustfft; see [`crate::plan::basis`].

use crate::{
    grid::{Axis, Boundary},
    plan::basis,
    real::Real,
};
use spinodal_kernels::{Fft, FftDirection, num_complex::Complex};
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
        let turns = (1..axis.cells.div_ceil(2)).map(|mode| basis::turn(&axis, mode));
        let (real, imaginary) = turns.map(|turn| ([T::of(turn.re); 2], [T::of(turn.im); 2])).unzip();
        let [forward, inverse] = [FftDirection::Forward, FftDirection::Inverse].map(|way| T::fft(axis.cells, way));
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
        self.mix(line, Untangle(scale));
    }

    #[inline(always)]
    pub fn inverse(&self, line: &mut [Pair<T>], scratch: &mut Scratch<T>) {
        self.mix(line, Tangle);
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

    /// Mixes each mode `k` with `n - k`, except those that are their own mirror image.
    #[inline(always)]
    fn mix(&self, line: &mut [Pair<T>], rule: impl Mix<T>) {
        let [cos, sin] = &self.turns;
        let (lows, highs) = line[1..].split_at_mut(cos.len());
        let done = mix_runs::<T, RUN>(lows, highs, cos, sin, rule);
        let rest = highs.len() - done;
        mix_runs::<T, 1>(&mut lows[done..], &mut highs[..rest], &cos[done..], &sin[done..], rule);
    }
}

/// Pairs that are handled as one vector. Loops of a fixed length become shuffles, where open-ended
/// ones over reversed or interleaved data become slow gathers.
pub(super) const RUN: usize = 4;

/// Mixes the first of `lows` with the last of `highs`, `N` at a time, and returns how many it did.
#[inline(always)]
fn mix_runs<T: Real, const N: usize>(
    lows: &mut [Pair<T>],
    highs: &mut [Pair<T>],
    cos: &[Pair<T>],
    sin: &[Pair<T>],
    rule: impl Mix<T>,
) -> usize {
    let (lows, highs) = (lows.as_chunks_mut::<N>().0, highs.as_rchunks_mut::<N>().1);
    let (done, turns) = (lows.len() * N, cos.as_chunks::<N>().0.iter().zip(sin.as_chunks::<N>().0));
    for ((low, high), (cos, sin)) in lows.iter_mut().zip(highs.iter_mut().rev()).zip(turns) {
        let (new_low, new_high) = rule.apply(Run(*low), Run(*high).reversed(), Run(*cos), Run(*sin));
        (*low, *high) = (new_low.0, new_high.reversed().0);
        keep_loop_scalar();
    }
    done
}

/// Stops the compiler from vectorising across iterations that are vectors already.
#[inline(always)]
pub(super) fn keep_loop_scalar() {
    std::hint::black_box(());
}

#[derive(Clone, Copy)]
struct Run<T, const N: usize>([Pair<T>; N]);

impl<T: Real, const N: usize> Run<T, N> {
    #[inline(always)]
    fn from_fn(part: impl Fn(usize, usize) -> T) -> Self {
        let mut pairs = [[T::zero(); 2]; N];
        for (index, pair) in pairs.iter_mut().enumerate() {
            *pair = [part(index, 0), part(index, 1)];
        }
        Self(pairs)
    }

    #[inline(always)]
    fn with(self, other: Self, combine: impl Fn(T, T) -> T) -> Self {
        Self::from_fn(|index, side| combine(self.0[index][side], other.0[index][side]))
    }

    #[inline(always)]
    fn reversed(self) -> Self {
        Self::from_fn(|index, side| self.0[N - 1 - index][side])
    }

    /// Times `i factor`.
    #[inline(always)]
    fn turned(self, factor: T) -> Self {
        Self::from_fn(|index, side| self.0[index][1 - side] * [-factor, factor][side])
    }

    /// `(cos a + sin b, sin a - cos b)`.
    #[inline(always)]
    fn reflect(a: Self, b: Self, cos: Self, sin: Self) -> (Self, Self) {
        (cos.with(a, T::mul).with(sin.with(b, T::mul), T::add), sin.with(a, T::mul).with(cos.with(b, T::mul), T::sub))
    }
}

trait Mix<T>: Copy {
    fn apply<const N: usize>(
        self,
        low: Run<T, N>,
        high: Run<T, N>,
        cos: Run<T, N>,
        sin: Run<T, N>,
    ) -> (Run<T, N>, Run<T, N>);
}

/// From the FFT to the coefficients, with the factor `1 / n`.
#[derive(Clone, Copy)]
struct Untangle<T>(T);

#[derive(Clone, Copy)]
struct Tangle;

impl<T: Real> Mix<T> for Untangle<T> {
    #[inline(always)]
    fn apply<const N: usize>(
        self,
        low: Run<T, N>,
        high: Run<T, N>,
        cos: Run<T, N>,
        sin: Run<T, N>,
    ) -> (Run<T, N>, Run<T, N>) {
        Run::reflect(low.with(high, |low, high| (low + high) * self.0), high.with(low, T::sub).turned(self.0), cos, sin)
    }
}

impl<T: Real> Mix<T> for Tangle {
    #[inline(always)]
    fn apply<const N: usize>(
        self,
        low: Run<T, N>,
        high: Run<T, N>,
        cos: Run<T, N>,
        sin: Run<T, N>,
    ) -> (Run<T, N>, Run<T, N>) {
        let (even, odd) = Run::reflect(low, high, cos, sin);
        (even.with(odd.turned(T::one()), T::add), even.with(odd.turned(T::one()), T::sub))
    }
}
