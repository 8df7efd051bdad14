//! Joins a file's loose triangles into a mesh, and names what keeps them from being one.

use super::{MAX_VERTICES, Surface, area, bounds, corners, edges, shapes::welded};
use crate::text;
use glam::DVec3;
use std::collections::HashMap;

/// The most triangles at a vertex. One thread goes round it, and lavapipe ends a thread's loops after 65,535
/// iterations.
const MAX_AT_A_VERTEX: usize = 4096;
/// The least height that a triangle may have, relative to its longest edge.
const THINNEST: f64 = 1e-6;

/// Rounds the corners, and the points `others`, to a lattice far below the rounding of f32. That joins seams where 0
/// meets -0 or sin(2 pi). Triangles that then have two equal corners are dropped.
pub(crate) fn snap(triangles: &mut Vec<[DVec3; 3]>, others: &mut [DVec3]) -> Result<(), String> {
    let [low, high] = bounds(triangles.as_flattened());
    let step = ((high - low).max_element().max(f32::MIN_POSITIVE.into()).log2().floor() - 32.0).exp2();
    triangles
        .as_flattened_mut()
        .iter_mut()
        .chain(others)
        .for_each(|corner| *corner = (*corner / step).round() * step + 0.0);
    triangles.retain(|[a, b, c]| a != b && b != c && c != a);
    if triangles.is_empty() { Err("it has no triangle with three different corners".into()) } else { Ok(()) }
}

impl Surface {
    /// Welds loose triangles into a checked surface. A flat mesh always has a rim; a curved one only if it
    /// `may_be_open`. The vertices come in the order of those `listed`, if any are.
    pub fn joined(mut loose: Vec<[DVec3; 3]>, listed: &[DVec3], may_be_open: bool) -> Result<Self, String> {
        let mut listed = listed.to_vec();
        let key = |point: DVec3| point.to_array().map(f64::to_bits);
        snap(&mut loose, &mut listed)?;
        let (mut points, mut triangles) =
            welded(loose.iter().map(|triangle| triangle.map(key)), |key| key.map(f64::from_bits).into());
        let firsts: HashMap<_, usize> =
            listed.iter().enumerate().rev().map(|(number, &point)| (key(point), number)).collect();
        let mut places = Vec::new();
        if !listed.is_empty() {
            let old: Vec<usize> = points.iter().map(|&point| firsts[&key(point)]).collect();
            places = old.clone();
            places.sort_unstable();
            triangles
                .as_flattened_mut()
                .iter_mut()
                .for_each(|corner| *corner = places.partition_point(|&place| place < old[*corner as usize]) as u32);
            points = places.iter().map(|&place| listed[place]).collect();
        }
        let surface = Self { listing: (listed.len(), places), ..Self::new(points, triangles, None) };
        let Self { points, triangles, .. } = &surface;
        let shown = |vertices: &[u32]| {
            let point = |&vertex: &u32| {
                format!("({})", points[vertex as usize].to_array().map(|at| text::significant(at, 6)).join(", "))
            };
            vertices.iter().map(point).collect::<Vec<_>>().join(" - ")
        };
        let refuse = |found: Vec<&[u32]>, defect: &str, remedy: &str| match found.first() {
            Some(first) => {
                Err(format!("the mesh {defect} ({} in all), such as {}; {remedy}", found.len(), shown(first)))
            }
            None => Ok(()),
        };
        if points.len() > MAX_VERTICES || !(1e-60..=1e60).contains(&surface.spacing) {
            return Err(format!(
                "the mesh must have at most {MAX_VERTICES} vertices, and edges from 1e-60 to 1e60 long"
            ));
        }

        let is_thin = |triangle: &&[u32; 3]| {
            let [a, b, c] = corners(points, **triangle);
            2.0 * area([a, b, c]) < THINNEST * a.distance_squared(b)
        };
        let thin = triangles.iter().filter(is_thin).map(|triangle| &triangle[..]);
        refuse(thin.collect(), "has degenerate triangles, of no area", "remesh it")?;
        let mut sorted = triangles.clone();
        sorted.iter_mut().for_each(|triangle| triangle.sort_unstable());
        sorted.sort_unstable();
        refuse(used(&sorted, |uses| uses > 1), "has duplicate triangles", "remove them")?;
        let mut all_edges: Vec<[u32; 2]> = triangles.iter().copied().flat_map(edges).collect();
        all_edges.sort_unstable();
        refuse(
            used(&all_edges, |uses| uses > 2),
            "has non-manifold edges, which join more than two triangles",
            "remove the inner walls",
        )?;
        let remedy = "close its holes, or give it a rim with `grid.boundary = \"no-flux\"`";
        let is_hole = |uses: usize| uses == 1 && !may_be_open && !surface.is_flat;
        refuse(used(&all_edges, is_hole), "is open: it has edges that belong to only one triangle", remedy)?;
        let mut vertices: Vec<[u32; 1]> = triangles.as_flattened().iter().map(|&vertex| [vertex]).collect();
        vertices.sort_unstable();
        let crowded = format!("has vertices with over {MAX_AT_A_VERTEX} triangles");
        refuse(used(&vertices, |uses| uses > MAX_AT_A_VERTEX), &crowded, "remesh it")?;
        Ok(surface)
    }
}

/// The items of a sorted list whose number of uses is amiss.
fn used<const N: usize>(sorted: &[[u32; N]], is_amiss: impl Fn(usize) -> bool) -> Vec<&[u32]> {
    sorted.chunk_by(|one, other| one == other).filter(|uses| is_amiss(uses.len())).map(|uses| &uses[0][..]).collect()
}
