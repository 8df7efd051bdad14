//! Elementary functions on vectors, good to a few units in the last place; the twin of `shaders/math/elementary.wgsl`.
//! Each reduces its argument and sums a Taylor series. Outside its domain, a function gives a NaN.

use crate::Number;
use fearless_simd::{Select, Simd, SimdFloat};
use std::{
    f64::consts::{FRAC_1_PI, FRAC_1_SQRT_2, FRAC_PI_2, FRAC_PI_4, FRAC_PI_8, LN_2, LOG2_E, PI, SQRT_2},
    marker::PhantomData,
};

/// The functions that are no single operation of the accumulator.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Elementary {
    Pow,
    Sign,
    Ceil,
    Exp,
    Expm1,
    Log,
    Sin,
    Cos,
    Tan,
    Asin,
    Acos,
    Atan,
    Atan2,
    Sinh,
    Cosh,
    Tanh,
    Asinh,
    Acosh,
    Atanh,
}

/// ln 2 and pi in parts whose multiples are exact.
const LN_2_PARTS: [f64; 2] = [0.693_145_751_953_125, 1.428_606_820_309_417_3e-6];
const PI_PARTS: [f64; 3] = [3.140_625, 9.675_025_939_941_406e-4, 1.509_957_990_978_376_5e-7];

/// `1 / n!` at index `n`.
const INVERSE_FACTORIALS: [f64; 24] = inverses(true);
/// `1 / n` at index `n`, from 1 on.
const INVERSES: [f64; 24] = inverses(false);

const fn inverses(of_factorials: bool) -> [f64; 24] {
    let mut inverses = [1.0; 24];
    let mut index = 1;
    let mut factorial = 1.0;
    while index < inverses.len() {
        factorial *= index as f64;
        inverses[index] = 1.0 / if of_factorials { factorial } else { index as f64 };
        index += 1;
    }
    inverses
}

/// The functions, on vectors of type `V`.
#[derive(Clone, Copy)]
pub(crate) struct Math<S, V>(S, PhantomData<V>);

impl<S: Simd, V: SimdFloat<S, Element = T>, T: Number> Math<S, V> {
    const IS_F64: bool = size_of::<T>() == 8;
    const FRACTION_BITS: u32 = if Self::IS_F64 { 52 } else { 23 };
    const EXPONENT_BIAS: f64 = if Self::IS_F64 { 1023.0 } else { 127.0 };
    /// Added to a whole number, it leaves that number in the lowest bits.
    const SHIFTER: f64 = 1.5 * (1u64 << Self::FRACTION_BITS) as f64;

    #[inline(always)]
    pub fn new(simd: S) -> Self {
        Self(simd, PhantomData)
    }

    #[inline(always)]
    pub fn of(self, value: f64) -> V {
        V::splat(self.0, T::of(value))
    }

    /// A polynomial in `x`, whose coefficients are every `step`-th of `table` from `first` to `last`, which is given for
    /// f32 and for f64.
    #[inline(always)]
    fn series(self, x: V, table: &[f64; 24], first: usize, step: usize, last: [usize; 2]) -> V {
        let mut index = last[usize::from(Self::IS_F64)];
        let mut sum = self.of(table[index]);
        while index > first {
            index -= step;
            sum = sum.mul_add(x, self.of(table[index]));
        }
        sum
    }

    #[inline(always)]
    pub fn sign(self, x: V) -> V {
        x.abs().simd_gt(self.of(0.0)).select(self.of(1.0).copysign(x), x)
    }

    /// `exp(r) - 1`, for |r| <= 0.35.
    #[inline(always)]
    fn expm1_series(self, r: V) -> V {
        (r * r).mul_add(self.series(r, &INVERSE_FACTORIALS, 2, 1, [8, 13]), r)
    }

    #[inline(always)]
    fn power_of_two(self, twos: V) -> V {
        V::from_bits((twos + self.of(Self::SHIFTER + Self::EXPONENT_BIAS)).to_bits() << Self::FRACTION_BITS)
    }

    #[inline(always)]
    pub fn exp(self, x: V) -> V {
        // Just past underflow and overflow.
        let limit = self.of(if Self::IS_F64 { 746.0 } else { 104.0 });
        let x = x.abs().simd_gt(limit).select(limit.copysign(x), x);
        let twos = (x * self.of(LOG2_E)).round_ties_even();
        let rest = twos.mul_add(self.of(-LN_2_PARTS[1]), twos.mul_add(self.of(-LN_2_PARTS[0]), x));
        // In two halves, since the power itself may be out of range.
        let half = (twos * self.of(0.5)).floor();
        (self.of(1.0) + self.expm1_series(rest)) * self.power_of_two(half) * self.power_of_two(twos - half)
    }

    #[inline(always)]
    pub fn expm1(self, x: V) -> V {
        x.abs().simd_lt(self.of(0.35)).select(self.expm1_series(x), self.exp(x) - self.of(1.0))
    }

    /// `atanh(s)` with `z = s^2`, and `atan(s)` with `z = -s^2`, for |s| <= 0.2.
    #[inline(always)]
    fn odd_series(self, s: V, z: V) -> V {
        (s * z).mul_add(self.series(z, &INVERSES, 3, 2, [9, 23]), s)
    }

    #[inline(always)]
    pub fn log(self, x: V) -> V {
        let zero = self.of(0.0);
        let one = self.of(1.0);
        let is_subnormal = x.simd_lt(V::splat(self.0, T::min_positive_value()));
        let bits = is_subnormal.select(x * self.of((1u64 << 60) as f64), x).to_bits();
        // The exponent that leaves a fraction from 1 / sqrt(2) to sqrt(2).
        let exponent = (bits + (one.to_bits() - self.of(FRAC_1_SQRT_2).to_bits())) >> Self::FRACTION_BITS;
        let fraction = V::from_bits(bits - (exponent << Self::FRACTION_BITS) + one.to_bits());
        let bias = Self::SHIFTER + Self::EXPONENT_BIAS;
        let twos = V::from_bits(exponent | self.of(Self::SHIFTER).to_bits())
            - is_subnormal.select(self.of(bias + 60.0), self.of(bias));

        let s = (fraction - one) / (fraction + one);
        let rest = self.odd_series(s, s * s).mul_add(self.of(2.0), twos * self.of(LN_2_PARTS[1]));
        let result = x.simd_lt(self.of(f64::INFINITY)).select(twos.mul_add(self.of(LN_2_PARTS[0]), rest), x);
        x.simd_gt(zero).select(result, x.simd_eq(zero).select(self.of(f64::NEG_INFINITY), self.of(f64::NAN)))
    }

    #[inline(always)]
    fn log1p(self, x: V) -> V {
        let s = x / (self.of(2.0) + x);
        x.abs().simd_lt(self.of(0.3)).select(self.of(2.0) * self.odd_series(s, s * s), self.log(self.of(1.0) + x))
    }

    #[inline(always)]
    pub fn pow(self, base: V, exponent: V) -> V {
        let zero = self.of(0.0);
        let one = self.of(1.0);
        let size = self.exp(exponent * self.log(base.abs()));
        let parity = exponent - self.of(2.0) * (exponent * self.of(0.5)).floor();
        let for_negative = parity.simd_eq(zero).select(size, parity.simd_eq(one).select(-size, self.of(f64::NAN)));
        exponent.simd_eq(zero).select(one, base.simd_lt(zero).select(for_negative, size))
    }

    /// `sin(x - halves pi)`, negated where the whole number `flips` is odd.
    #[inline(always)]
    fn reduced_sin(self, x: V, halves: V, flips: V) -> V {
        let mut r = x;
        for part in PI_PARTS {
            r = halves.mul_add(self.of(-part), r);
        }
        let z = -(r * r);
        let sine = (r * z).mul_add(self.series(z, &INVERSE_FACTORIALS, 3, 2, [13, 21]), r);
        let sign = (flips + self.of(Self::SHIFTER)).to_bits() << (8 * size_of::<T>() as u32 - 1);
        V::from_bits(sine.to_bits() ^ sign)
    }

    /// The absolute error grows in proportion to |x|, as that of x itself does.
    #[inline(always)]
    pub fn sin(self, x: V) -> V {
        let halves = (x * self.of(FRAC_1_PI)).round_ties_even();
        self.reduced_sin(x, halves, halves)
    }

    #[inline(always)]
    pub fn cos(self, x: V) -> V {
        let halves = x.mul_add(self.of(FRAC_1_PI), self.of(0.5)).round_ties_even();
        x.simd_eq(self.of(0.0)).select(self.of(1.0), self.reduced_sin(x, halves - self.of(0.5), halves))
    }

    /// `sqrt(1 - x^2)`.
    #[inline(always)]
    pub fn sqrt_one_minus_square(self, x: V) -> V {
        ((self.of(1.0) - x) * (self.of(1.0) + x)).sqrt()
    }

    #[inline(always)]
    pub fn atan2(self, y: V, x: V) -> V {
        let zero = self.of(0.0);
        let one = self.of(1.0);
        let is_steep = y.abs().simd_gt(x.abs());
        // An infinity would meet a zero below.
        let huge = V::splat(self.0, T::max_value() * T::of(0.5));
        let rise = y.is_infinite().select(huge, y.abs());
        let run = x.is_infinite().select(huge, x.abs());
        let small = is_steep.select(run, rise);
        let large = is_steep.select(rise, run);
        // Measure from the nearest of the angles 0, pi/8 and pi/4.
        let is_wide = small.simd_gt(self.of(0.6682) * large);
        let is_narrow = small.simd_le(self.of(0.1989) * large);
        let slope = is_narrow.select(zero, is_wide.select(one, self.of(SQRT_2 - 1.0)));
        let base = is_narrow.select(zero, is_wide.select(self.of(FRAC_PI_4), self.of(FRAC_PI_8)));
        let s = (-slope).mul_add(large, small) / large.simd_eq(zero).select(one, slope.mul_add(small, large));
        let angle = base + self.odd_series(s, -(s * s));
        let angle = is_steep.select(self.of(FRAC_PI_2) - angle, angle);
        let angle = x.simd_lt(zero).select(self.of(PI) - angle, angle);
        y.simd_lt(zero).select(-angle, angle)
    }

    #[inline(always)]
    pub fn sinh(self, x: V) -> V {
        let grown = self.expm1(x.abs());
        let share = grown.is_infinite().select(grown, grown / (grown + self.of(1.0)));
        (self.of(0.5) * (grown + share)).copysign(x)
    }

    #[inline(always)]
    pub fn cosh(self, x: V) -> V {
        let grown = self.exp(x.abs());
        self.of(0.5) * (grown + self.of(1.0) / grown)
    }

    #[inline(always)]
    pub fn tanh(self, x: V) -> V {
        let lost = self.expm1(self.of(-2.0) * x.abs());
        (lost / (self.of(2.0) + lost)).copysign(x)
    }

    #[inline(always)]
    pub fn asinh(self, x: V) -> V {
        let size = x.abs();
        let one = self.of(1.0);
        let is_huge = size.simd_gt(self.of(1e9));
        let logarithm = self.log1p(is_huge.select(size, size + x * x / (one + (one + x * x).sqrt())));
        is_huge.select(logarithm + self.of(LN_2), logarithm).copysign(x)
    }

    #[inline(always)]
    pub fn acosh(self, x: V) -> V {
        let excess = x - self.of(1.0);
        self.log1p(excess + excess.sqrt() * (x + self.of(1.0)).sqrt())
    }

    #[inline(always)]
    pub fn atanh(self, x: V) -> V {
        (self.of(0.5) * self.log1p(self.of(2.0) * x.abs() / (self.of(1.0) - x.abs()))).copysign(x)
    }
}
