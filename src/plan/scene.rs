//! A view of a volume, as plain data for the ray marchers; see `shaders/render/march.wgsl`.

use crate::error::Result;

/// The camera, the light and the colours. Lengths are in units of the box's longest side, and the box starts at the
/// origin.
#[repr(C)]
#[derive(Clone, Copy, Debug, bytemuck::Pod, bytemuck::Zeroable)]
pub(crate) struct Scene {
    /// Where the ray of the picture's top left corner starts. All rays are parallel.
    pub corner: [f32; 3],
    pub width: u32,
    /// From one pixel's ray to the next.
    pub right: [f32; 3],
    pub height: u32,
    pub down: [f32; 3],
    /// The voxel value at the solid's surface.
    pub level: f32,
    pub forward: [f32; 3],
    /// 1 if the solid lies above the level, -1 if below.
    pub sign: f32,
    pub extent: [f32; 3],
    /// The colour of the solid's surface, as `0x00bbggrr`.
    pub surface_colour: u32,
    /// The voxels along each axis.
    pub counts: [u32; 3],
    pub pixel_size: f32,
    /// Towards the light.
    pub light: [f32; 3],
    /// If not 0, these bits of a voxel pick its colour, whatever its value.
    pub label_mask: u32,
    /// The colour map, for the values from [`VOXEL_LOW`] to [`VOXEL_LOW`] + [`VOXEL_SPAN`].
    pub colours: [u32; 256],
}

/// The voxel value of the low end of the colour range. There is room on both sides for overshoots.
pub(crate) const VOXEL_LOW: f32 = 16384.0;
pub(crate) const VOXEL_SPAN: f32 = 32768.0;

/// A ray marcher, on the CPU or on a GPU.
pub(crate) trait Painter: Send {
    /// The picture's rows from the top, as `0x00bbggrr`. `voxels` has x varying fastest, and at least two
    /// along each axis.
    fn paint(&mut self, scene: &Scene, voxels: &[u16]) -> Result<Vec<u32>>;

    /// The size of the painter's buffers on the device.
    fn bytes(&self) -> u64;
}
