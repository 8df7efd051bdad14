//! Self-consistent field theory.

use super::{
    Evidence::{Exact, Independent, Printed, Regression},
    Lab, Paper,
};
use crate::error::Result;
use std::f64::consts::TAU;

pub(super) static MICHAEL: Paper = Paper {
    name: "michael-scft-2011",
    cases: &[("onset", onset), ("phases", phases), ("chi N = 100", strong_segregation), ("gyroid", gyroid)],
    remarks: &[
        "The thesis's error tables measure an indexing fault, and are not reproduced. Its period at chi N = 100 is.",
    ],
};

const LAMELLAE: &str = "michael-scft-2011/lamellae";

/// A weak wave `w` gives `ln Q = <w^2> / (chi N)` at the spinodal.
fn onset(lab: &Lab) -> Result<()> {
    let changes = "grid.size = 1.31843\ncompute.precision = 'f64'\ninitial = { w_a = '1e-3*cos(2*pi*x/1.31843)', w_b = '-1e-3*cos(2*pi*x/1.31843)' }";
    lab.near(Exact, "chi N", 0.5e-6 / lab.start(LAMELLAE, changes)?.reading("log_q")?, 10.495, 5e-4);
    Ok(())
}

fn phases(lab: &Lab) -> Result<()> {
    let rows = [
        ("lamellae at 12", LAMELLAE, "model.chi_n = 12", 1.39900, 2.95219),
        ("lamellae at 20", LAMELLAE, "", 1.65131, 3.98468),
        ("lamellae at 30", LAMELLAE, "model.chi_n = [20, 30]", 1.82758, 4.74563),
        ("cylinders", "michael-scft-2011/cylinders", "", 1.69086, 3.80221),
    ];
    for (name, config, changes, size, energy) in rows {
        let mut simulation = lab.finish(config, &format!("time.steady = 2e-5\n{changes}"))?;
        lab.near(Independent, format!("{name}, period"), simulation.reading("size_x")?, size, 1e-4);
        lab.near(Independent, format!("{name}, free energy"), simulation.diagnostics()?.energy, energy, 2e-5);
    }
    let others = [
        ("strang", LAMELLAE, "model.propagator = 'strang'", 3.98489, 2e-5),
        ("crank-nicolson, refined", "michael-scft-2011/refined-grid", "", 3.98468, 5e-4),
    ];
    for (name, config, changes, energy, tolerance) in others {
        lab.near(
            Independent,
            format!("lamellae at 20 by {name}"),
            lab.finish(config, changes)?.diagnostics()?.energy,
            energy,
            tolerance,
        );
    }

    let energy = |propagator: &str, steps: u32| -> Result<f64> {
        let changes = format!(
            "grid.cells = [40]\nmodel = {{ propagator = '{propagator}', positions = 'x', contour_steps = {steps} }}"
        );
        Ok(lab.finish("michael-scft-2011/refined-grid", &changes)?.diagnostics()?.energy)
    };
    let exact = energy("crank-nicolson", 400)?;
    let order = ((energy("explicit", 400)? - exact) / (energy("explicit", 800)? - exact)).log2();
    lab.near(Exact, "order of the explicit propagator", order, 1.0, 0.05);
    Ok(())
}

/// The thesis's propagators then run in the fields found.
fn strong_segregation(lab: &Lab) -> Result<()> {
    let mut simulation = lab.finish("michael-scft-2011/strong-lamellae", "model.contour_steps = 400")?;
    let period = simulation.reading("size_x")?;
    lab.near(Printed, "period", period, 2.336784, 3e-4);
    lab.near(Independent, "free energy", simulation.diagnostics()?.energy, 7.24895, 1e-4);
    lab.near(Independent, "ln Q", simulation.reading("log_q")?, 40.425, 0.02);

    let mut series = |name: &str| -> Result<String> {
        let field = simulation.field_named(name)?;
        let size = |mode: i32| {
            (0..)
                .zip(&field)
                .map(|(cell, w)| w * (TAU * f64::from(mode) * (f64::from(cell) + 0.5) / 128.0).cos())
                .sum::<f64>()
        };
        Ok((1..64).map(|mode| format!("{:e}*cos(2*pi*{mode}*x/d)", size(mode) / 64.0)).collect::<Vec<_>>().join(" + "))
    };
    let fields =
        format!("constants.d = {period}\ninitial = {{ w_a = '{}', w_b = '{}' }}", series("w_a")?, series("w_b")?);
    let start = |cells: usize, keys: &str| {
        lab.start(
            "michael-scft-2011/refined-grid",
            &format!("{fields}\ngrid.cells = [{cells}]\nmodel = {{ chi_n = 100, {keys} }}"),
        )
    };
    let abrupt = "d*(20*x/d - 15*(clamp(x/d, 1/11, 5/11) + clamp(x/d, 6/11, 10/11) - 7/11))/(100/11)";
    for (grid, cells, positions) in [("even", 1000, "x"), ("refined", 550, abrupt)] {
        let mut simulation = start(cells, &format!("contour_steps = 100, positions = '{positions}'"))?;
        lab.near(
            Independent,
            format!("Crank-Nicolson, {grid}, miss of the sum"),
            simulation.reading("incompressibility")?,
            3.48e-2,
            3e-4,
        );
        lab.near(Exact, format!("Crank-Nicolson, {grid}, mean of phi_a"), simulation.diagnostics()?.mean, 0.5, 1e-5);
    }
    let is_stable =
        |steps: u32| start(99, &format!("contour_steps = {steps}, positions = 'x', propagator = 'explicit'")).is_ok();
    let has_limit_between = is_stable(640) && !is_stable(560);
    lab.near(Regression, "explicit takes 640 steps, and not 560", has_limit_between.into(), 1.0, 0.0);
    Ok(())
}

fn gyroid(lab: &Lab) -> Result<()> {
    let mut simulation = lab
        .finish("michael-scft-2011/gyroid", "grid.cells = [20, 20, 20]\nmodel.contour_steps = 25\ntime.steps = 100")?;
    lab.at_most(Regression, "residual", simulation.reading("residual")?, 1e-4);
    // It is the stable phase at this composition.
    let lamellae = lab.finish(LAMELLAE, "model.fraction = 0.36")?.diagnostics()?.energy;
    lab.at_most(Regression, "free energy less that of lamellae", simulation.diagnostics()?.energy - lamellae, 0.0);
    Ok(())
}
