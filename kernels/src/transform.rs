//! Real transforms of a bundle's lines. Each is a list of moves, a complex DFT of two lines at once, and a mixing of
//! each mode with its mirror image. A new basis needs only new tables for those three.

use crate::{
    Number, Prefetch, Rows,
    fft::{Dft, rounded},
    rows::{RowMove, moves},
    vector::{Complex, Vector},
};
use num_complex::Complex64;

/// The tables of a real basis. With `Z` the DFT and `'` the entry at `n - k`, the coefficients are `X = (conj(twiddle)
/// Z + twiddle Z') / n`.
pub struct Basis {
    /// The cell at each position of the DFT's input, and its sign. `None` for Hartley's basis, which takes the cells
    /// as they are and is its own inverse.
    pub cells: Option<Vec<(usize, f64)>>,
    pub twiddles: Vec<Complex64>,
}

/// The forward and the inverse transform of one basis and length.
pub struct Transform<T> {
    length: usize,
    dft: Dft<T>,
    /// From cells to the DFT's input, and from its output back to cells.
    reorder: Option<[Vec<RowMove<T>>; 2]>,
    forward: ModeMixing<T>,
    inverse: ModeMixing<T>,
}

/// Goes between the DFT and the coefficients, by combining each mode with its mirror image.
struct ModeMixing<T> {
    /// The moves of the modes that are their own mirror images.
    singles: Vec<RowMove<T>>,
    pairs: Vec<Pair<T>>,
}

/// The rows of a mode and of its mirror image.
struct Pair<T> {
    from: [u32; 2],
    to: [u32; 2],
    twiddle: [T; 2],
}

impl<T: Number> Transform<T> {
    pub fn new(basis: &Basis) -> Self {
        let n = basis.twiddles.len();
        let dft = Dft::new(basis.twiddles.len());
        let mixing = |row_of: &dyn Fn(usize) -> usize, scale: f64| {
            let pair = |mode: usize| Pair {
                from: [row_of(mode) as u32, row_of(n - mode) as u32],
                to: [mode as u32, (n - mode) as u32],
                twiddle: rounded(basis.twiddles[mode] * scale),
            };
            let singles = [0, n / 2].into_iter().take(2 - n % 2);
            ModeMixing {
                singles: singles.map(|mode| RowMove::new(row_of(mode), mode, scale.into())).collect(),
                pairs: (1..n.div_ceil(2)).map(pair).collect(),
            }
        };
        let reorder = basis.cells.as_ref().map(|cells| {
            let before = |(position, &(cell, sign)): (usize, &(usize, f64))| RowMove::new(cell, position, sign.into());
            // The inverse DFT is the forward one, read in reverse.
            let after = |(position, &(cell, sign)): (usize, &(usize, f64))| {
                RowMove::new(dft.row_of((n - position) % n), cell, sign.into())
            };
            [cells.iter().enumerate().map(before).collect(), cells.iter().enumerate().map(after).collect()]
        });
        let forward = mixing(&|mode| dft.row_of(mode), 1.0 / n as f64);
        let inverse = if reorder.is_some() { mixing(&|mode| mode, 1.0) } else { mixing(&|mode| dft.row_of(mode), 1.0) };
        Self { length: n, dft, reorder, forward, inverse }
    }

    pub fn length(&self) -> usize {
        self.length
    }

    /// The rows of working space that a transform needs.
    pub fn work_rows(&self) -> usize {
        self.dft.rows()
    }

    pub(crate) unsafe fn run<V: Vector<Number = T>>(
        &self,
        token: V::Token,
        is_inverse: bool,
        [from, to]: [Rows<T>; 2],
        work: *mut T,
        prefetch: &mut Prefetch,
    ) {
        let between = Rows::new(work, 2 * V::LANES);
        unsafe {
            match (&self.reorder, is_inverse) {
                (None, _) => {
                    self.dft.run::<V>(token, from, work, prefetch);
                    let mixing = if is_inverse { &self.inverse } else { &self.forward };
                    mixing.run::<V, false>(token, between, to);
                }
                (Some([before, _]), false) => {
                    moves::<V>(token, before, from, between);
                    self.dft.run::<V>(token, between, work, prefetch);
                    self.forward.run::<V, false>(token, between, to);
                }
                (Some([_, after]), true) => {
                    self.inverse.run::<V, true>(token, from, between);
                    self.dft.run::<V>(token, between, work, prefetch);
                    moves::<V>(token, after, between, to);
                }
            }
        }
    }
}

impl<T: Number> ModeMixing<T> {
    /// From the DFT to the coefficients; or, with `TO_DFT`, back.
    unsafe fn run<V: Vector<Number = T>, const TO_DFT: bool>(&self, token: V::Token, from: Rows<T>, to: Rows<T>) {
        unsafe { moves::<V>(token, &self.singles, from, to) };
        V::enable(
            token,
            #[inline(always)]
            move || {
                for pair in &self.pairs {
                    let low = unsafe { Complex::<V>::load(token, from.row(pair.from[0] as usize)) };
                    let high = unsafe { Complex::<V>::load(token, from.row(pair.from[1] as usize)) };
                    let twiddle = Complex::repeat(token, pair.twiddle);
                    let [low, high] = if TO_DFT {
                        let [even, odd] = reflect(low, high, twiddle);
                        even.plus_and_minus_i(odd)
                    } else {
                        reflect(low + high, Complex { re: low.im - high.im, im: high.re - low.re }, twiddle)
                    };
                    unsafe { low.store(to.row(pair.to[0] as usize)) };
                    unsafe { high.store(to.row(pair.to[1] as usize)) };
                }
            },
        )
    }
}

/// `[cos a + sin b, sin a - cos b]`, where `twiddle` is `cos + i sin`.
#[inline(always)]
fn reflect<V: Vector>(a: Complex<V>, b: Complex<V>, twiddle: Complex<V>) -> [Complex<V>; 2] {
    [a.scaled_plus(twiddle.re, b.scaled(twiddle.im)), a.scaled_minus(twiddle.im, b.scaled(twiddle.re))]
}
