//! An open device, whose every failure comes back as an error and never as a panic.

use super::{Adapter, Profile, adapter::IMMEDIATE_BYTES, kernel::Kernel};
use crate::{
    error::{Error, Result},
    text,
};
use std::{
    cell::Cell,
    collections::HashMap,
    panic::{AssertUnwindSafe, catch_unwind},
    sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError},
    time::Duration,
};
use wgpu::BufferUsages;

thread_local!(static IS_GUARDED: Cell<bool> = const { Cell::new(false) });

/// Keeps the panics that are turned into errors here from being printed as well. It replaces the
/// process's panic hook, so it is for the command alone.
pub(crate) fn silence_guarded_panics() {
    let print = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        if !IS_GUARDED.get() {
            print(panic);
        }
    }));
}

/// Runs `call`, and gives `None` if it panics, as wgpu does when a wait meets a lost device.
fn catch<T>(call: impl FnOnce() -> T) -> Option<T> {
    IS_GUARDED.set(true);
    let result = catch_unwind(AssertUnwindSafe(call));
    IS_GUARDED.set(false);
    result.ok()
}

fn describe(error: &wgpu::Error) -> String {
    match error {
        wgpu::Error::OutOfMemory { .. } => "the GPU is out of memory".into(),
        other => format!("the GPU reported an error: {other}"),
    }
}

/// Clones share the device, its fault and its compiled kernels.
#[derive(Clone)]
pub(super) struct Device {
    pub inner: wgpu::Device,
    pub queue: wgpu::Queue,
    /// The first thing that went wrong; after it, nothing from the device can be trusted.
    fault: Arc<OnceLock<String>>,
    /// The kernels compiled so far, by [`Kernel::code`].
    compiled: Arc<Mutex<HashMap<String, Pipelines>>>,
    /// Holds a [`Receipt`].
    pub receipt: wgpu::Buffer,
    #[cfg(test)]
    pub index_watch: Option<super::index_watch::IndexWatch>,
}

/// What a device writes down of the work that it has done.
#[repr(C)]
#[derive(Clone, Copy, Default, PartialEq, bytemuck::Pod, bytemuck::Zeroable)]
pub(super) struct Receipt {
    /// The number of the last submission.
    pub submission: u32,
    /// The number of the last submission that carried uploads.
    pub upload: u32,
    padding: [u32; 2],
    /// Only written in tests; see `index_watch.rs`.
    pub stray_index: [u32; 4],
}

const STORAGE: BufferUsages = BufferUsages::STORAGE.union(BufferUsages::COPY_SRC).union(BufferUsages::COPY_DST);

/// With this many compiled kernels kept, a device forgets them all.
const MOST_KEPT_KERNELS: usize = 256;

/// A kernel, compiled: a pipeline for each entry point.
#[derive(Clone)]
pub(super) struct Pipelines {
    pub entry_points: Vec<wgpu::ComputePipeline>,
    pub layout: wgpu::BindGroupLayout,
}

/// What [`Device::compile`] returns.
pub(super) struct Compiled {
    pub pipelines: Pipelines,
    /// False if the device had kept the kernel from an earlier call.
    pub is_new: bool,
}

impl Device {
    /// The device that all of the process's simulations on this adapter share, with a new receipt for the caller. A
    /// device that has failed is replaced.
    pub fn shared(adapter: &Adapter, profile: &Profile) -> Result<Self> {
        #[cfg(test)]
        if profile.watches_indices {
            return Self::open(adapter, profile);
        }
        adapter.check_process()?;
        let mut shared = adapter.device.lock().unwrap_or_else(PoisonError::into_inner);
        let device = match shared.take().filter(|device| device.check().is_ok()) {
            Some(device) => device,
            None => Self::open(adapter, profile)?,
        };
        let device = shared.insert(device);
        Ok(Self { receipt: device.storage("receipt", size_of::<Receipt>())?, ..device.clone() })
    }

    /// Opens a device that nobody else uses.
    #[cfg_attr(not(test), expect(unused_variables, reason = "only tests watch indices"))]
    pub fn open(adapter: &Adapter, profile: &Profile) -> Result<Self> {
        let descriptor = wgpu::DeviceDescriptor {
            required_features: adapter.features,
            required_limits: adapter.inner.limits(),
            // Buffers are few and large, and the default would round them up to big blocks.
            memory_hints: wgpu::MemoryHints::MemoryUsage,
            ..Default::default()
        };
        let (inner, queue) = pollster::block_on(adapter.inner.request_device(&descriptor))
            .map_err(|cause| Error::Failure(format!("cannot open {}: {cause}", adapter.name())))?;
        let fault = Arc::new(OnceLock::new());
        let on_loss = Arc::clone(&fault);
        let on_error = Arc::clone(&fault);
        inner.set_device_lost_callback(move |reason, detail| {
            on_loss.get_or_init(|| format!("the GPU was lost ({reason:?}) {detail}").trim_end().to_owned());
        });
        inner.on_uncaptured_error(Arc::new(move |error| {
            on_error.get_or_init(|| describe(&error));
        }));
        let receipt = inner.create_buffer(&wgpu::BufferDescriptor {
            label: Some("receipt"),
            size: size_of::<Receipt>() as u64,
            usage: STORAGE,
            mapped_at_creation: false,
        });
        Ok(Self {
            inner,
            queue,
            fault,
            compiled: Arc::default(),
            receipt,
            #[cfg(test)]
            index_watch: profile.watches_indices.then(Default::default),
        })
    }

    /// Fails if the device has ever reported a fault.
    pub fn check(&self) -> Result<()> {
        self.fault.get().map_or(Ok(()), |fault| Err(Error::Failure(fault.clone())))
    }

    /// The recorded fault if there is one, since that is the cause, or else `symptom`.
    pub fn failure(&self, symptom: impl std::fmt::Display) -> Error {
        // The loss of a device is only reported when it is polled.
        catch(|| self.inner.poll(wgpu::PollType::Poll));
        Error::Failure(self.fault.get_or_init(|| format!("the GPU was lost: {symptom}")).clone())
    }

    /// Runs a call that wgpu lets panic when it meets a lost device.
    pub fn guarded<T>(&self, call: impl FnOnce() -> T) -> Result<T> {
        let result = catch(call).ok_or_else(|| self.failure("its driver stopped answering"))?;
        self.check().map(|()| result)
    }

    fn wait(&self, submission: wgpu::SubmissionIndex) -> Result<()> {
        let until_done = wgpu::PollType::Wait { submission_index: Some(submission), timeout: None };
        self.guarded(|| self.inner.poll(until_done))?.map(drop).map_err(|cause| self.failure(cause))
    }

    /// Whether buffers must have no room to spare, so that any index past their contents is seen.
    pub fn watches_indices(&self) -> bool {
        #[cfg(test)]
        return self.index_watch.is_some();
        #[cfg(not(test))]
        false
    }

    pub fn buffer(&self, name: &str, bytes: usize, usage: BufferUsages) -> Result<wgpu::Buffer> {
        // No binding may be smaller than one element.
        let size = bytes.max(32) as u64;
        // A buffer that cannot be had is no fault of the device, which others may be using.
        let [invalid, too_large] = [wgpu::ErrorFilter::Validation, wgpu::ErrorFilter::OutOfMemory]
            .map(|kind| self.inner.push_error_scope(kind));
        let buffer = self.inner.create_buffer(&wgpu::BufferDescriptor {
            label: Some(name),
            size,
            usage,
            mapped_at_creation: false,
        });
        let refusals = [too_large, invalid].map(|scope| pollster::block_on(scope.pop()));
        let refusal = refusals.iter().flatten().next().map(|error| Error::Failure(describe(error)));
        self.check()
            .and(refusal.map_or(Ok(()), Err))
            .map_err(|cause| Error::Failure(format!("cannot allocate {} for `{name}`: {cause}", text::bytes(size))))?;
        Ok(buffer)
    }

    pub fn encoder(&self) -> wgpu::CommandEncoder {
        self.inner.create_command_encoder(&Default::default())
    }

    pub fn storage(&self, name: &str, bytes: usize) -> Result<wgpu::Buffer> {
        self.buffer(name, bytes, STORAGE)
    }

    pub fn readback(&self, bytes: usize) -> Result<wgpu::Buffer> {
        self.buffer("readback", bytes, BufferUsages::MAP_READ | BufferUsages::COPY_DST)
    }

    /// Hands the start of a readback buffer to `read`, once `submission` has filled it.
    pub fn read<T>(
        &self,
        buffer: &wgpu::Buffer,
        submission: wgpu::SubmissionIndex,
        read: impl FnOnce(&[u8]) -> T,
    ) -> Result<T> {
        let (sender, receiver) = std::sync::mpsc::channel();
        buffer.map_async(wgpu::MapMode::Read, .., move |outcome| drop(sender.send(outcome)));
        self.wait(submission)?;
        // Another thread's wait may be the one that completes the mapping.
        let mapped = receiver.recv_timeout(Duration::from_secs(30)).map_err(|cause| self.failure(cause))?;
        mapped.map_err(|cause| self.failure(cause))?;
        let result = read(&buffer.get_mapped_range(..).map_err(|cause| self.failure(cause))?);
        buffer.unmap();
        Ok(result)
    }

    fn cache(&self) -> MutexGuard<'_, HashMap<String, Pipelines>> {
        self.compiled.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Whether [`Self::compile`] would return at once. Only for planning who compiles what.
    pub fn has_compiled(&self, kernel: &Kernel) -> bool {
        self.cache().contains_key(kernel.code())
    }

    #[cfg(test)]
    pub fn compiled_kernels(&self) -> usize {
        self.cache().len()
    }

    /// Compiles a kernel, unless the device has kept one with the same code.
    pub fn compile(&self, kernel: &Kernel) -> Result<Compiled> {
        if let Some(pipelines) = self.cache().get(kernel.code()) {
            return Ok(Compiled { pipelines: pipelines.clone(), is_new: false });
        }
        let pipelines = self.create_pipelines(kernel)?;
        let mut cache = self.cache();
        if cache.len() == MOST_KEPT_KERNELS {
            cache.clear();
        }
        cache.insert(kernel.code().into(), pipelines.clone());
        Ok(Compiled { pipelines, is_new: true })
    }

    fn create_pipelines(&self, kernel: &Kernel) -> Result<Pipelines> {
        let label = Some(kernel.name.as_str());
        let source = std::borrow::Cow::from(&kernel.source);
        let writable = kernel.bindings.iter().map(|binding| binding.writable);
        // The index watch binds the receipt as well.
        let writable: Vec<bool> = writable.chain(self.watches_indices().then_some(true)).collect();
        #[cfg(test)]
        let source = match &self.index_watch {
            Some(watch) => watch.rewrite(&kernel.name, &source, kernel.bindings.len()).into(),
            None => source,
        };
        let descriptor = wgpu::ShaderModuleDescriptor { label, source: wgpu::ShaderSource::Wgsl(source) };
        let checks = wgpu::ShaderRuntimeChecks::unchecked();
        // SAFETY: indices and loop bounds come from the layout, or from tables that the host builds and checks; never
        // from fields or users' text. With a `launch.count` of 0, no entry point touches a buffer.
        let module = unsafe { self.inner.create_shader_module_trusted(descriptor, checks) };
        let messages = pollster::block_on(module.get_compilation_info()).messages;
        if let Some(error) = messages.iter().find(|message| message.message_type == wgpu::CompilationMessageType::Error)
        {
            return Err(Error::Failure(format!("the kernel `{}` does not compile: {}", kernel.name, error.message)));
        }

        let entry = |(number, writable): (usize, &bool)| wgpu::BindGroupLayoutEntry {
            binding: number as u32,
            visibility: wgpu::ShaderStages::COMPUTE,
            ty: wgpu::BindingType::Buffer {
                ty: wgpu::BufferBindingType::Storage { read_only: !writable },
                has_dynamic_offset: false,
                min_binding_size: None,
            },
            count: None,
        };
        let entries: Vec<_> = writable.iter().enumerate().map(entry).collect();
        let layout = self.inner.create_bind_group_layout(&wgpu::BindGroupLayoutDescriptor { label, entries: &entries });
        let pipeline_layout = self.inner.create_pipeline_layout(&wgpu::PipelineLayoutDescriptor {
            label,
            bind_group_layouts: &[Some(&layout)],
            immediate_size: IMMEDIATE_BYTES,
        });
        let pipeline = |entry_point: &String| {
            self.inner.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
                label,
                layout: Some(&pipeline_layout),
                module: &module,
                entry_point: Some(entry_point),
                compilation_options: wgpu::PipelineCompilationOptions {
                    constants: &[],
                    zero_initialize_workgroup_memory: false,
                },
                cache: None,
            })
        };
        let pipelines = Pipelines { entry_points: kernel.entry_points.iter().map(pipeline).collect(), layout };
        self.check().map(|()| pipelines)
    }

    pub fn bind<'a>(
        &'a self,
        pipelines: &Pipelines,
        buffers: impl Iterator<Item = wgpu::BufferBinding<'a>>,
    ) -> wgpu::BindGroup {
        let entry = |(number, buffer): (usize, wgpu::BufferBinding<'a>)| wgpu::BindGroupEntry {
            binding: number as u32,
            resource: wgpu::BindingResource::Buffer(buffer),
        };
        let buffers = buffers.chain(self.watches_indices().then(|| self.receipt.as_entire_buffer_binding()));
        let entries: Vec<_> = buffers.enumerate().map(entry).collect();
        self.inner.create_bind_group(&wgpu::BindGroupDescriptor {
            label: None,
            layout: &pipelines.layout,
            entries: &entries,
        })
    }
}
