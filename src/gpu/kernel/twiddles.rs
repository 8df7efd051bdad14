//! The complex constants of all transforms, in one buffer. They are computed in f64 on the host,
//! and only when a device asks for them.

use spinodal_kernels::num_complex::Complex64;
use std::collections::HashMap;

type Entry = Box<dyn Fn(usize) -> Complex64>;

#[derive(Default)]
pub(in crate::gpu) struct Twiddles {
    offsets: HashMap<String, usize>,
    tables: Vec<(usize, Entry)>,
    length: usize,
}

impl Twiddles {
    /// The offset of the table called `key`, which is added if it is new.
    pub(super) fn table(&mut self, key: String, length: usize, entry: impl Fn(usize) -> Complex64 + 'static) -> usize {
        *self.offsets.entry(key).or_insert_with(|| {
            self.tables.push((length, Box::new(entry)));
            self.length += length;
            self.length - length
        })
    }

    /// Real and imaginary parts in turn.
    pub fn values(&self) -> Vec<f64> {
        let entries = self.tables.iter().flat_map(|(length, entry)| (0..*length).map(entry));
        entries.flat_map(|entry| [entry.re, entry.im]).collect()
    }
}
