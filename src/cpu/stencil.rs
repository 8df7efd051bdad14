//! Passes over cells; the twin of `shaders/stencil/stencil.wgsl`.

use super::{Context, for_each_task, tally};
use crate::{
    formula::{BLOCK, Evaluator, Var},
    grid::{Boundary, Ghost},
    plan::{Sink, Stage, Totals},
    real::Real,
};
use fearless_simd::{Level, dispatch};
use std::ops::Range;

/// A row, and at most [`BLOCK`] of its cells.
pub(super) type Piece = (usize, Range<usize>);

pub(super) fn run<T: Real>(context: &Context<T>, walls: [Boundary; 3]) -> Totals {
    let nx = context.pitches.shape[0];
    let per_row = nx.div_ceil(BLOCK);
    let piece = |index: usize| (index / per_row, index % per_row * BLOCK..nx.min((index % per_row + 1) * BLOCK));
    run_pieces(context, walls, context.rows.len() * per_row, &piece)
}

pub(super) fn run_on<T: Real>(context: &Context<T>, walls: [Boundary; 3], pieces: &[Piece]) -> Totals {
    run_pieces(context, walls, pieces.len(), &|index| pieces[index].clone())
}

fn run_pieces<T: Real>(
    context: &Context<T>,
    walls: [Boundary; 3],
    count: usize,
    piece: &(dyn Fn(usize) -> Piece + Sync),
) -> Totals {
    let stage = context.pass.stages().next().expect("a pass over cells has one stage");
    let (stencil, level) =
        (Stencil { context, stage, walls, weights: context.plan.stencil_weights().map(T::of) }, Level::new());
    let prepare = || Evaluator::new(&stage.program, &context.parameters);
    for_each_task(
        count,
        count * piece(0).1.len(),
        prepare,
        |evaluator, index| dispatch!(level, _ => stencil.run_piece(evaluator, piece(index))),
    )
}

struct Stencil<'a, T> {
    context: &'a Context<'a, T>,
    stage: &'a Stage,
    walls: [Boundary; 3],
    weights: [T; 3],
}

impl<T: Real> Stencil<'_, T> {
    #[inline(always)]
    fn run_piece(&self, evaluator: &mut Evaluator<T>, (row, cells): Piece) -> Totals {
        let (context, x, count) = (self.context, cells.start, cells.len());
        let (ny, offset) = (context.pitches.shape[1], context.pitches.offset(row) + x);
        let cell = [x, row % ny, row / ny];
        evaluator.run(
            count,
            #[inline(always)]
            |var, input| match var {
                Var::Laplacian => self.sum_over_faces(cell, input, |rise| rise),
                Var::GradientSquared => self.sum_over_faces(cell, input, |rise| T::of(0.5) * rise * rise),
                // SAFETY: only this task writes these cells.
                Var::Field(field) => input.copy_from_slice(unsafe { context.fields[field].get(offset, count) }),
                Var::Near(field, offsets) => self.near(field, offsets, cell, input),
                Var::Noise(draw) => {
                    (x..).zip(input).for_each(|(x, value)| *value = context.noise([x, cell[1], cell[2]], draw));
                }
                Var::Table(table) => match context.plan.tables[table].axis {
                    0 => input.copy_from_slice(&context.tables[table][x..x + count]),
                    axis => input.fill(context.tables[table][cell[axis]]),
                },
                _ => input.copy_from_slice(self.source(cell, count)),
            },
        );
        let store = |field: usize, output: usize| {
            // SAFETY: no other task reads these cells of a field that is written.
            unsafe { context.fields[field].get_mut(offset, count) }.copy_from_slice(&evaluator.output(output)[..count]);
        };
        for (index, field) in self.stage.assigns.iter().enumerate() {
            store(field.0, index + 1);
        }
        match context.pass.sink {
            Sink::Field(field) => store(field.0, 0),
            _ => return tally(evaluator.output(0), evaluator.output(1), count, 1),
        }
        Totals::NEUTRAL
    }

    #[inline(always)]
    fn source(&self, [x, y, z]: [usize; 3], count: usize) -> &[T] {
        let (pitches, source) = (self.context.pitches, &self.context.fields[self.context.pass.source.0]);
        // SAFETY: a pass that writes its source reads only its own cells, and does so first.
        unsafe { source.get(x + y * pitches.row + z * pitches.plane, count) }
    }

    /// For each cell from `cell` on, that of `field` at `offsets` from it.
    fn near(&self, field: usize, offsets: [i8; 3], cell: [usize; 3], values: &mut [T]) {
        let (context, pitches) = (self.context, self.context.pitches);
        let walls = context.pass.reached.iter().find(|reached| reached.0.0 == field).expect("it is in reach").1;
        let resolve = |axis: usize, index: usize| walls[axis].beside(index, offsets[axis], pitches.shape[axis]);
        let mirror = |ghost: Ghost, value: T| T::of(ghost.factor) * value + T::of(ghost.offset);
        let (y, z) = (resolve(1, cell[1]), resolve(2, cell[2]));
        // SAFETY: a pass does not write the fields that it reaches into.
        let row =
            unsafe { context.fields[field].get(y.index * pitches.row + z.index * pitches.plane, pitches.shape[0]) };
        let last = values.len() - 1;
        if last > 1 {
            values[1..last].copy_from_slice(&row[resolve(0, cell[0] + 1).index..][..last - 1]);
        }
        for end in [0, last] {
            let x = resolve(0, cell[0] + end);
            values[end] = mirror(x, row[x.index]);
        }
        for ghost in [y, z].into_iter().filter(|ghost| ghost.factor != 1.0) {
            values.iter_mut().for_each(|value| *value = mirror(ghost, *value));
        }
    }

    /// For each cell from `cell` on, the weighted sum of `term(neighbour - centre)`.
    #[inline(always)]
    fn sum_over_faces(&self, cell: [usize; 3], sums: &mut [T], term: impl Fn(T) -> T) {
        let (shape, count) = (self.context.pitches.shape, sums.len());
        let centres = self.source(cell, count);
        sums.fill(T::zero());
        for (axis, weight) in self.weights.into_iter().enumerate().filter(|pair| pair.1 != T::zero()) {
            for side in 0..2 {
                // The cells of the piece that lie at this wall.
                let at_wall = match (axis, side) {
                    (0, 0) => 0..usize::from(cell[0] == 0),
                    (0, _) => count - usize::from(cell[0] + count == shape[0])..count,
                    _ if cell[axis] == side * (shape[axis] - 1) => 0..count,
                    _ => 0..0,
                };
                let inside = if at_wall.start == 0 { at_wall.end..count } else { 0..at_wall.start };
                let ghost = self.walls[axis].ghost(side, shape[axis]);
                for (part, is_ghost) in [(inside, false), (at_wall, true)].into_iter().filter(|pair| !pair.0.is_empty())
                {
                    let mut neighbour = [cell[0] + part.start, cell[1], cell[2]];
                    neighbour[axis] = if is_ghost { ghost.index } else { neighbour[axis] + 2 * side - 1 };
                    let [factor, offset] = if is_ghost { [ghost.factor, ghost.offset] } else { [1.0, 0.0] }.map(T::of);
                    let neighbours = self.source(neighbour, part.len());
                    for ((sum, centre), neighbour) in sums[part.clone()].iter_mut().zip(&centres[part]).zip(neighbours)
                    {
                        *sum = *sum + weight * term(factor * *neighbour + offset - *centre);
                    }
                }
            }
        }
    }
}
