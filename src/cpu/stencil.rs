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
    plan::{Field, Pitches, Pointwise, Sink, Totals},
    real::Real,
};
use spinodal_kernels::{Aligned, FaceSum, Neighbourhood, Place};

/// The most cells in a tile: few enough for the L1 cache.
const MOST_CELLS: usize = 2304;

fn tile_size(pitches: Pitches) -> [usize; 2] {
    [pitches.shape[0].min(MOST_CELLS), 1 << (MOST_CELLS / pitches.row).clamp(1, BAND_ROWS).ilog2()]
}

pub(super) fn tiling(pitches: Pitches) -> Tiling {
    Tiling::new(pitches.shape, pitches.row_axis(), tile_size(pitches))
}

pub(super) struct CellWorker<'a, T: 'static> {
    stencil: Stencil<'a, T>,
    stage: &'a Pointwise,
    evaluator: Evaluator<'a, T>,
    /// A buffer for each input that is no field, and then for a reduction's two outputs.
    buffers: Vec<Aligned<T>>,
    places: Vec<Place<T>>,
}

impl<'a, T: Real> CellWorker<'a, T> {
    pub fn new(context: &'a Context<'a, T>, walls: [Boundary; 3]) -> Self {
        let stage = context.pass.only_stage();
        let evaluator = Evaluator::new(&stage.program, &context.parameters);
        let computed = evaluator.inputs().iter().filter(|var| !matches!(var, Var::Field(_) | Var::Value)).count();
        let buffers = computed + if context.pass.sink == Sink::Reduce { 2 } else { 0 };
        let size = MOST_CELLS.min(context.pitches.row * tile_size(context.pitches)[1]);
        Self {
            stencil: Stencil {
                context,
                walls,
                weights: context.plan.stencil_weights().map(T::of),
                margins: Default::default(),
            },
            stage,
            evaluator,
            buffers: (0..buffers).map(|_| Aligned::zeros(size)).collect(),
            places: Vec::new(),
        }
    }
}

impl<T: Real> Worker for CellWorker<'_, T> {
    fn run(&mut self, tile: &Tile) -> Totals {
        let context = self.stencil.context;
        let &Tile { first, size: [length, rows] } = tile;
        let pass = context.pass;
        let pitch = if rows > 1 { context.pitches.row } else { length };
        let offset = context.pitches.index(first);
        let count = rows * pitch;
        let stored = |field: Field| Place::array(context.fields[field.0].address(offset, count));
        let mut buffers = self.buffers.iter_mut();

        self.places.clear();
        for &var in self.evaluator.inputs() {
            self.places.push(match var {
                Var::Value => stored(pass.source),
                Var::Field(field) => stored(Field(field)),
                _ => {
                    let buffer = buffers.next().expect("there is one for each");
                    self.stencil.load(var, tile, pitch, buffer);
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
        let run =
            |run: usize| super::totals_of(&values[run * pitch..][..counted], &densities[run * pitch..][..counted]);
        (0..runs).map(run).fold(Totals::NEUTRAL, Totals::merge)
    }
}

/// Computes the inputs of a stage that are not stored: differences, neighbours, tables and noise.
struct Stencil<'a, T> {
    context: &'a Context<'a, T>,
    walls: [Boundary; 3],
    weights: [T; 3],
    /// Those of a field, and of its mask.
    margins: [Margins<T>; 2],
}

/// Room for the cells beside a tile that are not stored as the stencil needs them.
struct Margins<T> {
    /// The rows and planes that lie beyond a fixed wall.
    ghosts: Vec<T>,
    /// The cells before and after each row.
    ends: Vec<[T; 2]>,
}

impl<T> Default for Margins<T> {
    fn default() -> Self {
        Self { ghosts: Vec::new(), ends: Vec::new() }
    }
}

/// A ghost's value, given the `value` of the cell that it refers to.
fn mirror<T: Real>(ghost: Ghost, value: T) -> T {
    if ghost.factor == 1.0 { value } else { T::of(ghost.factor) * value + T::of(ghost.offset) }
}

impl<T: Real> Stencil<'_, T> {
    /// Fills `values` with an input for a tile, in rows `pitch` apart.
    fn load(&mut self, var: Var, tile: &Tile, pitch: usize, values: &mut [T]) {
        let context = self.context;
        let [of_field, of_mask] = &mut self.margins;
        let source = (context.pass.source, self.walls);
        let reached = |field: usize| (Field(field), context.pass.walls_of_reached(Field(field)));
        let row_axis = context.pitches.row_axis();
        let weights = [0, row_axis, 3 - row_axis].map(|axis| self.weights[axis]);
        let mut sum_over_faces = |sum: FaceSum<T>, field: (Field, [Boundary; 3])| {
            T::kernels().lines.faces(sum, &of_field.around(context, field, tile, pitch), weights, values)
        };
        match var {
            Var::Laplacian => sum_over_faces(FaceSum::Laplacian, source),
            Var::GradientSquared => sum_over_faces(FaceSum::GradientSquared, source),
            Var::LaplacianOf(field) => sum_over_faces(FaceSum::Laplacian, reached(field)),
            Var::LaplacianWithin(field, mask) => {
                let mask = of_mask.around(context, reached(mask), tile, pitch);
                sum_over_faces(FaceSum::MaskedLaplacian(&mask), reached(field))
            }
            _ => {
                let mut cell = tile.first;
                for row in values.chunks_mut(pitch).take(tile.size[1]) {
                    self.load_row(var, cell, &mut row[..tile.size[0]]);
                    cell[self.context.pitches.row_axis()] += 1;
                }
            }
        }
    }

    fn load_row(&self, var: Var, cell: [usize; 3], values: &mut [T]) {
        let context = self.context;
        match var {
            Var::Near(field, offsets) => self.near(field, offsets, cell, values),
            Var::Noise(draw) => T::kernels().cells.noise(&context.noise_keys(draw, cell, [0, 1], 1 << 31), values),
            Var::Table(table) => match context.plan.tables[table].axis {
                0 => values.copy_from_slice(&context.tables[table][cell[0]..][..values.len()]),
                axis => values.fill(context.tables[table][cell[axis]]),
            },
            other => unreachable!("{other:?} does not belong to a uniform grid"),
        }
    }

    /// Fills `values` with `field` at `offsets` from each cell of a row, from `cell` on.
    fn near(&self, field: usize, offsets: [i8; 3], cell: [usize; 3], values: &mut [T]) {
        let context = self.context;
        let pitches = self.context.pitches;
        let walls = context.pass.walls_of_reached(Field(field));
        let resolve = |axis: usize, index: usize| context.plan.beside(walls[axis], axis, index, offsets[axis]);
        let y = resolve(1, cell[1]);
        let z = resolve(2, cell[2]);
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
}

impl<T: Real> Margins<T> {
    /// A tile of a field with these walls, and what surrounds it.
    fn around<'a>(
        &'a mut self,
        context: &'a Context<T>,
        (field, walls): (Field, [Boundary; 3]),
        tile: &Tile,
        pitch: usize,
    ) -> Neighbourhood<'a, T> {
        let pitches = context.pitches;
        let &Tile { first, size: [length, rows] } = tile;
        let row_axis = pitches.row_axis();
        let span = (rows - 1) * pitch + length;
        let source = &context.fields[field.0];
        // SAFETY: a pass does not write the fields whose neighbours it reads.
        let cells = |start: usize, count: usize| unsafe { source.get(start, count) };
        // What lies beside the tile along an axis, where it has `size` cells, and the index of its first cell.
        let beside = |axis: usize, size: usize| {
            [(first[axis], -1), (first[axis] + size - 1, 1)].map(|(index, side)| {
                let ghost = context.plan.beside(walls[axis], axis, index, side);
                let mut cell = first;
                cell[axis] = ghost.index;
                (ghost, pitches.index(cell))
            })
        };

        let ends = beside(0, length);
        self.ends.clear();
        self.ends
            .extend((0..rows).map(|row| ends.map(|(ghost, start)| mirror(ghost, cells(start + row * pitch, 1)[0]))));
        let [south, north] = beside(row_axis, rows);
        let [below, above] = beside(3 - row_axis, 1);
        let sides = [(south, length), (north, length), (below, span), (above, span)];
        let mut sides = sides.map(|((ghost, start), count)| (ghost, cells(start, count)));
        self.ghosts.clear();
        for (ghost, values) in sides.iter().filter(|side| side.0.factor != 1.0) {
            self.ghosts.extend(values.iter().map(|&value| mirror(*ghost, value)));
        }
        let mut mirrored = &self.ghosts[..];
        for (_, values) in sides.iter_mut().filter(|side| side.0.factor != 1.0) {
            (*values, mirrored) = mirrored.split_at(values.len());
        }

        Neighbourhood {
            length,
            pitch,
            centre: cells(pitches.index(first), span),
            ends: &self.ends,
            rows_beside: [sides[0].1, sides[1].1],
            planes_beside: [sides[2].1, sides[3].1],
        }
    }
}
