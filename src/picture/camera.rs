//! Looks at the box from outside, with parallel rays, so that it fills the picture.

use super::{Artist, Phase, Sketch, sketch::voxel_value};
use crate::plan::scene::Scene;
use glam::{BVec3, Vec2, Vec3};

/// The least thickness at which a side of the box is drawn, relative to the longest.
const THINNEST: f32 = 0.01;

/// A colour as the ray marcher takes it.
pub(super) fn pack([red, green, blue]: [u8; 3]) -> u32 {
    u32::from_le_bytes([red, green, blue, 0])
}

/// The unit vectors to the right, up, and towards the eye, for the angles of [`super::Look::view`].
pub(super) fn directions(view: [f64; 2]) -> [Vec3; 3] {
    let [(sin_round, cos_round), (sin_up, cos_up)] = view.map(|angle| (angle.to_radians() as f32).sin_cos());
    let right = Vec3::new(cos_round, 0.0, -sin_round);
    let to_eye = Vec3::new(sin_round * cos_up, sin_up, cos_round * cos_up);
    [right, to_eye.cross(right), to_eye]
}

pub(super) struct Camera {
    pub scene: Scene,
}

impl Camera {
    pub fn new(artist: &Artist, sketch: &Sketch) -> Self {
        let look = &artist.look;
        let axes = &artist.grid.axes;
        let longest = axes.iter().map(|axis| axis.size).fold(0.0, f64::max);
        let extent = Vec3::from([0, 1, 2].map(|axis| (axes[axis].size / longest) as f32)).max(Vec3::splat(THINNEST));
        let [right, up, to_eye] = directions(look.view);
        // No ray may run exactly along a face.
        let forward = -to_eye.signum() * to_eye.abs().max(Vec3::splat(1e-6));

        let outline = Vec2::new(right.abs().dot(extent), up.abs().dot(extent));
        let pixel_size = outline.max_element() / look.size as f32;
        let pixels = (outline / pixel_size).round().max(Vec2::ONE);
        let half = 0.5 * pixel_size * pixels;
        let sign = if artist.solid == Phase::High { 1.0 } else { -1.0 };
        let [low, high] = sketch.range;
        let scene = Scene {
            corner: (0.5 * extent + to_eye - half.x * right + half.y * up).into(),
            width: pixels.x as u32,
            right: (pixel_size * right).into(),
            height: pixels.y as u32,
            down: (-pixel_size * up).into(),
            level: voxel_value(sketch.level, sketch.range),
            forward: forward.into(),
            sign,
            extent: extent.into(),
            surface_colour: pack(look.colour((sketch.level - low) / (high - low))),
            counts: [0, 1, 2].map(|axis| sketch.axes[axis].points as u32),
            pixel_size,
            light: (0.7 * to_eye + 0.65 * up - 0.35 * right).normalize().into(),
            label_mask: 0,
            colours: look.palette().map(pack),
        };
        Self { scene }
    }

    /// The pixel at which a point of the scene appears.
    fn project(&self, point: Vec3) -> Vec2 {
        let scene = &self.scene;
        let offset = point - Vec3::from(self.scene.corner);
        Vec2::new(offset.dot(scene.right.into()), offset.dot(scene.down.into())) / scene.pixel_size.powi(2)
    }

    /// The pixel at which to name an axis: `gap` outside the middle of its lowest or leftmost edge.
    /// `None` if the axis points at the eye.
    pub fn label_place(&self, axis: usize, gap: f32) -> Option<Vec2> {
        let extent = Vec3::from(self.scene.extent);
        let centre = self.project(0.5 * extent);
        let along = self.project(0.5 * extent + extent * Vec3::AXES[axis]) - centre;
        let across = (along.length() > gap).then(|| along.normalize().perp())?;
        let outward = if across.dot(Vec2::new(-0.3, 1.0)) > 0.0 { across } else { -across };
        let middle_of_edge = |corner: usize| {
            let mut point =
                Vec3::select(BVec3::new(corner & 1 > 0, corner & 2 > 0, corner & 4 > 0), extent, Vec3::ZERO);
            point[axis] = 0.5 * extent[axis];
            self.project(point)
        };
        let outermost = (0..8).map(middle_of_edge).max_by(|a, b| a.dot(outward).total_cmp(&b.dot(outward)))?;
        Some(outermost + gap * outward)
    }
}
