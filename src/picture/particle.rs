//! The 3D view of a field that a `grid.solid` encloses. The solid would hide it, so the space within is drawn instead.

use super::{
    Look, Sketch,
    camera::{Camera, pack},
    figure::LABEL_MASK,
    sketch::voxel_value,
};
use crate::plan::scene::{VOXEL_LOW, VOXEL_SPAN};
use glam::{IVec3, Vec3};

/// Pores take about the same share of the box's faces as of its volume. Particles take less than this part of that.
const MOST_ON_FACES: f32 = 0.25;

/// The space that a solid leaves open.
struct Space<'a> {
    obstacle: &'a Sketch,
    counts: IVec3,
}

impl<'a> Space<'a> {
    fn new(obstacle: &'a Sketch) -> Self {
        Self { obstacle, counts: [0, 1, 2].map(|axis| obstacle.axes[axis].points as i32).into() }
    }

    /// All voxels, in the order in which they are stored.
    fn voxels(&self) -> impl Iterator<Item = IVec3> {
        let IVec3 { x, y, z } = self.counts;
        (0..x * y * z).map(move |index| IVec3::new(index % x, index / x % y, index / (x * y)))
    }

    /// The index of a voxel, or of the nearest in the box.
    fn index(&self, voxel: IVec3) -> usize {
        let IVec3 { x, y, z } = voxel.clamp(IVec3::ZERO, self.counts - 1);
        (x + self.counts.x * (y + self.counts.y * z)) as usize
    }

    fn open_share(&self, voxel: IVec3) -> f32 {
        1.0 - share(self.obstacle.voxels[self.index(voxel)])
    }

    fn mean_open_share(&self, voxels: impl Iterator<Item = IVec3>) -> f32 {
        let (sum, count) =
            voxels.fold((0.0, 0.0), |(sum, count), voxel| (sum + f64::from(self.open_share(voxel)), count + 1.0));
        (sum / count) as f32
    }
}

/// How far through its sketch's range a voxel's value lies.
fn share(value: u16) -> f32 {
    ((f32::from(value) - VOXEL_LOW) / VOXEL_SPAN).clamp(0.0, 1.0)
}

/// Whether the solid all but closes the faces of the box.
pub(super) fn is_enclosed(obstacle: &Sketch) -> bool {
    let space = Space::new(obstacle);
    let faces = space.voxels().filter(|voxel| voxel.min(space.counts - 1 - voxel).min_element() == 0);
    space.mean_open_share(faces) < MOST_ON_FACES * space.mean_open_share(space.voxels())
}

/// Voxels that draw the open space as a body in the field's colours, without the eighth of it that faces the eye.
pub(super) fn cut_open(camera: &mut Camera, look: &Look, sketch: &Sketch, obstacle: &Sketch) -> Vec<u16> {
    let scene = &mut camera.scene;
    scene.sign = 1.0;
    scene.level = voxel_value(0.5, [0.0, 1.0]);
    scene.label_mask = LABEL_MASK.into();
    scene.colours = std::array::from_fn(|label| pack(look.colour(label as f64 / f64::from(LABEL_MASK))));
    let to_eye = -Vec3::from(scene.forward).signum();

    let space = Space::new(obstacle);
    let weighted = space.voxels().map(|voxel| voxel.as_dvec3().extend(1.0) * f64::from(space.open_share(voxel)));
    let moments: glam::DVec4 = weighted.sum();
    let centre = (moments.truncate() / moments.w).as_vec3();
    let labelled = |voxel: IVec3| {
        let around = || (0..27).map(move |number| voxel + IVec3::new(number % 3, number / 3 % 3, number / 9) - 1);
        // The mean rounds off the cells' steps, and the voxel's own weight keeps what is thin.
        let inside = 0.3 * space.open_share(voxel) + 0.7 * space.mean_open_share(around());
        let uncut = (0.5 - 0.5 * ((voxel.as_vec3() - centre) * to_eye).min_element()).clamp(0.0, 1.0);
        // A surface takes the colour of the nearest voxel, which may lie in the solid.
        let more_open = |best, other| if space.open_share(other) > space.open_share(best) { other } else { best };
        let source = if inside > 0.0 { around().fold(voxel, more_open) } else { voxel };
        let label = (share(sketch.voxels[space.index(source)]) * f32::from(LABEL_MASK)).round() as u16;
        voxel_value(inside.min(uncut).into(), [0.0, 1.0]) as u16 & !LABEL_MASK | label
    };
    space.voxels().map(labelled).collect()
}
