//! The solver against numbers that do not come from it: on the GPU back end, or in the quick tests on the CPU.

mod exact;
mod examples;
mod geometry;
#[path = "../../src/quick_tests.rs"]
mod quick_tests;
mod terms;

use quick_tests::quick_or;
use spinodal::{Problem, Simulation};

const ON_GPU: &str = "compute = { backend = 'gpu', kernels = 'hardware' }";

/// A config under `configs/`. `changes` are TOML, and replace the keys that they name.
fn shipped(name: &str, changes: &str) -> Simulation {
    let text = std::fs::read_to_string(format!("{}/configs/{name}.toml", env!("CARGO_MANIFEST_DIR"))).unwrap();
    changed(&text, changes)
}

fn started(config: &str) -> Simulation {
    changed(config, "")
}

fn changed(config: &str, changes: &str) -> Simulation {
    let mut config: toml::Table = config.parse().unwrap();
    let compute = quick_or("compute = { backend = 'cpu', threads = 1 }", ON_GPU);
    for (name, keys) in [compute, changes].into_iter().flat_map(|text| text.parse::<toml::Table>().unwrap()) {
        let table = config.entry(name).or_insert(toml::Table::new().into());
        table.as_table_mut().unwrap().extend(keys.as_table().unwrap().clone());
    }
    if config["compute"]["backend"].as_str() == Some("cpu") {
        config["compute"].as_table_mut().unwrap().remove("kernels");
    }
    Simulation::new(&Problem::from_toml(&config.to_string()).unwrap()).unwrap()
}

/// Says so if the adapter has no f64. Lavapipe has, so there nothing is left out.
fn has_f64() -> bool {
    let devices = std::process::Command::new(env!("CARGO_BIN_EXE_spinodal")).arg("devices").output().unwrap().stdout;
    let best = String::from_utf8(devices).unwrap().lines().nth(1).unwrap().to_owned();
    assert!(best.contains("f64") || !best.contains("llvmpipe"));
    if !best.contains("f64") {
        eprintln!("left out: this adapter has no f64");
    }
    best.contains("f64")
}

fn after(mut simulation: Simulation, steps: u64) -> Vec<f64> {
    simulation.advance(steps).unwrap();
    simulation.field().unwrap()
}

fn rms_difference(a: &[f64], b: &[f64]) -> f64 {
    assert_eq!(a.len(), b.len());
    (a.iter().zip(b).map(|(a, b)| (a - b).powi(2)).sum::<f64>() / a.len() as f64).sqrt()
}

#[track_caller]
fn assert_near(found: f64, expected: f64, tolerance: f64) {
    assert!((found - expected).abs() <= tolerance, "{found} is not within {tolerance} of {expected}");
}
