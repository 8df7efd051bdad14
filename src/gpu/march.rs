//! Runs `shaders/render/march.wgsl`. It opens the device for itself, so that pictures are drawn on the
//! output thread while the run's own queue stays full.

use super::{
    Adapter, Profile,
    device::{Device, Pipelines},
    kernel::{self, Dispatch, launch::MarchLaunch},
    queue::Queue,
    warm,
};
use crate::{
    error::Result,
    plan::scene::{Painter, Scene},
};
use wgpu::Buffer;

/// Few enough that a dispatch ends before a slow GPU's watchdog fires.
const PIXELS_PER_DISPATCH: usize = 1 << 17;
const WORDS_PER_UPLOAD: usize = 1 << 18;

/// Draws volumes by ray marching on a GPU.
pub(crate) struct Marcher {
    adapter: Adapter,
    profile: Profile,
    /// Made for the first picture, and kept, since all pictures have the same size.
    renderer: Option<Renderer>,
}

/// The ray marcher's queue, kernel and buffers.
struct Renderer {
    queue: Queue,
    pipelines: Pipelines,
    bindings: wgpu::BindGroup,
    /// The scene, the voxels, the pixels, and their readback.
    buffers: [Buffer; 4],
}

impl Marcher {
    pub fn new(adapter: Adapter, profile: Profile) -> Self {
        Self { adapter, profile, renderer: None }
    }
}

impl Renderer {
    fn new(adapter: &Adapter, profile: &Profile, voxels: usize, pixels: usize) -> Result<Self> {
        let mut queue = Queue::new(Device::open(adapter, profile)?, profile.groups_per_dimension)?;
        let pipelines = warm::compile(&mut queue, &kernel::marcher())?;
        let device = &queue.device;
        let buffers = [
            device.storage("scene", size_of::<Scene>())?,
            device.storage("voxels", voxels.div_ceil(2) * 4)?,
            device.storage("pixels", 2 * pixels * 4)?,
            device.readback(pixels * 4)?,
        ];
        let bindings = device.bind(&pipelines, buffers[..3].iter().map(wgpu::Buffer::as_entire_buffer_binding));
        Ok(Self { queue, pipelines, bindings, buffers })
    }
}

impl Painter for Marcher {
    fn paint(&mut self, scene: &Scene, voxels: &[u16]) -> Result<Vec<u32>> {
        let pixels = (scene.width * scene.height) as usize;
        let renderer = match &mut self.renderer {
            Some(renderer) => renderer,
            none => none.insert(Renderer::new(&self.adapter, &self.profile, voxels.len(), pixels)?),
        };
        let Renderer { queue, pipelines, bindings, buffers: [scenes, volume, picture, readback] } = renderer;
        queue.upload(scenes, 0, bytemuck::bytes_of(scene))?;
        for (index, part) in voxels.chunks(2 * WORDS_PER_UPLOAD).enumerate() {
            let words = [part, &[0][..part.len() % 2]].concat();
            queue.upload(volume, index * WORDS_PER_UPLOAD * 4, bytemuck::cast_slice(&words))?;
            // Frees the staging buffer before this one.
            queue.submit(|_| ())?;
        }
        for round in 0..2 {
            for first in (0..pixels).step_by(PIXELS_PER_DISPATCH) {
                let count = PIXELS_PER_DISPATCH.min(pixels - first);
                let launch = MarchLaunch { first_pixel: first as u32, round };
                queue.dispatch(pipelines, bindings, &Dispatch::each(0, count, launch), &[])?;
            }
        }
        let bytes = 4 * pixels;
        let submission =
            queue.submit(|encoder| encoder.copy_buffer_to_buffer(picture, bytes as u64, readback, 0, bytes as u64))?;
        queue.wait()?;
        queue.device.read(readback, submission, |mapped| bytemuck::pod_collect_to_vec(&mapped[..bytes]))
    }

    fn bytes(&self) -> u64 {
        self.renderer.iter().flat_map(|renderer| &renderer.buffers).map(Buffer::size).sum()
    }
}
