//! A banded solve along the last axis, by sweeps that are carried from rank to rank.
//!
//! Each column of cells has a few numbers of its own, its *carries*, which scans read and assign. `scheme::layered` writes the
//! scans, and `split::carries` runs them and passes the carries on.

use super::Scalar;
use std::ops::Range;

/// What the slab's lowest and highest plane give to the neighbours' right sides. This range and the next three are the
/// carries that ranks exchange; the first half of each is for or from the rank below.
pub(crate) const EDGES: Range<usize> = 0..2;
/// The [`EDGES`] that have arrived from the ranks below and above.
pub(crate) const HALOS: Range<usize> = 2..4;
/// What a sweep down and a sweep up end on, over one slab alone; and then what arrives from another slab.
pub(crate) const ENDS: Range<usize> = 4..8;
/// What all the slabs below and above add up to.
pub(crate) const INCOMING: Range<usize> = 8..12;

/// The last plane's factor of the second difference, for each direction. From here on, no other rank sees a carry.
pub(crate) const LAST: usize = INCOMING.end;
/// What a recursion takes from the stage, or gives to it.
pub(crate) const TERMS: usize = LAST + 2;
/// The two coefficients in `change = right side - decay value + inertia change`.
pub(crate) const DECAY: usize = TERMS + 2;
pub(crate) const INERTIA: usize = DECAY + 1;
/// The factor that both recursions leave out.
pub(crate) const GAIN: usize = INERTIA + 1;
/// `M` and `N` hold two coefficients each, of polynomials in the second difference.
pub(crate) const M: usize = GAIN + 1;
pub(crate) const N: usize = M + 2;
pub(crate) const CARRIES: usize = N + 2;

/// What a scan does in each plane besides its stage; see `shaders/stencil/recursion.wgsl`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Recursion {
    None,
    /// After the stage, the first recursion: downwards (0) or upwards (1).
    Approach(usize),
    /// After the stage, the first recursion upwards, with its values stored in the pass's source.
    Rise,
    /// Before the stage, the second recursion, downwards through the values that `Rise` stored.
    Fall,
}

impl Recursion {
    pub fn is_downward(self) -> bool {
        matches!(self, Self::Approach(0) | Self::Fall)
    }

    /// The carries that hold the recursion's value, its change and its last factor.
    pub fn state(self) -> [usize; 3] {
        let direction = usize::from(!self.is_downward());
        [ENDS.start + 2 * direction, ENDS.start + 2 * direction + 1, LAST + direction]
    }
}

/// The passes of one solve, in the order that they run in. Pairs are for the low and the high end of a slab.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct ColumnSolve {
    /// Fill in [`EDGES`] from the outermost planes.
    pub edges: [usize; 2],
    /// `begin`, `approaches` and `finish` find [`ENDS`], from the planes within `reach` of each end.
    pub begin: usize,
    pub approaches: [usize; 2],
    pub finish: usize,
    /// Carries [`INCOMING`] across a slab of `lengths` planes, and adds that slab's [`ENDS`].
    pub absorb: usize,
    pub lengths: [Scalar; 2],
    /// Adds what goes round the whole axis again and again.
    pub close: usize,
    /// Starts the sweep up from [`INCOMING`].
    pub enter: usize,
    /// The sweep up through the whole slab.
    pub rise: usize,
    /// Starts the sweep down, from the end of the sweep up and from [`INCOMING`].
    pub reverse: usize,
    /// The sweep down through the whole slab.
    pub fall: usize,
    /// The number of planes after which a sweep no longer depends on where it began.
    pub reach: Scalar,
}
