//! Loads the next bundle into the cache while this one is worked on. Its rows lie too far apart for a processor to
//! foresee, and asking for all at once would stall, so each butterfly asks for a little.

#[derive(Default)]
pub struct Prefetch {
    /// The addresses of runs still to be asked for, the last first.
    runs: Vec<usize>,
}

impl Prefetch {
    pub const RUN_BYTES: usize = 256;

    /// Replaces the runs. Any address will do, since a prefetch never faults.
    pub fn set(&mut self, runs: impl DoubleEndedIterator<Item = usize>) {
        self.runs.clear();
        self.runs.extend(runs.rev());
    }

    #[inline(always)]
    pub(crate) fn advance(&mut self) {
        let Some(run) = self.runs.pop() else { return };
        for line in 0..Self::RUN_BYTES / 64 {
            let _address = std::ptr::without_provenance::<i8>(run + 64 * line);
            // SAFETY: SSE is part of x86-64.
            #[cfg(target_arch = "x86_64")]
            unsafe {
                std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T1 }>(_address);
            }
            // SAFETY: it touches neither memory nor flags.
            #[cfg(target_arch = "aarch64")]
            unsafe {
                std::arch::asm!("prfm pldl2keep, [{}]", in(reg) _address, options(nostack, readonly, preserves_flags));
            }
        }
    }
}
