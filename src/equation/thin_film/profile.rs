//! The shape of a step that has levelled for a time `t`, from the boundary-value problem
//! `(f^3 f''')' = s f' / (4 t)`. It owes nothing to the run, which can therefore be compared with it.

use crate::{grid::Axis, text};

const INTERVALS: usize = 2000;
const MOST_ROUNDS: usize = 300;

/// On a line as long as `axis` and centred on 0, level at both ends, where it has the walls' heights.
fn solve(axis: &Axis, time: f64) -> Option<Vec<[f64; 2]>> {
    let [low, high] = axis.boundary.nonzero_values()?;
    let gap = axis.size / INTERVALS as f64;
    let place = |node: usize| node as f64 * gap - 0.5 * axis.size;
    let residuals = |f: &[f64]| -> Vec<f64> {
        // Mirrored beyond the ends.
        let at =
            |node: usize, offset: isize| f[INTERVALS - INTERVALS.abs_diff((node as isize + offset).unsigned_abs())];
        let flux = |node: usize| {
            let third = (at(node, 2) - at(node, -1)) - 3.0 * (at(node, 1) - at(node, 0));
            (0.5 * (at(node, 0) + at(node, 1))).powi(3) * third / gap.powi(4)
        };
        (1..INTERVALS)
            .map(|node| flux(node) - flux(node - 1) - place(node) * (f[node + 1] - f[node - 1]) / (8.0 * gap * time))
            .collect()
    };
    let width = (4.0 * time * low.midpoint(high).powi(3)).powf(0.25).min(0.05 * axis.size);
    let mut f: Vec<f64> =
        (0..=INTERVALS).map(|node| low.midpoint(high) + 0.5 * (high - low) * (place(node) / width).tanh()).collect();
    (f[0], f[INTERVALS]) = (low, high);
    for round in 0..MOST_ROUNDS {
        let change = newton_step(&f, &residuals, 1.0 / (0.1 * time * 1.5f64.powi(round as i32)));
        let largest = change.iter().zip(&f[1..]).map(|(change, f)| (change / f).abs()).fold(0.0, f64::max);
        f[1..].iter_mut().zip(&change).for_each(|(f, change)| *f -= change * (0.3 / largest).min(1.0));
        if largest < 1e-8 && round > 10 && f.iter().all(|f| f.is_finite()) {
            return Some(f.into_iter().enumerate().map(|(node, f)| [place(node), f]).collect());
        }
    }
    None
}

/// `damping` is added to the Jacobian's diagonal, which makes the first steps those of a slow relaxation.
fn newton_step(f: &[f64], residuals: &impl Fn(&[f64]) -> Vec<f64>, damping: f64) -> Vec<f64> {
    let mut right = residuals(f);
    let count = right.len();
    let mut rows = vec![[0.0, 0.0, damping, 0.0, 0.0]; right.len()];
    // Unknowns five apart share no row, so five central differences give all five diagonals.
    for phase in 0..5 {
        let nudge =
            |node: usize| if (1..=count).contains(&node) && (node - 1) % 5 == phase { 1e-7 * f[node] } else { 0.0 };
        let [up, down] = [1.0, -1.0]
            .map(|sign| residuals(&(0..f.len()).map(|node| f[node] + sign * nudge(node)).collect::<Vec<_>>()));
        for column in (phase..count).step_by(5) {
            let size = (f[column + 1] + nudge(column + 1)) - (f[column + 1] - nudge(column + 1));
            for row in column.saturating_sub(2)..count.min(column + 3) {
                rows[row][column + 2 - row] += (up[row] - down[row]) / size;
            }
        }
    }
    for pivot in 0..count {
        for below in 1..3.min(count - pivot) {
            let factor = rows[pivot + below][2 - below] / rows[pivot][2];
            let above = rows[pivot];
            (2..5).for_each(|entry| rows[pivot + below][entry - below] -= factor * above[entry]);
            right[pivot + below] -= factor * right[pivot];
        }
    }
    for row in (0..count).rev() {
        let known: f64 = (1..3.min(count - row)).map(|ahead| rows[row][2 + ahead] * right[row + ahead]).sum();
        right[row] = (right[row] - known) / rows[row][2];
    }
    right
}

pub(super) fn csv(axis: &Axis, time: f64) -> Result<String, &'static str> {
    let points = solve(axis, time)
        .ok_or("no similarity profile was found for these heights, so similarity_profile.csv is left out")?;
    Ok(["s,height\n".to_owned()]
        .into_iter()
        .chain(points.iter().map(|point| point.map(text::exact).join(",") + "\n"))
        .collect())
}
