//! The complex constants of all transforms, in one buffer. They are computed in f64 on the host,
//! and only when a device asks for them.

use spinodal_kernels::num_complex::Complex64;
use std::{collections::HashMap, f64::consts::TAU};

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

/// `exp(-2 pi i power / order)`, exact on the axes.
pub(super) fn root_of_unity(power: usize, order: usize) -> Complex64 {
    let power = power % order;
    let root = Complex64::from_polar(1.0, -TAU * power as f64 / order as f64);
    if (4 * power).is_multiple_of(order) { Complex64::new(root.re.round(), root.im.round()) } else { root }
}
