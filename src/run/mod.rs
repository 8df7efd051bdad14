//! Solving a problem: on which device, step by step, and with its files.

pub(crate) mod advice;
mod resume;
mod schedule;
mod session;
mod simulation;
mod target;
#[cfg(test)]
mod tests;

pub(crate) use resume::resume;
pub(crate) use schedule::Schedule;
pub(crate) use session::{Destination, Observer, Outcome, start};
pub use simulation::{Diagnostics, Simulation};
pub(crate) use target::Target;
