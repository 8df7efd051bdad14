//! A banded solve along the last axis, by sweeps that are carried from rank to rank.
//!
//! Each column of cells has a few numbers of its own, its *carries*, which scans read and assign. `scheme::layered` writes the
//! scans, and `split::carries` runs them and passes the carries on.

use super::Scalar;
use std::ops::Range;

/// The carries that ranks trade. Where there are two halves, the first is the one for or from the rank below.
pub(crate) const EDGES: Range<usize> = 0..2;
pub(crate) const HALOS: Range<usize> = 2..4;
/// What a sweep down and a sweep up end on, over one slab alone; and then what arrives from another slab.
pub(crate) const ENDS: Range<usize> = 4..8;
/// What all the slabs below and above add up to.
pub(crate) const INCOMING: Range<usize> = 8..12;

/// The passes of one solve, in the order that they run in. Pairs are for the low and the high end of a slab.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct ColumnSolve {
    /// Fill in [`EDGES`] from the outermost planes.
    pub edges: [usize; 2],
    /// These three find [`ENDS`], from the planes within `reach` of each end.
    pub begin: usize,
    pub approaches: [usize; 2],
    pub finish: usize,
    /// Takes [`INCOMING`] across a slab that has so many planes as `lengths` says, and adds that slab's [`ENDS`].
    pub absorb: usize,
    pub lengths: [Scalar; 2],
    /// Adds what goes round the whole axis again and again.
    pub close: usize,
    /// The sweeps themselves.
    pub enter: usize,
    pub rise: usize,
    pub turn: usize,
    pub fall: usize,
    /// After so many planes, a sweep has forgotten where it began.
    pub reach: Scalar,
}
