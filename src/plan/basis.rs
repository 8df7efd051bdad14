//! What a transform computes. Every boundary has a real basis, so a field and its spectrum are
//! arrays of the same shape, and the Laplacian is diagonal.
//!
//! | Boundary  | Mode stored at `k`, at cell `j` of `n`                      |
//! | --------- | ----------------------------------------------------------- |
//! | periodic  | `cos(2 pi j k / n) - sin(2 pi j k / n)` (Hartley)           |
//! | no-flux   | `sqrt(2) cos(pi (j + 1/2) k / n)` (DCT-II); 1 at `k = 0`    |
//! | Dirichlet | `(-1)^j` times that, which is sine mode `n - k` (DST-II)    |
//!
//! Where a fixed wall faces a closed one, the modes are `sqrt(2) cos(pi (j + 1/2) (k + 1/2) / n)` (DCT-IV), or the sines if
//! the low wall is the fixed one. A pass computes the DCT-II there, and `scheme::transform` joins two by [`QuarterWaves`].
//!
//! A coefficient is the mean over the cells of the field times its mode, so the squared
//! coefficients add up to the mean square of the field.
//!
//! All three come from one complex FFT `Z` of two lines, taken as real and imaginary part, with
//! cells in the order of [`cell_of`]. With `u` from [`twiddle`], and `'` for the entry at `n - k`:
//! `X = (conj(u) Z + u Z') / n`, and back, `Z / n = u (X - i X')`.

use crate::grid::{Axis, Boundary};
use spinodal_kernels::{Basis, num_complex::Complex64};
use std::f64::consts::{FRAC_1_SQRT_2, PI, SQRT_2};

/// The cell at `position` in the FFT's input. Between walls: even cells, then odd ones backwards.
pub(crate) fn cell_of(axis: &Axis, position: usize) -> usize {
    match axis.boundary {
        Boundary::Periodic => position,
        _ if 2 * position < axis.cells => 2 * position,
        _ => 2 * (axis.cells - position) - 1,
    }
}

/// Whether odd cells enter the FFT negated.
pub(crate) fn alternates(axis: &Axis) -> bool {
    matches!(axis.boundary, Boundary::Dirichlet(_))
}

/// The twiddle factor `u` that takes a mode of the FFT to a coefficient, by the formulas at the top of this file.
pub(crate) fn twiddle(axis: &Axis, mode: usize) -> Complex64 {
    if axis.boundary == Boundary::Periodic || (2 * mode).is_multiple_of(axis.cells) {
        Complex64::new(0.5, 0.5)
    } else {
        Complex64::from_polar(FRAC_1_SQRT_2, PI * mode as f64 / (2 * axis.cells) as f64)
    }
}

/// The cell at `position` in the FFT's input, and the sign with which it enters.
fn signed_cell(axis: &Axis, position: usize) -> (usize, f64) {
    let cell = cell_of(axis, position);
    (cell, if alternates(axis) && cell % 2 == 1 { -1.0 } else { 1.0 })
}

/// The tables from which the CPU's kernels build an axis's transform.
pub(crate) fn of(axis: &Axis) -> Basis {
    let cells = (0..axis.cells).map(|position| signed_cell(axis, position));
    Basis {
        cells: (axis.boundary != Boundary::Periodic).then(|| cells.collect()),
        twiddles: (0..axis.cells).map(|mode| twiddle(axis, mode)).collect(),
    }
}

/// The line that has these coefficients.
pub(crate) fn line(axis: &Axis, coefficients: &[f64]) -> Vec<f64> {
    let n = axis.cells;
    if let Some(waves) = QuarterWaves::of(axis) {
        let closed = Axis { boundary: Boundary::NoFlux, ..*axis };
        let cosines: Vec<f64> = (0..n).map(|k| waves.of_modes[0][k] * coefficients[k]).collect();
        let sines: Vec<f64> = (0..n).map(|k| waves.of_modes[1][k] * coefficients[(n - k) % n]).collect();
        let [cosines, sines] = [cosines, sines].map(|modes| line(&closed, &modes));
        return (0..n)
            .map(|cell| waves.of_cells[0][cell] * cosines[cell] + waves.of_cells[1][cell] * sines[cell])
            .collect();
    }
    let mode = |k: usize| (twiddle(axis, k) * Complex64::new(coefficients[k], -coefficients[(n - k) % n])).conj();
    let mut line = vec![0.0; n];
    for (position, value) in spinodal_kernels::dft(&(0..n).map(mode).collect::<Vec<_>>()).into_iter().enumerate() {
        let (cell, sign) = signed_cell(axis, position);
        line[cell] = sign * value.re;
    }
    line
}

/// The coefficients of one line, for tables.
pub(crate) fn coefficients(axis: &Axis, value_at: impl Fn(usize) -> f64) -> Vec<f64> {
    let n = axis.cells;
    let Some(waves) = QuarterWaves::of(axis) else { return of_one_pass(axis, value_at) };
    let [cosines, sines] = waves.of_cells.map(|factors| of_one_pass(axis, |cell| factors[cell] * value_at(cell)));
    (0..n).map(|k| waves.of_modes[0][k] * cosines[k] + waves.of_modes[1][k] * sines[(n - k) % n]).collect()
}

/// The coefficients as a single pass computes them, which for mixed walls is only the DCT-II.
fn of_one_pass(axis: &Axis, value_at: impl Fn(usize) -> f64) -> Vec<f64> {
    let n = axis.cells;
    let line: Vec<Complex64> =
        (0..n).map(|position| signed_cell(axis, position)).map(|(cell, sign)| (sign * value_at(cell)).into()).collect();
    let line = spinodal_kernels::dft(&line);
    (0..n).map(|mode| 2.0 * (twiddle(axis, mode).conj() * line[mode]).re / n as f64).collect()
}

/// The modes between a fixed and a closed wall. By `cos(a + b) = cos a cos b - sin a sin b`, each is a cosine mode plus
/// a mirrored one, with a factor for the cell and one for the mode.
pub(crate) struct QuarterWaves {
    /// Each cell's factor in the cosine part and in the sine part.
    pub of_cells: [Vec<f64>; 2],
    /// Each mode's factor in those two parts.
    pub of_modes: [Vec<f64>; 2],
}

impl QuarterWaves {
    /// `None` unless a fixed wall faces a closed one.
    pub fn of(axis: &Axis) -> Option<Self> {
        let Boundary::Mixed(fixed_side, _) = axis.boundary else { return None };
        let phase = |cell: usize| 0.5 * PI * ((cell as f64 + 0.5) / axis.cells as f64 + fixed_side as f64 - 1.0);
        let table = |entry: &dyn Fn(usize) -> f64| (0..axis.cells).map(entry).collect();
        Some(Self {
            of_cells: [table(&|cell| phase(cell).cos()), table(&|cell| [-1.0, 1.0][cell % 2] * phase(cell).sin())],
            of_modes: [table(&|mode| if mode == 0 { SQRT_2 } else { 1.0 }), table(&|mode| f64::from(mode > 0))],
        })
    }
}
