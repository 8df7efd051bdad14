//! Yang, Du and Zhang; Wang; Yang, Li, Lee, Choi and Kim; Kim and others; Huang, Yang, Wang and Cui.

use crate::{after, assert_near, rms_difference, shipped, until};
use std::f64::consts::{PI, TAU};

const ON_CPU: &str = "compute.backend = 'cpu'";

/// The paper's reference: classical Runge-Kutta on the collocation system, here by direct sums.
fn yang_reference() -> Vec<f64> {
    let n = 128;
    let entry = |shift: usize| {
        (-63..=64).map(|k| -f64::from(k * k) * (TAU * f64::from(k) * shift as f64 / 128.0).cos()).sum::<f64>() / 128.0
    };
    let second_derivative: Vec<f64> = (0..n).map(entry).collect();
    let rate = |u: &[f64]| -> Vec<f64> {
        (0..n)
            .map(|i| {
                0.01 * (0..n).map(|j| second_derivative[(i + n - j) % n] * u[j]).sum::<f64>() + u[i] - u[i].powi(3)
            })
            .collect()
    };
    let shifted = |u: &[f64], slope: &[f64], dt: f64| -> Vec<f64> {
        u.iter().zip(slope).map(|(u, slope)| u + dt * slope).collect()
    };
    let (mut u, dt): (Vec<f64>, f64) = ((0..n).map(|j| 0.05 * (TAU * j as f64 / 128.0).sin()).collect(), 0.01);
    for _ in 0..1000 {
        let k1 = rate(&u);
        let k2 = rate(&shifted(&u, &k1, dt / 2.0));
        let k3 = rate(&shifted(&u, &k2, dt / 2.0));
        let k4 = rate(&shifted(&u, &k3, dt));
        u = (0..n).map(|i| u[i] + dt * (k1[i] + 2.0 * k2[i] + 2.0 * k3[i] + k4[i]) / 6.0).collect();
    }
    u
}

#[test]
fn yang_du_zhang_strang_errors() {
    let reference = yang_reference();
    assert_near(reference[1], 0.333705, 1e-6);
    for (steps, published) in [(50, 6.27e-3), (100, 1.59e-3), (200, 3.98e-4), (400, 9.95e-5)] {
        let dt = format!("time.dt = {}", 10.0 / steps as f64);
        let field = after(shipped("papers/yang-du-zhang-2018/strang", &dt), steps);
        let error = field.iter().zip(&reference).map(|(u, exact)| (u - exact).powi(2)).sum::<f64>().sqrt();
        assert_near(error, published, 0.03 * published);
    }
}

#[test]
fn yang_du_zhang_table_in_f64() {
    let at = |scheme: &str, end: f64, dt: f64| {
        let simulation =
            shipped("papers/yang-du-zhang-2018/fourth-order", &format!("time = {{ scheme = '{scheme}', dt = {dt} }}"));
        after(simulation, (end / dt).round() as u64)
    };
    let references = [1.0, 10.0].map(|end| at("rk4", end, 0.001));
    // The paper's splitting rows are Euclidean norms, and its Runge-Kutta row a root mean square.
    let rows = [
        ("strang", 1.0, [5.88e-7, 1.47e-7, 3.69e-8, 9.23e-9]),
        ("blanes-moan", 1.0, [6.68e-11, 4.19e-12, 2.54e-13, 1.69e-14]),
        ("rk4", 1.0, [9.92e-7, 6.72e-8, 4.37e-9, 2.79e-10]),
        ("strang", 10.0, [6.27e-3, 1.59e-3, 3.98e-4, 9.95e-5]),
        ("blanes-moan", 10.0, [5.48e-7, 2.77e-8, 1.61e-9, 9.90e-11]),
    ];
    for (scheme, end, errors) in rows {
        for (dt, published) in [0.2, 0.1, 0.05, 0.025].into_iter().zip(errors) {
            let norm = if scheme == "rk4" { 1.0 } else { 128f64.sqrt() };
            let error = norm * rms_difference(&at(scheme, end, dt), &references[usize::from(end > 1.0)]);
            // Three digits, and the rounding of some hundred substeps. At dt = 0.2 `rk4` is unstable, and its
            // five steps amplify rounding to about 3e-8, which adds in quadrature.
            let amplified = if scheme == "rk4" && dt == 0.2 { 5e-10 } else { 0.0 };
            assert_near(error, published, 0.005 * 10f64.powf(f64::log10(published).floor()) + 1e-14 + amplified);
        }
    }
}

#[test]
fn yang_du_zhang_bounds() {
    let field = after(shipped("papers/yang-du-zhang-2018/large-steps", ""), 50);
    assert_near(field.iter().map(|phi| phi * phi).sum::<f64>() / 128.0, 0.926040, 2e-6);
    let largest = |changes: &str| {
        let mut simulation = shipped("papers/yang-du-zhang-2018/stabilized", changes);
        let mut size = |_| {
            simulation.advance(1).unwrap();
            simulation.diagnostics().map(|totals| totals.max.max(-totals.min)).unwrap()
        };
        (0..20).map(&mut size).fold(0.0, f64::max)
    };
    for changes in ["", "time.scheme = 'etd1'", "time.scheme = 'etdrk2'", "time = { stabilization = 0, dt = 0.5 }"] {
        assert!(largest(changes) < 1.0 + 1e-6, "{changes}");
    }
    assert!(largest("time = { stabilization = 0, dt = 0.8 }") > 1.01);
}

#[test]
fn wang_three_columns() {
    let columns = [
        (0.01, [3.5028e-5, 1.0643e-5, 2.8278e-6, 7.1748e-7, 1.7974e-7]),
        (0.5, [8.2108e-5, 5.6643e-5, 2.5915e-5, 1.0802e-5, 4.1990e-6]),
        (0.8, [1.0983e-4, 1.0661e-4, 4.6227e-5, 1.7582e-5, 6.6814e-6]),
    ];
    for (eps, errors) in columns {
        let at = |steps: u64, more: &str| {
            let changes = format!("constants.eps = {eps}\ntime.dt = {}\n{more}", 1.0 / steps as f64);
            after(shipped("papers/wang-strang-ssprk/corner-block", &changes), steps)
        };
        let reference = at(5000, ON_CPU);
        for (level, published) in errors.into_iter().enumerate() {
            assert_near(rms_difference(&at(10 << level, ""), &reference), published, 0.005 * published);
        }
    }
}

#[test]
fn yang_fast_evolution_keeps_the_interface() {
    let in_interface = |changes: &str| {
        after(shipped("papers/yang-fast-evolution-2023/square", changes), 30)
            .iter()
            .filter(|phi| phi.abs() < 0.9)
            .count()
    };
    assert_eq!([in_interface(""), in_interface("time.reaction_scale = 1")], [644, 0]);
}

#[test]
fn modica_mortola_fronts() {
    let mut simulation = shipped("papers/kim-modica-mortola-2025/fronts", "");
    for (steps, published) in [(10, 0.5769), (40, 1.0300), (70, 1.4371)] {
        simulation.advance(steps).unwrap();
        let field = simulation.field().unwrap();
        // The front is placed by the field's own cosine series; a straight line would be off by 1e-3.
        let mode = |k: usize, x: f64| (PI * k as f64 * x / 9.0).cos();
        let coefficient = |k: usize| {
            (0..180).map(|i| field[i] * mode(k, 0.05 * (i as f64 + 0.5))).sum::<f64>()
                / if k == 0 { 180.0 } else { 90.0 }
        };
        let phi = |x: f64| (0..180).map(|k| coefficient(k) * mode(k, x)).sum::<f64>();
        assert!(phi(published - 1e-4) > 2.75 && phi(published + 1e-4) < 2.75);
    }
}

#[test]
fn modica_mortola_orders() {
    let rows = [
        ("lie", "frozen", [1.4208e-4, 7.2298e-5]),
        ("strang", "frozen", [5.0300e-5, 2.5513e-5]),
        ("strang", "midpoint", [1.1826e-6, 2.9594e-7]),
    ];
    for (scheme, reaction, differences) in rows {
        let fields = [10, 20, 40].map(|steps| {
            let changes = format!("time = {{ scheme = '{scheme}', reaction = '{reaction}', dt = '1e-4 / {steps}' }}");
            after(shipped("papers/kim-modica-mortola-2025/convergence", &changes), steps)
        });
        for (pair, expected) in fields.windows(2).zip(differences) {
            assert_near(rms_difference(&pair[0], &pair[1]), expected, 1e-4 * expected);
        }
    }
}

/// With no heat flow, one long step of the exact reaction equals many short ones of another.
#[test]
fn modica_mortola_exact_reaction() {
    for (alpha, precision, tolerance) in [(4, "f32", 2e-6), (12, "f32", 2e-6), (10, "f64", 2e-8)] {
        let at = |reaction: &str, steps: u64, more: &str| {
            let changes = format!(
                "constants = {{ alpha = {alpha}, eps = 1 }}\nmodel.kappa = 0\ninitial.phi = 'x + h/2'\n{more}
                 time = {{ reaction = '{reaction}', dt = '0.3 / {steps}' }}"
            );
            after(shipped("papers/kim-modica-mortola-2025/convergence", &changes), steps)
        };
        let (exact, reference) =
            (at("exact", 1, &format!("compute.precision = '{precision}'")), at("ssprk2", 20_000, ON_CPU));
        exact.iter().zip(reference).for_each(|(found, expected)| assert_near(*found, expected, tolerance));
    }
}

#[test]
fn modica_mortola_discs_vanish_in_turn() {
    let mut simulation = shipped("papers/kim-modica-mortola-2025/staircase", "");
    let discs = [(106, 21, 0.0), (21, 106, 0.0), (64, 106, 1.0), (106, 64, 1.0), (106, 106, 2.0)];
    let mut vanished = [0; 5];
    for step in 1..=22 {
        simulation.advance(1).unwrap();
        let field = simulation.field().unwrap();
        for (when, (x, y, base)) in vanished.iter_mut().zip(discs).filter(|pair| *pair.0 == 0) {
            *when = if field[x + 128 * y] < base + 0.5 { step } else { 0 };
        }
    }
    assert_eq!(vanished, [5, 8, 11, 15, 20]);
}

#[test]
fn huang_extinction_times() {
    for (case, time, steps) in [("pinch-off", 0.0477, 50), ("dumbbell", 0.1172, 304), ("crossed-ellipses", 0.0168, 249)]
    {
        let [single, double] = ["f32", "f64"].map(|precision| {
            let mut simulation = shipped(
                &format!("papers/huang-adaptive-fem-2019/{case}"),
                &format!("compute.precision = '{precision}'"),
            );
            until(&mut simulation, |totals| totals.min * totals.max > 0.0)[1]
        });
        assert_near(single.time, time, 1e-4);
        assert_near(double.time, time, 1e-4);
        // Crank-Nicolson leaves the shortest waves undamped, so in f32 their rounding tips some decisions.
        assert_near(double.step as f64, f64::from(steps), 2.0);
    }
}
