//! The community's benchmarks.

use super::{
    Evidence::{Exact, Independent},
    Lab, Paper,
    shape::rms_difference,
};
use crate::error::Result;
use std::f64::consts::{SQRT_2, TAU};

pub(super) static COMMUNITY: Paper = Paper {
    name: "community-benchmarks",
    cases: &[
        ("PFHub 1a", |lab| {
            energies(
                lab,
                "pfhub-1a",
                &[
                    (1.0, 318.86, 0.002),
                    (5.0, 316.41, 0.002),
                    (10.0, 297.94, 0.002),
                    (20.0, 212.96, 0.05),
                    (100.0, 137.05, 0.05),
                ],
            )
        }),
        ("PFHub 1b", fixed_steps),
        ("PFHub 1b under step control", |lab| {
            energies(
                lab,
                "pfhub-1b-long",
                &[(100.0, 129.89, 0.005), (200.0, 111.45, 0.005), (500.0, 92.21, 0.005), (1000.0, 73.99, 0.005)],
            )
        }),
        ("PFHub 1c", t_shape),
        ("PFHub 2a", ripening),
        ("diblock", diblock),
    ],
    remarks: &["The energies of PFHub 1c are those of one upload, Frichtl's. None solves 1d on the surface."],
};

/// Each time has its energy, and the share by which that may be missed.
fn energies(lab: &Lab, name: &str, expected: &[(f64, f64, f64)]) -> Result<()> {
    let mut simulation = lab.start(name, "")?;
    for &(time, energy, share) in expected {
        let found = simulation.until(|totals| totals.time >= time)?.interpolated(
            |totals| totals.time,
            time,
            |totals| totals.energy,
        );
        lab.within(Independent, format!("energy at t = {time}"), found, energy, share);
    }
    Ok(())
}

fn fixed_steps(lab: &Lab) -> Result<()> {
    let mut simulation = lab.start("pfhub-1b", "")?;
    for (time, steps, energy) in [(0, 0, 319.043), (10, 100, 304.125), (20, 100, 209.42), (100, 800, 129.89)] {
        simulation.advance(steps)?;
        lab.within(Independent, format!("energy at t = {time}"), simulation.diagnostics()?.energy, energy, 0.002);
    }
    lab.near(Independent, "mean", simulation.diagnostics()?.mean, 0.502523, 1e-6);
    Ok(())
}

fn t_shape(lab: &Lab) -> Result<()> {
    let mut simulation = lab.start("pfhub-1c", "")?;
    for (time, steps, energy) in [(10, 40, 29.36), (100, 360, 14.37)] {
        simulation.advance(steps)?;
        lab.within(Independent, format!("energy at t = {time}"), simulation.diagnostics()?.energy, energy, 0.05);
    }
    Ok(())
}

fn ripening(lab: &Lab) -> Result<()> {
    let mut simulation = lab.start("pfhub-2a", "time.dt = 0.01")?;
    for (time, steps, energy) in [(0, 0, 9141.8), (1, 100, 3493.4), (10, 900, 2002.0)] {
        simulation.advance(steps)?;
        lab.within(Independent, format!("energy at t = {time}"), simulation.diagnostics()?.energy, energy, 0.005);
    }
    Ok(())
}

/// Close to the onset, only waves near `k^4 = sigma / kappa` can grow.
fn diblock(lab: &Lab) -> Result<()> {
    let mut simulation = lab.finish("diblock", "constants.sigma = 0.24\ngrid.cells = [1024]")?;
    let period = TAU / 0.24f64.powf(0.25);
    lab.near(Exact, "period", simulation.reading("length_scale")?, period, 0.01 * period);
    // One mode of amplitude a has the energy (sqrt(4 sigma) - 1) a^2 / 4 + 3 a^4 / 32.
    let field = simulation.field()?;
    let amplitude = (4.0 / 3.0 * (1.0 - 0.96f64.sqrt())).sqrt();
    lab.near(Exact, "amplitude", SQRT_2 * rms_difference(&field, &[0.0; 1024]), amplitude, 0.05 * amplitude);
    Ok(())
}
