//! Passes over cells; the twin of `shaders/stencil/stencil.wgsl`. A task takes a few rows, with the padding between
//! them, and its stage works on the fields where they lie.

use super::{
    Context, Worker,
    tiling::{Tile, Tiling},
    wavefront::BAND_ROWS,
};
use crate::{
    formula::{Evaluator, Var},
    grid::{Boundary, Ghost},
    plan::{Field, Pitches, Sink, Stage, Totals},
    real::Real,
};
use spinodal_kernels::{Aligned, FaceSum, Neighbours, Place};

/// Few enough for the first cache.
const MOST_CELLS: usize = 1280;

fn tile_size(pitches: Pitches) -> [usize; 2] {
    [pitches.shape[0].min(MOST_CELLS), 1 << (MOST_CELLS / pitches.row).clamp(1, BAND_ROWS).ilog2()]
}

pub(super) fn tiling(pitches: Pitches) -> Tiling {
    Tiling::new(pitches.shape, tile_size(pitches))
}

pub(super) struct CellWorker<'a, T: 'static> {
    stencil: Stencil<'a, T>,
    stage: &'a Stage,
    evaluator: Evaluator<'a, T>,
    /// For each input that is no field, and for a reduction's two outputs.
    buffers: Vec<Aligned<T>>,
    places: Vec<Place<T>>,
}

impl<'a, T: Real> CellWorker<'a, T> {
    pub fn new(context: &'a Context<'a, T>, walls: [Boundary; 3]) -> Self {
        let stage = context.pass.stages().next().expect("a pass over cells has one stage");
        let evaluator = Evaluator::new(&stage.program, &context.parameters);
        let computed = evaluator.inputs().iter().filter(|var| !matches!(var, Var::Field(_) | Var::Value)).count();
        let buffers = computed + if context.pass.sink == Sink::Reduce { 2 } else { 0 };
        let size = MOST_CELLS.min(context.pitches.row * tile_size(context.pitches)[1]);
        Self {
            stencil: Stencil { context, walls, weights: context.plan.stencil_weights().map(T::of), ghosts: Vec::new() },
            stage,
            evaluator,
            buffers: (0..buffers).map(|_| Aligned::zeros(size)).collect(),
            places: Vec::new(),
        }
    }
}

impl<T: Real> Worker for CellWorker<'_, T> {
    fn run(&mut self, &Tile { first, size: [length, rows] }: &Tile) -> Totals {
        let context = self.stencil.context;
        let (pass, pitch) = (context.pass, if rows > 1 { context.pitches.row } else { length });
        let (offset, count) = (context.pitches.index(first), rows * pitch);
        let stored = |field: Field| Place::array(context.fields[field.0].address(offset, count));
        let mut buffers = self.buffers.iter_mut();

        self.places.clear();
        for &var in self.evaluator.inputs() {
            self.places.push(match var {
                Var::Value => stored(pass.source),
                Var::Field(field) => stored(Field(field)),
                _ => {
                    let buffer = buffers.next().expect("there is one for each");
                    for row in 0..rows {
                        self.stencil.load(
                            var,
                            [first[0], first[1] + row, first[2]],
                            &mut buffer[row * pitch..][..length],
                        );
                    }
                    Place::array(buffer.address())
                }
            });
        }
        match pass.sink {
            Sink::Field(sink) => self.places.extend([sink].iter().chain(&self.stage.assigns).copied().map(stored)),
            _ => self.places.extend(buffers.map(|buffer| Place::array(buffer.address()))),
        }
        // SAFETY: only this task writes these cells, and a pass does not write the fields whose neighbours it reads.
        unsafe { self.evaluator.run_in_place(count, &self.places) };

        let ([.., values, densities], Sink::Reduce) = (&self.buffers[..], pass.sink) else { return Totals::NEUTRAL };
        let (runs, counted) = if pitch == length { (1, count) } else { (rows, length) };
        let run = |run: usize| super::tally(&values[run * pitch..][..counted], &densities[run * pitch..][..counted]);
        (0..runs).map(run).fold(Totals::NEUTRAL, Totals::merge)
    }
}

struct Stencil<'a, T> {
    context: &'a Context<'a, T>,
    walls: [Boundary; 3],
    weights: [T; 3],
    /// Room for the four lines beside one, where they lie beyond a fixed wall.
    ghosts: Vec<T>,
}

fn mirror<T: Real>(ghost: Ghost, value: T) -> T {
    if ghost.factor == 1.0 { value } else { T::of(ghost.factor) * value + T::of(ghost.offset) }
}

impl<T: Real> Stencil<'_, T> {
    /// An input, for the cells of a row from `cell` on.
    fn load(&mut self, var: Var, cell: [usize; 3], values: &mut [T]) {
        let context = self.context;
        match var {
            Var::Laplacian => self.sum_over_faces(FaceSum::Laplacian, cell, values),
            Var::GradientSquared => self.sum_over_faces(FaceSum::GradientSquared, cell, values),
            Var::Near(field, offsets) => self.near(field, offsets, cell, values),
            Var::Noise(draw) => T::kernels().cells.noise(&context.noise_keys(draw, cell, [0, 1], 1 << 31), values),
            Var::Table(table) => match context.plan.tables[table].axis {
                0 => values.copy_from_slice(&context.tables[table][cell[0]..][..values.len()]),
                axis => values.fill(context.tables[table][cell[axis]]),
            },
            other => unreachable!("{other:?} does not belong to a uniform grid"),
        }
    }

    /// For each cell from `cell` on, that of `field` at `offsets` from it.
    fn near(&self, field: usize, offsets: [i8; 3], cell: [usize; 3], values: &mut [T]) {
        let (context, pitches) = (self.context, self.context.pitches);
        let walls = context.pass.reached.iter().find(|reached| reached.0.0 == field).expect("it is in reach").1;
        let resolve = |axis: usize, index: usize| walls[axis].beside(index, offsets[axis], pitches.shape[axis]);
        let (y, z) = (resolve(1, cell[1]), resolve(2, cell[2]));
        // SAFETY: a pass does not write the fields that it reaches into.
        let row = unsafe { context.fields[field].get(pitches.index([0, y.index, z.index]), pitches.shape[0]) };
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

    fn sum_over_faces(&mut self, sum: FaceSum, [x, y, z]: [usize; 3], sums: &mut [T]) {
        let (pitches, count, walls) = (self.context.pitches, sums.len(), &self.walls);
        let source = &self.context.fields[self.context.pass.source.0];
        // SAFETY: a pass that reads its source's neighbours does not write it.
        let row = |y: usize, z: usize| unsafe { source.get(pitches.index([0, y, z]), pitches.shape[0]) };
        let beside = |axis: usize, index: usize, side: i8| walls[axis].beside(index, side, pitches.shape[axis]);
        let (own, west, east) = (row(y, z), beside(0, x, -1), beside(0, x + count - 1, 1));
        let ghosts = [beside(1, y, -1), beside(1, y, 1), beside(2, z, -1), beside(2, z, 1)];
        let mut lines = [
            &row(ghosts[0].index, z)[x..x + count],
            &row(ghosts[1].index, z)[x..x + count],
            &row(y, ghosts[2].index)[x..x + count],
            &row(y, ghosts[3].index)[x..x + count],
        ];
        if ghosts.iter().any(|ghost| ghost.factor != 1.0) {
            self.ghosts.clear();
            for (ghost, line) in ghosts.into_iter().zip(lines) {
                self.ghosts.extend(line.iter().map(|&value| mirror(ghost, value)));
            }
            lines = std::array::from_fn(|line| &self.ghosts[line * count..][..count]);
        }
        let neighbours = Neighbours {
            centre: &own[x..x + count],
            ends: [mirror(west, own[west.index]), mirror(east, own[east.index])],
            beside: [[lines[0], lines[1]], [lines[2], lines[3]]],
        };
        T::kernels().lines.faces(sum, &neighbours, self.weights, sums);
    }
}
