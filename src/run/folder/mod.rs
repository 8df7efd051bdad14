//! Keeps a run's folder: its frames, its series and its checkpoints.

pub(crate) mod disk;
pub(super) mod render;
pub(super) mod resume;
pub(super) mod session;
pub(super) mod setup;
pub(super) mod solid;
