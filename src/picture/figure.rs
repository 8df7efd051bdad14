//! Pictures of lines and of volumes.

use super::{
    Artist, Sketch,
    camera::{Camera, pack},
    canvas::{Canvas, label},
    chart::{Chart, Line},
    look::{OBSTACLE, category},
    particle,
    sheet::{Legend, Sheet},
    sketch::voxel_value,
};
use crate::{error::Result, grid::AXIS_NAMES};
use plotters::style::text_anchor::HPos;

/// The low bits of a voxel, which name its phase.
pub(super) const LABEL_MASK: u16 = 63;

/// A PNG of the fields along one axis, as a chart.
pub(super) fn curves(artist: &Artist, sketches: &[Sketch], title: &str) -> Result<Vec<u8>> {
    let along = sketches[0].axes.first().map_or(0, |shown| shown.axis);
    let axis = artist.grid.axes[along];
    let is_alone = sketches.len() == 1;
    let ends = [axis.origin, axis.origin + axis.size];
    let line = |Sketch { values, label, .. }: &Sketch| {
        let position = |point: usize| axis.origin + (point as f64 + 0.5) * axis.size / values.len() as f64;
        let points = match values[..] {
            [only] => ends.map(|end| [end, only]).to_vec(),
            _ => values.iter().enumerate().map(|(point, &value)| [position(point), value]).collect(),
        };
        Line { name: if is_alone { String::new() } else { label.clone() }, points }
    };
    // The scale holds still from frame to frame, unless a curve would leave it.
    let heights = sketches.iter().flat_map(|Sketch { values, range: [low, high], .. }| {
        values.iter().copied().chain([low - 0.1 * (high - low), high + 0.1 * (high - low)])
    });
    let chart = Chart {
        title,
        labels: [&artist.look.axis_label(along), if is_alone { &sketches[0].label } else { "" }],
        ranges: [ends, heights.fold([f64::MAX, f64::MIN], |[low, high], value| [low.min(value), high.max(value)])],
        is_logarithmic: false,
        lines: sketches.iter().map(line).collect(),
        width: artist.look.size * 5 / 4,
    };
    chart.png()
}

/// One field in 3D: the phase on one side of the level, as a solid.
pub(super) fn volume(artist: &mut Artist, sketch: &Sketch, title: &str) -> Result<Canvas> {
    let mut camera = Camera::new(artist, sketch);
    let look = artist.look.clone();
    let bar = Legend::Bar(&sketch.label, sketch.range, &|share| look.colour(share));
    let Some(obstacle) = &artist.obstacle else { return render_voxels(artist, &camera, &sketch.voxels, title, bar) };
    if particle::is_enclosed(obstacle) {
        let voxels = particle::cut_open(&mut camera, &look, sketch, obstacle);
        return render_voxels(artist, &camera, &voxels, title, bar);
    }
    let voxels = with_obstacle(&mut camera, sketch, obstacle);
    let side = format!("{} {} {}", sketch.label, if camera.scene.sign > 0.0 { '>' } else { '<' }, label(sketch.level));
    render_voxels(artist, &camera, &voxels, title, Legend::Swatches(vec![&side]))
}

/// The voxels, each labelled as the field's or as the `grid.solid`'s. The solid is drawn only in the lower half of the
/// box, so that the field shows.
fn with_obstacle(camera: &mut Camera, sketch: &Sketch, obstacle: &Sketch) -> Vec<u16> {
    let ends = sketch.range.map(|end| voxel_value(end, sketch.range) as u16);
    let [clear, filled] = if camera.scene.sign > 0.0 { ends } else { [ends[1], ends[0]] };
    camera.scene.label_mask = LABEL_MASK.into();
    camera.scene.colours[..2].copy_from_slice(&[category(0), OBSTACLE].map(pack));
    let half = voxel_value(0.5, obstacle.range) as u16;
    let level = voxel_value(sketch.level, sketch.range);
    let [columns, rows] = [0, 1].map(|axis| sketch.axes[axis].points);
    let is_drawn = |voxel: usize| {
        obstacle.voxels.get(voxel).is_some_and(|&share| share >= half) && 2 * (voxel / columns % rows) < rows
    };
    let labelled = |(voxel, &value): (usize, &u16)| {
        if obstacle.voxels[voxel] >= half {
            return (if is_drawn(voxel) { filled } else { clear }) & !LABEL_MASK
                | u16::from(is_drawn(voxel.saturating_sub(columns)) || is_drawn(voxel));
        }
        // A surface takes the colour of the nearest voxel, which may lie on its clear side.
        let around = (0..27).map(|number| voxel + number % 3 + columns * (number / 3 % 3 + rows * (number / 9)));
        let mut around = around.filter_map(|other| other.checked_sub(1 + columns + columns * rows));
        let is_clear = camera.scene.sign * (f32::from(value) - level) <= 0.0;
        value & !LABEL_MASK | u16::from(is_clear && around.any(is_drawn))
    };
    sketch.voxels.iter().enumerate().map(labelled).collect()
}

/// Each phase as a solid of its own colour, except the last, which is left clear.
pub(super) fn phases(artist: &mut Artist, sketches: &[Sketch], title: &str) -> Result<Canvas> {
    let (clear, solids) = sketches.split_last().expect("there are at least two phases");
    let mut camera = Camera::new(artist, clear);
    camera.scene.sign = -1.0;
    camera.scene.label_mask = LABEL_MASK.into();
    camera.scene.colours = std::array::from_fn(|phase| pack(category(phase)));
    let labelled = |(voxel, value): (usize, &u16)| {
        value & !LABEL_MASK | (0..solids.len()).max_by_key(|&phase| solids[phase].voxels[voxel]).unwrap_or(0) as u16
    };
    let voxels: Vec<u16> = clear.voxels.iter().enumerate().map(labelled).collect();
    render_voxels(
        artist,
        &camera,
        &voxels,
        title,
        Legend::Swatches(solids.iter().map(|solid| solid.label.as_str()).collect()),
    )
}

/// The whole box as a solid: each grain in the colour of its field, with dark boundaries.
pub(super) fn grains(artist: &mut Artist, sketches: &[Sketch], title: &str) -> Result<Canvas> {
    const BOUNDARY: u16 = LABEL_MASK;
    let mut camera = Camera::new(artist, &sketches[0]);
    camera.scene.sign = 1.0;
    camera.scene.label_mask = LABEL_MASK.into();
    camera.scene.colours = std::array::from_fn(|field| pack(category(field)));
    camera.scene.colours[usize::from(BOUNDARY)] = pack([50; 3]);

    let [within, whole] = [0.65, 1.0].map(|value| voxel_value(value, sketches[0].range) as u16);
    let labelled = |voxel: usize| {
        let values = (0..).zip(sketches).map(|(field, sketch): (u16, _)| (sketch.voxels[voxel], field));
        let (strongest, field) = values.max().expect("there are fields");
        whole & !LABEL_MASK | if strongest < within { BOUNDARY } else { field % BOUNDARY }
    };
    let voxels: Vec<u16> = (0..sketches[0].voxels.len()).map(labelled).collect();
    render_voxels(artist, &camera, &voxels, title, Legend::None)
}

/// Ray-marches the voxels, and adds the title, the legend and the names of the axes.
pub(super) fn render_voxels(
    artist: &mut Artist,
    camera: &Camera,
    voxels: &[u16],
    title: &str,
    legend: Legend,
) -> Result<Canvas> {
    let pixels = artist.painter.paint(&camera.scene, voxels)?;
    let size = [camera.scene.width, camera.scene.height];
    let mut sheet = Sheet::new(&artist.look, size, title, legend)?;
    sheet.canvas.fill(sheet.corner, size, |x, y| {
        let [red, green, blue, _] = pixels[(x + y * size[0]) as usize].to_le_bytes();
        [red, green, blue]
    });
    for (axis, name) in AXIS_NAMES.into_iter().enumerate() {
        if let Some(place) = camera.label_place(axis, sheet.unit as f32) {
            sheet.write(name, [0, 1].map(|side| (sheet.corner[side] as f32 + place[side]) as u32), HPos::Center)?;
        }
    }
    Ok(sheet.canvas)
}
