//! Pictures of a plane: x to the right and y up.

use super::{
    Artist, Sketch,
    canvas::{Canvas, label},
    look::{OBSTACLE, category, edge_strength, with_edge},
    sheet::{Legend, Sheet},
    sketch::ShownAxis,
};
use crate::{
    error::Result,
    grid::{AXIS_NAMES, storage_order},
    model::Portrait,
    plan::Mesh,
};
use glam::DVec3;
use plotters::style::text_anchor::HPos;
use std::f64::consts::TAU;

/// A thinner plane is stretched to this share of its length.
const THINNEST: f64 = 0.05;
/// A relief is lit as if its colour range were this share of the plane's length high.
const RELIEF_HEIGHT: f64 = 0.03;

/// Interpolates one pixel's value from those at a sketch's points.
type Sample<'a> = &'a dyn Fn(&[f64]) -> f64;

/// The points of a sketch on either side of a pixel, along one axis.
#[derive(Clone, Copy)]
struct Between {
    low: usize,
    high: usize,
    /// The weight of `high`.
    share: f64,
}

/// One field, through the colour map.
pub(super) fn field(artist: &Artist, sketch: &Sketch, title: &str) -> Result<Canvas> {
    let palette = artist.look.palette();
    let [low, high] = sketch.range;
    let light = (artist.portrait == Portrait::Relief).then(|| lighting(artist, sketch));
    let legend = Legend::Bar(&sketch.label, sketch.range, &|share| artist.look.colour(share));
    draw(artist, sketch, title, legend, |sample| {
        let colour = palette[usize::from((255.0 * (sample(&sketch.values) - low) / (high - low) + 0.5) as u8)];
        light.as_ref().map_or(colour, |light| scaled(colour, sample(light)))
    })
}

/// Each phase's colour, mixed by its fraction.
pub(super) fn phases(artist: &Artist, sketches: &[Sketch], title: &str) -> Result<Canvas> {
    let colours: Vec<DVec3> = (0..sketches.len()).map(|phase| category(phase).map(f64::from).into()).collect();
    let legend = Legend::Swatches(sketches.iter().map(|sketch| sketch.label.as_str()).collect());
    draw(artist, &sketches[0], title, legend, |sample| {
        let mixed: DVec3 = sketches.iter().zip(&colours).map(|(sketch, colour)| sample(&sketch.values) * colour).sum();
        mixed.to_array().map(|channel| (channel + 0.5) as u8)
    })
}

/// The colour of the strongest field, darkened where none is whole.
pub(super) fn grains(artist: &Artist, sketches: &[Sketch], title: &str) -> Result<Canvas> {
    draw(artist, &sketches[0], title, Legend::None, |sample| {
        let values = sketches.iter().map(|sketch| sample(&sketch.values)).enumerate();
        let (field, strongest) = values.max_by(|one, other| one.1.total_cmp(&other.1)).expect("there are fields");
        scaled(category(field), (2.0 * strongest - 0.8).clamp(0.2, 1.0))
    })
}

/// A vector's direction as a hue, darker where it is short.
pub(super) fn director(artist: &Artist, parts: [&Sketch; 2], title: &str) -> Result<Canvas> {
    let hue = |share: f64| colorous::SINEBOW.eval_continuous(share).as_array();
    draw(artist, parts[0], title, Legend::Bar("angle", [-180.0, 180.0], &hue), |sample| {
        let [x, y] = parts.map(|part| sample(&part.values));
        scaled(hue(0.5 + y.atan2(x) / TAU), x.hypot(y).min(1.0))
    })
}

/// A colour with its brightness multiplied by `factor`.
pub(super) fn scaled(colour: [u8; 3], factor: f64) -> [u8; 3] {
    colour.map(|channel| (f64::from(channel) * factor + 0.5) as u8)
}

/// The brightness at each point of a height map that is lit from the upper left; 1 where it is level.
fn lighting(artist: &Artist, sketch: &Sketch) -> Vec<f64> {
    let [width, height] = [0, 1].map(|side| artist.grid.axes[sketch.axes[side].axis].size);
    let [columns, rows] = [0, 1].map(|side| sketch.axes[side].points);
    let stretch = RELIEF_HEIGHT * width.max(height) / (sketch.range[1] - sketch.range[0]);
    let sun = DVec3::new(-0.5, 0.5, 1.0);
    let slope = |point: usize, stride: usize, count: usize, size: f64| {
        let at = point / stride % count;
        let back = usize::from(at > 0);
        let ahead = usize::from(at + 1 < count);
        let rise = sketch.values[point + ahead * stride] - sketch.values[point - back * stride];
        stretch * rise * count as f64 / ((back + ahead) as f64 * size)
    };
    let lit = |point: usize| {
        let normal = DVec3::new(-slope(point, 1, columns, width), -slope(point, columns, rows, height), 1.0);
        0.35 + 0.65 * normal.normalize().dot(sun).max(0.0)
    };
    (0..sketch.values.len()).map(lit).collect()
}

/// Draws a plane with its axes, its solid and the edges of its blocks. `colour` gives each pixel's colour.
fn draw(
    artist: &Artist,
    sketch: &Sketch,
    title: &str,
    legend: Legend,
    colour: impl Fn(Sample) -> [u8; 3],
) -> Result<Canvas> {
    let ShownAxis { axis: across, points: columns } = sketch.axes[0];
    let ShownAxis { axis: upward, points: rows } = sketch.axes[1];
    let title = with_slice(artist, sketch, title);
    let (mut sheet, size) = framed(artist, [across, upward], &title, legend)?;

    let neighbours = |pixels: u32, points: usize| -> Vec<Between> {
        let at = |pixel: u32| {
            ((f64::from(pixel) + 0.5) / f64::from(pixels) * points as f64 - 0.5).clamp(0.0, (points - 1) as f64)
        };
        (0..pixels)
            .map(at)
            .map(|at| Between { low: at as usize, high: at.ceil() as usize, share: at.fract() })
            .collect()
    };
    let xs = neighbours(size[0], columns);
    let ys = neighbours(size[1], rows);
    let edges = block_edges(artist, sketch, size);
    let open_share = |point: usize| artist.obstacle.as_ref().map_or(1.0, |obstacle| 1.0 - obstacle.values[point]);
    sheet.canvas.fill(sheet.corner, size, |x, y| {
        let Between { low: left, high: right, share: sideways } = xs[x as usize];
        let Between { low: below, high: above, share: up } = ys[(size[1] - 1 - y) as usize];
        let corners = [
            (below * columns + left, (1.0 - up) * (1.0 - sideways)),
            (below * columns + right, (1.0 - up) * sideways),
            (above * columns + left, up * (1.0 - sideways)),
            (above * columns + right, up * sideways),
        ];
        // A field has no value in the solid, so those points must not tint the pixels beside them.
        let corners = corners.map(|(point, weight)| (point, weight * open_share(point)));
        let total: f64 = corners.iter().map(|&(_, weight)| weight).sum();
        if total <= 0.5 {
            return OBSTACLE;
        }
        let sample =
            |values: &[f64]| corners.iter().map(|&(point, weight)| weight * values[point]).sum::<f64>() / total;
        with_edge(colour(&sample), edges(x, y))
    });
    Ok(sheet.canvas)
}

/// A title with the position of the plane, if that is a slice.
pub(super) fn with_slice(artist: &Artist, sketch: &Sketch, title: &str) -> String {
    let Some(slice) = sketch.slice else { return title.into() };
    format!("{title},  {} = {}", AXIS_NAMES[slice.axis], label(artist.grid.axes[slice.axis].centre(slice.cell)))
}

/// How strongly a pixel, counted from the top left, shows an edge of a block. Small blocks get faint edges.
fn block_edges<'a>(artist: &'a Artist, sketch: &'a Sketch, size: [u32; 2]) -> impl Fn(u32, u32) -> f64 + 'a {
    let shape = artist.grid.shape();
    let order = storage_order(&shape);
    move |x, y| {
        let Some(Mesh::Blocks(forest)) = &artist.mesh else { return 0.0 };
        let block_at = |pixel: [u32; 2]| {
            let mut cell = [sketch.slice.map_or(0, |slice| slice.cell); 3];
            for (side, &ShownAxis { axis, .. }) in sketch.axes.iter().enumerate() {
                cell[axis] = (2 * pixel[side] as usize + 1) * shape[axis] / (2 * size[side] as usize);
            }
            let (index, shift) = forest.leaf_at(order.map(|axis| if axis < shape.len() { cell[axis] } else { 0 }));
            (index / forest.hierarchy.block_cells(), shift)
        };
        let y = size[1] - 1 - y;
        let [own, left, below] = [[x, y], [x.saturating_sub(1), y], [x, y.saturating_sub(1)]].map(block_at);
        let pixels =
            (forest.hierarchy.sides[0] << own.1) as f64 * f64::from(size[0]) / shape[sketch.axes[0].axis] as f64;
        if own == left && own == below { 0.0 } else { edge_strength(pixels) }
    }
}

/// A sheet with the two axes round the place for a plane, and the size of that place.
pub(super) fn framed(
    artist: &Artist,
    [across, upward]: [usize; 2],
    title: &str,
    legend: Legend,
) -> Result<(Sheet, [u32; 2])> {
    let axes = [artist.grid.axes[across], artist.grid.axes[upward]];
    let longer = axes[0].size.max(axes[1].size);
    let size = axes.map(|axis| (artist.look.size as f64 * (axis.size / longer).max(THINNEST)).round() as u32);
    let mut sheet = Sheet::new(&artist.look, size, title, legend)?;
    sheet.canvas.outline(sheet.corner, size)?;

    let [left, top] = sheet.corner;
    let unit = sheet.unit;
    let right = left + size[0];
    let bottom = top + size[1];
    let ends = axes.map(|axis| [axis.origin, axis.origin + axis.size].map(label));
    sheet.write(&artist.look.axis_label(across), [left + size[0] / 2, bottom + unit], HPos::Center)?;
    sheet.write(AXIS_NAMES[upward], [left - unit / 2, top + size[1] / 2], HPos::Right)?;
    if size[0] >= 8 * unit {
        sheet.write(&ends[0][0], [left, bottom + unit], HPos::Left)?;
        sheet.write(&ends[0][1], [right, bottom + unit], HPos::Right)?;
    }
    if size[1] >= 3 * unit {
        sheet.write(&ends[1][0], [left - unit / 2, bottom - unit / 2], HPos::Right)?;
        sheet.write(&ends[1][1], [left - unit / 2, top + unit / 2], HPos::Right)?;
    }
    Ok((sheet, size))
}
