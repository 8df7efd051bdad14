//! Predicts how long dispatches take, so that no submission runs into a driver's watchdog.
//!
//! Only whole submissions are timed. One that took `T` proves that each of its kernels takes at most `T` for the
//! workgroups that it had there. Predictions rest on those bounds, so quick kernels never vouch for slow ones.

use std::{collections::HashMap, hash::Hash};

/// Far below the strictest watchdog (640 ms), far above the cost of a submission.
const TARGET_SECONDS: f64 = 0.05;
/// Even a dispatch with nothing to do takes some microseconds.
const MOST_DISPATCHES: usize = 2048;

/// The dispatches of one submission. `K` tells kernels apart.
pub(super) struct Batch<K> {
    /// The workgroups of each kernel.
    groups: HashMap<K, usize>,
    dispatches: usize,
    predicted_seconds: f64,
}

impl<K> Default for Batch<K> {
    fn default() -> Self {
        Self { groups: HashMap::new(), dispatches: 0, predicted_seconds: 0.0 }
    }
}

impl<K> Batch<K> {
    pub fn is_full(&self) -> bool {
        self.predicted_seconds >= TARGET_SECONDS || self.dispatches >= MOST_DISPATCHES
    }
}

/// An upper bound on each kernel's time for one workgroup.
pub(super) struct Pace<K> {
    seconds_per_group: HashMap<K, f64>,
}

impl<K: Hash + Eq> Pace<K> {
    pub fn new() -> Self {
        Self { seconds_per_group: HashMap::new() }
    }

    /// Adds a dispatch to a batch. A kernel that has never been timed fills the batch.
    pub fn add(&self, batch: &mut Batch<K>, kernel: K, groups: usize) {
        let bound = self.seconds_per_group.get(&kernel).copied().unwrap_or(f64::INFINITY);
        batch.predicted_seconds += bound * groups as f64;
        batch.dispatches += 1;
        *batch.groups.entry(kernel).or_default() += groups;
    }

    /// Adjusts the bounds to a batch that took `seconds`.
    pub fn learn(&mut self, batch: Batch<K>, seconds: f64) {
        let overrun = seconds / batch.predicted_seconds.max(TARGET_SECONDS);
        for (kernel, groups) in batch.groups {
            let proven = seconds / groups as f64;
            let bound = self.seconds_per_group.entry(kernel).or_insert(proven);
            // A bound falls by at most half, since a host that was held up may time a submission too short.
            *bound = if overrun > 1.0 { *bound * overrun } else { proven.clamp(*bound / 2.0, *bound) };
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The seconds of each full submission. A kernel is named by its nanoseconds per workgroup.
    fn submissions(pace: &mut Pace<u64>, slowdown: f64, dispatches: impl Iterator<Item = (u64, usize)>) -> Vec<f64> {
        let mut batch = Batch::default();
        let mut seconds = 0.0;
        let mut all = Vec::new();
        for (kernel, groups) in dispatches {
            pace.add(&mut batch, kernel, groups);
            seconds += slowdown * 1e-9 * kernel as f64 * groups as f64;
            if batch.is_full() {
                pace.learn(std::mem::take(&mut batch), seconds);
                all.push(std::mem::take(&mut seconds));
            }
        }
        pace.learn(batch, seconds);
        all.into_iter().chain([seconds]).collect()
    }

    const HEAVY: (u64, usize) = (1000, 10_000);
    const LIGHT: (u64, usize) = (10, 1000);

    #[test]
    fn many_light_dispatches_do_not_let_heavy_ones_pile_up() {
        let round = std::iter::repeat_n(LIGHT, 20_000).chain(std::iter::repeat_n(HEAVY, 400));
        let seconds = submissions(&mut Pace::new(), 1.0, round.cycle().take(100_000));
        assert!(seconds.iter().all(|&seconds| seconds < TARGET_SECONDS + 0.0101), "{seconds:?}");
        assert!(seconds.iter().sum::<f64>() / seconds.len() as f64 > TARGET_SECONDS / 2.0);
    }

    #[test]
    fn a_device_that_slows_down_gets_shorter_batches_at_once() {
        let mut pace = Pace::new();
        let work = std::iter::repeat_n((100, 1000), 5000);
        submissions(&mut pace, 1.0, work.clone());
        let seconds = submissions(&mut pace, 8.0, work);
        assert!(seconds[0] > 7.0 * TARGET_SECONDS && seconds[1..].iter().all(|&later| later < 1.1 * TARGET_SECONDS));
    }
}
