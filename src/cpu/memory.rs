//! Lets threads work on interleaved parts of one array, which slices cannot express.

use std::marker::PhantomData;

pub(super) struct Shared<'a, T> {
    start: *mut T,
    length: usize,
    borrow: PhantomData<&'a mut [T]>,
}

// SAFETY: all access goes through the unsafe methods, whose callers rule out data races.
unsafe impl<T: Send + Sync> Sync for Shared<'_, T> {}

impl<'a, T> Shared<'a, T> {
    pub fn new(values: &'a mut [T]) -> Self {
        Self { start: values.as_mut_ptr(), length: values.len(), borrow: PhantomData }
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
