//! Passes along an axis; the twin of `shaders/fft/`. A task takes a bundle of neighbouring lines through all of the
//! pass, with a line to each lane of a vector.

use super::{
    Context, Worker,
    bundle::{Bundle, across},
    tiling::{Tile, Tiling},
};
use crate::{
    formula::{Evaluator, Var},
    plan::{Field, Op, Pitches, Pointwise, Sink, Totals},
    real::Real,
};
use spinodal_kernels::{Aligned, Lines, Place, Prefetch, Rows, Runs, Transform};
use std::ops::Range;

/// Only larger fields are prefetched; smaller ones stay in the cache by themselves.
const PREFETCHED_BYTES: usize = 1 << 20;

/// The kernels for lines along an axis. Two lines or fewer would leave a vector nearly empty, and get scalar code.
fn kernels<T: Real>(pitches: Pitches, axis: usize) -> &'static dyn Lines<T> {
    if pitches.shape[across(pitches, axis)] <= 2 { T::scalar_lines() } else { T::kernels().lines.as_ref() }
}

/// The most numbers that a thread holds: a bundle for each field and for some tables, and room for a convolution.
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
    /// How many numbers a bundle holds.
    size: usize,
    /// The bundle that the pass carries.
    values: *mut T,
    /// The transform's working space, which is free between transforms.
    work: *mut T,
    work_size: usize,
    /// Where each field's part is kept during a stage.
    fields: Vec<(Field, *mut T)>,
    prefetch: Prefetch,
    /// The address of each field to prefetch, and the size of its numbers.
    prefetched: Vec<(usize, usize)>,
    buffers: Vec<Aligned<T>>,
}

struct StageWorker<'a, T: 'static> {
    evaluator: Evaluator<'a, T>,
    /// Where the stage's inputs and then its outputs lie.
    places: Vec<Place<T>>,
    reduces: bool,
}

impl<'a, T: Real> LineWorker<'a, T> {
    pub fn new(context: &'a Context<'a, T>, axis: usize, transform: &'a Transform<T>) -> Self {
        let pass = context.pass;
        let kernels = kernels::<T>(context.pitches, axis);
        let is_large = context.plan.cell_count() * size_of::<T>() > PREFETCHED_BYTES;
        let stored = |field: Field| (context.fields[field.0].address(0, 0).addr(), context.plan.bytes_of(field));
        let mut worker = Self {
            context,
            axis,
            transform,
            kernels,
            stages: Vec::new(),
            size: transform.length() * kernels.width(),
            values: std::ptr::null_mut(),
            work: std::ptr::null_mut(),
            work_size: transform.work_rows() * kernels.width(),
            fields: Vec::new(),
            prefetch: Prefetch::default(),
            prefetched: if is_large { pass.fields().into_iter().map(stored).collect() } else { Vec::new() },
            buffers: Vec::new(),
        };
        worker.values = worker.allocate(worker.size);
        worker.work = worker.allocate(worker.work_size);
        let count = pass.stages().count();
        for (number, stage) in pass.stages().enumerate() {
            let stage = worker.prepare(stage, pass.sink == Sink::Reduce && number + 1 == count);
            worker.stages.push(stage);
        }
        worker
    }

    fn allocate(&mut self, size: usize) -> *mut T {
        self.buffers.push_mut(Aligned::zeros(size)).address()
    }

    fn buffer_of(&mut self, field: Field) -> *mut T {
        if let Some(&(_, buffer)) = self.fields.iter().find(|known| known.0 == field) {
            return buffer;
        }
        let buffer = self.allocate(self.size);
        self.fields.push((field, buffer));
        buffer
    }

    /// Gives each input and output of a stage a buffer.
    fn prepare(&mut self, stage: &'a Pointwise, reduces: bool) -> StageWorker<'a, T> {
        let context = self.context;
        let width = self.kernels.width();
        let evaluator = Evaluator::new(&stage.program, &context.parameters);
        let input = |var: &Var| match *var {
            Var::Field(field) => Place::array(self.buffer_of(Field(field))),
            Var::Table(table) if context.plan.tables[table].axis == self.axis => {
                let start = self.allocate(self.size);
                // SAFETY: it has just been allocated.
                let rows = unsafe { std::slice::from_raw_parts_mut(start, self.size) }.chunks_exact_mut(width);
                rows.zip(&context.tables[table]).for_each(|(row, &entry)| row.fill(entry));
                Place::array(start)
            }
            Var::Table(_) => Place::block(self.allocate(T::kernels().cells.block())),
            Var::Noise(_) => Place::array(self.allocate(self.size)),
            _ => Place::array(self.values),
        };
        let mut places: Vec<Place<T>> = evaluator.inputs().iter().map(input).collect();
        places.push(Place::array(self.values));
        places.extend(reduces.then_some(Place::array(self.work)));
        places.extend(stage.assigns.iter().map(|&field| Place::array(self.buffer_of(field))));
        StageWorker { evaluator, places, reduces }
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
        let transforms = self.context.pass.ops.iter().filter(|op| matches!(op, Op::Forward | Op::Inverse)).count();
        self.prefetch.set(self.prefetched.iter().map(runs), transforms * self.transform.length());
    }

    /// Runs the stage of this `number` on a bundle, and returns its totals if it reduces.
    ///
    /// # Safety
    /// The bundle's cells must be this thread's alone.
    unsafe fn map(&mut self, stage: &Pointwise, number: usize, bundle: &Bundle<T>) -> Totals {
        let context = self.context;
        let width = self.kernels.width();
        let size = self.size;
        let worker = &mut self.stages[number];
        let cells = T::kernels().cells.as_ref();
        let slice = |place: &Place<T>, size: usize| unsafe { std::slice::from_raw_parts_mut(place.at(0), size) };
        for (&var, place) in worker.evaluator.inputs().iter().zip(&worker.places) {
            match var {
                Var::Field(field) => unsafe { bundle.gather(Field(field), place.at(0), self.work) },
                Var::Table(table) if !place.is_array() => {
                    let axis = context.plan.tables[table].axis;
                    let block = slice(place, cells.block());
                    let last = if axis == across(context.pitches, self.axis) { bundle.lines - 1 } else { 0 };
                    let entries = &context.tables[table][bundle.first[axis]..];
                    block.iter_mut().enumerate().for_each(|(at, entry)| *entry = entries[last.min(at & (width - 1))]);
                }
                Var::Noise(draw) => {
                    let keys =
                        context.noise_keys(draw, bundle.first, [across(context.pitches, self.axis), self.axis], width);
                    cells.noise(&keys, slice(place, size));
                }
                _ => (),
            }
        }
        unsafe { worker.evaluator.run_in_place(size, &worker.places) };

        let outputs = &worker.places[worker.evaluator.inputs().len()..];
        if worker.reduces {
            let values = slice(&outputs[0], size);
            let densities = slice(&outputs[1], size);
            let (run, counted) = if bundle.lines == width { (size, size) } else { (width, bundle.lines) };
            let runs = values.chunks(run).zip(densities.chunks(run));
            let totals = runs.map(|(values, densities)| super::totals_of(&values[..counted], &densities[..counted]));
            return totals.fold(Totals::NEUTRAL, Totals::merge);
        }
        for (&field, place) in stage.assigns.iter().zip(&outputs[1..]) {
            unsafe { bundle.scatter(place.at(0), field, self.work) };
        }
        Totals::NEUTRAL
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
        let mut stages = 0..;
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
                    Op::Map(stage) => totals = self.map(stage, stages.next().unwrap_or_default(), &bundle),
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
