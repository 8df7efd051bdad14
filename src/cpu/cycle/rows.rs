//! The residuals and the smoother on a uniform grid, a row at a time. Vectors take all of a row's cells, and the smoother
//! keeps the results of one colour.

use super::{LevelView, Workspace};
use crate::{
    cpu::{Context, memory::Shared, threads::threads_for, wavefront::Wavefront},
    formula::Var,
    grid::Boundary,
    plan::{Cycle, Faces, cycle::Level, forest::Cell},
    real::Real,
};
use spinodal_kernels::{Aligned, LevelRow, Place};
use std::ops::Range;

/// The most cells that the stages take at a time. No row of a box is longer.
const MOST_CELLS: usize = 1024;
/// About how many arrays a sweep reads.
const SWEPT_ARRAYS: usize = 5;

/// What a level's rows have in common.
pub(super) struct Geometry<T> {
    /// By axis, side and unknown: the weight in the Laplacian of each cell's face. It is 0 where a wall is closed.
    weights: [[[Aligned<T>; 2]; 2]; 3],
    /// The same for the values on the walls, each repeated for a row.
    wall_values: [[[Aligned<T>; 2]; 2]; 3],
    /// 1 in a row's cells of one parity, and else 0: for those off the row's seam, and for those on it.
    masks: [[Aligned<T>; 2]; 2],
    zeros: Aligned<T>,
    ones: Aligned<T>,
}

impl<T: Real> Geometry<T> {
    pub fn new(context: &Context<T>, cycle: Cycle, level: &Level) -> Self {
        let walls = [cycle.walls, cycle.mu_walls()];
        let longest = level.cells[0].min(MOST_CELLS);
        let weights = |axis: usize, side: usize, part: usize| {
            let (count, shift) = (level.cells[axis], level.shift[axis]);
            let width = |cell: usize| (context.pitches.shape[axis] - (cell << shift)).min(1 << shift) as f64;
            let weight = context.plan.stencil_weights()[axis];
            let of_cell = |cell: usize| {
                let is_at_wall = cycle.walls[axis] != Boundary::Periodic && cell == side * (count - 1);
                let is_open = if is_at_wall { walls[part][axis].fixed_value(side).is_some() } else { count > 1 };
                let beyond = if is_at_wall { 0.0 } else { width((cell + [count - 1, 1][side]) % count) };
                T::of(f64::from(is_open) * weight * 2.0 / (width(cell) + beyond) / width(cell))
            };
            tabulated(count, of_cell)
        };
        let wall_values = |axis: usize, side: usize, part: usize| {
            tabulated(longest, |_| T::of(walls[part][axis].fixed_value(side).unwrap_or(0.0)))
        };
        let each = |of: &dyn Fn(usize, usize, usize) -> Aligned<T>| {
            [0, 1, 2].map(|axis| [0, 1].map(|side| [0, 1].map(|part| of(axis, side, part))))
        };
        let seam = level.has_seam(0, &cycle.walls).then(|| level.cells[0] - 1);
        let mask = |is_on_seam: bool, parity: usize| {
            tabulated(level.cells[0], |x| T::of(f64::from(x % 2 == parity && (Some(x) == seam) == is_on_seam)))
        };
        Self {
            weights: each(&weights),
            wall_values: each(&wall_values),
            masks: [false, true].map(|is_on_seam| [0, 1].map(|parity| mask(is_on_seam, parity))),
            zeros: Aligned::zeros(longest),
            ones: tabulated(longest, |_| T::one()),
        }
    }
}

fn tabulated<T: Real>(length: usize, entry: impl Fn(usize) -> T) -> Aligned<T> {
    let mut entries = Aligned::zeros(length);
    entries.iter_mut().enumerate().for_each(|(index, slot)| *slot = entry(index));
    entries
}

/// The conductances of the faces between two rows of cells, in a `buffer`.
fn conductances<'a, T: Real>(rule: Faces, cells: [&[T]; 2], buffer: &'a mut [T]) -> &'a [T] {
    // Each rule has a loop of its own without branches, which the compiler turns into vector code.
    #[inline(always)]
    fn fill<T: Real>(buffer: &mut [T], [own, beyond]: [&[T]; 2], mean: impl Fn(T, T) -> T) {
        for ((face, &own), &beyond) in buffer.iter_mut().zip(own).zip(beyond) {
            let mean = mean(own, beyond);
            *face = if (own > T::zero()) & (beyond > T::zero()) { mean } else { T::zero() };
        }
    }
    match rule {
        Faces::Harmonic => fill(buffer, cells, |own, beyond| T::of(2.0) * own * (beyond / (own + beyond))),
        _ => fill(buffer, cells, |own, beyond| T::of(0.5) * (own + beyond)),
    }
    buffer
}

/// One thread's buffers for rows.
pub(super) struct RowBuffers<T> {
    /// The outputs of a stage.
    terms: [Aligned<T>; 4],
    /// `u`, `mu` and the open shares of a row, with a cell beyond each end; and then the conductances of its six faces.
    padded: [Aligned<T>; 9],
    /// The results that go into no array of the level.
    results: [Aligned<T>; 2],
    places: Vec<Place<T>>,
}

impl<T: Real> Default for RowBuffers<T> {
    fn default() -> Self {
        let buffer = |_| Aligned::zeros(MOST_CELLS + 2 * PADDING);
        let (terms, padded, results) =
            (std::array::from_fn(buffer), std::array::from_fn(buffer), std::array::from_fn(buffer));
        Self { terms, padded, results, places: Vec::new() }
    }
}

/// A padded row's first cell lies here, on a cache line.
const PADDING: usize = 16;

/// Calls `relax` with the number of each of `count` half sweeps and a box of cells. They follow each other through the
/// cache. A row is written whole, so no two threads work on neighbouring planes.
pub(super) fn sweep<T, W>(
    level: &Level,
    count: usize,
    prepare: impl Fn() -> W + Sync,
    relax: impl Fn(&mut W, usize, [Cell; 2]) + Sync,
) {
    let [nx, ny, nz] = level.cells;
    let rows_at_once = (MOST_CELLS / (nx + 2 * PADDING)).max(1);
    let relax_rows = |workspace: &mut W, number: usize, rows: Range<usize>| {
        for z in rows.start / ny..rows.end / ny {
            for (y, x) in (0..ny).step_by(rows_at_once).flat_map(|y| (0..nx).step_by(MOST_CELLS).map(move |x| (y, x))) {
                relax(workspace, number, [[x, y, z], [nx.min(x + MOST_CELLS), ny.min(y + rows_at_once), z + 1]]);
            }
        }
    };
    let mut wavefront = Wavefront::with_lag(level.cells, SWEPT_ARRAYS * size_of::<T>(), threads_for(level.count()));
    let mut done = 0;
    while done < count {
        // The pass that leads does nothing, which keeps all others away from the ends of a slab.
        wavefront.clear();
        wavefront.push(false);
        let taken = (done..count).take_while(|_| wavefront.push(true)).count();
        if taken == 0 {
            let mut workspace = prepare();
            return (done..count).for_each(|number| relax_rows(&mut workspace, number, 0..ny * nz));
        }
        wavefront.run(&prepare, None::<fn(usize)>, |workspace, pass, rows| {
            pass.checked_sub(1).into_iter().for_each(|pass| relax_rows(workspace, done + pass, rows.clone()));
        });
        done += taken;
    }
}

impl<T: Real, const IS_FINE: bool, const IN_POOL: bool> LevelView<'_, T, IS_FINE, IN_POOL> {
    /// Hands `take` each row of a box: its first cell, that cell's index, its equations, and two spare rows. Without
    /// `has_targets`, the targets of coarse cells count as 0.
    #[inline(always)]
    pub(super) fn for_each_row(
        &self,
        geometry: &Geometry<T>,
        [first, end]: [Cell; 2],
        has_targets: bool,
        Workspace { stages, rows: buffers, .. }: &mut Workspace<T>,
        mut take: impl FnMut(Cell, usize, &LevelRow<T>, [&mut [T]; 2]),
    ) {
        let length = end[0] - first[0];
        let pitch = if IS_FINE { self.context.pitches.row } else { self.level.cells[0] };
        let rows_at_once = if length == self.level.cells[0] { (MOST_CELLS / pitch).max(1) } else { 1 };
        let RowBuffers { terms, padded, results: [one, other], places } = buffers;
        let stage = &mut stages[usize::from(!IS_FINE)];
        for (z, y) in (first[2]..end[2]).flat_map(|z| (first[1]..end[1]).step_by(rows_at_once).map(move |y| (z, y))) {
            let rows = rows_at_once.min(end[1] - y);
            let start = self.index([first[0], y, z]);
            let count = (rows - 1) * pitch + length;
            let array = |var: &Var| {
                if let Var::Field(field) = *var { self.context.fields[field] } else { self.arrays_on(IS_FINE).0 }
            };
            places.clear();
            places.extend(stage.inputs().iter().map(|var| Place::array(array(var).address(start, count))));
            let outputs: &[usize] = if IS_FINE { &[0, 1, 2, 3] } else { &[0, 1, 3] };
            places.extend(outputs.iter().map(|&term| Place::array(terms[term].address())));
            // SAFETY: see `LevelView`; the buffers hold as many cells.
            unsafe { stage.run_in_place(count, places) };
            if !IS_FINE {
                self.add_coarse_terms(start..start + count, has_targets, terms);
            }

            for row in 0..rows {
                let (cell, index) = ([first[0], y + row, z], start + row * pitch);
                let terms = terms.each_ref().map(|term| &term[row * pitch..][..length]);
                take(
                    cell,
                    index,
                    &self.row(geometry, (cell, index), terms, padded),
                    [&mut one[..length], &mut other[..length]],
                );
            }
        }
    }

    /// Adds to the `terms` of some cells what the finer level has given them.
    fn add_coarse_terms(
        &self,
        cells: Range<usize>,
        has_targets: bool,
        [force, slope, target, _]: &mut [Aligned<T>; 4],
    ) {
        // SAFETY: see `LevelView`.
        let [u, added, targets, offsets] =
            [&self.coarse.unknowns[0], &self.coarse.slope, &self.coarse.targets[0], &self.coarse.targets[1]]
                .map(|array| unsafe { array.get(cells.start, cells.len()) });
        let [force, slope, target] = [force, slope, target].map(|term| &mut term[..cells.len()]);
        let kept = |value: T| if has_targets { value } else { T::zero() };
        for cell in 0..cells.len() {
            force[cell] = force[cell] + added[cell] * u[cell] + kept(offsets[cell]);
            slope[cell] = slope[cell] + added[cell];
            target[cell] = kept(targets[cell]);
        }
    }

    /// The equations of the row that begins at a cell, and is as long as its `terms`. Its own unknowns are copies.
    #[inline(always)]
    fn row<'b>(
        &'b self,
        geometry: &'b Geometry<T>,
        (cell, index): (Cell, usize),
        terms: [&'b [T]; 4],
        padded: &'b mut [Aligned<T>; 9],
    ) -> LevelRow<'b, T> {
        let length = terms[0].len();
        // SAFETY: see `LevelView` and `sweep`.
        let cells = |array: Shared<T>, index: usize| -> &'b [T] {
            unsafe { std::slice::from_raw_parts(array.address(index, length), length) }
        };
        // The index beyond a face of the row; `None` at a wall, and along an axis of one cell.
        let pitches = self.context.pitches;
        let [nx, ny, _] = self.level.cells;
        let strides = if IS_FINE { [1, pitches.row, pitches.plane] } else { [1, nx, nx * ny] };
        let beyond = |axis: usize, side: usize| {
            let (count, stride) = (self.level.cells[axis], strides[axis]);
            let along = if axis == 0 { side * (length - 1) } else { 0 };
            let wraps = count > 1 && matches!(self.cycle.walls[axis], Boundary::Periodic);
            match (side, cell[axis] + along == side * (count - 1)) {
                (0, false) => Some(index - stride),
                (_, false) => Some(index + along + stride),
                (0, true) => wraps.then(|| index + (count - 1) * stride),
                (_, true) => wraps.then(|| index + along - (count - 1) * stride),
            }
        };
        let ends = [beyond(0, 0), beyond(0, 1)];
        // A row, shifted west and east. `walls` stand beyond the ends that have no neighbour.
        let pad = |buffer: &'b mut [T], array: Shared<T>, walls: [T; 2]| -> [&'b [T]; 3] {
            buffer[PADDING..][..length].copy_from_slice(cells(array, index));
            // SAFETY: as above.
            let end = |side: usize| ends[side].map_or(walls[side], |end| unsafe { *array.element(end) });
            [buffer[PADDING - 1], buffer[PADDING + length]] = [end(0), end(1)];
            [&buffer[PADDING - 1..][..length], &buffer[PADDING..][..length], &buffer[PADDING + 1..][..length]]
        };

        let (zeros, ones) = (&geometry.zeros[..length], &geometry.ones[..length]);
        let [for_u, for_mu, for_open, for_faces @ ..] = padded;
        let (u, mu) = self.arrays_on(IS_FINE);
        let on_walls = |part: usize| [geometry.wall_values[0][0][part][0], geometry.wall_values[0][1][part][0]];
        let of_u = pad(for_u, u, on_walls(0));
        let of_mu = if let Some(mu) = mu { pad(for_mu, mu, on_walls(1)) } else { [zeros; 3] };
        let along = |side: usize| geometry.weights[0][side].each_ref().map(|weights| &weights[cell[0]..][..length]);
        let mut row = LevelRow {
            is_conserved: mu.is_some(),
            kappa: T::of(self.cycle.kappa),
            own: [of_u[1], of_mu[1]],
            beyond: [[of_u[0], of_mu[0]]; 6],
            along: [along(0), along(1)],
            across: [[T::zero(); 2]; 4],
            open: [ones; 6],
            fluid: self.fluid().map_or(ones, |fluid| cells(fluid, index)),
            terms,
        };
        row.beyond[1] = [of_u[2], of_mu[2]];
        // On the finest level a face is as open as the cell beyond it is fluid. A wall is as open as its own cell.
        if let Some(fluid) = self.fluid() {
            let walls = [row.fluid[0], row.fluid[length - 1]];
            let [west, own, east] = pad(for_open, if IS_FINE { fluid } else { self.coarse.open[0] }, walls);
            [row.open[0], row.open[1]] = [west, if IS_FINE { east } else { own }];
        }
        for (face, other) in (2..6).zip([beyond(1, 0), beyond(1, 1), beyond(2, 0), beyond(2, 1)]) {
            let (axis, side) = (face / 2, face % 2);
            let [weights, walls] = [&geometry.weights[axis][side], &geometry.wall_values[axis][side]];
            row.across[face - 2] = [weights[0][cell[axis]], weights[1][cell[axis]]];
            let Some(other) = other else {
                (row.beyond[face], row.open[face]) = ([&walls[0][..length], &walls[1][..length]], row.fluid);
                continue;
            };
            row.beyond[face] = [cells(u, other), mu.map_or(zeros, |mu| cells(mu, other))];
            row.open[face] = match self.fluid() {
                None => ones,
                Some(fluid) if IS_FINE => cells(fluid, other),
                Some(_) => cells(self.coarse.open[axis], [other, index][side]),
            };
        }
        if IS_FINE && self.cycle.faces != Faces::Masked {
            for (open, buffer) in row.open.iter_mut().zip(for_faces) {
                *open = conductances(self.cycle.faces, [row.fluid, open], &mut buffer[..length]);
            }
        }
        row
    }

    /// One Newton step in each cell of a colour.
    pub(super) fn relax_rows(
        &self,
        geometry: &Geometry<T>,
        cells: [Cell; 2],
        colour: usize,
        workspace: &mut Workspace<T>,
    ) {
        let (u, mu) = self.arrays_on(IS_FINE);
        let kernels = T::kernels().lines.as_ref();
        let has_seams = self.cycle.colours(&self.level) > 2;
        self.for_each_row(geometry, cells, true, workspace, |[x, y, z], index, row, [_, spare]| {
            let length = row.fluid.len();
            let seam = if has_seams { self.seam_parity([0, y, z]) ^ (colour / 2) } else { 0 };
            let chosen = &geometry.masks[seam][(y + z + colour) % 2][x..][..length];
            // SAFETY: see `sweep`; the row holds copies of these cells.
            let unknowns =
                unsafe { [u.get_mut(index, length), mu.as_ref().map_or(spare, |mu| mu.get_mut(index, length))] };
            kernels.relax(row, chosen, unknowns);
        });
    }

    /// Restriction leaves the mean residuals in `targets`. Replaces them by the targets that give this level those
    /// residuals.
    pub(super) fn set_targets_of_rows(&self, geometry: &Geometry<T>, cells: [Cell; 2], workspace: &mut Workspace<T>) {
        self.for_each_row(geometry, cells, false, workspace, |_, index, row, [one, other]| {
            T::kernels().lines.residuals(row, [one, other]);
            for (targets, residuals) in self.coarse.targets.iter().zip([one, other]) {
                // SAFETY: see `LevelView`.
                let targets = unsafe { targets.get_mut(index, residuals.len()) };
                targets.iter_mut().zip(residuals).for_each(|(target, residual)| *target = *target - *residual);
            }
        });
    }
}
