//! The papers with finite elements.

use super::{
    Evidence::{Exact, Independent, Regression},
    Lab, Paper,
    shape::{disc_radius, largest_size},
};
use crate::{error::Result, run::Diagnostics};

pub(super) static HUANG: Paper = Paper {
    name: "huang-adaptive-fem-2019",
    cases: &[("extinction on a fixed grid", fixed_grid), ("extinction on triangles", triangles)],
    remarks: &[
        "The paper has pictures only. It leaves the marking, the bisection and the transfer between meshes open.",
        "Our mass matrix is half lumped. With the paper's consistent one, the crossed ellipses end 16% early.",
    ],
};

fn fixed_grid(lab: &Lab) -> Result<()> {
    let cases = [
        ("pinch-off", 0.0477, 50.0, 5.6e-4),
        ("dumbbell", 0.1172, 304.0, 2.8e-4),
        ("crossed-ellipses", 0.0168, 249.0, 2.5e-5),
    ];
    for (case, time, steps, last_step) in cases {
        let end = |precision: &str| -> Result<Diagnostics> {
            let changes = format!("compute.precision = '{precision}'");
            let mut simulation = lab.start(&format!("huang-adaptive-fem-2019/{case}"), &changes)?;
            Ok(simulation.until(|totals| totals.min * totals.max > 0.0)?.1)
        };
        let double = end("f64")?;
        let single = end("f32")?;
        lab.near(Independent, format!("{case} in f64"), double.time, time, 1e-4);
        lab.near(Independent, format!("{case}, steps"), double.step as f64, steps, 2.0);
        // Crank-Nicolson leaves the shortest waves undamped, so in f32 their rounding tips some of the controller's
        // decisions. The end may then move by a step: `last_step` is the size of the last one in f64.
        lab.near(Independent, format!("{case} in f32"), single.time, time, last_step);
    }
    Ok(())
}

/// Against small fixed steps on a uniform grid. `finest` counts the squares of the finest mesh along a side.
fn triangles(lab: &Lab) -> Result<()> {
    for (case, time, finest) in
        [("pinch-off", 0.0480, 512.0), ("dumbbell", 0.1180, 256.0), ("crossed-ellipses", 0.0180, 512.0)]
    {
        let mut simulation = lab.start(&format!("huang-adaptive-fem-2019/{case}-triangles"), "")?;
        let mut vertices = 0f64;
        for share in [0.0, 0.25, 0.5, 0.75] {
            simulation.until(|totals| totals.time >= share * time)?;
            vertices = vertices.max(simulation.reading("active_cells")?);
        }
        lab.within(Independent, case, simulation.until(|totals| totals.min * totals.max > 0.0)?.1.time, time, 0.1);
        lab.at_most(Regression, format!("{case}, share of the vertices"), vertices / (2.0 * finest * finest), 0.1);
    }
    Ok(())
}

pub(super) static LEE_REVIEW: Paper = Paper {
    name: "lee-review-2025",
    cases: &[("circle", circle), ("hybrid schemes", hybrids), ("elements", elements), ("cap on a sphere", cap)],
    remarks: &["The weights in the paper's modified energy of `sav2` are corrected here."],
};

fn circle(lab: &Lab) -> Result<()> {
    let mut simulation = lab.start("lee-review-2025/circle", "")?;
    for (steps, radius) in [(940, 0.62498), (939, 0.54032), (940, 0.43957), (939, 0.30738)] {
        simulation.advance(steps)?;
        lab.near(
            Independent,
            format!("radius at step {}", simulation.diagnostics()?.step),
            disc_radius(&simulation.field()?) / 64.0,
            radius,
            2e-5,
        );
    }
    Ok(())
}

fn hybrids(lab: &Lab) -> Result<()> {
    let cases = [
        ("explicit", "hybrid", "time.dt = '0.25*h^2'"),
        ("implicit", "hybrid", "time = { diffusion = 'implicit', dt = '50*h^2' }"),
        ("on a cube", "cube", "grid.cells = 16\ninitial.phi = 'x + 0.5*noise'"),
    ];
    for (name, case, changes) in cases {
        let totals = lab.after(&format!("lee-review-2025/{case}"), changes, 40)?.diagnostics()?;
        let size = largest_size(&[totals]);
        lab.at_most(Exact, format!("{name}, largest |phi|"), size, 1.0 + 1e-6);
        lab.at_least(Regression, format!("{name}, |phi| reaches a well"), size, 0.998);
    }
    Ok(())
}

/// A mode of the heat equation in the L-shaped room, on Delaunay triangles; and the same in a rectangle.
fn elements(lab: &Lab) -> Result<()> {
    for (name, grid) in [("room", ""), ("rectangle", "grid.polygon = [[0, 0], [2, 0], [2, 1], [0, 1]]")] {
        let error = |cells: usize| {
            let changes = format!(
                "{grid}\ngrid.cells = {cells}\nmodel.potential_scale = 0\ninitial.phi = 'cos(pi*x)*cos(pi*y)'
                 time = {{ scheme = 'strang', diffusion = 'crank-nicolson', dt = 5e-4, steps = 60 }}
                 output.exact = 'exp(-2*pi^2*t)*cos(pi*x)*cos(pi*y)'"
            );
            lab.finish("lee-review-2025/elements", &changes)?.reading("error_l2")
        };
        lab.near(Exact, format!("{name}, order in space"), (error(16)? / error(64)?).log2() / 2.0, 2.0, 0.15);
    }
    Ok(())
}

fn cap(lab: &Lab) -> Result<()> {
    let mean = lab.finish("lee-review-2025/cap", "")?.diagnostics()?.mean;
    lab.within(Exact, "cos(theta) at t = 0.5", -mean, 1.2f64.cos() * 0.5f64.exp(), 0.02);
    Ok(())
}
