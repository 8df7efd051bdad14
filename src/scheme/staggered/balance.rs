//! Conjugate gradients for the vector at which the forces balance. Each round takes the true residual, so no rounding adds up,
//! and only two vectors are needed besides the solution.

use super::{
    lattice::Face,
    operator::Material,
    passes::Passes,
    vector::{Motion, Vector},
};
use crate::{
    formula::{Expr, Function::Less},
    plan::Scalar,
    scheme::conjugate::{ConjugateGradients, Sums},
};

pub(super) const MOST_ROUNDS: f64 = 5000.0;
/// A residual of this many rounding units of its terms cannot be told from none.
pub(super) const ROUNDINGS: f64 = 4.0;

/// `A solution = loads`.
pub(super) struct System<'m> {
    pub material: &'m Material,
    pub solution: Vector,
    /// The forces that no stress gives, and the factor of the vector itself, which is its inertia.
    pub load: Option<Vector>,
    pub mass: Expr,
    /// The density whose mean is a small enough `r.Mr`, as a formula in the solution and its stresses.
    pub threshold: Expr,
}

/// How a solve has gone, as formulas for the host.
pub(super) struct Outcome {
    pub has_converged: Expr,
    pub rounds: Expr,
    /// `r.Mr` of the guess, and the value that was small enough.
    pub first_rho: Scalar,
    pub threshold: Scalar,
}

impl System<'_> {
    /// The force on a face, once the stresses of this `motion` are stored.
    pub fn force(&self, motion: &Motion, face: Face) -> Expr {
        let lattice = &self.material.lattice;
        let load = self.load.as_ref().and_then(|load| load.array(face)).map_or(0.0.into(), Expr::from);
        let inertia = &self.mass * lattice.volume_of(face) * motion.vector.array(face).expect("it has this face");
        lattice.if_unknown(face, self.material.force(motion, face) + motion.if_whole(&load) - inertia)
    }

    /// `precondition` takes the `residual` to the `correction`, and returns the mean of their product. They may be one vector.
    pub fn solve(
        &self,
        passes: &mut Passes,
        [residual, correction]: [&Vector; 2],
        mean_moduli: [f64; 6],
        precondition: impl FnOnce(&mut Passes) -> Expr,
    ) -> Outcome {
        let material = self.material;
        let solver = ConjugateGradients::new(passes.plan, &material.name(""), MOST_ROUNDS).stopping_if_indefinite();
        let direction = material.vector(passes.plan, "direction", false);
        let [rho, first_rho, threshold] =
            ["rho", "first_rho", "threshold"].map(|name| passes.plan.add_scalar(&material.name(name)));

        let (measure, [delta, coupling]) = passes.apart(|passes| {
            let whole = material.whole(&self.solution);
            material.store_stresses(passes, &whole);
            let forces: Vec<_> =
                residual.faces.iter().map(|&(face, array)| (array, self.force(&whole, face))).collect();
            passes.assign("residual", &forces);
            let mut product = precondition(passes);

            let stresses = material.mean_stresses.iter().map(|own| material.stress(own.0).into());
            let mut means = passes.means("stresses", &stresses.chain([self.threshold.clone()]).collect::<Vec<_>>());
            let mut readings = vec![(threshold, means.pop().expect("it comes last"))];
            for (((entry, wanted), mean), &(_, scalar)) in
                material.mean_stresses.iter().zip(means).zip(&correction.means)
            {
                let lacking = passes.bind(wanted) - mean;
                product = product + lacking.pow(2.0) / mean_moduli[*entry];
                readings.push((scalar, lacking / mean_moduli[*entry]));
            }
            readings.extend([(first_rho, Expr::from(solver.rounds).select(first_rho, &product)), (rho, product)]);
            passes.set(readings);
            self.curvatures(passes, correction, &direction)
        });
        let (advance, ()) = passes.apart(|passes| {
            let arrays = correction.arrays().into_iter().zip(direction.arrays()).zip(self.solution.arrays());
            for ((correction, direction), solution) in arrays {
                let next = solver.conjugated(correction.into(), direction);
                passes.assign("advance", &[(solution, &next * solver.alpha + solution), (direction, next)]);
            }
            let step = |index: usize| {
                let [correction, direction, solution] =
                    [correction, &direction, &self.solution].map(|vector| vector.means[index].1);
                let next = solver.conjugated(correction.into(), direction);
                [(solution, &next * solver.alpha + solution), (direction, next)]
            };
            passes.set((0..correction.means.len()).flat_map(step).collect());
        });
        let sums = Sums {
            rho: rho.into(),
            delta,
            coupling: Some(coupling),
            reverse_coupling: None,
            threshold: threshold.into(),
        };
        passes.push(solver.begin());
        passes.push(solver.iterate(measure, sums, advance));
        let is_finite = Expr::from(threshold).with(Less, f64::MAX);
        Outcome {
            has_converged: solver.has_converged() * is_finite,
            rounds: solver.rounds.into(),
            first_rho,
            threshold,
        }
    }

    /// `z.Az` and `p.Az`, for the host. The pass that finds `Az` only adds it up.
    fn curvatures(&self, passes: &mut Passes, correction: &Vector, direction: &Vector) -> [Expr; 2] {
        let motion = Motion::correction(correction);
        self.material.store_stresses(passes, &motion);
        let forces: Vec<Expr> = correction.faces.iter().map(|own| self.force(&motion, own.0)).collect();
        let [own, with_last] = [correction, direction].map(|vector| {
            let of_means = vector.means.iter().map(|&(entry, strain)| Expr::from(strain) * self.material.stress(entry));
            of_means.sum::<Expr>() - Expr::dot(vector.arrays(), &forces)
        });
        let totals = passes.reduce("curvature", [&own, &with_last]);
        [totals.mean, totals.mean_density]
    }
}
