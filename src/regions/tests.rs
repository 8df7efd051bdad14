//! Labels against a flood fill, and gaps against the distances of every pair of cells.

use super::{grains::Neighbourhood, *};
use crate::grid::{Axis, Boundary};

fn cases() -> impl Iterator<Item = ([Axis; 3], Vec<Option<u64>>)> {
    let mut random = fastrand::Rng::with_seed(3);
    (0..200).map(move |case| {
        let axes = [13, [1, 2, 9][case % 3], 7].map(|most| {
            let cells = random.usize(1..=most);
            let boundary = [Boundary::Periodic, Boundary::NoFlux][random.usize(..2)];
            Axis { cells, size: cells as f64 * (1.0 + random.f64()), origin: 0.0, boundary }
        });
        let sparseness = random.u64(3..12);
        (
            axes,
            (0..axes.iter().map(|axis| axis.cells).product())
                .map(|_| Some(random.u64(..sparseness)).filter(|&key| key < 2))
                .collect(),
        )
    })
}

/// How far apart two cells are along each axis, in cells.
fn apart(axes: &[Axis; 3], one: usize, other: usize) -> [usize; 3] {
    let [one, other] = [one, other].map(|cell| crate::grid::cell_at(&axes.map(|axis| axis.cells), cell));
    [0, 1, 2].map(|axis| {
        let direct = one[axis].abs_diff(other[axis]);
        if axes[axis].boundary == Boundary::Periodic { direct.min(axes[axis].cells - direct) } else { direct }
    })
}

fn cells_of(runs: &[Run], row: usize) -> Vec<(usize, usize)> {
    runs.iter().flat_map(|run| run.cells.clone().map(|x| (run.row * row + x, run.label))).collect()
}

#[test]
fn labels_are_those_of_a_flood_fill() {
    for ((axes, keys), joins_corners) in cases().zip([false, true].into_iter().cycle()) {
        let mut expected = vec![None; keys.len()];
        let mut count = 0;
        for seed in 0..keys.len() {
            let mut front = Vec::from_iter((keys[seed].is_some() && expected[seed].is_none()).then_some(seed));
            count += front.len();
            while let Some(cell) = front.pop() {
                expected[cell] = Some(count - 1);
                let touches = |steps: [usize; 3]| {
                    if joins_corners { steps.iter().all(|&step| step < 2) } else { steps.iter().sum::<usize>() < 2 }
                };
                front.extend((0..keys.len()).filter(|&other| {
                    expected[other].is_none() && keys[other] == keys[seed] && touches(apart(&axes, cell, other))
                }));
            }
        }
        let mut labeller = Labeller::new(axes, joins_corners);
        let runs: Vec<Run> =
            keys.chunks(axes[0].cells).flat_map(|row| labeller.take_row(row.iter().copied()).to_vec()).collect();
        let numbers = labeller.finish();
        let mut found = vec![None; keys.len()];
        cells_of(&runs, axes[0].cells).into_iter().for_each(|(cell, label)| found[cell] = Some(numbers[label]));
        assert_eq!(found, expected, "{axes:?}");
    }
}

#[test]
fn gaps_and_margins_are_those_between_cells() {
    const REACH: f64 = 4.5;
    for (axes, keys) in cases() {
        let produce = |take: &mut dyn FnMut(&mut dyn Iterator<Item = Option<u64>>)| {
            keys.chunks(axes[0].cells).for_each(|row| take(&mut row.iter().copied()));
            Ok::<_, ()>(())
        };
        let grains = Grains::label(axes, produce).unwrap();
        let cells = cells_of(&grains.runs, axes[0].cells);
        let distance = |one: usize, other: usize| {
            apart(&axes, one, other)
                .iter()
                .zip(&axes)
                .map(|(&steps, axis)| (steps as f64 * axis.spacing()).powi(2))
                .sum::<f64>()
                .sqrt()
        };
        let from_first = |cell: usize| {
            cells.iter().filter(|own| own.1 == 0).map(|own| distance(own.0, cell)).fold(f64::INFINITY, f64::min)
        };
        let gap = |grain: usize| {
            cells.iter().filter(|other| other.1 == grain).map(|other| from_first(other.0)).fold(f64::INFINITY, f64::min)
        };
        let expected: Vec<(usize, f64)> =
            (1..grains.count()).map(|grain| (grain, gap(grain))).filter(|found| found.1 < REACH).collect();
        if grains.count() > 0 {
            assert_eq!(Neighbourhood::new(&grains, REACH).gaps(0, |_| true), expected);
        }

        let mut is_near = vec![false; keys.len()];
        for (row, stretch) in grains.runs.iter().filter(|run| run.label == 0).flat_map(|run| grains.around(run, REACH))
        {
            is_near[row * axes[0].cells..][stretch].fill(true);
        }
        assert_eq!(is_near, (0..keys.len()).map(|cell| from_first(cell) <= REACH).collect::<Vec<_>>());
    }
}
