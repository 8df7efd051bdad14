//! Varying mobility, thermal noise and dealiasing, against exact results.

use crate::{after, assert_near, rms_difference, started};
use std::f64::consts::TAU;

/// With `mu = phi` and `M = 1 + phi`, `phi_t` is the Laplacian of `phi + phi^2 / 2`.
#[test]
fn the_spectral_flux_is_exact_for_a_resolved_wave() {
    if !crate::has_f64() {
        return;
    }
    // The wave `phi` of each box, with its first and second derivative along y.
    type Wave = fn(f64) -> [f64; 3];
    let boxes: [(&str, &str, Wave, f64); 3] = [
        (
            "'periodic'",
            "0.3*sin(y + 1)",
            |y| [0.3 * (y + 1.0).sin(), 0.3 * (y + 1.0).cos(), -0.3 * (y + 1.0).sin()],
            1e-12,
        ),
        (
            "'no-flux'",
            "0.3*cos(y/2)",
            |y| [0.3 * (y / 2.0).cos(), -0.15 * (y / 2.0).sin(), -0.075 * (y / 2.0).cos()],
            1e-12,
        ),
        // Its flux does not continue smoothly across the walls, so it converges slowly there.
        (
            "{ dirichlet = [0, '0.2*pi'] }",
            "0.1*y + 0.1*sin(y)",
            |y| [0.1 * (y + y.sin()), 0.1 + 0.1 * y.cos(), -0.1 * y.sin()],
            1e-3,
        ),
    ];
    for (boundary, start, wave, tolerance) in boxes {
        let config = format!(
            "compute.precision = 'f64'
             grid = {{ cells = [3, 48], size = [1, '2*pi'], boundary = ['periodic', {boundary}] }}
             model = {{ equation = 'ch', potential = 'phi^2/2', kappa = 0, mobility = '1 + phi' }}
             initial.phi = '{start}'
             time = {{ scheme = 'euler', dt = 1, steps = 1 }}"
        );
        for (row, found) in after(started(&config), 1).into_iter().step_by(3).enumerate().take(40).skip(8) {
            let [phi, slope, bend] = wave((row as f64 + 0.5) * TAU / 48.0);
            assert_near(found, phi + (1.0 + phi) * bend + slope * slope, tolerance);
        }
    }
}

#[test]
fn a_degenerate_mobility_keeps_the_mass_and_lowers_the_energy() {
    for derivatives in ["spectral", "finite-difference"] {
        let mut simulation = started(&format!(
            "grid = {{ cells = [40, 36], boundary = ['no-flux', 'periodic'], derivatives = '{derivatives}' }}
             model = {{ equation = 'ch', mobility = '1 - phi^2' }}
             initial.phi = '0.2 + 0.3*noise'
             time = {{ scheme = 'sbdf2', dt = 0.25, steps = 1 }}"
        ));
        let start = simulation.diagnostics().unwrap();
        let mut energy = f64::INFINITY;
        for _ in 0..20 {
            simulation.advance(50).unwrap();
            let totals = simulation.diagnostics().unwrap();
            assert_near(totals.mean, start.mean, 1e-7);
            assert!(totals.energy < std::mem::replace(&mut energy, totals.energy));
        }
        assert!(energy < 0.6 * start.energy);
    }
}

/// In a quadratic potential each mode has the variance `kT / (A f'' + kappa k^2)`, over the volume. `sbdf2` falls short of
/// it in proportion to the step, here by 1.5%.
#[test]
fn thermal_noise_has_the_equilibrium_structure_factor() {
    for (equation, scheme, dt) in
        [("ch", "cnab", 0.01), ("ch", "etdrk2", 0.005), ("ac", "strang", 0.02), ("ac", "sbdf2", 0.005)]
    {
        let config = format!(
            "grid = {{ cells = [16, 64], size = [32, 96] }}
             model = {{ equation = '{equation}', potential = 'phi^2/2', potential_scale = 2, kappa = 1.5, mobility = 0.7, noise = 0.3 }}
             initial.phi = 0
             time = {{ scheme = '{scheme}', dt = {dt}, steps = 1 }}"
        );
        let mut simulation = started(&config);
        let harmonics = [12, 20, 28];
        let mut ratios = [0.0; 3];
        const SAMPLES: u32 = 80;
        simulation.advance((3.0 / dt) as u64).unwrap();
        for _ in 0..SAMPLES {
            simulation.advance((0.6 / dt) as u64).unwrap();
            let field = simulation.field().unwrap();
            assert!(equation == "ac" || (field.iter().sum::<f64>() / 1024.0).abs() < 1e-7);
            for (ratio, along) in ratios.iter_mut().zip(harmonics) {
                for across in -7..8 {
                    let phase = |cell: usize| {
                        TAU * (f64::from(across) * (cell % 16) as f64 / 16.0
                            + f64::from(along) * (cell / 16) as f64 / 64.0)
                    };
                    let part = |wave: fn(f64) -> f64| {
                        field.iter().enumerate().map(|(cell, phi)| phi * wave(phase(cell))).sum::<f64>() / 1024.0
                    };
                    let k_squared = (TAU * f64::from(across) / 32.0).powi(2) + (TAU * f64::from(along) / 96.0).powi(2);
                    *ratio += 32.0 * 96.0 * (part(f64::cos).powi(2) + part(f64::sin).powi(2)) * (2.0 + 1.5 * k_squared)
                        / 0.3
                        / f64::from(15 * SAMPLES);
                }
            }
        }
        // 1200 samples each, so 10% is three and a half standard errors.
        ratios.into_iter().for_each(|ratio| assert_near(ratio, 1.0, 0.1));
        assert_near(ratios.iter().sum::<f64>() / 3.0, 1.0, 0.06);

        let [one, same, other] = [1, 1, 2].map(|seed| {
            after(started(&format!("{config}\n").replace("phi = 0", &format!("phi = 0\ninitial.seed = {seed}"))), 3)
        });
        assert!(one == same && rms_difference(&one, &other) > 0.01);
        // Nor is it the same noise in other cells.
        let sizes = [one, other].map(|field| rms_difference(&field, &[0.0; 1024]));
        assert!((sizes[0] / sizes[1] - 1.0).abs() > 1e-4, "{sizes:?}");
    }
}

#[test]
fn dealiasing_keeps_the_cube_out_of_the_upper_modes() {
    // cos^3 = (3 cos + cos 3) / 4, and of 12 harmonics the ninth lies above two thirds.
    for (dealias, third) in [("false", 0.25), ("true", 0.0), ("0.8", 0.25)] {
        let config = format!(
            "grid = {{ cells = 24, size = '2*pi', dealias = {dealias} }}
             model = {{ equation = 'ac', potential = 'phi^4/4', kappa = 0 }}
             initial.phi = 'cos(3*x)'
             time = {{ scheme = 'euler', dt = 1, steps = 1 }}"
        );
        for (cell, found) in after(started(&config), 1).into_iter().enumerate() {
            let x = (cell as f64 + 0.5) * TAU / 24.0;
            assert_near(found, 0.25 * (3.0 * x).cos() - third * (9.0 * x).cos(), 1e-6);
        }
    }
}

#[test]
fn a_source_may_be_undefined_where_it_is_not_used_and_may_pass_through_infinity() {
    let at = |source: &str| {
        let config = format!(
            "grid = {{ cells = 3, origin = -1.5 }}\nmodel = {{ equation = 'ac', potential_scale = 0, kappa = 0, source = '{source}' }}
             initial.phi = 1\ntime = {{ scheme = 'euler', dt = 0.25, steps = 4 }}"
        );
        after(started(&config), 4)[1]
    };
    assert_near(at("if(t > 0.5, sqrt(t - 0.5)*phi, 0)"), 1.125, 1e-6);
    assert_near(at("atan(phi / x)"), 1.0 + TAU / 4.0, 1e-6);
}

/// Each term has a factor in t of its own, so with more of them they outgrow a kernel's parameters.
#[test]
fn a_source_may_have_any_number_of_parts_in_time() {
    for count in [7, 11, 20] {
        let source: Vec<String> = (1..=count).map(|term| format!("cos({term}*t)*(x > -{term})")).collect();
        let config = format!(
            "grid.cells = 4\nmodel = {{ equation = 'ac', potential_scale = 0, source = '{}' }}
             initial.phi = 0\ntime = {{ scheme = 'sbdf3', dt = 0.002, steps = 1 }}",
            source.join(" + ")
        );
        let integral: f64 = (1..=count).map(f64::from).map(|term| (0.2 * term).sin() / term).sum();
        assert_near(after(started(&config), 100)[0], integral, 5e-5);
    }
}
