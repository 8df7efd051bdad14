//! Constants that change between steps.

use super::{
    registry::{CHOICES, PLAIN, load},
    *,
};
use crate::{config::Shipped, equation::PRESETS};

/// A problem with the constant `a`, which is 0.7 at first.
fn with_a(method: &str, cells: &[usize], sets: &[&str]) -> Problem {
    problem(&format!("constants.a = 0.7\n{method}"), cells, "'periodic'", sets)
}

/// The first field after two steps with each of the `values` of `a`.
fn stepped(problem: &Problem, target: &Target, values: &[f64]) -> Vec<f64> {
    let mut simulation = Simulation::start(problem, target).unwrap();
    for &value in values {
        simulation.set_constant("a", value).and_then(|()| simulation.advance(2)).unwrap();
    }
    simulation.field().unwrap()
}

const F64: &str = "compute.precision=f64";

/// `phi_t = D phi_xx` takes `sin(x)` to `exp(-integral of D dt) sin(x)`.
#[test]
fn a_mode_decays_by_the_integral_of_a_piecewise_constant_diffusivity() {
    let mut simulation = finished(
        "constants = { a = 0.5, D = '2*a' }\ngrid = { cells = [16], size = '2*pi' }\ninitial.phi = 'sin(x)'
         model = { equation = 'allen-cahn', potential = 0, kappa = 'D' }\ntime = { scheme = 'etdrk2', dt = 0.1, end = 0.3 }",
    );
    for (a, until) in [(1.25, 0.5), (0.1, 1.0)] {
        simulation.set_constant("a", a).and_then(|()| simulation.advance_to(until)).unwrap();
    }
    let amplitude = f64::exp(-(1.0 * 0.3 + 2.5 * 0.2 + 0.2 * 0.5));
    let exact: Vec<f64> = (0..16).map(|cell| amplitude * simulation.problem.grid.axes[0].centre(cell).sin()).collect();
    assert!(largest_difference(&simulation.field().unwrap(), &exact) < 1e-12);
    assert_eq!((simulation.constant("D").unwrap(), simulation.clock.step), (0.2, 10));
}

/// Euler's method takes each coefficient at the start of its step, so both forms give the same numbers, and the same
/// noise if that goes on.
#[test]
fn a_change_equals_the_same_change_as_a_formula_in_the_time() {
    const SYSTEM: &str = "time.scheme = 'euler'\nmodel.equation = 'system'\ninitial.b = '0.5*noise'
        model.energy = 'phi^4 + b^4 - A*phi*b'\ngrid.cells = [6, 5]\ninitial.phi = 'noise'\ntime.dt = 0.008\ntime.steps = 7
        model.field = [{ name = 'phi', conserved = true, kappa = 0.1 }, { name = 'b', conserved = false }]";
    let scalar = |derivatives: &str, more: &str| {
        let rest = "grid.cells = [6, 5]\ngrid.size = 12\ninitial.phi = '0.7*noise'\ntime.dt = 0.008\ntime.steps = 7";
        format!("{}{rest}\n{more}", method("euler", "ch", derivatives))
    };
    for (config, ranks) in [
        (scalar("spectral", "model.potential = 'phi^4 - A*phi^2'\nmodel.noise = 0.01"), 1),
        (scalar("fd", "model.mobility = 'A*(2 - phi^2)'\nmodel.source = 'A*sin(x)'"), 2),
        (scalar("fd", "grid.boundary = ['periodic', { flux = 'A' }]"), 1),
        (scalar("fd", "model.source = 'A*sin(x)'\ngrid.refine.levels = 1").replace("[6, 5]", "[4, 4]"), 1),
        (SYSTEM.into(), 2),
    ] {
        let [set, written] = ["a", "if(t < 0.012, 0.7, if(t < 0.028, 1.3, 0.4))"].map(|formula| {
            let mut problem =
                with_overrides(&format!("constants.a = 0.7\n{}", config.replace('A', formula)), &[F64]).unwrap();
            problem.compute.ranks = ranks;
            problem
        });
        let found = stepped(&set, &Target::Cpu, &[0.7, 1.3, 0.4]);
        let difference = largest_difference(&found, &solve(&written, &Target::Cpu, 6).0);
        assert!(difference < 1e-12, "{difference}:\n{config}");
    }
}

/// With no potential and a uniform field, `phi_t` is the source.
#[test]
fn a_change_holds_with_a_new_field_and_for_the_step_size() {
    let mut simulation = finished(
        "constants.a = 1\ngrid.cells = [4]\nmodel = { equation = 'allen-cahn', potential = 0, source = 'a' }
         initial.phi = 0\ntime = { scheme = 'sbdf2', dt = 0.1, steps = 0, then = { dt = 'a/10', steps = 1 } }",
    );
    simulation.set_constant("a", 2.0).and_then(|()| simulation.set_field("phi", &[5.0; 4])).unwrap();
    simulation.advance(2).unwrap();
    assert_near(column(&mut simulation, "time"), 0.1 + 2.0 * 0.2, 1e-12);
    assert_near(column(&mut simulation, "mean"), 5.0 + 2.0 * 2.0 * 0.2, 1e-12);
}

#[test]
fn what_a_scheme_carries_outlives_a_change() {
    let third_phase = ["grid.solid='x/24'", "grid.solid_form=alternating", "model.potential='phi^2*(1 - phi)^2/4'"];
    let inertia = ["model.flow={viscosity=0.1, density=1, force=['sin(y)', 0]}"];
    for (scheme, sets) in [("convex-splitting", &third_phase[..]), ("sbdf1", &inertia)] {
        // Nothing uses `a`, so the result must be that of an unbroken run.
        let problem = with_a(&method(scheme, "ch", "fd"), &[16, 4], &[sets, &[F64]].concat());
        let mut simulation = Simulation::start(&problem, &Target::Cpu).unwrap();
        for a in [1.0, 2.0, 3.0] {
            simulation.advance(1).and_then(|()| simulation.set_constant("a", a)).unwrap();
        }
        let difference = largest_difference(&simulation.field().unwrap(), &solve(&problem, &Target::Cpu, 3).0);
        assert!(difference < 1e-9, "{scheme}: {difference}");
    }
}

#[test]
fn a_problem_that_is_read_again_with_no_change_stays_the_same() {
    let choices = || [PLAIN].into_iter().chain(CHOICES);
    let cases = PRESETS.iter().flat_map(|preset| choices().map(move |choice| (preset, choice)));
    let combined = thinned(cases, 7)
        .flat_map(|(preset, choice)| ["sbdf1", "auto"].map(|scheme| load(preset, scheme, choice, 3).ok()))
        .flatten();
    let examples = thinned(Shipped::ALL, 7).filter_map(|example| Problem::from_toml(example.text).ok());
    let mut count = 0;
    for problem in combined.chain(examples) {
        let again = problem.with_constants(&[], None).unwrap();
        let methods = |problem: &Problem| problem.time.stages.iter().map(|stage| stage.method()).collect::<Vec<_>>();
        let is_same =
            again.model == problem.model && again.grid == problem.grid && methods(&again) == methods(&problem);
        assert!(is_same && again.config() == problem.config(), "{}", problem.config());
        count += 1;
    }
    assert!(count > quick_or(15, 100), "{count}");
}

#[test]
fn a_change_compiles_no_kernel() {
    let (adapter, profile) = test_adapter();
    let adapter = adapter.with_own_device();
    let target = Target::Gpu(Box::new(adapter.clone()), profile);
    let sets = ["model.potential='phi^4 - a*phi^2'", "model.mobility='1.1*a'", "model.kappa='a/3'"];
    // A conserved field gets no source, since its ledger compiles a kernel at whichever step first loses some mass.
    let fed = |scheme, derivatives| method(scheme, "ac", derivatives) + "model.source = 'a*sin(x) - a/5'\n";
    let methods = [
        fed("sbdf1", "spectral"),
        fed("euler", "fd"),
        method("sbdf2", "ch", "spectral"),
        fed("sbdf1", "fd") + "grid.solid = 'x < 3'\n",
    ];
    for method in methods.into_iter().take(quick_or(2, 4)) {
        let problem = with_a(&method, &[8, 6], &sets);
        stepped(&problem, &target, &[0.7; 3]);
        let compiled = adapter.compiled_kernels();
        let values = [0.9, 0.75, 1.37];
        let found = stepped(&problem, &target, &values);
        assert_eq!(adapter.compiled_kernels(), compiled, "{method}");
        assert!(largest_difference(&found, &stepped(&problem, &Target::Cpu, &values)) < 1e-5);
    }
}

#[test]
fn a_refusal_names_its_cause_and_changes_nothing() {
    let sets = |sets: &[&'static str]| sets.to_vec();
    for (sets, name, value, cause) in [
        (sets(&[]), "b", 1.0, "there is no constant `b`; choose `a`"),
        (sets(&[]), "a", f64::NAN, "must be finite"),
        (sets(&["model.kappa=a"]), "a", -1.0, "`model.kappa` must"),
        (sets(&["model.kappa=a"]), "a", 1e300, "f32 cannot hold"),
        (sets(&["constants.L='20*a'", "grid.size=L"]), "a", 1.0, "`grid.size` depends on `a`"),
        (sets(&["definitions.d='x < 3*a'", "grid.solid=d"]), "a", 1.0, "`grid.solid` depends on `a`"),
        (sets(&["initial.phi='a*noise'"]), "a", 1.0, "only the start depends on `a`"),
        (sets(&["model.potential='phi^2 - ln(a + phi)'", "model.regularization=0"]), "a", 0.1, "not finite"),
        (
            sets(&["model.equation=ac", "time.scheme=lie", "model.fractional_order=a"]),
            "a",
            0.5,
            "`model.fractional_order`",
        ),
    ] {
        let problem = with_a(&method("sbdf2", "ch", "fd"), &[8, 4], &sets);
        let mut simulation = Simulation::start(&problem, &Target::Cpu).unwrap();
        simulation.advance(2).unwrap();
        let refusal = simulation.set_constant(name, value).unwrap_err().to_string();
        assert!(refusal.contains(cause), "{refusal}");
        simulation.advance(2).unwrap();
        assert_eq!(
            (simulation.field().unwrap(), simulation.constant("a").unwrap()),
            (solve(&problem, &Target::Cpu, 4).0, 0.7)
        );
    }
}

#[test]
fn a_change_needs_no_file_of_the_start_and_is_undone_if_the_fields_do_not_suit_it() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("start.csv");
    std::fs::write(&file, "1 2\n2 1\n1.5 1\n").unwrap();
    // By the end `v` has fallen from 1 to 0, which no sample of the start shows.
    let mut simulation = finished(&format!(
        "constants.a = 2\ngrid.cells = [3, 2]\ninitial = {{ u.file = '{}', v = 1 }}
         model.equation = 'system'\nmodel.energy = 'u^2 + sqrt(a + v)'\ntime = {{ scheme = 'euler', dt = 0.1, end = 1 }}
         model.field = [{{ name = 'u', conserved = false }}, {{ name = 'v', conserved = true, kappa = 0, source = -1 }}]",
        file.display()
    ));
    std::fs::remove_file(file).unwrap();
    let before = simulation.diagnostics().unwrap().energy;
    simulation.set_constant("a", -0.5).unwrap();
    let refusal = simulation.advance(1).unwrap_err().to_string();
    assert!(refusal.contains("`a` = -0.5 has been undone"), "{refusal}");
    assert_near(simulation.diagnostics().unwrap().energy, before, 1e-12);
    simulation.set_constant("a", 9.0).unwrap();
    assert_near(simulation.diagnostics().unwrap().energy - before, 6.0 * (3.0 - 2f64.sqrt()), 1e-12);
}
