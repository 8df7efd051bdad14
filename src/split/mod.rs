//! One plan on several ranks. Each holds a slab of whole planes, and no scheme knows of it.
//!
//! A pass that reads the next planes gets them as halos. One along the last axis runs on pencils, after a transpose. A
//! solve along that axis is carried from slab to slab.

mod carries;
mod division;
pub(crate) mod launcher;
#[cfg(feature = "mpi")]
pub(crate) mod mpi;
mod placement;
mod slab;
pub(crate) mod threads;
mod traffic;
mod transpose;

pub(crate) use division::Division;
pub(crate) use placement::{Placement, Side};
pub(crate) use slab::Slab;
pub(crate) use traffic::Traffic;

use crate::error::{Error, Result};

/// How one rank reaches the others: through MPI, or between the threads of one process.
pub(crate) trait Transport: Send + Sync {
    fn rank(&self) -> usize;

    fn count(&self) -> usize;

    /// Sends each message to its rank, and returns one from each of the `sources`. Those between two ranks keep their
    /// order. Neighbours, gathers and transposes are all made of this. Fails once any rank has given up.
    fn exchange(&self, messages: Vec<(usize, Vec<u8>)>, sources: &[usize]) -> Result<Vec<Vec<u8>>>;

    /// Says that this rank will take no further part, and why.
    fn give_up(&self, cause: Error);
}
