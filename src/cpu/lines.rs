//! Passes along an axis; the twin of `shaders/fft/`. A task takes a bundle of neighbouring lines through all of the
//! pass, with a line to each lane of a vector.

use super::{
    Context, Worker,
    bundle::{Bundle, across},
    line_stage::StageWorker,
    tiling::{Tile, Tiling},
};
use crate::{
    plan::{Field, Op, Pitches, Pointwise, Sink, Totals},
    real::Real,
};
use spinodal_kernels::{Aligned, Lines, Prefetch, Rows, Runs, Transform};
use std::ops::Range;

/// Only larger fields are prefetched; smaller ones stay in the cache by themselves.
const PREFETCHED_BYTES: usize = 1 << 20;

/// A field this large leaves the caches before it is read again.
const STREAMED_BYTES: usize = 16 << 20;

/// The kernels for lines along an axis. Two lines or fewer would leave a vector nearly empty, and get scalar code.
fn kernels<T: Real>(pitches: Pitches, axis: usize) -> &'static dyn Lines<T> {
    if pitches.shape[across(pitches, axis)] <= 2 { T::scalar_lines() } else { T::kernels().lines.as_ref() }
}

/// The most numbers that a thread holds: at worst a bundle for each field and for some tables, and room for a convolution.
pub(super) fn workspace<T: Real>(pitches: Pitches, fields: usize) -> usize {
    (0..3).map(|axis| (fields + 10) * pitches.shape[axis] * kernels::<T>(pitches, axis).width()).sum()
}

pub(super) fn tiling<T: Real>(pitches: Pitches, axis: usize) -> Tiling {
    let shape = pitches.shape;
    let width = kernels::<T>(pitches, axis).width();
    match axis {
        0 => Tiling::new(shape, pitches.row_axis(), [shape[0], width]),
        _ => Tiling::new(shape, axis, [width, shape[axis]]),
    }
}

pub(super) struct LineWorker<'a, T: 'static> {
    context: &'a Context<'a, T>,
    axis: usize,
    transform: &'a Transform<T>,
    kernels: &'static dyn Lines<T>,
    stages: Vec<StageWorker<'a, T>>,
    /// The rows of transforms that take as long as a bundle's work does.
    cost: usize,
    /// The bundle that the pass carries.
    values: *mut T,
    /// The transform's working space, which is free between transforms.
    work: *mut T,
    work_size: usize,
    prefetch: Prefetch,
    /// The address of each field to prefetch, and the size of its numbers.
    prefetched: Vec<(usize, usize)>,
    /// Owns the memory of `values` and `work`.
    _buffers: [Aligned<T>; 2],
}

impl<'a, T: Real> LineWorker<'a, T> {
    pub fn new(context: &'a Context<'a, T>, axis: usize, transform: &'a Transform<T>) -> Self {
        let pass = context.pass;
        let kernels = kernels::<T>(context.pitches, axis);
        let bytes = context.plan.cell_count() * size_of::<T>();
        let is_streamed = |field: &Field| {
            axis == 2 && bytes > STREAMED_BYTES && pass.stage_writes().contains(field) && !pass.reads().contains(field)
        };
        let (streamed, mut cached): (Vec<Field>, Vec<Field>) = pass.fields().into_iter().partition(is_streamed);
        cached.retain(|_| bytes > PREFETCHED_BYTES);
        let stored = |field: Field| (context.fields[field.0].address(0, 0).addr(), context.plan.bytes_of(field));

        let count = pass.stages().count();
        let stage = |(number, stage): (usize, &'a Pointwise)| {
            let reduces = pass.sink == Sink::Reduce && number + 1 == count;
            StageWorker::new(context, stage, (axis, kernels.width()), reduces, &streamed)
        };
        let stages: Vec<StageWorker<T>> = pass.stages().enumerate().map(stage).collect();
        let transforms = pass.ops.iter().filter(|op| matches!(op, Op::Forward | Op::Inverse)).count();
        let work_size = transform.work_rows() * kernels.width();
        let mut buffers = [transform.length() * kernels.width(), work_size].map(Aligned::zeros);
        Self {
            context,
            axis,
            transform,
            kernels,
            cost: transforms * transform.length() + stages.iter().map(StageWorker::cost).sum::<usize>(),
            stages,
            values: buffers[0].address(),
            work: buffers[1].address(),
            work_size,
            prefetch: Prefetch::default(),
            prefetched: cached.into_iter().map(stored).collect(),
            _buffers: buffers,
        }
    }

    /// Chooses what to prefetch during the bundle that starts at a cell. Along x, that is the same rows of the next
    /// plane, or in 2D the next rows. Otherwise the bundles that share a run of memory each ask for their part of the
    /// runs that come next.
    fn plan_prefetch(&mut self, [x, y, z]: [usize; 3]) {
        let pitches = self.context.pitches;
        let width = self.kernels.width();
        let axis = self.axis;
        let runs = |&(start, bytes): &(usize, usize)| {
            let run = Prefetch::RUN_BYTES / bytes;
            let from_cell = |cell: [usize; 3], stride: usize, rows: Range<usize>| Runs {
                address: start + (pitches.index(cell) + rows.start * stride) * bytes,
                stride: stride * bytes,
                count: rows.len(),
            };
            if axis == 0 {
                let next = [0, y, z + if pitches.row_axis() == 1 { 1 } else { width }];
                from_cell(next, run, 0..(width * pitches.row).div_ceil(run))
            } else {
                let mut next = [(x / run + 1) * run, y, z];
                if next[0] >= pitches.shape[0] {
                    next[0] = 0;
                    next[3 - axis] += 1;
                }
                let sharers = run.min(pitches.shape[0] - x / run * run).div_ceil(width);
                let length = pitches.shape[axis];
                let part = x % run / width;
                from_cell(next, pitches.stride(axis), part * length / sharers..(part + 1) * length / sharers)
            }
        };
        self.prefetch.set(self.prefetched.iter().map(runs), self.cost);
    }
}

impl<T: Real> Worker for LineWorker<'_, T> {
    fn run(&mut self, tile: &Tile) -> Totals {
        let pass = self.context.pass;
        let bundle = Bundle::new(self.context, self.kernels, self.axis, tile);
        let values = Rows::new(self.values, self.kernels.width());
        let length = self.transform.length();
        self.plan_prefetch(tile.first);
        // A transform at either end of the pass works on the field itself, where it can.
        let direct = |op: Option<&Op>, field: Field| {
            bundle.direct(field).filter(|_| matches!(op, Some(Op::Forward | Op::Inverse)))
        };
        let mut source = direct(pass.ops.first(), pass.source);
        let sink = if let Sink::Field(field) = pass.sink { direct(pass.ops.last(), field) } else { None };

        let mut totals = Totals::NEUTRAL;
        let mut stages = self.stages.iter_mut();
        // SAFETY: only this task touches the bundle's cells, and each buffer holds a bundle.
        unsafe {
            if source.is_none() {
                bundle.gather(pass.source, self.values, self.work);
            }
            for (index, op) in pass.ops.iter().enumerate() {
                match op {
                    Op::Forward | Op::Inverse => {
                        if index > 0 {
                            bundle.fill_spare_lanes(self.values);
                        }
                        let to = sink.filter(|_| index + 1 == pass.ops.len());
                        let rows = [source.take().unwrap_or(values), to.unwrap_or(values)];
                        let work = std::slice::from_raw_parts_mut(self.work, self.work_size);
                        self.kernels.transform(self.transform, *op == Op::Inverse, rows, work, &mut self.prefetch);
                    }
                    Op::Mirror => {
                        let work = Rows::new(self.work, self.kernels.width());
                        self.kernels.copy(values.backwards(length - 1), work, length - 1);
                        self.kernels.copy(work, values.every(1, 1), length - 1);
                    }
                    Op::Map(_) => {
                        let stage = stages.next().expect("each has a worker");
                        totals = totals.merge(stage.run(&bundle, [self.values, self.work], &mut self.prefetch));
                    }
                }
            }
            match pass.sink {
                Sink::Field(field) if sink.is_none() => bundle.scatter(self.values, field, self.work),
                Sink::Window => bundle.show(self.values, &self.context.rows),
                _ => (),
            }
        }
        totals
    }
}
