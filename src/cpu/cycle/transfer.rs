//! From a level to the next, and back.

use super::{Coarse, Grid, equations::Balance};
use crate::{
    formula::Evaluator,
    plan::{cycle::Level, forest::Cell},
    real::Real,
};

impl<T: Real, const IS_FINE: bool, const IN_POOL: bool> Grid<'_, T, IS_FINE, IN_POOL> {
    fn parent_index(&self, next: &Level, parent: Cell) -> usize {
        self.find_on(next, parent).expect("every cell has a parent")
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
    pub(super) fn restrict(&self, next: Level, parents: &[Cell], stages: &mut [Evaluator<T>]) {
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
            let index = self.parent_index(&next, parent);
            // SAFETY: see `Grid`.
            unsafe { *self.coarse.element(index) = coarse };
            if IN_POOL {
                self.write(index, coarse.unknowns);
            }
        }
    }

    pub(super) fn prolong(&self, next: Level, parent: Cell) {
        let goal = self.unknowns_on(false, self.parent_index(&next, parent));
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
