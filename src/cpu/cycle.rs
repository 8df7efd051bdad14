//! A multigrid V-cycle; the twin of `shaders/multigrid/cycle.wgsl`, which has the equations.

use super::{Context, for_each_task, memory::Shared};
use crate::{
    formula::{BLOCK, Evaluator, Var},
    grid::Boundary,
    plan::{
        Cycle, Totals, Transport,
        cycle::{Level, Move},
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

type Cell = [usize; 3];

struct Balance<T> {
    unknowns: [T; 2],
    residuals: [T; 2],
    slope: T,
    drains: [T; 2],
    outflow: T,
    tau: T,
}

impl Transport {
    #[inline(always)]
    pub(super) fn mobility<T: Real>(&self, u: T) -> T {
        (u * u + T::of(self.linear)) * u
    }

    /// `drift df/dx` and its derivative by `u`, from the values that leave and enter a cell.
    #[inline(always)]
    pub(super) fn carried<T: Real>(&self, u: T, upwind: T, width: T, distance: T) -> [T; 2] {
        let speed = T::of(3.0) * u * u + T::of(self.linear);
        let [change, slope] = match self.rise {
            Some(_) => [(self.mobility(u) - self.mobility(upwind)) / width, speed / width],
            None => [speed * (u - upwind) / distance, speed / distance],
        };
        [T::of(self.drift) * change, T::of(self.drift) * slope]
    }
}

pub(super) fn run<T: Real>(context: &Context<T>, cycle: Cycle, coarse: &mut [Coarse<T>]) -> Totals {
    let (levels, coarse) = (Level::all(&context.plan.axes), Shared::new(coarse));
    let weights = context.plan.stencil_weights().map(T::of);
    for step in cycle.moves(&levels) {
        let (Move::Smooth(number, _) | Move::Restrict(number) | Move::Target(number) | Move::Prolong(number)) = step;
        let (level, next) = (levels[number], *levels.get(number + 1).unwrap_or(&levels[number]));
        let [nx, ny, nz] = if let Move::Smooth(..) | Move::Target(_) = step { level.cells } else { next.cells };
        // A task takes a piece of a row, short enough that its children's rows fit an evaluator.
        let per_row = nx.div_ceil(BLOCK / 2);
        let prepare = || {
            context.pass.stages().map(|stage| Evaluator::new(&stage.program, &context.parameters)).collect::<Vec<_>>()
        };
        for_each_task(per_row * ny * nz, 8 * level.count(), prepare, |stages, task| {
            let (x, row) = (task % per_row * BLOCK / 2, task / per_row);
            let cells = (x..nx.min(x + BLOCK / 2)).map(|x| [x, row % ny, row / ny]);
            match number {
                0 => Grid::<T, true> { context, cycle, coarse: &coarse, level, weights }
                    .perform(step, next, cells, stages),
                _ => Grid::<T, false> { context, cycle, coarse: &coarse, level, weights }
                    .perform(step, next, cells, stages),
            }
            Totals::NEUTRAL
        });
    }
    Totals::NEUTRAL
}

/// One level. Within a move, no task reads what another writes: cells of a colour do not touch, and
/// families do not overlap. That makes each use of an element below sound.
struct Grid<'a, T, const IS_FINE: bool> {
    context: &'a Context<'a, T>,
    cycle: Cycle,
    coarse: &'a Shared<'a, Coarse<T>>,
    level: Level,
    weights: [T; 3],
}

impl<T: Real, const IS_FINE: bool> Grid<'_, T, IS_FINE> {
    fn perform(&self, step: Move, next: Level, cells: impl Iterator<Item = Cell>, stages: &mut [Evaluator<T>]) {
        match step {
            Move::Smooth(_, colour) => self.relax(cells.filter(|&cell| self.colour(cell) == colour), stages),
            Move::Target(_) => self.set_targets(cells, stages),
            Move::Restrict(_) => self.restrict(next, &cells.collect::<Vec<_>>(), stages),
            Move::Prolong(_) => cells.for_each(|parent| self.prolong(next, parent)),
        }
    }

    #[inline(always)]
    fn index(&self, [x, y, z]: Cell) -> usize {
        if IS_FINE {
            x + y * self.context.pitches.row + z * self.context.pitches.plane
        } else {
            coarse_index(&self.level, [x, y, z])
        }
    }

    #[inline(always)]
    fn read(&self, field: usize, index: usize) -> T {
        // SAFETY: see the type.
        unsafe { *self.context.fields[field].element(index) }
    }

    #[inline(always)]
    fn unknowns(&self, index: usize) -> [T; 2] {
        if IS_FINE {
            return [
                self.read(self.context.pass.source.0, index),
                self.cycle.mu.map_or(T::zero(), |mu| self.read(mu.0.0, index)),
            ];
        }
        // SAFETY: see the type.
        unsafe { (*self.coarse.element(index)).unknowns }
    }

    #[inline(always)]
    fn write(&self, index: usize, unknowns: [T; 2]) {
        let fields = &self.context.fields;
        // SAFETY: see the type.
        unsafe {
            if IS_FINE {
                *fields[self.context.pass.source.0].element(index) = unknowns[0];
                self.cycle.mu.into_iter().for_each(|mu| *fields[mu.0.0].element(index) = unknowns[1]);
            } else {
                (*self.coarse.element(index)).unknowns = unknowns;
            }
        }
    }

    #[inline(always)]
    fn fluid(&self, index: usize) -> T {
        // SAFETY: see the type.
        self.cycle.fluid.map_or(T::one(), |fluid| {
            if IS_FINE { self.read(fluid.0, index) } else { unsafe { (*self.coarse.element(index)).fluid } }
        })
    }

    #[inline(always)]
    fn openness(&self, low: usize, high: usize, axis: usize) -> T {
        // SAFETY: see the type.
        if IS_FINE || self.cycle.fluid.is_none() {
            self.fluid(low) * self.fluid(high)
        } else {
            unsafe { (*self.coarse.element(low)).open[axis] }
        }
    }

    #[inline(always)]
    fn width(&self, axis: usize, index: usize) -> T {
        let shift = self.level.shift[axis];
        if IS_FINE {
            T::one()
        } else {
            T::of((self.context.pitches.shape[axis] - (index << shift)).min(1 << shift) as i32 as f64)
        }
    }

    #[inline(always)]
    fn volume(&self, cell: Cell) -> T {
        self.width(0, cell[0]) * self.width(1, cell[1]) * self.width(2, cell[2])
    }

    #[inline(always)]
    fn beside(&self, mut cell: Cell, axis: usize, is_high: bool) -> Cell {
        let last = self.level.cells[axis] - 1;
        cell[axis] = match is_high {
            true => {
                if cell[axis] == last {
                    0
                } else {
                    cell[axis] + 1
                }
            }
            false => cell[axis].checked_sub(1).unwrap_or(last),
        };
        cell
    }

    #[inline(always)]
    fn colour(&self, cell: Cell) -> usize {
        let seams = (0..3)
            .filter(|&axis| cell[axis] + 1 == self.level.cells[axis] && self.level.has_seam(axis, &self.cycle.walls));
        (cell[0] + cell[1] + cell[2]) % 2 + 2 * (seams.count() % 2)
    }

    /// The transport's `drift df/dx`, and its derivative by the cell's own `u`.
    #[inline(always)]
    fn drift(&self, transport: Transport, cell: Cell, u: T) -> [T; 2] {
        let (before, width, half) = (self.beside(cell, 0, false), self.width(0, cell[0]), T::of(0.5));
        let rise = |cell: Cell| {
            transport.rise.filter(|_| IS_FINE).map_or(T::zero(), |rise| self.read(rise.0, self.index(cell)))
        };
        let (upwind, distance) = match self.cycle.walls[0] {
            Boundary::NoFlux if cell[0] == 0 => (u, half * width),
            Boundary::Dirichlet([low, _]) if cell[0] == 0 => (T::of(low), half * width),
            _ => (self.unknowns(self.index(before))[0] + rise(before), half * (width + self.width(0, before[0]))),
        };
        transport.carried(u + rise(cell), upwind, width, distance)
    }

    /// Adds one face's share to the Laplacians of u and mu, and then its coefficient in each.
    #[inline(always)]
    fn add_face(&self, sums: &mut [T; 4], cell: Cell, own: [T; 2], axis: usize, is_high: bool) {
        let (index, next, side, two) =
            (self.index(cell), self.beside(cell, axis, is_high), usize::from(is_high), T::of(2.0));
        let (other, width) = (self.index(next), self.width(axis, cell[axis]));
        let mut mobility = T::one();
        let (coefficient, beyond) = match self.cycle.walls[axis] {
            Boundary::NoFlux if cell[axis] == side * (self.level.cells[axis] - 1) => return,
            Boundary::Dirichlet(values) if cell[axis] == side * (self.level.cells[axis] - 1) => {
                let mu = self.cycle.mu.and_then(|mu| mu.1[axis].lifted()).map_or(0.0, |values| values[side]);
                mobility = T::of(f64::from(self.cycle.transport.is_none()));
                (two / width, [values[side], mu].map(T::of))
            }
            _ if other == index => return,
            _ => {
                let open = if is_high { self.openness(index, other, axis) } else { self.openness(other, index, axis) };
                if let Some(transport) = self.cycle.transport {
                    mobility = transport.mobility((own[0] + self.unknowns(other)[0]) / two).max(T::zero());
                }
                (
                    if IS_FINE {
                        open
                    } else {
                        two * open / (self.fluid(index) * (width + self.width(axis, next[axis])))
                    },
                    self.unknowns(other),
                )
            }
        };
        let coefficient = self.weights[axis] * coefficient / width;
        *sums = [
            sums[0] + coefficient * (beyond[0] - own[0]),
            sums[1] + coefficient * mobility * (beyond[1] - own[1]),
            sums[2] + coefficient,
            sums[3] + coefficient * mobility,
        ];
    }

    /// Hands `take` the balance of each of at most [`BLOCK`] cells that holds fluid.
    #[inline(always)]
    fn balances(
        &self,
        cells: impl Iterator<Item = Cell>,
        stages: &mut [Evaluator<T>],
        mut take: impl FnMut(Cell, Balance<T>),
    ) {
        let mut chosen = Vec::with_capacity(BLOCK);
        chosen.extend(cells.map(|cell| (cell, self.index(cell))).filter(|cell| self.fluid(cell.1) > T::zero()));
        let stage = &mut stages[usize::from(!IS_FINE)];
        stage.run(chosen.len(), |var, input| {
            for (value, &(_, index)) in input.iter_mut().zip(&chosen) {
                *value = if let Var::Field(field) = var { self.read(field, index) } else { self.unknowns(index)[0] };
            }
        });
        let (kappa, outputs) =
            (T::of(self.cycle.kappa), [0, 1, 2, 2 + usize::from(IS_FINE)].map(|output| stage.output(output)));
        for (number, &(cell, index)) in chosen.iter().enumerate() {
            let (own, mut sums) = (self.unknowns(index), [T::zero(); 4]);
            self.add_face(&mut sums, cell, own, 0, false);
            self.add_face(&mut sums, cell, own, 0, true);
            self.add_face(&mut sums, cell, own, 1, false);
            self.add_face(&mut sums, cell, own, 1, true);
            self.add_face(&mut sums, cell, own, 2, false);
            self.add_face(&mut sums, cell, own, 2, true);
            let [mut force, mut slope, mut target, tau] =
                [outputs[0][number], outputs[1][number], outputs[2][number], outputs[3][number]];
            if !IS_FINE {
                // SAFETY: see the type.
                let coarse = unsafe { *self.coarse.element(index) };
                (force, slope, target) =
                    (force + coarse.slope * own[0] + coarse.targets[1], slope + coarse.slope, coarse.targets[0]);
            }
            let mu = force - kappa * sums[0];
            let drifting = self.cycle.transport.filter(|transport| transport.drift != 0.0);
            let [carried, outflow] = drifting.map_or([T::zero(); 2], |transport| self.drift(transport, cell, own[0]));
            let residuals = match self.cycle.mu {
                Some(_) => [target - own[0] + tau * (sums[1] - carried), mu - own[1]],
                None => [target - own[0] - tau * mu, T::zero()],
            };
            take(cell, Balance { unknowns: own, residuals, slope, drains: [sums[2], sums[3]], outflow, tau });
        }
    }

    fn relax(&self, cells: impl Iterator<Item = Cell>, stages: &mut [Evaluator<T>]) {
        self.balances(cells, stages, |cell, Balance { unknowns: [u, mu], residuals, slope, drains, outflow, tau }| {
            let (stiffness, is_conserved) = (slope + T::of(self.cycle.kappa) * drains[0], self.cycle.mu.is_some());
            let response = if is_conserved { tau * drains[1] } else { tau };
            let change = (residuals[0] - response * residuals[1]) / (T::one() + tau * outflow + response * stiffness);
            self.write(
                self.index(cell),
                [u + change, if is_conserved { mu + (residuals[1] + stiffness * change) } else { mu }],
            );
        });
    }

    fn set_targets(&self, cells: impl Iterator<Item = Cell>, stages: &mut [Evaluator<T>]) {
        let cells: Vec<Cell> = cells.collect();
        // SAFETY: see the type.
        let replace = |cell: Cell, targets: [T; 2]| unsafe {
            (&raw mut (*self.coarse.element(self.index(cell))).targets).replace(targets)
        };
        let wanted: Vec<[T; 2]> = cells.iter().map(|&cell| replace(cell, [T::zero(); 2])).collect();
        self.balances(cells.iter().copied(), stages, |cell, found| {
            replace(cell, [0, 1].map(|part| wanted[cell[0] - cells[0][0]][part] - found.residuals[part]));
        });
    }

    /// The first of a parent's children, and one past the last, along each axis.
    fn family(&self, next: Level, parent: Cell) -> [Cell; 2] {
        [0, 1].map(|end| {
            [0, 1, 2].map(|axis| {
                ((parent[axis] + end) << (next.shift[axis] - self.level.shift[axis])).min(self.level.cells[axis])
            })
        })
    }

    fn children(&self, next: Level, parent: Cell) -> impl Iterator<Item = Cell> + Clone {
        let [first, end] = self.family(next, parent);
        (0..8)
            .map(move |child: usize| [0, 1, 2].map(|axis| first[axis] + (child >> axis & 1)))
            .filter(move |cell| (0..3).all(|axis| cell[axis] < end[axis]))
    }

    /// `parents` are neighbours along a row.
    fn restrict(&self, next: Level, parents: &[Cell], stages: &mut [Evaluator<T>]) {
        let ([first, _], [_, end]) = (self.family(next, parents[0]), self.family(next, parents[parents.len() - 1]));
        let per_width =
            |axis: usize| self.context.plan.stencil_weights()[axis] / 4f64.powi(self.level.shift[axis] as i32);
        let cushion = T::of(self.cycle.cushion(&self.context.plan.axes) * (0..3).map(per_width).sum::<f64>() + 1e-30);
        // The unknowns, the residuals, the slope that is averaged plainly, the fluid's volume, and the compliance.
        let (mut sums, is_conserved) = (vec![[T::zero(); 7]; parents.len()], self.cycle.mu.is_some());
        for (y, z) in (first[2]..end[2]).flat_map(|z| (first[1]..end[1]).map(move |y| (y, z))) {
            self.balances(
                (first[0]..end[0]).map(|x| [x, y, z]),
                stages,
                |cell, Balance { unknowns: [u, mu], residuals, slope, .. }| {
                    let weight = self.volume(cell) * self.fluid(self.index(cell));
                    let (plain, compliance) = (
                        if is_conserved { slope.min(T::zero()) } else { slope },
                        cushion / (slope.max(T::zero()) + cushion),
                    );
                    let parent = &mut sums[(cell[0] - first[0]) >> (next.shift[0] - self.level.shift[0])];
                    parent
                        .iter_mut()
                        .zip([u, mu, residuals[0], residuals[1], plain, T::one(), compliance])
                        .for_each(|(sum, term)| *sum = *sum + weight * term);
                },
            );
        }
        let mean = |parent: usize, part: usize| sums[parent][part] / sums[parent][5].max(T::of(0.5));
        stages[1]
            .run(parents.len(), |_, input| input.iter_mut().enumerate().for_each(|(parent, u)| *u = mean(parent, 0)));
        for (number, &parent) in parents.iter().enumerate() {
            let [u, mu, target, offset, slope] = [0, 1, 2, 3, 4].map(|part| mean(number, part));
            let mut slope = slope - stages[1].output(1)[number];
            if is_conserved && sums[number][6] > T::zero() {
                slope = (slope + cushion * (sums[number][5] / sums[number][6] - T::one())).max(T::zero());
            }
            let mut coarse = Coarse { unknowns: [u, mu], targets: [target, offset], slope, ..Coarse::new() };
            if self.cycle.fluid.is_some() {
                let (children, [_, end]) = (self.children(next, parent), self.family(next, parent));
                let total = |term: &dyn Fn(Cell) -> T| {
                    children.clone().fold(T::zero(), |sum, cell| sum + self.volume(cell) * term(cell))
                };
                coarse.fluid = sums[number][5] / total(&|_| T::one());
                coarse.open = [0, 1, 2].map(|axis| {
                    let is_last = |cell: Cell| T::of(f64::from(cell[axis] + 1 == end[axis]));
                    total(&|cell| {
                        is_last(cell) * self.openness(self.index(cell), self.index(self.beside(cell, axis, true)), axis)
                    }) / total(&is_last)
                });
            }
            // SAFETY: see the type.
            unsafe { *self.coarse.element(coarse_index(&next, parent)) = coarse };
        }
    }

    fn prolong(&self, next: Level, parent: Cell) {
        // SAFETY: see the type.
        let goal = unsafe { (*self.coarse.element(coarse_index(&next, parent))).unknowns };
        let children = self
            .children(next, parent)
            .map(|cell| (self.index(cell), self.volume(cell) * self.fluid(self.index(cell))));
        let [u, mu, volume] = children.clone().fold([T::zero(); 3], |sums, (index, weight)| {
            let [u, mu] = self.unknowns(index);
            [sums[0] + weight * u, sums[1] + weight * mu, sums[2] + weight]
        });
        for (index, _) in children.filter(|child| child.1 > T::zero()) {
            let own = self.unknowns(index);
            self.write(index, [own[0] + (goal[0] - u / volume), own[1] + (goal[1] - mu / volume)]);
        }
    }
}

#[inline(always)]
fn coarse_index(level: &Level, [x, y, z]: Cell) -> usize {
    level.offset + x + level.cells[0] * (y + level.cells[1] * z)
}
