//! Lee's review; Choi, Ham, Kwak, Hwang and Kim; Lee, Park and others.

use crate::{after, assert_near, mean_radius, rms_difference, shipped, until};

#[test]
fn lee_review_circle() {
    let mut simulation = shipped("papers/lee-review-2025/circle", "");
    for (steps, radius) in [(940, 0.62498), (939, 0.54032), (940, 0.43957), (939, 0.30738)] {
        simulation.advance(steps).unwrap();
        // Along the row beside the axis, by the cubic through the four nearest cells.
        let row = simulation.field().unwrap()[64 * 128 + 64..65 * 128].to_vec();
        let first = row.iter().position(|&phi| phi < 0.0).unwrap() - 2;
        let phi = |radius: f64| -> f64 {
            let at = (radius.powi(2) - 128f64.powi(-2)).sqrt() * 64.0 - 0.5 - first as f64;
            let weight = |node: i32| {
                (0..4)
                    .filter(|&other| other != node)
                    .map(|other| (at - f64::from(other)) / f64::from(node - other))
                    .product::<f64>()
            };
            (0..4).map(|node| weight(node) * row[first + node as usize]).sum()
        };
        assert!(phi(radius - 2e-5) > 0.0 && phi(radius + 2e-5) < 0.0, "{} at {radius}", phi(radius));
    }
}

#[test]
fn lee_review_hybrids_keep_the_bounds() {
    for changes in ["time.dt = '0.25*h^2'", "time = { diffusion = 'implicit', dt = '50*h^2' }"] {
        let field = after(shipped("papers/lee-review-2025/hybrid", changes), 40);
        assert_near(field.iter().fold(0.0, |size, phi| phi.abs().max(size)), 1.0 - 1e-3, 1e-3 + 1e-6);
    }
}

#[test]
fn choi_table_1() {
    let table = [
        [6.94631e-3, 1.74150e-3, 4.35750e-4, 1.08960e-4],
        [5.26517e-3, 1.31358e-3, 3.28425e-4, 8.21080e-5],
        [4.95124e-3, 1.24355e-3, 3.10964e-4, 7.77460e-5],
    ];
    for (alpha, row) in (1..).zip(table) {
        let fields = [8, 16, 32, 64, 128].map(|n| {
            after(
                shipped(
                    "papers/choi-high-order-2024/convergence",
                    &format!("grid.cells = [{n}, {n}]\nmodel.alpha = {alpha}"),
                ),
                2000,
            )
        });
        for (pair, published) in fields.windows(2).zip(row) {
            let n = pair[0].len().isqrt();
            let block = |cell: usize| {
                [0, 1, 2 * n, 2 * n + 1]
                    .iter()
                    .map(|offset| pair[1][2 * (cell % n) + 4 * n * (cell / n) + offset])
                    .sum::<f64>()
                    / 4.0
            };
            assert_near(
                rms_difference(&pair[0], &(0..n * n).map(block).collect::<Vec<_>>()),
                published,
                1e-5 * published,
            );
        }
    }
}

#[test]
fn choi_maximum_principle_holds_at_the_limit_and_not_past_it() {
    let mut simulation = shipped("papers/choi-high-order-2024/maximum-principle", "");
    let mut energy = f64::INFINITY;
    for _ in 0..300 {
        simulation.advance(1).unwrap();
        let totals = simulation.diagnostics().unwrap();
        assert!(totals.max <= 1.0 && totals.min >= -1.0 && totals.energy < energy);
        energy = totals.energy;
    }
    // The proof's own counterexample: one cell a little below the well.
    let changes = "constants.factor = 1.05\ninitial.phi = '1 - 0.01*(hypot(x - h/2, y - h/2) < h/2)'";
    assert!(
        after(shipped("papers/choi-high-order-2024/maximum-principle", changes), 1).iter().any(|&phi| phi > 1.0003)
    );
}

#[test]
fn lee_fehlberg_circle_in_f32() {
    let mut simulation = shipped("papers/lee-adaptive-step-2022/circle", "time.then = { end = 1 }\ntime.end = 0.1");
    let [_, end] = until(&mut simulation, |totals| totals.time >= 0.1);
    // In f64 it takes 1025 steps; rounding costs f32 a few more.
    assert!(end.time == 0.1 && (1025..1400).contains(&end.step), "{end:?}");
    assert_near(mean_radius(&simulation.field().unwrap()), 0.53926, 3e-5);
}

#[test]
fn lee_fehlberg_takes_the_published_steps() {
    let cases = [("f64", 1e-5, 106..107), ("f64", 1e-7, 173..174), ("f32", 1e-4, 103..104), ("f32", 1e-5, 106..160)];
    let spectral = ("f32", 1e-5, 103..400);
    for (index, (precision, tolerance, steps)) in cases.into_iter().chain([spectral]).enumerate() {
        let derivatives = if index < 4 { "fd" } else { "spectral" };
        let changes = format!(
            "compute.precision = '{precision}'\ntime.tolerance = {tolerance}\ngrid.derivatives = '{derivatives}'"
        );
        let [_, end] =
            until(&mut shipped("papers/lee-adaptive-step-2022/circle", &changes), |totals| totals.time >= 0.01);
        assert!(steps.contains(&end.step), "{end:?}\n{changes}");
    }
}
