//! Solves a problem on a device, step by step. It writes no files.

mod adaptation;
mod assembly;
mod checkpoint;
mod constants;
mod control;
mod device;
mod fields;
pub(super) mod input;
pub(super) mod lookahead;
pub(super) mod readings;
mod rehearsal;
mod restart;
mod schedule;
mod simulation;
pub(super) mod solver;
mod stepping;
mod target;
pub(super) mod tuning;

pub(super) use adaptation::{first_mesh, forest_for};
pub(crate) use assembly::Assembly;
pub(crate) use device::DeviceChoice;
pub use fields::Float;
pub(crate) use schedule::Schedule;
pub use simulation::{Diagnostics, Simulation};
pub use stepping::Until;
pub(crate) use target::Target;
