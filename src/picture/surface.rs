//! Pictures of a field on triangles, with their edges: a flat mesh from above, and a curved one lit, from outside.

use super::{
    Artist, Sketch,
    camera::directions,
    canvas::Canvas,
    look::{edge_strength, with_edge},
    plane::{framed, scaled},
    sheet::{Legend, Sheet},
};
use crate::{
    error::Result,
    real::Samples,
    triangles::{Bisection, bounds, corners},
};
use glam::{DMat3, DVec2, DVec3};

/// Samples per pixel, along each side.
const SAMPLES: u32 = 2;
/// The direction towards the light, in the eye's coordinates.
const LIGHT: DVec3 = DVec3::new(-0.3, 0.45, 0.84);

/// Rasterizes the triangles with a depth buffer.
pub(super) fn draw(
    artist: &Artist,
    mesh: &Bisection,
    values: &Samples,
    sketch: &Sketch,
    title: &str,
) -> Result<Canvas> {
    let look = &artist.look;
    let is_flat = mesh.surface.is_flat;
    let [right, up, to_eye] =
        directions(if is_flat { [0.0; 2] } else { look.view }).map(|direction| direction.as_dvec3());
    let rotation = DMat3::from_cols(right, up, to_eye).transpose();
    let seen: Vec<DVec3> = mesh.points.iter().map(|&point| rotation * point).collect();
    let [low, high] = bounds(&seen);
    let legend = Legend::Bar(&sketch.label, sketch.range, &|share| look.colour(share));
    let extent = (high - low).truncate().max(DVec2::splat(1e-3 * (high - low).max_element()));
    let (mut sheet, size) = if is_flat {
        framed(artist, [0, 1], title, legend)?
    } else {
        let size = (look.size as f64 * extent / extent.max_element()).ceil().as_uvec2().to_array();
        (Sheet::new(look, size, title, legend)?, size)
    };

    let [columns, rows] = size.map(|pixels| SAMPLES * pixels);
    let palette = look.palette();
    let last = DVec2::new(columns.into(), rows.into());
    let mut samples = vec![(f32::MIN, [255u8; 3]); (columns * rows) as usize];
    for &triangle in &mesh.triangles {
        let points = corners(&seen, triangle);
        let normal = (points[1] - points[0]).cross(points[2] - points[0]).normalize();
        let light = if is_flat { 1.0 } else { 0.4 + 0.65 * (normal * normal.z.signum()).dot(LIGHT).max(0.0) };
        let [a, b, c] = points.map(|point| (point - low).truncate() / extent * last);
        let doubled_area = (b - a).perp_dot(c - a);
        let heights = doubled_area.abs() / DVec3::new(b.distance(c), c.distance(a), a.distance(b));
        let own = DVec3::from(triangle.map(|vertex| values.get(vertex as usize)));
        let depths = points.map(|point| (point.z - low.z) / extent.max_element());
        let from = a.min(b).min(c).as_uvec2();
        let to = a.max(b).max(c).ceil().min(last).as_uvec2();
        for (x, y) in (from.y..to.y).flat_map(|y| (from.x..to.x).map(move |x| (x, y))) {
            let at = DVec2::new(x.into(), y.into()) + 0.5;
            let weights = DVec3::new((b - at).perp_dot(c - at), (c - at).perp_dot(a - at), (a - at).perp_dot(b - at))
                / doubled_area;
            let sample = &mut samples[(x + columns * (rows - 1 - y)) as usize];
            let depth = weights.dot(depths.into()) as f32;
            if weights.cmpge(DVec3::splat(-1e-9)).all() && depth > sample.0 {
                let share = (weights.dot(own) - sketch.range[0]) / (sketch.range[1] - sketch.range[0]);
                let cover = (1.1 - (weights * heights).min_element()).clamp(0.0, 1.0);
                let strength = cover * edge_strength(heights.max_element() / f64::from(SAMPLES));
                *sample =
                    (depth, scaled(with_edge(palette[usize::from((255.0 * share + 0.5) as u8)], strength), light));
            }
        }
    }
    sheet.canvas.fill(sheet.corner, size, |x, y| {
        let sample = |number: u32| {
            samples[(SAMPLES * x + number % SAMPLES + columns * (SAMPLES * y + number / SAMPLES)) as usize].1
        };
        [0, 1, 2].map(|channel| {
            ((0..SAMPLES * SAMPLES).map(|number| u32::from(sample(number)[channel])).sum::<u32>() / SAMPLES.pow(2))
                as u8
        })
    });
    Ok(sheet.canvas)
}
