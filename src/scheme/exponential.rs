//! Exponential time differencing (Cox and Matthews's schemes): the linear part of mu is integrated
//! exactly. See [`super::tableau`] for the form of the rows.

use super::{
    Pitfalls, Scheme, spectral,
    tableau::{Method::Exponential, Substage, Tableau},
};
use crate::{
    formula::{Expr, Function},
    real::Precision,
};

pub(super) const ETD1: Scheme = Scheme {
    name: "etd1",
    summary: "exponential Euler; as small as `sbdf1`, with less error",
    order: 1,
    options: &[("stabilization", "")],
    estimate_order: None,
    objection: spectral::objection,
    plan: |setting| Exponential(first_order).on_spectrum(setting),
    step_limit: |setting, stiffness| Exponential(first_order).step_limit(setting, stiffness),
    bound_limit: |setting, stiffness| {
        (setting.options.stabilization.at(stiffness) >= stiffness * (1.0 - 1e-9)).then_some(f64::INFINITY)
    },
    pitfalls: |_| Pitfalls::default(),
};

pub(super) const ETDRK2: Scheme = Scheme {
    name: "etdrk2",
    summary: "exponential Runge-Kutta in two stages",
    order: 2,
    estimate_order: Some(2),
    plan: |setting| Exponential(second_order).on_spectrum(setting),
    step_limit: |setting, stiffness| Exponential(second_order).step_limit(setting, stiffness),
    ..ETD1
};

pub(super) const ETDRK3: Scheme = Scheme {
    name: "etdrk3",
    summary: "exponential Runge-Kutta in three stages",
    order: 3,
    estimate_order: Some(3),
    plan: |setting| Exponential(third_order).on_spectrum(setting),
    step_limit: |setting, stiffness| Exponential(third_order).step_limit(setting, stiffness),
    bound_limit: |_, _| None,
    ..ETD1
};

pub(super) const ETDRK4: Scheme = Scheme {
    name: "etdrk4",
    summary: "exponential Runge-Kutta in four stages; the choice for accuracy, and with `tolerance` for long runs",
    order: 4,
    plan: |setting| Exponential(fourth_order).on_spectrum(setting),
    step_limit: |setting, stiffness| Exponential(fourth_order).step_limit(setting, stiffness),
    ..ETDRK3
};

fn first_order(phis: &Phis) -> Tableau {
    Tableau { stages: vec![phis.whole(&[])], error: Vec::new() }
}

fn second_order(phis: &Phis) -> Tableau {
    Tableau { stages: vec![phis.whole(&[]), phis.whole(&[&phis.second])], error: vec![phis.second.clone()] }
}

// The last two estimate their error against the trapezoidal rule of `etdrk2`.

fn third_order(phis: &Phis) -> Tableau {
    let (middle, end) = phis.simpson();
    let stages = vec![phis.half(&[]), phis.whole(&[&(2.0 * &phis.first)]), phis.whole(&[&(2.0 * &middle), &end])];
    Tableau { stages, error: vec![2.0 * &middle, -middle] }
}

fn fourth_order(phis: &Phis) -> Tableau {
    let (middle, end) = phis.simpson();
    let half = &phis.half_first;
    let stages = vec![
        phis.half(&[]),
        phis.half(&[half]),
        phis.whole(&[&0.0.into(), &(2.0 * half)]),
        phis.whole(&[&middle, &middle, &end]),
    ];
    Tableau { stages, error: vec![middle.clone(), middle.clone(), -middle] }
}

/// `phi_j(z)`, the sum of `z^m / (m + j)!`, at minus a mode's damping.
pub(super) struct Phis {
    first: Expr,
    second: Expr,
    third: Expr,
    /// `phi_1(z / 2) / 2`.
    half_first: Expr,
}

impl Phis {
    /// The closed forms cancel for small `z`, so there the series takes over.
    pub fn new(damping: &Expr, precision: Precision) -> Self {
        const SMALL: f64 = 1.5;
        let z = -damping.clone();
        let is_small = z.apply(Function::Abs).with(Function::Less, SMALL);
        // Neither branch may overflow where the other is taken.
        let small = is_small.select(&z, 0.0);
        let large = is_small.select(-1.0, &z);
        let terms = if precision == Precision::F64 { 19 } else { 10 };
        let factorial = |n: u32| (1..=n).map(f64::from).product::<f64>();
        let third = (0..terms).rev().fold(Expr::from(0.0), |sum, power| sum * &small + 1.0 / factorial(power + 3));
        let second = 0.5 + &small * &third;
        let first = 1.0 + &small * &second;

        let half_exponential = (0.5 * &z).apply(Function::Exp);
        let closed_first = (half_exponential.pow(2.0) - 1.0) / &large;
        let closed_second = (&closed_first - 1.0) / &large;
        let closed_third = (&closed_second - 0.5) / large;
        let first = is_small.select(first, closed_first);
        Self {
            half_first: &first / (1.0 + half_exponential),
            first,
            second: is_small.select(second, closed_second),
            third: is_small.select(third, closed_third),
        }
    }

    fn half(&self, weights: &[&Expr]) -> Substage {
        Substage { node: 0.5, lead: self.half_first.clone(), weights: weights.iter().copied().cloned().collect() }
    }

    fn whole(&self, weights: &[&Expr]) -> Substage {
        Substage { node: 1.0, lead: self.first.clone(), ..self.half(weights) }
    }

    /// Half the weight of the step's middle, and that of its end: 1/3 and 1/6 at `z = 0`.
    fn simpson(&self) -> (Expr, Expr) {
        (2.0 * &self.second - 4.0 * &self.third, 4.0 * &self.third - &self.second)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::formula::{Evaluator, Program, Var};

    #[test]
    fn the_coefficients_do_not_cancel_in_f32() {
        let phis = Phis::new(&Var::Value.into(), Precision::F32);
        let program = Program::new(&[phis.first, phis.second, phis.third, 2.0 * phis.half_first]);
        let mut evaluator = Evaluator::<f32>::new(&program, &[]);
        for damping in [0.0, 1e-9, 1e-3, 0.01, 0.7, 1.49, 1.51, 4.0, 30.0, -1.0, -2.0] {
            evaluator.run(1, |_, input| input[0] = damping as f32);
            for (output, (order, z)) in
                [(1, -damping), (2, -damping), (3, -damping), (1, -damping / 2.0)].into_iter().enumerate()
            {
                // The integral of exp((1 - s) z) s^(j - 1) / (j - 1)! from 0 to 1, by the midpoint rule.
                let integrand = |s: f64| f64::exp((1.0 - s) * z) * s.powi(order - 1) / f64::from(order - 1).max(1.0);
                let expected = (0..100_000).map(|point| integrand((f64::from(point) + 0.5) / 1e5)).sum::<f64>() / 1e5;
                let found = f64::from(evaluator.output(output)[0]);
                assert!((found / expected - 1.0).abs() < 4e-7, "phi_{order}({z}) is {expected}, not {found}");
            }
        }
    }
}
