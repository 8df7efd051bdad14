//! Solving a problem: on which device, step by step, and with its files.

mod adaptation;
pub(crate) mod advice;
mod assembly;
mod choice;
mod control;
pub(crate) mod converge;
pub(crate) mod disk;
mod fields;
mod input;
mod lag;
mod lookahead;
mod monitor;
mod pace;
pub(crate) mod ranks;
mod readings;
mod rehearsal;
mod render;
mod restart;
mod restore;
mod resume;
mod schedule;
mod session;
mod setup;
mod simulation;
mod solver;
mod stepping;
pub(crate) mod sweep;
mod target;
#[cfg(test)]
mod tests;
mod tuning;

use adaptation::first_mesh;
pub(crate) use assembly::Assembly;
pub(crate) use choice::DeviceChoice;
pub use fields::Float;
pub(crate) use input::{Accepted, accept, accept_elsewhere};
pub(crate) use render::render;
pub(crate) use resume::resume;
pub(crate) use schedule::Schedule;
pub(crate) use session::{Observer, Position};
pub use setup::run_to_folder;
pub(crate) use setup::{Destination, Outcome, start, write_held_arrays};
pub use simulation::{Diagnostics, Simulation};
pub use stepping::Until;
pub(crate) use target::Target;
pub(crate) use tuning::Trial;
