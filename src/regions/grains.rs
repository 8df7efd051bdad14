//! A polycrystal as runs of cells, with the gaps between its grains.

use super::{Labeller, Run};
use crate::grid::{Axis, Boundary};
use rustc_hash::FxHashMap;
use std::ops::Range;

/// About the most runs of each piece that are compared to measure a gap.
const MAX_COMPARED: usize = 128;

/// A bounding box: the first and the last cell along each axis.
type Bounds = [[usize; 2]; 3];

pub(crate) struct Grains {
    /// The axes, in their stored order.
    pub axes: [Axis; 3],
    /// The runs in the order of their cells, each labelled with its grain.
    pub runs: Vec<Run>,
    /// Each grain's key, and how many cells it has.
    pub keys: Vec<u64>,
    pub sizes: Vec<usize>,
}

/// The part of a grain in one block of cells.
struct Piece {
    grain: usize,
    block: [usize; 3],
    bounds: Bounds,
    runs: Vec<Bounds>,
}

/// Pieces of two grains in neighbouring blocks.
struct Pair<'a> {
    /// The distance between their bounding boxes, which is a lower bound on their gap.
    bound: f64,
    own: &'a Piece,
    other: &'a Piece,
}

/// Finds the grains that lie within some reach of each other. Blocks are at least that wide.
pub(super) struct Neighbourhood {
    /// The axes of a coarse grid with a cell for each block.
    blocks: [Axis; 3],
    axes: [Axis; 3],
    reach: f64,
    pieces: Vec<Piece>,
    in_block: FxHashMap<[usize; 3], Vec<usize>>,
    of_grain: Vec<Vec<usize>>,
}

impl Grains {
    /// A piece of up to this many cells may be a corner that the grid has cut off a grain.
    pub const LARGEST_FRAGMENT: usize = 8;

    /// Finds the grains. `produce` hands over the keys of each row in turn. Cells of one key are one grain even if only
    /// their corners touch.
    pub fn label<E>(
        axes: [Axis; 3],
        produce: impl FnOnce(&mut dyn FnMut(&mut dyn Iterator<Item = Option<u64>>)) -> Result<(), E>,
    ) -> Result<Self, E> {
        let mut labeller = Labeller::new(axes, true);
        let mut runs = Vec::new();
        produce(&mut |keys| runs.extend_from_slice(labeller.take_row(keys)))?;
        let numbers = labeller.finish();
        runs.iter_mut().for_each(|run| run.label = numbers[run.label]);
        Ok(Self::of(axes, runs))
    }

    /// Numbers the grains anew, in order.
    fn of(axes: [Axis; 3], mut runs: Vec<Run>) -> Self {
        let mut numbers = FxHashMap::default();
        let mut keys = Vec::new();
        let mut sizes = Vec::new();
        for run in &mut runs {
            run.label = *numbers.entry(run.label).or_insert_with(|| {
                keys.push(run.key);
                sizes.push(0);
                sizes.len() - 1
            });
            sizes[run.label] += run.cells.len();
        }
        Self { axes, runs, keys, sizes }
    }

    /// The grid may cut a few cells off a grain's sharp corner. This gives such fragments to a grain beside them.
    pub fn without_fragments(self) -> Self {
        let mut largest: FxHashMap<u64, usize> = FxHashMap::default();
        for (&key, &size) in self.keys.iter().zip(&self.sizes) {
            largest.entry(key).and_modify(|most| *most = size.max(*most)).or_insert(size);
        }
        let is_fragment = |run: &Run| {
            self.sizes[run.label] <= Self::LARGEST_FRAGMENT && 2 * self.sizes[run.label] < largest[&run.key]
        };
        let mut runs = self.runs.clone();
        for row in runs.chunk_by_mut(|one, other| one.row == other.row) {
            let Some(mut owner) = row.iter().find(|run| !is_fragment(run)).cloned() else { continue };
            for run in row {
                if !is_fragment(run) {
                    owner = run.clone();
                }
                run.key = owner.key;
                run.label = owner.label;
            }
        }
        Self::of(self.axes, runs)
    }

    pub fn count(&self) -> usize {
        self.sizes.len()
    }

    /// The cells within `margin` of a run: for each row, up to two stretches of it.
    pub fn around(&self, run: &Run, margin: f64) -> Vec<(usize, Range<usize>)> {
        let [x, y, z] = self.axes;
        let mut stretches = Vec::new();
        let offsets = |axis: Axis| {
            let most = ((margin / axis.spacing()) as usize).min(axis.cells - 1) as isize;
            (-most..=most).map(move |offset| (offset, (offset as f64 * axis.spacing()).powi(2)))
        };
        for ((dy, across), (dz, up)) in offsets(y).flat_map(|dy| offsets(z).map(move |dz| (dy, dz))) {
            let moved = y.moved(run.row % y.cells, dy).zip(z.moved(run.row / y.cells, dz));
            let Some((line, layer)) = moved.filter(|_| across + up <= margin * margin) else { continue };
            let row = line + y.cells * layer;
            let wider = (((margin * margin - across - up).sqrt() / x.spacing()) as usize).min(x.cells);
            stretches.push((row, run.cells.start.saturating_sub(wider)..x.cells.min(run.cells.end + wider)));
            if x.boundary == Boundary::Periodic {
                let beyond = [
                    (x.cells + run.cells.start - wider).min(x.cells)..x.cells,
                    0..(run.cells.end + wider).saturating_sub(x.cells),
                ];
                stretches.extend(beyond.into_iter().filter(|cells| !cells.is_empty()).map(|cells| (row, cells)));
            }
        }
        stretches
    }
}

impl Neighbourhood {
    pub fn new(grains: &Grains, reach: f64) -> Self {
        let axes = grains.axes;
        let blocks = axes.map(|axis| Axis {
            cells: (axis.cells / ((reach / axis.spacing()).ceil() as usize).max(4)).max(1),
            ..axis
        });
        let block_of = |axis: usize, cell: usize| cell * blocks[axis].cells / axes[axis].cells;
        let mut pieces = Vec::<Piece>::new();
        let mut in_block = FxHashMap::<_, Vec<usize>>::default();
        let mut of_grain = vec![Vec::new(); grains.count()];
        for run in &grains.runs {
            let y = run.row % axes[1].cells;
            let z = run.row / axes[1].cells;
            let mut x = run.cells.start;
            while x < run.cells.end {
                let block = [block_of(0, x), block_of(1, y), block_of(2, z)];
                let end = ((block[0] + 1) * axes[0].cells).div_ceil(blocks[0].cells).min(run.cells.end);
                let bounds = [[x, end - 1], [y; 2], [z; 2]];
                let here = in_block.entry(block).or_default();
                let number =
                    here.iter().copied().find(|&piece| pieces[piece].grain == run.label).unwrap_or(pieces.len());
                if number == pieces.len() {
                    pieces.push(Piece { grain: run.label, block, bounds, runs: Vec::new() });
                    here.push(number);
                    of_grain[run.label].push(number);
                }
                let piece = &mut pieces[number];
                piece.bounds = [0, 1, 2].map(|axis| {
                    [piece.bounds[axis][0].min(bounds[axis][0]), piece.bounds[axis][1].max(bounds[axis][1])]
                });
                piece.runs.push(bounds);
                x = end;
            }
        }
        Self { blocks, axes, reach, pieces, in_block, of_grain }
    }

    /// Each other grain within reach that `matters`, with the least distance between the centres of their cells.
    pub fn gaps(&self, grain: usize, matters: impl Fn(usize) -> bool) -> Vec<(usize, f64)> {
        let mut candidates = Vec::new();
        for own in self.of_grain[grain].iter().map(|&piece| &self.pieces[piece]) {
            let near = self.blocks_near(own.block).filter_map(|block| self.in_block.get(&block)).flatten();
            let others =
                near.map(|&piece| &self.pieces[piece]).filter(|other| other.grain != grain && matters(other.grain));
            candidates.extend(others.map(|other| Pair {
                bound: self.distance(&own.bounds, &other.bounds),
                own,
                other,
            }));
        }
        candidates.sort_by(|a, b| a.other.grain.cmp(&b.other.grain).then(a.bound.total_cmp(&b.bound)));
        let nearer = |least: f64, &Pair { bound, own, other }: &Pair| {
            if bound < least { self.gap(own, other, least) } else { least }
        };
        let by_grain = candidates.chunk_by(|a, b| a.other.grain == b.other.grain);
        by_grain
            .map(|pairs| (pairs[0].other.grain, pairs.iter().fold(self.reach, nearer)))
            .filter(|found| found.1 < self.reach)
            .collect()
    }

    fn blocks_near(&self, block: [usize; 3]) -> impl Iterator<Item = [usize; 3]> {
        let [xs, ys, zs] = [0, 1, 2].map(|axis| {
            let mut near: Vec<usize> = (-1..=1).filter_map(|by| self.blocks[axis].moved(block[axis], by)).collect();
            near.sort_unstable();
            near.dedup();
            near
        });
        let count = xs.len() * ys.len() * zs.len();
        (0..count).map(move |number| {
            [xs[number % xs.len()], ys[number / xs.len() % ys.len()], zs[number / (xs.len() * ys.len())]]
        })
    }

    /// The distance between two pieces, or `least` if that is smaller.
    fn gap(&self, one: &Piece, other: &Piece, least: f64) -> f64 {
        let [ones, others] = [(one, other), (other, one)].map(|(piece, facing)| {
            let near: Vec<&Bounds> =
                piece.runs.iter().filter(|run| self.distance(run, &facing.bounds) < least).collect();
            near.iter().copied().step_by(1 + near.len() / MAX_COMPARED).collect::<Vec<_>>()
        });
        ones.iter().flat_map(|one| others.iter().map(|other| self.distance(one, other))).fold(least, f64::min)
    }

    /// The distance between two boxes, also across periodic walls.
    fn distance(&self, one: &Bounds, other: &Bounds) -> f64 {
        let along = |axis: usize| {
            let [low, high] = one[axis];
            let [other_low, other_high] = other[axis];
            let mut cells = low.max(other_low).saturating_sub(high.min(other_high));
            if self.axes[axis].boundary == Boundary::Periodic {
                cells = cells.min(self.axes[axis].cells - (high.max(other_high) - low.min(other_low)));
            }
            (cells as f64 * self.axes[axis].spacing()).powi(2)
        };
        (along(0) + along(1) + along(2)).sqrt()
    }
}
