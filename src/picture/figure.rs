//! Lays out a frame's picture: x to the right and y up, with the time, the axes and a colour bar.

use super::{
    Artist, Sketch,
    camera::Camera,
    canvas::{Canvas, label},
    chart::{Chart, Line},
};
use crate::{error::Result, grid::AXIS_NAMES};
use plotters::style::text_anchor::HPos;

/// A thinner plane is stretched to this share of its length.
const THINNEST: f64 = 0.05;

pub(super) fn curve(artist: &Artist, sketch: &Sketch, title: &str) -> Result<Vec<u8>> {
    let along = sketch.axes.first().map_or(0, |axis| axis.0);
    let (axis, values) = (artist.grid.axes[along], &sketch.values);
    let position = |point: usize| axis.origin + (point as f64 + 0.5) * axis.size / values.len() as f64;
    let mut points: Vec<[f64; 2]> = values.iter().enumerate().map(|(point, &value)| [position(point), value]).collect();
    let ends = [axis.origin, axis.origin + axis.size];
    if let [only] = values[..] {
        points = ends.map(|end| [end, only]).to_vec();
    }
    // The scale holds still from frame to frame, unless the curve would leave it.
    let ([low, high], margin) = (artist.range, 0.1 * (artist.range[1] - artist.range[0]));
    let heights =
        values.iter().fold([low - margin, high + margin], |[low, high], &value| [low.min(value), high.max(value)]);
    let chart = Chart {
        title,
        labels: [AXIS_NAMES[along], "φ"],
        ranges: [ends, heights],
        is_logarithmic: false,
        lines: vec![Line { name: String::new(), points }],
        width: artist.look.size * 5 / 4,
    };
    chart.png()
}

pub(super) fn plane(artist: &Artist, sketch: &Sketch, title: &str) -> Result<Vec<u8>> {
    let ([(across, columns), (upward, rows)], grid) = ([sketch.axes[0], sketch.axes[1]], &artist.grid);
    let axes = [grid.axes[across], grid.axes[upward]];
    let longer = axes[0].size.max(axes[1].size);
    let size = axes.map(|axis| (artist.look.size as f64 * (axis.size / longer).max(THINNEST)).round() as u32);
    let title = match artist.look.slice {
        Some(slice) => {
            format!("{title},  {} = {}", AXIS_NAMES[slice.axis], label(grid.axes[slice.axis].centre(slice.cell)))
        }
        None => title.to_owned(),
    };
    let mut sheet = Sheet::new(artist, size, &title)?;

    // The points on either side of each pixel, and the second one's weight.
    let neighbours = |pixels: u32, points: usize| -> Vec<(usize, usize, f64)> {
        let at = |pixel: u32| {
            ((f64::from(pixel) + 0.5) / f64::from(pixels) * points as f64 - 0.5).clamp(0.0, (points - 1) as f64)
        };
        (0..pixels).map(at).map(|at| (at as usize, at.ceil() as usize, at.fract())).collect()
    };
    let (xs, ys) = (neighbours(size[0], columns), neighbours(size[1], rows));
    let (palette, [low, high]) = (artist.look.palette(), artist.range);
    sheet.canvas.fill(sheet.corner, size, |x, y| {
        let ((left, right, sideways), (below, above, up)) = (xs[x as usize], ys[(size[1] - 1 - y) as usize]);
        let in_row = |row: usize| {
            (1.0 - sideways) * sketch.values[row * columns + left] + sideways * sketch.values[row * columns + right]
        };
        let value = (1.0 - up) * in_row(below) + up * in_row(above);
        palette[usize::from((255.0 * (value - low) / (high - low) + 0.5) as u8)]
    });
    sheet.canvas.outline(sheet.corner, size)?;

    let ([left, top], unit) = (sheet.corner, sheet.unit);
    let (right, bottom) = (left + size[0], top + size[1]);
    let ends = axes.map(|axis| [axis.origin, axis.origin + axis.size].map(label));
    sheet.write(AXIS_NAMES[across], [left + size[0] / 2, bottom + unit], HPos::Center)?;
    sheet.write(AXIS_NAMES[upward], [left - unit / 2, top + size[1] / 2], HPos::Right)?;
    if size[0] >= 8 * unit {
        sheet.write(&ends[0][0], [left, bottom + unit], HPos::Left)?;
        sheet.write(&ends[0][1], [right, bottom + unit], HPos::Right)?;
    }
    if size[1] >= 3 * unit {
        sheet.write(&ends[1][0], [left - unit / 2, bottom - unit / 2], HPos::Right)?;
        sheet.write(&ends[1][1], [left - unit / 2, top + unit / 2], HPos::Right)?;
    }
    sheet.canvas.png()
}

pub(super) fn volume(artist: &mut Artist, sketch: &Sketch, title: &str) -> Result<Vec<u8>> {
    let camera = Camera::new(artist, sketch);
    let (pixels, size) =
        (artist.painter.paint(&camera.scene, &sketch.voxels)?, [camera.scene.width, camera.scene.height]);
    let mut sheet = Sheet::new(artist, size, title)?;
    sheet.canvas.fill(sheet.corner, size, |x, y| {
        let [red, green, blue, _] = pixels[(x + y * size[0]) as usize].to_le_bytes();
        [red, green, blue]
    });
    for (axis, name) in AXIS_NAMES.into_iter().enumerate() {
        if let Some(place) = camera.label_place(axis, sheet.unit as f32) {
            sheet.write(name, [0, 1].map(|side| (sheet.corner[side] as f32 + place[side]) as u32), HPos::Center)?;
        }
    }
    sheet.canvas.png()
}

/// A canvas with its title and colour bar, and room for the field.
struct Sheet {
    canvas: Canvas,
    /// The top left of the field.
    corner: [u32; 2],
    /// The height of a line of text.
    unit: u32,
}

impl Sheet {
    fn new(artist: &Artist, [width, height]: [u32; 2], title: &str) -> Result<Self> {
        let unit = (artist.look.size as u32 / 28).max(12);
        let (left, top, room) = (4 * unit, 5 * unit / 2, [width.max(12 * unit), height.max(6 * unit)]);
        let canvas = Canvas::new(left + room[0] + 13 * unit / 2, top + room[1] + 2 * unit);
        let mut sheet = Self { canvas, corner: [left + (room[0] - width) / 2, top + (room[1] - height) / 2], unit };
        sheet.canvas.write(title, [left, top / 2], 5 * unit / 4, HPos::Left)?;

        let (corner, size) = ([left + room[0] + unit, top], [unit, room[1]]);
        let colours: Vec<[u8; 3]> =
            (0..size[1]).map(|y| artist.look.colour(1.0 - f64::from(y) / f64::from(size[1] - 1))).collect();
        sheet.canvas.fill(corner, size, |_, y| colours[y as usize]);
        sheet.canvas.outline(corner, size)?;
        sheet.write("φ", [corner[0] + unit / 2, top - unit], HPos::Center)?;
        let [low, high] = artist.range;
        for (half, value) in (0..).zip([high, low.midpoint(high), low]) {
            sheet.write(&label(value), [corner[0] + 3 * unit / 2, top + half * room[1] / 2], HPos::Left)?;
        }
        Ok(sheet)
    }

    fn write(&mut self, text: &str, place: [u32; 2], align: HPos) -> Result<()> {
        self.canvas.write(text, place, self.unit, align)
    }
}
