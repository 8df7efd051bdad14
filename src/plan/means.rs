//! Means over blocks of cells, as the rows stream past; the twin of `shaders/reduce/means.wgsl`.

use crate::real::{Precision, Samples};

/// Coarsens a field that arrives row by row.
pub(crate) struct Means {
    shape: [usize; 3],
    /// A block's cells along each axis. They divide the shape.
    sides: [usize; 3],
    precision: Precision,
    /// The running sum of each block in the layer at hand.
    sums: Vec<f64>,
    /// The number of rows taken so far.
    row: usize,
}

/// A block's cells along each stored axis: `side`, or all that a shorter axis has.
pub(crate) fn sides(shape: [usize; 3], side: usize) -> [usize; 3] {
    shape.map(|cells| side.min(cells))
}

impl Means {
    pub fn new(shape: [usize; 3], side: usize, precision: Precision) -> Self {
        let sides = sides(shape, side);
        Self { shape, sides, precision, sums: vec![0.0; shape[0] / sides[0] * (shape[1] / sides[1])], row: 0 }
    }

    /// Takes whole rows, and returns the layers of blocks that they complete.
    pub fn take(&mut self, piece: &Samples) -> Option<Samples> {
        let [nx, ny, _] = self.shape;
        let [across, up, deep] = self.sides;
        let mut means = Vec::new();
        for first in (0..piece.len()).step_by(nx) {
            let sums = &mut self.sums[self.row % ny / up * (nx / across)..];
            for (sum, first) in sums.iter_mut().zip((first..first + nx).step_by(across)) {
                *sum += (first..first + across).map(|cell| piece.get(cell)).sum::<f64>();
            }
            self.row += 1;
            if self.row.is_multiple_of(ny * deep) {
                means.extend(self.sums.iter_mut().map(|sum| std::mem::take(sum) / (across * up * deep) as f64));
            }
        }
        (!means.is_empty()).then(|| Samples::F64(means).converted(self.precision))
    }
}
