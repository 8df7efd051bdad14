//! The meshes that are built in.

use super::{MAX_VERTICES, Surface, Triangle, bounds};
use glam::{DVec2, DVec3};
use spade::{AngleLimit, ConstrainedDelaunayTriangulation, Point2, RefinementParameters, Triangulation};
use std::{
    collections::{HashMap, HashSet},
    f64::consts::TAU,
    hash::Hash,
};

/// Turns triangles of exact keys into points and triangles of indices. Points are numbered as they first appear.
pub(super) fn welded<K: Copy + Eq + Hash>(
    triangles: impl Iterator<Item = [K; 3]>,
    point_of: impl Fn(K) -> DVec3,
) -> (Vec<DVec3>, Vec<Triangle>) {
    let mut numbers = HashMap::new();
    let mut points = Vec::new();
    let mut number = |key: K| {
        *numbers.entry(key).or_insert_with(|| {
            points.push(point_of(key));
            points.len() as u32 - 1
        })
    };
    let triangles = triangles.map(|keys| keys.map(&mut number)).collect();
    (points, triangles)
}

/// The four corners of each square of a lattice, anticlockwise.
fn squares([columns, rows]: [usize; 2]) -> impl Iterator<Item = [[usize; 2]; 4]> {
    (0..rows).flat_map(move |j| (0..columns).map(move |i| [[i, j], [i + 1, j], [i + 1, j + 1], [i, j + 1]]))
}

impl Surface {
    /// An icosahedron with a corner on each pole, subdivided. The equator has the next multiple of five edges.
    pub fn sphere(radius: f64, edges: usize) -> Self {
        let n = edges.div_ceil(5);
        let corner = |number: usize| match number {
            10 => DVec3::Z,
            11 => DVec3::NEG_Z,
            _ => DVec2::from_angle(TAU * number as f64 / 10.0).extend([0.5, -0.5][number % 2]).normalize(),
        };
        let faces = (0..10).flat_map(|first| {
            let [a, b, c] = [first, (first + 1) % 10, (first + 2) % 10];
            if first % 2 == 0 { [[a, b, c], [a, c, 10]] } else { [[b, a, c], [c, a, 11]] }
        });
        let triangles = faces.flat_map(|face| {
            // A point is its weights on the icosahedron's corners.
            let key = move |[i, j]: [usize; 2]| {
                let mut weights = [0; 12];
                weights[face[0]] = (n - i - j) as u32;
                weights[face[1]] = i as u32;
                weights[face[2]] = j as u32;
                weights
            };
            let halves = squares([n, n]).flat_map(|[a, b, c, d]| [[a, b, d], [b, c, d]]);
            halves.filter(move |half| half.iter().all(|[i, j]| i + j <= n)).map(move |half| half.map(key))
        });
        let point =
            |weights: [u32; 12]| (0..12).map(|number| f64::from(weights[number]) * corner(number)).sum::<DVec3>();
        let (points, triangles) = welded(triangles, |weights| radius * point(weights).normalize());
        Self::new(points, triangles, Some(TAU * radius / (5 * n) as f64))
    }

    /// The surface of a cube. Its right triangles give each face the five-point stencil.
    pub fn cube(side: f64, edges: usize) -> Self {
        let triangles = (0..6).flat_map(|face: usize| {
            let key = move |[i, j]: [usize; 2]| {
                let mut key = if face < 3 { [edges, i, j] } else { [0, j, i] };
                key.rotate_right(face % 3);
                key
            };
            squares([edges; 2]).flat_map(move |[a, b, c, d]| [[a, b, c].map(key), [a, c, d].map(key)])
        });
        let (points, triangles) =
            welded(triangles, |key| side * DVec3::from(key.map(|at| at as f64 / edges as f64 - 0.5)));
        Self::new(points, triangles, Some(side / edges as f64))
    }

    /// Meshes a polygon, with `edges` along the longer side of its bounding box: criss-cross if it is that box, and
    /// else by Delaunay refinement.
    pub fn polygon(corners: &[DVec2], edges: usize) -> Result<Self, String> {
        let [low, high] =
            bounds(&corners.iter().map(|corner| corner.extend(0.0)).collect::<Vec<_>>()).map(DVec3::truncate);
        let size = high - low;
        let sides = || (0..corners.len()).map(|side| [side, (side + 1) % corners.len()]);
        if corners.len() < 3 || !(1e-60..=1e60).contains(&size.min_element()) {
            return Err("it needs three corners that are not on one line".into());
        }
        let spacing = size.max_element() / edges as f64;
        let mut mesh = ConstrainedDelaunayTriangulation::<Point2<f64>>::new();
        let mut handles = Vec::new();
        for (number, corner) in corners.iter().enumerate() {
            let scaled = ((*corner - low) / spacing).to_array().map(|at| if at < 1e-30 { 0.0 } else { at });
            handles.push(mesh.insert(scaled.into()).map_err(|cause| format!("corner {}: {cause}", number + 1))?);
            if mesh.num_vertices() < handles.len() {
                return Err(format!("corner {} repeats an earlier one", number + 1));
            }
        }
        for [from, to] in sides() {
            if mesh.try_add_constraint(handles[from], handles[to]).len() != 1 {
                return Err(format!("its side from corner {} to {} crosses or touches another", from + 1, to + 1));
            }
        }
        if corners.len() == 4 && sides().all(|[from, to]| corners[from].cmpeq(corners[to]).any()) {
            return Ok(Self::criss_cross(
                low,
                size,
                (size / spacing).round().to_array().map(|count| (count as usize).max(1)),
            ));
        }

        let parameters = RefinementParameters::new()
            .exclude_outer_faces(true)
            .with_angle_limit(AngleLimit::from_deg(25.0))
            .with_max_allowed_area(0.7)
            .with_min_required_area(1e-3)
            .with_max_additional_vertices(MAX_VERTICES.min(10 * edges * edges + 100 * corners.len()));
        let result = mesh.refine(parameters);
        let outside: HashSet<_> = result.excluded_faces.into_iter().collect();
        let inside = mesh.inner_faces().filter(|face| !outside.contains(&face.fix()));
        let (points, triangles) = welded(inside.map(|face| face.vertices().map(|vertex| vertex.fix())), |vertex| {
            (low + spacing * DVec2::from(<[f64; 2]>::from(mesh.vertex(vertex).position()))).extend(0.0)
        });
        if !result.refinement_complete || triangles.is_empty() {
            return Err("it is too thin in places to be meshed; use more `grid.cells`, or fewer corners".into());
        }
        Ok(Self::new(points, triangles, Some(spacing)))
    }

    /// A rectangle of cells, each cut into four triangles by its diagonals.
    fn criss_cross(low: DVec2, size: DVec2, counts: [usize; 2]) -> Self {
        let triangles = squares(counts).flat_map(|square| {
            let corners = square.map(|corner| corner.map(|at| 2 * at));
            let middle = square[0].map(|at| 2 * at + 1);
            [0, 1, 2, 3].map(|side| [corners[side], corners[(side + 1) % 4], middle])
        });
        let share = |key: [usize; 2]| DVec2::from([0, 1].map(|axis| key[axis] as f64 / (2 * counts[axis]) as f64));
        let (points, triangles) = welded(triangles, |key| (low + size * share(key)).extend(0.0));
        Self::new(points, triangles, Some(size.max_element() / counts[0].max(counts[1]) as f64))
    }
}
