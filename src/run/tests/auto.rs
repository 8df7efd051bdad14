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
        (&[][..], ("etdrk4", Spectral, true)),
        (&["model.mobility='2 + phi^2'"], ("etdrk4", Spectral, true)),
        (&[STEEP], ("rkc2", FiniteDifference, true)),
        (&[STEEP, "grid.derivatives=spectral"], ("rkc2", Spectral, true)),
        (&[STEEP, "model.equation=allen-cahn"], ("rkc2", Spectral, true)),
        (&["model.mobility='1 - phi^2'"], ("rkc2", FiniteDifference, true)),
        (&["grid.solid='x < 4'"], ("rkc2", FiniteDifference, true)),
        (&["time.dt=0.1"], ("sbdf2", Spectral, false)),
        (&["time.dt=10"], ("rkc2", Spectral, false)),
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
