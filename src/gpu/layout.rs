//! How a grid's fields are split into buffers, and what else must be allocated beside them.

use super::profile::Profile;
use crate::{
    plan::{Arrays, MOST_FIELDS_ALONG_LINES, Pitches},
    real::Precision,
    text,
};
use spinodal_kernels::{fft_length, has_fast_length};
use std::ops::Range;

/// Bindings that a pass needs besides its fields: tables, twiddles, exchange, partials.
const OTHER_BINDINGS: usize = 4;
/// The number of buffers that carry rows to the host; two, so that one fills while the other is read.
pub(super) const READBACKS: usize = 2;

/// A field is cut along z into *slabs*, each within one buffer. Rows reach the host through a small buffer, the
/// *window*.
#[derive(Clone, Copy, Debug)]
pub(super) struct Layout {
    pub pitches: Pitches,
    pub precision: Precision,
    pub planes_per_slab: usize,
    /// The planes for other ranks' values that each slab has room for after its own. Only the last slab's are used.
    pub halo_planes: usize,
    /// Rows that travel to or from the host at once. Even, so that pairs of rows stay whole.
    pub window_rows: usize,
    /// An upper bound on all buffers together.
    pub bytes: u64,
}

impl Layout {
    /// Fails, with the reason, if the grid is beyond the device whatever its memory.
    pub fn new(shape: [usize; 3], arrays: Arrays, profile: &Profile) -> Result<Self, String> {
        let Arrays { precision, count: fields, halo_planes, carries, .. } = arrays;
        let pitches = Pitches::new(shape, 4);
        let width = precision.bytes();
        let binding = text::bytes(profile.slab_bytes as u64);
        // Kernels index a slab with 32 bits.
        let most_planes = ((profile.slab_bytes / width).min(1 << 31) / pitches.plane).saturating_sub(halo_planes);
        if carries * pitches.plane * width > profile.binding_bytes {
            let size = text::bytes((carries * pitches.plane * width) as u64);
            return Err(format!("the carries of its sweeps take {size}, and a buffer holds {binding}"));
        }
        if most_planes == 0 {
            let size = text::bytes((pitches.plane * width) as u64);
            return Err(format!("one layer of cells across its last axis takes {size}, and a buffer holds {binding}"));
        }
        let slabs = shape[2].div_ceil(most_planes);
        // Slabs of equal, round size line up with the butterflies, which spares kernels a branch.
        let round = shape[2].div_ceil(slabs.next_power_of_two());
        let bound_fields = fields.min(MOST_FIELDS_ALONG_LINES);
        let fits_bindings =
            |planes: usize| shape[2].div_ceil(planes) * bound_fields + OTHER_BINDINGS <= profile.bindings;
        let planes_per_slab = if fits_bindings(round) { round } else { shape[2].div_ceil(slabs) };
        // With one slab the grid's size is not at fault, so that case is left to `check_bindings`.
        if slabs > 1 && !fits_bindings(planes_per_slab) {
            let needed = slabs * bound_fields + OTHER_BINDINGS;
            let most = profile.bindings;
            return Err(format!(
                "a kernel would need {needed} buffers, since one holds at most {binding}, and this device binds {most}"
            ));
        }

        let field_bytes = pitches.plane * shape[2] * width;
        let window_bytes = (field_bytes / 32).clamp(256 << 10, 16 << 20).min(profile.slab_bytes);
        let window_rows = (window_bytes / (pitches.row * width)).max(1).next_multiple_of(2);
        let mut layout = Self { pitches, precision, planes_per_slab, halo_planes, window_rows, bytes: 0 };

        let twiddles: usize = shape.iter().map(|&cells| twiddles_at_most(cells) * 2 * width).sum();
        if twiddles > profile.binding_bytes {
            let longest = shape.iter().max().unwrap_or(&0);
            let size = text::bytes(twiddles as u64);
            return Err(format!("the tables for an axis of {longest} cells take {size}, and a buffer holds {binding}"));
        }
        // The window, the readbacks, an upload's staging, and the exchange of long lines.
        let transfers = (READBACKS + 2) * layout.window_bytes() + layout.exchange_budget();
        layout.bytes = (arrays.bytes(pitches.plane, shape[2] + (layout.slab_count() - 1) * halo_planes)
            + 2 * twiddles
            + transfers
            + field_bytes / 256) as u64;
        Ok(layout)
    }

    pub fn slab_count(&self) -> usize {
        self.pitches.shape[2].div_ceil(self.planes_per_slab)
    }

    /// The planes of the grid that a slab holds.
    pub fn planes(&self, slab: usize) -> Range<usize> {
        slab * self.planes_per_slab..self.pitches.shape[2].min((slab + 1) * self.planes_per_slab)
    }

    pub fn slab_bytes(&self, slab: usize) -> usize {
        (self.planes(slab).len() + self.halo_planes) * self.pitches.plane * self.precision.bytes()
    }

    pub fn rows_per_slab(&self) -> usize {
        self.planes_per_slab * self.pitches.shape[1]
    }

    /// Splits rows of the grid into runs that fit the window: (slab, rows within that slab).
    pub fn windows(&self, mut rows: Range<usize>) -> impl Iterator<Item = (usize, Range<usize>)> + use<> {
        let per_slab = self.rows_per_slab();
        let most = self.window_rows;
        std::iter::from_fn(move || {
            let slab = rows.start / per_slab;
            let first = rows.start % per_slab;
            let count = rows.len().min(most - first % 2).min(per_slab - first);
            rows.start += count;
            (count > 0).then_some((slab, first..first + count))
        })
    }

    pub fn window_bytes(&self) -> usize {
        let Pitches { shape, row, plane } = self.pitches;
        let rows = self.window_rows.min(self.rows_per_slab());
        ((rows * row + rows.div_ceil(shape[1]) * (plane - shape[1] * row)) * self.precision.bytes())
            .min(self.slab_bytes(0))
    }

    /// The bytes that long lines may spill into: few enough for a GPU's last-level cache.
    pub fn exchange_budget(&self) -> usize {
        let field_bytes = self.pitches.plane * self.pitches.shape[2] * self.precision.bytes();
        (field_bytes / 16).clamp(1 << 20, 32 << 20).min(4 * self.slab_bytes(0))
    }
}

/// A bound on the complex constants for an axis: the FFT's twiddle factors, the real basis's, and Bluestein's two
/// tables.
fn twiddles_at_most(cells: usize) -> usize {
    if has_fast_length(cells) { 2 * cells + 64 } else { 2 * (cells + fft_length(cells)) + 64 }
}
