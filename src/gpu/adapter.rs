//! Finds the machine's adapters, and what each can do.

use super::Profile;
use crate::{
    error::{Error, Result},
    real::Precision,
    system, text,
};
use wgpu::{DeviceType, Features};

/// What kernels for software devices use.
const SOFTWARE_FEATURES: Features = Features::SUBGROUP.union(Features::SHADER_INT64);
/// The most that DX12 allows.
pub(super) const IMMEDIATE_BYTES: u32 = 128;

#[derive(Clone)]
pub(crate) struct Adapter {
    pub(super) inner: wgpu::Adapter,
    info: wgpu::AdapterInfo,
}

impl Adapter {
    /// All that can run our kernels: discrete GPUs first, software last, and Vulkan before DX12.
    pub fn all() -> Vec<Self> {
        static INSTANCE: std::sync::LazyLock<wgpu::Instance> = std::sync::LazyLock::new(|| {
            let flags = wgpu::InstanceFlags::empty().with_env();
            wgpu::Instance::new(wgpu::InstanceDescriptor {
                flags,
                ..wgpu::InstanceDescriptor::new_without_display_handle_from_env()
            })
        });
        let found = pollster::block_on(INSTANCE.enumerate_adapters(wgpu::Backends::PRIMARY));
        let usable = found.into_iter().filter(|inner| inner.features().contains(Features::IMMEDIATES));
        let mut adapters: Vec<Self> = usable.map(|inner| Self { info: inner.get_info(), inner }).collect();
        adapters.sort_by_key(|adapter| {
            let info = &adapter.info;
            (adapter.is_software(), info.device_type != DeviceType::DiscreteGpu, info.backend != wgpu::Backend::Vulkan)
        });
        adapters
    }

    /// The adapter with this index or part of a name, or else the best.
    pub fn find(wanted: Option<&str>) -> Result<Self> {
        let adapters = Self::all();
        let Some(best) = adapters.first() else {
            return Err(Error::Input(
                "no GPU adapter was found; install a Vulkan driver (Debian's `mesa-vulkan-drivers` has a software one), or use `--backend cpu`".into(),
            ));
        };
        let Some(wanted) = wanted else { return Ok(best.clone()) };
        let part = text::folded(wanted).replace("lavapipe", "llvmpipe");
        let by_index = wanted.parse::<usize>().ok().filter(|&index| index < 100);
        let found = match by_index {
            Some(index) => adapters.get(index),
            None => adapters.iter().find(|adapter| text::folded(adapter.name()).contains(&part)),
        };
        found.cloned().ok_or_else(|| {
            let known: Vec<String> =
                adapters.iter().enumerate().map(|(index, adapter)| format!("{index}: {}", adapter.name())).collect();
            Error::Input(format!("there is no device `{wanted}`; this machine has {}", known.join(", ")))
        })
    }

    pub fn name(&self) -> &str {
        &self.info.name
    }

    /// Kind, API and driver.
    pub fn details(&self) -> String {
        let kind = match self.info.device_type {
            DeviceType::DiscreteGpu => "discrete GPU",
            DeviceType::IntegratedGpu => "integrated GPU",
            DeviceType::Cpu => "software",
            _ => "GPU",
        };
        format!("{kind}, {:?}, {}", self.info.backend, self.info.driver_info).trim_end_matches([',', ' ']).to_owned()
    }

    pub fn is_software(&self) -> bool {
        self.info.device_type == DeviceType::Cpu
    }

    pub fn supports(&self, precision: Precision) -> bool {
        precision == Precision::F32 || self.inner.features().contains(Features::SHADER_F64)
    }

    pub(super) fn features(&self) -> Features {
        self.inner.features() & (Features::IMMEDIATES | Features::SHADER_F64 | SOFTWARE_FEATURES)
    }

    pub fn profile(&self) -> Profile {
        let (limits, info) = (self.inner.limits(), &self.info);
        let binding_bytes = limits.max_storage_buffer_binding_size.min(limits.max_buffer_size) as usize;
        let has_lanes = self.features().contains(SOFTWARE_FEATURES) && info.subgroup_min_size == info.subgroup_max_size;
        Profile {
            software_lanes: (self.is_software() && has_lanes).then_some(info.subgroup_min_size as usize),
            binding_bytes,
            slab_bytes: binding_bytes,
            bindings: limits.max_storage_buffers_per_shader_stage as usize,
            workgroup_bytes: limits.max_compute_workgroup_storage_size as usize,
            groups_per_dimension: limits.max_compute_workgroups_per_dimension as usize,
            memory: match info.device_type {
                DeviceType::Cpu | DeviceType::IntegratedGpu => system::available_memory(),
                _ => self.vulkan_memory(),
            },
        }
    }

    /// wgpu does not tell a card's memory, but Vulkan does: its largest device-local heap.
    #[cfg(any(target_os = "linux", windows))]
    fn vulkan_memory(&self) -> Option<u64> {
        const DEVICE_LOCAL: u32 = 1;
        // SAFETY: the handles are only queried, while the guard keeps them alive.
        let properties = unsafe {
            let adapter = self.inner.as_hal::<wgpu::hal::api::Vulkan>()?;
            adapter
                .shared_instance()
                .raw_instance()
                .get_physical_device_memory_properties(adapter.raw_physical_device())
        };
        properties
            .memory_heaps_as_slice()
            .iter()
            .filter(|heap| heap.flags.as_raw() & DEVICE_LOCAL != 0)
            .map(|heap| heap.size)
            .max()
    }

    #[cfg(not(any(target_os = "linux", windows)))]
    fn vulkan_memory(&self) -> Option<u64> {
        None
    }
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    #[test]
    fn vulkan_tells_the_size_of_the_heap() {
        assert!(super::Adapter::find(None).unwrap().vulkan_memory().unwrap() >= 1 << 28);
    }
}
