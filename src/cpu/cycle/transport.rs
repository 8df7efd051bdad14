//! The mobility and the drift of a [`MassTransport`]. Stages run on many cells at once, so the values of `u` on the faces
//! are gathered first.

use super::{LevelView, patch::Patch};
use crate::{
    cpu::forest::Border,
    formula::{BLOCK, Evaluator},
    plan::{Field, MassTransport, forest::Cell},
    real::Real,
};

/// What the transport puts into one cell's equation.
#[derive(Clone, Copy)]
pub(super) struct Transported<T> {
    /// The mobility on the low and the high face along each axis.
    pub mobilities: [[T; 2]; 3],
    /// `dF/dx`, and its derivative by the cell's own `u`.
    pub drift: T,
    pub outflow: T,
}

impl<T: Real> Transported<T> {
    /// The terms that leave `Lap mu` as it is.
    #[inline(always)]
    pub fn plain() -> Self {
        Self { mobilities: [[T::one(); 2]; 3], drift: T::zero(), outflow: T::zero() }
    }
}

/// A cell's upwind difference. A conservative drift is `(F(leaving) + F'(leaving) excess - F(entering)) / length`, and an
/// advective one is `F'(leaving) excess / length`.
#[derive(Clone, Copy, bytemuck::Zeroable)]
struct Upwind<T> {
    entering: T,
    leaving: T,
    excess: T,
    length: T,
}

/// Runs a stage that is a formula in `u` alone.
fn run_on<T: Real>(stage: &mut Evaluator<T>, values: impl ExactSizeIterator<Item = T> + Clone) {
    stage.run(values.len(), |_, input| input.iter_mut().zip(values.clone()).for_each(|(slot, value)| *slot = value));
}

impl<T: Real, const IS_FINE: bool, const IN_POOL: bool> LevelView<'_, T, IS_FINE, IN_POOL> {
    /// Fills `found` for at most [`BLOCK`] cells. `stages` are the mobility's, and then the drift's.
    #[inline(never)]
    pub(super) fn transport(
        &self,
        transport: MassTransport,
        patch: &Patch<T>,
        chosen: &[(Cell, usize)],
        stages: &mut [Evaluator<T>],
        found: &mut Vec<Transported<T>>,
    ) {
        found.resize(chosen.len(), Transported::plain());
        for axis in (0..3).filter(|&axis| patch.coefficients[axis] != T::zero()) {
            // Each slot holds `u` on its face until the stage has turned that into the mobility.
            for (terms, &place) in found.iter_mut().zip(chosen) {
                terms.mobilities[axis] = self.face_values(patch, place, axis);
            }
            for side in 0..2 {
                run_on(&mut stages[0], found.iter().map(|terms| terms.mobilities[axis][side]));
                for (terms, &mobility) in found.iter_mut().zip(stages[0].output(0)) {
                    terms.mobilities[axis][side] = mobility;
                }
            }
        }
        if transport.has_drift() {
            self.drifts(transport.rise(), patch, chosen, &mut stages[1], found);
        }
    }

    /// `u` on a cell's low and high face along an axis.
    #[inline(always)]
    fn face_values(&self, patch: &Patch<T>, (cell, index): (Cell, usize), axis: usize) -> [T; 2] {
        let u = self.u_at(index);
        match patch.neighbours(cell, index, axis) {
            Some([before, after]) => [T::of(0.5) * (u + self.u_at(before)), T::of(0.5) * (u + self.u_at(after))],
            None => [false, true].map(|is_high| self.general_face_value(cell, u, axis, is_high)),
        }
    }

    /// `u` on a face of any kind. At a border it is that between the coarse pair, so that the fine cells' fluxes add up
    /// to the coarse cell's.
    #[inline(never)]
    fn general_face_value(&self, cell: Cell, u: T, axis: usize, is_high: bool) -> T {
        if self.is_at_wall(cell, axis, is_high) {
            return self.cycle.walls[axis].fixed_value(usize::from(is_high)).map_or(u, T::of);
        }
        let next = self.beside(cell, axis, is_high);
        if let Some(other) = self.find(next) {
            return T::of(0.5) * (u + self.u_at(other));
        }
        let Border { outer, parent, .. } = self.border(cell, next, axis, is_high);
        T::of(0.5) * (self.u_at(outer) + self.u_at(parent))
    }

    /// Sets each cell's `drift` and `outflow`. The drift is conservative if there is a `rise`.
    fn drifts(
        &self,
        rise: Option<Field>,
        patch: &Patch<T>,
        chosen: &[(Cell, usize)],
        stage: &mut Evaluator<T>,
        found: &mut [Transported<T>],
    ) {
        let mut upwinds: [Upwind<T>; BLOCK] = [bytemuck::Zeroable::zeroed(); BLOCK];
        let upwinds = &mut upwinds[..chosen.len()];
        for (upwind, &(cell, index)) in upwinds.iter_mut().zip(chosen) {
            *upwind = match (rise, patch.neighbours(cell, index, 0)) {
                (Some(rise), Some([before, _])) => Upwind {
                    entering: self.high_face_value(rise, before, 0),
                    leaving: self.high_face_value(rise, index, 0),
                    excess: T::zero(),
                    length: self.width(0, 0),
                },
                (Some(rise), None) => self.conservative_upwind(rise, cell, index),
                (None, _) => self.advective_upwind(cell, index),
            };
        }
        run_on(stage, upwinds.iter().map(|upwind| upwind.leaving));
        let [fluxes, speeds] = [0, 1].map(|output| stage.output(output));
        for (number, (terms, upwind)) in found.iter_mut().zip(&*upwinds).enumerate() {
            let flux = if rise.is_some() { fluxes[number] } else { T::zero() };
            terms.drift = flux + speeds[number] * upwind.excess;
            terms.outflow = speeds[number] / upwind.length;
        }
        if rise.is_some() {
            run_on(stage, upwinds.iter().map(|upwind| upwind.entering));
            found.iter_mut().zip(stage.output(0)).for_each(|(terms, &flux)| terms.drift = terms.drift - flux);
        }
        found.iter_mut().zip(&*upwinds).for_each(|(terms, upwind)| terms.drift = terms.drift / upwind.length);
    }

    /// The difference of fluxes in any cell. At a border, the fine cells take their flux from the coarse pair.
    #[inline(never)]
    fn conservative_upwind(&self, rise: Field, cell: Cell, index: usize) -> Upwind<T> {
        let u = self.u_at(index);
        let [before, after] = [false, true].map(|is_high| self.beside(cell, 0, is_high));
        let entering = match self.find(before) {
            _ if self.is_at_wall(cell, 0, false) => self.general_face_value(cell, u, 0, false),
            Some(other) => self.high_face_value(rise, other, 0),
            None => self.high_face_value(rise, self.border(cell, before, 0, false).outer, 1),
        };
        let length = self.width(0, cell[0]);
        if self.is_at_wall(cell, 0, true) || self.find(after).is_some() {
            return Upwind { entering, leaving: self.high_face_value(rise, index, 0), excess: T::zero(), length };
        }
        let Border { parent, inner, .. } = self.border(cell, after, 0, true);
        let excess = T::of(0.5) * (u + self.u_at(inner)) - self.u_at(parent);
        Upwind { entering, leaving: self.high_face_value(rise, parent, 1), excess, length }
    }

    /// The difference of `u` between a cell and the cell or the wall before it.
    fn advective_upwind(&self, cell: Cell, index: usize) -> Upwind<T> {
        let u = self.u_at(index);
        let width = self.width(0, cell[0]);
        let (entering, widths) = if self.is_at_wall(cell, 0, false) {
            (self.general_face_value(cell, u, 0, false), width)
        } else {
            let before = self.beside(cell, 0, false);
            let far = self.across(cell, [u, T::zero()], self.find(before), 0, false);
            (far.beyond[0], width + self.width(0, before[0]))
        };
        Upwind { entering, leaving: u, excess: u - entering, length: T::of(0.5) * widths }
    }

    /// `u` on the high face along x of a cell that lies `coarser` levels below this one.
    #[inline(always)]
    fn high_face_value(&self, rise: Field, index: usize, coarser: usize) -> T {
        let has_rise = if IN_POOL { self.forest.is_some_and(|forest| index >= forest.first) } else { IS_FINE };
        let width = T::of(f64::from(1 << (self.level.shift[0] + coarser)));
        self.u_at(index) + if has_rise { width * self.read(rise.0, index) } else { T::zero() }
    }

    #[inline(always)]
    fn u_at(&self, index: usize) -> T {
        self.unknowns(index)[0]
    }
}
