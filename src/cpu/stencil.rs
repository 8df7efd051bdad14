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
use spinodal_kernels::{Aligned, Ends, FaceSum, Neighbourhood, Place};

/// The most cells in a tile: few enough for the L1 cache.
const MOST_CELLS: usize = 2304;

/// Only larger fields are prefetched; smaller ones stay in the last cache.
const STREAMED_BYTES: usize = 4 << 20;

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
                ghosts: Default::default(),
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
        let place =
            if context.plan.cell_count() * size_of::<T>() > STREAMED_BYTES { Place::stream } else { Place::array };
        let stored = |field: Field| place(context.fields[field.0].address(offset, count));
        let mut buffers = self.buffers.iter_mut();

        self.places.clear();
        for &var in self.evaluator.inputs() {
            self.places.push(match var {
                Var::Value => stored(pass.source),
                Var::Field(field) => stored(Field(field)),
                Var::Near(field, offsets) => {
                    let buffer = buffers.next().expect("there is one for each");
                    Place::array(self.stencil.near(Field(field), offsets, tile, pitch, buffer))
                }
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
    /// Room for the rows and planes that lie beyond a fixed wall: those of a field, and of its mask.
    ghosts: [Vec<T>; 2],
}

/// A ghost's value, given the `value` of the cell that it refers to.
#[inline(always)]
fn mirror<T: Real>(ghost: Ghost, value: T) -> T {
    if ghost.factor == 1.0 { value } else { T::of(ghost.factor) * value + T::of(ghost.offset) }
}

impl<T: Real> Stencil<'_, T> {
    /// Fills `values` with an input for a tile, in rows `pitch` apart.
    fn load(&mut self, var: Var, tile: &Tile, pitch: usize, values: &mut [T]) {
        let context = self.context;
        let [of_field, of_mask] = &mut self.ghosts;
        let source = (context.pass.source, self.walls);
        let reached = |field: usize| (Field(field), context.pass.walls_of_reached(Field(field)));
        let row_axis = context.pitches.row_axis();
        let weights = [0, row_axis, 3 - row_axis].map(|axis| self.weights[axis]);
        let mut sum_over_faces = |sum: FaceSum<T>, field: (Field, [Boundary; 3])| {
            T::kernels().lines.faces(sum, &around(context, field, tile, pitch, of_field), weights, values)
        };
        match var {
            Var::Laplacian => sum_over_faces(FaceSum::Laplacian, source),
            Var::GradientSquared => sum_over_faces(FaceSum::GradientSquared, source),
            Var::LaplacianOf(field) => sum_over_faces(FaceSum::Laplacian, reached(field)),
            Var::LaplacianWithin(field, mask) => {
                let mask = around(context, reached(mask), tile, pitch, of_mask);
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
            Var::Noise(draw) => T::kernels().cells.noise(&context.noise_keys(draw, cell, [0, 1], 1 << 31), values),
            Var::Table(table) => match context.plan.tables[table].axis {
                0 => values.copy_from_slice(&context.tables[table][cell[0]..][..values.len()]),
                axis => values.fill(context.tables[table][cell[axis]]),
            },
            other => unreachable!("{other:?} does not belong to a uniform grid"),
        }
    }

    /// The address of `field` at `offsets` from each cell of a tile. Unless the field holds those values in one run, they
    /// are gathered in the `buffer`.
    fn near(&self, field: Field, offsets: [i8; 3], tile: &Tile, pitch: usize, buffer: &mut Aligned<T>) -> *mut T {
        let Context { plan, pass, pitches, fields, .. } = self.context;
        let &Tile { first, size: [length, rows] } = tile;
        let source = &fields[field.0];
        let walls = pass.walls_of_reached(field);
        let row_axis = pitches.row_axis();
        // Of a tile's `size` cells along an axis, the one whose neighbour may lie elsewhere, and that neighbour.
        let edge = |axis: usize, size: usize| {
            let edge = if offsets[axis] > 0 { size - 1 } else { 0 };
            (edge, plan.beside(walls[axis], axis, first[axis] + edge, offsets[axis]))
        };
        let (edge_cell, x) = edge(0, length);
        let (edge_row, y) = edge(row_axis, rows);
        let (_, z) = edge(3 - row_axis, 1);
        let shifted = |row: usize| (first[row_axis] + row).wrapping_add_signed(offsets[row_axis].into());
        let start_of = |row: usize| {
            let index = if row == edge_row { y.index } else { shifted(row) };
            index * pitches.stride(row_axis) + z.index * pitches.stride(3 - row_axis)
        };
        let is_one_run = y.index == shifted(edge_row) || rows == 1;
        if offsets[0] == 0 && is_one_run && y.factor == 1.0 && z.factor == 1.0 {
            return source.address(start_of(0) + first[0], rows * pitch);
        }

        let (skipped, ahead) = (usize::from(offsets[0] < 0), usize::from(offsets[0] > 0));
        let split = if is_one_run { 0 } else { edge_row.max(1) };
        for run in [0..split, split..rows].into_iter().filter(|run| !run.is_empty()) {
            let start = start_of(run.start);
            let span = (run.len() - 1) * pitch + length;
            let values = &mut buffer[run.start * pitch..][..span];
            // SAFETY: a pass does not write the fields that it reaches into.
            let cells = unsafe { source.get(start, span - length + pitches.shape[0]) };
            values[skipped..span - ahead].copy_from_slice(&cells[first[0] + ahead..][..span - skipped - ahead]);
            for row in (0..run.len()).filter(|_| offsets[0] != 0) {
                values[row * pitch + edge_cell] = mirror(x, cells[row * pitch + x.index]);
            }
        }
        // Ghosts are mirrored in the order of the axes, which matters in a corner between two fixed walls.
        for axis in [1, 2] {
            let (ghost, cells) =
                if axis == row_axis { (y, edge_row * pitch..edge_row * pitch + length) } else { (z, 0..rows * pitch) };
            if ghost.factor != 1.0 {
                buffer[cells].iter_mut().for_each(|value| *value = mirror(ghost, *value));
            }
        }
        buffer.address()
    }
}

/// A tile of a field with these walls, and what surrounds it. What lies beyond a fixed wall is worked out in `ghosts`.
fn around<'a, T: Real>(
    context: &'a Context<T>,
    (field, walls): (Field, [Boundary; 3]),
    tile: &Tile,
    pitch: usize,
    ghosts: &'a mut Vec<T>,
) -> Neighbourhood<'a, T> {
    let pitches = context.pitches;
    let &Tile { first, size: [length, rows] } = tile;
    let row_axis = pitches.row_axis();
    let start = pitches.index(first);
    let span = (rows - 1) * pitch + length;
    let source = &context.fields[field.0];
    // The ghost beside the tile along an axis, and `count` cells from the first that it refers to.
    let beside = |axis: usize, side: i8, size: usize, count: usize| {
        let ghost = context.plan.beside(walls[axis], axis, first[axis] + if side > 0 { size - 1 } else { 0 }, side);
        let stride = pitches.stride(axis);
        // SAFETY: a pass does not write the fields whose neighbours it reads.
        (ghost, unsafe { source.get(start - first[axis] * stride + ghost.index * stride, count) })
    };
    let ends = |side: i8| {
        let (ghost, cells) = beside(0, side, length, span - length + 1);
        Ends { cells, factor: T::of(ghost.factor), offset: T::of(ghost.offset) }
    };

    let mut sides = [
        beside(row_axis, -1, rows, length),
        beside(row_axis, 1, rows, length),
        beside(3 - row_axis, -1, 1, span),
        beside(3 - row_axis, 1, 1, span),
    ];
    ghosts.clear();
    for (ghost, values) in sides.iter().filter(|side| side.0.factor != 1.0) {
        ghosts.extend(values.iter().map(|&value| mirror(*ghost, value)));
    }
    let mut mirrored = &ghosts[..];
    for (_, values) in sides.iter_mut().filter(|side| side.0.factor != 1.0) {
        (*values, mirrored) = mirrored.split_at(values.len());
    }

    Neighbourhood {
        rows,
        length,
        pitch,
        // SAFETY: as above.
        centre: unsafe { source.get(start, span) },
        ends: [ends(-1), ends(1)],
        rows_beside: [sides[0].1, sides[1].1],
        planes_beside: [sides[2].1, sides[3].1],
    }
}
