//! The inner loops of the CPU back end, written once and compiled for each kind of processor.
//!
//! Callers reach them through [`Lines`] and [`Cells`], as trait objects. So all the vector code is compiled here, once,
//! and not again for each build of the solver and of its tests.

mod aligned;
mod butterfly;
mod cells;
mod elementary;
mod faces;
mod fft;
pub mod grains;
mod lines;
mod machine;
mod native;
mod noise;
mod prefetch;
mod recursion;
mod rows;
mod smoother;
mod transform;
mod vector;

pub use aligned::Aligned;
pub use cells::{Cells, Sums};
pub use elementary::Elementary;
pub use faces::{Ends, FaceSum, Neighbourhood};
pub use fft::{dft, fft_length, has_fast_length, root_of_unity};
pub use lines::Lines;
pub use machine::{Instruction, Operation, Place, butterflies_per_block};
pub use native::{Native, Role, Workspace};
pub use noise::NoiseKeys;
pub use num_complex;
pub use num_traits;
pub use prefetch::{Prefetch, Runs};
pub use recursion::RecursionArrays;
pub use rows::{Rows, finish_streams};
pub use smoother::LevelRow;
pub use transform::{Basis, Transform};

use fearless_simd::{Level, Simd, f32x16};
use std::sync::LazyLock;
use vector::LineKernels;

/// The kernels for one width of vector.
pub struct Kernels<T> {
    pub name: &'static str,
    pub lines: Box<dyn Lines<T>>,
    pub cells: Box<dyn Cells<T>>,
}

/// A number type that has kernels.
pub trait Number: num_traits::Float + bytemuck::Pod + Into<f64> + std::fmt::Debug + Send + Sync {
    fn of(value: f64) -> Self;

    /// All the kernels that this processor can run, the fastest first.
    fn all_kernels() -> &'static [Kernels<Self>];

    fn kernels() -> &'static Kernels<Self> {
        &Self::all_kernels()[0]
    }

    /// Kernels without vectors, for grids with too few lines, or too short rows, to fill one.
    fn scalar_lines() -> &'static dyn Lines<Self>;
}

macro_rules! number {
    ($number:ident, $bits_128:ident, $bits_256:ident, $bits_512:ident) => {
        impl Number for $number {
            #[inline(always)]
            fn of(value: f64) -> Self {
                value as $number
            }

            fn all_kernels() -> &'static [Kernels<Self>] {
                static ALL: LazyLock<Vec<Kernels<$number>>> = LazyLock::new(|| {
                    let level = Level::new();
                    #[cfg(target_arch = "x86_64")]
                    let all = [
                        level.as_avx512().map(|simd| kernels!("AVX-512", simd, $bits_512, $bits_512)),
                        level.as_avx2().map(|simd| kernels!("AVX2", simd, $bits_256, $bits_256)),
                        level.as_sse2().map(|simd| kernels!("SSE2", simd, $bits_128, $bits_128)),
                    ];
                    // Two registers to a vector, so that a bundle takes whole cache lines.
                    #[cfg(target_arch = "aarch64")]
                    let all = [level.as_neon().map(|simd| kernels!("NEON", simd, $bits_256, $bits_128))];
                    #[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
                    let all =
                        [Some(fearless_simd::dispatch!(level, simd => kernels!("plain", simd, $bits_128, $bits_128)))];
                    all.into_iter().flatten().collect()
                });
                &ALL
            }

            fn scalar_lines() -> &'static dyn Lines<Self> {
                &LineKernels::<$number>(())
            }
        }
    };
}

macro_rules! kernels {
    ($name:literal, $simd:ident, $for_lines:ident, $for_cells:ident) => {
        Kernels {
            name: $name,
            lines: Box::new(LineKernels::<fearless_simd::$for_lines<_>>($simd)),
            cells: Box::new(cells::CellKernels::<_, fearless_simd::$for_cells<_>>::new($simd)),
        }
    };
}

number!(f32, f32x4, f32x8, f32x16);
number!(f64, f64x2, f64x4, f64x8);

/// The transforms of AVX-512's width on this processor's own vectors, so that any machine can test them.
pub fn widest_lines() -> Box<dyn Lines<f32>> {
    fn with<S: Simd>(simd: S) -> Box<dyn Lines<f32>> {
        Box::new(LineKernels::<f32x16<S>>(simd))
    }
    #[cfg(target_arch = "x86_64")]
    return with(Level::new().as_sse2().expect("it is part of x86-64"));
    #[cfg(not(target_arch = "x86_64"))]
    fearless_simd::dispatch!(Level::new(), simd => with(simd))
}
