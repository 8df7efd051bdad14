//! Splittings of Allen-Cahn, and their reactions.

use super::{
    Evidence::{Independent, Printed, Regression},
    Lab, Paper,
    lab::ON_CPU,
    shape::{crossing, largest, rms_difference},
};
use crate::error::Result;
use std::f64::consts::PI;

pub(super) static WANG_STRANG: Paper = Paper {
    name: "wang-strang-ssprk",
    cases: &[("error", three_columns)],
    remarks: &["The paper's Table 1 belongs to eps = 0.01, not 0.1, and to a block in the corner."],
};

fn three_columns(lab: &Lab) -> Result<()> {
    let columns = [
        (0.01, [3.5028e-5, 1.0643e-5, 2.8278e-6, 7.1748e-7, 1.7974e-7]),
        (0.5, [8.2108e-5, 5.6643e-5, 2.5915e-5, 1.0802e-5, 4.1990e-6]),
        (0.8, [1.0983e-4, 1.0661e-4, 4.6227e-5, 1.7582e-5, 6.6814e-6]),
    ];
    for (eps, errors) in columns {
        let at = |steps: u64, more: &str| {
            lab.field(
                "wang-strang-ssprk/corner-block",
                &format!("constants.eps = {eps}\ntime.dt = '1 / {steps}'\n{more}"),
                steps,
            )
        };
        let reference = at(5000, ON_CPU)?;
        for (steps, printed) in [10, 20, 40, 80, 160].into_iter().zip(errors) {
            lab.within(
                Printed,
                format!("eps = {eps}, {steps} steps"),
                rms_difference(&at(steps, "")?, &reference),
                printed,
                0.005,
            );
        }
    }
    Ok(())
}

pub(super) static YANG_FAST: Paper = Paper {
    name: "yang-fast-evolution-2023",
    cases: &[("optimal scale", optimal_scales), ("cells in the interface", kept_interface)],
    remarks: &["The paper's Table 1 is not reproduced: the shortened reaction does not improve a circle's radius."],
};

fn optimal_scales(lab: &Lab) -> Result<()> {
    let printed = [
        (4, 0.25, 0.804251680921130),
        (4, 25.0, 0.075373489593684),
        (3, 2.5, 0.250257522258017),
        (8, 0.25, 0.945814153207948),
        (8, 2.0, 0.698082018155315),
        (8, 4.0, 0.550896003327188),
    ];
    for (cells, dt, scale) in printed {
        let changes = format!("constants.eps = '{cells}*h/(2*sqrt(2)*atanh(0.9))'\ntime.dt = '{dt}*h^2'");
        let found = lab.start("yang-fast-evolution-2023/circle", &changes)?.result("reaction_scale")?;
        lab.near(Printed, format!("{cells} cells, dt = {dt} h^2"), found, scale, 1e-13);
    }
    Ok(())
}

fn kept_interface(lab: &Lab) -> Result<()> {
    for (scale, cells) in [("optimal", 644.0), ("1", 0.0)] {
        let field = lab.field("yang-fast-evolution-2023/square", &format!("time.reaction_scale = '{scale}'"), 30)?;
        lab.near(
            Independent,
            format!("scale {scale}"),
            field.iter().filter(|phi| phi.abs() < 0.9).count() as f64,
            cells,
            0.0,
        );
    }
    Ok(())
}

pub(super) static MODICA_MORTOLA: Paper = Paper {
    name: "kim-modica-mortola-2025",
    cases: &[
        ("front", fronts),
        ("step error", orders),
        ("exact reaction", exact_reaction),
        ("step at which a disc vanishes", staircase),
    ],
    remarks: &["The paper's Strang scheme is first order, and its arccos form gives NaN on the barriers."],
};

const CONVERGENCE: &str = "kim-modica-mortola-2025/convergence";

/// The front is placed by the field's own cosine series; a straight line would be off by 1e-3.
fn fronts(lab: &Lab) -> Result<()> {
    let mut simulation = lab.start("kim-modica-mortola-2025/fronts", "")?;
    for (steps, place) in [(10, 0.5769), (40, 1.0300), (70, 1.4371)] {
        simulation.advance(steps)?;
        let field = simulation.field()?;
        let mode = |k: usize, x: f64| (PI * k as f64 * x / 9.0).cos();
        let sum = |k: usize| (0..180).map(|i| field[i] * mode(k, 0.05 * (i as f64 + 0.5))).sum::<f64>();
        let coefficients: Vec<f64> = (0..180).map(|k| sum(k) / if k == 0 { 180.0 } else { 90.0 }).collect();
        let excess = |x: f64| (0..180).map(|k| coefficients[k] * mode(k, x)).sum::<f64>() - 2.75;
        lab.near(
            Independent,
            format!("step {}", simulation.diagnostics()?.step),
            crossing(excess, 0.0, 3.0),
            place,
            1e-4,
        );
    }
    Ok(())
}

fn orders(lab: &Lab) -> Result<()> {
    let rows = [
        ("lie", "frozen", [1.4208e-4, 7.2298e-5]),
        ("strang", "frozen", [5.0300e-5, 2.5513e-5]),
        ("strang", "midpoint", [1.1826e-6, 2.9594e-7]),
    ];
    for (scheme, reaction, differences) in rows {
        let at = |steps: u64| {
            let changes = format!("time = {{ scheme = '{scheme}', reaction = '{reaction}', dt = '1e-4 / {steps}' }}");
            lab.field(CONVERGENCE, &changes, steps)
        };
        for ((pair, expected), steps) in [at(10)?, at(20)?, at(40)?].windows(2).zip(differences).zip([10, 20]) {
            lab.within(
                Independent,
                format!("{scheme}, {reaction}, {steps} steps"),
                rms_difference(&pair[0], &pair[1]),
                expected,
                1e-4,
            );
        }
    }
    Ok(())
}

/// With no heat flow, one long step of the exact reaction equals many short ones of another.
fn exact_reaction(lab: &Lab) -> Result<()> {
    for (alpha, precision, tolerance) in [(4, "f32", 2e-6), (12, "f32", 2e-6), (10, "f64", 2e-8)] {
        let at = |reaction: &str, steps: u64, more: &str| {
            let changes = format!(
                "constants = {{ alpha = {alpha}, eps = 1 }}\nmodel.kappa = 0\ninitial.phi = 'x + h/2'\n{more}
                 time = {{ reaction = '{reaction}', dt = '0.3 / {steps}' }}"
            );
            lab.field(CONVERGENCE, &changes, steps)
        };
        let exact = at("exact", 1, &format!("compute.precision = '{precision}'"))?;
        let reference = at("ssprk2", 20_000, ON_CPU)?;
        let error = largest(exact.iter().zip(reference).map(|(found, expected)| (found - expected).abs()));
        lab.at_most(Regression, format!("error at alpha = {alpha} in {precision}"), error, tolerance);
    }
    Ok(())
}

fn staircase(lab: &Lab) -> Result<()> {
    let mut simulation = lab.start("kim-modica-mortola-2025/staircase", "")?;
    let fields =
        (0..22).map(|_| simulation.advance(1).and_then(|()| simulation.field())).collect::<Result<Vec<_>>>()?;
    let discs =
        [(106, 21, 0.0, 5.0), (21, 106, 0.0, 8.0), (64, 106, 1.0, 11.0), (106, 64, 1.0, 15.0), (106, 106, 2.0, 20.0)];
    for (number, (x, y, base, step)) in (1..).zip(discs) {
        let survived = fields.iter().take_while(|field| field[x + 128 * y] >= base + 0.5).count();
        lab.near(Independent, format!("disc {number}"), survived as f64 + 1.0, step, 0.0);
    }
    Ok(())
}
