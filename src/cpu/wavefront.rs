//! Runs several passes in one trip through memory.
//!
//! The grid is cut into slices: planes in 3D, and bands of rows in 2D. A pass that reaches no further than the next
//! slice can follow the pass before it through the cache, at most one slice behind. A thread does so through a slab of
//! slices. Since the passes must keep their distance at both ends of it too, they leave gaps between the slabs, which a
//! second round fills. No cell is computed twice or differently.

use super::threads::{PORTIONS_PER_THREAD, in_parallel, threads_for};
use crate::plan::{Pass, Sink, Walk};
use std::ops::Range;

const MOST_PASSES: usize = 16;
/// The slices between the first pass and the last should fit a core's share of the last cache.
const WINDOW_BYTES: usize = 8 << 20;
/// The rows of a slice in 2D. The rows of every pass's tiles divide this number.
pub(super) const BAND_ROWS: usize = 32;

/// The schedule of the queued passes.
pub(super) struct Wavefront {
    shape: [usize; 3],
    rows_per_slice: usize,
    slices: usize,
    threads: usize,
    /// For each pass, the slices by which it follows the first.
    lags: Vec<usize>,
    most_lag: usize,
    /// Whether the last pass reads its neighbours.
    last_reaches: bool,
}

impl Wavefront {
    /// `cell_bytes` is the size of one cell in all the fields together.
    pub fn new(shape: [usize; 3], cell_bytes: usize) -> Self {
        Self::on_threads(shape, cell_bytes, threads_for(shape.iter().product()))
    }

    /// On as many of the `threads` as leave room for a pass to follow another.
    pub fn with_lag(shape: [usize; 3], cell_bytes: usize, threads: usize) -> Self {
        let slices = Self::on_threads(shape, cell_bytes, 1).slices;
        Self::on_threads(shape, cell_bytes, threads.min(slices / 4).max(1))
    }

    pub fn on_threads(shape @ [nx, ny, nz]: [usize; 3], cell_bytes: usize, threads: usize) -> Self {
        let rows_per_slice = if ny > 1 { ny } else { nz.min(BAND_ROWS) };
        let slices = (ny * nz).div_ceil(rows_per_slice);
        let most_lag = (WINDOW_BYTES / (nx * rows_per_slice * cell_bytes)).max(1).min(slices / threads / 4);
        Self { shape, rows_per_slice, slices, threads, lags: Vec::new(), most_lag, last_reaches: false }
    }

    /// Whether a pass can ever take part. Whole slices must also divide nearly evenly over the threads.
    pub fn suits(&self, pass: &Pass) -> bool {
        let stays_near = match pass.walk {
            Walk::Lines { axis } => axis == 0 || (axis == 1 && self.shape[1] > 1),
            Walk::Cells { .. } => true,
            _ => false,
        };
        let is_even = 8 * self.slices.next_multiple_of(self.threads) <= 9 * self.slices;
        stays_near && is_even && matches!(pass.sink, Sink::Field(_))
    }

    /// Adds a pass, if there is room. `reaches` tells whether it reads its neighbours.
    pub fn push(&mut self, reaches: bool) -> bool {
        // A pass may neither read what is not yet written, nor overwrite what is still to be read.
        let lag = self.lags.last().map_or(0, |last| last + usize::from(reaches || self.last_reaches));
        let fits = lag <= self.most_lag && self.lags.len() < MOST_PASSES;
        if fits {
            self.lags.push(lag);
            self.last_reaches = reaches;
        }
        fits
    }

    pub fn clear(&mut self) {
        self.lags.clear();
    }

    /// Calls `run` with the number of each pass and the rows of each slice. If other ranks hold the planes beyond the ends,
    /// `trade` fetches those for a pass. The gap there is then filled last, by the calling thread.
    pub fn run<W>(
        &self,
        prepare: impl Fn() -> W + Sync,
        trade: Option<impl Fn(usize)>,
        run: impl Fn(&mut W, usize, Range<usize>) + Sync,
    ) {
        let Some(&depth) = self.lags.last() else { return };
        let per_thread = (self.slices / self.threads / (16 * depth).max(1)).clamp(1, PORTIONS_PER_THREAD);
        let slabs = if self.threads == 1 { 1 } else { self.threads * per_thread };
        let start = |slab: usize| slab * self.slices / slabs;
        let rows = |slice: usize| {
            slice * self.rows_per_slice..((slice + 1) * self.rows_per_slice).min(self.shape[1] * self.shape[2])
        };
        trade.iter().for_each(|trade| trade(0));
        in_parallel(self.threads, slabs, &prepare, |workspace, slab| {
            for front in start(slab)..start(slab + 1) {
                for (pass, lag) in self.lags.iter().enumerate().filter(|(_, lag)| front >= start(slab) + 2 * *lag) {
                    run(workspace, pass, rows(front - lag));
                }
            }
        });
        let fill_gap = |workspace: &mut W, slab: usize, pass: usize| {
            for slice in self.slices + start(slab) - self.lags[pass]..self.slices + start(slab) + self.lags[pass] {
                run(workspace, pass, rows(slice % self.slices));
            }
        };
        let first = usize::from(trade.is_some());
        in_parallel(self.threads, if depth > 0 { slabs - first } else { 0 }, &prepare, |workspace, gap| {
            (0..self.lags.len()).for_each(|pass| fill_gap(workspace, first + gap, pass));
        });
        if let Some(trade) = trade.filter(|_| depth > 0) {
            let mut workspace = prepare();
            for pass in 1..self.lags.len() {
                trade(pass);
                fill_gap(&mut workspace, 0, pass);
            }
        }
    }
}
