//! What transforms and stencils need of a vector. A plain number is a vector of one lane.

use crate::Number;
use fearless_simd::{Select, Simd, SimdBase, SimdFloat, f32x4, f32x8, f32x16, f64x2, f64x4, f64x8};
use std::ops::{Add, Div, Mul, Neg, Sub};

pub(crate) trait Vector:
    Copy + Add<Output = Self> + Sub<Output = Self> + Mul<Output = Self> + Div<Output = Self> + Neg<Output = Self> + 'static
{
    type Number: Number;
    /// Proof that the processor has these vectors.
    type Token: Copy + Send + Sync;
    /// The vector of 128 bits, in squares of which arrays are transposed.
    type Short: Vector<Number = Self::Number, Token = Self::Token>;
    const LANES: usize;

    /// Runs `work` with the vectors' instructions enabled. All that it calls must be inlined.
    fn enable<R>(token: Self::Token, work: impl FnOnce() -> R) -> R;
    /// Whether the processor converts between f16 and f32 by x86's F16C.
    #[cfg_attr(not(target_arch = "x86_64"), allow(dead_code))]
    fn has_f16c(token: Self::Token) -> bool;
    fn repeat(token: Self::Token, value: Self::Number) -> Self;
    unsafe fn load(token: Self::Token, from: *const Self::Number) -> Self;
    unsafe fn store(self, to: *mut Self::Number);
    fn times_plus(self, factor: Self, addend: Self) -> Self;
    fn times_minus(self, factor: Self, subtrahend: Self) -> Self;
    /// `then` in the lanes that are not zero, and else `otherwise`.
    fn choose(self, then: Self, otherwise: Self) -> Self;
    /// Interleaves the lanes of two vectors.
    fn zip(self, other: Self) -> [Self; 2];
    /// Each lane's predecessor, given that of the first.
    fn predecessors(self, first: Self) -> Self;
    /// Each lane's successor, given that of the last.
    fn successors(self, last: Self) -> Self;
}

/// [`crate::Lines`] on vectors of type `V`.
pub(crate) struct LineKernels<V: Vector>(pub V::Token);

macro_rules! vectors {
    ($($vector:ident of $lanes:literal $number:ident in $short:ident;)*) => {$(
        impl<S: Simd> Vector for $vector<S> {
            type Number = $number;
            type Token = S;
            type Short = $short<S>;
            const LANES: usize = $lanes;

            #[inline(always)]
            fn enable<R>(token: S, work: impl FnOnce() -> R) -> R {
                token.vectorize(work)
            }

            #[inline(always)]
            fn has_f16c(_token: S) -> bool {
                #[cfg(target_arch = "x86_64")]
                return _token.level().as_avx2().is_some();
                #[cfg(not(target_arch = "x86_64"))]
                false
            }

            #[inline(always)]
            fn repeat(token: S, value: $number) -> Self {
                Self::splat(token, value)
            }

            #[inline(always)]
            unsafe fn load(token: S, from: *const $number) -> Self {
                Self::load_array_ref(token, unsafe { &*from.cast() })
            }

            #[inline(always)]
            unsafe fn store(self, to: *mut $number) {
                self.store_array(unsafe { &mut *to.cast() })
            }

            #[inline(always)]
            fn times_plus(self, factor: Self, addend: Self) -> Self {
                self.mul_add(factor, addend)
            }

            #[inline(always)]
            fn times_minus(self, factor: Self, subtrahend: Self) -> Self {
                self.mul_sub(factor, subtrahend)
            }

            #[inline(always)]
            fn choose(self, then: Self, otherwise: Self) -> Self {
                self.simd_eq(Self::splat(self.simd, 0.0)).select(otherwise, then)
            }

            #[inline(always)]
            fn zip(self, other: Self) -> [Self; 2] {
                [self.zip_low(other), self.zip_high(other)]
            }

            #[inline(always)]
            fn predecessors(self, first: Self) -> Self {
                first.slide::<{ $lanes - 1 }>(self)
            }

            #[inline(always)]
            fn successors(self, last: Self) -> Self {
                self.slide::<1>(last)
            }
        }
    )*};
}

vectors! {
    f32x4 of 4 f32 in f32x4;
    f32x8 of 8 f32 in f32x4;
    f32x16 of 16 f32 in f32x4;
    f64x2 of 2 f64 in f64x2;
    f64x4 of 4 f64 in f64x2;
    f64x8 of 8 f64 in f64x2;
}

impl<T: Number> Vector for T {
    type Number = T;
    type Token = ();
    type Short = T;
    const LANES: usize = 1;

    #[inline(always)]
    fn enable<R>((): (), work: impl FnOnce() -> R) -> R {
        work()
    }

    #[inline(always)]
    fn has_f16c((): ()) -> bool {
        false
    }

    #[inline(always)]
    fn repeat((): (), value: T) -> T {
        value
    }

    #[inline(always)]
    unsafe fn load((): (), from: *const T) -> T {
        unsafe { *from }
    }

    #[inline(always)]
    unsafe fn store(self, to: *mut T) {
        unsafe { *to = self }
    }

    #[inline(always)]
    fn times_plus(self, factor: T, addend: T) -> T {
        self * factor + addend
    }

    #[inline(always)]
    fn times_minus(self, factor: T, subtrahend: T) -> T {
        self * factor - subtrahend
    }

    #[inline(always)]
    fn choose(self, then: T, otherwise: T) -> T {
        if self == T::zero() { otherwise } else { then }
    }

    #[inline(always)]
    fn zip(self, other: T) -> [T; 2] {
        [self, other]
    }

    #[inline(always)]
    fn predecessors(self, first: T) -> T {
        first
    }

    #[inline(always)]
    fn successors(self, last: T) -> T {
        last
    }
}

/// A row of a bundle: half of its real lines as real parts, and the other half as imaginary parts.
#[derive(Clone, Copy)]
pub(crate) struct Complex<V> {
    pub re: V,
    pub im: V,
}

impl<V: Vector> Complex<V> {
    #[inline(always)]
    pub unsafe fn load(token: V::Token, from: *const V::Number) -> Self {
        unsafe { Self { re: V::load(token, from), im: V::load(token, from.add(V::LANES)) } }
    }

    #[inline(always)]
    pub unsafe fn store(self, to: *mut V::Number) {
        unsafe {
            self.re.store(to);
            self.im.store(to.add(V::LANES));
        }
    }

    #[inline(always)]
    pub fn repeat(token: V::Token, [re, im]: [V::Number; 2]) -> Self {
        Self { re: V::repeat(token, re), im: V::repeat(token, im) }
    }

    #[inline(always)]
    pub fn scaled(self, factor: V) -> Self {
        Self { re: self.re * factor, im: self.im * factor }
    }

    #[inline(always)]
    pub fn scaled_plus(self, factor: V, addend: Self) -> Self {
        Self { re: self.re.times_plus(factor, addend.re), im: self.im.times_plus(factor, addend.im) }
    }

    #[inline(always)]
    pub fn scaled_minus(self, factor: V, other: Self) -> Self {
        Self { re: self.re.times_minus(factor, other.re), im: self.im.times_minus(factor, other.im) }
    }

    /// `[self + i other, self - i other]`.
    #[inline(always)]
    pub fn plus_and_minus_i(self, other: Self) -> [Self; 2] {
        [
            Self { re: self.re - other.im, im: self.im + other.re },
            Self { re: self.re + other.im, im: self.im - other.re },
        ]
    }
}

impl<V: Vector> Add for Complex<V> {
    type Output = Self;

    #[inline(always)]
    fn add(self, other: Self) -> Self {
        Self { re: self.re + other.re, im: self.im + other.im }
    }
}

impl<V: Vector> Sub for Complex<V> {
    type Output = Self;

    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        Self { re: self.re - other.re, im: self.im - other.im }
    }
}

impl<V: Vector> Mul for Complex<V> {
    type Output = Self;

    #[inline(always)]
    fn mul(self, other: Self) -> Self {
        Self {
            re: self.re.times_minus(other.re, self.im * other.im),
            im: self.re.times_plus(other.im, self.im * other.re),
        }
    }
}
