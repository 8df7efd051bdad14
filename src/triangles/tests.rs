//! The built-in meshes, and refining and coarsening them.

use super::*;
use crate::initial::noise;
use glam::DVec2;
use std::{collections::BTreeMap, f64::consts::PI, sync::Arc};

fn polygon(corners: &[[f64; 2]], edges: usize) -> Result<Surface, String> {
    Surface::polygon(&corners.iter().copied().map(DVec2::from).collect::<Vec<_>>(), edges)
}

const ELL: [[f64; 2]; 6] = [[0.0, 0.0], [2.0, 0.0], [2.0, 1.0], [1.0, 1.0], [1.0, 3.0], [0.0, 3.0]];

/// The length of the edges that belong to only one triangle. A hanging vertex would lengthen it.
fn rim(points: &[DVec3], triangles: &[Triangle]) -> f64 {
    let mut uses = BTreeMap::<[u32; 2], u32>::new();
    triangles.iter().copied().flat_map(edges).for_each(|edge| *uses.entry(edge).or_default() += 1);
    uses.iter().filter(|edge| *edge.1 == 1).map(|([a, b], _)| points[*a as usize].distance(points[*b as usize])).sum()
}

#[test]
fn the_closed_shapes_are_closed_and_face_outwards() {
    for (surface, area) in [(Surface::sphere(2.0, 60), 16.0 * PI), (Surface::cube(2.0, 5), 24.0)] {
        assert_eq!(rim(&surface.points, &surface.triangles), 0.0);
        assert!((surface.area / area - 1.0).abs() < 3e-3);
        let faces_out = |&triangle: &Triangle| {
            let [a, b, c] = corners(&surface.points, triangle);
            (b - a).cross(c - a).dot(a) > 0.0
        };
        assert!(surface.triangles.iter().all(faces_out));
    }
    assert_eq!(Surface::sphere(1.0, 60).points.iter().filter(|point| point.z.abs() < 1e-12).count(), 60);
}

#[test]
fn random_refining_and_coarsening_conform_and_can_be_undone() {
    let surface = Arc::new(polygon(&ELL, 6).unwrap());
    assert!((surface.area - 4.0).abs() < 1e-12);
    let mut mesh = Bisection::new(Arc::clone(&surface), Vec::new());
    for round in 0..12 {
        mesh = mesh.refined((0..mesh.triangles.len()).filter(|&triangle| noise(1, triangle, round) > 0.6));
        mesh = mesh.coarsened(|triangle| noise(2, triangle, round) > -0.5).map_or(mesh, |coarser| coarser.0);
        assert!((rim(&mesh.points, &mesh.triangles) - 10.0).abs() < 1e-9);
        let again = Bisection::restored(Arc::clone(&surface), mesh.parents.as_flattened()).unwrap();
        assert_eq!((again.triangles, again.points), (mesh.triangles.clone(), mesh.points.clone()));
    }
    let count = mesh.points.len();
    let plane = |point: &DVec3| 2.0 * point.x - 3.0 * point.y;
    let mut values = surface.points.iter().map(plane).collect();
    mesh.interpolate(&mut values);
    assert!(indicator::recover(&mesh, &values).iter().all(|slope| slope.distance(DVec2::new(2.0, -3.0)) < 1e-9));
    assert!(Indicator::new(&mesh, &values).total() < 1e-9);
    while let Some((coarser, _)) = mesh.coarsened(|_| true) {
        mesh = coarser;
    }
    assert_eq!(mesh.points.len(), surface.points.len());
    assert!(
        count > 10 * surface.points.len() && mesh.triangles == surface.triangles,
        "{count} {}",
        surface.points.len()
    );
}

#[test]
fn a_polygon_must_be_simple() {
    let fault = |corners: &[[f64; 2]]| polygon(corners, 4).unwrap_err();
    assert!(fault(&[[0.0, 0.0], [1.0, 1.0], [1.0, 0.0], [0.0, 1.0]]).contains("crosses"));
    assert!(fault(&[[0.0, 0.0], [1.0, 1.0], [2.0, 2.0]]).contains("touches"));
    assert!(fault(&[[0.0, 0.0], [1.0, 0.0], [1.0, 0.0], [0.0, 1.0]]).contains("repeats"));
    assert!(fault(&[[0.0, 0.0], [1.0, 0.0]]).contains("three corners"));
}
