//! Stress against exact results, and its three methods against each other.

use super::*;

const CUBIC: &str = "{ c11 = 250, c12 = 150, c44 = 100 }";

/// Cahn's coherent spinodal: a wave grows at `-k^2 (f'' + B(n) + k^2)`.
#[test]
fn a_wave_pays_for_its_direction() {
    let cases = [
        ([1, 0, 0], 3, 440.0),
        ([1, 1, 0], 3, 1925.0 / 3.0),
        ([1, -1, 1], 3, 13200.0 / 19.0),
        ([0, 1, 0], 2, 160.0),
        ([1, 1, 0], 2, 800.0 / 3.0),
    ];
    // A Fourier term, a filter, and the iteration.
    let methods =
        [(CUBIC, "0.02*phi"), (CUBIC, "0.02*sin(phi)"), ("{ c11 = '250 + phi^4', c12 = 150, c44 = 100 }", "0.02*phi")];
    for (([a, b, c], axes, cost), (stiffness, misfit)) in
        cases.into_iter().flat_map(|case| methods.map(|method| (case, method)))
    {
        let cells = &[4, 5, 6][..axes];
        let z = if axes == 3 { "z" } else { "0" };
        let [before, after] = [0, 8].map(|steps| {
            let config = format!(
                "grid = {{ cells = {cells:?}, size = '6*pi' }}\ninitial.phi = '1e-5*cos(({a}*x + {b}*y + {c}*{z})/3)'
                 model = {{ equation = 'ch', elasticity = {{ stiffness = {stiffness}, misfit = '{misfit}' }} }}
                 time = {{ scheme = 'etdrk4', dt = 0.125, steps = {steps} }}"
            );
            finished(&config).diagnostics().unwrap().max
        });
        let square = f64::from(a * a + b * b + c * c) / 9.0;
        assert_near((after / before).ln(), square * (1.0 - 4e-4 * cost - square), 1e-6);
    }
}

#[test]
fn a_round_inclusion_has_eshelbys_strain() {
    // Against an endless matrix: 0.5, 0.6667 and 0.8. These are from an independent solve in the same box.
    for (contrast, expected) in [(0.5, 0.4997), (1.0, 0.6621), (2.0, 0.7897)] {
        let config = format!(
            "grid = {{ cells = [256, 256], origin = -128 }}\ninitial.phi = '(1 - tanh((hypot(x, y) - 12)/0.6))/2'
             model.potential = '(phi*(1 - phi))^2'
             definitions.s = '1 + ({contrast} - 1)*phi'\noutput.fields = ['strain_yy']\nmodel.equation = 'ch'
             model.elasticity = {{ stiffness = {{ c11 = '3*s', c12 = 's', c44 = 's' }}, misfit = 'phi', load = 'clamped' }}"
        );
        let strain = finished(&config).field_named("strain_yy").unwrap();
        assert_near(
            (0..64).map(|cell| strain[124 * 257 + cell % 8 + cell / 8 * 256]).sum::<f64>() / 64.0,
            expected,
            2e-4,
        );
    }
}

#[test]
fn an_isotropic_bodys_energy_is_blind_to_shape() {
    for (misfit, young) in [("phi", "2"), ("phi^3", "2"), ("phi^3", "'2 + 1e-30*t'")] {
        let mut simulation = finished(&format!(
            "grid = {{ cells = [6, 7, 4], size = [5, 9, 3] }}\ninitial.phi = '0.3 + noise'\ndefinitions.amount = '{misfit}'
             output.fields = ['amount']\nmodel.equation = 'ch'
             model.elasticity = {{ stiffness = {{ young = {young}, poisson = 0.2 }}, misfit = '0.1*amount' }}"
        ));
        let amount = simulation.field_named("amount").unwrap();
        let mean = amount.iter().sum::<f64>() / 168.0;
        let variance = amount.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / 168.0;
        assert_near(column(&mut simulation, "elastic_energy"), 135.0 * 0.01 * 2.0 / 0.8 * variance, 1e-12);
    }
}

/// Across layers the stress is the same in all, and along them the strain.
#[test]
fn layers_with_a_contrast_of_a_hundred_bear_a_load_in_series_and_in_parallel() {
    let mut simulation = finished(
        "grid.cells = [10, 3]\ninitial.phi = 'x < 3'\noutput.fields = ['strain_xx', 'strain_yy', 'strain_xy', 'stress_xx']
         model.equation = 'ch'\nmodel.elasticity = { stiffness = { young = '100^phi', poisson = 0 }, load.stress = [[2, 0.5], [0.5, 3]] }",
    );
    let expected = [
        ("strain_xx", [0.02, 2.0]),
        ("strain_yy", [3.0 / 30.7; 2]),
        ("strain_xy", [0.005, 0.5]),
        ("stress_xx", [2.0; 2]),
    ];
    for (name, [stiff, soft]) in expected {
        let found = simulation.field_named(name).unwrap();
        assert!(largest_difference(&[found[21], found[7]], &[stiff, soft]) < 1e-6, "{name}: {found:?}");
    }
    assert_near(column(&mut simulation, "load_energy"), -2.0 * column(&mut simulation, "elastic_energy"), 1e-6);
}

#[test]
fn the_three_methods_agree_under_every_load() {
    let loads = [
        "'free'",
        "'clamped'",
        "{ strain = [['0.01 + t', 0.02, 0], [0.02, 0, 0], [0, 0, -0.01]] }",
        "{ stress = [[1, 0, 2], [0, '3*t', 0], [2, 0, 1]] }",
    ];
    let misfits = [
        "[['0.02*a', 0, 0], [0, '-a/100', 0], [0, 0, 0]]",
        "[['0.02*a', '0.01*a', '-a/50'], ['0.01*a', 0, 'a*0.03'], ['-a/50', 'a*0.03', 0]]",
    ];
    for (load, misfit) in loads.into_iter().flat_map(|load| misfits.map(|misfit| (load, misfit))) {
        let [linear, filtered, iterated] = [("phi - 0.3", "250"), ("phi - 0.3 + 1e-30*t", "250"), ("phi - 0.3", "'250 + 1e-30*t'")].map(|(amount, c11)| {
            let mut simulation = finished(&format!(
                "grid = {{ cells = [7, 5, 3], size = [9, 9, 4] }}\ninitial.phi = '0.1 + 0.6*noise'\ndefinitions.a = '{amount}'
                 time = {{ scheme = 'rk4', dt = 0.01, steps = 3 }}\noutput.fields = ['mu']\nmodel.equation = 'ac'
                 model.elasticity = {{ stiffness = {{ c11 = {c11}, c12 = 150, c44 = 100 }}, misfit = {misfit}, load = {load}, tolerance = 1e-12 }}"
            ));
            [families::outcome_of(&mut simulation), simulation.field_named("mu").unwrap(), vec![column(&mut simulation, "elastic_energy")]].concat()
        });
        let misses = [linear, filtered].map(|found| largest_difference(&found, &iterated));
        assert!(misses.iter().all(|&miss| miss < 1e-10), "{misses:?} under {load} with {misfit}");
    }
}

#[test]
fn a_stiffness_that_turns_negative_stops_the_run_with_the_reason() {
    let config = "grid.cells = [8, 6]\ninitial.phi = '0.5*noise'\ntime = { scheme = 'sbdf1', dt = 0.1, steps = 100 }
        model = { equation = 'ac', source = 3, elasticity = { stiffness = { young = '1.3 - phi', poisson = 0.3 }, misfit = '0.1*phi' } }";
    let message = Simulation::start(&Problem::from_toml(config).unwrap(), &Target::Cpu)
        .unwrap()
        .finish()
        .unwrap_err()
        .to_string();
    assert!(message.contains("must stay positive definite"), "{message}");
}
