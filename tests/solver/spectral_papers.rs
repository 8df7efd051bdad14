//! Chen and Shen; Du and Zhu; Feng, Song, Tang and Yang; and the auxiliary variable of Lee's review.

use crate::{after, assert_near, interpolated, rms_difference, shipped, until};
use std::f64::consts::{SQRT_2, TAU};

#[test]
fn chen_shen_flat_interface() {
    for (derivatives, percent, beside_interface) in
        [("spectral", 0.44, 0.341017), ("finite-difference", 10.43, 0.374940)]
    {
        let grid = format!("grid.derivatives = '{derivatives}'");
        let field = after(shipped("papers/chen-shen-1998/flat-interface", &grid), 300);
        let error = |cell: usize| (field[cell] / ((cell as f64 - 63.5) / SQRT_2).tanh() - 1.0).abs();
        assert_near(100.0 * (32..96).map(error).fold(0.0, f64::max), percent, 0.01);
        assert_near(field[64], beside_interface, 2e-6);
    }
}

/// By how many percent the disc's area falls too slowly, in a least-squares fit from t = 50 on.
fn disc_lag(changes: &str) -> f64 {
    let mut simulation = shipped("papers/chen-shen-1998/shrinking-disc", &format!("time.dt = 0.5\n{changes}"));
    let mut area = |_| {
        simulation.advance(100).unwrap();
        4.0 * simulation.field().unwrap().iter().filter(|&&phi| phi > 0.0).count() as f64
    };
    let offsets = (0..30).map(|sample| f64::from(sample) - 14.5);
    let slope = offsets.clone().map(|offset| offset * area(offset)).sum::<f64>()
        / offsets.map(|offset| offset * offset).sum::<f64>();
    100.0 * (1.0 + slope / 50.0 / TAU)
}

#[test]
fn chen_shen_shrinking_disc() {
    assert_near(disc_lag(""), 16.7, 0.2);
    assert_near(disc_lag("time.scheme = 'sbdf2'"), 0.0, 0.1);
    assert_near(disc_lag("grid.derivatives = 'nine-point'"), 25.5, 0.3);
}

#[test]
fn chen_shen_elasticity_lines_stripes_up_with_the_axes() {
    // The mean of cos 4 theta over the interfaces' normals: 1 for stripes along the axes, 0 for a maze.
    let alignment = |elasticity: f64| {
        let changes = format!("grid.cells = [96, 96]\nconstants.elasticity = {elasticity}");
        let field = after(shipped("papers/chen-shen-1998/elastic-stripes", &changes), 500);
        let at = |x: usize, y: usize| field[x % 96 + 96 * (y % 96)];
        let slopes = (0..96 * 96)
            .map(|cell| (cell % 96, cell / 96))
            .map(|(x, y)| (at(x + 2, y + 1) - at(x, y + 1), at(x + 1, y + 2) - at(x + 1, y)));
        let weighted =
            |weight: fn(f64) -> f64| slopes.clone().map(|(x, y)| (x * x + y * y) * weight(y.atan2(x))).sum::<f64>();
        weighted(|angle| (4.0 * angle).cos()) / weighted(|_| 1.0)
    };
    assert!(alignment(2.0) > 0.6 && alignment(0.0).abs() < 0.15, "{} and {}", alignment(2.0), alignment(0.0));
}

#[test]
fn du_zhu_vanishing_times() {
    let table = [
        (1.0, [105.826, 94.294, 82.844, 77.358, 76.239]),
        (0.5, [91.101, 84.620, 77.865, 76.312, 76.066]),
        (0.25, [83.621, 80.160, 76.577, 76.092, 76.047]),
        (0.1, [79.091, 77.647, 76.142, 76.050, 76.046]),
    ];
    for (dt, times) in table {
        for (scheme, time) in ["sbdf1", "etd1", "etdrk2", "etdrk3", "etdrk4"].into_iter().zip(times) {
            let mut simulation =
                shipped("papers/du-zhu-2005/vanishing-disc", &format!("time = {{ scheme = '{scheme}', dt = {dt} }}"));
            simulation.advance((70.0 / dt) as u64).unwrap();
            let pair = until(&mut simulation, |totals| totals.max <= 0.0);
            assert_near(interpolated(pair, |totals| totals.max, 0.0, |totals| totals.time), time, 0.002);
        }
    }
}

#[test]
fn feng_hump() {
    let at = |steps: u64, backend: &str| {
        after(shipped("papers/feng-2013/hump", &format!("time.dt = {}\n{backend}", 5.0 / steps as f64)), steps)
    };
    let reference = at(50_000, "compute.backend = 'cpu'");
    for (level, published) in [3.0529e-3, 1.5742e-3, 7.9852e-4, 4.0100e-4, 1.9972e-4].into_iter().enumerate() {
        assert_near(SQRT_2 * rms_difference(&at(50 << level, ""), &reference), published, 2e-4 * published);
    }
}

#[test]
fn feng_compact_derivatives_have_order_four() {
    // On the paper's nodes, against the spectral solution at the same points.
    for (cells, expected) in [(10, 3.62e-5), (20, 2.24e-6), (40, 1.38e-7)] {
        let [compact, spectral] = ["compact", "spectral"].map(|derivatives| {
            let changes = format!("grid = {{ cells = [{cells}, {cells}], origin = '-h/2', derivatives = '{derivatives}' }}\ntime.dt = 0.01");
            after(shipped("papers/feng-2013/smooth", &changes), 200)
        });
        assert_near(TAU * rms_difference(&compact, &spectral), expected, 0.03 * expected);
    }
}
