//! The particles of a frame: cells above the level, joined by their faces. They are counted as the frame streams past.

use super::{Reading, Tally};
use crate::{
    grid::{self, Axis, Boundary, Grid},
    real::Samples,
    regions::{Labeller, Run},
    text,
};
use glam::{DVec3, IVec3};
use std::collections::BTreeSet;

pub(super) const COLUMNS: [&str; 3] = ["particle_count", "mean_radius", "percolates"];

/// Cells that are joined without crossing a periodic wall. Axes are in their stored order.
#[derive(Clone, Copy, Default)]
struct Piece {
    cells: f64,
    /// The sum of their centres, in cells.
    moment: DVec3,
    /// Two bits for each axis, for the walls that it touches.
    walls: u8,
}

impl Piece {
    fn add(&mut self, other: Self) {
        *self = Self {
            cells: self.cells + other.cells,
            moment: self.moment + other.moment,
            walls: self.walls | other.walls,
        };
    }
}

/// Two provisional labels that meet across the periodic walls of an axis.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Seam {
    axis: usize,
    /// The labels at the high wall and at the low one.
    high: usize,
    low: usize,
}

/// A way from one piece to another, through the high (`side` 1) or the low (-1) periodic wall of an axis.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Link {
    from: usize,
    to: usize,
    axis: usize,
    side: i32,
}

/// Labels pieces as if all walls were closed, and joins them across periodic walls at the end. That shows which
/// particles wrap round the box.
pub(super) struct ParticleCounter {
    grid: Grid,
    axes: [Axis; 3],
    level: f64,
    /// Whether each value is the number of a field. As in the count of grains, corners then join cells too.
    are_grains: bool,
    labeller: Labeller,
    /// The pieces, by provisional label.
    pieces: Vec<Piece>,
    seams: BTreeSet<Seam>,
    first_row: Vec<Run>,
    first_layer: Vec<Vec<Run>>,
    row: usize,
}

impl ParticleCounter {
    pub fn new(grid: &Grid, level: f64, are_grains: bool) -> Self {
        let axes = grid.stored_axes();
        Self {
            grid: grid.clone(),
            axes,
            level,
            are_grains,
            labeller: Labeller::new(axes.map(|axis| Axis { boundary: Boundary::NoFlux, ..axis }), are_grains),
            pieces: Vec::new(),
            seams: BTreeSet::new(),
            first_row: Vec::new(),
            first_layer: Vec::new(),
            row: 0,
        }
    }

    fn take_row(&mut self, values: impl Iterator<Item = f64>) {
        let level = self.level;
        let are_grains = self.are_grains;
        let key = |value: f64| (value > level).then_some(if are_grains { value as u64 } else { 0 });
        let [nx, ny, nz] = self.axes.map(|axis| axis.cells);
        let runs = self.labeller.take_row(values.map(key));
        let y = self.row % ny;
        let z = self.row / ny;
        self.row += 1;
        for Run { cells, label, .. } in runs {
            let touches = [cells.start == 0, cells.end == nx, y == 0, y + 1 == ny, z == 0, z + 1 == nz];
            let centre = DVec3::new((cells.start + cells.end) as f64 / 2.0, y as f64 + 0.5, z as f64 + 0.5);
            let walls = touches.into_iter().rev().fold(0, |bits, touches| bits << 1 | u8::from(touches));
            self.pieces.resize(self.pieces.len().max(label + 1), Piece::default());
            self.pieces[*label].add(Piece { cells: cells.len() as f64, moment: cells.len() as f64 * centre, walls });
        }

        let wraps = self.axes.map(|axis| axis.boundary == Boundary::Periodic && axis.cells > 1);
        if wraps[0]
            && let Some((first, last)) = runs.first().zip(runs.last())
            && first.cells.start == 0
            && last.cells.end == nx
            && first.key == last.key
        {
            self.seams.insert(Seam { axis: 0, high: last.label, low: first.label });
        }
        if y == 0 {
            self.first_row = runs.to_vec();
        }
        if z == 0 && wraps[2] {
            self.first_layer.push(runs.to_vec());
        }
        let facing = [
            (1, (wraps[1] && y + 1 == ny).then_some(&self.first_row)),
            (2, self.first_layer.get(y).filter(|_| z + 1 == nz)),
        ];
        for (axis, others) in facing.into_iter().filter_map(|(axis, others)| Some((axis, others?))) {
            for run in runs {
                let beside = others[others.partition_point(|other| other.cells.end <= run.cells.start)..].iter();
                let beside = beside.take_while(|other| other.cells.start < run.cells.end);
                self.seams.extend(beside.filter(|other| other.key == run.key).map(|other| Seam {
                    axis,
                    high: run.label,
                    low: other.label,
                }));
            }
        }
    }

    /// Each particle, with its pieces unwrapped across periodic walls, and whether it percolates. They come in the
    /// order of their first cells.
    fn particles(self) -> Vec<(Piece, bool)> {
        let numbers = self.labeller.finish();
        let mut pieces = vec![Piece::default(); numbers.iter().max().map_or(0, |last| last + 1)];
        numbers.iter().zip(self.pieces).for_each(|(&number, piece)| pieces[number].add(piece));
        let both_ways = |&Seam { axis, high, low }: &Seam| {
            let [high, low] = [numbers[high], numbers[low]];
            [Link { from: high, to: low, axis, side: 1 }, Link { from: low, to: high, axis, side: -1 }]
        };
        let links: BTreeSet<Link> = self.seams.iter().flat_map(both_ways).collect();
        let first_link = |from: usize| Link { from, to: 0, axis: 0, side: -1 };
        // For each piece, the periodic image of the box in which it joins its particle.
        let mut images: Vec<Option<IVec3>> = vec![None; pieces.len()];
        let mut particles = Vec::new();
        for first in 0..pieces.len() {
            if images[first].is_some() {
                continue;
            }
            images[first] = Some(IVec3::ZERO);
            let mut whole = Piece::default();
            let mut shift = DVec3::ZERO;
            let mut wraps = [false; 3];
            let mut open = vec![(first, IVec3::ZERO)];
            while let Some((piece, image)) = open.pop() {
                whole.add(pieces[piece]);
                shift += pieces[piece].cells * image.as_dvec3();
                for &Link { to: other, axis, side, .. } in links.range(first_link(piece)..first_link(piece + 1)) {
                    let there = image + side * IVec3::AXES[axis];
                    open.extend(images[other].is_none().then_some((other, there)));
                    let known = *images[other].get_or_insert(there);
                    wraps = [0, 1, 2].map(|axis| wraps[axis] || known[axis] != there[axis]);
                }
            }
            let mut percolates = false;
            for (axis, along) in self.axes.iter().enumerate() {
                // What wraps round an axis has no middle along it, and keeps that of its cells in the box.
                whole.moment[axis] += if wraps[axis] { 0.0 } else { shift[axis] * along.cells as f64 };
                let spans =
                    along.boundary != Boundary::Periodic && along.cells > 1 && whole.walls >> (2 * axis) & 3 == 3;
                percolates |= wraps[axis] || spans;
            }
            particles.push((whole, percolates));
        }
        particles
    }
}

impl Tally for ParticleCounter {
    fn take(&mut self, piece: &Samples) {
        let row = self.axes[0].cells;
        (0..piece.len()).step_by(row).for_each(|first| self.take_row((first..first + row).map(|cell| piece.get(cell))));
    }

    fn finish(self: Box<Self>) -> (String, Vec<Reading>) {
        let grid = self.grid.clone();
        let particles = self.particles();
        let order = grid::storage_order(&grid.shape());
        let cell = grid.volume() / grid.cell_count() as f64;
        let radius = |piece: &Piece| grid.radius_of(piece.cells);
        let row = |(piece, _): &(Piece, bool)| {
            let mut numbers = [cell * piece.cells, radius(piece), 0.0, 0.0, 0.0];
            for (stored, axis) in order.into_iter().enumerate().filter(|pair| pair.1 < grid.axes.len()) {
                let along = grid.axes[axis];
                numbers[2 + axis] = along.origin
                    + along.spacing() * (piece.moment[stored] / piece.cells).rem_euclid(along.cells as f64);
            }
            numbers.map(|number| text::significant(number, 12)).join(",") + "\n"
        };
        let count = particles.len() as f64;
        let mean_radius = particles.iter().fold(0.0, |sum, particle| sum + radius(&particle.0)) / count.max(1.0);
        let readings = [count, mean_radius, f64::from(particles.iter().any(|particle| particle.1))];
        let rows: String = particles.iter().map(row).collect();
        (format!("volume,radius,x,y,z\n{rows}"), COLUMNS.map(String::from).into_iter().zip(readings).collect())
    }
}
