//! Where a flat mesh is too coarse. The error is estimated as the difference between a field's gradient and the one
//! recovered from clusters of vertices (Huang, Yang, Wang and Cui 2019).

use super::{Bisection, area, corners};
use glam::{DMat3, DVec2, DVec3};

/// Triangles above this share of the largest error are split.
const SPLIT_ABOVE: f64 = 0.5;
/// Triangles may merge if their error is below this fraction of an even share of the tolerance.
const MERGE_BELOW: f64 = 0.3;
/// A field whose gradient has a smaller norm than this, over its own size, is flat, and needs no refining.
const FLAT: f64 = 1e-2;

pub(crate) struct Indicator {
    /// The norm of the error on each triangle, relative to that of the whole gradient.
    errors: Vec<f64>,
}

impl Indicator {
    pub fn new(mesh: &Bisection, values: &[f64]) -> Self {
        let recovered = recover(mesh, values);
        let mut whole = 0.0;
        let squared_error = |&triangle: &[u32; 3]| {
            let points = corners(&mesh.points, triangle);
            let [u, v, w] = triangle.map(|vertex| values[vertex as usize]);
            let [a, b, c] = points.map(DVec3::truncate);
            let gradient = ((w - u) * (b - a).perp() - (v - u) * (c - a).perp()) / (b - a).perp_dot(c - a);
            whole += area(points) * gradient.length_squared();
            let errors = triangle.map(|vertex| recovered[vertex as usize] - gradient);
            area(points) / 12.0
                * (errors.iter().map(|error| error.length_squared()).sum::<f64>()
                    + errors.iter().sum::<DVec2>().length_squared())
        };
        let squares: Vec<f64> = mesh.triangles.iter().map(squared_error).collect();
        let floor = FLAT * values.iter().fold(1e-100, |size, value| value.abs().max(size));
        Self { errors: squares.into_iter().map(|square| (square / whole.max(floor * floor)).sqrt()).collect() }
    }

    /// The relative error over the whole mesh, which is the paper's `eta_s`.
    pub fn total(&self) -> f64 {
        self.errors.iter().map(|error| error * error).sum::<f64>().sqrt()
    }

    /// The next finer mesh. `None` if this one meets the tolerance, or if little of the error lies in triangles that
    /// may still be split. Two bisections make a level.
    pub fn refine(&self, mesh: &Bisection, levels: usize, tolerance: f64) -> Option<Bisection> {
        let open = || (0..self.errors.len()).filter(|&triangle| usize::from(mesh.depths[triangle]) < 2 * levels);
        let largest = open().map(|triangle| self.errors[triangle]).fold(0.0, f64::max);
        let reducible: f64 = open().map(|triangle| self.errors[triangle] * self.errors[triangle]).sum();
        let is_due = self.total() > tolerance && reducible.sqrt() > 0.5 * tolerance;
        is_due.then(|| mesh.refined(open().filter(|&triangle| self.errors[triangle] >= SPLIT_ABOVE * largest)))
    }

    /// Merges the triangles whose error is small, and returns what [`Bisection::coarsened`] does.
    pub fn coarsen(&self, mesh: &Bisection, tolerance: f64) -> Option<(Bisection, Vec<usize>)> {
        let share = tolerance / (self.errors.len() as f64).sqrt();
        mesh.coarsened(|triangle| self.errors[triangle] < MERGE_BELOW * share)
    }
}

/// At each vertex, the slope of the plane that best fits it and its neighbours.
pub(super) fn recover(mesh: &Bisection, values: &[f64]) -> Vec<DVec2> {
    let mut fits = vec![(DMat3::from_diagonal(DVec3::Z), DVec3::ZERO); values.len()];
    for [a, b, c] in mesh.triangles.iter().map(|triangle| triangle.map(|vertex| vertex as usize)) {
        // An inner edge is met from both sides.
        for [vertex, other] in [[a, b], [b, a], [b, c], [c, b], [c, a], [a, c]] {
            let arm = (mesh.points[other] - mesh.points[vertex]).with_z(mesh.surface.spacing) / mesh.surface.spacing;
            fits[vertex].0 += 0.5 * DMat3::from_cols(arm.x * arm, arm.y * arm, arm);
            fits[vertex].1 += 0.5 * (values[other] - values[vertex]) * arm;
        }
    }
    fits.into_iter().map(|(normal, moments)| (normal.inverse() * moments).truncate() / mesh.surface.spacing).collect()
}
