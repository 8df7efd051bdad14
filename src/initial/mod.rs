//! The field at the start, made on the host in f64, a piece at a time, so that every back end
//! starts from the same numbers and no whole copy is ever held.

mod array;
mod file;
mod noise;
pub(crate) mod npy;
mod picture;
pub(crate) mod vti;

pub(crate) use file::StartFile;
pub(crate) use noise::noise;

use crate::{
    config::Origin,
    error::Result,
    formula::{BLOCK, Evaluator, Program, Var},
    grid::{AXIS_NAMES, Grid},
    real::{Precision, Samples},
    text,
};
use rayon::prelude::*;

const CELLS_PER_PIECE: usize = 1 << 20;

/// Fills in the values from a cell on.
type Fill<'a> = dyn FnMut(usize, &mut [f64]) -> Result<()> + 'a;

#[derive(Clone, Debug)]
pub(crate) struct Initial {
    /// As in `initial.phi`.
    pub key: String,
    pub start: Start,
    pub seed: u64,
    pub origin: Origin,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Start {
    Formula(Program),
    File(StartFile),
}

/// What is known of a field from its values alone.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Extent {
    /// The least and the greatest.
    pub range: [f64; 2],
    pub mean: f64,
}

/// Hands `take` what `fill` yields, whole rows at a time with the number of the first.
fn stream(
    grid: &Grid,
    precision: Precision,
    fill: &mut Fill,
    mut take: impl FnMut(usize, Samples) -> Result<()>,
) -> Result<Extent> {
    let (row, cells) = (grid.stored_axes()[0].cells, grid.cell_count());
    let (mut range, mut sum) = ([f64::INFINITY, f64::NEG_INFINITY], 0.0);
    let piece = CELLS_PER_PIECE.next_multiple_of(row);
    for first in (0..cells).step_by(piece) {
        let mut values = vec![0.0; piece.min(cells - first)];
        fill(first, &mut values)?;
        range = values.iter().fold(range, |[low, high], &value| [low.min(value), high.max(value)]);
        sum += values.iter().sum::<f64>();
        take(first / row, Samples::F64(values).converted(precision))?;
    }
    Ok(Extent { range, mean: sum / cells as f64 })
}

impl StartFile {
    /// Hands `take` the values, whole rows at a time.
    pub fn stream(
        &self,
        grid: &Grid,
        precision: Precision,
        mut take: impl FnMut(Samples) -> Result<()>,
    ) -> Result<Extent> {
        let mut rows = self.open(grid)?;
        stream(grid, precision, &mut |first, values| rows.fill(first, values), |_, values| take(values))
    }
}

impl Initial {
    /// Hands `take` the values, whole rows at a time with the number of the first.
    pub fn stream(
        &self,
        grid: &Grid,
        precision: Precision,
        take: impl FnMut(usize, Samples) -> Result<()>,
    ) -> Result<Extent> {
        let located = |cause| self.origin.error(cause);
        let mut fill: Box<Fill> = match &self.start {
            Start::Formula(program) => Box::new(|first, values| {
                self.evaluate(program, grid, first, values);
                Ok(())
            }),
            Start::File(file) => {
                let mut rows = file.open(grid).map_err(located)?;
                Box::new(move |first, values| rows.fill(first, values).map_err(located))
            }
        };
        let mut checked = |first: usize, values: &mut [f64]| {
            fill(first, values)?;
            match values.iter().position(|&value| !precision.holds(value)) {
                Some(at) => Err(self.origin.error(not_finite(&self.key, grid, first + at, values[at]))),
                None => Ok(()),
            }
        };
        stream(grid, precision, &mut checked, take)
    }

    fn evaluate(&self, program: &Program, grid: &Grid, first: usize, values: &mut [f64]) {
        let blocks = values.par_chunks_mut(BLOCK).enumerate().with_min_len(64);
        blocks.for_each_init(
            || Evaluator::new(program, &[]),
            |evaluator, (block, values)| {
                let cells = first + block * BLOCK..;
                evaluator.run(values.len(), |var, input| match var {
                    Var::Position(along) => {
                        let (axis, stride) =
                            (&grid.axes[along], grid.axes[..along].iter().map(|axis| axis.cells).product::<usize>());
                        input
                            .iter_mut()
                            .zip(cells.clone())
                            .for_each(|(value, cell)| *value = axis.centre(cell / stride % axis.cells));
                    }
                    Var::Noise(draw) => input
                        .iter_mut()
                        .zip(cells.clone())
                        .for_each(|(value, cell)| *value = noise(self.seed, cell, draw)),
                    other => unreachable!("{other:?} is not among the names of an initial formula"),
                });
                values.copy_from_slice(&evaluator.output(0)[..values.len()]);
            },
        );
    }
}

fn not_finite(key: &str, grid: &Grid, offset: usize, value: f64) -> String {
    let cell = crate::grid::cell_at(&grid.shape(), offset);
    let coordinate = |(axis, &index): (usize, &usize)| {
        format!("{} = {}", AXIS_NAMES[axis], text::significant(grid.axes[axis].centre(index), 6))
    };
    let place: Vec<String> = cell.iter().enumerate().map(coordinate).collect();
    let what = if value.is_finite() { format!("{value:e}, too large for f32,") } else { value.to_string() };
    format!("`{key}` is {what} in cell {cell:?}, at {}", place.join(", "))
}
