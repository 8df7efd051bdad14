//! Starts against exact shapes and brute-force searches, and the messages for bad ones.

use super::{Start, noise, tree::Item};
use crate::{Problem, error::Result, grid, real::Precision, verify::shape::largest_difference};
use glam::DVec3;
use std::f64::consts::{PI, SQRT_2};

const SQUARE: &str = "cells = [128, 128], size = 4.8, origin = -2.4";

fn problem(grid: &str, model: &str, initial: &str) -> Result<Problem> {
    Problem::from_toml(&format!(
        "grid = {{ {grid} }}\ntime = {{ scheme = 'sbdf1', dt = 0.1, steps = 0 }}\n\
         [model]\nequation = 'allen-cahn'\n{model}\n[initial]\n{initial}"
    ))
}

fn values(problem: &Problem) -> Result<Vec<f64>> {
    let mut all = Vec::new();
    problem.initial[0].stream(&problem.grid, Precision::F64, |_, piece| {
        let crate::real::Samples::F64(piece) = piece else { unreachable!() };
        all.extend(piece);
        Ok(())
    })?;
    Ok(all)
}

fn start(grid: &str, model: &str, initial: &str) -> Vec<f64> {
    values(&problem(grid, model, initial).unwrap()).unwrap()
}

fn mean(values: &[f64]) -> f64 {
    // Whole numbers add without rounding.
    values.iter().map(|value| (value * 2f64.powi(80)) as i128).sum::<i128>() as f64
        / 2f64.powi(80)
        / values.len() as f64
}

#[test]
fn every_form_of_the_ellipse_has_its_perimeter() {
    let h = 2.0 / 256.0;
    let eps = 8.0 * (2.0 / 256.0) / (2.0 * SQRT_2 * 0.9f64.atanh());
    for phi in [
        format!("'profile(ellipse(x, y, 0.8, 0.2), {eps})'"),
        format!("'profile(0.4 * circle(x / 0.8, y / 0.2, 1), {eps})'"),
        format!("{{ curve = ['0.8*cos(s)', '0.2*sin(s)'], eps = {eps} }}"),
    ] {
        let field = start("cells = [256, 256], size = 2, origin = -1", "", &format!("phi = {phi}"));
        let slope = |at: usize| (field[at + 1] - field[at - 1]).hypot(field[at + 256] - field[at - 256]) / (2.0 * h);
        let perimeter = 0.5 * h * h * (256..255 * 256).map(slope).sum::<f64>();
        assert!((perimeter - 3.431).abs() < 1e-3, "{phi}: {perimeter}");
    }
}

#[test]
fn a_curve_matches_the_formula_in_either_sense() {
    let exact = start(SQUARE, "", "phi = '3.5 + 1.5*profile(ellipse(x - 1, y, 2, 0.5), 0.1)'");
    for y in ["0.5*sin(s)", "-0.5*sin(s)"] {
        let field =
            start(SQUARE, "", &format!("phi = {{ curve = ['1 + 2*cos(s)', '{y}'], eps = 0.1, range = [2, 5] }}"));
        // The polygon is within 1e-4 cells, and this is the profile's steepest slope.
        assert!(largest_difference(&field, &exact) < 1e-4 * 0.0375 * 1.5 / (SQRT_2 * 0.1));
    }
    let sharp = start(SQUARE, "", "phi = { curve = ['2*cos(s)', '0.5*sin(s)'] }");
    assert_eq!(sharp, start(SQUARE, "", "phi = 'sign(1 - x^2/4 - 4*y^2)'"));
}

#[test]
fn the_distance_to_a_triangle_is_that_to_its_nearest_point() {
    for case in 0..60 {
        let [a, b, c, point] = [0, 1, 2, 3].map(|which| DVec3::from([0, 1, 2].map(|axis| noise(case, which, axis))));
        let c = if case % 6 == 0 { a.lerp(b, 0.5) } else { c };
        let weights = (0..=200).flat_map(|i| (0..=200 - i).map(move |j| [i, j].map(|k| f64::from(k) / 200.0)));
        let sampled = weights.map(|[u, v]| point.distance_squared(a + u * (b - a) + v * (c - a))).fold(99.0, f64::min);
        let excess = sampled - [a, b, c].distance_squared(point);
        // The nearest sample is within one step, at right angles, and no side is longer than sqrt(12).
        assert!((-1e-14..12.0 / 200.0 / 200.0).contains(&excess), "{case}: {excess}");
    }
}

#[test]
fn grains_match_a_search_over_all_sites() {
    for grid in [
        "cells = [200], origin = -7",
        "cells = [30, 20], size = [1, 3], boundary = ['no-flux', 'periodic']",
        "cells = [1, 20, 20], boundary = 'no-flux'",
        "cells = [12, 10, 8], origin = 2",
    ] {
        let initial = "phi = { voronoi = 30, values = [0, 1, 2, 3] }";
        let problem = problem(grid, "", initial).unwrap();
        let Start::Voronoi(voronoi) = &problem.initial[0].start else { unreachable!() };
        let sites = voronoi.sites(&problem.grid, 1);
        let field = values(&problem).unwrap();
        for (offset, &value) in field.iter().enumerate() {
            let cell = grid::cell_at(&problem.grid.shape(), offset);
            let distance = |place: DVec3| -> f64 {
                let gap = |(along, axis): (usize, &grid::Axis)| {
                    let gap = (place[along] - axis.centre(cell[along])).abs();
                    if axis.boundary == grid::Boundary::Periodic { gap.min(axis.size - gap) } else { gap }
                };
                problem.grid.axes.iter().enumerate().map(gap).map(|gap| gap * gap).sum()
            };
            let nearest = sites.iter().min_by(|a, b| distance(a.place).total_cmp(&distance(b.place))).unwrap();
            assert_eq!(value, nearest.value, "{grid}: {cell:?}");
        }
        assert!([0.0, 1.0, 2.0, 3.0].iter().all(|value| field.contains(value)));
        assert_ne!(field, start(grid, "", &format!("{initial}\nseed = 2")));
    }
}

#[test]
fn an_ellipse_takes_the_total_of_a_circle() {
    let target = mean(&start(SQUARE, "", "phi = 'profile(circle(x, y, 1), 0.054)'"));
    // The area, and the second moment of the profile across a curved interface.
    assert!((0.5 * (target + 1.0) * 4.8 * 4.8 - PI - PI.powi(3) * 0.054 * 0.054 / 6.0).abs() < 1e-6);
    let phi = "phi = 'profile(ellipse(x, y, 2, 0.45), 0.054)'";
    let before = start(SQUARE, "", phi);
    let after = start(SQUARE, "", &format!("{phi}\nmean = {target}"));
    assert!((mean(&after) - target).abs() < 1e-15);
    let wells: Vec<f64> = before.iter().map(|phi| (phi * phi - 1.0).powi(2) / 4.0).collect();
    let factor = (target - mean(&before)) / mean(&wells);
    let expected: Vec<f64> = before.iter().zip(wells).map(|(phi, f)| phi + factor * f).collect();
    assert!(factor > 1.0 && largest_difference(&after, &expected) < 1e-13);
}

#[test]
fn the_mean_is_met_for_any_wells_and_over_several_pieces() {
    for (grid, model, phi, target) in [
        ("cells = [1100, 1000]", "", "'0.1*noise + y/2000'", 0.3),
        (SQUARE, "potential = '(phi - 0.3)^2 * (phi - 0.7)^2'", "'0.5 + 0.2*tanh(4*x)'", 0.503),
        (SQUARE, "potential = 'logarithmic'\ntheta = 0.8", "{ curve = ['cos(s)', 'sin(s)'], eps = 0.05 }", -0.505),
        (SQUARE, "potential = 'modica-mortola'", "'2.5 + 0.5*tanh(9*x)'", 2.51),
    ] {
        let before = start(grid, model, &format!("phi = {phi}"));
        let after = start(grid, model, &format!("phi = {phi}\nmean = {target}"));
        assert!((mean(&after) - target).abs() < 1e-15 && (mean(&before) - target).abs() > 1e-3, "{model}");
        assert!(model.is_empty() || (after[0] - before[0]).abs() < 1e-12, "{model}: a phase has moved");
    }
}

#[test]
fn bad_starts_are_refused_with_their_cause() {
    let ring = "curve = ['cos(s)', 'sin(s)']";
    for (grid, model, initial, expected) in [
        (SQUARE, "", "phi = 'sign(x)'\nmean = 0.1", "give its interfaces a width"),
        // The factor of the double well ends at 27/8, and tanh's f sums to 1/3.
        ("cells = [20000], size = 40, origin = -20", "", "phi = 'tanh(x)'\nmean = 0.03", "reach -0.028125 to 0.028125"),
        (SQUARE, "potential = 'phi^2'", "phi = 'x'\nmean = 0", "has no two"),
        (SQUARE, "", "phi = { curve = ['cos(s/2)', 'sin(s/2)'] }", "not closed"),
        (SQUARE, "", "phi = { curve = ['sqrt(cos(s))', 'sin(s)'] }", "undefined or too far out at s = 1.57"),
        (SQUARE, "", "phi = { curve = ['tan(s)', 'sin(s)'] }", "cannot be followed near s = 1.57"),
        (SQUARE, "", "phi = { curve = ['9 + cos(s)', 'sin(s)'] }", "the curve spans x = 8 to 10"),
        (SQUARE, "", "phi = { curve = 'cos(s)' }", "two formulas"),
        (SQUARE, "", &format!("phi = {{ {ring}, scale = 2 }}"), "`initial.phi.scale` would be ignored"),
        (SQUARE, "", &format!("phi = {{ {ring}, range = 1 }}"), "two different values"),
        (SQUARE, "", &format!("phi = {{ {ring} }}\n[constants]\ns = 1"), "needs another name"),
        (SQUARE, "", &format!("phi = {{ {ring}, voronoi = 3 }}"), "only one of"),
        ("cells = [8]", "", &format!("phi = {{ {ring} }}"), "two axes"),
        (SQUARE, "", "phi = { file = 'a.stl' }", "three axes"),
        (SQUARE, "", "phi = 'a.stl'", "to read a file"),
        (SQUARE, "", "phi = { file = 'a.npy', eps = 1 }", "ignored for an array"),
        (SQUARE, "", "phi = { voronoi = 2, values = [1, 2, 3] }", "one per site"),
        (SQUARE, "", "phi = { eps = 1 }", "`file`, `curve` or `voronoi`"),
    ] {
        let message =
            problem(grid, model, initial).and_then(|problem| values(&problem)).expect_err(initial).to_string();
        assert!(message.contains(expected), "{message}");
    }
}
