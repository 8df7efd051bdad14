//! Draws a volume; the twin of `shaders/render/march.wgsl`, which explains the steps.

use crate::{
    error::Result,
    plan::scene::{Painter, Scene, VOXEL_LOW, VOXEL_SPAN},
};
use glam::{BVec3A, Vec2, Vec3A, Vec4, Vec4Swizzles};

const BACKGROUND: Vec3A = Vec3A::ONE;
const EDGE_COLOUR: Vec3A = Vec3A::splat(0.2);

pub(crate) struct Marcher;

impl Painter for Marcher {
    fn paint(&mut self, scene: &Scene, voxels: &[u16]) -> Result<Vec<u32>> {
        let [extent, forward, light] = [scene.extent, scene.forward, scene.light].map(Vec3A::from);
        let counts = Vec3A::from(scene.counts.map(|count| count as f32));
        let [nx, ny, _] = scene.counts.map(|count| count as usize);
        let last = counts - 1.0;
        let per_length = counts / extent;
        let half_way = (light - forward).normalize();
        let rays = Rays { scene, voxels, strides: [nx, nx * ny], last, extent, forward, light, half_way, per_length };
        let width = scene.width as usize;
        let height = scene.height as usize;
        let picture = |colour_at: &(dyn Fn(usize, usize) -> Vec3A + Sync)| -> Vec<u32> {
            crate::system::tabulate_in_parallel(width * height, width, |pixel| {
                pack(colour_at(pixel % width, pixel / width))
            })
        };
        let trace =
            |x: usize, y: usize, offset: [f32; 2]| rays.trace(Vec2::new(x as f32, y as f32) + Vec2::from(offset));

        let first = picture(&|x, y| trace(x, y, [0.5; 2]));
        let drawn = |x: usize, y: usize| unpack(first[x.min(width - 1) + width * y.min(height - 1)]);
        Ok(picture(&|x, y| {
            let centre = drawn(x, y);
            let contrast = (drawn(x.saturating_sub(1), y) + drawn(x + 1, y) - 2.0 * centre).abs()
                + (drawn(x, y.saturating_sub(1)) + drawn(x, y + 1) - 2.0 * centre).abs();
            if contrast.element_sum() <= 0.8 {
                return centre;
            }
            let offsets = [[0.3, 0.1], [0.9, 0.3], [0.7, 0.9], [0.1, 0.7]];
            offsets.into_iter().fold(centre, |sum, offset| sum + trace(x, y, offset)) / 5.0
        }))
    }

    fn bytes(&self) -> u64 {
        0
    }
}

fn pack(colour: Vec3A) -> u32 {
    let [red, green, blue] = (255.0 * colour + 0.5).to_array().map(|channel| channel as u8);
    u32::from_le_bytes([red, green, blue, 0])
}

fn unpack(colour: u32) -> Vec3A {
    Vec4::from(colour.to_le_bytes().map(f32::from)).truncate().to_vec3a() * (1.0 / 255.0)
}

/// A scene, with what all its rays share worked out.
struct Rays<'a> {
    scene: &'a Scene,
    voxels: &'a [u16],
    /// From row to row, and from plane to plane.
    strides: [usize; 2],
    /// The last voxel.
    last: Vec3A,
    extent: Vec3A,
    forward: Vec3A,
    light: Vec3A,
    /// The direction halfway between the light and the eye, for highlights.
    half_way: Vec3A,
    /// Voxels per unit of length.
    per_length: Vec3A,
}

impl Rays<'_> {
    /// A point in units of voxels, clamped to the volume.
    #[inline(always)]
    fn place(&self, point: Vec3A) -> Vec3A {
        (point * self.per_length - 0.5).max(Vec3A::ZERO).min(self.last)
    }

    /// The voxel nearest to a place, and its index. Adding 2^23 leaves a whole number in the low bits,
    /// which is much quicker than a checked conversion.
    #[inline(always)]
    fn voxel_nearest(&self, place: Vec3A) -> (Vec3A, usize) {
        const SHIFT: f32 = 8_388_608.0;
        let shifted = place + SHIFT;
        let [x, y, z] = shifted.to_array().map(|number| number.to_bits() as u16 as usize);
        (shifted - SHIFT, x + y * self.strides[0] + z * self.strides[1])
    }

    /// How far a voxel value lies past the surface's level; positive in the solid.
    fn depth_of(&self, value: f32) -> f32 {
        self.scene.sign * (value - self.scene.level)
    }

    /// The depth in the nearest voxel, without interpolation.
    #[inline(always)]
    fn rough_depth(&self, point: Vec3A) -> f32 {
        self.depth_of(self.voxels[self.voxel_nearest(self.place(point)).1].into())
    }

    /// The value at a point, by trilinear interpolation.
    #[inline(always)]
    fn sample(&self, point: Vec3A) -> f32 {
        let at = self.place(point);
        let [row, plane] = self.strides;
        let (low, index) = self.voxel_nearest((at - 0.5).max(Vec3A::ZERO).min(self.last - 1.0));
        let cube = &self.voxels[index..index + plane + row + 2];
        let weights = at - low;
        let side = |x: usize| {
            Vec4::new(cube[x].into(), cube[x + row].into(), cube[x + plane].into(), cube[x + plane + row].into())
        };
        let lines = side(0).lerp(side(1), weights.x);
        let planes = lines.lerp(lines.yxwz(), weights.y);
        planes.x + weights.z * (planes.z - planes.x)
    }

    #[inline(always)]
    fn depth(&self, point: Vec3A) -> f32 {
        self.depth_of(self.sample(point))
    }

    fn colour_at(&self, point: Vec3A, otherwise: u32) -> Vec3A {
        let label = || u32::from(self.voxels[self.voxel_nearest(self.place(point)).1]) & self.scene.label_mask;
        unpack(if self.scene.label_mask == 0 { otherwise } else { self.scene.colours[label() as usize] })
    }

    fn is_on_edge(&self, point: Vec3A) -> bool {
        point.min(self.extent - point).cmplt(Vec3A::splat(0.9 * self.scene.pixel_size)).bitmask().count_ones() >= 2
    }

    fn light_on_face(&self, is_face: BVec3A) -> f32 {
        Vec3A::select(is_face, -self.forward.signum(), Vec3A::ZERO).normalize().dot(self.light)
    }

    /// The colour of the surface at a point, which the ray meets after a length `buried` within the box.
    fn shade_surface(&self, point: Vec3A, buried: f32) -> Vec3A {
        let corners = [[1.0, 1.0, 1.0], [1.0, -1.0, -1.0], [-1.0, 1.0, -1.0], [-1.0, -1.0, 1.0]].map(Vec3A::from);
        let mut slope = Vec3A::ZERO;
        let reach = 0.5 / self.per_length;
        for corner in corners {
            slope += corner * self.depth(point - corner * reach);
        }
        let normal = (slope * self.per_length - 1e-3 * self.forward).normalize();
        let facing = normal.dot(-self.forward).max(0.0);
        let specular = normal.dot(self.half_way).max(0.0).powi(32);
        let lit = 0.42 + 0.68 * normal.dot(self.light).max(0.0) + 0.25 * facing;
        let dimmed = 0.7 + 0.3 / (1.0 + 12.0 * buried);
        dimmed * (lit * self.colour_at(point, self.scene.surface_colour) + 0.18 * specular)
    }

    /// The colour of the ray through a point of the picture.
    fn trace(&self, pixel: Vec2) -> Vec3A {
        let scene = self.scene;
        let forward = self.forward;
        let origin = Vec3A::from(scene.corner) + pixel.x * Vec3A::from(scene.right) + pixel.y * Vec3A::from(scene.down);
        let one_side = -origin / forward;
        let other_side = (self.extent - origin) / forward;
        let entries = one_side.min(other_side);
        let exits = one_side.max(other_side);
        let entry = entries.max_element();
        let exit = exits.min_element();
        if entry >= exit {
            return BACKGROUND;
        }
        let start = origin + entry * forward;
        if self.is_on_edge(start) {
            return EDGE_COLOUR;
        }
        let value = self.sample(start);
        if self.depth_of(value) > 0.0 {
            let colour = scene.colours[(255.0 * ((value - VOXEL_LOW) / VOXEL_SPAN).clamp(0.0, 1.0) + 0.5) as usize];
            return self.colour_at(start, colour)
                * (0.8 + 0.2 * self.light_on_face(entries.cmpeq(Vec3A::splat(entry))));
        }

        let steps = ((exit - entry) * (forward.abs() * self.per_length).max_element()).ceil();
        let stride = (exit - entry) / steps;
        for step in (1..=steps as u32).map(|step| step as f32) {
            let point = start + step * stride * forward;
            if self.rough_depth(point) > -0.3 * VOXEL_SPAN
                && let inside = self.depth(point)
                && inside > 0.0
            {
                let back = inside / (inside - self.depth(point - stride * forward).min(0.0));
                return self.shade_surface(point - back * stride * forward, (step - back) * stride);
            }
        }
        if self.is_on_edge(origin + exit * forward) {
            return 3.0 * EDGE_COLOUR;
        }
        Vec3A::splat(0.9 + 0.07 * self.light_on_face(exits.cmpeq(Vec3A::splat(exit))))
    }
}
