//! Moves the rows of a bundle about. A row holds one cell of each of the bundle's lines, in two vectors.

use crate::{
    Number,
    fft::rounded,
    vector::{Complex, Vector},
};
use half::f16;
use num_complex::Complex64;

/// Evenly spaced runs of numbers.
#[derive(Clone, Copy)]
pub struct Rows<T> {
    start: *mut T,
    stride: usize,
}

impl<T> Rows<T> {
    #[inline(always)]
    pub fn new(start: *mut T, stride: usize) -> Self {
        Self { start, stride }
    }

    #[inline(always)]
    pub fn row(&self, index: usize) -> *mut T {
        self.start.wrapping_add(index.wrapping_mul(self.stride))
    }

    /// The rows from `first` on, `step` apart.
    #[inline(always)]
    pub fn every(&self, first: usize, step: usize) -> Self {
        Self::new(self.row(first), self.stride.wrapping_mul(step))
    }

    /// The rows from `last` back.
    pub fn backwards(&self, last: usize) -> Self {
        self.every(last, 1usize.wrapping_neg())
    }
}

/// A row that is copied to another, times a factor.
pub(crate) struct RowMove<T> {
    from: u32,
    to: u32,
    factor: [T; 2],
}

impl<T: Number> RowMove<T> {
    pub fn new(from: usize, to: usize, factor: Complex64) -> Self {
        Self { from: from as u32, to: to as u32, factor: rounded(factor) }
    }
}

/// Carries out a list of moves.
pub(crate) unsafe fn moves<V: Vector>(
    token: V::Token,
    moves: &[RowMove<V::Number>],
    from: Rows<V::Number>,
    to: Rows<V::Number>,
) {
    V::enable(
        token,
        #[inline(always)]
        move || {
            for each in moves {
                let value = unsafe { Complex::<V>::load(token, from.row(each.from as usize)) };
                unsafe { (value * Complex::repeat(token, each.factor)).store(to.row(each.to as usize)) };
            }
        },
    )
}

#[inline(always)]
pub(crate) unsafe fn copy<V: Vector>(from: Rows<V::Number>, to: Rows<V::Number>, count: usize) {
    for row in 0..count {
        unsafe { to.row(row).copy_from_nonoverlapping(from.row(row), 2 * V::LANES) };
    }
}

/// As [`copy`], with stores that bypass the caches if the rows are whole cache lines.
#[inline(always)]
pub(crate) unsafe fn stream<V: Vector>(_token: V::Token, from: Rows<V::Number>, to: Rows<V::Number>, count: usize) {
    #[cfg(target_arch = "x86_64")]
    {
        use std::arch::x86_64::{__m256i, _mm256_loadu_si256, _mm256_stream_si256};
        let bytes = 2 * size_of::<V>();
        if V::has_f16c(_token) && (bytes | to.row(0).addr() | to.row(1).addr()).is_multiple_of(64) {
            for row in 0..count {
                let [from, to] = [from.row(row).cast::<__m256i>(), to.row(row).cast()];
                for part in 0..bytes / size_of::<__m256i>() {
                    unsafe { _mm256_stream_si256(to.add(part), _mm256_loadu_si256(from.add(part))) };
                }
            }
            return;
        }
    }
    unsafe { copy::<V>(from, to, count) }
}

/// Orders this thread's [`crate::Lines::stream`]s before all that it does next.
pub fn finish_streams() {
    // SAFETY: SSE is part of x86-64.
    #[cfg(target_arch = "x86_64")]
    unsafe {
        std::arch::x86_64::_mm_sfence()
    };
}

/// `from` has `shape[0]` rows of `shape[1]` numbers, and `to` the other way round.
#[inline(always)]
pub(crate) unsafe fn transpose<V: Vector>(
    token: V::Token,
    from: Rows<V::Number>,
    to: Rows<V::Number>,
    [rows, columns]: [usize; 2],
) {
    let side = V::LANES;
    let whole_rows = rows / side;
    let whole_columns = columns / side;
    // The inner loop runs along the lines, which are longer than a bundle is wide.
    if rows < columns {
        for row in (0..whole_rows).map(|row| row * side) {
            let from = from.every(row, 1);
            let to = Rows::new(to.start.wrapping_add(row), to.stride);
            for column in (0..whole_columns).map(|column| column * side) {
                unsafe {
                    transpose_square::<V>(token, Rows::new(from.start.add(column), from.stride), to.every(column, 1))
                };
            }
        }
    } else {
        for column in (0..whole_columns).map(|column| column * side) {
            let from = Rows::new(from.start.wrapping_add(column), from.stride);
            let to = to.every(column, 1);
            for row in (0..whole_rows).map(|row| row * side) {
                unsafe { transpose_square::<V>(token, from.every(row, 1), Rows::new(to.start.add(row), to.stride)) };
            }
        }
    }
    let first_row = if columns % side == 0 { whole_rows * side } else { 0 };
    for row in first_row..rows {
        let first_column = if row < whole_rows * side { whole_columns * side } else { 0 };
        for column in first_column..columns {
            unsafe { *to.row(column).add(row) = *from.row(row).add(column) };
        }
    }
}

#[inline(always)]
unsafe fn transpose_square<V: Vector>(token: V::Token, from: Rows<V::Number>, to: Rows<V::Number>) {
    let mut square = [V::repeat(token, Number::of(0.0)); 4];
    for (index, vector) in square[..V::LANES].iter_mut().enumerate() {
        *vector = unsafe { V::load(token, from.row(index)) };
    }
    if V::LANES == 4 {
        let [a, b] = square[0].zip(square[2]);
        let [c, d] = square[1].zip(square[3]);
        [[square[0], square[1]], [square[2], square[3]]] = [a.zip(c), b.zip(d)];
    } else if V::LANES == 2 {
        [square[0], square[1]] = square[0].zip(square[1]);
    }
    for (index, vector) in square[..V::LANES].iter().enumerate() {
        unsafe { vector.store(to.row(index)) };
    }
}

/// Converts `count` numbers from the bits of f16.
#[inline(always)]
pub(crate) unsafe fn widen<V: Vector>(_token: V::Token, from: *const u16, to: *mut V::Number, count: usize) {
    let mut done = 0;
    #[cfg(target_arch = "x86_64")]
    while V::has_f16c(_token) && size_of::<V::Number>() == 4 && done + 8 <= count {
        use std::arch::x86_64::{_mm_loadu_si128, _mm256_cvtph_ps, _mm256_storeu_ps};
        unsafe { _mm256_storeu_ps(to.add(done).cast(), _mm256_cvtph_ps(_mm_loadu_si128(from.add(done).cast()))) };
        done += 8;
    }
    while done < count {
        unsafe { *to.add(done) = Number::of(f16::from_bits(*from.add(done)).to_f32().into()) };
        done += 1;
    }
}

/// Converts `count` numbers to the bits of the nearest f16.
#[inline(always)]
pub(crate) unsafe fn narrow<V: Vector>(_token: V::Token, from: *const V::Number, to: *mut u16, count: usize) {
    let mut done = 0;
    #[cfg(target_arch = "x86_64")]
    while V::has_f16c(_token) && size_of::<V::Number>() == 4 && done + 8 <= count {
        use std::arch::x86_64::{_MM_FROUND_TO_NEAREST_INT, _mm_storeu_si128, _mm256_cvtps_ph, _mm256_loadu_ps};
        unsafe {
            let halves = _mm256_cvtps_ph::<_MM_FROUND_TO_NEAREST_INT>(_mm256_loadu_ps(from.add(done).cast()));
            _mm_storeu_si128(to.add(done).cast(), halves);
        }
        done += 8;
    }
    while done < count {
        unsafe { *to.add(done) = f16::from_f32((*from.add(done)).into() as f32).to_bits() };
        done += 1;
    }
}
