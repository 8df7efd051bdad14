//! Mixed precision against f32.

use super::*;

fn config(cells: &str, model: &str, start: &str, time: &str, precision: &str) -> crate::error::Result<Problem> {
    Problem::from_toml(&format!(
        "grid = {{ {cells} }}\nmodel = {{ {model} }}\ninitial.phi = '{start}'\ntime = {{ {time} }}\ncompute.precision = '{precision}'"
    ))
}

const BOX: &str = "cells = [21, 16, 12]";
const PLAIN: &str = "equation = 'ch'";
const FIXED: &str = "scheme = 'sbdf1', dt = 0.4, steps = 1";

#[test]
fn the_energy_follows_that_of_f32_and_the_mass_stays() {
    const TINY: &str = "equation = 'ch', potential = '(phi - 2e-4)^2*(phi - 6e-4)^2/1.6e-7 + 3*phi'";
    const LARGE: &str = "equation = 'ch', potential = '(phi - 1e4)^2*(phi - 5e4)^2/1.6e9'";
    let walled = "cells = [34, 27], boundary = ['no-flux', { dirichlet = [1, 0.5] }]";
    let cases = [
        (BOX, PLAIN, "0.1 + 0.05*noise", FIXED, true),
        (BOX, TINY, "4.2e-4 + 1e-5*noise", FIXED, false),
        (
            "cells = [48, 40], boundary = 'no-flux'",
            LARGE,
            "3.2e4 + 1e3*noise",
            "scheme = 'etdrk4', dt = 0.5, steps = 1",
            true,
        ),
        (walled, "equation = 'ac'", "0.05 + 0.5*noise", "scheme = 'sbdf3', dt = 0.03, steps = 1", true),
        (walled, PLAIN, "0.2 + 0.5*noise", "scheme = 'sbdf2', dt = 0.1, steps = 1", false),
        (
            "cells = [90]",
            "equation = 'ch', potential = 'logarithmic', theta = 0.6, theta_c = 1, kappa = 0.5",
            "0.1*noise",
            "scheme = 'cnab', dt = 0.05, steps = 1",
            false,
        ),
    ];
    for (index, (cells, model, start, time, is_on_gpu)) in cases.into_iter().enumerate() {
        let is_on_gpu = quick_or(index == 0, is_on_gpu);
        let [plain, mixed] = ["f32", "mixed"].map(|precision| config(cells, model, start, time, precision).unwrap());
        let first = solve(&plain, &Target::Cpu, 0).1;
        let (expected, last) = solve(&plain, &Target::Cpu, 200);
        for target in [Target::Cpu].into_iter().chain(is_on_gpu.then(gpu)) {
            let (field, found) = solve(&mixed, &target, 200);
            let context = format!("{model} {time} on the {}", target.backend_name());
            let span = last.max - last.min;
            // The tangent's share of the energy would hide any error.
            let scale = last.energy.abs().min(10.0 * (first.energy - last.energy));
            assert!((found.energy - last.energy).abs() < 1e-3 * scale, "{context}: {found:?}, not {last:?}");
            let difference = largest_difference(&field, &expected);
            assert!(0.0 < difference && difference < 5e-3 * span, "{context}: {difference}");
            let keeps_mass = !cells.contains("dirichlet");
            assert!(!keeps_mass || found.mean == solve(&mixed, &target, 0).1.mean, "{context}");
            assert!((found.mean - last.mean).abs() < if keeps_mass { 1e-6 } else { 1e-3 } * span, "{context}");
        }
    }
}

#[test]
fn it_moves_24_bytes_and_stores_6_so_that_1024_cubed_fits_8_gb() {
    let problem = config("cells = [1024, 1024, 1024]", PLAIN, "0.05*noise", FIXED, "mixed").unwrap();
    let plan = Assembly::first(&problem).unwrap().plan;
    assert_eq!((plan.bytes_moved_per_cell(), plan.arrays().bytes_per_cell()), (24, 6));
    let bytes = crate::gpu::bytes_needed(plan.shape(), plan.arrays(), &Profile::HARDWARE).unwrap();
    assert!((bytes as f64) < 0.9 * 8e9, "{bytes}");
}

#[test]
fn step_control_and_stages_keep_the_mass() {
    let time = "scheme = 'etdrk4', dt = 0.1, tolerance = 1e-3, end = 40, then = [{ scheme = 'sbdf2', end = 60 }]";
    let [plain, mixed] = ["f32", "mixed"].map(|precision| {
        let problem = config("cells = [32, 24]", PLAIN, "0.2 + 0.1*noise", time, precision).unwrap();
        let mut simulation = Simulation::start(&problem, &Target::Cpu).unwrap();
        simulation.finish().and_then(|()| simulation.diagnostics()).unwrap()
    });
    assert!((mixed.mean - plain.mean).abs() < 1e-7 && (mixed.energy / plain.energy - 1.0).abs() < 1e-3);
    assert!((mixed.step as f64) < 1.2 * plain.step as f64, "{mixed:?} against {plain:?}");
}

#[test]
fn what_f16_cannot_resolve_is_refused() {
    let cases = [
        ("equation = 'ch', potential = 'logarithmic', theta = 0.3, theta_c = 1", "0.1*noise", FIXED, "deep quench"),
        (PLAIN, "0.1*noise", "scheme = 'etdrk4', dt = 0.1, steps = 1, tolerance = 1e-4", "`time.tolerance` below"),
        (PLAIN, "0.1*noise", "scheme = 'sbdf1', dt = 0.1, steps = 1, steady = 1e-4", "`time.steady` below"),
        (PLAIN, "0.1*noise", "scheme = 'rk4', dt = 0.001, steps = 1", "semi-implicit"),
        ("equation = 'ch', mobility = '1 - phi^2'", "0.1*noise", FIXED, "coefficient that varies"),
        (PLAIN, "1e-8*noise", FIXED, "too faintly"),
        ("equation = 'ch', noise = 1e-20", "0", FIXED, "too faintly"),
    ];
    for (model, start, time, cause) in cases {
        let started =
            config(BOX, model, start, time, "mixed").and_then(|problem| Simulation::start(&problem, &Target::Cpu));
        let message = started.expect_err(cause).to_string();
        assert!(message.contains(cause) && message.contains("f32"), "{message}");
    }
}

#[test]
fn a_field_that_leaves_the_range_of_f16_stops_the_run() {
    let problem = config(BOX, PLAIN, "0.9*noise", "scheme = 'sbdf1', dt = 50, steps = 1", "mixed").unwrap();
    for target in [Target::Cpu, gpu()] {
        let mut simulation = Simulation::start(&problem, &target).unwrap();
        simulation.advance(30).unwrap();
        assert!(simulation.diagnostics().unwrap_err().to_string().contains("range of f16"));
    }
}

#[test]
fn a_uniform_start_and_a_field_that_has_died_away_are_not_too_faint() {
    let stages = "scheme = 'sbdf1', dt = 5, steps = 300, then = [{ scheme = 'sbdf2', steps = 310 }]";
    let cases = [
        ("equation = 'ch', potential = 'phi^2/2'", "0.5*sin(2*pi*x/21)", stages),
        ("equation = 'ch', noise = 1e-4", "0", FIXED),
        ("equation = 'ac'", "0.3", FIXED),
    ];
    for (model, start, time) in cases {
        let problem = config(BOX, model, start, time, "mixed").unwrap();
        Simulation::start(&problem, &Target::Cpu).and_then(|mut simulation| simulation.finish()).unwrap();
    }
}
