//! The solver on the GPU back end, against numbers that do not come from it.

mod exact;
mod published;

use spinodal::{Problem, Simulation};

/// A config under `configs/`, with some of its text replaced, on the GPU.
fn shipped(name: &str, replacements: &[(&str, &str)]) -> Simulation {
    let mut text = std::fs::read_to_string(format!("{}/configs/{name}.toml", env!("CARGO_MANIFEST_DIR"))).unwrap();
    for (old, new) in replacements {
        assert!(text.contains(old), "{name} has no `{old}`");
        text = text.replace(old, new);
    }
    on_gpu(&text)
}

fn on_gpu(config: &str) -> Simulation {
    Simulation::new(&Problem::from_toml(&format!("compute.backend = 'gpu'\n{config}")).unwrap()).unwrap()
}

fn after(mut simulation: Simulation, steps: u64) -> Vec<f64> {
    simulation.advance(steps).unwrap();
    simulation.field().unwrap()
}

#[track_caller]
fn assert_near(found: f64, expected: f64, tolerance: f64) {
    assert!((found - expected).abs() <= tolerance, "{found} is not within {tolerance} of {expected}");
}
