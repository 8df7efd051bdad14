//! Flow through a solid. No transform projects there, so MINRES finds the velocity and the pressure together, and conjugate
//! gradients then remove what is left of the divergence.
//!
//! Both rest on the *permeability* `k`, the speed under a unit force: `-Lap k = 1`, with `k = 0` where the fluid sticks. On
//! long scales the pressure obeys Darcy's law with it, and the solid acts on the velocity like a drag of `1/k`.

use super::{
    balance::{MOST_ROUNDS, Outcome, System},
    fluid,
    lattice::{Face, HERE},
    operator::Material,
    passes::Passes,
    transforms::Preconditioner,
    vector::{Motion, Vector},
};
use crate::{
    formula::{Expr, Function::*},
    plan::{Action, Faces, Field, Pass, Scalar},
    real::Precision,
    scheme::{
        conjugate::{ConjugateGradients, Sums},
        minres::{Arrays, Minres},
        multigrid::{Diffusion, DiffusionCycle},
    },
};

const CYCLES_FOR_PERMEABILITY: usize = 12;
/// MINRES starts afresh from the true residual once that has fallen by this factor.
const REDUCTION: f64 = 1e-3;
const MOST_CLEANING_ROUNDS: f64 = 500.0;

/// The divergence that may stay, over the speed in cells per time.
fn divergence_allowed(precision: Precision) -> f64 {
    if precision == Precision::F32 { 1e-6 } else { 1e-9 }
}

fn permeability(passes: &mut Passes, material: &Material) -> (Field, Scalar) {
    (
        passes.plan.shared_field(&material.name("permeability")),
        passes.plan.add_scalar(&material.name("mean_permeability")),
    )
}

/// Finds the permeability, which depends on the solid alone and so is a part of the state.
pub(super) fn measure_permeability(passes: &mut Passes, material: &Material) {
    let (permeability, mean) = permeability(passes, material);
    passes.plan.schema.state.push(permeability);
    let ones = fluid::potential(passes, material);
    passes.assign("ones", &[(ones, material.lattice.unless_solid(HERE, 1.0.into()))]);
    let walls = material.lattice.boundaries(|_, wall| wall.holds_normal && wall.holds_tangent);
    let diffusion =
        Diffusion { conductance: 1.0.into(), reaction: 0.0.into(), walls, is_held: true, faces: Faces::Masked };
    let DiffusionCycle { set_up, clear, cycle, .. } = diffusion.cycle(passes.plan, [ones, permeability]);
    passes.operators.actions.extend(set_up.into_iter().chain([clear]).chain(vec![cycle; CYCLES_FOR_PERMEABILITY]));
    let means = passes.means("permeability", &[permeability.into(), ones.into()]);
    passes.set(vec![(mean, &means[0] / &means[1])]);
}

/// Darcy's law: `velocity = -ease grad potential`.
struct Seepage<'m> {
    material: &'m Material,
    /// The array of the ease, and the V-cycle that takes a divergence to its potential.
    ease: Field,
    divergence: Field,
    potential: Field,
    cycle: [Action; 2],
    coarse_cycle: Pass,
}

impl<'m> Seepage<'m> {
    fn new(passes: &mut Passes, material: &'m Material, ease: &Expr) -> Self {
        let divergence = material.vector(passes.plan, "residual", true).pressure.expect("it is whole");
        let potential = fluid::potential(passes, material);
        let walls = material.lattice.boundaries(|_, wall| !wall.holds_normal);
        // A conductance that is a formula gets an array.
        let conductance = passes.bind(&material.lattice.unless_solid(HERE, ease.clone()));
        let diffusion =
            Diffusion { conductance, reaction: 0.0.into(), walls, is_held: false, faces: Faces::Arithmetic };
        let DiffusionCycle { set_up, clear, cycle, coarse_cycle, conductance } =
            diffusion.cycle(passes.plan, [divergence, potential]);
        passes.operators.actions.extend(set_up);
        Self {
            material,
            ease: conductance.expect("it varies"),
            divergence,
            potential,
            cycle: [clear, cycle],
            coarse_cycle,
        }
    }

    /// `ease grad potential` on a face.
    fn flux(&self, face: Face, potential: Field) -> Expr {
        let lattice = &self.material.lattice;
        lattice.unless_solid(face.beyond(HERE), lattice.mean_on(face, self.ease) * lattice.slope(face, potential))
    }

    /// Removes the divergence of a solution. Returns the condition that it has, and the rounds.
    fn clean(&self, passes: &mut Passes, solution: &Vector) -> [Expr; 2] {
        let Self { material, divergence, potential, .. } = *self;
        let lattice = &material.lattice;
        let solver = ConjugateGradients::new(passes.plan, "cleaning_", MOST_CLEANING_ROUNDS);
        let direction = material.vector(passes.plan, "correction", true).pressure.expect("it is whole");
        let whole = material.whole(solution);
        let in_fluid = |formula: Expr| lattice.unless_solid(HERE, formula);

        let [left, allowed] = ["left", "allowed"].map(|name| passes.plan.add_scalar(&format!("cleaning_{name}")));
        let (look, ()) = passes.apart(|passes| {
            passes.assign("divergence", &[(divergence, in_fluid(whole.divergence(lattice)))]);
            let square = passes.means("divergence", &[Expr::from(divergence).pow(2.0)]).remove(0);
            passes.set(vec![(left, square)]);
        });
        let speed = passes
            .means(
                "speed",
                &[in_fluid((0..lattice.dimensions()).map(|axis| whole.in_centre(lattice, axis).pow(2.0)).sum())],
            )
            .remove(0);
        passes.operators.actions.extend(look.clone());
        // A flow that is all divergence has none left to measure against.
        let share = divergence_allowed(passes.plan.precision).powi(2);
        passes.set(vec![(allowed, share * (speed + left))]);

        let outflow = -lattice.divergence(|face| self.flux(face, potential));
        let dots =
            passes.reduce("dots", [&in_fluid(Expr::from(potential) * divergence), &in_fluid(&outflow * potential)]);
        let coupling = passes.means("dots", &[in_fluid(outflow * direction)]).remove(0);
        let (advance, ()) = passes.apart(|passes| {
            passes.assign("direction", &[(direction, in_fluid(solver.conjugated(potential.into(), direction)))]);
            let more = |&(face, array): &(Face, Field)| {
                (array, lattice.if_unknown(face, self.flux(face, direction) * solver.alpha) + array)
            };
            passes.assign("clean", &solution.faces.iter().map(more).collect::<Vec<_>>());
            passes.operators.actions.extend(look);
            passes.push(solver.judge(left.into(), allowed.into()));
        });
        let sums = Sums {
            rho: dots.mean,
            delta: dots.mean_density,
            coupling: Some(coupling),
            reverse_coupling: None,
            threshold: 0.0.into(),
        };
        passes.push(solver.begin_from(left.into(), allowed.into()));
        passes.push(solver.iterate(self.cycle.to_vec(), sums, advance));
        [solver.has_converged(), solver.rounds.into()]
    }
}

/// As [`fluid::start_impulsively`].
pub(super) fn start_impulsively(passes: &mut Passes, material: &Material, solution: &Vector) -> Expr {
    let [has_converged, _] = Seepage::new(passes, material, &1.0.into()).clean(passes, solution);
    has_converged
}

/// The preconditioner of the velocity and the pressure.
struct Blocks<'m> {
    velocity: Preconditioner,
    seepage: Seepage<'m>,
    /// One over the ease that the seepage takes as its unit.
    drag: Expr,
    /// The pressure that answers to the shortest waves of a divergence, which the cycle leaves out.
    of_short_waves: Expr,
}

impl<'m> Blocks<'m> {
    fn new(passes: &mut Passes, System { material, mass, .. }: &System<'m>) -> Self {
        let lattice = &material.lattice;
        let (permeability, mean) = permeability(passes, material);
        let viscosity = &material.moduli[5][5];
        let drag = 1.0 / Expr::from(mean) + mass;
        let seepage = Seepage::new(passes, material, &(&drag / (viscosity / permeability + mass)));

        // A transform knows no walls, so it is weighted down towards them. The power of `k` is measured.
        let stiffness = 1.0 / Expr::from(mean) + 0.1;
        let own = &stiffness * viscosity * (Expr::from(mean) / permeability).apply(Sqrt) + mass;
        let cells = fluid::potential(passes, material);
        passes.assign("weight", &[(cells, lattice.unless_solid(HERE, own / (stiffness + mass)))]);
        let weights = material.vector(passes.plan, "weight", false);
        let on_face = |&(face, array): &(Face, Field)| {
            (array, lattice.if_unknown(face, 1.0 / lattice.mean_on(face, cells).apply(Sqrt)))
        };
        passes.assign("weights", &weights.faces.iter().map(on_face).collect::<Vec<_>>());
        let moduli = [0, 1, 2].map(|component| [0, 1, 2].map(|axis| if axis == component { 2.0 } else { 1.0 }));
        let velocity = Preconditioner { moduli, shift: drag.clone(), drops_means: false, weights: Some(weights) };
        let diagonal: f64 = (0..lattice.dimensions()).map(|axis| 2.0 * lattice.per_length(axis).powi(2)).sum();
        Self { velocity, seepage, drag, of_short_waves: viscosity + mass / diagonal }
    }

    /// Takes the `residual` to the `correction`, and returns the mean of their product.
    fn apply(&self, passes: &mut Passes, [residual, correction]: [&Vector; 2]) -> Expr {
        let Seepage { material, divergence, potential, cycle: [ref clear, _], ref coarse_cycle, .. } = self.seepage;
        let of_velocity = self.velocity.apply(passes, &material.lattice, residual, correction);

        passes.operators.actions.extend([clear.clone(), passes.plan.action(coarse_cycle.clone())]);
        let pressure = correction.pressure.expect("it is whole");
        let response = &self.of_short_waves * divergence + &self.drag * potential;
        passes.assign("pressure", &[(pressure, material.lattice.unless_solid(HERE, response))]);
        of_velocity + passes.means("pressure", &[Expr::from(pressure) * divergence]).remove(0)
    }
}

pub(super) fn solve(passes: &mut Passes, system: &System, care: f64) -> Outcome {
    let System { material, solution, .. } = system;
    let blocks = Blocks::new(passes, system);
    let names = ["residual", "correction", "other", "step", "older_step"];
    let [residual, correction, others @ ..] = names.map(|name| material.vector(passes.plan, name, true));
    let [other, step, older_step] = others.each_ref().map(Vector::arrays);
    let arrays = (0..other.len()).map(|part| Arrays {
        solution: solution.arrays()[part],
        newest: residual.arrays()[part],
        preconditioned: correction.arrays()[part],
        other: other[part],
        steps: [step[part], older_step[part]],
    });
    let arrays: Vec<Arrays> = arrays.collect();
    // The forces on the faces, and the divergence: the residual of a whole solution, and minus the matrix times a correction.
    let imbalance = |passes: &mut Passes, motion: &Motion| -> Vec<Expr> {
        material.store_stresses(passes, motion);
        let divergence = material.lattice.unless_solid(HERE, motion.divergence(&material.lattice));
        solution.faces.iter().map(|own| system.force(motion, own.0)).chain([divergence]).collect()
    };

    let solver = Minres::new(passes.plan);
    let names = ["rounds", "restarts", "rho", "first_rho", "threshold"];
    let [rounds, restarts, rho, first_rho, threshold] = names.map(|name| passes.plan.add_scalar(&material.name(name)));
    let (round, ()) = passes.apart(|passes| {
        let products = imbalance(passes, &Motion::correction(&correction));
        passes.assign(
            "extend",
            &arrays.iter().zip(products).map(|(&own, product)| solver.extend(own, -product)).collect::<Vec<_>>(),
        );
        let product = passes.means("alpha", &[Expr::dot(correction.arrays(), other.iter().copied())]).remove(0);
        passes.push(solver.measure(product));
        arrays.iter().for_each(|&own| passes.assign("advance", &solver.advance(own)));
        let product = blocks.apply(passes, [&residual, &correction]);
        passes.push(solver.rotate(&product));
    });
    let (attempt, ()) = passes.apart(|passes| {
        let forces = imbalance(passes, &material.whole(solution));
        passes.assign("residual", &residual.arrays().into_iter().zip(forces).collect::<Vec<_>>());
        let product = blocks.apply(passes, [&residual, &correction]);
        let small_enough = passes.means("threshold", std::slice::from_ref(&system.threshold)).remove(0);
        passes.set(vec![
            (first_rho, Expr::from(restarts).select(first_rho, &product)),
            (rho, product),
            (threshold, small_enough),
        ]);
        passes.push(solver.begin(&rho.into()));
        // A round is always taken, or the error of each guess would be extrapolated into the next.
        let goal = Expr::from(solver.rounds).select((REDUCTION.powi(2) * Expr::from(rho)).with(Max, threshold), 0.0);
        let may_go_on = (Expr::from(rounds) + solver.rounds).with(Less, MOST_ROUNDS);
        passes.push(Action::While(goal.with(Less, solver.rho()) * may_go_on, round));
        arrays.iter().for_each(|own| passes.assign("settle", &[solver.settle(own.solution, own.steps[0])]));
        passes.set(vec![(rounds, Expr::from(rounds) + solver.rounds + 1.0), (restarts, Expr::from(restarts) + 1.0)]);
    });

    // The threshold goes by the dissipation of the guess, so it only counts if the guess was near.
    let tolerance = care * passes.operators.setting.model.fluid().expect("the model has a fluid").tolerance;
    let was_near = (10.0 * tolerance.powi(2) * Expr::from(rho)).with(LessOrEqual, threshold);
    let has_converged = Expr::from(restarts).select(solver.rho().with(LessOrEqual, threshold) * was_near, 0.0);
    let is_finite = Expr::from(restarts).select(Expr::from(rho).apply(Abs).with(Less, f64::MAX), 1.0);
    passes.set(vec![(rounds, 0.0.into()), (restarts, 0.0.into())]);
    passes
        .push(Action::While((1.0 - &has_converged) * &is_finite * Expr::from(rounds).with(Less, MOST_ROUNDS), attempt));
    let [is_clean, cleaning_rounds] = blocks.seepage.clean(passes, solution);
    Outcome {
        has_converged: has_converged * is_finite * is_clean,
        rounds: cleaning_rounds + rounds,
        first_rho,
        threshold,
    }
}
