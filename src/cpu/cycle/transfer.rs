//! Restriction to the next coarser level, and prolongation back.

use super::{Coarse, LevelView, Workspace, equations::Balance};
use crate::{
    plan::{cycle::Level, forest::Cell},
    real::Real,
};

/// A box of the next level's cells, numbered with x varying fastest.
struct Parents {
    first: Cell,
    counts: Cell,
    /// 1 along the axes that the next level halves.
    halvings: Cell,
}

impl Parents {
    fn new(level: Level, next: Level, [first, end]: [Cell; 2]) -> Self {
        let counts = [0, 1, 2].map(|axis| end[axis] - first[axis]);
        Self { first, counts, halvings: [0, 1, 2].map(|axis| next.shift[axis] - level.shift[axis]) }
    }

    fn len(&self) -> usize {
        self.counts.iter().product()
    }

    /// The number of a child's parent.
    #[inline(always)]
    fn number_of(&self, child: Cell) -> usize {
        let along = |axis: usize| (child[axis] >> self.halvings[axis]) - self.first[axis];
        along(0) + self.counts[0] * (along(1) + self.counts[1] * along(2))
    }

    /// The first cell of each row.
    fn rows(&self) -> impl Iterator<Item = Cell> {
        let [x, y, z] = self.first;
        (z..z + self.counts[2]).flat_map(move |z| (y..y + self.counts[1]).map(move |y| [x, y, z]))
    }
}

impl<T: Real, const IS_FINE: bool, const IN_POOL: bool> LevelView<'_, T, IS_FINE, IN_POOL> {
    /// The box of this level's cells that a box of the next level's covers.
    fn children(&self, next: Level, parents: [Cell; 2]) -> [Cell; 2] {
        let scaled = |corner: Cell, axis: usize| corner[axis] << (next.shift[axis] - self.level.shift[axis]);
        parents.map(|corner| [0, 1, 2].map(|axis| scaled(corner, axis).min(self.level.cells[axis])))
    }

    /// The parents in the order of their numbers, each with its index on the next level.
    fn places(&self, next: Level, parents: &Parents) -> impl Iterator<Item = (Cell, usize)> {
        parents.rows().flat_map(move |row @ [x, y, z]| {
            let index = self.find_on(&next, row).expect("every cell has a parent");
            (0..parents.counts[0]).map(move |along| ([x + along, y, z], index + along))
        })
    }

    /// The volume of fluid in a cell.
    #[inline(always)]
    fn weight(&self, cell: Cell, index: usize) -> T {
        self.volume(cell) * self.fluid(index)
    }

    /// Averages the unknowns, the residuals and the slope onto a box of the next level's cells.
    pub(super) fn restrict(&self, next: Level, corners: [Cell; 2], workspace: &mut Workspace<T>) {
        let parents = Parents::new(self.level, next, corners);
        let patch = self.patch(self.children(next, corners));
        let per_width = |axis: usize| self.weights[axis].into() / (1u64 << (2 * self.level.shift[axis])) as f64;
        let gradient_stiffness =
            T::of(self.cycle.gradient_stiffness(&self.context.plan.axes) * (0..3).map(per_width).sum::<f64>() + 1e-30);
        // The harmonic mean is `unit * volume / compliance`. Without `kappa`, the floor of 1e-30 as the unit would
        // overflow f32.
        let unit = if self.cycle.kappa == 0.0 { T::one() } else { gradient_stiffness };
        // The unknowns, the residuals, the slope that is averaged plainly, the fluid's volume, and the compliance.
        let mut sums = vec![[T::zero(); 7]; parents.len()];
        let is_conserved = self.mu.is_some();
        self.choose(&patch, None, &mut workspace.chosen);
        self.balances(&patch, workspace, true, |(cell, index), Balance { unknowns: [u, mu], residuals, slope, .. }| {
            let weight = self.weight(cell, index);
            let compliance = unit / (slope.max(T::zero()) + gradient_stiffness);
            let plain = if is_conserved { slope.min(T::zero()) } else { slope };
            let terms = [u, mu, residuals[0], residuals[1], plain, T::one(), compliance];
            sums[parents.number_of(cell)].iter_mut().zip(terms).for_each(|(sum, term)| *sum = *sum + weight * term);
        });
        let mean = |sum: T, volume: T| sum / volume.max(T::of(0.5));
        let stage = &mut workspace.stages[1];
        stage.run(sums.len(), |_, input| {
            for (value, &[u, .., volume, _]) in input.iter_mut().zip(&sums) {
                *value = mean(u, volume);
            }
        });
        for (((parent, index), sums), &own_slope) in self.places(next, &parents).zip(&sums).zip(stage.output(1)) {
            let [u, mu, residual_u, residual_mu, plain_slope, volume, compliance] = *sums;
            let mut slope = mean(plain_slope, volume) - own_slope;
            if is_conserved && compliance > T::zero() {
                slope = (slope + unit * (volume / compliance - gradient_stiffness / unit)).max(T::zero());
            }
            let unknowns = [mean(u, volume), mean(mu, volume)];
            let targets = [mean(residual_u, volume), mean(residual_mu, volume)];
            let mut coarse = Coarse { unknowns, targets, slope, ..bytemuck::Zeroable::zeroed() };
            if self.cycle.fluid.is_some() {
                let family = self.children(next, [parent, parent.map(|at| at + 1)]);
                (coarse.fluid, coarse.open) = self.geometry(family, volume);
            }
            // SAFETY: see `LevelView`.
            unsafe { *self.coarse.element(index) = coarse };
            if IN_POOL {
                self.write(index, unknowns);
            }
        }
    }

    /// For the children of one parent: their share of fluid, and the open shares of the parent's high faces.
    fn geometry(&self, [first, end]: [Cell; 2], fluid_volume: T) -> (T, [T; 3]) {
        let mut volume = T::zero();
        let mut open = [T::zero(); 3];
        let mut faces = [T::zero(); 3];
        let children = (0..8).map(|child: usize| [0, 1, 2].map(|axis| first[axis] + (child >> axis & 1)));
        for cell in children.filter(|cell| (0..3).all(|axis| cell[axis] < end[axis])) {
            let whole = self.volume(cell);
            volume = volume + whole;
            for axis in (0..3).filter(|&axis| cell[axis] + 1 == end[axis]) {
                let share = self.openness(self.index(cell), self.index(self.beside(cell, axis, true)), axis);
                open[axis] = open[axis] + whole * share;
                faces[axis] = faces[axis] + whole;
            }
        }
        (fluid_volume / volume, [0, 1, 2].map(|axis| open[axis] / faces[axis]))
    }

    /// Shifts the children of each parent alike, so that their mean is the parent's new value.
    pub(super) fn prolong(&self, next: Level, corners: [Cell; 2]) {
        let parents = Parents::new(self.level, next, corners);
        let patch = self.patch(self.children(next, corners));
        let children = || {
            let row = |row @ [_, y, z]: Cell| (row[0]..patch.end[0]).map(move |x| [x, y, z]).zip(patch.index(row)..);
            patch.rows().flat_map(row)
        };
        // The children's sums, and then what each of them gains.
        let mut shifts = vec![[T::zero(); 3]; parents.len()];
        children().for_each(|(cell, index)| {
            let [u, mu] = self.unknowns(index);
            let weight = self.weight(cell, index);
            let sums = &mut shifts[parents.number_of(cell)];
            *sums = [sums[0] + weight * u, sums[1] + weight * mu, sums[2] + weight];
        });
        for ((_, index), [u, mu, volume]) in self.places(next, &parents).zip(&mut shifts) {
            let parent = self.unknowns_on(false, index);
            *u = parent[0] - *u / *volume;
            *mu = parent[1] - *mu / *volume;
        }
        children().filter(|&(_, index)| self.fluid(index) > T::zero()).for_each(|(cell, index)| {
            let own = self.unknowns(index);
            let shift = shifts[parents.number_of(cell)];
            self.write(index, [own[0] + shift[0], own[1] + shift[1]]);
        });
    }
}
