//! Each measure against its definition, on both back ends.

use super::{StructureFactor, fit};
use crate::{
    config::Problem,
    gpu::{Profile, portability::test_adapter},
    quick_tests::quick_or,
    run::{Assembly, Simulation, Target},
};
use std::{
    collections::HashMap,
    f64::consts::{PI, TAU},
};

/// A scheme that keeps the spectrum, and one that keeps the cells.
const SCHEMES: [&str; 2] = ["sbdf1", "strang"];

struct Measured {
    field: Vec<f64>,
    columns: HashMap<String, f64>,
    structure: Option<StructureFactor>,
}

fn problem(scheme: &str, config: &str) -> Problem {
    Problem::from_toml(&format!(
        "model.equation = 'ac'\ntime = {{ scheme = '{scheme}', dt = 0.1, steps = 1 }}\n{config}"
    ))
    .unwrap()
}

/// The CPU, the GPU, and the GPU with the grid split into slabs. In the quick tests only a test's first `case` goes to
/// the GPU, and only in slabs.
fn targets(problem: &Problem, case: usize) -> Vec<Target> {
    let (adapter, own) = test_adapter();
    let gpu = |profile| Target::Gpu(Box::new(adapter.clone()), profile);
    let split = Profile { slab_bytes: own.cramped(&Assembly::first(problem).unwrap().plan).slab_bytes, ..own };
    [Target::Cpu, gpu(split), gpu(own)][..quick_or(if case == 0 { 2 } else { 1 }, 3)].to_vec()
}

fn measured(case: usize, scheme: &str, config: &str) -> impl Iterator<Item = Measured> + use<> {
    let problem = problem(scheme, config);
    targets(&problem, case).into_iter().map(move |target| {
        let mut simulation = Simulation::start(&problem, &target).unwrap();
        let mean = simulation.diagnostics().unwrap().mean;
        let (columns, structure) = simulation.measure(mean).unwrap();
        Measured { field: simulation.field().unwrap(), columns: columns.into_iter().collect(), structure }
    })
}

#[test]
fn the_structure_factor_obeys_parseval() {
    let grids = [
        ("[8, 6]", "'periodic'"),
        ("[9, 7, 5]", "'periodic'"),
        ("[8, 7]", "'no-flux'"),
        ("[7, 6, 4]", "[{ dirichlet = [1, 0] }, 'periodic', 'no-flux']"),
        ("[9]", "{ dirichlet = [0, 0] }"),
    ];
    for (index, (cells, boundary)) in grids.into_iter().enumerate() {
        let sum = ["x", "x + y", "x + y + z"][cells.matches(',').count()]
            .replace('x', "floor(x)")
            .replace('y', "floor(y)")
            .replace('z', "floor(z)");
        for start in ["0.3 + noise".to_owned(), format!("0.3 + cos(pi*({sum}))")] {
            let config = format!(
                "grid = {{ cells = {cells}, boundary = {boundary} }}\ninitial.phi = '{start}'\noutput.measures = 'length_scale'"
            );
            for Measured { field, structure, .. } in measured(index, SCHEMES[index % 2], &config) {
                let count = field.len() as f64;
                let shells = structure.unwrap().0;
                let mean = field.iter().sum::<f64>() / count;
                let integral: f64 = field.iter().map(|value| (value - mean).powi(2)).sum();
                let total: f64 = shells.iter().map(|shell| shell.value * shell.modes).sum();
                assert!((total / integral - 1.0).abs() < 2e-6, "{total} against {integral}\n{config}");
                let has_mean_mode = !boundary.contains("dirichlet");
                assert_eq!(shells.iter().map(|shell| shell.modes).sum::<f64>(), count - f64::from(has_mean_mode));
            }
        }
    }
}

#[test]
fn a_wave_has_its_wavelength() {
    let waves = [
        ("cells = [32, 20], size = [2, 2]", "cos(pi*(3*x - 4*y) + 1)", 0.4),
        ("cells = [32, 20], size = [2, 1], boundary = 'no-flux'", "cos(3*pi*y)", 2.0 / 3.0),
        // Several tiles along a row, and shells thicker than the gap between modes.
        ("cells = [32768], size = 1", "sin(24000*pi*x)", 1.0 / 12000.0),
    ];
    for (number, (grid, wave, wavelength)) in waves.into_iter().enumerate() {
        let config = format!("grid = {{ {grid} }}\ninitial.phi = '0.2 + 0.5*{wave}'\noutput.measures = 'length_scale'");
        for Measured { columns, .. } in measured(number, SCHEMES[(number + 1) % 2], &config) {
            assert!((columns["length_scale"] / wavelength - 1.0).abs() < 1e-6, "{columns:?}\n{config}");
        }
    }
}

#[test]
fn a_sphere_and_a_disc_have_their_area_and_volume() {
    let measures = "output.measures = ['interface_area', 'volume_fraction']";
    let ball = "grid = { cells = [40, 48, 44], size = [4, 4, 4] }\ninitial.phi = 'tanh((1.5 - sqrt((x - 2)^2 + (y - 1.9)^2 + (z - 2.03)^2)) / 0.14)'";
    // Its amplitude is far from the wells, and the walls cut it to a quarter.
    let disc = "grid = { cells = [60, 50], boundary = 'no-flux' }\ninitial.phi = '0.1*tanh((37 - hypot(x, y)) / 2)'";
    let shapes = [(disc, TAU * 37.0 / 4.0, PI * 37.0 * 37.0 / 4.0 / 3000.0), (ball, 9.0 * PI, 4.5 * PI / 64.0)];
    for (number, (shape, area, share)) in shapes.into_iter().enumerate() {
        for Measured { columns, .. } in measured(number, SCHEMES[1 - number], &format!("{shape}\n{measures}")) {
            assert!((columns["interface_area"] / area - 1.0).abs() < 0.004, "{columns:?} against {area}");
            assert!((columns["volume_fraction"] / share - 1.0).abs() < 0.004, "{columns:?} against {share}");
        }
    }
    for Measured { columns, .. } in
        measured(2, "sbdf1", &format!("grid.cells = 9\ninitial.phi = 'if(abs(x - 0.5) < 0.2, 1, -1)'\n{measures}"))
    {
        assert!((columns["interface_area"] - 2.0).abs() < 1e-6);
    }
}

#[test]
fn probes_and_errors_see_the_field() {
    let config = "grid = { cells = [6, 5, 7], size = [3, 1, 2], origin = [1, 0, -1], boundary = [{ dirichlet = [7, 0] }, 'no-flux', 'periodic'] }
        initial.phi = 'x + 2*y + 3*z'
        output.exact = 'x + 2*y + 3*z + if(x < 2, 0.5, 0) + t'
        output.probes = [[2.1, 0.37, 0.2], [1, 0.5, 0], [2, 1, 0.5], [2, 0.3, 1]]";
    let rms = 0.5 / 3f64.sqrt();
    let probes = [3.44, 7.0, 5.3, 2.6];
    let errors = [("error_max".into(), 0.5), ("error_rms".into(), rms), ("error_l2".into(), rms * 6f64.sqrt())];
    let expected: Vec<(String, f64)> =
        (1..).zip(probes).map(|(number, value)| (format!("probe_{number}"), value)).chain(errors).collect();
    for Measured { columns, .. } in (0..2).flat_map(|number| measured(number, SCHEMES[number], config)) {
        for (name, value) in &expected {
            assert!((columns[name] - value).abs() < 5e-6, "{name} in {columns:?}");
        }
    }
}

#[test]
fn a_power_law_is_fitted_to_the_last_decade() {
    let points: Vec<[f64; 2]> = (0..=200).map(f64::from).map(|time| [time, 3.0 * time.max(20.0).powf(0.4)]).collect();
    let law = fit::late_power_law(&points).unwrap();
    assert!((law.exponent - 0.4).abs() < 1e-12 && (law.factor - 3.0).abs() < 1e-10 && law.span[1] == 200.0);
    assert!(fit::late_power_law(&points[..3]).is_none());
}

#[test]
fn shapes_have_their_euler_characteristic() {
    let cube = "cells = [20, 16, 18], size = 1";
    for (number, (grid, start, expected)) in [
        (cube, "phi = 'schwarz_p(x, y, z)'", -2.0),
        (cube, "phi = 'gyroid(x, y, z)'", -4.0),
        (cube, "phi = 'schwarz_d(x + 0.01, y, z)'", -8.0),
        (cube, "phi = 'torus(x - 0.5, y - 0.5, z - 0.5, 0.3, 0.12)'", 0.0),
        (cube, "phi = 'sphere(x, y, z, 0.3)'\nwrap = true", 1.0),
        ("cells = [9, 7, 8], boundary = ['no-flux', 'periodic', { dirichlet = 1 }]", "phi = 1", 0.0),
        ("cells = [9, 1, 8], boundary = 'no-flux'", "phi = 'cos(2*pi*x/9)'", 2.0),
    ]
    .into_iter()
    .enumerate()
    {
        let config = format!("grid = {{ {grid} }}\noutput.measures = 'euler_characteristic'\n[initial]\n{start}");
        for Measured { columns, .. } in measured(number, SCHEMES[number % 2], &config) {
            assert_eq!(columns["euler_characteristic"], expected, "{config}");
        }
    }
}

#[test]
fn a_ball_a_rod_and_a_hole_have_their_curvatures() {
    let volume = "cells = [30, 36, 32], size = 3e-8";
    for (number, (grid, distance, mean, gaussian)) in [
        ("cells = [30, 36], size = 3e-8, boundary = 'no-flux'", "-circle(x, y + 6e-9, 1e-8)", -1e8, 0.0),
        (volume, "circle(x - 1.5e-8, z - 1.4e-8, 1e-8)", 0.5e8, 0.0),
        (volume, "sphere(x - 1.5e-8, y - 1.4e-8, z - 1.52e-8, 1e-8)", 1e8, 1e16),
    ]
    .into_iter()
    .enumerate()
    {
        let config = format!(
            "grid = {{ {grid} }}\nmodel.kappa = 1e-18\ninitial.phi = 'profile({distance}, 1e-9)'\noutput.measures = 'curvature'"
        );
        for Measured { columns, .. } in measured(number, SCHEMES[number % 2], &config) {
            assert!((columns["mean_curvature"] - mean).abs() < 0.01e8, "{columns:?}");
            assert!((columns["gaussian_curvature"] - gaussian).abs() < 0.02e16, "{columns:?}");
        }
    }
}

#[test]
fn coarse_frames_hold_the_means_of_blocks() {
    for (number, (cells, side)) in
        [("[9, 6, 15]", 3), ("[64, 66, 64]", 2), ("[1, 12, 20]", 4), ("[520, 515]", 5), ("[64]", 32)]
            .into_iter()
            .enumerate()
    {
        for scheme in &SCHEMES[..if number < 2 { 2 } else { 1 }] {
            let problem =
                problem(scheme, &format!("grid.cells = {cells}\ninitial.phi = 'noise'\noutput.coarsen = {side}"));
            let fine = problem.grid.shape();
            let coarse = problem.frame_grid().shape();
            for target in targets(&problem, number) {
                let mut simulation = Simulation::start(&problem, &target).unwrap();
                let field = simulation.field().unwrap();
                let mut found = simulation.frame_field().unwrap();
                let share = found.len() as f64 / field.len() as f64;
                for (cell, value) in field.iter().enumerate() {
                    let indices = crate::grid::cell_at(&fine, cell).into_iter().zip(&coarse).rev();
                    found[indices.fold(0, |block, (index, count)| block * count + index / side)] -= share * value;
                }
                assert!(found.iter().all(|rest| rest.abs() < 1e-6), "{cells} by {scheme}");
            }
        }
    }
}
