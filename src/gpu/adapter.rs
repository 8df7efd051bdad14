//! Finds the machine's adapters, and what each can do.

use super::{
    Profile,
    cards::{self, Listing},
    device::Device,
};
use crate::{
    error::{Error, Result},
    real::Precision,
    system, text,
};
use std::sync::{Arc, LazyLock, Mutex, OnceLock};
use wgpu::{DeviceType, Features};

/// The features that kernels for software devices use.
const SOFTWARE_FEATURES: Features = Features::SUBGROUP.union(Features::SHADER_INT64);
/// The room for a dispatch's launch and parameters: the most that DX12 allows.
pub(super) const IMMEDIATE_BYTES: u32 = 128;

/// The job's adapters, and the settings that hide others.
static FOUND: OnceLock<(Vec<Adapter>, Option<String>)> = OnceLock::new();

/// A GPU, or a software driver, as one API offers it.
#[derive(Clone)]
pub(crate) struct Adapter {
    pub(super) inner: wgpu::Adapter,
    info: wgpu::AdapterInfo,
    listing: Listing,
    /// Those of the adapter's features that kernels use.
    pub(super) features: Features,
    /// The device that simulations share, once one has opened it; see [`Device::shared`].
    pub(super) device: Arc<Mutex<Option<Device>>>,
    /// The id of the process that found the adapter, which tells when it has forked.
    process: u32,
}

impl Adapter {
    /// This job's adapters that can run our kernels: discrete GPUs first, software last, and Vulkan before DX12.
    pub fn all() -> Vec<Self> {
        FOUND.get_or_init(Self::enumerate).0.clone()
    }

    /// A remark for the end of a message, if [`Self::all`] has left out cards that the job was not given.
    pub fn hidden() -> String {
        let settings = FOUND.get().and_then(|found| found.1.as_ref());
        settings.map_or(String::new(), |settings| format!(" (cards are hidden by {settings})"))
    }

    fn enumerate() -> (Vec<Self>, Option<String>) {
        static INSTANCE: LazyLock<wgpu::Instance> = LazyLock::new(|| {
            let flags = wgpu::InstanceFlags::empty().with_env();
            wgpu::Instance::new(wgpu::InstanceDescriptor {
                flags,
                ..wgpu::InstanceDescriptor::new_without_display_handle_from_env()
            })
        });
        let found = pollster::block_on(INSTANCE.enumerate_adapters(wgpu::Backends::PRIMARY));
        let listings: Vec<Listing> = found.iter().map(listing).collect();
        let variable = |name: &str| std::env::var(name).ok();
        let given = cards::given(&listings, variable).into_iter().map(|index| (&found[index], &listings[index]));
        let usable = given.filter(|(inner, _)| inner.features().contains(Features::IMMEDIATES));
        let used = Features::IMMEDIATES | Features::SHADER_F64 | SOFTWARE_FEATURES;
        let mut adapters: Vec<Self> = usable
            .map(|(inner, listing)| Self {
                info: inner.get_info(),
                features: inner.features() & used,
                inner: inner.clone(),
                listing: listing.clone(),
                device: Arc::default(),
                process: std::process::id(),
            })
            .collect();
        adapters.sort_by_key(|adapter| {
            let info = &adapter.info;
            (adapter.is_software(), info.device_type != DeviceType::DiscreteGpu, info.backend != wgpu::Backend::Vulkan)
        });
        (adapters, cards::hiding(&listings, variable))
    }

    /// The indices of the best adapter that has this precision, and of the others of its kind and API. A card that two
    /// APIs or drivers offer thus counts once.
    pub fn peers(all: &[Self], precision: Precision) -> Vec<usize> {
        let kind =
            |adapter: &Self| adapter.supports(precision).then_some((adapter.info.device_type, adapter.info.backend));
        let best = all.iter().find_map(kind);
        let alike = || (0..all.len()).filter(|&index| best.is_some() && kind(&all[index]) == best);
        let is_same = |one: usize, other: usize| all[one].card().is_some() && all[one].card() == all[other].card();
        alike().filter(|&index| !alike().any(|other| other < index && is_same(index, other))).collect()
    }

    /// What tells this card from the machine's others, in any process, if the driver says.
    pub fn card(&self) -> Option<&str> {
        self.listing.card()
    }

    /// The adapter with this index or part of a name, or else the best.
    pub fn find(wanted: Option<&str>) -> Result<Self> {
        let adapters = Self::all();
        let Some(best) = adapters.first() else {
            return Err(Error::Input(format!(
                "no GPU adapter was found{}; install a Vulkan driver (Debian's `mesa-vulkan-drivers` has a software one), or use `--backend cpu`",
                Self::hidden()
            )));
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
            Error::Input(format!(
                "there is no device `{wanted}`; this machine has {}{}",
                known.join(", "),
                Self::hidden()
            ))
        })
    }

    /// Fails in a forked child: a driver's threads do not survive a fork, so it would wait for them for ever.
    pub(super) fn check_process(&self) -> Result<()> {
        if self.process == std::process::id() {
            return Ok(());
        }
        Err(Error::Failure(format!(
            "{} cannot be used in a process that was forked from one that had looked for GPUs; start processes with the `spawn` method, or use the CPU",
            self.name()
        )))
    }

    pub fn name(&self) -> &str {
        &self.info.name
    }

    /// The adapter's kind, API and driver, for people to read.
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
        precision == Precision::F32 || self.features.contains(Features::SHADER_F64)
    }

    /// The adapter's limits, and the memory that is free on it just now.
    pub fn profile(&self) -> Profile {
        let limits = self.inner.limits();
        let info = &self.info;
        let binding_bytes = limits.max_storage_buffer_binding_size.min(limits.max_buffer_size) as usize;
        let has_lanes = self.features.contains(SOFTWARE_FEATURES) && info.subgroup_min_size == info.subgroup_max_size;
        Profile {
            software_lanes: (self.is_software() && has_lanes).then_some(info.subgroup_min_size as usize),
            binding_bytes,
            slab_bytes: binding_bytes,
            bindings: limits.max_storage_buffers_per_shader_stage as usize,
            workgroup_bytes: limits.max_compute_workgroup_storage_size as usize,
            workgroup_size: limits.max_compute_invocations_per_workgroup.min(limits.max_compute_workgroup_size_x)
                as usize,
            width: super::profile::Width::Usual,
            groups_per_dimension: limits.max_compute_workgroups_per_dimension as usize,
            memory: match info.device_type {
                DeviceType::Cpu => system::available_memory(),
                // It shares the host's memory, and drivers let it have about half.
                DeviceType::IntegratedGpu => system::available_memory().map(|bytes| bytes / 2),
                _ => self.vulkan_heap().map(Heap::usable),
            },
            #[cfg(test)]
            watches_indices: false,
        }
    }

    /// wgpu does not tell a card's memory, but Vulkan does: its largest device-local heap.
    #[cfg(any(target_os = "linux", windows))]
    fn vulkan_heap(&self) -> Option<Heap> {
        use ash::vk;
        // SAFETY: the handles are only queried, while the guard keeps them alive.
        let adapter = unsafe { self.inner.as_hal::<wgpu::hal::api::Vulkan>()? };
        let instance = adapter.shared_instance();
        let device = adapter.raw_physical_device();
        // SAFETY: as above.
        let properties = unsafe { instance.raw_instance().get_physical_device_memory_properties(device) };
        let heaps = properties.memory_heaps_as_slice().iter().enumerate();
        let local = heaps.filter(|(_, heap)| heap.flags.contains(vk::MemoryHeapFlags::DEVICE_LOCAL));
        let (index, heap) = local.max_by_key(|(_, heap)| heap.size)?;

        let capabilities = adapter.physical_device_capabilities();
        let has_budget = capabilities.supports_extension(ash::ext::memory_budget::NAME)
            && instance.instance_api_version().min(capabilities.properties().api_version) >= vk::API_VERSION_1_1;
        let budget = has_budget.then(|| {
            let mut budget = vk::PhysicalDeviceMemoryBudgetPropertiesEXT::default();
            let mut query = vk::PhysicalDeviceMemoryProperties2::default().push_next(&mut budget);
            // SAFETY: as above; the call and the extension have been checked for.
            unsafe { instance.raw_instance().get_physical_device_memory_properties2(device, &mut query) };
            budget.heap_budget[index].saturating_sub(budget.heap_usage[index])
        });
        Some(Heap { size: heap.size, budget })
    }

    #[cfg(not(any(target_os = "linux", windows)))]
    fn vulkan_heap(&self) -> Option<Heap> {
        None
    }
}

fn listing(adapter: &wgpu::Adapter) -> Listing {
    let info = adapter.get_info();
    let bus = info.device_pci_bus_id;
    // ROCm knows a card by its serial number, and not by Vulkan's UUID.
    let serial = || std::fs::read_to_string(format!("/sys/bus/pci/devices/{bus}/unique_id")).ok();
    let uuid = if info.vendor == cards::AMD { serial() } else { vulkan_uuid(adapter) };
    let uuid = uuid.unwrap_or_default().trim().to_owned();
    Listing { vendor: info.vendor, api: info.backend, driver: info.driver, bus, uuid }
}

#[cfg(any(target_os = "linux", windows))]
fn vulkan_uuid(adapter: &wgpu::Adapter) -> Option<String> {
    use ash::vk;
    // SAFETY: the handles are only queried, while the guard keeps them alive.
    let adapter = unsafe { adapter.as_hal::<wgpu::hal::api::Vulkan>()? };
    let instance = adapter.shared_instance();
    let version = instance.instance_api_version().min(adapter.physical_device_capabilities().properties().api_version);
    if version < vk::API_VERSION_1_1 {
        return None;
    }
    let mut ids = vk::PhysicalDeviceIDProperties::default();
    let mut query = vk::PhysicalDeviceProperties2::default().push_next(&mut ids);
    // SAFETY: as above; the call has been checked for.
    unsafe { instance.raw_instance().get_physical_device_properties2(adapter.raw_physical_device(), &mut query) };
    Some(u128::from_be_bytes(ids.device_uuid)).filter(|&uuid| uuid != 0).map(|uuid| format!("{uuid:032x}"))
}

#[cfg(not(any(target_os = "linux", windows)))]
fn vulkan_uuid(_: &wgpu::Adapter) -> Option<String> {
    None
}

/// A card's own memory.
#[cfg_attr(not(any(target_os = "linux", windows)), allow(dead_code, reason = "only Vulkan tells it"))]
struct Heap {
    size: u64,
    /// What the driver would give this process just now, if it tells.
    budget: Option<u64>,
}

impl Heap {
    /// A tenth is left for the driver, the desktop and the pictures.
    fn usable(self) -> u64 {
        (self.size / 10 * 9).min(self.budget.unwrap_or(u64::MAX))
    }
}

/// Lets a test take this machine's adapter for one of another kind.
#[cfg(test)]
impl Adapter {
    pub fn posing_as(mut self, kind: DeviceType) -> Self {
        self.info.device_type = kind;
        self
    }

    pub fn in_slot(mut self, bus: &str) -> Self {
        self.listing.bus = bus.into();
        self
    }

    pub fn without_f64(mut self) -> Self {
        self.features.remove(Features::SHADER_F64);
        self.with_own_device()
    }

    /// The adapter with a device that no other test shares, so that it may be made to fail, or its kernels be counted.
    pub fn with_own_device(self) -> Self {
        Self { device: Arc::default(), ..self }
    }

    /// How many kernels the shared device has compiled.
    pub fn compiled_kernels(&self) -> usize {
        self.device.lock().unwrap().as_ref().map_or(0, Device::compiled_kernels)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_card_keeps_a_tenth_back_and_heeds_its_budget() {
        assert_eq!(Heap { size: 12_000, budget: None }.usable(), 10_800);
        assert_eq!(Heap { size: 12_000, budget: Some(7000) }.usable(), 7000);
    }

    #[test]
    fn a_card_with_two_drivers_is_one_peer() {
        let all = ["0000:07:00.0", "0000:41:00.0", "0000:07:00.0"].map(|bus| Adapter::find(None).unwrap().in_slot(bus));
        assert_eq!(Adapter::peers(&all, Precision::F32), [0, 1]);
    }

    #[test]
    fn no_gpu_is_given_all_of_its_memory() {
        let memory = |kind| Adapter::find(None).unwrap().posing_as(kind).profile().memory;
        assert!(memory(DeviceType::IntegratedGpu).unwrap() < system::available_memory().unwrap() / 10 * 6);
        if cfg!(target_os = "linux") {
            let heap = Adapter::find(None).unwrap().vulkan_heap().unwrap().size;
            assert!((1 << 26..=heap / 10 * 9).contains(&memory(DeviceType::DiscreteGpu).unwrap()));
        }
    }
}
