//! Semi-implicit and exponential schemes.

use super::{
    Evidence::{Exact, Independent, Printed, Regression},
    Lab, Paper,
    lab::ON_CPU,
    shape::{largest, rms_difference},
};
use crate::error::Result;
use std::f64::consts::{PI, SQRT_2, TAU};

pub(super) static CHEN_SHEN: Paper = Paper {
    name: "chen-shen-1998",
    cases: &[("flat interface", flat_interface), ("shrinking disc", shrinking_disc), ("elastic stripes", stripes)],
    remarks: &["The paper's finite-difference rows fit the nine-point stencil, not the five-point one that it states."],
};

fn flat_interface(lab: &Lab) -> Result<()> {
    for (derivatives, percent, beside) in [("spectral", 0.44, 0.341017), ("finite-difference", 10.43, 0.374940)] {
        let field = lab.field("chen-shen-1998/flat-interface", &format!("grid.derivatives = '{derivatives}'"), 300)?;
        let error = |cell: usize| (field[cell] / ((cell as f64 - 63.5) / SQRT_2).tanh() - 1.0).abs();
        lab.near(
            Independent,
            format!("{derivatives}, error in %"),
            100.0 * largest((32..96).map(error)),
            percent,
            0.01,
        );
        lab.near(Independent, format!("{derivatives}, first cell"), field[64], beside, 2e-6);
    }
    Ok(())
}

/// By how much the disc's area falls too slowly, in a least-squares fit from t = 50 on.
fn shrinking_disc(lab: &Lab) -> Result<()> {
    let rows = [
        (Printed, "sbdf1", "spectral", 16.7, 0.2),
        (Exact, "sbdf2", "spectral", 0.0, 0.1),
        (Printed, "sbdf1", "nine-point", 25.5, 0.3),
    ];
    for (source, scheme, derivatives, percent, tolerance) in rows {
        let changes = format!("time = {{ scheme = '{scheme}', dt = 0.5 }}\ngrid.derivatives = '{derivatives}'");
        let mut simulation = lab.start("chen-shen-1998/shrinking-disc", &changes)?;
        let mut moments = [0.0; 2];
        for offset in (0..30).map(|sample| f64::from(sample) - 14.5) {
            simulation.advance(100)?;
            let area = 4.0 * simulation.field()?.iter().filter(|&&phi| phi > 0.0).count() as f64;
            moments = [moments[0] + offset * area, moments[1] + offset * offset];
        }
        let lag = 100.0 * (1.0 + moments[0] / moments[1] / 50.0 / TAU);
        lab.near(source, format!("{scheme}, {derivatives}, lag in %"), lag, percent, tolerance);
    }
    Ok(())
}

/// The mean of cos 4 theta over the interfaces' normals is 1 for stripes along the axes, and 0 for a maze.
fn stripes(lab: &Lab) -> Result<()> {
    let alignment = |elasticity: f64| -> Result<f64> {
        let changes = format!("grid.cells = [96, 96]\nconstants.elasticity = {elasticity}");
        let field = lab.field("chen-shen-1998/elastic-stripes", &changes, 500)?;
        let at = |x: usize, y: usize| field[x % 96 + 96 * (y % 96)];
        let cells = (0..96 * 96).map(|cell| (cell % 96, cell / 96));
        let slopes = cells.map(|(x, y)| (at(x + 2, y + 1) - at(x, y + 1), at(x + 1, y + 2) - at(x + 1, y)));
        let weighted =
            |weight: fn(f64) -> f64| slopes.clone().map(|(x, y)| (x * x + y * y) * weight(y.atan2(x))).sum::<f64>();
        Ok(weighted(|angle| (4.0 * angle).cos()) / weighted(|_| 1.0))
    };
    lab.at_least(Regression, "alignment with the axes", alignment(2.0)?, 0.6);
    lab.near(Regression, "the same without elasticity", alignment(0.0)?, 0.0, 0.15);
    Ok(())
}

pub(super) static DU_ZHU: Paper = Paper {
    name: "du-zhu-2005",
    cases: &[("vanishing time", vanishing_times), ("two points", two_points)],
    remarks: &["The paper does not give the disc's radius; 12.5 is inferred."],
};

fn vanishing_times(lab: &Lab) -> Result<()> {
    let table = [
        (1.0, [105.826, 94.294, 82.844, 77.358, 76.239]),
        (0.5, [91.101, 84.620, 77.865, 76.312, 76.066]),
        (0.25, [83.621, 80.160, 76.577, 76.092, 76.047]),
        (0.1, [79.091, 77.647, 76.142, 76.050, 76.046]),
    ];
    for (dt, times) in table {
        for (scheme, time) in ["sbdf1", "etd1", "etdrk2", "etdrk3", "etdrk4"].into_iter().zip(times) {
            let changes = format!("time = {{ scheme = '{scheme}', dt = {dt} }}");
            let last = lab
                .after("du-zhu-2005/vanishing-disc", &changes, (70.0 / dt) as u64)?
                .until(|totals| totals.max <= 0.0)?;
            lab.near(
                Independent,
                format!("{scheme}, dt = {dt}"),
                last.interpolated(|totals| totals.max, 0.0, |totals| totals.time),
                time,
                0.002,
            );
        }
    }
    Ok(())
}

fn two_points(lab: &Lab) -> Result<()> {
    const CONFIG: &str = "du-zhu-2005/two-point";
    for (radius, dt, time) in [(1.0, 0.25, 80.122), (2.0, 0.5, 83.638)] {
        let changes = format!("time = {{ contour_radius = {radius}, dt = {dt} }}");
        let last = lab.after(CONFIG, &changes, (70.0 / dt) as u64)?.until(|totals| totals.max <= 0.0)?;
        let found = last.interpolated(|totals| totals.max, 0.0, |totals| totals.time);
        lab.near(Independent, format!("vanishing time, r = {radius}"), found, time, 0.002);
    }
    // The paper's Eq. (3.11) is one step's factor on a wave under `u_t = Lap u + lambda u`. The second step is its limit, pi / r.
    let lambda = -1.5;
    let xi = -(TAU / 8.0).powi(2);
    for (radius, dt) in [(1.0, 0.5), (3.0, PI / 3.0)] {
        let changes = format!(
            "model.potential = '0.75*phi^2'\ninitial.phi = 'cos(pi*x/4)'\ntime = {{ contour_radius = {radius}, dt = {dt} }}"
        );
        let (sine, cosine) = f64::sin_cos(radius * dt);
        let modulus_squared = xi * xi + radius * radius;
        let factor = ((xi * dt).exp() * (modulus_squared + lambda * (xi * cosine + radius * sine)) - lambda * xi)
            / modulus_squared;
        lab.near(Exact, format!("a wave's factor, r = {radius}"), lab.field(CONFIG, &changes, 1)?[0], factor, 2e-6);
    }
    Ok(())
}

pub(super) static FENG: Paper = Paper {
    name: "feng-2013",
    cases: &[("hump", hump), ("compact derivatives", compact_derivatives)],
    remarks: &[
        "The paper's 1.9972e-5 is a misprint for 1.9972e-4. Of its other errors, only the orders are reproduced.",
    ],
};

fn hump(lab: &Lab) -> Result<()> {
    let at = |steps: u64, more: &str| lab.field("feng-2013/hump", &format!("time.dt = '5 / {steps}'\n{more}"), steps);
    let reference = at(50_000, ON_CPU)?;
    for (level, printed) in [3.0529e-3, 1.5742e-3, 7.9852e-4, 4.0100e-4, 1.9972e-4].into_iter().enumerate() {
        let error = SQRT_2 * rms_difference(&at(50 << level, "")?, &reference);
        lab.within(Printed, format!("error in {} steps", 50 << level), error, printed, 2e-4);
    }
    Ok(())
}

/// On the paper's nodes, against the spectral solution at the same points.
fn compact_derivatives(lab: &Lab) -> Result<()> {
    for (cells, expected) in [(10, 3.62e-5), (20, 2.24e-6), (40, 1.38e-7)] {
        let at = |derivatives: &str| {
            let changes = format!(
                "grid = {{ cells = [{cells}, {cells}], origin = '-h/2', derivatives = '{derivatives}' }}\ntime.dt = 0.01"
            );
            lab.field("feng-2013/smooth", &changes, 200)
        };
        lab.within(
            Independent,
            format!("error on {cells}^2"),
            TAU * rms_difference(&at("compact")?, &at("spectral")?),
            expected,
            0.03,
        );
    }
    Ok(())
}
