//! Cubic anisotropy (Kim 2007): the gradient energy is `kappa a^2 |grad phi|^2 / 2`, where
//! `a = 1 - 3 e + 4 e (sum of n^4)` and `n` is the normal. What that adds to mu is explicit, by differences.

use super::{Setting, faces::Reach};
use crate::{
    formula::{Expr, Function, Var},
    grid::Boundary,
    plan::{Action, Field, Pass, Plan},
};

/// The gradient of a field by differences, in units of `h`.
pub(crate) struct Gradient {
    pub parts: [Expr; 3],
    tiny: f64,
}

impl Gradient {
    /// The gradient at a cell's centre, or with `face`, on one of its faces: across it by the two cells, and along it
    /// by the mean of their central differences. A difference to a cell of a solid counts as 0.
    pub fn new(plan: &Plan, phi: Field, face: Option<(usize, i8)>) -> Self {
        let at = |field: Field, steps: &[(usize, i8)]| -> Expr {
            let offset = |axis: usize| steps.iter().filter(|step| step.0 == axis).map(|step| step.1).sum();
            Var::Near(field.0, [0, 1, 2].map(offset)).into()
        };
        let beyond = |from: &[(usize, i8)], step: (usize, i8)| {
            let to = [from, &[step]].concat();
            let is_open = plan.fluid.map_or(1.0.into(), |fluid| at(fluid, from) * at(fluid, &to));
            is_open.select(at(phi, &to), at(phi, from))
        };
        let part = |axis: usize| {
            let central = |from: &[(usize, i8)]| 0.5 * (beyond(from, (axis, 1)) - beyond(from, (axis, -1)));
            match face {
                None => central(&[]),
                Some((across, side)) if across == axis => f64::from(side) * (beyond(&[], (axis, side)) - at(phi, &[])),
                Some(face) => 0.5 * (central(&[]) + central(&[face])),
            }
        };
        let scales = plan.stencil_weights().map(f64::sqrt);
        Self { parts: [0, 1, 2].map(|axis| scales[axis] * part(axis)), tiny: plan.precision.tiny() }
    }

    /// The squares of the normal's components, and the sum of their squares. Dividing first keeps fourth
    /// powers of a faint gradient from underflowing.
    fn normal(&self) -> ([Expr; 3], Expr) {
        let length = self.parts.iter().map(|part| part.pow(2.0)).sum::<Expr>().with(Function::Max, self.tiny);
        let squares = self.parts.each_ref().map(|part| part.pow(2.0) / &length);
        let fourth = squares.iter().map(|square| square.pow(2.0)).sum();
        (squares, fourth)
    }

    /// The anisotropy factor `a`.
    pub fn factor(&self, strength: f64) -> Expr {
        1.0 - 3.0 * strength + 4.0 * strength * self.normal().1
    }

    /// The flux along an axis that comes from the dependence of `a` on the normal.
    pub fn torque(&self, strength: f64, axis: usize) -> Expr {
        let (squares, fourth) = self.normal();
        self.factor(strength) * 16.0 * strength * (&squares[axis] - fourth) * &self.parts[axis]
    }
}

fn curved(plan: &Plan) -> impl Iterator<Item = usize> + use<> {
    let axes = plan.axes;
    (0..3).filter(move |&axis| axes[axis].has_curvature())
}

fn is_open(plan: &Plan, axis: usize, side: i8) -> Expr {
    plan.fluid.map_or(1.0.into(), |fluid| fluid.beside(axis, side))
}

/// The sum over a cell's faces of `a^2 - 1` times the weighted `term` of the rise to the neighbour.
fn over_faces(plan: &Plan, phi: Field, strength: f64, term: impl Fn(Expr) -> Expr) -> Expr {
    let face = |(axis, side): (usize, i8)| {
        let excess = Gradient::new(plan, phi, Some((axis, side))).factor(strength).pow(2.0) - 1.0;
        is_open(plan, axis, side)
            .select(plan.stencil_weights()[axis] * excess * term(phi.beside(axis, side) - phi), 0.0)
    };
    curved(plan).flat_map(|axis| [(axis, -1), (axis, 1)]).map(face).sum()
}

/// The torque's flux along an axis: the part that is differenced from the centres, and the divergence of the part on faces.
///
/// A face holds `a^2` times the square of the rise across it, and these are that energy's exact derivatives. A centred torque
/// matches them only to second order in `h`.
fn torque(plan: &Plan, setting: Setting, phi: Field, axis: usize) -> [Expr; 2] {
    let strength = setting.model.anisotropy;
    if setting.model.has_centred_torque {
        return [Gradient::new(plan, phi, None).torque(strength, axis), 0.0.into()];
    }
    let on_face = |across: usize, side: i8| {
        let gradient = Gradient::new(plan, phi, Some((across, side)));
        &gradient.normal().0[across] * gradient.torque(strength, axis)
    };
    let along = curved(plan).filter(|&across| across != axis).map(|across| on_face(across, -1) + on_face(across, 1));
    [0.5 * along.sum::<Expr>(), plan.stencil_weights()[axis].sqrt() * (on_face(axis, 1) - on_face(axis, -1))]
}

/// The field that holds what anisotropy adds to mu, after `actions`.
pub(super) fn mu(plan: &mut Plan, setting: Setting, phi: Field, actions: &mut Vec<Action>) -> Field {
    let walls = plan.walls();
    let strength = setting.model.anisotropy;
    let extra = plan.shared_field("anisotropic_mu");
    let (fluid, sealed) = (plan.fluid, plan.sealed_walls());
    let near = || {
        let pass = Pass::over_cells(walls, phi).reaching(phi, walls);
        fluid.into_iter().fold(pass, |pass, fluid| pass.reaching(fluid, sealed))
    };

    let mut divergence = Expr::from(0.0);
    let mut second = near();
    let mut fluxes = Vec::new();
    for axis in curved(plan) {
        let flux = plan.shared_field(["torque_x", "torque_y", "torque_z"][axis]);
        let [at_centres, of_faces] = torque(plan, setting, phi, axis);
        fluxes.push((flux, at_centres));
        // A solid mirrors the flux as a closed wall does.
        let beside = |side: i8| is_open(plan, axis, side).select(flux.beside(axis, side), -Expr::from(flux));
        divergence = divergence + of_faces + 0.5 * plan.stencil_weights()[axis].sqrt() * (beside(1) - beside(-1));
        // A flux is odd where phi is even, and the other way round.
        let mirrored = |wall: Boundary| match wall {
            Boundary::Periodic => wall,
            Boundary::NoFlux => Boundary::Dirichlet([0.0; 2]),
            Boundary::Dirichlet(_) => Boundary::NoFlux,
            Boundary::Mixed(side, _) => Boundary::Mixed(1 - side, 0.0),
        };
        second = second.reaching(flux, walls.map(mirrored));
    }
    if let Some(((last, formula), others)) = fluxes.split_last() {
        actions.push(plan.action(near().update(formula, others).store("torque", *last)));
    }
    let mu = -setting.kappa() * (over_faces(plan, phi, strength, |rise| rise) + divergence);
    actions.push(plan.action(second.map(&mu).store("anisotropy", extra)));
    extra
}

/// What anisotropy adds to the energy density, with `kappa` in units of `h`.
pub(super) fn energy(plan: &Plan, reach: &mut Reach, phi: Field, kappa: f64, strength: f64) -> Expr {
    reach.add(phi, plan.walls());
    plan.fluid.into_iter().for_each(|fluid| reach.add(fluid, plan.sealed_walls()));
    0.25 * kappa * over_faces(plan, phi, strength, |rise| rise.pow(2.0))
}

/// The mean of [`energy`] over a box without a solid.
pub(crate) fn excess_energy(plan: &mut Plan, phi: Field, kappa: f64, strength: f64) -> Expr {
    let mut reach = Reach::default();
    let density = energy(plan, &mut reach, phi, kappa, strength);
    let (pass, density) = reach.open(plan, &[density], phi);
    plan.add_reduction(pass.reduce("anisotropic_energy", &density[0])).mean_density
}

/// The divergence of the whole flux, `a^2 grad phi` plus the torque, in units of `h`, for a pass that reaches into `phi`.
/// Both parts are taken on the faces, so it needs no pass before it.
pub(crate) fn flux_divergence(plan: &Plan, phi: Field, strength: f64) -> Expr {
    let outflow = |(axis, side): (usize, i8)| {
        let gradient = Gradient::new(plan, phi, Some((axis, side)));
        let flux = gradient.factor(strength).pow(2.0) * &gradient.parts[axis] + gradient.torque(strength, axis);
        f64::from(side) * plan.stencil_weights()[axis].sqrt() * flux
    };
    plan.curved_axes().into_iter().flat_map(|axis| [(axis, -1), (axis, 1)]).map(outflow).sum()
}
