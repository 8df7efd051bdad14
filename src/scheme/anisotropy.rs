//! Cubic anisotropy (Kim 2007): the gradient energy is `kappa a^2 |grad phi|^2 / 2`, where
//! `a = 1 - 3 e + 4 e (sum of n^4)` and `n` is the normal. What that adds to mu is explicit, by differences.

use super::Setting;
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
    /// by the mean of their central differences.
    pub fn new(plan: &Plan, phi: Field, face: Option<(usize, i8)>) -> Self {
        let at = |steps: &[(usize, i8)]| -> Expr {
            Var::Near(phi.0, [0, 1, 2].map(|axis| steps.iter().filter(|step| step.0 == axis).map(|step| step.1).sum()))
                .into()
        };
        let part = |axis: usize| {
            let central =
                |from: &[(usize, i8)]| 0.5 * (at(&[from, &[(axis, 1)]].concat()) - at(&[from, &[(axis, -1)]].concat()));
            match face {
                None => central(&[]),
                Some((across, side)) if across == axis => f64::from(side) * (at(&[(axis, side)]) - at(&[])),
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

/// The sum over a cell's faces of `a^2 - 1` times the weighted `term` of the rise to the neighbour.
fn over_faces(plan: &Plan, phi: Field, strength: f64, term: impl Fn(Expr) -> Expr) -> Expr {
    let face = |(axis, side): (usize, i8)| {
        let excess = Gradient::new(plan, phi, Some((axis, side))).factor(strength).pow(2.0) - 1.0;
        plan.stencil_weights()[axis] * excess * term(phi.beside(axis, side) - Var::Value)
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
    let extra = plan.add_field("anisotropic_mu");
    let near = || Pass::over_cells(walls, phi).reaching(phi, walls);

    let mut divergence = Expr::from(0.0);
    let mut second = near();
    let mut fluxes = Vec::new();
    for axis in curved(plan) {
        let flux = plan.add_field(["torque_x", "torque_y", "torque_z"][axis]);
        let [at_centres, of_faces] = torque(plan, setting, phi, axis);
        fluxes.push((flux, at_centres));
        divergence = divergence
            + of_faces
            + 0.5 * plan.stencil_weights()[axis].sqrt() * (flux.beside(axis, 1) - flux.beside(axis, -1));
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

/// The mean of what anisotropy adds to the energy density, with `kappa` in units of `h`.
pub(crate) fn excess_energy(plan: &mut Plan, phi: Field, kappa: f64, strength: f64) -> Expr {
    let density = 0.25 * kappa * over_faces(plan, phi, strength, |rise| rise.pow(2.0));
    let walls = plan.walls();
    plan.add_reduction(Pass::over_cells(walls, phi).reaching(phi, walls).reduce("anisotropic_energy", &density))
        .mean_density
}
