//! The matrices of linear elements, row by row, each divided by its vertex's area.
//!
//! A flat mesh has the mean of the consistent mass matrix and the lumped one. With the reaction taken at the vertices,
//! the first makes a front too fast and the second too slow. A curved mesh has it lumped into Meyer's mixed Voronoi areas, with
//! which the Laplacian is more accurate at a vertex.

use super::{Bisection, area, corners};

/// The sparse stiffness and mass matrices. A link is an entry off the diagonal.
pub(crate) struct Couplings {
    /// For each vertex, where its links begin and end in this list; then each link's other vertex.
    pub table: Vec<u32>,
    /// Indexed like `table`. For each vertex `[x, y]` and `[z, volume]`, where the volumes add up to the number of
    /// vertices before refinement; then each link's stiffness and mass.
    pub weights: Vec<[f64; 2]>,
}

impl Bisection {
    /// Assembles the matrices, with the stiffnesses in units of the length `unit`.
    pub fn couplings(&self, unit: f64) -> Couplings {
        let count = self.points.len();
        let is_flat = self.surface.is_flat;
        let mut areas = vec![0.0; count];
        let mut rows = vec![Vec::<(u32, [f64; 2])>::new(); count];
        for &triangle in &self.triangles {
            let points = corners(&self.points, triangle);
            let whole = area(points);
            let others = |corner: usize| [(corner + 1) % 3, (corner + 2) % 3];
            let arms = |corner: usize| others(corner).map(|other| points[other] - points[corner]);
            let half_cotangents = [0, 1, 2].map(|corner| arms(corner)[0].dot(arms(corner)[1]) / (4.0 * whole));
            for corner in 0..3 {
                let [one, other] = others(corner);
                let row = &mut rows[triangle[corner] as usize];
                let stiffnesses = [half_cotangents[other], half_cotangents[one]];
                areas[triangle[corner] as usize] += match half_cotangents.iter().position(|&half| half < 0.0) {
                    _ if is_flat => whole / 3.0,
                    Some(obtuse) => whole / if obtuse == corner { 2.0 } else { 4.0 },
                    None => (0..2).map(|arm| stiffnesses[arm] * arms(corner)[arm].length_squared() / 4.0).sum(),
                };
                for (end, stiffness) in [triangle[one], triangle[other]].into_iter().zip(stiffnesses) {
                    let added = [unit * unit * stiffness, f64::from(is_flat) * whole / 24.0];
                    match row.iter_mut().find(|link| link.0 == end) {
                        Some((_, sums)) => *sums = [sums[0] + added[0], sums[1] + added[1]],
                        None => row.push((end, added)),
                    }
                }
            }
        }

        let per_area = self.surface.points.len() as f64 / self.surface.area;
        let mut table = vec![0; 2 * count];
        let mut weights = vec![[0.0; 2]; 2 * count];
        for (vertex, ((row, area), point)) in rows.into_iter().zip(areas).zip(&self.points).enumerate() {
            weights[2 * vertex] = [point.x, point.y];
            weights[2 * vertex + 1] = [point.z, per_area * area];
            table[2 * vertex] = table.len() as u32;
            table.extend(row.iter().map(|link| link.0));
            weights.extend(row.iter().map(|link| link.1.map(|weight| weight / area)));
            table[2 * vertex + 1] = table.len() as u32;
        }
        Couplings { table, weights }
    }
}

impl Couplings {
    /// Where a vertex's links lie in `table` and `weights`.
    pub fn links(&self, vertex: usize) -> std::ops::Range<usize> {
        self.table[2 * vertex] as usize..self.table[2 * vertex + 1] as usize
    }

    /// Gershgorin's bound on the eigenvalues of minus the Laplacian.
    pub fn largest_symbol(&self) -> f64 {
        let bound = |vertex: usize| self.weights[self.links(vertex)].iter().map(|link| link[0].abs() + link[0]).sum();
        (0..self.table[0] as usize / 2).map(bound).fold(0.0, f64::max)
    }
}
