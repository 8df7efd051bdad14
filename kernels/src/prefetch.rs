//! Loads the next bundle into the cache while this one is worked on. Its rows lie too far apart for a processor to
//! foresee, and asking for all at once would stall, so each butterfly asks for a little.

const WHOLE: usize = 256;

/// A queue of memory to prefetch.
#[derive(Default)]
pub struct Prefetch {
    present: Runs,
    later: Vec<Runs>,
    /// The runs to ask for in each butterfly, and those that are due, in units of 1 / [`WHOLE`].
    rate: usize,
    due: usize,
}

/// Evenly spaced runs of memory. Any address will do, since a prefetch never faults.
#[derive(Clone, Copy, Default)]
pub struct Runs {
    pub address: usize,
    pub stride: usize,
    pub count: usize,
}

impl Prefetch {
    pub const RUN_BYTES: usize = 256;

    /// Replaces the queue by `runs`, to be spread over as much work as transforms with `rows` rows in all.
    pub fn set(&mut self, runs: impl Iterator<Item = Runs>, rows: usize) {
        self.present.count = 0;
        self.later.clear();
        self.later.extend(runs.filter(|runs| runs.count > 0));
        self.rate = (WHOLE * self.later.iter().map(|runs| runs.count).sum::<usize>()).div_ceil(rows.div_ceil(4).max(1));
        self.due = 0;
    }

    /// Prefetches one butterfly's share of the queue.
    #[inline(always)]
    pub(crate) fn advance(&mut self) {
        self.advance_by(1);
    }

    /// Prefetches the share of work that takes as long as so many `butterflies`.
    #[inline(always)]
    pub(crate) fn advance_by(&mut self, butterflies: usize) {
        let due = self.due + butterflies * self.rate;
        self.due = due % WHOLE;
        for _ in 0..due / WHOLE {
            self.ask_for_one();
        }
    }

    #[inline(always)]
    fn ask_for_one(&mut self) {
        if self.present.count == 0 {
            let Some(next) = self.later.pop() else {
                self.rate = 0;
                return;
            };
            self.present = next;
        }
        let run = self.present.address;
        self.present.address += self.present.stride;
        self.present.count -= 1;
        lines(run, Self::RUN_BYTES);
    }
}

/// Asks for so many `bytes` to be brought into the second cache.
#[inline(always)]
pub(crate) fn lines(address: usize, bytes: usize) {
    for line in 0..bytes / 64 {
        let _address = std::ptr::without_provenance::<i8>(address + 64 * line);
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
