//! Stress, flow and walls under every common scheme, on both back ends, in any units and at their stated cost.

use super::*;

const TWO_FIELDS: &str = "model.equation = 'system'\nmodel.energy = 'a^4 + (b^2 - a)^2'\nmodel.kappa = [[0.8, 0.3], [0.3, 0.5]]
    model.field = [{ name = 'a', conserved = true }, { name = 'b', conserved = false }]\ninitial = { a = '0.3 + 0.2*noise', b = '0.6*noise' }";
const ONE_FIELD: &str = "model.equation = 'ch'\ninitial.phi = '0.2 + 0.6*noise'";
const FRACTIONS: &str = "model.equation = 'multiphase-cahn-hilliard'\nmodel.components = 3\ninitial = { c1 = '0.3 + 0.2*noise', c2 = '0.3 + 0.2*noise' }";

/// Each is a model, the keys that go with it, and the outputs that it offers.
#[rustfmt::skip]
const CASES: [(&str, &str, &str); 8] = [
    (ONE_FIELD, "grid = { cells = [6, 5, 4], size = [11, 10, 9] }
        model.elasticity = { stiffness = { c11 = 25, c12 = 15, c44 = 10 }, misfit = '0.1*phi', load = 'clamped' }", "'stress_xy'"),
    (ONE_FIELD, "grid = { cells = [6, 5, 4], size = [11, 10, 9] }
        model.elasticity = { stiffness = { young = 20, poisson = 0.3 }, misfit = [['0.1*phi^2', '0.05*phi^2', 0], ['0.05*phi^2', 0, 0], [0, 0, 0]] }", ""),
    (TWO_FIELDS, "grid = { cells = [6, 5], size = [11, 10] }\n[model.elasticity]\nstiffness = { c11 = '25 + 9*a', c12 = 9, c44 = '6*exp(b)' }
        misfit = [['0.1*a', '0.1*b'], ['0.1*b', 0]]\nload.stress = [['sin(3*t)', 0], [0, 0]]\ntolerance = 1e-13", "'mu_b', 'strain_xy', 'stress_zz'"),
    (ONE_FIELD, "grid = { cells = [6, 5, 4], size = [11, 10, 9], boundary = ['no-flux', 'periodic', { contact_angle = 60 }] }
        model.flow = { viscosity = 0.5, force = [0, 0, 'phi*cos(3*t)'] }", "'velocity_z', 'pressure'"),
    (TWO_FIELDS, "grid = { cells = [6, 5], size = [11, 10], boundary = ['no-flux', 'periodic'], derivatives = 'fd' }
        model.flow = { viscosity = 0.5, density = 0.3, force = ['b', 'a'] }", "'velocity_x', 'pressure'"),
    (FRACTIONS, "grid = { cells = [6, 5], size = [11, 10], boundary = [{ flux.c1 = '0.1*c3', energy = '0.2*c2' }, 'periodic'] }
        model.flow.velocity = [0, 'cos(x + 3*t)']", ""),
    (ONE_FIELD, "grid = { cells = [6, 5], size = [11, 10], derivatives = 'fd', boundary = [{ low.dirichlet = '0.5*sin(3*t + y)', high.flux = 't' }, \
        { low = { flux = '0.2*(t - mu)', energy = 'x*phi^2/20' }, high.dirichlet = 0.3 }] }\nmodel.mobility = '1 + phi^2/2'", "'mu'"),
    (TWO_FIELDS, "grid = { cells = [6, 5], size = [11, 10], boundary = [{ flux = { a = 'y*t/10' }, energy = 'a*b/3' }, \
        { low = 'no-flux', high.dirichlet = { a = '0.3 + t', b = 'x/10' } }] }", "'mu_a'"),
];

fn load((model, keys, outputs): (&str, &str, &str), time: &str, precision: &str) -> Problem {
    let text =
        format!("time = {{ {time} }}\ncompute.precision = '{precision}'\noutput.fields = [{outputs}]\n{model}\n{keys}");
    Problem::from_toml(&text).unwrap_or_else(|error| panic!("{error}"))
}

fn outputs(problem: &Problem, target: &Target) -> Vec<f64> {
    let mut simulation = Simulation::start(problem, target).unwrap();
    simulation.finish().unwrap();
    let energy = simulation.diagnostics().unwrap().energy / problem.grid.volume();
    problem.frame_fields().iter().flat_map(|name| simulation.field_named(name).unwrap()).chain([energy]).collect()
}

#[test]
fn each_kind_of_scheme_keeps_its_order_and_its_step_control() {
    for case in CASES {
        let at = |time: String| outputs(&load(case, &time, "f64"), &Target::Cpu);
        let fixed = |scheme: &str, steps: u64| at(format!("scheme = '{scheme}', steps = {steps}, dt = '0.25/{steps}'"));
        let exact = fixed("rk4", 160);
        for (scheme, order, steps) in [("sbdf1", 1.0, 40), ("sav2", 2.0, 60), ("sbdf3", 3.0, 60), ("etdrk4", 4.0, 16)] {
            let [coarse, fine] = [steps, 2 * steps].map(|steps| largest_difference(&fixed(scheme, steps), &exact));
            assert!(((coarse / fine).log2() - order).abs() < 0.25, "{scheme}: {coarse:e} and {fine:e}\n{case:?}");
        }
        for scheme in ["sbdf2", "etdrk4", "rkf45"] {
            let miss = largest_difference(
                &at(format!("scheme = '{scheme}', dt = 0.25, end = 0.25, tolerance = 1e-6")),
                &exact,
            );
            assert!(miss < 3e-4, "{scheme}: {miss:e}\n{case:?}");
        }
    }
}

fn assert_matches_cpu_f64(case: (&str, &str, &str), target: &Target) {
    let [single, double] =
        ["f32", "f64"].map(|precision| load(case, "scheme = 'sbdf1', dt = 0.05, steps = 3", precision));
    assert_valid_kernels(&single);
    let difference = largest_difference(&outputs(&single, target), &outputs(&double, &Target::Cpu));
    assert!(difference < 40.0 * Precision::F32.epsilon(), "{difference:e}\n{case:?}");
}

#[test]
fn both_back_ends_in_f32_match_f64() {
    CASES.into_iter().for_each(|case| assert_matches_cpu_f64(case, &Target::Cpu));
    thinned(CASES, 4).for_each(|case| assert_matches_cpu_f64(case, &gpu()));
}

/// Over a short step, the energy falls by the step times the squares of mu, which only holds if mu is its derivative.
#[test]
fn mu_is_the_derivative_of_the_energy() {
    let walls =
        "grid.boundary = [{ low.energy = 'phi^3*y/10', high.dirichlet = 'y/10' }, { dirichlet = ['sin(x)', 0.4] }]";
    let stress = "model.elasticity = { stiffness = { young = '10^phi', poisson = '0.2 + phi/10' }, misfit = 'phi^2', load.stress = [[1, 1], [1, 0]], tolerance = 1e-13 }";
    let anisotropy = "model.anisotropy = 0.05\ngrid.boundary = [{ dirichlet = [0.3, -0.5] }, 'no-flux']";
    for keys in [walls, &format!("grid.derivatives = 'fd'\n{walls}"), stress, anisotropy] {
        let mut simulation = finished(&format!(
            "grid.cells = [6, 5]\nmodel.equation = 'ac'\ninitial.phi = 'noise'\noutput.fields = ['mu']\n{keys}
             time = {{ scheme = 'rk4', dt = 1e-7, steps = 0 }}"
        ));
        let before = simulation.diagnostics().unwrap().energy;
        let squares = simulation.field_named("mu").unwrap().iter().map(|mu| mu * mu).sum::<f64>();
        simulation.advance(1).unwrap();
        assert_near((before - simulation.diagnostics().unwrap().energy) / 1e-7 / squares, 1.0, 1e-4);
    }
}

/// Lengths in nm or m, times in units or in ks, and energy densities in GPa or Pa.
#[test]
fn si_units_give_the_same_field_in_f32() {
    let cases = [
        "model.elasticity = { stiffness = { c11 = '25*E', c12 = '15*E', c44 = '10*E' }, misfit = '0.1*phi' }",
        "model.elasticity = { stiffness = { young = '20*E', poisson = 0.3 }, misfit = [[0, '0.1*phi^3'], ['0.1*phi^3', 0]] }",
        "model.elasticity = { stiffness = { young = '20*E*3^phi', poisson = 0.3 }, misfit = '0.05*phi', load.stress = [['E', 0], [0, 0]] }",
        "model.flow = { viscosity = 'E*T', density = 'E*(T/L)^2', force = ['phi*E/L', 0] }",
        "grid.boundary = [{ energy = 'E*L*phi^2/3', flux = '(1 - mu/E)*L/T/10' }, { low.contact_angle = 70, high.dirichlet = 't/T' }]",
    ];
    for keys in cases {
        let [reduced, si] = ["L = 1, T = 1, E = 1", "L = 1e-9, T = 1e3, E = 1e9"].map(|units| {
            let text = format!(
                "constants = {{ {units} }}\ngrid.cells = [8, 6]\ngrid.size = '9*L'\ninitial.phi = '0.6*noise'\nmodel.equation = 'ch'
                 model.potential_scale = 'E'\nmodel.kappa = 'E*L^2'\nmodel.mobility = 'L^2/E/T'\n{keys}
                 time = {{ scheme = 'sbdf2', dt = '0.05*T', steps = 10 }}"
            );
            solve(&Problem::from_toml(&text).unwrap(), &Target::Cpu, 10).0
        });
        assert_near(largest_difference(&reduced, &si), 0.0, 5e-6);
    }
}

#[test]
fn each_costs_no_more_than_is_stated() {
    let cases = [
        (
            "grid.boundary = [{ energy = 'phi^2' }, { low.flux = '0.1*sin(x)*t', high.contact_angle = 30 }, { flux = 0.1 }]",
            [8, 40],
        ),
        ("model.elasticity = { stiffness = { c11 = 25, c12 = 15, c44 = 10 }, misfit = '0.1*(phi - 0.2)' }", [8, 40]),
        ("model.elasticity = { stiffness = { c11 = 25, c12 = 15, c44 = 10 }, misfit = '0.1*phi^3' }", [12, 84]),
        (
            "model.elasticity = { stiffness = { young = 1, poisson = 0 }, misfit = [[0, 'phi^2', 0], ['phi^2', 0, 0], [0, 0, 0]] }",
            [20, 160],
        ),
        ("model.flow.viscosity = 1", [32, 328]),
        ("model.flow = { viscosity = 1, force = ['phi', 'phi', 'phi'] }", [32, 376]),
    ];
    for (keys, expected) in cases {
        let problem = load(
            (ONE_FIELD, &format!("grid.cells = [8, 8, 8]\n{keys}"), ""),
            "scheme = 'sbdf1', dt = 0.1, steps = 1",
            "f32",
        );
        let plan = Assembly::first(&problem).unwrap().plan;
        assert_eq!([plan.arrays().bytes_per_cell(), plan.bytes_moved_per_cell()], expected, "{keys}");
    }
}
