//! What `time.scheme = "auto"` chooses, and that a run keeps to it.

use super::{resuming::run_in, *};
use crate::grid::Derivatives::{self, FiniteDifference, Spectral};

const PLAIN: &str = "grid.cells = [16, 12]\nmodel.equation = 'cahn-hilliard'\ninitial.phi = '0.1*noise'\ntime.end = 30
    compute.backend = 'cpu'";

fn choice(sets: &[&str]) -> (&'static str, Derivatives, bool) {
    let problem = with_overrides(PLAIN, sets).unwrap();
    let stage = problem.time.stages[0];
    assert!(problem.time.choices.iter().any(|choice| choice.contains(stage.scheme.name) && choice.contains("since")));
    (stage.scheme.name, problem.grid.derivatives, stage.options.control.is_some())
}

#[test]
fn the_choice_follows_the_geometry_the_contrast_and_the_kind_of_step() {
    const STEEP: &str = "model.mobility='if(x < 4, 100, 1)'";
    for (sets, expected) in [
        (&[][..], ("sbdf2", Spectral, true)),
        (&["model.equation=allen-cahn"], ("etdrk4", Spectral, true)),
        (&["model.source=0.01"], ("etdrk4", Spectral, true)),
        (&["model.mobility='2 + phi^2'"], ("sbdf2", Spectral, true)),
        (&[STEEP], ("rkc2", FiniteDifference, true)),
        (&[STEEP, "grid.derivatives=spectral"], ("rkc2", Spectral, true)),
        (&[STEEP, "model.equation=allen-cahn"], ("rkc2", Spectral, true)),
        (&["model.mobility='1 - phi^2'"], ("rkc2", FiniteDifference, true)),
        (&["grid.solid='x < 4'"], ("rkc2", FiniteDifference, true)),
        (&["time.dt=0.1"], ("sbdf2", Spectral, false)),
        (&["time.dt=10"], ("rkc2", Spectral, false)),
        (&["time.dt=0.1", "model.mobility='exp(t/20)'"], ("rkc2", Spectral, false)),
        (&["model.noise=0.01"], ("cnab", Spectral, false)),
        (&["model.noise=0.01", "grid.solid='x < 4'"], ("rk4", FiniteDifference, false)),
    ] {
        assert_eq!(choice(sets), expected, "{sets:?}");
    }
    let refusal = with_overrides(&PLAIN.replace("end = 30", "steps = 30"), &[]).unwrap_err().to_string();
    assert!(refusal.contains("`dt`") && refusal.contains("counts fixed steps"), "{refusal}");
}

#[test]
fn a_later_end_changes_no_choice() {
    for mobility in ["1", "1 + 100*(t > 50)", "1 - phi^2"] {
        let [early, late] = ["time.end=30", "time.end=1e4"].map(|end| {
            let problem = with_overrides(PLAIN, &[&format!("model.mobility='{mobility}'"), end]).unwrap();
            (problem.time.stages[0].method(), problem.grid.derivatives)
        });
        assert_eq!(early, late, "{mobility}");
    }
}

#[test]
fn a_run_records_its_choice_and_resumes_by_it() {
    let folder = tempfile::tempdir().unwrap();
    let [whole, pieces] = ["whole", "pieces"].map(|name| folder.path().join(name));
    let sets = ["model.mobility='1 - phi^2'", "output.times=[30, 60]", "output.formats=npy"];
    run_in(&whole, &with_overrides(PLAIN, &[&sets[..], &["time.end=60"]].concat()).unwrap());
    run_in(&pieces, &with_overrides(PLAIN, &sets).unwrap());
    resume(&pieces, &["time.end=60".into()], &Mute).unwrap();

    let read = |file: &str| [&whole, &pieces].map(|folder| std::fs::read(folder.join(file)).unwrap());
    assert!(read("phi_0002.npy")[0] == read("phi_0002.npy")[1]);
    let config = String::from_utf8(read("config.toml")[1].clone()).unwrap();
    assert!(config.contains("scheme = \"rkc2\"") && config.contains("finite-difference"), "{config}");
    let [whole, pieces] = read("run.json").map(|text| serde_json::from_slice::<serde_json::Value>(&text).unwrap());
    assert_eq!((&pieces["scheme"], &pieces["rate_evaluations"]), (&"rkc2".into(), &whole["rate_evaluations"]));
    assert!(whole["rate_evaluations"].as_u64() > whole["steps"].as_u64().map(|steps| 4 * steps));
}

/// A field a thousand times as faint as its neighbour is followed as closely, and a uniform one stalls nothing.
#[test]
fn each_fields_error_counts_against_its_own_deviation() {
    for (scheme, derivatives) in [("etdrk4", "spectral"), ("sbdf2", "spectral"), ("rkc2", "fd"), ("rkc2", "spectral")] {
        let mut run = finished(&format!(
            "grid = {{ cells = [64], size = '2*pi', derivatives = '{derivatives}' }}
             model.equation = 'system'\nmodel.energy = '1e-3*a^2 + 2*(b - 1)^2 + c^2'\nmodel.kappa = [[0, 0, 0], [0, 0, 0], [0, 0, 0]]
             model.field = [{{ name = 'a', conserved = false }}, {{ name = 'b', conserved = false }}, {{ name = 'c', conserved = true }}]
             initial = {{ a = 'sin(x)', b = '1 + 1e-3*sin(x)', c = 0.3 }}
             time = {{ scheme = '{scheme}', dt = 0.01, tolerance = 1e-4, end = 0.5 }}"
        ));
        let amplitude = run.field_named("b").unwrap().iter().fold(0.0, |most, b| (b - 1.0).max(most));
        assert_near(amplitude / 1e-3 / f64::exp(-2.0), 1.0, 0.01);
        assert!(run.clock.step < 100, "{} steps by {scheme}", run.clock.step);
    }
}

#[test]
fn a_fixed_step_is_within_its_limit_or_refused_or_warned_of() {
    let noisy = with_overrides(PLAIN, &["model.noise=1e-3", "time.end=300"]).unwrap();
    let mut simulation = Simulation::start_with_warnings(&noisy, &Target::Cpu).unwrap();
    simulation.finish().unwrap();
    assert!(simulation.take_warnings().is_empty() && simulation.diagnostics().unwrap().max < 1.3);

    let carried = ["model.flow={velocity=[1, 0]}", "model.mobility=1e-3", "time.dt=2"];
    for sets in
        [&["model.noise=0.01", "time.dt=0.5"][..], &["model.noise=0.01", "time.dt=0.5", "grid.solid='x < 4'"], &carried]
    {
        assert!(with_overrides(PLAIN, sets).unwrap_err().to_string().contains("is stable only up to"), "{sets:?}");
    }
    for (sets, risk) in [
        (&["time.dt=10"][..], "nothing checks"),
        (&["time.dt=0.5", "time.scheme=rkc2", "model.noise=0.01"], "damps the noise"),
    ] {
        let mut simulation =
            Simulation::start_with_warnings(&with_overrides(PLAIN, sets).unwrap(), &Target::Cpu).unwrap();
        assert!(simulation.take_warnings().concat().contains(risk), "{sets:?}");
    }
}

#[test]
fn a_tolerance_stands_in_for_dt_and_a_later_stage_may_choose_afresh() {
    assert!(with_overrides(PLAIN, &["time.scheme=rkc2"]).unwrap_err().to_string().contains("or a `tolerance`"));
    assert!(with_overrides(PLAIN, &["time.scheme=rkc2", "time.tolerance=1e-3"]).is_ok());
    let staged =
        with_overrides(PLAIN, &["time.scheme=sbdf1", "time.dt=0.01", "time.then={scheme='auto', end=99}"]).unwrap();
    let methods = |problem: &Problem| problem.time.stages.iter().map(|stage| stage.method()).collect::<Vec<_>>();
    assert!(staged.time.stages[1].options.control.is_some());
    assert_eq!(methods(&Problem::from_toml(&staged.config()).unwrap()), methods(&staged));
}

/// `phi_t = phi - phi^3` takes a small `p` to `1/sqrt(2)` at `t = -ln p`. The error of the mean must count against its motion.
#[test]
fn a_nearly_uniform_field_is_followed_from_a_small_departure() {
    for grid in ["cells = [6, 5]", "cells = [6, 5], solid = 'x < 2'"] {
        for (start, precision) in [(1e-5, "f64"), (1e-3, "f32")] {
            let config = format!(
                "grid = {{ {grid} }}\nmodel.equation = 'ac'\ninitial.phi = {start}\ntime.end = '-ln({start})'\ncompute.precision = '{precision}'"
            );
            let mut simulation = Simulation::start(&Problem::from_toml(&config).unwrap(), &Target::Cpu).unwrap();
            simulation.finish().unwrap();
            assert_near(simulation.diagnostics().unwrap().max, 0.5f64.sqrt(), 0.01);
        }
        let mut pulsed = finished(&format!(
            "grid = {{ {grid} }}\nmodel = {{ equation = 'ch', source = '0.01*exp(-(t - 500)^2)' }}\ninitial.phi = -1\ntime = {{ end = 1000 }}"
        ));
        assert_near((pulsed.diagnostics().unwrap().mean + 1.0) / 0.01 / std::f64::consts::PI.sqrt(), 1.0, 5e-3);
    }
}

#[test]
fn a_dendrite_gets_a_fixed_step_that_a_shorter_one_confirms() {
    for coupling in [0.5, 16.0] {
        let [chosen, short] = ["", ", scheme = 'strang', dt = 0.005"].map(|method| {
            let mut run = finished(&format!(
                "grid = {{ cells = [24, 20], boundary = 'no-flux' }}\ninitial = {{ phi = 'profile(circle(x, y, 8), 1)', u = -0.3 }}
                 model = {{ equation = 'dendrite', coupling = {coupling}, diffusivity = 4 }}\ntime = {{ end = 10{method} }}"
            ));
            column(&mut run, "solid_fraction")
        });
        assert_near(chosen / short, 1.0, 0.01);
    }
}
