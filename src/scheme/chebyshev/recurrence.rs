//! The coefficients of the second-order Runge-Kutta-Chebyshev scheme (Sommeijer, Shampine and Verwer 1998).
//!
//! Stage `j` multiplies a mode with `z = dt lambda` by `a_j + b_j T_j(w0 + w1 z)`, where `T_j` is Chebyshev's polynomial.

use num_complex::Complex64;

/// `w0 - 1`, times the square of the number of stages. It keeps every stiff mode's factor below 0.95.
const DAMPING: f64 = 2.0 / 13.0;
/// With `s` stages, a step is stable up to `dt radius = (s^2 - 1) / SQUARES_PER_REACH`.
const SQUARES_PER_REACH: f64 = 1.54;

/// The increments over the state follow
/// `W_j = W_(j-1) + inertia (W_(j-1) - W_(j-2)) + growth W_(j-1) + push D_(j-1) + drift R`,
/// where `R` is `dt u_t` at the start and `D` is what that has changed by.
#[derive(Clone, Copy, Default)]
pub(super) struct Stage {
    pub inertia: f64,
    pub growth: f64,
    pub push: f64,
    pub drift: f64,
    /// The share of the step at which `W_j` lies.
    pub node: f64,
    /// The weight of `W_j` in the error estimate.
    pub error_weight: f64,
}

/// The even number of stages that is stable at this `dt radius`.
pub(super) fn stages_for(reach: f64) -> usize {
    ((1.0 + SQUARES_PER_REACH * reach).sqrt().ceil() as usize).next_multiple_of(2).max(2)
}

/// The largest stable `dt radius` with so many stages.
pub(super) fn reach_of(stages: usize) -> f64 {
    ((stages * stages) as f64 - 1.0) / SQUARES_PER_REACH
}

/// The stages from 0, which is the start, up to `count`.
pub(super) fn stages(count: usize) -> Vec<Stage> {
    let w0 = 1.0 + DAMPING / (count * count) as f64;
    // `T_j` and its first three derivatives, at `w0`.
    let mut t = vec![[1.0, 0.0, 0.0, 0.0], [w0, 1.0, 0.0, 0.0]];
    for j in 2..=count {
        let lower = |order: usize| order.checked_sub(1).map_or(0.0, |below| order as f64 * t[j - 1][below]);
        t.push([0, 1, 2, 3].map(|order| 2.0 * (w0 * t[j - 1][order] + lower(order)) - t[j - 2][order]));
    }
    let w1 = t[count][1] / t[count][2];
    let b = |j: usize| t[j.max(2)][2] / t[j.max(2)][1].powi(2);
    let stage = |j: usize| {
        let node = b(j) * t[j][1] * w1;
        if j < 2 {
            return Stage { drift: node, node, ..Stage::default() };
        }
        let inertia = b(j) / b(j - 2);
        let ratio = 2.0 * b(j) / b(j - 1);
        let push = ratio * w1;
        let drift = push * b(j - 1) * t[j - 1][0];
        Stage { inertia, growth: ratio * w0 - inertia - 1.0, push, drift, node, error_weight: 0.0 }
    };
    let mut stages: Vec<Stage> = (0..=count).map(stage).collect();
    if count >= 4 {
        weigh_error(&mut stages, |j| b(j) * t[j][3] * w1.powi(3) / 6.0);
    }
    stages
}

/// Sets the weights by which three stages give the step's error.
///
/// `W_j = c z + c^2 z^2 / 2 + k z^3` with the node `c` and the `cubic` coefficient `k`. The weights cancel the first two
/// terms, and leave `(1/6 - k) z^3` of the last stage. The usual estimate takes `dt u_t` at both ends, which multiplies the
/// rounding of stiff modes by `dt radius`; these increments stay bounded there.
fn weigh_error(stages: &mut [Stage], cubic: impl Fn(usize) -> f64) {
    let last = stages.len() - 1;
    let chosen = [last / 2, ((0.85 * last as f64).round() as usize).min(last - 1), last];
    let nodes = chosen.map(|j| stages[j].node);
    // Those of the divided difference over 0 and the three nodes.
    let weights =
        [0, 1, 2].map(|i| 1.0 / (nodes[i] * (nodes[i] - nodes[(i + 1) % 3]) * (nodes[i] - nodes[(i + 2) % 3])));
    let scale =
        (1.0 / 6.0 - cubic(last)) / chosen.iter().zip(weights).map(|(&j, weight)| weight * cubic(j)).sum::<f64>();
    chosen.into_iter().zip(weights).for_each(|(j, weight)| stages[j].error_weight = scale * weight);
}

/// The increment of each stage, for `u_t = z u / dt` from `u = 1`.
pub(super) fn increments(stages: &[Stage], z: Complex64) -> Vec<Complex64> {
    let mut increments = vec![Complex64::ZERO; 2];
    for stage in &stages[1..] {
        let [.., older, newer] = increments[..] else { unreachable!("there are two") };
        increments
            .push(newer + stage.inertia * (newer - older) + (stage.growth + stage.push * z) * newer + stage.drift * z);
    }
    increments.split_off(1)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_count_of_stages_has_second_order_and_is_stable_as_far_as_it_claims() {
        for count in [2, 4, 6, 20, 300] {
            let stages = stages(count);
            let change = |z: f64| increments(&stages, z.into())[count].re;
            let error = 0.02f64.exp_m1() - change(0.02);
            assert!(error > 0.0 && error < 0.17 * 0.02f64.powi(3), "{count}: {error}");
            let reach = reach_of(count);
            assert!((1..=2000).all(|part| (1.0 + change(-reach * f64::from(part) / 2000.0)).abs() < 1.0), "{count}");
            assert!((1.0 + change(-1.1 * reach)).abs() > 1.0);
            assert_eq!([stages_for(0.999 * reach), stages_for(1.001 * reach)], [count, count + 2]);

            let weighted = |z: f64| {
                stages
                    .iter()
                    .zip(increments(&stages, z.into()))
                    .map(|(stage, by)| stage.error_weight * by.re)
                    .sum::<f64>()
            };
            assert!(count == 2 || (weighted(0.02) / error - 1.0).abs() < 0.02, "{count}");
        }
    }
}
