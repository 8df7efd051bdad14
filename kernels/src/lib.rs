//! Complex FFTs in both precisions.
//!
//! rustfft is generic, so its code is compiled wherever a planner is named. Here that happens once, and not again for
//! each build of the solver and of its tests.

use rustfft::FftPlanner;
use std::sync::Arc;

pub use rustfft::{Fft, FftDirection, FftNum, num_complex, num_traits};

/// A number type that has FFTs.
pub trait Transformable: FftNum {
    /// An unscaled FFT of `length` values.
    fn fft(length: usize, direction: FftDirection) -> Arc<dyn Fft<Self>>;
}

impl Transformable for f32 {
    fn fft(length: usize, direction: FftDirection) -> Arc<dyn Fft<Self>> {
        FftPlanner::new().plan_fft(length, direction)
    }
}

impl Transformable for f64 {
    fn fft(length: usize, direction: FftDirection) -> Arc<dyn Fft<Self>> {
        FftPlanner::new().plan_fft(length, direction)
    }
}
