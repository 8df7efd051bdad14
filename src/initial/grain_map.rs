//! What a measured map of grains has besides grains: pixels that were not indexed, and blurred boundaries.

use super::{Fill, Initial, Start, StartFile, file::Rule};
use crate::{error::Result, grid::Grid, regions::Grains, text};
use std::collections::VecDeque;

/// What programs for EBSD and for segmenting write where they found no grain.
const USUALLY_UNINDEXED: [f64; 2] = [-1.0, 0.0];
/// A map of at least this many grains is suspect if most of them are specks, of up to so many pixels.
const FEWEST_SUSPECT: usize = 20;
const LARGEST_SPECK: usize = 2;

impl Initial {
    /// The number of the grain in each cell, with the unindexed cells given to their nearest grains.
    pub(super) fn open_grains<'a>(&'a self, grid: &'a Grid) -> Result<Box<Fill<'a>>> {
        let mut fill = self.open(grid)?;
        let Start::File(file) = &self.start else { return Ok(fill) };
        let path = file.paths[0].display();
        if file.is_jpeg() && !matches!(file.mapping.rule, Some(Rule::Threshold(_) | Rule::Labels(_))) {
            return Err(self.origin.error(format!(
                "{path} is a JPEG, whose compression makes a grain of nearly every pixel near a boundary; export the map from its source as a PNG, a TIFF or an array"
            )));
        }
        let Some(unindexed) = file.mapping.unindexed.as_ref().filter(|values| !values.is_empty()) else {
            return Ok(fill);
        };
        let mut numbers = vec![0.0; grid.cell_count()];
        fill(0, &mut numbers)?;
        if numbers.iter().all(|number| unindexed.contains(number)) {
            return Err(self.origin.error(format!("all of {path} is `unindexed`, so it has no grain")));
        }
        dilate(grid, &mut numbers, |number| unindexed.contains(&number));
        Ok(Box::new(move |first, values| {
            values.copy_from_slice(&numbers[first..][..values.len()]);
            Ok(())
        }))
    }
}

/// Grows the grains into the gaps, a cell at a time.
fn dilate(grid: &Grid, numbers: &mut [f64], is_gap: impl Fn(f64) -> bool) {
    let axes = grid.stored_axes();
    let strides = [1, axes[0].cells, axes[0].cells * axes[1].cells];
    let neighbours = |cell: usize| {
        let steps = axes.into_iter().zip(strides).flat_map(|along| [(along, -1), (along, 1)]);
        steps.filter_map(move |((axis, stride), by)| {
            let index = cell / stride % axis.cells;
            Some(cell - index * stride + axis.moved(index, by)? * stride)
        })
    };
    let gaps = (0..numbers.len()).filter(|&cell| is_gap(numbers[cell]));
    let mut front: VecDeque<usize> = gaps.flat_map(neighbours).filter(|&cell| !is_gap(numbers[cell])).collect();
    while let Some(cell) = front.pop_front() {
        for next in neighbours(cell) {
            if is_gap(numbers[next]) {
                numbers[next] = numbers[cell];
                front.push_back(next);
            }
        }
    }
}

/// Warnings of what may be no grains, among those that were found in a file.
pub(super) fn doubts(file: &StartFile, grains: &Grains, grid: &Grid) -> Vec<String> {
    if file.mapping.rule.is_some() {
        return Vec::new();
    }
    let path = file.paths[0].display();
    let cells_of = |value: f64| {
        let sizes = grains.keys.iter().zip(&grains.sizes).filter(|(key, _)| **key == value.to_bits());
        sizes.map(|(_, size)| size).sum::<usize>()
    };
    let found: Vec<f64> = USUALLY_UNINDEXED.into_iter().filter(|&value| cells_of(value) > 0).collect();
    // A map that has -1 for the gaps numbers its grains from 0.
    let unindexed = found.first().filter(|_| file.mapping.unindexed.is_none()).map(|&value| {
        let percent = text::significant(100.0 * cells_of(value) as f64 / grid.cell_count() as f64, 2);
        format!("{percent}% of {path} has the value {value}, which is taken for grains; if it marks unindexed pixels, add `unindexed = [{value}]` beside `file`, and otherwise `unindexed = []`")
    });
    let cells_per_pixel = file.count().map_or(1, |pixels| grid.cell_count().div_ceil(pixels));
    let specks = grains.sizes.iter().filter(|&&size| size <= LARGEST_SPECK * cells_per_pixel).count();
    let count = grains.count();
    let blurred = (count >= FEWEST_SUSPECT && 2 * specks > count).then(|| {
        format!("{specks} of the {count} grains of {path} have only a pixel or two, as when a picture has been smoothed or compressed; give each grain one value")
    });
    unindexed.into_iter().chain(blurred).collect()
}
