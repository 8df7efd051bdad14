//! Makes a driver finish compiling. Mesa's software driver does so only at a kernel's first
//! dispatch, on one core, and takes about a second for each that is not yet in its disk cache.

use super::{
    Adapter,
    device::{Device, Pipelines},
    kernel::{Kernel, Launch},
    queue::Queue,
};
use crate::error::Result;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// Compiles `kernels` from the front. On a software device a second thread works from the back
/// meanwhile, on a device of its own, so that those kernels are in the cache when their turn comes.
pub(super) fn compile_all(adapter: &Adapter, device: &Device, kernels: &[Kernel]) -> Result<Vec<Pipelines>> {
    let reached = AtomicUsize::new(0);
    let from_the_back = || -> Result<()> {
        let device = Device::open(adapter)?;
        let mut ahead = kernels.iter().enumerate().rev().take_while(|(index, _)| *index > reached.load(Relaxed));
        ahead.try_for_each(|(_, kernel)| compile(&device, kernel).map(drop))
    };
    let from_the_front = |(index, kernel): (usize, &Kernel)| {
        reached.store(index, Relaxed);
        compile(device, kernel)
    };
    std::thread::scope(|scope| {
        if adapter.is_software() && std::env::var_os("MESA_SHADER_CACHE_DISABLE").is_none() {
            // Only a head start: whatever goes wrong there, this thread meets and reports.
            drop(std::thread::Builder::new().spawn_scoped(scope, from_the_back));
        }
        kernels.iter().enumerate().map(from_the_front).collect()
    })
}

/// Compiles a kernel, and dispatches it with nothing to do.
fn compile(device: &Device, kernel: &Kernel) -> Result<Pipelines> {
    let pipelines = device.compile(kernel)?;
    let stand_ins = kernel.bindings.iter().map(|_| device.storage("stand-in", 0)).collect::<Result<Vec<_>>>()?;
    let (bindings, mut queue) = (device.bind(&pipelines, stand_ins.iter()), Queue::new(device.clone(), 1));
    for pipeline in &pipelines.entry_points {
        queue.dispatch(pipeline, &bindings, 1, Launch::default(), &[])?;
    }
    queue.wait().map(|()| pipelines)
}
