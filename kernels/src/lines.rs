//! The kernels on lines of cells.

use crate::{
    FaceSum, LevelRow, Neighbourhood, Prefetch, Rows, Transform, faces, rows, smoother,
    vector::{LineKernels, Vector},
};

/// The kernels on bundles. A *bundle* is [`Self::width`] lines side by side, so that each has a lane to itself and no
/// butterfly needs a shuffle.
///
/// # Safety
/// All the rows that a method is told of must be valid, and free of other threads' writes.
#[expect(clippy::missing_safety_doc, reason = "it is said once, above")]
pub trait Lines<T>: Send + Sync {
    fn width(&self) -> usize;

    /// Transforms a bundle from `rows[0]` into `rows[1]`, which may be the same.
    unsafe fn transform(
        &self,
        transform: &Transform<T>,
        is_inverse: bool,
        rows: [Rows<T>; 2],
        work: &mut [T],
        prefetch: &mut Prefetch,
    );

    /// Copies rows of the bundle's width, which must not overlap.
    unsafe fn copy(&self, from: Rows<T>, to: Rows<T>, count: usize);

    /// As [`Self::copy`], but past the caches where the processor can, so that `to` need not be read first. Call
    /// [`crate::finish_streams`] before anything reads it.
    unsafe fn stream(&self, from: Rows<T>, to: Rows<T>, count: usize);

    /// `from` has `shape[0]` rows of `shape[1]` numbers, and `to` the other way round.
    unsafe fn transpose(&self, from: Rows<T>, to: Rows<T>, shape: [usize; 2]);

    /// Copies `shape[0]` rows of `shape[1]` numbers from the bits of f16.
    unsafe fn widen(&self, from: Rows<u16>, to: Rows<T>, shape: [usize; 2]);

    /// The inverse of [`Self::widen`], which rounds to the nearest f16.
    unsafe fn narrow(&self, from: Rows<T>, to: Rows<u16>, shape: [usize; 2]);

    /// A sum over the faces of each cell.
    fn faces(&self, sum: FaceSum<T>, neighbours: &Neighbourhood<T>, weights: [T; 3], sums: &mut [T]);

    /// Writes a row's unknowns, after a Newton step in the cells where `chosen` is not zero.
    fn relax(&self, row: &LevelRow<T>, chosen: &[T], unknowns: [&mut [T]; 2]);

    /// Writes the residuals of a row's two equations.
    fn residuals(&self, row: &LevelRow<T>, residuals: [&mut [T]; 2]);
}

/// Runs `$work` with the vectors' instructions enabled.
macro_rules! enabled {
    ($self:ident, $work:expr) => {
        V::enable(
            $self.0,
            #[inline(always)]
            move || $work,
        )
    };
}

impl<V: Vector<Number = T>, T: crate::Number> Lines<T> for LineKernels<V> {
    fn width(&self) -> usize {
        2 * V::LANES
    }

    unsafe fn transform(
        &self,
        transform: &Transform<T>,
        is_inverse: bool,
        rows: [Rows<T>; 2],
        work: &mut [T],
        prefetch: &mut Prefetch,
    ) {
        assert!(work.len() >= transform.work_rows() * self.width());
        unsafe { transform.run::<V>(self.0, is_inverse, rows, work.as_mut_ptr(), prefetch) }
    }

    unsafe fn copy(&self, from: Rows<T>, to: Rows<T>, count: usize) {
        enabled!(self, unsafe { rows::copy::<V>(from, to, count) })
    }

    unsafe fn stream(&self, from: Rows<T>, to: Rows<T>, count: usize) {
        enabled!(self, unsafe { rows::stream::<V>(self.0, from, to, count) })
    }

    unsafe fn transpose(&self, from: Rows<T>, to: Rows<T>, shape: [usize; 2]) {
        enabled!(self, unsafe { rows::transpose::<V::Short>(self.0, from, to, shape) })
    }

    unsafe fn widen(&self, from: Rows<u16>, to: Rows<T>, [count, length]: [usize; 2]) {
        enabled!(
            self,
            for row in 0..count {
                unsafe { rows::widen::<V>(self.0, from.row(row), to.row(row), length) }
            }
        )
    }

    unsafe fn narrow(&self, from: Rows<T>, to: Rows<u16>, [count, length]: [usize; 2]) {
        enabled!(
            self,
            for row in 0..count {
                unsafe { rows::narrow::<V>(self.0, from.row(row), to.row(row), length) }
            }
        )
    }

    fn faces(&self, sum: FaceSum<T>, neighbours: &Neighbourhood<T>, weights: [T; 3], sums: &mut [T]) {
        match sum {
            _ if neighbours.length < V::LANES => T::scalar_lines().faces(sum, neighbours, weights, sums),
            FaceSum::Laplacian => enabled!(self, faces::sum::<V, false, false>(self.0, [neighbours; 2], weights, sums)),
            FaceSum::MaskedLaplacian(mask) => {
                enabled!(self, faces::sum::<V, false, true>(self.0, [neighbours, mask], weights, sums))
            }
            FaceSum::GradientSquared => {
                enabled!(self, faces::sum::<V, true, false>(self.0, [neighbours; 2], weights, sums))
            }
        }
    }

    fn relax(&self, row: &LevelRow<T>, chosen: &[T], unknowns: [&mut [T]; 2]) {
        match row.is_conserved {
            _ if chosen.len() < V::LANES => T::scalar_lines().relax(row, chosen, unknowns),
            true => enabled!(self, smoother::run::<V, true, true>(self.0, row, chosen, unknowns)),
            false => enabled!(self, smoother::run::<V, false, true>(self.0, row, chosen, unknowns)),
        }
    }

    fn residuals(&self, row: &LevelRow<T>, residuals: [&mut [T]; 2]) {
        match row.is_conserved {
            _ if row.fluid.len() < V::LANES => T::scalar_lines().residuals(row, residuals),
            true => enabled!(self, smoother::run::<V, true, false>(self.0, row, row.fluid, residuals)),
            false => enabled!(self, smoother::run::<V, false, false>(self.0, row, row.fluid, residuals)),
        }
    }
}
