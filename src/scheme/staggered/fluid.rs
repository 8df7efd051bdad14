//! A fluid: the forces on it, and its solve where no solid stands in the way.
//!
//! There each correction is projected, so that no iterate has a divergence and conjugate gradients apply.

use super::{
    balance::{Outcome, ROUNDINGS, System},
    lattice::{Face, HERE},
    operator::Material,
    passes::Passes,
    pieces::{self, PieceMeans},
    porous,
    transforms::{self, Preconditioner},
    vector::{Motion, Vector},
};
use crate::{
    error::Error,
    formula::{Expr, Function::*, Var},
    model::equations::Equations,
    plan::{Action, Field, Step},
    scheme::faces::Reach,
    text,
};
use std::sync::Arc;

const NO_WAY_OUT: &str =
    "the walls' `velocity` brings in more or less fluid than it takes out, and no open end makes up the difference";
const NEGATIVE_VISCOSITY: &str = "`model.flow.viscosity` must stay positive wherever the fields go, overshoots included, so interpolate it with a bounded formula such as `clamp` or `10^phi`";

/// What inertia adds to a solve: `mass` times the new velocity, less the `momentum` of the past ones.
pub(super) struct Inertia {
    pub mass: Expr,
    pub momentum: Vec<(Expr, Vector)>,
}

/// Solves for the velocity and the pressure from the guess in `solution`, to `care` times the tolerance.
pub(super) fn solve(
    passes: &mut Passes,
    material: &Material,
    solution: &Vector,
    inertia: &Inertia,
    care: f64,
) -> Outcome {
    let lattice = &material.lattice;
    balance_outflow(passes, material);
    let material = &material.prepared(passes);
    check_viscosity(passes, material);
    let load = store_load(passes, material, inertia);
    let threshold = threshold(passes, material, solution, &inertia.mass, care);
    let system =
        System { material, solution: solution.clone(), load: Some(load), mass: inertia.mass.clone(), threshold };
    if lattice.fluid.is_some() {
        return porous::solve(passes, &system, care);
    }

    project(passes, material, &material.whole(solution));
    let [residual, correction] = ["residual", "correction"].map(|name| material.vector(passes.plan, name, false));
    let preconditioner =
        Preconditioner { moduli: [[1.0; 3]; 3], shift: inertia.mass.clone(), drops_means: true, weights: None };
    system.solve(passes, [&residual, &correction], [1.0; 6], |passes| {
        // The part of the residual that is a gradient goes into the pressure.
        let potential = potential(passes, material);
        let forces = Motion::correction(&residual);
        let per_volume = |face: Face| forces.on_face(lattice, face, HERE) / lattice.volume_of(face);
        transforms::store_potential(passes, lattice, potential, lattice.divergence(per_volume));
        let less = |&(face, array): &(Face, Field)| {
            (
                array,
                Expr::from(array) - lattice.if_unknown(face, lattice.volume_of(face) * lattice.slope(face, potential)),
            )
        };
        let pressure = solution.pressure.map(|pressure| (pressure, Expr::from(pressure) + potential));
        passes.assign("pressure", &residual.faces.iter().map(less).chain(pressure).collect::<Vec<_>>());

        let product = preconditioner.apply(passes, lattice, &residual, &correction);
        project(passes, material, &Motion::correction(&correction));
        product
    })
}

pub(super) fn potential(passes: &mut Passes, material: &Material) -> Field {
    passes.plan.shared_field(&material.name("potential"))
}

/// Takes from a vector the gradient that holds its divergence.
fn project(passes: &mut Passes, material: &Material, motion: &Motion) {
    let lattice = &material.lattice;
    let potential = potential(passes, material);
    transforms::store_potential(passes, lattice, potential, motion.divergence(lattice));
    let less = |&(face, array): &(Face, Field)| {
        (array, Expr::from(array) - lattice.if_unknown(face, lattice.slope(face, potential)))
    };
    passes.assign("project", &motion.vector.faces.iter().map(less).collect::<Vec<_>>());
}

/// Gives a fluid with inertia the potential flow that its walls start at once. Returns the condition that it has converged.
pub(super) fn start_impulsively(passes: &mut Passes, material: &Material, solution: &Vector) -> Expr {
    balance_outflow(passes, material);
    if material.lattice.fluid.is_some() {
        return porous::start_impulsively(passes, material, solution);
    }
    project(passes, material, &material.whole(solution));
    1.0.into()
}

fn check_viscosity(passes: &mut Passes, material: &Material) {
    let viscosity = &material.moduli[5][5];
    if viscosity.number().is_none() {
        let is_negative = material.lattice.unless_solid(HERE, viscosity.with(LessOrEqual, 0.0));
        let share = passes.plan.add_scalar(&material.name("negative_share"));
        let mean = passes.means("viscosity", &[is_negative]).remove(0);
        passes.set(vec![(share, mean)]);
        passes.push(Action::Require(Expr::from(share).with(Equal, 0.0), NEGATIVE_VISCOSITY));
    }
}

/// Stores the capillary force, the body force and the past momentum.
///
/// The capillary force is `-phi grad mu`, with the `phi` of the face's own flux. A uniform mu then moves nothing, and the
/// work equals the energy that advection removes.
fn store_load(passes: &mut Passes, material: &Material, inertia: &Inertia) -> Vector {
    let lattice = &material.lattice;
    let model = passes.operators.setting.model;
    let fluid = model.fluid().expect("the model has a fluid");
    let load = material.vector(passes.plan, "load", false);
    let per_stress = passes.plan.spacing / material.unit;

    // A force in the place alone is taken on the face. The stresses' arrays are free to hold any other.
    let is_given = |axis: usize| !fluid.force[axis].uses(|var| !matches!(var, Var::Position(_) | Var::Time));
    let in_cells = (0..lattice.dimensions()).filter(|&axis| !is_given(axis));
    let in_cells =
        in_cells.map(|axis| (material.stress(axis), lattice.unless_solid(HERE, per_stress * &fluid.force[axis])));
    passes.assign("body_force", &in_cells.collect::<Vec<_>>());

    let pairs = passes.operators.extend(Equations::capillary_operands);
    let on_faces = |&(face, array): &(Face, Field)| {
        let body_force = match is_given(face.axis) {
            true => lattice.on(face, &(per_stress * &fluid.force[face.axis])),
            false => lattice.mean_on(face, material.stress(face.axis)),
        };
        let momentum = inertia.momentum.iter().map(|(weight, past)| weight * past.array(face).expect("they are alike"));
        let assign = (array, lattice.if_unknown(face, lattice.volume_of(face) * (body_force + momentum.sum::<Expr>())));
        (face, assign)
    };
    let (faces, mut assigns): (Vec<Face>, Vec<_>) = load.faces.iter().map(on_faces).unzip();

    // Each field takes a pass, since its walls are its own.
    for (number, &[field, mu]) in pairs.iter().enumerate() {
        let mut reach = Reach::default();
        for (&face, (_, sum)) in faces.iter().zip(&mut assigns) {
            let stored = (passes.plan.stored_axis(face.axis), [-1, 1][face.side]);
            let [phi, mu] =
                [field, mu].map(|operand| passes.operators.across(passes.plan, &mut reach, operand, stored));
            let [phi_on_face, mu_on_face] = [&phi, &mu].map(|[own, beyond]| 0.5 * (own + beyond));
            let mut pressure = lattice.volume_of(face) * &phi_on_face * (&mu[1] - &mu[0]);
            if lattice.open_ends().any(|open| open == face) {
                // The wall gives `p + phi mu - f`.
                let energy = f64::from(number == 0) * (model.bulk_energy() + model.bulk.offset);
                pressure = pressure + lattice.by_wall(face, energy - phi_on_face * mu_on_face, 0.0);
            }
            *sum = &*sum
                - lattice.if_unknown(face, face.sign() * lattice.per_length(face.axis) / material.unit * pressure);
        }
        passes.assign_within(reach, "load", &assigns);
        assigns.iter_mut().for_each(|(array, sum)| *sum = (*array).into());
    }
    if pairs.is_empty() {
        passes.assign("load", &assigns);
    }
    load
}

/// The density whose mean is a small enough `r.Mr`: a share of the dissipation, or else what rounding leaves.
fn threshold(passes: &Passes, material: &Material, solution: &Vector, mass: &Expr, care: f64) -> Expr {
    let model = passes.operators.setting.model;
    let tolerance = care * model.fluid().expect("the model has a fluid").tolerance;
    let epsilon = passes.plan.precision.epsilon();
    let viscosity = &material.moduli[5][5];
    let pressure = Motion::correction(solution).pressure();
    let viscous = |&(entry, array): &(usize, Field)| (f64::from(entry < 3) * &pressure + array).pow(2.0);
    let speed: Expr = solution.faces.iter().map(|own| Expr::from(own.1).pow(2.0)).sum();
    let dissipation = material.stresses().iter().map(viscous).sum::<Expr>() / viscosity + mass * &speed;

    // Below the rounding of mu, there is no flow to find.
    let stiffness = model.basis.components.iter().map(|own| own.kappa * own.size.powi(2)).sum::<f64>();
    let capillary = stiffness / passes.plan.spacing.powi(2) / material.unit;
    let stresses = (pressure.pow(2.0) + viscosity.pow(2.0) * speed + capillary.powi(2)) / viscosity.with(Min, 1.0);
    let rounding = (ROUNDINGS * epsilon).powi(2);
    material.lattice.unless_solid(HERE, (tolerance.powi(2) + rounding) * dissipation + rounding * stresses)
}

/// What enters through the walls that give a velocity, and what leaves there, per volume.
fn inflow_and_outflow(material: &Material, motion: &Motion) -> [Expr; 2] {
    let lattice = &material.lattice;
    [-1.0, 1.0].map(|direction| {
        let through = |wall: Face| {
            let speed =
                direction * wall.sign() * lattice.per_length(wall.axis) * motion.on_wall(lattice, wall, wall.axis);
            lattice.by_wall(wall, speed.with(Max, 0.0), 0.0)
        };
        lattice.unless_solid(HERE, lattice.walls().map(|wall| through(wall.0)).sum())
    })
}

/// Profiles that carry the same flux do not quite do so once they are sampled. This sets the factor that evens them out,
/// and returns the condition that they were near enough.
fn set_outflow_factor(passes: &mut Passes, material: &Material) -> Expr {
    let Some(factor) = material.given.outflow_factor else { return 1.0.into() };
    let mut motion = material.whole(&material.vector(passes.plan, "present", true));
    motion.given.iter_mut().for_each(|given| given.outflow_factor = None);
    let flows = passes.means("through_walls", &inflow_and_outflow(material, &motion));
    let are_near = passes.plan.add_scalar(&material.name("is_balanced"));
    let gap = (&flows[0] - &flows[1]).apply(Abs).with(LessOrEqual, pieces::sampling_error(material) * &flows[1]);
    passes.set(vec![(factor, (&gap * &flows[1]).select(&flows[0] / &flows[1], 1.0)), (are_near, gap)]);
    are_near.into()
}

fn balance_outflow(passes: &mut Passes, material: &Material) {
    let is_balanced = set_outflow_factor(passes, material);
    passes.push(Action::Require(is_balanced, NO_WAY_OUT));
}

/// Positive in the cells beside an open end.
pub(super) fn at_open_end(material: &Material) -> Expr {
    material.lattice.open_ends().map(|face| material.lattice.by_wall(face, 1.0, 0.0)).sum()
}

/// Refuses walls that pump fluid into a pore without an open end, or out of one.
pub(super) fn check_inflow(passes: &mut Passes, material: &Material) {
    let whole = material.whole(&material.vector(passes.plan, "present", true));
    let [inflow, outflow] = inflow_and_outflow(material, &whole);
    if inflow.is_zero() && outflow.is_zero() {
        return;
    }
    let (rescale, _) = passes.apart(|passes| set_outflow_factor(passes, material));
    let sums = PieceMeans::new(passes, material, &Arc::default(), &[inflow, outflow, at_open_end(material)]);
    let times = pieces::times_to_check(passes, material);
    let rounding = 100.0 * passes.plan.precision.epsilon();
    passes.push(Action::call(move |machine, step| {
        for &time in &times {
            machine.perform(&rescale, Step { time, ..step })?;
            let pores = sums.take(machine, Step { time, ..step })?;
            if pores.iter().any(|pore| pore[2] == 0.0 && (pore[0] - pore[1]).abs() > rounding * (pore[0] + pore[1])) {
                let place = if pores.len() > 1 { ", in one of the pores" } else { "" };
                let when = if times.len() > 1 { format!(", at t = {}", text::rounded(time)) } else { String::new() };
                return Err(Error::Input(format!(
                    "{NO_WAY_OUT}{place}{when}; give a wall a `pressure`, or drive the flow by one alone"
                )));
            }
        }
        Ok(())
    }));
}
