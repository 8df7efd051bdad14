//! Arrays that start on a cache line.

use std::ops::{Deref, DerefMut};

const CACHE_LINE: usize = 64;

pub struct Aligned<T> {
    values: Vec<T>,
    start: usize,
}

impl<T: bytemuck::Zeroable> Aligned<T> {
    pub fn zeros(length: usize) -> Self {
        Self::within(bytemuck::zeroed_vec(length + CACHE_LINE / size_of::<T>()), length)
    }

    /// As [`Self::zeros`], but `None` if there is no room.
    pub fn try_zeros(length: usize) -> Option<Self> {
        Some(Self::within(bytemuck::try_zeroed_vec(length + CACHE_LINE / size_of::<T>()).ok()?, length))
    }

    fn within(mut values: Vec<T>, length: usize) -> Self {
        let start = values.as_ptr().addr().wrapping_neg() % CACHE_LINE / size_of::<T>();
        values.truncate(start + length);
        Self { values, start }
    }

    /// The address of the first element. Unlike a borrow of the slice, taking it leaves earlier addresses valid.
    #[inline(always)]
    pub fn address(&mut self) -> *mut T {
        self.values.as_mut_ptr().wrapping_add(self.start)
    }
}

impl<T> Deref for Aligned<T> {
    type Target = [T];

    #[inline(always)]
    fn deref(&self) -> &[T] {
        &self.values[self.start..]
    }
}

impl<T> DerefMut for Aligned<T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [T] {
        &mut self.values[self.start..]
    }
}
