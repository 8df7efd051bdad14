//! Which cells a grid has just now, if it is not uniform, and how its values relate to rows of the finest level.

use super::forest::{Forest, Hierarchy, LeafRun};
use crate::{
    grid::Grid,
    real::{Precision, Samples},
    triangles::Bisection,
};
use std::{ops::Range, sync::Arc};

#[derive(Clone, Debug)]
pub(crate) enum Mesh {
    Blocks(Arc<Forest>),
    Triangles(Arc<Bisection>),
}

impl Mesh {
    /// Rebuilds a mesh from its [`Self::words`]; no words give the mesh before any refinement. `None` if the grid is
    /// uniform, or if no mesh on it has those words.
    pub fn restored(grid: &Grid, words: &[u32]) -> Option<Self> {
        Some(match &grid.surface {
            Some(surface) => Self::Triangles(Arc::new(Bisection::restored(Arc::clone(surface), words)?)),
            None => Self::Blocks(Arc::new(Forest::restored(
                Hierarchy::new(grid.stored_axes(), grid.refine?.levels),
                words,
            )?)),
        })
    }

    /// The numbers that tell this mesh from the others on its grid, as a checkpoint stores them.
    pub fn words(&self) -> Vec<u32> {
        match self {
            Self::Blocks(forest) => forest.covered.clone(),
            Self::Triangles(mesh) => mesh.parents.as_flattened().to_vec(),
        }
    }

    /// The indices in a field of the leaf cells, or of the vertices. Nothing lies after them.
    pub fn active(&self) -> Range<usize> {
        match self {
            Self::Blocks(forest) => forest.leaf_cells(),
            Self::Triangles(mesh) => 0..mesh.points.len(),
        }
    }

    /// The shape of a frame's array.
    pub fn shape(&self, grid: &Grid) -> Vec<usize> {
        if let Self::Triangles(mesh) = self { vec![mesh.points.len()] } else { grid.shape() }
    }
}

impl Forest {
    /// Rows of the finest grid, in which each cell has the value of the leaf that covers it.
    pub fn expand(&self, leaves: &Samples, rows: Range<usize>, precision: Precision) -> Samples {
        let mut values = Vec::with_capacity(rows.len() * self.hierarchy.cells(0)[0]);
        for LeafRun { cells, first, shift } in rows.flat_map(|row| self.runs(row)) {
            values.extend((0..cells.len()).map(|x| leaves.get(first + (x >> shift))));
        }
        Samples::F64(values).converted(precision)
    }
}

/// Collects the values of a mesh's cells from the rows of a frame, as they come.
pub(crate) struct Gather {
    mesh: Mesh,
    pub values: Vec<f64>,
    taken: usize,
}

impl Gather {
    pub fn new(mesh: &Mesh) -> Self {
        Self { mesh: mesh.clone(), values: vec![0.0; mesh.active().len()], taken: 0 }
    }

    /// Takes the next rows, and tells whether they were the last.
    pub fn take(&mut self, piece: &Samples) -> bool {
        let first = self.taken;
        self.taken += piece.len();
        let Mesh::Blocks(forest) = &self.mesh else {
            self.values[first..self.taken].iter_mut().zip(piece.iter()).for_each(|(value, given)| *value = given);
            return self.taken == self.values.len();
        };
        let shape = forest.hierarchy.cells(0);
        for row in first / shape[0]..self.taken / shape[0] {
            for LeafRun { cells, first: leaf, shift } in forest.runs(row) {
                // A running mean, so that equal values stay exactly as they are.
                let y = row % shape[1];
                let z = row / shape[1];
                let width = 1 << shift;
                let earlier_rows = y % width + width.min(shape[1]) * (z % width);
                for (number, x) in cells.enumerate() {
                    let mean = &mut self.values[leaf + (number >> shift)];
                    let count = earlier_rows * width + x % width + 1;
                    *mean += (piece.get(row * shape[0] + x - first) - *mean) / count as f64;
                }
            }
        }
        self.taken == shape.iter().product::<usize>()
    }
}
