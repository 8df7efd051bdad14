//! A multigrid V-cycle; the twin of `shaders/multigrid/cycle.wgsl`, which has the equations.

mod equations;
mod space;
mod transfer;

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

#[derive(Clone, Copy)]
pub(super) struct Coarse<T> {
    unknowns: [T; 2],
    /// The target, and the offset of `g`.
    targets: [T; 2],
    slope: T,
    /// The open share of its high face along each axis, and its share of fluid.
    open: [T; 3],
    fluid: T,
}

impl<T: Real> Coarse<T> {
    pub fn new() -> Self {
        let zero = T::zero();
        Self { unknowns: [zero; 2], targets: [zero; 2], slope: zero, open: [zero; 3], fluid: zero }
    }
}

pub(super) fn run<T: Real>(
    context: &Context<T>,
    cycle: Cycle,
    coarse: &mut [Coarse<T>],
    forest: Option<&Forest>,
) -> Totals {
    let (levels, coarse) =
        (forest.map_or_else(|| Level::all(&context.plan.axes), Forest::levels), &Shared::new(coarse));
    let weights = context.plan.stencil_weights().map(T::of);
    let prepare =
        || context.pass.stages().map(|stage| Evaluator::new(&stage.program, &context.parameters)).collect::<Vec<_>>();
    for step in cycle.moves(&levels) {
        let (level, next) = (levels[step.level()], *levels.get(step.level() + 1).unwrap_or(&levels[step.level()]));
        let visited = if let Move::Smooth(..) | Move::Target(_) = step { level } else { next };
        let perform = |is_fine: bool, cells: [Cell; 2], stages: &mut [Evaluator<T>]| {
            macro_rules! on {
                ($is_fine:literal, $in_pool:literal) => {
                    Grid::<T, $is_fine, $in_pool> { context, cycle, coarse, level, weights, forest }
                        .perform(step, next, cells, stages)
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
        if let Some((forest, shift)) = forest.and_then(|forest| Some((forest, forest.shift_of(&level)?))) {
            let [covered, leaves] = forest.on_level(shift);
            let count = covered.len() + if let Move::Target(_) = step { 0 } else { leaves.len() };
            for_each_task(count, 8 * count * forest.ground.block_cells(), prepare, |stages, task| {
                let slot = covered.clone().chain(leaves.clone()).nth(task).expect("it was counted");
                let (Block { corner, .. }, sides) = (forest.blocks[slot], forest.ground.sides);
                let cells = [0, 1].map(|end| {
                    [0, 1, 2]
                        .map(|axis| (corner[axis] + end * sides[axis]) >> (visited.shift[axis] - level.shift[axis]))
                });
                perform(task >= covered.len(), cells, stages)
            });
        } else {
            // A task takes a piece of a row, short enough that its children's rows fit an evaluator.
            let ([nx, ny, nz], per_row) = (visited.cells, visited.cells[0].div_ceil(BLOCK / 2));
            for_each_task(per_row * ny * nz, 8 * level.count(), prepare, |stages, task| {
                let (x, y, z) = (task % per_row * BLOCK / 2, task / per_row % ny, task / per_row / ny);
                perform(level.is_finest(), [[x, y, z], [nx.min(x + BLOCK / 2), y + 1, z + 1]], stages)
            });
        }
    }
    Totals::NEUTRAL
}

/// One level. Within a move, no task reads what another writes: cells of a colour do not touch, and
/// families do not overlap. That makes each use of an element sound.
///
/// With `IS_FINE`, the cells have their own equation, and not a coarse level's. With `IN_POOL`, there is a forest,
/// and all levels lie in the plan's fields.
struct Grid<'a, T, const IS_FINE: bool, const IN_POOL: bool> {
    context: &'a Context<'a, T>,
    cycle: Cycle,
    coarse: &'a Shared<'a, Coarse<T>>,
    level: Level,
    weights: [T; 3],
    forest: Option<&'a Forest>,
}

impl<T: Real, const IS_FINE: bool, const IN_POOL: bool> Grid<'_, T, IS_FINE, IN_POOL> {
    /// The cells are those from `first` up to `end`; for a transfer, on the next level.
    fn perform(&self, step: Move, next: Level, [first, end]: [Cell; 2], stages: &mut [Evaluator<T>]) {
        let rows = (first[2]..end[2])
            .flat_map(|z| (first[1]..end[1]).map(move |y| (first[0]..end[0]).map(move |x| [x, y, z])));
        match step {
            Move::Smooth(_, colour) => self.relax(rows.flatten().filter(|&cell| self.colour(cell) == colour), stages),
            Move::Target(_) => rows.for_each(|row| self.set_targets(row, stages)),
            Move::Restrict(_) => rows.for_each(|row| self.restrict(next, &row.collect::<Vec<_>>(), stages)),
            Move::Prolong(_) => rows.flatten().for_each(|parent| self.prolong(next, parent)),
        }
    }
}
