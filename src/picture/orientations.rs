//! A polycrystal in the colours of the inverse pole figure: each grain by its direction along the sample's z axis.

use super::{
    Artist, Sketch,
    camera::{Camera, pack},
    canvas::Canvas,
    figure,
    look::OBSTACLE,
    plane::{self, scaled},
    sheet::{Legend, Sheet},
    sketch::voxel_value,
};
use crate::{
    crystal::{Roster, Symmetry, pole_weights},
    error::Result,
};
use glam::DVec3;
use plotters::style::text_anchor::HPos;
use std::f64::consts::FRAC_PI_6;

/// A volume has 256 colours. So each of the three weights has this many steps, which makes 231, and two follow.
const STEPS: f64 = 20.0;
const BOUNDARY: u16 = 254;
const SOLID: u16 = 255;

fn colour(weights: DVec3) -> [u8; 3] {
    (weights / weights.max_element()).to_array().map(|weight| (255.0 * weight.sqrt() + 0.5) as u8)
}

/// The weights of each grain in a sketch. Those of the others stay 0.
fn weights_in(sketch: &Sketch, roster: &Roster) -> Vec<DVec3> {
    let mut weights = vec![DVec3::ZERO; 1 + sketch.grains.iter().copied().max().unwrap_or(0) as usize];
    for index in sketch.grains.iter().map(|&index| index as usize) {
        if weights[index] == DVec3::ZERO {
            weights[index] = pole_weights(roster.grains[index].orientation.pole(), roster.symmetry);
        }
    }
    weights
}

/// The brightness of a boundary. It is faint where the grains are so small that boundaries would hide them.
fn boundary_brightness(share_in_boundaries: f64) -> f64 {
    (0.15 + 2.0 * share_in_boundaries).min(0.85)
}

pub(super) fn plane(artist: &Artist, sketch: &Sketch, roster: &Roster, title: &str) -> Result<Canvas> {
    let [across, upward] = [sketch.axes[0], sketch.axes[1]];
    let title = plane::with_slice(artist, sketch, title);
    let (mut sheet, size) = plane::framed(artist, [across.axis, upward.axis], &title, Legend::Poles(roster.symmetry))?;
    let grain_at = |x: u32, y: u32| {
        let point =
            |pixel: u32, side: usize, points: usize| (2 * pixel as usize + 1) * points / (2 * size[side] as usize);
        sketch.grains[point(x, 0, across.points) + across.points * point(size[1] - 1 - y, 1, upward.points)] as usize
    };
    let is_edge =
        |x: u32, y: u32| [grain_at(x.saturating_sub(1), y), grain_at(x, y.saturating_sub(1))] != [grain_at(x, y); 2];
    let edges = (0..size[1]).flat_map(|y| (0..size[0]).filter(move |&x| is_edge(x, y))).count();
    let brightness = boundary_brightness(edges as f64 / f64::from(size[0] * size[1]));
    let weights = weights_in(sketch, roster);
    sheet.canvas.fill(sheet.corner, size, |x, y| match grain_at(x, y) {
        0 => OBSTACLE,
        grain => scaled(colour(weights[grain]), if is_edge(x, y) { brightness } else { 1.0 }),
    });
    Ok(sheet.canvas)
}

/// The faces of the box. Boundaries are drawn if they leave most of those to the grains.
pub(super) fn volume(artist: &mut Artist, sketch: &Sketch, roster: &Roster, title: &str) -> Result<Canvas> {
    let mut camera = Camera::new(artist, sketch);
    let steps =
        (0..=STEPS as u32).flat_map(|red| (0..=STEPS as u32 - red).map(move |green| [red, green].map(f64::from)));
    let palette: Vec<DVec3> = steps.map(|[red, green]| DVec3::new(red, green, STEPS - red - green)).collect();
    camera.scene.sign = 1.0;
    camera.scene.label_mask = SOLID.into();
    camera.scene.colours.iter_mut().zip(&palette).for_each(|(entry, &weights)| *entry = pack(colour(weights)));
    camera.scene.colours[usize::from(BOUNDARY)..].copy_from_slice(&[[50; 3], OBSTACLE].map(pack));
    let entry_of = |weights: &DVec3| {
        let shares = STEPS * weights / weights.element_sum().max(1.0);
        let red = shares.x.round();
        let green = shares.y.round().min(STEPS - red);
        (red * (STEPS + 1.0) - 0.5 * red * (red - 1.0) + green) as u16
    };
    let mut entries: Vec<u16> = weights_in(sketch, roster).iter().map(entry_of).collect();
    entries[0] = SOLID;

    let counts = [0, 1, 2].map(|axis| sketch.axes[axis].points);
    let strides = [1, counts[0], counts[0] * counts[1]];
    // Only neighbours within a face count, since one behind it would blot that face.
    let is_edge = |voxel: usize| {
        let is_inner = |axis: &usize| (1..counts[*axis] - 1).contains(&(voxel / strides[*axis] % counts[*axis]));
        (0..3).filter(is_inner).any(|axis| sketch.grains[voxel - strides[axis]] != sketch.grains[voxel])
    };
    let has_edges = 4 * (0..strides[2]).filter(|&voxel| is_edge(voxel)).count() < strides[2];
    let filled = voxel_value(sketch.range[1], sketch.range) as u16 & !SOLID;
    let labelled = |(voxel, &grain): (usize, &u32)| {
        filled | if has_edges && grain != 0 && is_edge(voxel) { BOUNDARY } else { entries[grain as usize] }
    };
    let voxels: Vec<u16> = sketch.grains.iter().enumerate().map(labelled).collect();
    figure::render_voxels(artist, &camera, &voxels, title, Legend::Poles(roster.symmetry))
}

/// Draws the key to the colours, with this top left: the standard triangle, in stereographic projection.
pub(super) fn key(sheet: &mut Sheet, [left, top]: [u32; 2], symmetry: Symmetry) -> Result<()> {
    let (unit, side) = (sheet.unit, 9 * sheet.unit / 2);
    let (reach, height, names) = match symmetry {
        Symmetry::Cubic => (std::f64::consts::SQRT_2 - 1.0, 9 * side / 10, ["001", "101", "111"]),
        Symmetry::Hexagonal => (1.0, side / 2, ["0001", "2\u{2212}1\u{2212}10", "10\u{2212}10"]),
    };
    let first_row = top + 5 * unit / 2;
    sheet.canvas.fill([left, first_row], [side, height], |x, y| {
        let [u, v] = [x, height - 1 - y].map(|pixel| (f64::from(pixel) + 0.5) / f64::from(side) * reach);
        let direction = DVec3::new(2.0 * u, 2.0 * v, 1.0 - u * u - v * v);
        let is_inside = match symmetry {
            Symmetry::Cubic => v <= u && direction.x <= direction.z,
            Symmetry::Hexagonal => v.atan2(u) <= FRAC_PI_6 && direction.z >= 0.0,
        };
        if is_inside { colour(pole_weights(direction, symmetry)) } else { [255; 3] }
    });
    let (small, below) = (3 * unit / 4, first_row + height + unit / 2);
    sheet.write("along z", [left + side / 2, top + unit / 2], HPos::Center)?;
    sheet.canvas.write(names[0], [left - unit / 2, below], small, HPos::Left)?;
    sheet.canvas.write(names[1], [left + side + unit / 2, below], small, HPos::Right)?;
    sheet.canvas.write(names[2], [left + side + unit / 2, first_row - unit / 2], small, HPos::Right)
}
