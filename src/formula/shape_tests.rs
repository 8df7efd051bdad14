//! Shapes against plain geometry, and against searches for the nearest point.

use super::{Expr, Program, Var, parse};
use crate::initial::noise;
use std::f64::consts::{FRAC_PI_2, PI, TAU};

fn parsed(text: &str) -> Result<Expr, String> {
    let positions =
        ["x", "y", "z"].into_iter().enumerate().map(|(axis, name)| (name.into(), Var::Position(axis).into()));
    parse(text, &positions.chain([("box".into(), 2.0.into())]).collect::<Vec<_>>()).map_err(|fault| fault.message)
}

fn field(text: &str) -> impl Fn([f64; 3]) -> f64 + use<> {
    let program = Program::new(&[parsed(text).unwrap()]);
    move |point| program.evaluate(|var| if let Var::Position(axis) = var { point[axis] } else { f64::NAN })[0]
}

#[test]
fn shapes_have_the_values_of_plain_geometry() {
    for (text, point, expected) in [
        ("circle(x - 1, y, 2)", [4.0, 4.0, 0.0], -3.0),
        ("sphere(x, y, z, 4)", [1.0, 2.0, -2.0], 1.0),
        ("rectangle(x, y, 2, 1)", [1.5, 0.25, 0.0], 0.5),
        ("rectangle(x, y, 2, 1)", [-5.0, 5.0, 0.0], -5.0),
        ("box(x, y, z, 1, box, 3) * box", [2.0, -4.0, 5.0], -6.0),
        ("box(x, y, z, 1, 2, 3)", [0.0, 0.0, -2.75], 0.25),
        ("torus(x, y, z, 2, 1)", [3.0, 4.0, 4.0], -4.0),
        ("ellipsoid(x, y, z, 4, 4, 4)", [1.0, 2.0, -2.0], 1.0),
        ("ellipse(x, y, 2e-9, 1e-9) * 1e9", [0.0, 3e-9, 0.0], -2.0),
        ("schwarz_p(x, y, z)", [1.0, 0.5, 1.0 / 6.0], 0.5),
        ("schwarz_d(x, y, z)", [0.125, 0.125, 0.25], -0.5),
        ("gyroid(x, y, z)", [0.25, 1.0 / 6.0, 0.0], 0.5 + 0.75f64.sqrt()),
        ("profile(x, 0.5)", [0.9f64.atanh() / 2f64.sqrt(), 0.0, 0.0], 0.9),
        ("harmonic(1, 1, x, y, z)", [2.0, 1.0, 2.0], (0.75 / PI).sqrt() * 2.0 / 3.0),
        ("harmonic(2, -2, x, y, z)", [2.0, 1.0, 2.0], (3.75 / PI).sqrt() * 2.0 / 9.0),
        ("harmonic(64, 0, x, y, z)", [0.0; 3], (129.0 / (4.0 * PI)).sqrt()),
    ] {
        let found = field(text)(point);
        assert!((found - expected).abs() < 1e-11, "{text}: {found}");
    }
}

/// The least of `function` on a quarter turn, by scans that close in on the best sample.
fn least(function: impl Fn(f64) -> f64) -> f64 {
    let mut best = 0.5 * FRAC_PI_2;
    let mut reach = 0.5 * FRAC_PI_2;
    for _ in 0..12 {
        let samples = (-8..=8).map(|step| (best + reach * f64::from(step) / 8.0).clamp(0.0, FRAC_PI_2));
        best = samples.map(|angle| (function(angle), angle)).min_by(|a, b| a.0.total_cmp(&b.0)).unwrap().1;
        reach /= 8.0;
    }
    function(best)
}

#[test]
fn ellipses_match_a_search_over_their_points() {
    for [a, b] in [[2.0, 0.5], [0.3, 0.31], [0.01, 3.0f64]] {
        let ellipse = field(&format!("ellipse(x, y, {a}, {b})"));
        let scattered = (0..300).map(|index| [1.5 * a * noise(1, index, 0), 1.5 * b * noise(1, index, 1)]);
        // The centres of curvature of the tips are where iterations stall.
        let hard =
            [0.0, 1e-9, 1e-5, 1e-2].map(|off| [[a - b * b / a, off], [off, b - a * a / b], [off, off], [a, off]]);
        for [x, y] in scattered.chain(hard.into_iter().flatten()).chain([[500.0, -70.0]]) {
            let distance = least(|angle| (a * angle.cos() - x.abs()).hypot(b * angle.sin() - y.abs()));
            let expected = distance.copysign(1.0 - (x / a).hypot(y / b));
            assert!((ellipse([x, y, 0.0]) - expected).abs() < 1e-9, "{a} by {b} at {x}, {y}");
        }
    }
}

#[test]
fn ellipsoids_match_a_search_over_their_points() {
    for [a, b, c] in [[2.1, 0.7, 0.7], [1.0, 0.2, 3.0]] {
        let ellipsoid = field(&format!("ellipsoid(x, y, z, {a}, {b}, {c})"));
        for index in 0..32 {
            // The index's bits put the first points on planes of symmetry.
            let on = |axis: usize| f64::from(index >= 8 || index >> axis & 1 == 1) * noise(2, index, axis).abs();
            let [x, y, z] = [a * on(0), b * on(1), c * on(2)];
            let distance = least(|polar| {
                let (ring, height) = polar.sin_cos();
                least(|azimuth| (a * ring * azimuth.cos() - x).hypot(b * ring * azimuth.sin() - y))
                    .hypot(c * height - z)
            });
            let expected = distance.copysign(1.0 - (x / a).hypot(y / b).hypot(z / c));
            assert!((ellipsoid([-x, y, -z]) - expected).abs() < 1e-9, "{a}, {b}, {c} at {x}, {y}, {z}");
        }
    }
}

#[test]
fn the_sponge_keeps_twenty_cubes_of_twenty_seven() {
    for level in 0..=3 {
        let sponge = field(&format!("menger(x, y, z, {level})"));
        let centre = |cell: i32| [cell % 29, cell / 29 % 29, cell / 841].map(|index| (f64::from(index) - 0.5) / 27.0);
        let count: f64 = (0..29 * 841).map(|cell| sponge(centre(cell))).sum();
        assert_eq!(count, 20f64.powi(level) * 27f64.powi(3 - level));
    }
}

#[test]
fn harmonics_are_orthonormal() {
    // Fejer's rule in the polar angle is exact for these degrees.
    let nodes: Vec<([f64; 3], f64)> = (0..16 * 16)
        .map(|node| {
            let polar = PI * (f64::from(node / 16) + 0.5) / 16.0;
            let azimuth = TAU * f64::from(node % 16) / 16.0;
            let series: f64 = (1..=8).map(f64::from).map(|k| (2.0 * k * polar).cos() / (4.0 * k * k - 1.0)).sum();
            let point = [polar.sin() * azimuth.cos(), polar.sin() * azimuth.sin(), polar.cos()].map(|part| 3.0 * part);
            (point, (1.0 - 2.0 * series) / 8.0 * TAU / 16.0)
        })
        .collect();
    let harmonics = (0..=6).flat_map(|l| (-l..=l).map(move |m| field(&format!("harmonic({l}, {m}, x, y, z)"))));
    let samples: Vec<Vec<f64>> =
        harmonics.map(|harmonic| nodes.iter().map(|node| harmonic(node.0)).collect()).collect();
    for (i, one) in samples.iter().enumerate() {
        for (j, other) in samples.iter().enumerate() {
            let product: f64 = one.iter().zip(other).zip(&nodes).map(|((a, b), node)| a * b * node.1).sum();
            assert!((product - f64::from(i == j)).abs() < 1e-13, "{i}, {j}: {product}");
        }
    }
}

#[test]
fn bad_arguments_are_named() {
    for (text, expected) in [
        ("circle(x, y)", "`circle(x, y, r)` takes 3"),
        ("sphere(x, y, z, -1)", "`r` of `sphere(x, y, z, r)` must be zero or positive, not -1"),
        ("ellipse(x, y, 1, 0)", "`b` of `ellipse(x, y, a, b)` must be positive"),
        ("profile(x, 0)", "`eps` of"),
        ("harmonic(x, 0, x, y, z)", "constant whole number from 0 to 64"),
        ("harmonic(2, 3, x, y, z)", "from -2 to 2, not 3"),
        ("menger(x, y, z, 1.5)", "from 0 to 12, not 1.5"),
        ("giroid(x, y, z)", "did you mean `gyroid`"),
        (&["menger(x, y, z, 0)"; 251].join("+"), "at most 250 times"),
    ] {
        let message = parsed(text).unwrap_err();
        assert!(message.contains(expected), "{message}");
    }
}
