//! Crystals: their orientations, and the roster of a polycrystal's grains.

mod orientation;
mod roster;
#[cfg(test)]
mod tests;

pub(crate) use orientation::{Orientation, SYMMETRIES, pole_weights};
pub(crate) use roster::{Grain, MOST_GRAINS, Roster};
pub(crate) use spinodal_kernels::grains::Symmetry;
