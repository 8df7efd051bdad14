//! A multigrid V-cycle; the twin of `shaders/multigrid/cycle.wgsl`, which has the equations.

mod equations;
mod patch;
mod rows;
mod space;
mod transfer;
mod transport;

use super::{Context, for_each_task, memory::Shared};
use crate::{
    formula::{BLOCK, Evaluator},
    plan::{
        Cycle, Totals,
        cycle::{Level, Move},
        forest::{Block, Cell, Forest},
    },
    real::Real,
};
use rows::{Geometry, RowBuffers};

/// The numbers that each cell of a coarse level takes.
pub(super) const COARSE_NUMBERS: usize = 9;

/// The arrays of all coarse levels.
#[derive(Clone, Copy)]
struct Coarse<'a, T> {
    /// `u` and `mu`.
    unknowns: [Shared<'a, T>; 2],
    /// The target, and the offset of `g`.
    targets: [Shared<'a, T>; 2],
    /// What is added to `dg/du`, to bring it up to its mean on the finer level.
    slope: Shared<'a, T>,
    /// The open share of the cell's high face along each axis.
    open: [Shared<'a, T>; 3],
    /// The share of the cell that is fluid.
    fluid: Shared<'a, T>,
}

impl<'a, T> Coarse<'a, T> {
    fn new(memory: &'a mut [T]) -> Self {
        let mut arrays = memory.chunks_exact_mut((memory.len() / COARSE_NUMBERS).max(1));
        let [u, mu, target, offset, slope, x, y, z, fluid] =
            [(); COARSE_NUMBERS].map(|()| Shared::new(arrays.next().unwrap_or_default()));
        Self { unknowns: [u, mu], targets: [target, offset], slope, open: [x, y, z], fluid }
    }
}

/// Runs one V-cycle. `coarse` has [`COARSE_NUMBERS`] for each coarse cell.
pub(super) fn run<T: Real>(context: &Context<T>, cycle: Cycle, coarse: &mut [T], forest: Option<&Forest>) -> Totals {
    let levels = forest.map_or_else(|| Level::all(&context.plan.axes), Forest::levels);
    let coarse = Coarse::new(coarse);
    let weights = context.plan.stencil_weights().map(T::of);
    let prepare = || Workspace {
        stages: context.pass.stages().map(|stage| Evaluator::new(&stage.program, &context.parameters)).collect(),
        chosen: Vec::new(),
        transported: Vec::new(),
        rows: RowBuffers::default(),
    };
    let u = context.fields[context.pass.source.0];
    let mu = cycle.mu.map(|mu| context.fields[mu.0.0]);
    let goes_by_rows = forest.is_none() && cycle.transport.is_none();
    let geometries: Vec<Option<Geometry<T>>> =
        levels.iter().map(|level| goes_by_rows.then(|| Geometry::new(context, cycle, level))).collect();
    let perform = |step: Move, is_fine: bool, cells: [Cell; 2], workspace: &mut Workspace<T>| {
        let (level, geometry) = (levels[step.level()], geometries[step.level()].as_ref());
        let next = *levels.get(step.level() + 1).unwrap_or(&level);
        macro_rules! on {
            ($is_fine:literal, $in_pool:literal) => {
                LevelView::<T, $is_fine, $in_pool> { context, cycle, u, mu, coarse, level, weights, forest, geometry }
                    .perform(step, next, cells, workspace)
            };
        }
        match (is_fine, forest.is_some()) {
            (true, false) => on!(true, false),
            (false, false) => on!(false, false),
            (true, true) => on!(true, true),
            (false, true) => on!(false, true),
        }
        Totals::NEUTRAL
    };

    let are_sweeps = |one: &Move, other: &Move| {
        goes_by_rows && matches!((one, other), (Move::Smooth(one, _), Move::Smooth(other, _)) if one == other)
    };
    for moves in cycle.moves(&levels).chunk_by(are_sweeps) {
        let step = moves[0];
        let level = levels[step.level()];
        let next = *levels.get(step.level() + 1).unwrap_or(&level);
        let visited = if let Move::Smooth(..) | Move::Target(_) = step { level } else { next };
        if are_sweeps(&step, &step) {
            rows::sweep::<T, _>(&level, moves.len(), prepare, |workspace, number, cells| {
                perform(moves[number], level.is_finest(), cells, workspace);
            });
        } else if let Some((forest, shift)) = forest.and_then(|forest| Some((forest, forest.shift_of(&level)?))) {
            let [covered, leaves] = forest.on_level(shift);
            let count = covered.len() + if let Move::Target(_) = step { 0 } else { leaves.len() };
            for_each_task(count, 4 * count * forest.hierarchy.block_cells(), prepare, |workspace, task| {
                let slot = covered.clone().chain(leaves.clone()).nth(task).expect("it was counted");
                let Block { corner, .. } = forest.blocks[slot];
                let sides = forest.hierarchy.sides;
                let cells = [0, 1].map(|end| {
                    [0, 1, 2]
                        .map(|axis| (corner[axis] + end * sides[axis]) >> (visited.shift[axis] - level.shift[axis]))
                });
                perform(step, task >= covered.len(), cells, workspace)
            });
        } else {
            // A task takes about as many cells as fit an evaluator.
            let [nx, ny, nz] = visited.cells;
            let per_row = nx.div_ceil(BLOCK);
            let rows = (BLOCK / nx).max(1);
            let per_plane = per_row * ny.div_ceil(rows);
            for_each_task(per_plane * nz, 4 * level.count(), prepare, |workspace, task| {
                let x = task % per_row * BLOCK;
                let y = task % per_plane / per_row * rows;
                let z = task / per_plane;
                perform(step, level.is_finest(), [[x, y, z], [nx.min(x + BLOCK), ny.min(y + rows), z + 1]], workspace)
            });
        }
    }
    Totals::NEUTRAL
}

/// One thread's buffers.
struct Workspace<'a, T: 'static> {
    stages: Vec<Evaluator<'a, T>>,
    /// The cells to work on, each with its index.
    chosen: Vec<(Cell, usize)>,
    /// The transport's terms in the cells that the stages last ran on. It stays empty if the cycle has no transport.
    transported: Vec<transport::Transported<T>>,
    rows: RowBuffers<T>,
}

/// The equations on one level. Within a move, no task reads what another writes: cells of a colour do not touch, and no
/// two parents share a child. That makes each use of an element sound.
///
/// With `IS_FINE`, the cells have their own equation, and not a coarse level's. With `IN_POOL`, there is a forest,
/// and all levels lie in the plan's fields.
struct LevelView<'a, T, const IS_FINE: bool, const IN_POOL: bool> {
    context: &'a Context<'a, T>,
    cycle: Cycle,
    u: Shared<'a, T>,
    mu: Option<Shared<'a, T>>,
    coarse: Coarse<'a, T>,
    level: Level,
    weights: [T; 3],
    forest: Option<&'a Forest>,
    /// Set if the equations are evaluated row by row. Borders between levels and transport take them cell by cell.
    geometry: Option<&'a Geometry<T>>,
}

impl<T: Real, const IS_FINE: bool, const IN_POOL: bool> LevelView<'_, T, IS_FINE, IN_POOL> {
    /// Makes a move on the box between two corners. For a restriction or a prolongation, that box is on the `next`
    /// level.
    fn perform(&self, step: Move, next: Level, cells: [Cell; 2], workspace: &mut Workspace<T>) {
        match (step, self.geometry) {
            (Move::Smooth(_, colour), Some(geometry)) => self.relax_rows(geometry, cells, colour, workspace),
            (Move::Smooth(_, colour), None) => self.relax(&self.patch(cells), colour, workspace),
            (Move::Target(_), Some(geometry)) => self.set_targets_of_rows(geometry, cells, workspace),
            (Move::Target(_), None) => self.set_targets(&self.patch(cells), workspace),
            (Move::Restrict(_), _) => self.restrict(next, cells, workspace),
            (Move::Prolong(_), _) => self.prolong(next, cells),
        }
    }
}
