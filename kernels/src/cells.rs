//! The kernels that treat each cell on its own.

use crate::{
    Elementary, Instruction, Native, NoiseKeys, Number, Place, Prefetch, RecursionArrays, Role, elementary::Math,
    grains, machine, native::Vectors, noise, recursion,
};
use fearless_simd::{Simd, SimdFloat};
use std::marker::PhantomData;

pub trait Cells<T>: Send + Sync {
    /// The number of cells that [`Self::run`] takes at once; a multiple of any bundle's width.
    fn block(&self) -> usize;

    /// Runs a compiled formula on `blocks` blocks of cells. `call` evaluates the functions that it calls.
    ///
    /// # Safety
    /// Each operand must be among `places`, which must be valid for so many blocks. The two of a call must differ.
    unsafe fn run(
        &self,
        code: &[Instruction],
        places: &[Place<T>],
        blocks: usize,
        call: &machine::Callback<T>,
        prefetch: &mut Prefetch,
    );

    /// Machine code that does what [`Self::run`] does with these instructions, if the processor and the system allow any.
    fn translate(&self, code: &[Instruction], roles: &[Role]) -> Option<Native>;

    /// Applies a function to whole blocks of `values`, in place. `others` are the second arguments, if it has two.
    fn apply(&self, function: Elementary, values: &mut [T], others: &[T]);

    /// Fills `values` with noise that is uniform on (-1, 1).
    fn noise(&self, keys: &NoiseKeys, values: &mut [T]);

    /// The sums of the first two arrays, and the extremes of the third. All are equally long.
    fn sums(&self, arrays: [&[T]; 3]) -> Sums;

    /// One step of a polycrystal along a row, which is always in f32.
    fn step_grains(
        &self,
        rules: &grains::Rules,
        row: &grains::Row,
        law: &mut dyn grains::Law,
        outcome: grains::Outcome,
    );

    /// One plane of a banded solve, in `count` columns: the second recursion if it `falls`, and else the first.
    ///
    /// # Safety
    /// Each array must have `count` numbers.
    unsafe fn recur(&self, falls: bool, arrays: &RecursionArrays<T>, count: usize, prefetch: &mut Prefetch);
}

/// What [`Cells::sums`] yields.
pub struct Sums {
    pub sum: f64,
    pub density: f64,
    pub min: f64,
    pub max: f64,
}

/// [`Cells`] on vectors of type `V`.
pub(crate) struct CellKernels<S, V>(S, PhantomData<V>);

impl<S, V> CellKernels<S, V> {
    pub fn new(simd: S) -> Self {
        Self(simd, PhantomData)
    }
}

/// Runs `$work` with the vectors' instructions enabled.
macro_rules! enabled {
    ($self:ident, $work:expr) => {
        $self.0.vectorize(
            #[inline(always)]
            move || $work,
        )
    };
}

impl<S: Simd, V: SimdFloat<S, Element = T>, T: Number> Cells<T> for CellKernels<S, V> {
    fn block(&self) -> usize {
        machine::VECTORS * V::LEN
    }

    unsafe fn run(
        &self,
        code: &[Instruction],
        places: &[Place<T>],
        blocks: usize,
        call: &machine::Callback<T>,
        prefetch: &mut Prefetch,
    ) {
        enabled!(self, unsafe { machine::run::<S, V, T>(self.0, code, places, blocks, call, prefetch) })
    }

    fn translate(&self, code: &[Instruction], roles: &[Role]) -> Option<Native> {
        // On x86-64, vectors this wide are those of AVX2 or AVX-512.
        let vectors = Vectors { bytes: V::LEN * size_of::<T>(), number_bytes: size_of::<T>() };
        (cfg!(target_arch = "x86_64") && vectors.bytes >= 32).then(|| Native::new(code, roles, vectors))?
    }

    fn apply(&self, function: Elementary, values: &mut [T], others: &[T]) {
        assert!(values.len() == others.len() && values.len().is_multiple_of(V::LEN));
        let math = Math::<S, V>::new(self.0);
        macro_rules! by_function {
            ($($name:ident => |$a:ident, $b:pat_param| $result:expr,)*) => {
                match function {
                    $(Elementary::$name => enabled!(self, for vector in 0..values.len() / V::LEN {
                        // SAFETY: both hold this vector.
                        unsafe {
                            let $a: V = machine::load(self.0, values.as_ptr(), vector);
                            let $b: V = machine::load(self.0, others.as_ptr(), vector);
                            machine::store($result, values.as_mut_ptr(), vector);
                        }
                    }),)*
                }
            };
        }
        by_function! {
            Pow => |a, b| math.pow(a, b),
            Sign => |a, _| math.sign(a),
            Ceil => |a, _| a.ceil(),
            Exp => |a, _| math.exp(a),
            Expm1 => |a, _| math.expm1(a),
            Log => |a, _| math.log(a),
            Sin => |a, _| math.sin(a),
            Cos => |a, _| math.cos(a),
            Tan => |a, _| math.sin(a) / math.cos(a),
            Asin => |a, _| math.atan2(a, math.sqrt_one_minus_square(a)),
            Acos => |a, _| math.atan2(math.sqrt_one_minus_square(a), a),
            Atan => |a, _| math.atan2(a, math.of(1.0)),
            Atan2 => |a, b| math.atan2(a, b),
            Sinh => |a, _| math.sinh(a),
            Cosh => |a, _| math.cosh(a),
            Tanh => |a, _| math.tanh(a),
            Asinh => |a, _| math.asinh(a),
            Acosh => |a, _| math.acosh(a),
            Atanh => |a, _| math.atanh(a),
        }
    }

    fn step_grains(
        &self,
        rules: &grains::Rules,
        row: &grains::Row,
        law: &mut dyn grains::Law,
        outcome: grains::Outcome,
    ) {
        grains::run(self.0, rules, row, law, outcome)
    }

    fn noise(&self, keys: &NoiseKeys, values: &mut [T]) {
        enabled!(self, noise::fill(keys, values))
    }

    unsafe fn recur(&self, falls: bool, arrays: &RecursionArrays<T>, count: usize, prefetch: &mut Prefetch) {
        match falls {
            true => enabled!(self, unsafe { recursion::run::<S, V, T, true>(self.0, arrays, count, prefetch) }),
            false => enabled!(self, unsafe { recursion::run::<S, V, T, false>(self.0, arrays, count, prefetch) }),
        }
    }

    fn sums(&self, arrays: [&[T]; 3]) -> Sums {
        enabled!(self, sums::<S, V, T>(self.0, arrays))
    }
}

/// Sums are in f64, in an order that is the same on every processor. An extreme may skip a NaN.
#[inline(always)]
fn sums<S: Simd, V: SimdFloat<S, Element = T>, T: Number>(simd: S, arrays: [&[T]; 3]) -> Sums {
    let [values, densities, extremes] = arrays.map(<[T]>::as_chunks::<16>);
    let mut sums = [[0.0; 16]; 2];
    let mut least = V::splat(simd, T::infinity());
    let mut greatest = V::splat(simd, T::neg_infinity());
    for ((values, densities), extremes) in values.0.iter().zip(densities.0).zip(extremes.0) {
        for lane in 0..16 {
            sums[0][lane] += values[lane].into();
            sums[1][lane] += densities[lane].into();
        }
        for vector in extremes.chunks_exact(V::LEN) {
            let vector = V::from_slice(simd, vector);
            least = vector.min(least);
            greatest = vector.max(greatest);
        }
    }
    Sums {
        sum: total(sums[0], values.1),
        density: total(sums[1], densities.1),
        min: extremes.1.iter().copied().fold(least.reduce_min(), T::min).into(),
        max: extremes.1.iter().copied().fold(greatest.reduce_max(), T::max).into(),
    }
}

/// The sum of the lanes' sums, and of the `rest`.
#[inline(always)]
fn total<T: Number>(sums: [f64; 16], rest: &[T]) -> f64 {
    #[inline(always)]
    fn halved<const HALF: usize>(sums: &[f64]) -> [f64; HALF] {
        std::array::from_fn(|lane| sums[lane] + sums[lane + HALF])
    }
    let [sum] = halved(&halved::<2>(&halved::<4>(&halved::<8>(&sums))));
    rest.iter().fold(sum, |sum, &value| sum + value.into())
}
