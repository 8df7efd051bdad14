//! Meshes of triangles, flat or curved, with a value on each vertex. All of this runs on the host.

mod bisection;
mod couplings;
mod indicator;
mod repair;
mod shapes;
#[cfg(test)]
mod tests;

pub(crate) use bisection::Bisection;
pub(crate) use couplings::Couplings;
pub(crate) use indicator::Indicator;
pub(crate) use repair::snap;

use glam::DVec3;

/// The limit of a mesh, since kernels index the vertices' links with 32 bits.
pub(crate) const MAX_VERTICES: usize = 1 << 26;

/// The indices of a triangle's vertices. Bisection splits the edge between the first two.
pub(crate) type Triangle = [u32; 3];

/// A mesh before any refinement.
#[derive(Debug, PartialEq)]
pub(crate) struct Surface {
    pub points: Vec<DVec3>,
    pub triangles: Vec<Triangle>,
    /// Whether it lies in a plane of constant z.
    pub is_flat: bool,
    /// The length of a typical edge.
    pub spacing: f64,
    pub area: f64,
    /// How many vertices the mesh's file lists, and the index in that list of each of `points`. A file may list
    /// duplicate and unused vertices.
    pub listing: (usize, Vec<usize>),
}

impl Surface {
    /// Puts each triangle's longest edge first. The default `spacing` is the side of a square with the area of two mean
    /// triangles.
    fn new(points: Vec<DVec3>, mut triangles: Vec<Triangle>, spacing: Option<f64>) -> Self {
        for triangle in &mut triangles {
            let corners = corners(&points, *triangle);
            let length = |first: usize| corners[first].distance_squared(corners[(first + 1) % 3]);
            triangle.rotate_left((0..3).max_by(|&one, &other| length(one).total_cmp(&length(other))).unwrap_or(0));
        }
        let area: f64 = triangles.iter().map(|&triangle| area(corners(&points, triangle))).sum();
        let spacing = spacing.unwrap_or((2.0 * area / triangles.len() as f64).sqrt());
        Self {
            is_flat: points.iter().all(|point| point.z == points[0].z),
            points,
            triangles,
            spacing,
            area,
            listing: Default::default(),
        }
    }

    /// The low and the high corner of the box round it.
    pub fn bounds(&self) -> [DVec3; 2] {
        bounds(&self.points)
    }
}

pub(crate) fn bounds(points: &[DVec3]) -> [DVec3; 2] {
    points.iter().fold([DVec3::INFINITY, DVec3::NEG_INFINITY], |[low, high], &point| [low.min(point), high.max(point)])
}

pub(crate) fn corners(points: &[DVec3], triangle: Triangle) -> [DVec3; 3] {
    triangle.map(|corner| points[corner as usize])
}

fn area([a, b, c]: [DVec3; 3]) -> f64 {
    0.5 * (b - a).cross(c - a).length()
}

/// A triangle's edges, each with its lower index first.
fn edges([a, b, c]: Triangle) -> [[u32; 2]; 3] {
    [[a, b], [b, c], [c, a]].map(|[from, to]| [from.min(to), from.max(to)])
}
