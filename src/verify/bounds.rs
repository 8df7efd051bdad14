//! Yang, Du and Zhang: splittings of high order, and schemes that keep phi within its bounds.

use super::{
    Evidence::{Exact, Independent, Printed, Regression},
    Lab, Paper,
    shape::{largest, largest_size, mean, rms_difference},
};
use crate::{error::Result, run::Simulation};
use std::f64::consts::TAU;

pub(super) static YANG_DU_ZHANG: Paper = Paper {
    name: "yang-du-zhang-2018",
    cases: &[
        ("Strang against direct sums", strang_errors),
        ("table", table),
        ("bounds", bounds),
        ("vector field", vortices),
    ],
    remarks: &["The paper's splitting rows are Euclidean norms, and its Runge-Kutta row a root mean square."],
};

/// The paper's reference: classical Runge-Kutta on the collocation system, here by direct sums.
fn reference() -> Vec<f64> {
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
    let mut u: Vec<f64> = (0..n).map(|j| 0.05 * (TAU * j as f64 / 128.0).sin()).collect();
    let dt: f64 = 0.01;
    for _ in 0..1000 {
        let k1 = rate(&u);
        let k2 = rate(&shifted(&u, &k1, dt / 2.0));
        let k3 = rate(&shifted(&u, &k2, dt / 2.0));
        let k4 = rate(&shifted(&u, &k3, dt));
        u = (0..n).map(|i| u[i] + dt * (k1[i] + 2.0 * k2[i] + 2.0 * k3[i] + k4[i]) / 6.0).collect();
    }
    u
}

fn strang_errors(lab: &Lab) -> Result<()> {
    let reference = reference();
    for (steps, printed) in [(50, 6.27e-3), (100, 1.59e-3), (200, 3.98e-4), (400, 9.95e-5)] {
        let field = lab.field("yang-du-zhang-2018/strang", &format!("time.dt = '10 / {steps}'"), steps)?;
        lab.within(
            Printed,
            format!("{steps} steps"),
            128f64.sqrt() * rms_difference(&field, &reference),
            printed,
            0.03,
        );
    }
    Ok(())
}

fn table(lab: &Lab) -> Result<()> {
    let at = |scheme: &str, end: f64, dt: f64| {
        let changes = format!("time = {{ scheme = '{scheme}', dt = {dt} }}");
        lab.field("yang-du-zhang-2018/fourth-order", &changes, (end / dt).round() as u64)
    };
    let references = [at("rk4", 1.0, 0.001)?, at("rk4", 10.0, 0.001)?];
    let rows = [
        ("strang", 1.0, [5.88e-7, 1.47e-7, 3.69e-8, 9.23e-9]),
        ("blanes-moan", 1.0, [6.68e-11, 4.19e-12, 2.54e-13, 1.69e-14]),
        ("rk4", 1.0, [9.92e-7, 6.72e-8, 4.37e-9, 2.79e-10]),
        ("strang", 10.0, [6.27e-3, 1.59e-3, 3.98e-4, 9.95e-5]),
        ("blanes-moan", 10.0, [5.48e-7, 2.77e-8, 1.61e-9, 9.90e-11]),
    ];
    for (scheme, end, errors) in rows {
        for (dt, printed) in [0.2, 0.1, 0.05, 0.025].into_iter().zip(errors) {
            let norm = if scheme == "rk4" { 1.0 } else { 128f64.sqrt() };
            let error = norm * rms_difference(&at(scheme, end, dt)?, &references[usize::from(end > 1.0)]);
            // Three digits, and the rounding of some hundred substeps. At dt = 0.2 `rk4` is unstable, and its
            // five steps amplify rounding to about 3e-8, which adds in quadrature.
            let amplified = if scheme == "rk4" && dt == 0.2 { 5e-10 } else { 0.0 };
            let tolerance = 0.005 * 10f64.powf(f64::log10(printed).floor()) + 1e-14 + amplified;
            lab.near(Printed, format!("{scheme}, T = {end}, dt = {dt}"), error, printed, tolerance);
        }
    }
    Ok(())
}

fn bounds(lab: &Lab) -> Result<()> {
    let field = lab.field("yang-du-zhang-2018/large-steps", "", 50)?;
    lab.near(Independent, "mean square after large steps", mean(field.iter().map(|phi| phi * phi)), 0.926040, 2e-6);
    let size = |case: &str, scheme: &str, more: &str| {
        let changes = format!("time = {{ scheme = '{scheme}'{more} }}");
        lab.start(&format!("yang-du-zhang-2018/{case}"), &changes)?.history(20).map(|history| largest_size(&history))
    };
    let bounded = [
        ("stabilized", "sbdf1", ""),
        ("stabilized", "etd1", ""),
        ("stabilized", "etdrk2", ""),
        ("stabilized", "sbdf1", ", stabilization = 0, dt = 0.5"),
        ("convex-splitting", "convex-splitting", ""),
        ("convex-splitting", "crank-nicolson", ", dt = 0.24"),
    ];
    for (case, scheme, more) in bounded {
        lab.at_most(Exact, format!("{scheme}{more}"), size(case, scheme, more)?, 1.0 + 1e-6);
    }
    lab.at_least(
        Regression,
        "sbdf1 past its limit",
        size("stabilized", "sbdf1", ", stabilization = 0, dt = 0.8")?,
        1.01,
    );
    Ok(())
}

fn vortices(lab: &Lab) -> Result<()> {
    let count = |simulation: &mut Simulation| -> Result<f64> {
        let [x, y] = [simulation.field_named("u1")?, simulation.field_named("u2")?];
        let angle = |i: usize, j: usize| y[i % 128 + 128 * (j % 128)].atan2(x[i % 128 + 128 * (j % 128)]);
        let winding = |(i, j): (usize, usize)| {
            let round = [angle(i, j), angle(i + 1, j), angle(i + 1, j + 1), angle(i, j + 1), angle(i, j)];
            round.windows(2).map(|pair| ((pair[1] - pair[0]) / TAU).round()).sum::<f64>().abs()
        };
        Ok((0..128 * 128).map(|cell| winding((cell % 128, cell / 128))).sum())
    };
    let mut simulation = lab.start("yang-du-zhang-2018/vortices", "")?;
    let mut lengths = Vec::new();
    for _ in 0..40 {
        simulation.advance(1)?;
        lengths.push(simulation.reading("longest")?);
    }
    lab.at_least(Regression, "vortices at t = 20", count(&mut simulation)?, 10.0);
    simulation.finish()?;
    lab.near(Regression, "vortices at t = 500", count(&mut simulation)?, 0.0, 0.0);
    lab.at_most(Exact, "greatest length", largest([largest(lengths), simulation.reading("longest")?]), 1.0 + 1e-6);
    Ok(())
}
