//! The community's benchmarks. Those that need `output` are in `tests/commands`.

use crate::{assert_near, interpolated, shipped, until};

#[test]
fn pfhub_1b_energies() {
    let mut simulation = shipped("benchmarks/pfhub-1b", "");
    for (steps, energy) in [(0, 319.043), (100, 304.125), (100, 209.42), (800, 129.89)] {
        simulation.advance(steps).unwrap();
        let totals = simulation.diagnostics().unwrap();
        assert_near(totals.energy, energy, 0.002 * energy);
        assert_near(totals.mean, 0.502523, 1e-6);
    }
}

fn assert_energies(name: &str, expected: &[(f64, f64, f64)]) {
    let mut simulation = shipped(name, "");
    for &(time, energy, share) in expected {
        let pair = until(&mut simulation, |totals| totals.time >= time);
        assert_near(interpolated(pair, |totals| totals.time, time, |totals| totals.energy), energy, share * energy);
    }
}

#[test]
fn pfhub_1b_under_step_control() {
    let energies = [(100.0, 129.89), (200.0, 111.45), (500.0, 92.21), (1000.0, 73.99)];
    assert_energies("benchmarks/pfhub-1b-long", &energies.map(|(time, energy)| (time, energy, 0.005)));
}

#[test]
fn pfhub_1a_energies() {
    let expected = [
        (1.0, 318.86, 0.002),
        (5.0, 316.41, 0.002),
        (10.0, 297.94, 0.002),
        (20.0, 212.96, 0.05),
        (100.0, 137.05, 0.05),
    ];
    assert_energies("benchmarks/pfhub-1a", &expected);
}
