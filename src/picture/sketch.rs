//! What a picture needs of a frame, gathered as the frame streams past: the cells in view, averaged
//! down to what the picture can show.

use super::{Look, Slice};
use crate::{
    crystal::Roster,
    grid::{self, Grid},
    plan::scene::{VOXEL_LOW, VOXEL_SPAN},
    real::Samples,
};
use std::ops::Range;

/// Up to this many cells, a volume keeps them all. A larger one takes at most a quarter of a byte per cell.
const WHOLE_VOLUME: usize = 1 << 22;
/// The voxels in 64 MiB, which any device can bind.
const MAX_VOXELS: usize = 1 << 25;

#[derive(Clone, serde::Serialize, serde::Deserialize)]
pub(crate) struct Sketch {
    /// The axes that are in view.
    pub(super) axes: Vec<ShownAxis>,
    /// The points of a curve or a plane; the first axis varies fastest.
    pub(super) values: Vec<f64>,
    /// The points of a volume; see [`voxel_value`].
    pub(super) voxels: Vec<u16>,
    /// For a polycrystal, in the place of both: the index in the first cell of each point.
    pub(super) grains: Vec<u32>,
    is_of_grains: bool,
    pub(super) label: String,
    pub(super) slice: Option<Slice>,
    /// The ends of the colour map, and the value that parts the phases.
    pub(super) range: [f64; 2],
    pub level: f64,
    /// By stored axis: the frame's cells, those in view, and the points that they are averaged into.
    shape: [usize; 3],
    window: [Range<usize>; 3],
    points: [usize; 3],
    /// The layer being averaged: for each row of points, the sums of whole rows of cells.
    sums: Vec<f64>,
    rows_taken: usize,
    /// For one rank's slab: whether the layer at hand began in the slab before.
    is_continued: bool,
    /// Once that layer is complete: this slab's sums for it, and the layer's number of planes.
    continuation: Option<(Vec<f64>, usize)>,
}

#[derive(Clone, Copy, serde::Serialize, serde::Deserialize)]
pub(super) struct ShownAxis {
    /// The axis as the user counts it, and not as it is stored.
    pub axis: usize,
    pub points: usize,
}

/// What one rank's slab adds to a sketch.
#[derive(serde::Serialize, serde::Deserialize)]
pub(crate) struct SketchPart(Box<Sketch>);

impl Sketch {
    pub(super) fn new(grid: &Grid, look: &Look, label: String, range: [f64; 2], level: f64) -> Self {
        let order = grid::storage_order(&grid.shape());
        let shape = grid::stored_shape(&grid.shape());
        let window = [0, 1, 2].map(|axis| match look.slice {
            Some(slice) if slice.axis == order[axis] => slice.cell..slice.cell + 1,
            _ => 0..shape[axis],
        });
        let cells = window.clone().map(|window| window.len());
        let points = if cells.contains(&1) {
            cells.map(|cells| cells.min(2 * look.size))
        } else {
            let reduced = |factor: usize| cells.map(|cells| cells.div_ceil(factor).max(2));
            let is_small = |points: &[usize; 3]| {
                points.iter().product::<usize>() <= MAX_VOXELS && points.iter().all(|&points| points <= 2 * look.size)
            };
            let least = if grid.cell_count() <= WHOLE_VOLUME { 1 } else { 2 };
            (least..).map(reduced).find(is_small).expect("eight voxels are small enough")
        };
        let axes = (0..3)
            .filter(|&axis| cells[axis] > 1)
            .map(|axis| ShownAxis { axis: order[axis], points: points[axis] })
            .collect();
        let sums = vec![0.0; cells[0] * points[1]];
        Self {
            axes,
            values: Vec::new(),
            voxels: Vec::new(),
            grains: Vec::new(),
            is_of_grains: false,
            label,
            slice: look.slice,
            range,
            level,
            shape,
            window,
            points,
            sums,
            rows_taken: 0,
            is_continued: false,
            continuation: None,
        }
    }

    /// Makes this a sketch of grains, whose indices cannot be averaged.
    pub(super) fn of_grains(self) -> Self {
        Self { is_of_grains: true, ..self }
    }

    /// A sketch of grains as a curve of their numbers.
    pub(super) fn with_numbers(&self, roster: &Roster) -> Self {
        Self {
            values: self.grains.iter().map(|&index| roster.number_at(index.into()).into()).collect(),
            ..self.clone()
        }
    }

    /// The cells that are averaged into a point.
    fn cells_of(&self, axis: usize, point: usize) -> Range<usize> {
        let edge =
            |point: usize| self.window[axis].start + (point * self.window[axis].len()).div_ceil(self.points[axis]);
        edge(point)..edge(point + 1)
    }

    /// The point that a cell is averaged into.
    fn point_of(&self, axis: usize, cell: usize) -> usize {
        (cell - self.window[axis].start) * self.points[axis] / self.window[axis].len()
    }

    /// Takes the frame's next whole rows.
    pub fn take(&mut self, piece: &Samples) {
        let [nx, ny, _] = self.shape;

        for start in (0..piece.len()).step_by(nx) {
            let y = self.rows_taken % ny;
            let z = self.rows_taken / ny;
            self.rows_taken += 1;
            if !self.window[1].contains(&y) || !self.window[2].contains(&z) {
                continue;
            }
            if self.is_of_grains {
                let is_first = |axis: usize, cell: usize| self.cells_of(axis, self.point_of(axis, cell)).start == cell;
                let points = 0..if is_first(1, y) && is_first(2, z) { self.points[0] } else { 0 };
                let row: Vec<u32> =
                    points.map(|point| piece.get(start + self.cells_of(0, point).start) as u32).collect();
                self.grains.extend(row);
                continue;
            } else if self.axes.len() == 3 && self.points == self.shape {
                self.voxels
                    .extend((start..start + nx).map(|cell| (voxel_value(piece.get(cell), self.range) + 0.5) as u16));
                continue;
            }
            let row = self.point_of(1, y);
            let layer = self.cells_of(2, self.point_of(2, z));
            let sums = self.sums[row * self.window[0].len()..].iter_mut();
            let first = start + self.window[0].start;
            let cells = first..first + self.window[0].len();
            match piece {
                Samples::F32(values) => sums.zip(&values[cells]).for_each(|(sum, &value)| *sum += f64::from(value)),
                Samples::F64(values) => sums.zip(&values[cells]).for_each(|(sum, value)| *sum += value),
            }
            if y + 1 == self.window[1].end && z + 1 == layer.end {
                self.finish_layer(layer.len());
            }
        }
    }

    /// Makes this the sketch of a rank's slab, which has whole planes and begins with `row`.
    pub fn starting_at(self, row: usize) -> Self {
        let z = row / self.shape[1];
        let is_continued = self.window[2].contains(&z) && self.cells_of(2, self.point_of(2, z)).start < z;
        Self { rows_taken: row, is_continued, ..self }
    }

    pub fn into_part(self) -> SketchPart {
        SketchPart(Box::new(self))
    }

    /// Appends the sketch of the next slab.
    pub fn take_part(&mut self, SketchPart(part): SketchPart) {
        let add = |all: &mut [f64], more: &[f64]| all.iter_mut().zip(more).for_each(|(all, more)| *all += more);
        if let Some((sums, planes)) = &part.continuation {
            add(&mut self.sums, sums);
            self.finish_layer(*planes);
        }
        self.voxels.extend(part.voxels);
        self.values.extend(part.values);
        add(&mut self.sums, &part.sums);
    }

    /// Turns the sums over so many `planes` of cells into one layer of points.
    fn finish_layer(&mut self, planes: usize) {
        if std::mem::take(&mut self.is_continued) {
            self.continuation = Some((self.sums.clone(), planes));
            return self.sums.fill(0.0);
        }
        let columns: Vec<Range<usize>> = (0..self.points[0]).map(|point| self.cells_of(0, point)).collect();
        let first = self.window[0].start;
        for (row, sums) in self.sums.chunks(self.window[0].len()).enumerate() {
            let rows = planes * self.cells_of(1, row).len();
            let mean = |cells: &Range<usize>| {
                sums[cells.start - first..cells.end - first].iter().sum::<f64>() / (rows * cells.len()) as f64
            };
            if self.axes.len() == 3 {
                self.voxels.extend(columns.iter().map(|cells| (voxel_value(mean(cells), self.range) + 0.5) as u16));
            } else {
                self.values.extend(columns.iter().map(mean));
            }
        }
        self.sums.fill(0.0);
    }
}

/// A value on the ray marcher's scale of 16 bits, given the ends of the colour map.
#[inline]
pub(super) fn voxel_value(value: f64, [low, high]: [f64; 2]) -> f32 {
    VOXEL_LOW + VOXEL_SPAN / (high - low) as f32 * (value - low) as f32
}
