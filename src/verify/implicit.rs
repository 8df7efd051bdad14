//! Schemes that solve a system.

use super::{
    Evidence::{Exact, Independent, Printed, Regression},
    Lab, Paper,
    shape::{largest, mean, outline},
};
use crate::error::Result;
use std::f64::consts::PI;

pub(super) static LEE_COMPARISON: Paper = Paper {
    name: "lee-ch-comparison-2013",
    cases: &[("six schemes", six_schemes)],
    remarks: &["The paper's table of step limits lacks eps and the run's length, and is not reproduced."],
};

fn six_schemes(lab: &Lab) -> Result<()> {
    let rows = [
        ("euler", "scheme = 'euler', dt = 4e-6", 1000, 0.140474, 0.746237),
        ("backward-euler", "scheme = 'backward-euler', solver = 'multigrid'", 20, 0.138972, 0.752312),
        ("crank-nicolson", "scheme = 'crank-nicolson', solver = 'krylov'", 20, 0.140459, 0.746165),
        ("sbdf1", "scheme = 'sbdf1'", 20, 0.144450, 0.729782),
        ("linear splitting", "scheme = 'sbdf1', stabilization = 2", 20, 0.167385, 0.682359),
        ("convex-splitting", "solver = 'multigrid'", 20, 0.149536, 0.706961),
    ];
    for (name, keys, steps, energy, max) in rows {
        let totals =
            lab.after("lee-ch-comparison-2013/six-schemes", &format!("time = {{ {keys} }}"), steps)?.diagnostics()?;
        lab.near(Independent, format!("{name}, energy"), totals.energy, energy, 2e-6);
        lab.near(Independent, format!("{name}, largest phi"), totals.max, max, 5e-6);
    }
    Ok(())
}

pub(super) static KIM_BAE: Paper = Paper {
    name: "kim-bae-amr-2008",
    cases: &[("energy inequality", energy_inequality), ("band and disc", band_and_disc)],
    remarks: &["The paper's energy bound pairs the wrong inner products; this is the corrected one."],
};

/// With `d` the step's change: `E' - E <= -|d|^2 / 2 - kappa |grad d|^2 / 2`, less a further term in mu.
fn energy_inequality(lab: &Lab) -> Result<()> {
    for (dt, solver) in [1e-5, 1e-2, 1e3].into_iter().flat_map(|dt| [(dt, "multigrid"), (dt, "krylov")]) {
        let changes = format!(
            "grid.cells = [32, 32]\nconstants.eps = 0.03\ninitial.phi = 'noise'\ntime = {{ dt = {dt}, solver = '{solver}' }}"
        );
        let mut simulation = lab.start("kim-bae-amr-2008/spinodal", &changes)?;
        let mut excess = f64::NEG_INFINITY;
        for _ in 0..4 {
            let before = simulation.field()?;
            let energy = simulation.diagnostics()?.energy;
            simulation.advance(1)?;
            let change: Vec<f64> = simulation.field()?.iter().zip(before).map(|(new, old)| new - old).collect();
            let rises = |cell: usize| {
                [cell / 32 * 32 + (cell + 1) % 32, (cell + 32) % 1024].map(|next| change[next] - change[cell])
            };
            let gradient: f64 = (0..1024).flat_map(rises).map(|rise| rise * rise).sum();
            let least_drop = 0.5 * (mean(change.iter().map(|d| d * d)) + 0.03 * 0.03 * gradient);
            excess = excess.max(simulation.diagnostics()?.energy - (energy - least_drop));
        }
        lab.at_most(Exact, format!("excess at dt = {dt:e}, {solver}"), excess, 0.0);
    }
    Ok(())
}

fn band_and_disc(lab: &Lab) -> Result<()> {
    for (case, energy, solver) in [("band", 0.009327, "multigrid"), ("disc", 0.009068, "krylov")] {
        let mut uniform = lab.finish(&format!("kim-bae-amr-2008/{case}"), &format!("time.solver = '{solver}'"))?;
        let mut refined = lab.finish(&format!("kim-bae-amr-2008/refined-{case}"), "")?;
        lab.near(Independent, format!("{case}, energy"), uniform.diagnostics()?.energy, energy, 1e-6);
        lab.near(Independent, format!("refined {case}, energy"), refined.diagnostics()?.energy, energy, 1e-6);
        lab.at_most(
            Regression,
            format!("refined {case}, share of the cells"),
            refined.reading("active_cells")? / 65_536.0,
            0.5,
        );
        let [points, others] = [outline(&refined.field()?, 256), outline(&uniform.field()?, 256)];
        let nearness = |[x, y]: &[f64; 2]| largest(points.iter().map(|point| -(point[0] - x).hypot(point[1] - y)));
        lab.at_most(
            Regression,
            format!("refined {case}, shift in cells"),
            largest(others.iter().map(|other| -nearness(other))),
            0.5,
        );
    }
    Ok(())
}

pub(super) static HAO: Paper = Paper {
    name: "hao-bifurcation",
    cases: &[("one step", single_steps), ("final well", wrong_wells), ("bifurcation", bifurcation_points)],
    remarks: &["The paper's modified Crank-Nicolson scheme is first order."],
};

const WRONG_WELL: &str = "hao-bifurcation/wrong-well";

/// The value of the cell that is farthest from `expected`.
fn farthest(field: Vec<f64>, expected: f64) -> f64 {
    field
        .into_iter()
        .max_by(|one, other| (one - expected).abs().total_cmp(&(other - expected).abs()))
        .unwrap_or(f64::NAN)
}

/// The paper also prints -0.984375, -4.8 and 68, but rounds their starts, so the steps end slightly off those.
fn single_steps(lab: &Lab) -> Result<()> {
    let steps = [
        (Independent, "crank-nicolson", 1.9931, -0.984364, 2e-6),
        (Independent, "crank-nicolson", 5.074, -4.80026, 1e-5),
        (Printed, "dirk", 22.70665, 7.0, 5e-5),
        (Independent, "dirk", 95.72, 67.99993, 2e-4),
        (Independent, "backward-euler", 1.9931, 1.258470, 2e-6),
        (Independent, "modified-cn", 3.5, -1.092119, 2e-6),
    ];
    for (source, scheme, start, end, tolerance) in steps {
        let field = lab.field(WRONG_WELL, &format!("initial.phi = {start}\ntime.scheme = '{scheme}'"), 1)?;
        lab.near(source, format!("{scheme} from {start}"), farthest(field, end), end, tolerance);
    }
    Ok(())
}

fn wrong_wells(lab: &Lab) -> Result<()> {
    let cases = [
        (Regression, "crank-nicolson", 1.6, 1.0),
        (Printed, "crank-nicolson", 1.9931, -1.0),
        (Independent, "modified-cn", 3.5, -1.0),
        (Printed, "dirk", 7.0, -1.0),
        (Independent, "backward-euler", 7.0, 1.0),
    ];
    for (source, scheme, start, well) in cases {
        let field = lab.field(WRONG_WELL, &format!("constants.start = {start}\ntime.scheme = '{scheme}'"), 20)?;
        lab.near(source, format!("{scheme} from {start}"), farthest(field, well), well, 1e-4);
    }
    Ok(())
}

/// At a bifurcation point, the gain of a faint wave has a pole. So its inverse passes through 0, between two values of eps.
fn bifurcation_points(lab: &Lab) -> Result<()> {
    for (scheme, gamma) in [("backward-euler", 0.01), ("crank-nicolson", 0.005)] {
        for wavenumber in [0.5, 1.0, 2.0] {
            let inverse_gain = |eps: f64| -> Result<f64> {
                let changes = format!("constants = {{ eps = {eps}, k = {wavenumber} }}\ntime.scheme = '{scheme}'");
                let mut simulation = lab.start("hao-bifurcation/bifurcation", &changes)?;
                let before = simulation.field()?[0];
                simulation.advance(1)?;
                Ok(before / simulation.field()?[0])
            };
            let expected = (1.0 / gamma + (PI * wavenumber).powi(2)).powf(-0.5);
            let [low, high] = [0.998 * expected, 1.003 * expected];
            let [at_low, at_high] = [inverse_gain(low)?, inverse_gain(high)?];
            let pole = low + (high - low) * at_low / (at_low - at_high);
            lab.within(Exact, format!("{scheme}, k = {wavenumber}, eps"), pole, expected, 2e-5);
        }
    }
    Ok(())
}
