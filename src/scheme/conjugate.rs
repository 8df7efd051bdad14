//! Preconditioned conjugate gradients for `A x = b`, in Chronopoulos and Gear's form. Each round does this:
//!
//! ```text
//! z = M^-1 r                          r is the residual, and M the preconditioner
//! rho = r.z, delta = z.Az             the one wait for the host
//! beta = -z.Ap / p.Ap                 makes the direction p conjugate to the last one
//! p = z + beta p
//! alpha = rho / p.Ap                  the curvature p.Ap is delta + beta z.Ap, with the last p in z.Ap
//! x = x + alpha p, r = r - alpha Ap
//! ```
//!
//! The loop owns the scalars. A system brings the actions, so its vectors may be cells or spectra, one field or several,
//! stored or mere formulas, and its preconditioner may be any passes, such as transforms or a V-cycle.

use crate::{
    formula::{Expr, Function::*, Var},
    plan::{Action, Field, Pass, PassBuilder, Plan, Scalar},
    real::Precision,
};

const MOST_ROUNDS_ON_TRIANGLES: f64 = 20_000.0;

/// The host's side of one solve.
pub(crate) struct ConjugateGradients {
    pub rounds: Scalar,
    /// `r.z` before the last step. The solve has converged once that is at most the `threshold`.
    rho: Scalar,
    pub threshold: Scalar,
    /// `p.Ap`.
    curvature: Scalar,
    pub alpha: Scalar,
    beta: Scalar,
    most_rounds: f64,
    stops_if_indefinite: bool,
}

/// What the host reads in a round, as formulas in the totals of reductions.
pub(crate) struct Sums {
    /// `r.z`.
    pub rho: Expr,
    /// `z.Az`.
    pub delta: Expr,
    /// `z.Ap`, with the last direction. In exact arithmetic it is `-rho / alpha`, which serves if this is `None`. Measure it
    /// if the preconditioner is not symmetric, as a V-cycle is not, or if the residual is evaluated anew in each round.
    pub coupling: Option<Expr>,
    /// `p.Az`, if that may differ from the `coupling` since the matrix is not symmetric. With it in `beta`, the residual stays
    /// at right angles to the last direction, and the loop bears first derivatives and a conductance that follows the field.
    pub reverse_coupling: Option<Expr>,
    /// The `rho` that is small enough.
    pub threshold: Expr,
}

/// The fields of a system that keeps its residual up to date by the recurrence.
#[derive(Clone, Copy)]
pub(crate) struct Vectors {
    pub solution: Field,
    pub residual: Field,
    pub direction: Field,
    /// `Ap`.
    pub image: Field,
}

impl ConjugateGradients {
    /// The names of the scalars begin with `prefix`, so solves that are nested need different ones.
    pub fn new(plan: &mut Plan, prefix: &str, most_rounds: f64) -> Self {
        let rounds = plan.add_scalar(&format!("{prefix}rounds"));
        let [rho, threshold, curvature, alpha, beta] = ["rho", "threshold", "curvature", "alpha", "beta"]
            .map(|name| plan.add_scalar(&format!("{prefix}conjugate_{name}")));
        Self { rounds, rho, threshold, curvature, alpha, beta, most_rounds, stops_if_indefinite: false }
    }

    /// Makes the solve stop, without a step, at a direction whose curvature is not positive.
    pub fn stopping_if_indefinite(self) -> Self {
        Self { stops_if_indefinite: true, ..self }
    }

    /// Begins a solve that takes at least one round.
    pub fn begin(&self) -> Action {
        self.begin_from(1.0.into(), 0.0.into())
    }

    /// Begins a solve, which takes no round if this `rho` is within the `threshold` already.
    pub fn begin_from(&self, rho: Expr, threshold: Expr) -> Action {
        Action::Set(vec![
            (self.rounds, 0.0.into()),
            (self.rho, rho),
            (self.threshold, threshold),
            (self.curvature, 1.0.into()),
        ])
    }

    /// The loop. `measure` prepares what the `sums` read, and `advance` takes the step. The round that finds the residual
    /// small enough still takes its step, whose length is known by then.
    pub fn iterate(&self, measure: Vec<Action>, sums: Sums, advance: Vec<Action>) -> Action {
        let Sums { rho, delta, coupling, reverse_coupling, threshold } = sums;
        let ratio = |above: &Expr, below: Expr| below.select(above / &below, 0.0);
        let is_later = Expr::from(self.rounds);
        let (beta, loss) = match coupling {
            Some(coupling) => {
                let beta = -ratio(reverse_coupling.as_ref().unwrap_or(&coupling), self.curvature.into());
                (beta.clone(), -beta * coupling)
            }
            None => {
                let beta = ratio(&rho, self.rho.into());
                (beta.clone(), ratio(&(beta * &rho), self.alpha.into()))
            }
        };
        let curvature = delta - is_later.select(loss, 0.0);
        let scalars = Action::Set(vec![
            (self.alpha, self.accepts(curvature.clone()).select(ratio(&rho, curvature.clone()), 0.0)),
            (self.beta, is_later.select(beta, 0.0)),
            (self.curvature, curvature),
            (self.rho, rho),
            (self.threshold, threshold),
            (self.rounds, is_later + 1.0),
        ]);
        Action::While(self.goes_on(), [measure, vec![scalars], advance].concat())
    }

    /// For the end of a round: lets another measure of what is `left` decide whether one more follows. It needs a measured
    /// `coupling`, since it takes the place of `rho`.
    pub fn judge(&self, left: Expr, threshold: Expr) -> Action {
        Action::Set(vec![(self.rho, left), (self.threshold, threshold)])
    }

    /// Whether a step may be taken along a direction of this curvature.
    fn accepts(&self, curvature: Expr) -> Expr {
        if self.stops_if_indefinite { Expr::from(0.0).with(Less, curvature) } else { 1.0.into() }
    }

    /// Whether another round follows.
    pub fn goes_on(&self) -> Expr {
        Expr::from(self.threshold).with(Less, self.rho)
            * Expr::from(self.rounds).with(Less, self.most_rounds)
            * self.accepts(self.curvature.into())
    }

    pub fn has_converged(&self) -> Expr {
        Expr::from(self.rho).with(LessOrEqual, self.threshold)
    }

    /// `new + beta last`. The first round ignores `last`, which may then hold anything.
    pub fn conjugated(&self, new: Expr, last: impl Into<Expr>) -> Expr {
        new + Expr::from(self.beta).select(Expr::from(self.beta) * last, 0.0)
    }

    /// The step, given `z` and `Az`, as assignments to the direction, its image, the solution and the residual.
    pub fn advance(&self, vectors: Vectors, preconditioned: Expr, product: Expr) -> [(Field, Expr); 4] {
        let direction = self.conjugated(preconditioned, vectors.direction);
        let image = self.conjugated(product, vectors.image);
        let solution = &direction * self.alpha + vectors.solution;
        let residual = Expr::from(vectors.residual) - &image * self.alpha;
        [
            (vectors.direction, direction),
            (vectors.image, image),
            (vectors.solution, solution),
            (vectors.residual, residual),
        ]
    }
}

/// Adds to the step the solve for a change of `phi` on triangles, and returns the field that holds it. The right side is a
/// formula in an open pass. `apply` gives the passes that take the first field to the matrix times it, in the second.
///
/// Rows are divided by their vertices' areas and sums are weighted by them, so the lumped mass is the preconditioner, and a
/// right side of zero mean gives a solution of zero mean.
pub(super) fn solve(
    plan: &mut Plan,
    phi: Field,
    (pass, right_side): (PassBuilder, Expr),
    apply: impl FnOnce(&mut Plan, Field, Field) -> Vec<Pass>,
) -> Field {
    let [solution, residual, direction, image, product] =
        ["change", "residual", "direction", "direction_image", "product"].map(|name| plan.shared_field(name));
    let solver = ConjugateGradients::new(plan, "", MOST_ROUNDS_ON_TRIANGLES);
    plan.then(pass.assign("right_side", &[(residual, right_side), (solution, 0.0.into())]));
    let square = Expr::from(residual).pow(2.0);
    let first = plan.add_reduction(plan.over(phi).reduce_both("squares", &square, &Expr::from(Var::Value).pow(2.0)));
    // The matrices are no smaller than about the identity, so the residual bounds the error.
    let share: f64 = if plan.precision == Precision::F32 { 3e-8 } else { 1e-15 };
    let threshold = (share * share * first.mean_density.with(Max, &first.mean)).with(Max, 1e4 * plan.precision.tiny());

    let measure = apply(plan, residual, product).into_iter().map(|pass| plan.action(pass)).collect();
    let dots = plan.add_reduction(plan.over(residual).reduce_both("dots", &square, &(Expr::from(residual) * product)));
    let sums = Sums {
        rho: dots.mean,
        delta: dots.mean_density,
        coupling: None,
        reverse_coupling: None,
        threshold: solver.threshold.into(),
    };
    let assigns = solver.advance(Vectors { solution, residual, direction, image }, residual.into(), product.into());
    let advance = plan.action(plan.over(direction).assign("advance", &assigns));
    let failure = "its linear solve did not converge; use a smaller `time.dt`, or a mesh without very thin triangles";
    plan.stepper.step.extend([
        solver.begin_from(first.mean, threshold),
        solver.iterate(measure, sums, vec![advance]),
        Action::Require(solver.has_converged(), failure),
    ]);
    solution
}
