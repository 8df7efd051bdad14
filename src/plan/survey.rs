//! The first forest of a run, from its start.

use super::forest::{Forest, Hierarchy};
use crate::{grid::Boundary, real::Samples};
use std::collections::BTreeSet;

impl Forest {
    /// The forest that resolves a field on the finest grid, whose rows `produce` yields in order. `None` if it would
    /// have over 2^32 cells.
    pub fn survey<E>(
        hierarchy: Hierarchy,
        threshold: f64,
        produce: impl FnOnce(&mut dyn FnMut(&Samples)) -> Result<(), E>,
    ) -> Result<Option<Self>, E> {
        let shape = hierarchy.cells(0);
        let mut offset = 0;
        let strides = [1, shape[0], shape[0] * shape[1]];
        let plane = shape[0] * shape[1];
        let mut latest = vec![0.0; plane];
        let mut first_plane = vec![0.0; plane];
        // The largest difference between neighbours that a block of the finest level has a part in.
        let mut steepest = vec![0f32; hierarchy.block_count(0)];
        let first_entry = hierarchy.entry(0, [0; 3]);
        produce(&mut |piece| {
            for start in (0..piece.len()).step_by(shape[0]) {
                let y = offset / strides[1] % shape[1];
                let z = offset / plane;
                for x in 0..shape[0] {
                    let cell = [x, y, z];
                    let at = x + y * shape[0];
                    let value = piece.get(start + x);
                    let below = std::mem::replace(&mut latest[at], value);
                    if z == 0 {
                        first_plane[at] = value;
                    }
                    let mut note = |axis: usize, place: usize, other: f64| {
                        let rise = (value - other).abs() as f32;
                        if f64::from(rise) * (2 << hierarchy.levels) as f64 > threshold {
                            let mut neighbour = cell;
                            neighbour[axis] = place;
                            for block in [cell, neighbour].map(|cell| hierarchy.entry(0, cell) - first_entry) {
                                steepest[block] = steepest[block].max(rise);
                            }
                        }
                    };
                    for axis in (0..3).filter(|&axis| shape[axis] > 1) {
                        let Boundary::Dirichlet(walls) = hierarchy.axes[axis].boundary else { continue };
                        for side in (0..2).filter(|side| cell[axis] == side * (shape[axis] - 1)) {
                            note(axis, cell[axis], 2.0 * walls[side] - value);
                        }
                    }
                    for axis in (0..3).filter(|&axis| cell[axis] > 0) {
                        note(axis, cell[axis] - 1, if axis == 2 { below } else { latest[at - strides[axis]] });
                        if cell[axis] + 1 == shape[axis] && hierarchy.axes[axis].boundary == Boundary::Periodic {
                            let first =
                                if axis == 2 { first_plane[at] } else { latest[at - cell[axis] * strides[axis]] };
                            note(axis, 0, first);
                        }
                    }
                }
                offset += shape[0];
            }
        })?;
        Ok(Self::resolving(hierarchy, threshold, &steepest))
    }

    /// The forest that is as fine as either of two.
    pub fn union(&self, other: &Self) -> Option<Self> {
        Self::covering(self.hierarchy, self.covered.iter().chain(&other.covered).map(|&entry| entry as usize).collect())
    }

    /// As [`Self::survey`], but from one line along each axis through each block. `values` gives those of some cells.
    pub fn estimate<E>(
        hierarchy: Hierarchy,
        threshold: f64,
        values: impl Fn(&[usize]) -> Result<Vec<f64>, E>,
    ) -> Result<Option<Self>, E> {
        let shape = hierarchy.cells(0);
        let first_entry = hierarchy.entry(0, [0; 3]);
        let mut steepest = vec![0f32; hierarchy.block_count(0)];
        for block in 0..steepest.len() {
            let corner = hierarchy.block(first_entry + block).corner;
            for axis in (0..3).filter(|&axis| shape[axis] > 1 && corner[axis] == 0) {
                let cell = |place: usize| {
                    [0, 1, 2]
                        .map(|other| if other == axis { place } else { corner[other] + hierarchy.sides[other] / 2 })
                };
                let line: Vec<usize> =
                    (0..shape[axis]).map(cell).map(|[x, y, z]| x + shape[0] * (y + shape[1] * z)).collect();
                let line = values(&line)?;
                for first in (0..shape[axis]).step_by(hierarchy.sides[axis]) {
                    let near = &line[first.saturating_sub(1)..line.len().min(first + hierarchy.sides[axis] + 1)];
                    let most = &mut steepest[hierarchy.entry(0, cell(first)) - first_entry];
                    *most = near.windows(2).fold(*most, |most, pair| most.max((pair[1] - pair[0]).abs() as f32));
                }
            }
        }
        Ok(Self::resolving(hierarchy, threshold, &steepest))
    }

    /// The forest for these largest differences between neighbours, one for each block of the finest level.
    fn resolving(hierarchy: Hierarchy, threshold: f64, steepest: &[f32]) -> Option<Self> {
        let first_entry = hierarchy.entry(0, [0; 3]);
        let mut wanted = BTreeSet::new();
        for (block, &rise) in steepest.iter().enumerate() {
            // A central difference on a coarser level spans this many of the finest cells.
            if let Some(shift) = (1..=hierarchy.levels).find(|shift| f64::from(rise) * (2 << shift) as f64 > threshold)
            {
                wanted
                    .insert(hierarchy.entry(shift, hierarchy.block(first_entry + block).corner.map(|at| at >> shift)));
            }
        }
        Self::covering(hierarchy, wanted)
    }
}
