//! What the passes that tally have found. Each task's totals are kept apart, so no schedule changes their sum.

use super::lines;
use crate::{
    plan::{Pass, Pitches, Plan, Totals, Walk},
    real::Real,
};
use std::sync::Mutex;

/// For each pass that tallies, the totals of each task.
pub(super) struct Tallies(Vec<Option<Mutex<Vec<Totals>>>>);

impl Tallies {
    pub fn new<T: Real>(plan: &Plan, pitches: Pitches) -> Self {
        let room = |pass: &Pass| match pass.walk {
            Walk::Lines { axis } if pass.tallies() => {
                Some(Mutex::new(vec![Totals::NEUTRAL; lines::tiling::<T>(pitches, axis).count()]))
            }
            _ => None,
        };
        Self(plan.passes.iter().map(room).collect())
    }

    /// Keeps a task's totals if its pass tallies, and hands them on.
    pub fn note(&self, pass: usize, task: usize, totals: Totals) -> Totals {
        self.0[pass].iter().for_each(|tasks| tasks.lock().expect("no task panics")[task] = totals);
        totals
    }

    /// The totals of a pass's last run, if it tallies.
    pub fn of(&self, pass: usize) -> Option<Totals> {
        let tasks = self.0[pass].as_ref()?.lock().expect("no task panics");
        Some(tasks.iter().copied().fold(Totals::NEUTRAL, Totals::merge))
    }
}
