//! Makes a driver finish compiling. Mesa's software driver does so only at a kernel's first
//! dispatch, on one core, and takes about a second for each that is not yet in its disk cache.

use super::{
    Adapter, Profile,
    device::{Compiled, Device, Pipelines},
    kernel::{Dispatch, Kernel, launch::GridLaunch},
    queue::Queue,
};
use crate::error::Result;
use std::{
    collections::HashSet,
    sync::atomic::{AtomicUsize, Ordering::Relaxed},
};

/// One of each group of kernels that have the same code.
pub(super) fn distinct<'a>(kernels: impl IntoIterator<Item = &'a Kernel>) -> Vec<&'a Kernel> {
    let mut seen = HashSet::new();
    kernels.into_iter().filter(|kernel| seen.insert(kernel.code())).collect()
}

/// Compiles `kernels`, from the front. On a software device a second thread works from the back meanwhile, on a device
/// of its own, so that those kernels are in Mesa's cache when this thread reaches them.
pub(super) fn compile_all(
    queue: &mut Queue,
    adapter: &Adapter,
    profile: &Profile,
    kernels: &[&Kernel],
) -> Result<Vec<Pipelines>> {
    if kernels.is_empty() {
        return Ok(Vec::new());
    }
    let mut new = distinct(kernels.iter().copied());
    new.retain(|kernel| !queue.device.has_compiled(kernel));
    if !new.is_empty() {
        // Otherwise the time for compiling would count as that of the dispatches before it.
        queue.wait()?;
    }
    // The index in `new` at which this thread has arrived.
    let reached = AtomicUsize::new(0);
    let from_the_back = || -> Result<()> {
        let mut queue = Queue::new(Device::open(adapter, profile)?, profile.groups_per_dimension)?;
        let mut ahead = new.iter().enumerate().rev().take_while(|(index, _)| *index > reached.load(Relaxed));
        ahead.try_for_each(|(_, kernel)| compile(&mut queue, kernel).map(drop))
    };
    std::thread::scope(|scope| {
        if adapter.is_software() && new.len() > 1 && a_second_thread_helps() {
            // Only a head start: whatever goes wrong there, this thread meets and reports.
            drop(std::thread::Builder::new().spawn_scoped(scope, from_the_back));
        }
        new.iter().enumerate().try_for_each(|(index, kernel)| {
            reached.store(index, Relaxed);
            compile(queue, kernel).map(drop)
        })
    })?;
    kernels.iter().map(|kernel| compile(queue, kernel)).collect()
}

/// A second thread needs Mesa's cache, and a core to spare. Tests keep all cores busy, and a user who denies lavapipe
/// its threads has none to spare either.
fn a_second_thread_helps() -> bool {
    let is_single = std::env::var_os("LP_NUM_THREADS").is_some_and(|threads| threads == "0");
    !cfg!(test) && !is_single && std::env::var_os("MESA_SHADER_CACHE_DISABLE").is_none()
}

/// Compiles a kernel. If it is new to the device, this also dispatches it with nothing to do.
pub(super) fn compile(queue: &mut Queue, kernel: &Kernel) -> Result<Pipelines> {
    let device = &queue.device;
    let Compiled { pipelines, is_new } = device.compile(kernel)?;
    if !is_new {
        return Ok(pipelines);
    }
    let stand_ins = kernel.bindings.iter().map(|_| device.storage("stand-in", STAND_IN_BYTES));
    let stand_ins = stand_ins.collect::<Result<Vec<_>>>()?;
    let bindings = device.bind(&pipelines, stand_ins.iter().map(wgpu::Buffer::as_entire_buffer_binding));
    for entry_point in 0..pipelines.entry_points.len() {
        // All its words are 0, so this launch suits every family of kernels.
        let idle = Dispatch { entry_point, slab: 0, groups: 1, count: 0, launch: GridLaunch::default().into() };
        queue.dispatch(&pipelines, &bindings, &idle, &[])?;
    }
    queue.wait().map(|()| pipelines)
}

/// Room for the largest element of any binding, the ray marcher's scene.
const STAND_IN_BYTES: usize = size_of::<crate::plan::scene::Scene>();
