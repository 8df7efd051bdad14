//! Labels connected cells as their rows stream past. It holds three layers' runs, and a number for each region begun.

use crate::grid::{Axis, Boundary};
use std::ops::Range;

/// Neighbouring cells of one row that have the same key, such as the number of a grain.
#[derive(Clone, Debug)]
pub(crate) struct Run {
    pub row: usize,
    pub cells: Range<usize>,
    pub key: u64,
    pub label: usize,
}

/// The runs of each row of a layer.
type Layer = Vec<Vec<Run>>;

pub(crate) struct Labeller {
    axes: [Axis; 3],
    /// Whether cells are joined by edges and corners, besides faces.
    joins_corners: bool,
    /// A union-find forest over the labels.
    parents: Vec<usize>,
    /// The first layer is kept, since the last one meets it across a periodic wall.
    first: Layer,
    previous: Layer,
    current: Layer,
    row: usize,
}

impl Labeller {
    /// `axes` are the stored ones. Regions go on across periodic walls.
    pub fn new(axes: [Axis; 3], joins_corners: bool) -> Self {
        Self {
            axes,
            joins_corners,
            parents: Vec::new(),
            first: Vec::new(),
            previous: Vec::new(),
            current: Vec::new(),
            row: 0,
        }
    }

    /// Takes the keys of the next row; cells without one belong to no region. The labels of the runs that it returns are
    /// provisional until [`Self::finish`].
    pub fn take_row(&mut self, keys: impl Iterator<Item = Option<u64>>) -> &[Run] {
        if self.current.len() == self.axes[1].cells {
            self.previous = std::mem::take(&mut self.current);
            if self.first.is_empty() {
                self.first = self.previous.clone();
            }
        }
        let mut runs: Vec<Run> = Vec::new();
        for (x, key) in keys.enumerate().filter_map(|(x, key)| Some((x, key?))) {
            match runs.last_mut().filter(|run| run.key == key && run.cells.end == x) {
                Some(run) => run.cells.end += 1,
                None => runs.push(Run { row: self.row, cells: x..x + 1, key, label: 0 }),
            }
        }
        for run in &mut runs {
            let touched = self.touched_by(run);
            run.label = touched.first().copied().unwrap_or(self.parents.len());
            self.parents.extend(touched.is_empty().then_some(run.label));
            touched.into_iter().for_each(|other| self.join(run.label, other));
        }
        if let [first, .., last] = &runs[..]
            && self.wraps_between(last, first)
        {
            self.join(first.label, last.label);
        }
        self.row += 1;
        self.current.push_mut(runs)
    }

    /// For each provisional label, its region's number. They count from 0, in the order of the regions' first cells.
    pub fn finish(mut self) -> Vec<usize> {
        let mut numbers = Vec::new();
        let mut count = 0;
        for label in 0..self.parents.len() {
            let root = self.root(label);
            numbers.push(if root == label { count } else { numbers[root] });
            count += usize::from(root == label);
        }
        numbers
    }

    /// Whether two runs of one key meet across the periodic walls of x.
    fn wraps_between(&self, at_end: &Run, at_start: &Run) -> bool {
        let Axis { cells, boundary, .. } = self.axes[0];
        boundary == Boundary::Periodic
            && at_end.key == at_start.key
            && at_end.cells.end == cells
            && at_start.cells.start == 0
    }

    /// The labels of the runs in earlier rows that `run` joins.
    fn touched_by(&self, run: &Run) -> Vec<usize> {
        let rows = self.axes[1].cells;
        let reach = usize::from(self.joins_corners);
        let y = run.row % rows;
        let z = run.row / rows;
        let mut labels = Vec::new();
        let offsets = (0..9).map(|number| (number % 3 - 1, number / 3 - 1));
        for (dy, dz) in offsets.filter(|&(dy, dz)| self.joins_corners || dy == 0 || dz == 0) {
            let Some((y, layer)) = self.axes[1].moved(y, dy).zip(self.axes[2].moved(z, dz)) else { continue };
            let held = match layer {
                _ if layer == z => self.current.get(y),
                _ if layer + 1 == z => self.previous.get(y),
                0 => self.first.get(y),
                _ => None,
            };
            let others = held.map_or(&[][..], Vec::as_slice);
            let beside = others[others.partition_point(|other| other.cells.end + reach <= run.cells.start)..].iter();
            let beside = beside
                .take_while(|other| other.cells.start < run.cells.end + reach)
                .filter(|other| other.key == run.key);
            let round = others.first().filter(|first| self.wraps_between(run, first)).into_iter();
            let round =
                round.chain(others.last().filter(|last| self.wraps_between(last, run))).filter(|_| self.joins_corners);
            labels.extend(beside.chain(round).map(|other| other.label));
        }
        labels
    }

    fn root(&mut self, mut label: usize) -> usize {
        while self.parents[label] != label {
            self.parents[label] = self.parents[self.parents[label]];
            label = self.parents[label];
        }
        label
    }

    fn join(&mut self, one: usize, other: usize) {
        let [one, other] = [one, other].map(|label| self.root(label));
        self.parents[one.max(other)] = one.min(other);
    }
}
