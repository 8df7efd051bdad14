use crate::{after, assert_near, on_gpu, shipped};
use std::f64::consts::{PI, SQRT_2, TAU};

#[test]
fn pfhub_1b_energies() {
    let mut simulation = shipped("benchmarks/pfhub-1b", &[]);
    for (steps, energy) in [(0, 319.043), (100, 304.125), (100, 209.42), (800, 129.89)] {
        simulation.advance(steps).unwrap();
        let totals = simulation.diagnostics().unwrap();
        assert_near(totals.energy, energy, 0.002 * energy);
        assert_near(totals.mean, 0.502523, 1e-6);
    }
}

#[test]
fn chen_shen_flat_interface() {
    for (derivatives, percent, beside_interface) in
        [("spectral", 0.44, 0.341017), ("finite-difference", 10.43, 0.374940)]
    {
        let grid = format!("[grid]\nderivatives = '{derivatives}'");
        let field = after(shipped("papers/chen-shen-1998/flat-interface", &[("[grid]", &grid)]), 300);
        let error = |cell: usize| (field[cell] / ((cell as f64 - 63.5) / SQRT_2).tanh() - 1.0).abs();
        assert_near(100.0 * (32..96).map(error).fold(0.0, f64::max), percent, 0.01);
        assert_near(field[64], beside_interface, 2e-6);
    }
}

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
        let dt = format!("\ndt = {}", 10.0 / steps as f64);
        let field = after(shipped("papers/yang-du-zhang-2018/strang", &[("\ndt = 0.2", &dt)]), steps);
        let error = field.iter().zip(&reference).map(|(u, exact)| (u - exact).powi(2)).sum::<f64>().sqrt();
        println!("{steps} steps: {error:e}");
        assert_near(error, published, 0.03 * published);
    }
}

#[test]
fn modica_mortola_fronts() {
    let mut simulation = shipped("papers/kim-modica-mortola-2025/fronts", &[]);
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
fn modica_mortola_orders_on_the_gpu_in_f64() {
    for (scheme, first_difference) in [("lie", 1.4208e-4), ("strang", 1.1826e-6)] {
        let at = |steps: u64| {
            let config = format!(
                "compute.precision = 'f64'
                 grid = {{ cells = 128, size = 2, origin = -1, boundary = 'no-flux' }}
                 model = {{ equation = 'allen-cahn', potential = 'modica-mortola', alpha = 10, potential_scale = '10 / 0.2^2' }}
                 initial.phi = '1 - (tanh((x+0.2)/0.05) + tanh((x-0.2)/0.05) + tanh((x+0.5)/0.05) + tanh((x-0.5)/0.05)) / 4'
                 time = {{ scheme = '{scheme}', dt = '1e-4 / {steps}', steps = {steps} }}"
            );
            after(on_gpu(&config), steps)
        };
        let difference = (at(10).iter().zip(at(20)).map(|(a, b)| (a - b).powi(2)).sum::<f64>() / 128.0).sqrt();
        assert_near(difference, first_difference, 1e-4 * first_difference);
    }
}
