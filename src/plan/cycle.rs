//! A multigrid V-cycle as plain data; `shaders/multigrid/cycle.wgsl` has the equations.

use super::Field;
use crate::grid::{Axis, Boundary};

/// Numbers per coarse cell: for the equations, the unknowns, and a solid's geometry.
pub(crate) const COARSE_NUMBERS: [usize; 3] = [3, 2, 4];

/// The equation that a V-cycle solves. The pass's source is `u`. Its first stage gives `g`, `dg/du`, the target and
/// `tau` in a fine cell, and its second gives `g`, `dg/du` and `tau` in a coarse one.
///
/// A cycle keeps nothing on the coarse levels from one run to the next, so all the cycles of a plan share them.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Cycle {
    pub walls: [Boundary; 3],
    /// For a conserved field: the chemical potential, and its walls. They are periodic where those of `u` are.
    pub mu: Option<(Field, [Boundary; 3])>,
    /// 0 in the solid; and in the cells that take part, 1 or a conductance. Each cell's equation is divided by that.
    pub fluid: Option<Field>,
    pub faces: Faces,
    /// The gradient coefficient, with lengths in units of `h`. It may be 0.
    pub kappa: f64,
    pub transport: Option<MassTransport>,
    /// Whether the finest level is smoothed. Without that, the cycle gives only the long waves of a preconditioner.
    pub smooths_finest: bool,
}

/// How open a face is, given the `fluid` of its two cells. A solid's faces are always closed.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Faces {
    /// All cells have 0 or 1.
    Masked,
    Arithmetic,
    Harmonic,
}

/// Replaces a conserved field's `Lap mu` by `div(M(u) grad mu) - dF(u)/dx`, with x along the rows. The pass's third stage
/// gives the mobility `M`. If there is a drift, its fourth gives the flux `F` and the speed `dF/du`, which must not be
/// negative. Both are formulas in `u` alone, since every level evaluates them on its own faces.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum MassTransport {
    /// There is no drift.
    Diffusive,
    /// The drift is the difference of `F` between a cell's faces. `u` gains `rise` over half of a fine cell.
    Conservative { rise: Field },
    /// The drift is `dF/du du/dx`.
    Advective,
}

impl MassTransport {
    pub fn has_drift(self) -> bool {
        self != Self::Diffusive
    }

    pub fn rise(self) -> Option<Field> {
        if let Self::Conservative { rise } = self { Some(rise) } else { None }
    }
}

/// One grid of the multigrid hierarchy. A cell is `2^shift` fine cells wide, except that the last along an axis takes
/// what is left.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Level {
    pub cells: [usize; 3],
    pub shift: [usize; 3],
    /// Where the level's cells begin among those of all coarse levels.
    pub offset: usize,
}

/// One trip over a level. The first number is the level's.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Move {
    /// Relaxes the cells of one colour, which is the second number.
    Smooth(usize, usize),
    /// Averages the unknowns and the residuals onto the next level.
    Restrict(usize),
    /// Turns the restricted residuals into the level's own right sides.
    Target(usize),
    /// Adds the next level's correction.
    Prolong(usize),
}

impl Move {
    pub fn level(self) -> usize {
        let (Self::Smooth(level, _) | Self::Restrict(level) | Self::Target(level) | Self::Prolong(level)) = self;
        level
    }
}

impl Level {
    /// All levels, from the grid itself down to a single cell. Only the finest axes are halved, until cells are about
    /// cubic.
    pub fn all(axes: &[Axis; 3]) -> Vec<Self> {
        let coarser = |level: &Self| {
            let spacing = |axis: usize| {
                (level.cells[axis] > 1).then(|| axes[axis].spacing() * (1u64 << level.shift[axis]) as f64)
            };
            let finest = (0..3).filter_map(spacing).reduce(f64::min)?;
            let shift = [0, 1, 2]
                .map(|axis| level.shift[axis] + usize::from(spacing(axis).is_some_and(|own| own < 1.42 * finest)));
            let offset = if level.is_finest() { 0 } else { level.offset + level.count() };
            Some(Self { cells: [0, 1, 2].map(|axis| axes[axis].cells.div_ceil(1 << shift[axis])), shift, offset })
        };
        std::iter::successors(Some(Self { cells: axes.map(|axis| axis.cells), shift: [0; 3], offset: 0 }), coarser)
            .collect()
    }

    /// The number of cells on all levels but the finest.
    pub fn coarse_cells(axes: &[Axis; 3]) -> usize {
        Self::all(axes)[1..].iter().map(Self::count).sum()
    }

    pub fn is_finest(&self) -> bool {
        self.shift == [0; 3]
    }

    pub fn count(&self) -> usize {
        self.cells.iter().product()
    }

    /// Whether a periodic axis of odd length brings two cells of one parity together. Its last cells then
    /// take colours 2 and 3.
    pub fn has_seam(&self, axis: usize, walls: &[Boundary; 3]) -> bool {
        walls[axis] == Boundary::Periodic && self.cells[axis] > 1 && self.cells[axis] % 2 == 1
    }
}

fn is_a_line(cells: [usize; 3]) -> bool {
    cells[1] * cells[2] == 1
}

/// The smoothing sweeps before and after each coarse correction. In 1D they are cheap, and more are needed.
pub(crate) fn sweeps(levels: &[Level]) -> usize {
    if is_a_line(levels[0].cells) { 4 } else { 2 }
}

impl Cycle {
    /// The walls of mu, or those of `u` if there is no mu.
    pub fn mu_walls(&self) -> [Boundary; 3] {
        self.mu.map_or(self.walls, |(_, walls)| walls)
    }

    /// The smoother's colours on a level: red and black, and two more if there is a seam.
    pub fn colours(&self, level: &Level) -> usize {
        if (0..3).any(|axis| level.has_seam(axis, &self.walls)) { 4 } else { 2 }
    }

    /// What the gradient term adds to a cell's stiffness in the harmonic mean, per unit of stencil weight.
    /// It is the whole diagonal, except on a line, where half of that was measured to converge faster.
    pub fn gradient_stiffness(&self, axes: &[Axis; 3]) -> f64 {
        self.kappa * if is_a_line(axes.map(|axis| axis.cells)) { 1.0 } else { 2.0 }
    }

    /// The moves of one V-cycle, in order.
    pub fn moves(&self, levels: &[Level]) -> Vec<Move> {
        let smooth = |level: usize| {
            let colours = self.colours(&levels[level]);
            let sweeps = if level > 0 || self.smooths_finest { sweeps(levels) } else { 0 };
            (0..sweeps * colours).map(move |trip| Move::Smooth(level, trip % colours))
        };
        let last = levels.len() - 1;
        let down = (0..last).flat_map(|level| smooth(level).chain([Move::Restrict(level), Move::Target(level + 1)]));
        let up = (0..last).rev().flat_map(|level| [Move::Prolong(level)].into_iter().chain(smooth(level)));
        down.chain(smooth(last)).chain(up).collect()
    }
}
