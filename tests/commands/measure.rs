//! Measures, stop rules and coarsening laws, from the files that a run leaves.

use super::Desk;

const ALL: &str = r#"--set output.measures=["length_scale","volume_fraction","interface_area"] --set output.probes=[[3,4]] --set output.exact=t"#;

#[test]
fn measuring_changes_no_bit_of_the_solution() {
    let desk = Desk::new();
    for (name, flags) in [("gpu", "--backend gpu"), ("cpu", "--backend cpu --set grid.boundary={dirichlet=[1,0]}")] {
        desk.spinodal(&format!("run a.toml --out {name} {flags}")).exits(0);
        desk.spinodal(&format!(
            "run a.toml --out measured-{name} {flags} {ALL} --set output.series_every=1 --set time.steady=1e-5"
        ))
        .exits(0);
        assert_eq!(desk.frame(name, 10), desk.frame(&format!("measured-{name}"), 10));
    }
    assert!(desk.read("measured-gpu/structure_factor_0010.csv").starts_with(b"k,S,modes\n"));
}

#[test]
fn resuming_with_other_measures_keeps_every_column() {
    let desk = Desk::new();
    desk.spinodal("run a.toml --out o --set output.measures=volume_fraction").exits(0);
    let before = desk.column("o", "volume_fraction");
    desk.spinodal("resume o --set time.end=4 --set output.measures=interface_area").exits(0);
    let fraction = desk.column("o", "volume_fraction");
    let area = desk.column("o", "interface_area");
    assert_eq!(fraction, before);
    assert!(area[0][0] > 2.0 && area.last().unwrap()[0] == 4.0 && area.iter().all(|point| point[1] > 0.0));
}

#[test]
fn a_steady_field_stops_the_run() {
    let desk = Desk::new();
    // Near the well, phi_t = 2 (1 - phi) = 0.2 exp(-2 t) or so.
    let flags =
        "--set model.equation=ac --set initial.phi=0.9 --set time.dt=0.01 --set time.end=100 --set time.steady=1e-3";
    for scheme in ["sbdf2", "strang"] {
        desk.spinodal(&format!("run a.toml --out {scheme} --backend either {flags} --set time.scheme={scheme}"))
            .exits(0)
            .prints("steady");
        let record = desk.record(scheme);
        assert_eq!(
            [&record["status"], &record["stop_reason"], &record["steps"].to_string().into()],
            ["finished", "steady", "280"]
        );
        assert_eq!(record["frames"][1]["step"], 280);
        desk.spinodal(&format!("resume {scheme}")).exits(0).tells("is steady");
        assert_eq!(desk.record(scheme)["steps"], 280);
    }
    desk.spinodal("check a.toml --set time.steady=1e-9").exits(0).tells("below the rounding of f32");
}

#[test]
fn wall_time_stops_a_run_that_can_be_resumed() {
    let desk = Desk::new();
    desk.spinodal("run a.toml --out whole").exits(0);
    desk.spinodal("run a.toml --out o --set time.wall_time=1e-6").exits(0).prints("wall time");
    assert_eq!([&desk.record("o")["stop_reason"], &desk.record("whole")["stop_reason"]], ["wall_time", "end"]);
    assert_eq!(desk.record("o")["steps"], 1);
    desk.spinodal("resume o --set time.wall_time=1000").exits(0);
    assert_eq!(desk.frame("o", 11), desk.frame("whole", 10));
}

/// The slope on log axes between the first row at or after `from` and the last.
fn exponent(points: &[[f64; 2]], from: f64) -> f64 {
    let first = points.iter().find(|point| point[0] >= from).unwrap();
    let last = points.last().unwrap();
    (last[1] / first[1]).ln() / (last[0] / first[0]).ln()
}

fn coarsen(config: &str, backend: &str) -> Desk {
    let desk = Desk::shipped(config);
    desk.spinodal(&format!("run a.toml --out o --backend {backend} --set output.formats=[]")).exits(0);
    desk
}

#[test]
fn cahn_hilliard_coarsens_as_the_cube_root_of_time() {
    let exponent = exponent(&coarsen("coarsening", "cpu").column("o", "length_scale"), 800.0);
    assert!((0.28..0.36).contains(&exponent), "{exponent}");
}

#[test]
fn allen_cahn_coarsens_as_the_square_root_of_time() {
    let exponent = -exponent(&coarsen("curvature-flow", "either").column("o", "interface_area"), 30.0);
    assert!((0.40..0.55).contains(&exponent), "{exponent}");
}

/// The fractions are those of the radial equation, solved by SciPy on 1000 cells.
#[test]
fn a_nucleus_of_pfhub_8a_grows_only_above_the_critical_radius() {
    let desk = Desk::shipped("benchmarks/pfhub-8a");
    let run = "run a.toml --backend cpu --set grid.cells=[160,160] --set time.dt=0.25 --set output.frames=2";
    desk.spinodal(&format!("{run} --out above")).exits(0);
    desk.spinodal(&format!("{run} --out below --set constants.size=0.99")).exits(0);
    let fractions = desk.column("above", "mean");
    for ([_, found], expected) in [(fractions[40], 0.015399), (fractions[80], 0.09633)] {
        assert!((found / expected - 1.0).abs() < 0.01, "{found}");
    }
    assert!(desk.column("below", "mean")[80][1] < 1e-6);
}
