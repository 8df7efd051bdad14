//! The complex DFT of a bundle's lines, a line to each lane. It decimates in frequency and works in place, so it leaves
//! the modes in an order of its own.

use crate::{
    Number, Prefetch, Rows, butterfly,
    rows::{RowMove, moves},
    vector::{Complex, Vector},
};
use num_complex::Complex64;
use std::f64::consts::TAU;

const RADICES: [usize; 9] = [2, 3, 4, 5, 6, 7, 8, 11, 13];
/// A block of rows up to this size goes through all its remaining stages while it is in the L1 cache.
const BLOCK_BYTES: usize = 16 << 10;

/// Whether a line of `cells` is transformed directly, and not as a convolution of twice the length.
pub fn has_fast_length(cells: usize) -> bool {
    let divided = |rest: usize| RADICES.iter().find(|&&radix| rest.is_multiple_of(radix)).map(|radix| rest / radix);
    cells > 0 && std::iter::successors(Some(cells), |&rest| divided(rest)).last() == Some(1)
}

/// The length of the FFT that serves a line of `cells`.
pub fn fft_length(cells: usize) -> usize {
    if has_fast_length(cells) {
        return cells;
    }
    let is_smooth = |&length: &usize| has_fast_length(length) && [7, 11, 13].iter().all(|prime| length % prime > 0);
    ((2 * cells - 1).next_multiple_of(8)..).step_by(8).find(is_smooth).expect("the next power of two qualifies")
}

/// The unscaled forward DFT of one line, for tables.
pub fn dft(line: &[Complex64]) -> Vec<Complex64> {
    let dft = Dft::<f64>::new(line.len());
    let mut prefetch = Prefetch::default();
    let mut rows: Vec<f64> = line.iter().flat_map(|value| [value.re, value.im]).collect();
    rows.resize(2 * dft.rows(), 0.0);
    // SAFETY: there are as many rows as it needs, of two numbers each.
    unsafe { dft.run::<f64>((), Rows::new(rows.as_mut_ptr(), 2), rows.as_mut_ptr(), &mut prefetch) };
    (0..line.len()).map(|mode| dft.row_of(mode)).map(|row| Complex64::new(rows[2 * row], rows[2 * row + 1])).collect()
}

/// `exp(-2 pi i power / order)`, exact on the axes.
pub fn root_of_unity(power: usize, order: usize) -> Complex64 {
    let power = power % order;
    let root = Complex64::from_polar(1.0, -TAU * power as f64 / order as f64);
    if (4 * power).is_multiple_of(order) { Complex64::new(root.re.round(), root.im.round()) } else { root }
}

pub(crate) fn rounded<T: Number>(value: Complex64) -> [T; 2] {
    [T::of(value.re), T::of(value.im)]
}

/// A DFT of any length.
pub(crate) struct Dft<T> {
    fft: Fft<T>,
    /// Bluestein's convolution: what is done before, between and after its two FFTs.
    convolution: Option<[Vec<RowMove<T>>; 3]>,
}

impl<T: Number> Dft<T> {
    pub fn new(n: usize) -> Self {
        if has_fast_length(n) {
            return Self { fft: Fft::new(n), convolution: None };
        }
        let length = fft_length(n);
        let fft = Fft::new(length);
        let chirp = |j: usize| root_of_unity(j * j, 2 * n);
        let tap = |distance: usize| if distance < n { chirp(distance).conj() / length as f64 } else { Complex64::ZERO };
        let filter = dft(&(0..length).map(|j| tap(j.min(length - j))).collect::<Vec<_>>());

        // The second FFT works behind the first. It runs forwards too, so its results come in reverse.
        let before = (0..n).map(|j| RowMove::new(j, j, chirp(j))).collect();
        let between = (0..length).map(|mode| RowMove::new(fft.row_of(mode), length + mode, filter[mode])).collect();
        let after = (0..n).map(|k| RowMove::new(length + fft.row_of((length - k) % length), k, chirp(k))).collect();
        Self { fft, convolution: Some([before, between, after]) }
    }

    /// The rows of working space that [`Self::run`] needs.
    pub fn rows(&self) -> usize {
        self.fft.length * if self.convolution.is_some() { 2 } else { 1 }
    }

    /// The row of the working space in which [`Self::run`] leaves a mode.
    pub fn row_of(&self, mode: usize) -> usize {
        if self.convolution.is_some() { mode } else { self.fft.row_of(mode) }
    }

    /// Transforms the rows `from` into `work`. `from` may be the start of `work`.
    pub unsafe fn run<V: Vector<Number = T>>(
        &self,
        token: V::Token,
        from: Rows<T>,
        work: *mut T,
        prefetch: &mut Prefetch,
    ) {
        let width = 2 * V::LANES;
        let length = self.fft.length;
        let Some([before, between, after]) = &self.convolution else {
            return unsafe { self.fft.run::<V>(token, 0, from, work, prefetch) };
        };
        unsafe {
            let first = Rows::new(work, width);
            let second = Rows::new(work.add(length * width), width);
            moves::<V>(token, before, from, first);
            first.row(before.len()).write_bytes(0, (length - before.len()) * width);
            self.fft.run::<V>(token, 0, first, work, prefetch);
            moves::<V>(token, between, first, first);
            self.fft.run::<V>(token, 0, second, second.row(0), prefetch);
            moves::<V>(token, after, first, first);
        }
    }
}

/// A DFT whose length is a product of [`RADICES`].
struct Fft<T> {
    length: usize,
    stages: Vec<RadixStage<T>>,
}

/// One stage of an FFT: all the butterflies of one radix and span.
struct RadixStage<T> {
    radix: usize,
    /// The distance between the inputs of a butterfly.
    span: usize,
    roots: Vec<[T; 2]>,
    /// For each butterfly of a block, the factors of its results.
    twiddles: Vec<[T; 2]>,
}

/// The fewest radices that multiply to `length`, the largest last, where there are no twiddle factors.
fn radices(length: usize) -> Vec<usize> {
    fn search(length: usize, stages: u32, least: usize) -> Option<Vec<usize>> {
        if stages == 0 {
            return (length == 1).then(Vec::new);
        }
        let mut firsts = RADICES.into_iter().rev().filter(|&radix| radix >= least && length.is_multiple_of(radix));
        firsts.find_map(|radix| Some([vec![radix], search(length / radix, stages - 1, radix)?].concat()))
    }
    if length == 1 { vec![1] } else { (1..).find_map(|stages| search(length, stages, 2)).expect("it is a fast length") }
}

impl<T: Number> Fft<T> {
    fn new(length: usize) -> Self {
        let mut span = length;
        let stage = |radix: usize| {
            span /= radix;
            let twiddle = |index: usize| rounded(root_of_unity(index / radix * (index % radix), radix * span));
            let roots = (0..radix).map(|power| rounded(root_of_unity(power, radix))).collect();
            RadixStage { radix, span, roots, twiddles: (0..radix * span).map(twiddle).collect() }
        };
        Self { length, stages: radices(length).into_iter().map(stage).collect() }
    }

    /// A mode ends in the row that has its digits reversed.
    fn row_of(&self, mut mode: usize) -> usize {
        let digit = |stage: &RadixStage<T>| {
            let digit = mode % stage.radix;
            mode /= stage.radix;
            digit * stage.span
        };
        self.stages.iter().map(digit).sum()
    }

    /// Takes one block through the stages from `first` on.
    unsafe fn run<V: Vector<Number = T>>(
        &self,
        token: V::Token,
        first: usize,
        from: Rows<T>,
        to: *mut T,
        prefetch: &mut Prefetch,
    ) {
        let stage = &self.stages[first];
        let width = 2 * V::LANES;
        let rows = stage.radix * stage.span;
        let result = Rows::new(to, width);
        // The first stage waits for memory itself.
        let mut idle = Prefetch::default();
        unsafe { stage.run::<V>(token, 1, from, to, if first == 0 { &mut idle } else { prefetch }) };
        if rows * width * size_of::<T>() <= BLOCK_BYTES {
            for later in &self.stages[first + 1..] {
                unsafe { later.run::<V>(token, rows / (later.radix * later.span), result, to, prefetch) };
            }
        } else {
            for block in (0..stage.radix).map(|block| result.row(block * stage.span)) {
                unsafe { self.run::<V>(token, first + 1, Rows::new(block, width), block, prefetch) };
            }
        }
    }
}

impl<T: Number> RadixStage<T> {
    unsafe fn run<V: Vector<Number = T>>(
        &self,
        token: V::Token,
        blocks: usize,
        from: Rows<T>,
        to: *mut T,
        prefetch: &mut Prefetch,
    ) {
        macro_rules! by_radix {
            ($($radix:literal)*) => {
                match self.radix {
                    $($radix => V::enable(token, #[inline(always)] || unsafe {
                        self.butterflies::<V, $radix>(token, blocks, from, to, prefetch)
                    }),)*
                    _ => unreachable!("there is no other radix"),
                }
            };
        }
        by_radix!(1 2 3 4 5 6 7 8 11 13)
    }

    #[inline(always)]
    unsafe fn butterflies<V: Vector<Number = T>, const RADIX: usize>(
        &self,
        token: V::Token,
        blocks: usize,
        from: Rows<T>,
        to: *mut T,
        prefetch: &mut Prefetch,
    ) {
        let span = self.span;
        let to = Rows::new(to, 2 * V::LANES);
        let roots = &self.roots.as_chunks::<RADIX>().0[0];
        let twiddles = self.twiddles.as_chunks::<RADIX>().0;
        if span == 1 {
            for first in (0..blocks).map(|block| block * RADIX) {
                prefetch.advance();
                butterfly::dft::<V, RADIX>(
                    token,
                    roots,
                    #[inline(always)]
                    |input| unsafe { Complex::load(token, from.row(first + input)) },
                    #[inline(always)]
                    |output, value| unsafe { value.store(to.row(first + output)) },
                );
            }
            return;
        }
        for block in 0..blocks {
            for (first, twiddles) in (block * RADIX * span..).zip(twiddles) {
                prefetch.advance();
                let inputs = from.every(first, span);
                let outputs = to.every(first, span);
                butterfly::dft::<V, RADIX>(
                    token,
                    roots,
                    #[inline(always)]
                    |input| unsafe { Complex::load(token, inputs.row(input)) },
                    #[inline(always)]
                    |output, value| {
                        let twiddled =
                            if output == 0 { value } else { value * Complex::repeat(token, twiddles[output]) };
                        unsafe { twiddled.store(outputs.row(output)) }
                    },
                );
            }
        }
    }
}
