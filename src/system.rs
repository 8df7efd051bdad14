//! What the host machine has.

use sysinfo::{MemoryRefreshKind, RefreshKind, System};

/// Memory that a run could take without swapping, within a container's limit if there is one.
pub(crate) fn available_memory() -> Option<u64> {
    let system =
        System::new_with_specifics(RefreshKind::nothing().with_memory(MemoryRefreshKind::nothing().with_ram())).ok()?;
    // A container's own "free" leaves out its file cache, which it would give up.
    let allowed = system.cgroup_limits().map_or(u64::MAX, |limits| limits.total_memory.saturating_sub(limits.rss));
    Some(system.available_memory().min(allowed)).filter(|&bytes| bytes > 0)
}

pub(crate) fn processor_name() -> String {
    let system = System::new_with_specifics(RefreshKind::nothing().with_cpu(Default::default()));
    let brand =
        system.iter().flat_map(System::cpus).next().map(|cpu| cpu.brand().trim()).filter(|brand| !brand.is_empty());
    format!("{}, {} threads", brand.unwrap_or("CPU"), rayon::current_num_threads())
}
