//! Active blocks and Saul'yev's sweep; the twins of `shaders/band/`. Here the sweep is plain nested loops, on one
//! thread.

use super::{Context, tiling::Tile};
use crate::{
    formula::{BLOCK, Evaluator},
    plan::{
        Sweep, Totals,
        sweep::{ActiveBlocks, BLOCK_SIDE, LoopOrder},
    },
    real::Real,
};
use std::ops::Range;

/// The cells of a block along an axis that has `cells` in all.
fn cells_of(block: usize, cells: usize) -> Range<usize> {
    block * BLOCK_SIDE..cells.min((block + 1) * BLOCK_SIDE)
}

/// The rows of the active blocks; neighbours along x are joined.
pub(super) fn tiles(blocks: &ActiveBlocks, [nx, ny, nz]: [usize; 3]) -> Vec<Tile> {
    let mut runs: Vec<([usize; 2], Range<usize>)> = Vec::new();
    for [x, y, z] in blocks.active().map(|block| blocks.place(block)) {
        match runs.last_mut() {
            Some((place, run)) if *place == [y, z] && run.end == x * BLOCK_SIDE && run.len() < BLOCK => {
                run.end = cells_of(x, nx).end
            }
            _ => runs.push(([y, z], cells_of(x, nx))),
        }
    }
    let rows = |[y, z]: [usize; 2]| cells_of(z, nz).flat_map(move |z| cells_of(y, ny).map(move |y| (y, z)));
    let tiles = |(place, run): ([usize; 2], Range<usize>)| {
        rows(place).map(move |(y, z)| Tile { first: [run.start, y, z], size: [run.len(), 1] })
    };
    runs.into_iter().flat_map(tiles).collect()
}

/// Runs a `Walk::Activate`.
pub(super) fn activate<T: Real>(context: &Context<T>, blocks: &mut ActiveBlocks) -> Totals {
    let pitches = context.pitches;
    let source = &context.fields[context.pass.source.0];
    let is_active = |block: usize| {
        let [xs, ys, zs] = [0, 1, 2].map(|axis| cells_of(blocks.place(block)[axis], pitches.shape[axis]));
        let mut rows = zs.flat_map(|z| ys.clone().map(move |y| y * pitches.row + z * pitches.plane));
        // SAFETY: this pass writes nothing.
        rows.any(|row| unsafe { source.get(row + xs.start, xs.len()) }.iter().any(|value| !value.is_zero()))
    };
    blocks.is_active = crate::system::tabulate_in_parallel(blocks.is_active.len(), 256, is_active);
    Totals::NEUTRAL
}

/// A neighbour that the sweep has updated by the time it comes to a cell.
struct Visited<T> {
    /// The offset from the cell along each loop, innermost first.
    offset: [isize; 3],
    /// The same offset in memory.
    distance: isize,
    coupling: T,
}

pub(super) fn sweep<T: Real>(context: &Context<T>, sweep: Sweep, blocks: &ActiveBlocks) -> Totals {
    let pitches = context.pitches;
    let weights = context.plan.stencil_weights();
    let mut stage = Evaluator::<T>::new(&context.pass.only_stage().program, &context.parameters);
    stage.run(1, |_, _| ());
    let factor = stage.output(0)[0];
    let length = pitches.plane * pitches.shape[2];
    // SAFETY: one thread does it all, and the band is another field.
    let change = unsafe { context.fields[context.pass.source.0].get_mut(0, length) };
    // SAFETY: as above.
    let band = sweep.band.map(|band| unsafe { context.fields[band.0].get(0, length) });

    let LoopOrder { axes, is_reversed } = LoopOrder::of_step(pitches.shape, context.step);
    let cells = axes.map(|axis| pitches.shape[axis]);
    let signs = is_reversed.map(|is_reversed| if is_reversed { -1 } else { 1 });
    let [next, second] = sweep.along(weights);
    let diagonal = sweep.diagonal(weights);
    let mut visited: Vec<Visited<T>> = Vec::new();
    for outer in (0..3).filter(|&depth| cells[depth] > 1) {
        let mut add = |back: isize, inner: Option<(usize, isize)>, coupling: f64| {
            let mut offset = [0; 3];
            offset[outer] = -back * signs[outer];
            if let Some((inner, side)) = inner {
                offset[inner] = side * signs[inner];
            }
            let distance = (0..3).map(|depth| offset[depth] * pitches.stride(axes[depth]) as isize).sum();
            visited.push(Visited { offset, distance, coupling: T::of(coupling) });
        };
        add(1, None, next[axes[outer]]);
        add(2, None, second[axes[outer]]);
        for (inner, side) in (0..outer).flat_map(|inner| [(inner, -1), (inner, 1)]) {
            add(1, Some((inner, side)), diagonal[axes[3 - outer - inner]]);
        }
    }

    // The cell just before comes last, so that the rest of the sum need not wait for it.
    visited.reverse();

    let in_order = |depth: usize, range: Range<usize>| {
        range.clone().map(move |index| if is_reversed[depth] { range.end - 1 - (index - range.start) } else { index })
    };
    let block_strides = axes.map(|axis| blocks.counts[..axis].iter().product::<usize>());
    for (j, k) in in_order(2, 0..cells[2]).flat_map(|k| in_order(1, 0..cells[1]).map(move |j| (j, k))) {
        let first_block = j / BLOCK_SIDE * block_strides[1] + k / BLOCK_SIDE * block_strides[2];
        let active = in_order(0, 0..blocks.counts[axes[0]])
            .filter(|block| blocks.is_active[first_block + block * block_strides[0]]);
        for at in active.flat_map(|block| in_order(0, cells_of(block, cells[0]))).map(|i| [i, j, k]) {
            let index: usize = (0..3).map(|depth| at[depth] * pitches.stride(axes[depth])).sum();
            if band.is_some_and(|band| band[index].is_zero()) {
                continue;
            }
            let is_far_from_walls =
                (0..3).all(|depth| cells[depth] == 1 || (2..cells[depth].saturating_sub(2)).contains(&at[depth]));
            let is_inside =
                |offset: &[isize; 3]| (0..3).all(|depth| at[depth].wrapping_add_signed(offset[depth]) < cells[depth]);
            let less =
                |sum: T, cell: &Visited<T>| sum - cell.coupling * change[index.wrapping_add_signed(cell.distance)];
            let remainder = match is_far_from_walls {
                true => visited.iter().fold(change[index], less),
                false => visited.iter().filter(|cell| is_inside(&cell.offset)).fold(change[index], less),
            };
            change[index] = factor * remainder;
        }
    }
    Totals::NEUTRAL
}
