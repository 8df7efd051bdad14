//! Restriction to the next coarser level, and prolongation back.

use super::{LevelView, Workspace, equations::Balance, rows::Geometry};
use crate::{
    cpu::memory::Shared,
    formula::BLOCK,
    plan::{Faces, cycle::Level, forest::Cell},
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

/// What a restriction sums over each parent's children, weighted by their volumes of fluid: the unknowns, the residuals,
/// the slope that is averaged plainly, 1, and the compliance. Then the open area of its high face along each axis.
const SUMS: usize = 10;
const FIRST_AREA: usize = 7;
/// The sums that only a conserved field needs.
const OF_MU: [usize; 3] = [1, 3, 6];

/// How a level's slopes are averaged. The harmonic mean is `unit * volume / compliance`.
#[derive(Clone, Copy)]
struct Slopes<T> {
    is_conserved: bool,
    gradient_stiffness: T,
    unit: T,
}

impl<T: Real> Slopes<T> {
    #[inline(always)]
    fn plain(self, slope: T) -> T {
        if self.is_conserved && slope > T::zero() { T::zero() } else { slope }
    }

    #[inline(always)]
    fn compliance(self, slope: T) -> T {
        self.unit / (if slope > T::zero() { slope } else { T::zero() } + self.gradient_stiffness)
    }
}

/// Adds `weight fluid term(value)` to the sum of each cell that has any fluid.
#[inline(always)]
fn accumulate<T: Real>(sums: &mut [T], weight: T, fluid: &[T], values: &[T], term: impl Fn(T) -> T) {
    for ((sum, &fluid), &value) in sums.iter_mut().zip(fluid).zip(values) {
        let weighted = weight * fluid * term(value);
        *sum = *sum + if fluid > T::zero() { weighted } else { T::zero() };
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

    /// Multiplies a row of children, which begins with the cell `first`, by their widths. Then adds up each family, and
    /// returns those sums, which take the row's first places.
    #[inline(always)]
    fn add_families<'r>(&self, row: &'r mut [T], first: usize, parents: &Parents) -> &'r mut [T] {
        let last = row.len() - 1;
        // Only the last cell of a row can be narrower.
        let width = self.width(0, first);
        row[last] = row[last] * (self.width(0, first + last) / width);
        if parents.halvings[0] == 0 {
            row.iter_mut().for_each(|child| *child = width * *child);
        } else {
            let mut sums = [T::zero(); BLOCK];
            let (pairs, single) = row.as_chunks();
            sums.iter_mut().zip(pairs).for_each(|(sum, &[low, high])| *sum = width * (low + high));
            sums[pairs.len()..].iter_mut().zip(single).for_each(|(sum, &child)| *sum = width * child);
            row[..parents.counts[0]].copy_from_slice(&sums[..parents.counts[0]]);
        }
        &mut row[..parents.counts[0]]
    }

    /// Averages the unknowns, the residuals, the slope and the geometry onto a box of the next level's cells.
    pub(super) fn restrict(&self, next: Level, corners: [Cell; 2], workspace: &mut Workspace<T>) {
        let parents = Parents::new(self.level, next, corners);
        let children = self.children(next, corners);
        let per_width = |axis: usize| self.weights[axis].into() / (1u64 << (2 * self.level.shift[axis])) as f64;
        let gradient_stiffness =
            T::of(self.cycle.gradient_stiffness(&self.context.plan.axes) * (0..3).map(per_width).sum::<f64>() + 1e-30);
        // Without `kappa`, the floor of 1e-30 as the unit would overflow f32.
        let unit = if self.cycle.kappa == 0.0 { T::one() } else { gradient_stiffness };
        let slopes = Slopes { is_conserved: self.mu.is_some(), gradient_stiffness, unit };
        let sums = match self.geometry {
            Some(geometry) => self.sum_rows(geometry, &parents, children, slopes, workspace),
            None => self.sum_cells(&parents, children, slopes, workspace),
        };

        let mean = |sum: T, volume: T| sum / volume.max(T::of(1e-30));
        let stage = &mut workspace.stages[1];
        stage.run(sums.len(), |_, input| {
            input.iter_mut().zip(&sums).for_each(|(value, sums)| *value = mean(sums[0], sums[5]))
        });
        let coarse = &self.coarse;
        for (((parent, index), sums), &own_slope) in self.places(next, &parents).zip(&sums).zip(stage.output(1)) {
            let [u, mu, residual_u, residual_mu, plain_slope, volume, compliance, areas @ ..] = *sums;
            // SAFETY: see `LevelView`.
            let set = |array: &Shared<T>, value: T| unsafe { *array.element(index) = value };
            let mut slope = mean(plain_slope, volume) - own_slope;
            if slopes.is_conserved && compliance > T::zero() {
                slope = (slope + unit * (volume / compliance - gradient_stiffness / unit)).max(T::zero());
            }
            self.write_on(false, index, [mean(u, volume), mean(mu, volume)]);
            set(&coarse.targets[0], mean(residual_u, volume));
            set(&coarse.targets[1], mean(residual_mu, volume));
            set(&coarse.slope, slope);
            if self.cycle.fluid.is_some() {
                let width = |axis: usize| {
                    let shift = next.shift[axis];
                    T::of((self.context.pitches.shape[axis] - (parent[axis] << shift)).min(1 << shift) as i32 as f64)
                };
                let widths = [width(0), width(1), width(2)];
                let whole = widths[0] * widths[1] * widths[2];
                set(&coarse.fluid, volume / whole);
                (0..3).for_each(|axis| set(&coarse.open[axis], areas[axis] * widths[axis] / whole));
            }
        }
    }

    /// The sums of each parent, cell by cell.
    fn sum_cells(
        &self,
        parents: &Parents,
        children: [Cell; 2],
        slopes: Slopes<T>,
        workspace: &mut Workspace<T>,
    ) -> Vec<[T; SUMS]> {
        let patch = self.patch(children);
        let mut sums = vec![[T::zero(); SUMS]; parents.len()];
        self.choose(&patch, None, &mut workspace.chosen);
        self.balances(&patch, workspace, true, |(cell, _), Balance { unknowns: [u, mu], residuals, slope, .. }| {
            let weight = self.volume(cell);
            let terms = [u, mu, residuals[0], residuals[1], slopes.plain(slope), T::one(), slopes.compliance(slope)];
            sums[parents.number_of(cell)].iter_mut().zip(terms).for_each(|(sum, term)| *sum = *sum + weight * term);
        });
        sums
    }

    /// The sums of each parent. The rows of children are added up first, and then the cells along them.
    fn sum_rows(
        &self,
        geometry: &Geometry<T>,
        parents: &Parents,
        children @ [first, end]: [Cell; 2],
        slopes: Slopes<T>,
        workspace: &mut Workspace<T>,
    ) -> Vec<[T; SUMS]> {
        let length = end[0] - first[0];
        let is_needed = |sum: usize| {
            (slopes.is_conserved || !OF_MU.contains(&sum)) && (sum < FIRST_AREA || self.cycle.fluid.is_some())
        };
        let mut rows = vec![T::zero(); parents.len() / parents.counts[0] * SUMS * length];
        self.for_each_row(geometry, children, true, workspace, |cell, _, row, [one, other]| {
            T::kernels().lines.residuals(row, [one, other]);
            let mut sums = rows[parents.number_of(cell) / parents.counts[0] * SUMS * length..].chunks_exact_mut(length);
            let mut next = || sums.next().expect("there is a row for each sum");
            let widths = [T::one(), self.width(1, cell[1]), self.width(2, cell[2])];
            let area = widths[1] * widths[2];
            for (number, values) in [row.own[0], row.own[1], one, other].into_iter().enumerate() {
                let sums = next();
                if is_needed(number) {
                    accumulate(sums, area, row.fluid, values, |value| value);
                }
            }
            accumulate(next(), area, row.fluid, row.terms[1], |slope| slopes.plain(slope));
            accumulate(next(), area, row.fluid, row.fluid, |_| T::one());
            let compliances = next();
            if slopes.is_conserved {
                accumulate(compliances, area, row.fluid, row.terms[1], |slope| slopes.compliance(slope));
            }
            for axis in (0..3).filter(|_| self.cycle.fluid.is_some()) {
                let is_last =
                    cell[axis] + 1 == end[axis] || (cell[axis] + 1).is_multiple_of(1 << parents.halvings[axis]);
                let (sums, open) = (next(), row.open[2 * axis + 1]);
                if axis == 0 || is_last {
                    accumulate(sums, area / widths[axis], open, row.fluid, |fluid| {
                        if IS_FINE && self.cycle.faces == Faces::Masked { fluid } else { T::one() }
                    });
                }
            }
        });

        let mut sums = vec![[T::zero(); SUMS]; parents.len()];
        for (sums, rows) in sums.chunks_exact_mut(parents.counts[0]).zip(rows.chunks_exact_mut(SUMS * length)) {
            for (number, row) in rows.chunks_exact_mut(length).enumerate().filter(|row| is_needed(row.0)) {
                if number == FIRST_AREA {
                    let last_child = |parent: usize| ((parent + 1) << parents.halvings[0]).min(length) - 1;
                    sums.iter_mut().enumerate().for_each(|(parent, sums)| sums[number] = row[last_child(parent)]);
                } else {
                    sums.iter_mut()
                        .zip(self.add_families(row, first[0], parents))
                        .for_each(|(sums, sum)| sums[number] = *sum);
                }
            }
        }
        sums
    }

    /// Shifts the children of each parent alike, so that their mean is the parent's new value.
    pub(super) fn prolong(&self, next: Level, corners: [Cell; 2]) {
        let parents = Parents::new(self.level, next, corners);
        let patch = self.patch(self.children(next, corners));
        let length = patch.end[0] - patch.first[0];
        let ones = vec![T::one(); length];
        let (u, mu) = self.arrays_on(IS_FINE);
        let arrays = || [u].into_iter().chain(mu);
        let fluid = self.fluid();
        // SAFETY: see `LevelView`.
        let fluid = |index: usize| fluid.as_ref().map_or(&ones[..], |fluid| unsafe { fluid.get(index, length) });
        // For each row of parents: the children's volumes, and their sums of `u` and `mu`, which then become their gains.
        let mut rows = vec![T::zero(); parents.len() / parents.counts[0] * 3 * length];
        let start_of = |cell: Cell| parents.number_of(cell) / parents.counts[0] * 3 * length;
        for cell in patch.rows() {
            let index = patch.index(cell);
            let area = self.width(1, cell[1]) * self.width(2, cell[2]);
            let (volumes, sums) = rows[start_of(cell)..].split_at_mut(length);
            accumulate(volumes, area, fluid(index), &ones, |one| one);
            for (array, sums) in arrays().zip(sums.chunks_exact_mut(length)) {
                // SAFETY: as above.
                accumulate(sums, area, fluid(index), unsafe { array.get(index, length) }, |value| value);
            }
        }

        let (parent_u, parent_mu) = self.arrays_on(false);
        for (row, rows) in parents.rows().zip(rows.chunks_exact_mut(3 * length)) {
            let index = self.find_on(&next, row).expect("every cell has a parent");
            let (volumes, sums) = rows.split_at_mut(length);
            let volumes = self.add_families(volumes, patch.first[0], &parents);
            for (array, row) in [parent_u].into_iter().chain(parent_mu).zip(sums.chunks_exact_mut(length)) {
                // SAFETY: as above.
                let values = unsafe { array.get(index, volumes.len()) };
                let sums = self.add_families(row, patch.first[0], &parents);
                sums.iter_mut()
                    .zip(&*volumes)
                    .zip(values)
                    .for_each(|((sum, &volume), &value)| *sum = value - *sum / volume);
                (0..length).rev().for_each(|child| row[child] = row[child >> parents.halvings[0]]);
            }
        }

        for cell in patch.rows() {
            let index = patch.index(cell);
            for (array, gains) in arrays().zip(rows[start_of(cell) + length..].chunks_exact(length)) {
                // SAFETY: as above.
                for ((value, &gain), &fluid) in
                    unsafe { array.get_mut(index, length) }.iter_mut().zip(gains).zip(fluid(index))
                {
                    *value = *value + if fluid > T::zero() { gain } else { T::zero() };
                }
            }
        }
    }
}
