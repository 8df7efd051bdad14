//! Resamples values onto other cells of the same box: by linear interpolation onto more cells, and by averaging onto
//! fewer.

use crate::error::Result;

#[derive(Clone, Copy)]
pub(super) struct Kind {
    /// Whether the first and the last value lie on the walls.
    pub is_nodal: bool,
    /// Whether the values are labels. These cannot be blended, so the nearest is taken.
    pub has_labels: bool,
}

/// The old cells that make up a new one, and their weights.
type Taps = Vec<(usize, f64)>;

pub(super) struct Resampler {
    /// For each axis, the taps of each new cell.
    taps: [Vec<Taps>; 3],
    /// The length of an old row.
    row: usize,
    /// The two old layers last used, by number, already resampled along x and y.
    recent: Vec<(usize, Vec<f64>)>,
}

impl Resampler {
    /// `wanted` has each axis's cells, and whether it is periodic.
    pub fn new(found: [usize; 3], wanted: [(usize, bool); 3], kind: Kind) -> Self {
        let taps =
            [0, 1, 2].map(|axis| (0..wanted[axis].0).map(|cell| taps(found[axis], wanted[axis], kind, cell)).collect());
        Self { taps, row: found[0], recent: Vec::new() }
    }

    /// The new layer with this `number`. `old` reads an old layer.
    pub fn layer(&mut self, number: usize, mut old: impl FnMut(usize) -> Result<Vec<f64>>) -> Result<Vec<f64>> {
        let mut first = Vec::new();
        let mut changes = Vec::new();
        for &(source, weight) in &self.taps[2][number] {
            if self.recent.iter().all(|recent| recent.0 != source) {
                let values = self.across(&old(source)?);
                self.recent.truncate(1);
                self.recent.insert(0, (source, values));
            }
            let values = &self.recent.iter().find(|recent| recent.0 == source).expect("it was just added").1;
            if first.is_empty() {
                first = values.clone();
                changes = vec![0.0; values.len()];
            }
            changes
                .iter_mut()
                .zip(values.iter().zip(&first))
                .for_each(|(sum, (value, first))| *sum += weight * (value - first));
        }
        Ok(first.iter().zip(changes).map(|(first, change)| first + change).collect())
    }

    /// Resamples one layer along x and y.
    fn across(&self, old: &[f64]) -> Vec<f64> {
        let cell = |rows: &Taps, columns: &Taps| blend(rows, |y| blend(columns, |x| old[y * self.row + x]));
        self.taps[1].iter().flat_map(|rows| self.taps[0].iter().map(move |columns| cell(rows, columns))).collect()
    }
}

/// The weighted mean over the taps. It sums differences, so that a uniform phase keeps its value exactly.
fn blend(taps: &Taps, value: impl Fn(usize) -> f64) -> f64 {
    let first = value(taps[0].0);
    first + taps[1..].iter().map(|&(cell, weight)| weight * (value(cell) - first)).sum::<f64>()
}

/// The taps of one new `cell`, along an axis with `found` old cells and `wanted` new ones.
fn taps(found: usize, (wanted, is_periodic): (usize, bool), kind: Kind, cell: usize) -> Taps {
    // In these units old cell `i` spans `i` to `i + 1`. The walls cut the cells of nodes in half.
    let margin = if kind.is_nodal && found > 1 { 0.5 } else { 0.0 };
    let place = |cell: f64| margin + cell * (found as f64 - 2.0 * margin) / wanted as f64;
    let [low, middle, high] = [0.0, 0.5, 1.0].map(|share| place(cell as f64 + share));
    if kind.has_labels {
        return vec![(middle as usize, 1.0)];
    } else if wanted < found {
        let share = |old: usize| (high.min(old as f64 + 1.0) - low.max(old as f64)) / (high - low);
        return (low as usize..found.min(high.ceil() as usize)).map(|old| (old, share(old))).collect();
    }
    let before = (middle - 0.5).floor() as isize;
    let weight = (middle - 0.5).rem_euclid(1.0);
    let within =
        |old: isize| if is_periodic { old.rem_euclid(found as isize) } else { old.clamp(0, found as isize - 1) };
    [(before, 1.0 - weight), (before + 1, weight)]
        .into_iter()
        .filter(|tap| tap.1 > 0.0)
        .map(|(old, weight)| (within(old) as usize, weight))
        .collect()
}
