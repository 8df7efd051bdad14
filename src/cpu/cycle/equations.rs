//! A cell's residuals, and the smoother.

use super::{Grid, space::Across};
use crate::{
    formula::{BLOCK, Evaluator, Var},
    grid::Boundary,
    plan::{Transport, forest::Cell},
    real::Real,
};

pub(super) struct Balance<T> {
    pub unknowns: [T; 2],
    pub residuals: [T; 2],
    pub slope: T,
    drains: [T; 2],
    outflow: T,
    tau: T,
}

impl Transport {
    #[inline(always)]
    pub(super) fn mobility<T: Real>(&self, u: T) -> T {
        (u * u + T::of(self.linear)) * u
    }

    #[inline(always)]
    pub(super) fn speed<T: Real>(&self, u: T) -> T {
        T::of(3.0) * u * u + T::of(self.linear)
    }
}

impl<T: Real, const IS_FINE: bool, const IN_POOL: bool> Grid<'_, T, IS_FINE, IN_POOL> {
    /// The transport's `drift df/dx`, and its derivative by the cell's own `u`.
    #[inline(always)]
    fn drift(&self, transport: Transport, cell: Cell, index: usize, u: T) -> [T; 2] {
        let (width, half) = (self.width(0, cell[0]), T::of(0.5));
        let (upwind, distance) = match self.cycle.walls[0] {
            Boundary::NoFlux if cell[0] == 0 => (u, half * width),
            Boundary::Dirichlet([low, _]) if cell[0] == 0 => (T::of(low), half * width),
            _ => (self.entering(transport, cell, u), half * (width + self.width(0, self.beside(cell, 0, false)[0]))),
        };
        let (change, slope, length) = match transport.rise.map(|_| self.outflow(transport, cell, index, u)) {
            Some([flux, speed]) => (flux - transport.mobility(upwind), speed, width),
            None => (transport.speed(u) * (u - upwind), transport.speed(u), distance),
        };
        let factor = T::of(transport.drift) / length;
        [factor * change, factor * slope]
    }

    /// Adds one face's share to the Laplacians of u and mu, and then its coefficient in each.
    #[inline(always)]
    fn add_face(&self, sums: &mut [T; 4], (cell, index): (Cell, usize), own: [T; 2], axis: usize, is_high: bool) {
        let (side, width, two) = (usize::from(is_high), self.width(axis, cell[axis]), T::of(2.0));
        let is_at_end = cell[axis] == side * (self.level.cells[axis] - 1);
        let (coefficient, mobility, Across { beyond, pull, .. }) = match self.cycle.walls[axis] {
            Boundary::NoFlux if is_at_end => return,
            Boundary::Dirichlet(values) if is_at_end => {
                let mu = self.cycle.mu.and_then(|mu| mu.1[axis].lifted()).map_or(0.0, |values| values[side]);
                let wall = Across { beyond: [values[side], mu].map(T::of), middle: T::zero(), pull: T::one() };
                (two / width, T::of(f64::from(self.cycle.transport.is_none())), wall)
            }
            _ if self.level.cells[axis] == 1 => return,
            _ => {
                let next = self.beside(cell, axis, is_high);
                let other = self.find(next);
                let far = self.across(cell, own, other, axis, is_high);
                let open = other.map_or(T::one(), |other| {
                    if is_high { self.openness(index, other, axis) } else { self.openness(other, index, axis) }
                });
                let coefficient = match IS_FINE && !IN_POOL {
                    true => open,
                    false => two * open / (self.fluid(index) * (width + self.width(axis, next[axis]))),
                };
                let mobility =
                    self.cycle.transport.map_or(T::one(), |transport| transport.mobility(far.middle).max(T::zero()));
                (coefficient, mobility, far)
            }
        };
        let coefficient = self.weights[axis] * coefficient / width;
        *sums = [
            sums[0] + coefficient * (beyond[0] - own[0]),
            sums[1] + coefficient * mobility * (beyond[1] - own[1]),
            sums[2] + pull * coefficient,
            sums[3] + pull * coefficient * mobility,
        ];
    }

    /// Hands `take` the balance of each of at most [`BLOCK`] cells that holds fluid.
    #[inline(always)]
    pub(super) fn balances(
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
            self.add_face(&mut sums, (cell, index), own, 0, false);
            self.add_face(&mut sums, (cell, index), own, 0, true);
            self.add_face(&mut sums, (cell, index), own, 1, false);
            self.add_face(&mut sums, (cell, index), own, 1, true);
            self.add_face(&mut sums, (cell, index), own, 2, false);
            self.add_face(&mut sums, (cell, index), own, 2, true);
            let [mut force, mut slope, mut target, tau] =
                [outputs[0][number], outputs[1][number], outputs[2][number], outputs[3][number]];
            if !IS_FINE {
                // SAFETY: see `Grid`.
                let coarse = unsafe { *self.coarse.element(index) };
                (force, slope, target) =
                    (force + coarse.slope * own[0] + coarse.targets[1], slope + coarse.slope, coarse.targets[0]);
            }
            let mu = force - kappa * sums[0];
            let drifting = self.cycle.transport.filter(|transport| transport.drift != 0.0);
            let [carried, outflow] =
                drifting.map_or([T::zero(); 2], |transport| self.drift(transport, cell, index, own[0]));
            let residuals = match self.cycle.mu {
                Some(_) => [target - own[0] + tau * (sums[1] - carried), mu - own[1]],
                None => [target - own[0] - tau * mu, T::zero()],
            };
            take(cell, Balance { unknowns: own, residuals, slope, drains: [sums[2], sums[3]], outflow, tau });
        }
    }

    pub(super) fn relax(&self, cells: impl Iterator<Item = Cell>, stages: &mut [Evaluator<T>]) {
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

    pub(super) fn set_targets(&self, cells: impl Iterator<Item = Cell>, stages: &mut [Evaluator<T>]) {
        let cells: Vec<Cell> = cells.collect();
        // SAFETY: see `Grid`.
        let replace = |cell: Cell, targets: [T; 2]| unsafe {
            (&raw mut (*self.coarse.element(self.index(cell))).targets).replace(targets)
        };
        let wanted: Vec<[T; 2]> = cells.iter().map(|&cell| replace(cell, [T::zero(); 2])).collect();
        self.balances(cells.iter().copied(), stages, |cell, found| {
            replace(cell, [0, 1].map(|part| wanted[cell[0] - cells[0][0]][part] - found.residuals[part]));
        });
    }
}
