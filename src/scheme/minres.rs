//! Paige and Saunders' MINRES, for a symmetric system that is not definite. `M` is its preconditioner, which is definite.
//!
//! Lanczos' vectors `v` and the steps are stored without their norms, which are known only a round later. So each step is
//! added to the solution in the next round's pass.

use crate::{
    formula::{Expr, Function::*},
    plan::{Action, Field, Plan, Scalar},
};

/// The arrays of one part of each vector.
#[derive(Clone, Copy)]
pub(super) struct Arrays {
    pub solution: Field,
    /// The newest `v`, which is the residual at first; and `M` times that.
    pub newest: Field,
    pub preconditioned: Field,
    /// The `v` before it. Within a round it holds the next, until that is made orthogonal to the newest.
    pub other: Field,
    /// The last step, and the one before.
    pub steps: [Field; 2],
}

/// The host's side of one solve.
pub(super) struct Minres {
    pub rounds: Scalar,
    /// The norm of the residual, with a sign.
    left: Scalar,
    /// The norms of the last two `v`, the newest first; and the diagonal entry of Lanczos' matrix.
    betas: [Scalar; 2],
    alpha: Scalar,
    /// The last two of Givens' rotations, and one over the norms of the last two steps.
    cosines: [Scalar; 2],
    sines: [Scalar; 2],
    scales: [Scalar; 2],
    /// The factor with which the last step is still to be added.
    pending: Scalar,
}

fn ratio(above: impl Into<Expr>, below: impl Into<Expr>) -> Expr {
    let below = below.into();
    below.select(above.into() / &below, 0.0)
}

impl Minres {
    pub fn new(plan: &mut Plan) -> Self {
        let [rounds, left, alpha, pending] =
            ["rounds", "left", "alpha", "pending"].map(|name| plan.add_scalar(&format!("minres_{name}")));
        let [betas, cosines, sines, scales] = ["beta", "cosine", "sine", "scale"]
            .map(|name| [0, 1].map(|back| plan.add_scalar(&format!("minres_{name}_{back}"))));
        Self { rounds, left, betas, alpha, cosines, sines, scales, pending }
    }

    /// Begins a solve whose residual has this `r.Mr`.
    pub fn begin(&self, rho: &Expr) -> Action {
        let norm = rho.apply(Abs).apply(Sqrt);
        let zeros = [self.rounds, self.betas[1], self.pending].into_iter().chain(self.sines).chain(self.scales);
        let ones = self.cosines.map(|cosine| (cosine, 1.0.into()));
        Action::Set(
            zeros
                .map(|zero| (zero, 0.0.into()))
                .chain(ones)
                .chain([(self.left, norm.clone()), (self.betas[0], norm)])
                .collect(),
        )
    }

    /// `r.Mr` of the solution so far.
    pub fn rho(&self) -> Expr {
        Expr::from(self.left).pow(2.0)
    }

    /// `weight` times an array that may hold anything while that is 0.
    fn term(weight: Expr, array: Field) -> Expr {
        weight.select(&weight * array, 0.0)
    }

    /// The first assign of a round, given the matrix times the preconditioned vector.
    pub fn extend(&self, arrays: Arrays, product: Expr) -> (Field, Expr) {
        (
            arrays.other,
            ratio(1.0, self.betas[0]) * product - Self::term(ratio(self.betas[0], self.betas[1]), arrays.other),
        )
    }

    /// The action that follows, given the mean product of the `preconditioned` arrays and the `other` ones.
    pub fn measure(&self, product: Expr) -> Action {
        Action::set(self.alpha, ratio(product, self.betas[0]))
    }

    /// The assigns that follow, which leave the next `v` to be preconditioned.
    pub fn advance(&self, Arrays { solution, newest, preconditioned, other, steps }: Arrays) -> [(Field, Expr); 5] {
        let [beta, alpha] = [self.betas[0], self.alpha].map(Expr::from);
        let of_last = (&alpha * self.sines[0] + &beta * self.cosines[0] * self.cosines[1]) * self.scales[0];
        let of_older = &beta * self.sines[1] * self.scales[1];
        let step = ratio(1.0, &beta) * preconditioned - Self::term(of_last, steps[0]) - Self::term(of_older, steps[1]);
        [
            (newest, Expr::from(other) - ratio(alpha, beta) * newest),
            (other, newest.into()),
            (steps[0], step),
            (steps[1], steps[0].into()),
            self.settle(solution, steps[0]),
        ]
    }

    /// The action that ends a round, given the next `v.Mv`.
    pub fn rotate(&self, rho: &Expr) -> Action {
        let beta = rho.apply(Abs).apply(Sqrt);
        let pivot =
            Expr::from(self.cosines[0]) * self.alpha - Expr::from(self.cosines[1]) * self.sines[0] * self.betas[0];
        let scale = ratio(1.0, (pivot.pow(2.0) + beta.pow(2.0)).apply(Sqrt));
        let [cosine, sine] = [&pivot, &beta].map(|part| part * &scale);
        let mut assigns = vec![
            (self.rounds, Expr::from(self.rounds) + 1.0),
            (self.pending, &cosine * self.left * &scale),
            (self.left, -(&sine * self.left)),
        ];
        for (pair, newest) in [(self.betas, beta), (self.cosines, cosine), (self.sines, sine), (self.scales, scale)] {
            assigns.extend([(pair[0], newest), (pair[1], pair[0].into())]);
        }
        Action::Set(assigns)
    }

    /// The assign that adds the last step to the solution. It must follow the last round too.
    pub fn settle(&self, solution: Field, last_step: Field) -> (Field, Expr) {
        (solution, Self::term(self.pending.into(), last_step) + solution)
    }
}
