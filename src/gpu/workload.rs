//! How much of a step's work each dispatch carries, which tells whether a GPU is worth its overheads.

use super::kernel::{band, cycle};
use crate::plan::{Action, Plan, Walk, cycle::Level, sweep::ActiveBlocks};

/// A wait for the device takes about as long as this many dispatches.
const DISPATCHES_PER_WAIT: usize = 20;
/// One invocation walks about this many cells of a row in the time of a dispatch.
const SERIAL_CELLS_PER_DISPATCH: usize = 64;

/// The work of one time step, with each loop counted once.
pub(crate) struct Workload {
    /// Trips through all the cells.
    pub trips: usize,
    /// The dispatches, with each wait for the device counted as several.
    pub dispatches: usize,
}

impl Workload {
    pub fn of(plan: &Plan) -> Self {
        let waits =
            plan.stepper.step.iter().map(Action::waits).sum::<usize>() + usize::from(plan.stepper.estimate.is_some());
        let mut workload = Self { trips: 0, dispatches: DISPATCHES_PER_WAIT * waits };
        for pass in plan.step_passes() {
            let dispatches = match plan.passes[pass].walk {
                Walk::Cycle(walk) => cycle::dispatches(&Level::all(&plan.axes), walk, None).len(),
                Walk::Sweep(_) => band::fronts(plan.shape(), &ActiveBlocks::all(plan.shape()), 0).dispatches.len(),
                Walk::Tridiagonal => plan.shape()[0].div_ceil(SERIAL_CELLS_PER_DISPATCH),
                _ => 1,
            };
            workload.trips += plan.trips_of(pass);
            workload.dispatches += dispatches;
        }
        workload
    }
}
