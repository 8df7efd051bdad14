//! What the cases read off a field.

use crate::{model::last_where, run::Diagnostics};

pub(super) fn rms_difference(a: &[f64], b: &[f64]) -> f64 {
    assert_eq!(a.len(), b.len());
    (a.iter().zip(b).map(|(a, b)| (a - b).powi(2)).sum::<f64>() / a.len() as f64).sqrt()
}

/// NaN if any value is, which `f64::max` would pass over; and if there is none, since then nothing was checked.
pub(crate) fn largest(values: impl IntoIterator<Item = f64>) -> f64 {
    values
        .into_iter()
        .reduce(|most, value| if value > most || value.is_nan() { value } else { most })
        .unwrap_or(f64::NAN)
}

pub(crate) fn largest_difference(a: &[f64], b: &[f64]) -> f64 {
    assert_eq!(a.len(), b.len());
    largest(a.iter().zip(b).map(|(a, b)| (a - b).abs()))
}

/// The weight of `node` in the cubic through the nodes 0 to 3.
pub(super) fn cubic_weight(node: usize, at: f64) -> f64 {
    (0..4).filter(|&other| other != node).map(|other| (at - other as f64) / (node as f64 - other as f64)).product()
}

/// Where a function that is positive at `inside` stops being so, before `outside`.
pub(super) fn crossing(function: impl Fn(f64) -> f64, inside: f64, outside: f64) -> f64 {
    last_where(inside, outside, |at| function(at) > 0.0)
}

/// Of a disc in the middle of a square grid, in cells: by the cubic through four cells of the column beside the axis.
pub(super) fn disc_radius(field: &[f64]) -> f64 {
    let n = field.len().isqrt();
    let row: Vec<f64> = (n / 2..n).map(|y| field[n * y + n / 2]).collect();
    let Some(first) = row.iter().position(|&phi| phi < 0.0).and_then(|cell| cell.checked_sub(2)) else { return 0.0 };
    let at = crossing(|at| (0..4).map(|node| cubic_weight(node, at) * row[first + node]).sum(), 1.0, 2.0);
    (first as f64 + at + 0.5).hypot(0.5)
}

pub(super) fn largest_size(history: &[Diagnostics]) -> f64 {
    largest(history.iter().map(|totals| totals.max.max(-totals.min)))
}

/// Negative if the energy falls at every step.
pub(super) fn largest_rise(history: &[Diagnostics]) -> f64 {
    largest(history.windows(2).map(|pair| pair[1].energy - pair[0].energy))
}

/// Where the field is 0 along the rows and the columns of a grid, in cells from its corner.
pub(super) fn outline(field: &[f64], row: usize) -> Vec<[f64; 2]> {
    let zero = |(cell, axis): (usize, usize)| {
        let here = field[cell];
        let next = *field.get(cell + [1, row][axis]).filter(|_| axis == 1 || (cell + 1) % row > 0)?;
        let mut point = [cell % row, cell / row].map(|index| index as f64 + 0.5);
        point[axis] += here / (here - next);
        (here * next < 0.0).then_some(point)
    };
    (0..field.len()).flat_map(|cell| [(cell, 0), (cell, 1)]).filter_map(zero).collect()
}

pub(super) fn mean(values: impl IntoIterator<Item = f64>) -> f64 {
    let (sum, count) = values.into_iter().fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
    sum / count
}

#[test]
fn no_bound_admits_a_difference_from_nan_or_between_nothing() {
    for place in 0..3 {
        let mut values = [1.0, 3.0, 2.0];
        assert_eq!(largest_difference(&values, &[0.0; 3]), 3.0);
        values[place] = f64::NAN;
        assert!(largest_difference(&values, &[0.0; 3]).is_nan());
    }
    assert!(largest_difference(&[], &[]).is_nan());
}
