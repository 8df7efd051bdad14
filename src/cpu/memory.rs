//! The fields' memory: allocating it, and sharing it between threads.

use crate::{real::Real, system};
use spinodal_kernels::Aligned;
use std::marker::PhantomData;

/// An array of zeros, on huge pages where the system has them. `None` if there is no room.
pub(super) fn zeros<T: bytemuck::Zeroable>(length: usize) -> Option<Aligned<T>> {
    let values = Aligned::<T>::try_zeros(length)?;
    // A line along z touches a page per cell, so small pages would overflow the address cache.
    #[cfg(target_os = "linux")]
    {
        const HUGE_PAGE: usize = 2 << 20;
        let range = values.as_ptr_range();
        let start = range.start.addr().next_multiple_of(HUGE_PAGE);
        let bytes = range.end.addr().saturating_sub(start) / HUGE_PAGE * HUGE_PAGE;
        // SAFETY: the range lies within `values`, and the advice changes no contents.
        unsafe { libc::madvise(range.start.with_addr(start).cast_mut().cast(), bytes, libc::MADV_HUGEPAGE) };
    }
    Some(values)
}

/// As [`zeros`], with every page mapped now and not during a step. The threads share that work, so on a machine with
/// several sockets the pages are spread over them.
pub(super) fn mapped_zeros<T: Real>(length: usize) -> Option<Aligned<T>> {
    const PAGE: usize = 4 << 10;
    const PAGES_PER_TASK: usize = 512;
    let mut values = zeros(length)?;
    let page = PAGE / size_of::<T>();
    system::map_in_parallel(values.chunks_mut(PAGES_PER_TASK * page), |pages| {
        pages.iter_mut().step_by(page).for_each(|value| *value = std::hint::black_box(T::zero()));
    });
    Some(values)
}

/// Lets threads work on interleaved parts of one array, which slices cannot express.
pub(super) struct Shared<'a, T> {
    start: *mut T,
    length: usize,
    borrow: PhantomData<&'a mut [T]>,
}

impl<T> Clone for Shared<'_, T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Shared<'_, T> {}

// SAFETY: all access goes through the unsafe methods, whose callers rule out data races.
unsafe impl<T: Send + Sync> Sync for Shared<'_, T> {}

impl<'a, T> Shared<'a, T> {
    pub fn new(values: &'a mut [T]) -> Self {
        Self { start: values.as_mut_ptr(), length: values.len(), borrow: PhantomData }
    }

    /// # Safety
    /// The elements must be valid for `'a`, and reached only through values of this type.
    pub unsafe fn from_raw(start: *mut T, length: usize) -> Self {
        Self { start, length, borrow: PhantomData }
    }

    /// The same memory, as the bits of f16.
    pub fn halves(self) -> Shared<'a, u16> {
        Shared { start: self.start.cast(), length: self.length * size_of::<T>() / 2, borrow: PhantomData }
    }

    /// The address of `count` elements; whoever uses it must rule out data races.
    #[inline(always)]
    pub fn address(&self, first: usize, count: usize) -> *mut T {
        assert!(first + count <= self.length);
        self.start.wrapping_add(first)
    }

    /// The address of one element; whoever uses it must rule out data races.
    #[inline(always)]
    pub fn element(&self, index: usize) -> *mut T {
        self.address(index, 1)
    }

    /// # Safety
    /// Nothing may write these elements while the result lives.
    #[inline(always)]
    pub unsafe fn get(&self, first: usize, count: usize) -> &[T] {
        assert!(first + count <= self.length);
        // SAFETY: in bounds, and the caller rules out writers.
        unsafe { std::slice::from_raw_parts(self.start.add(first), count) }
    }

    /// # Safety
    /// Nothing else may read or write these elements while the result lives.
    #[inline(always)]
    #[expect(clippy::mut_from_ref, reason = "callers promise disjoint ranges")]
    pub unsafe fn get_mut(&self, first: usize, count: usize) -> &mut [T] {
        assert!(first + count <= self.length);
        // SAFETY: in bounds, and the caller rules out any other access.
        unsafe { std::slice::from_raw_parts_mut(self.start.add(first), count) }
    }
}
