//! The solver on the GPU back end, against numbers that do not come from it.

mod benchmarks;
mod exact;
mod explicit_papers;
mod geometry;
mod implicit_papers;
mod spectral_papers;
mod splitting_papers;
mod terms;

use spinodal::{Diagnostics, Problem, Simulation};

/// A config under `configs/`, on the GPU. `changes` are TOML, and replace the keys that they name.
fn shipped(name: &str, changes: &str) -> Simulation {
    let text = std::fs::read_to_string(format!("{}/configs/{name}.toml", env!("CARGO_MANIFEST_DIR"))).unwrap();
    changed(&text, changes)
}

fn on_gpu(config: &str) -> Simulation {
    changed(config, "")
}

fn changed(config: &str, changes: &str) -> Simulation {
    let mut config: toml::Table = config.parse().unwrap();
    for (name, keys) in
        ["compute.backend = 'gpu'", changes].into_iter().flat_map(|text| text.parse::<toml::Table>().unwrap())
    {
        let table = config.entry(name).or_insert(toml::Table::new().into());
        table.as_table_mut().unwrap().extend(keys.as_table().unwrap().clone());
    }
    Simulation::new(&Problem::from_toml(&config.to_string()).unwrap()).unwrap()
}

fn after(mut simulation: Simulation, steps: u64) -> Vec<f64> {
    simulation.advance(steps).unwrap();
    simulation.field().unwrap()
}

/// The diagnostics on either side of the first step after which `is_over`.
fn until(simulation: &mut Simulation, is_over: impl Fn(Diagnostics) -> bool) -> [Diagnostics; 2] {
    let mut pair = [simulation.diagnostics().unwrap(); 2];
    while !is_over(pair[1]) {
        assert!(pair[1].step < 20_000, "it never ends");
        simulation.advance(1).unwrap();
        pair = [pair[1], simulation.diagnostics().unwrap()];
    }
    pair
}

/// `y` where `x` is `at`, on the line through two steps.
fn interpolated(pair: [Diagnostics; 2], x: fn(Diagnostics) -> f64, at: f64, y: fn(Diagnostics) -> f64) -> f64 {
    y(pair[0]) + (y(pair[1]) - y(pair[0])) * (at - x(pair[0])) / (x(pair[1]) - x(pair[0]))
}

fn rms_difference(a: &[f64], b: &[f64]) -> f64 {
    assert_eq!(a.len(), b.len());
    (a.iter().zip(b).map(|(a, b)| (a - b).powi(2)).sum::<f64>() / a.len() as f64).sqrt()
}

/// The mean distance from the centre of a square box of side 2 to the zero crossings along its rows and columns.
fn mean_radius(field: &[f64]) -> f64 {
    let n = field.len().isqrt();
    let place = |index: f64| (index + 0.5) * 2.0 / n as f64 - 1.0;
    let pairs = (0..n).flat_map(|line| (1..n).flat_map(move |cell| [(line, cell, [1, n]), (line, cell, [n, 1])]));
    let crossing = |(line, cell, [along, across]): (usize, usize, [usize; 2])| {
        let [a, b] = [cell - 1, cell].map(|cell| field[cell * along + line * across]);
        (a * b < 0.0).then(|| place(cell as f64 - b / (b - a)).hypot(place(line as f64)))
    };
    let radii: Vec<f64> = pairs.filter_map(crossing).collect();
    radii.iter().sum::<f64>() / radii.len() as f64
}

#[track_caller]
fn assert_near(found: f64, expected: f64, tolerance: f64) {
    assert!((found - expected).abs() <= tolerance, "{found} is not within {tolerance} of {expected}");
}
