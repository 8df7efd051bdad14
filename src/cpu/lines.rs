//! Passes along an axis; the twin of `shaders/fft/`. A task copies a bundle of neighbouring lines
//! into the cache, takes each pair through all of the pass, and copies them back.

use super::{
    Context,
    bundle::{BUNDLE, Bundle, LINE_PADDING},
    for_each_task, tally,
    transform::{Pair, Scratch, Transform},
};
use crate::{
    formula::{BLOCK, Evaluator, Var},
    plan::{Field, Op, Sink, Stage, Totals},
    real::Real,
};
use fearless_simd::{Level, dispatch};

/// The most numbers that a thread holds.
pub(super) fn workspace(shape: [usize; 3], fields: usize) -> usize {
    let numbers = |axis: usize| (pairs_per_bundle(shape, axis) * fields + 8) * 2 * (shape[axis] + LINE_PADDING);
    (0..3).map(numbers).max().unwrap_or(0)
}

fn pairs_per_bundle(shape: [usize; 3], axis: usize) -> usize {
    if axis == 0 { 1 } else { BUNDLE.min(shape[0].div_ceil(2)) }
}

pub(super) fn run<T: Real>(context: &Context<T>, axis: usize, transform: &Transform<T>) -> Totals {
    let shape = context.pitches.shape;
    let bundles = match axis {
        0 => context.rows.len().div_ceil(2),
        _ => shape[0].div_ceil(2 * BUNDLE) * shape[3 - axis],
    };
    let level = Level::new();
    let prepare = || Worker::new(context, axis, transform);
    for_each_task(
        bundles,
        context.rows.len() * shape[0],
        prepare,
        |worker, index| dispatch!(level, _ => worker.run_bundle(index)),
    )
}

struct Worker<'a, T: Real> {
    context: &'a Context<'a, T>,
    axis: usize,
    transform: &'a Transform<T>,
    scratch: Scratch<T>,
    evaluators: Vec<Evaluator<'a, T>>,
    reads: Vec<Field>,
    writes: Vec<Field>,
    /// The bundle's values, and its part of each field that a stage uses.
    values: Vec<Pair<T>>,
    blocks: Vec<Vec<Pair<T>>>,
}

impl<'a, T: Real> Worker<'a, T> {
    fn new(context: &'a Context<'a, T>, axis: usize, transform: &'a Transform<T>) -> Self {
        let (pass, shape) = (context.pass, context.pitches.shape);
        let block = || vec![[T::zero(); 2]; pairs_per_bundle(shape, axis) * (shape[axis] + LINE_PADDING)];
        let (reads, writes) = (pass.stage_reads(), pass.stage_writes());
        let is_used = |field: Field| reads.contains(&field) || writes.contains(&field);
        Self {
            context,
            axis,
            transform,
            scratch: transform.scratch(),
            evaluators: pass.stages().map(|stage| Evaluator::new(&stage.program, &context.parameters)).collect(),
            values: block(),
            blocks: (0..context.fields.len())
                .map(|field| if is_used(Field(field)) { block() } else { Vec::new() })
                .collect(),
            reads,
            writes,
        }
    }

    #[inline(always)]
    fn run_bundle(&mut self, index: usize) -> Totals {
        let context = self.context;
        let bundle = Bundle::new(context, self.axis, index);
        bundle.gather(&context.fields[context.pass.source.0], &mut self.values);
        for field in &self.reads {
            match *field == context.pass.source {
                true => self.blocks[field.0].copy_from_slice(&self.values),
                false => bundle.gather(&context.fields[field.0], &mut self.blocks[field.0]),
            }
        }

        let mut totals = Totals::NEUTRAL;
        for pair in 0..bundle.lines.div_ceil(2) {
            let start = pair * (bundle.length + LINE_PADDING);
            let mut stages = 0;
            for op in &context.pass.ops {
                let line = &mut self.values[start..start + bundle.length];
                match op {
                    Op::Forward => self.transform.forward(line, &mut self.scratch),
                    Op::Inverse => self.transform.inverse(line, &mut self.scratch),
                    Op::Mirror => line[1..].reverse(),
                    Op::Map(stage) => {
                        totals = totals.merge(self.map(stage, stages, &bundle, pair));
                        stages += 1;
                    }
                }
            }
        }

        for field in &self.writes {
            bundle.scatter(&self.blocks[field.0], &context.fields[field.0], 0);
        }
        match context.pass.sink {
            Sink::Field(field) => bundle.scatter(&self.values, &context.fields[field.0], 0),
            Sink::Window => bundle.scatter(&self.values, &context.window, context.pitches.offset(context.rows.start)),
            Sink::Reduce => (),
        }
        totals
    }

    #[inline(always)]
    fn map(&mut self, stage: &Stage, number: usize, bundle: &Bundle, pair: usize) -> Totals {
        let context = self.context;
        let reduces = context.pass.sink == Sink::Reduce && number + 1 == self.evaluators.len();
        let (evaluator, cells) = (&mut self.evaluators[number], bundle.cells_of(pair));
        let mut totals = Totals::NEUTRAL;
        for first in (0..bundle.length).step_by(BLOCK / 2) {
            let count = (bundle.length - first).min(BLOCK / 2);
            let start = pair * (bundle.length + LINE_PADDING) + first;
            let part = start..start + count;
            evaluator.run(
                2 * count,
                #[inline(always)]
                |var, input| {
                    let input = input.as_chunks_mut::<2>().0;
                    match var {
                        Var::Field(field) => input.copy_from_slice(&self.blocks[field][part.clone()]),
                        Var::Table(table) => match (context.plan.tables[table].axis, &context.tables[table]) {
                            (axis, table) if axis != bundle.axis => input.fill(cells.map(|cell| table[cell[axis]])),
                            (_, table) => {
                                input.iter_mut().zip(&table[first..]).for_each(|(pair, entry)| *pair = [*entry; 2])
                            }
                        },
                        Var::Noise(draw) => {
                            for (index, pair) in (first..).zip(input) {
                                *pair = cells.map(|mut cell| {
                                    cell[bundle.axis] = index;
                                    context.noise(cell, draw)
                                });
                            }
                        }
                        _ => input.copy_from_slice(&self.values[part.clone()]),
                    }
                },
            );
            let output = |index: usize| &evaluator.output(index).as_chunks::<2>().0[..count];
            if reduces {
                let stride = if cells[0] == cells[1] { 2 } else { 1 };
                totals = totals.merge(tally(evaluator.output(0), evaluator.output(1), 2 * count, stride));
            } else {
                self.values[part.clone()].copy_from_slice(output(0));
            }
            for (index, field) in stage.assigns.iter().enumerate() {
                self.blocks[field.0][part.clone()].copy_from_slice(output(index + 1));
            }
        }
        totals
    }
}
