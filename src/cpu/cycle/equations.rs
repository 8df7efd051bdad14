//! The residuals and the smoother, cell by cell. A cycle that needs this has no solid.

use super::{LevelView, Workspace, patch::Patch, transport::Transported};
use crate::{
    cpu::memory::Shared,
    formula::{BLOCK, Var},
    plan::forest::Cell,
    real::Real,
};

/// The residuals of a cell's two equations, and what a Newton step needs. Pairs are for `u` and `mu`.
pub(super) struct Balance<T> {
    pub unknowns: [T; 2],
    pub residuals: [T; 2],
    /// `dg/du`.
    pub slope: T,
    /// Minus the diagonal entries of the Laplacians of `u` and of `mu`.
    diagonals: [T; 2],
    /// The derivative of the drift term by the cell's own `u`.
    outflow: T,
    tau: T,
}

impl<T: Real, const IS_FINE: bool, const IN_POOL: bool> LevelView<'_, T, IS_FINE, IN_POOL> {
    /// One face's terms in the Laplacians of `u` and `mu`, and then in their `diagonals`. The face may be of any kind.
    #[inline(never)]
    fn general_face(&self, cell: Cell, own: [T; 2], axis: usize, is_high: bool, mobility: T) -> [T; 4] {
        let side = usize::from(is_high);
        let width = self.width(axis, cell[axis]);
        let two = T::of(2.0);
        // `factors` has 1 for `u` and the mobility for `mu`, or 0 for an unknown that a wall closes off.
        let (coefficient, factors, beyond, own_weight) = if self.is_at_wall(cell, axis, is_high) {
            let [u, mu] =
                [self.cycle.walls, self.cycle.mu_walls()].map(|walls| walls[axis].fixed_value(side).map(T::of));
            let beyond = [u.unwrap_or(own[0]), mu.unwrap_or(own[1])];
            let factors = [u.map_or(T::zero(), |_| T::one()), mu.map_or(T::zero(), |_| mobility)];
            (two / width, factors, beyond, T::one())
        } else if self.level.cells[axis] == 1 {
            return [T::zero(); 4];
        } else {
            let next = self.beside(cell, axis, is_high);
            let other = self.find(next);
            let far = self.across(cell, own, other, axis, is_high);
            let coefficient = if IS_FINE && !IN_POOL { T::one() } else { two / (width + self.width(axis, next[axis])) };
            (coefficient, [T::one(), mobility], far.beyond, far.own_weight)
        };
        let coefficient = self.weights[axis] * coefficient / width;
        let [of_u, of_mu] = factors;
        [of_u * (beyond[0] - own[0]), of_mu * (beyond[1] - own[1]), own_weight * of_u, own_weight * of_mu]
            .map(|part| coefficient * part)
    }

    /// The sum of [`Self::general_face`] over both faces along an axis, by a shortcut where they are plain.
    #[inline(always)]
    fn faces(
        &self,
        patch: &Patch<T>,
        (cell, index): (Cell, usize),
        own: [T; 2],
        axis: usize,
        mobilities: [T; 2],
    ) -> [T; 4] {
        if patch.coefficients[axis] == T::zero() {
            return [T::zero(); 4];
        }
        let Some([before, after]) = patch.neighbours(cell, index, axis) else {
            return sum(
                self.general_face(cell, own, axis, false, mobilities[0]),
                self.general_face(cell, own, axis, true, mobilities[1]),
            );
        };
        let weight = patch.coefficients[axis];
        sum(self.plain_face(own, before, weight, mobilities[0]), self.plain_face(own, after, weight, mobilities[1]))
    }

    /// As [`Self::general_face`], for a face between two cells of this level and of full width.
    #[inline(always)]
    fn plain_face(&self, own: [T; 2], other: usize, coefficient: T, mobility: T) -> [T; 4] {
        let beyond = self.unknowns(other);
        let mobile = coefficient * mobility;
        [coefficient * (beyond[0] - own[0]), mobile * (beyond[1] - own[1]), coefficient, mobile]
    }

    /// Lists the patch's cells, or those of one colour.
    #[inline(always)]
    pub(super) fn choose(&self, patch: &Patch<T>, colour: Option<usize>, chosen: &mut Vec<(Cell, usize)>) {
        chosen.clear();
        for row @ [first, y, z] in patch.rows() {
            let (skipped, step) = colour.map_or((0, 1), |colour| ((first + y + z + colour) % 2, 2));
            let index = patch.index(row);
            chosen.extend((skipped..patch.end[0] - first).step_by(step).map(|x| ([first + x, y, z], index + x)));
        }
        if let Some(colour) = colour.filter(|_| self.cycle.colours(&self.level) > 2) {
            chosen.retain(|&(cell, _)| self.seam_parity(cell) == colour / 2);
        }
    }

    /// Hands `take` the balance of each chosen cell. Without `has_targets`, the targets of coarse cells count as 0.
    #[inline(always)]
    pub(super) fn balances(
        &self,
        patch: &Patch<T>,
        Workspace { stages, chosen, transported, .. }: &mut Workspace<T>,
        has_targets: bool,
        mut take: impl FnMut((Cell, usize), Balance<T>),
    ) {
        let kappa = T::of(self.cycle.kappa);
        for chosen in chosen.chunks(BLOCK) {
            if let Some(transport) = self.cycle.transport {
                self.transport(transport, patch, chosen, &mut stages[2..], transported);
            }
            let stage = &mut stages[usize::from(!IS_FINE)];
            stage.run(chosen.len(), |var, input| {
                for (value, &(_, index)) in input.iter_mut().zip(chosen) {
                    *value =
                        if let Var::Field(field) = var { self.read(field, index) } else { self.unknowns(index)[0] };
                }
            });
            let outputs = [0, 1, 2, 2 + usize::from(IS_FINE)].map(|output| stage.output(output));
            for (number, &place @ (_, index)) in chosen.iter().enumerate() {
                let own = self.unknowns(index);
                let Transported { mobilities, drift, outflow } =
                    transported.get(number).copied().unwrap_or_else(Transported::plain);
                let in_plane = sum(
                    self.faces(patch, place, own, 0, mobilities[0]),
                    self.faces(patch, place, own, 1, mobilities[1]),
                );
                let [laplacian_u, laplacian_mu, diagonal_u, diagonal_mu] =
                    sum(in_plane, self.faces(patch, place, own, 2, mobilities[2]));
                let mut force = outputs[0][number];
                let mut slope = outputs[1][number];
                let mut target = outputs[2][number];
                let tau = outputs[3][number];
                if !IS_FINE {
                    // SAFETY: see `LevelView`.
                    let read = |array: Shared<T>| unsafe { *array.element(index) };
                    let targets = if has_targets { self.coarse.targets.map(read) } else { [T::zero(); 2] };
                    force = force + read(self.coarse.slope) * own[0] + targets[1];
                    slope = slope + read(self.coarse.slope);
                    target = targets[0];
                }
                let mu = force - kappa * laplacian_u;
                let residuals = match self.mu {
                    Some(_) => [target - own[0] + tau * (laplacian_mu - drift), mu - own[1]],
                    None => [target - own[0] - tau * mu, T::zero()],
                };
                let diagonals = [diagonal_u, diagonal_mu];
                take(place, Balance { unknowns: own, residuals, slope, diagonals, outflow, tau });
            }
        }
    }

    /// One Newton step in each cell of a colour.
    pub(super) fn relax(&self, patch: &Patch<T>, colour: usize, workspace: &mut Workspace<T>) {
        self.choose(patch, Some(colour), &mut workspace.chosen);
        self.balances(patch, workspace, true, |(_, index), balance| {
            let Balance { unknowns: [u, mu], residuals, slope, diagonals, outflow, tau } = balance;
            let stiffness = slope + T::of(self.cycle.kappa) * diagonals[0];
            let is_conserved = self.mu.is_some();
            let response = if is_conserved { tau * diagonals[1] } else { tau };
            let change = (residuals[0] - response * residuals[1]) / (T::one() + tau * outflow + response * stiffness);
            self.write_on(
                IS_FINE,
                index,
                [u + change, if is_conserved { mu + (residuals[1] + stiffness * change) } else { mu }],
            );
        });
    }

    /// Restriction leaves the mean residuals in `targets`. Replaces them by the targets that give this level those
    /// residuals.
    pub(super) fn set_targets(&self, patch: &Patch<T>, workspace: &mut Workspace<T>) {
        self.choose(patch, None, &mut workspace.chosen);
        self.balances(patch, workspace, false, |(_, index), Balance { residuals, .. }| {
            for (targets, residual) in self.coarse.targets.iter().zip(residuals) {
                // SAFETY: see `LevelView`.
                unsafe { *targets.element(index) = *targets.element(index) - residual };
            }
        });
    }
}

#[inline(always)]
fn sum<T: Real>(a: [T; 4], b: [T; 4]) -> [T; 4] {
    [a[0] + b[0], a[1] + b[1], a[2] + b[2], a[3] + b[3]]
}
