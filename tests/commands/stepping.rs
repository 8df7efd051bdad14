//! Step control, stages, the schemes' own numbers, and `converge`.

use super::Desk;

fn frame_times(desk: &Desk, folder: &str) -> Vec<f64> {
    desk.record(folder)["frames"].as_array().unwrap().iter().map(|frame| frame["time"].as_f64().unwrap()).collect()
}

#[test]
fn controlled_steps_land_on_the_frames_and_rejections_are_counted() {
    let desk = Desk::new();
    let flags =
        "--set time.tolerance=1e-4 --set time.dt=5 --set time.dt_max=0.2 --set time.end=30 --set output.series_every=1";
    desk.spinodal(&format!("run a.toml --out o {flags} --set output.times=[0.3,7,7.0001]")).exits(0).prints("rejected");
    assert_eq!(frame_times(&desk, "o"), [0.0, 0.3, 7.0, 7.0001, 30.0]);
    assert_eq!(desk.column("o", "dt").iter().map(|point| point[1]).fold(0.0, f64::max), 0.2);
    assert!(desk.record("o")["rejected_steps"].as_u64().unwrap() > 0);
    assert!(desk.text("o/config.toml").contains("stabilization = \"auto\"\n"));
    desk.spinodal("resume o --set time.tolerance=1e-3 --set time.end=40").exits(0);
    desk.spinodal("check a.toml --set time.tolerance=1e-9").exits(0).tells("below the rounding of f32");
}

#[test]
fn a_solution_that_escapes_ends_step_control_with_the_cause() {
    let flags = "--set model.equation=ac --set model.source=phi^4 --set initial.phi=2 --set time.scheme=etdrk4 --set time.tolerance=1e-3";
    Desk::new().spinodal(&format!("run a.toml {flags} --set grid.cells=4")).exits(1).tells("t = 0.06");
}

const STAGES: &str = "[[time.then]]\nscheme = 'sav2'\ndt = 0.05\nend = 2.52\n\n[[time.then]]\nscheme = 'etdrk4'\ntolerance = 1e-5\nend = 4\n";

#[test]
fn stages_follow_each_other_and_resume() {
    let desk = Desk::new();
    desk.write("b.toml", format!("{}stabilization = 0.5\n{STAGES}", super::CONFIG));
    desk.spinodal("check b.toml")
        .exits(0)
        .prints("sbdf2, then sav2, then etdrk4")
        .prints("11 of dt = 0.05, to t = 2.52");
    desk.spinodal("run b.toml --out whole --backend gpu --set output.every=1 --set output.series_every=1").exits(0);
    assert_eq!(frame_times(&desk, "whole"), [0.0, 1.0, 2.0, 3.0, 4.0]);
    let modified = desk.column("whole", "modified_energy");
    assert_eq!((modified.len(), modified[0][0], modified[10][0]), (11, 2.05, 2.52));
    assert_eq!(desk.text("whole/config.toml").matches("stabilization = 0.5").count(), 3);

    desk.spinodal("run a.toml --out fine --set time.dt=0.005 --set time.end=4").exits(0);
    assert!(desk.frame("whole", 4).iter().zip(desk.frame("fine", 10)).all(|(a, b)| (a - b).abs() < 0.01));

    desk.spinodal("run whole/config.toml --out pieces --set time.then.end=3").exits(0);
    desk.spinodal("resume pieces --set time.end=9").exits(2).tells("time.then.end");
    desk.spinodal("resume pieces --set time.then.end=4").exits(0);
    desk.assert_same_results("whole", "pieces");
    // A finished run can also be given a further stage.
    desk.spinodal("resume fine --set time.then.scheme=etdrk2 --set time.then.dt=0.5 --set time.then.end=5")
        .exits(0)
        .prints("802 steps");
}

#[test]
fn resume_keeps_to_what_a_run_would_have_done() {
    let desk = Desk::new();
    let stage =
        "--set time.then.scheme=etdrk4 --set time.then.tolerance=1e-3 --set time.then.end=50 --set output.every=2";
    desk.spinodal(&format!("run a.toml --out whole {stage}")).exits(0);
    desk.spinodal("run a.toml --out pieces --set output.every=2").exits(0);
    desk.spinodal(&format!("resume pieces {stage}")).exits(0);
    desk.assert_same_results("whole", "pieces");
    desk.spinodal("resume pieces --set time.dt=0.01").exits(2).tells("time.then.dt");
    desk.spinodal("resume pieces --set time.steady=false --set time.wall_time=false").exits(0).tells("time.then.end");

    desk.write("b.toml", format!("{}tolerance = 1e-3\ndt_max = 1", super::CONFIG));
    desk.spinodal("check b.toml --set time.tolerance=false").exits(0);
    let film = Desk::shipped("papers/li-self-similar-2013/levelling");
    film.spinodal("check a.toml --set time.then.end=6000").exits(2).tells("before `model.similarity_time`");
}

#[test]
fn what_makes_no_sense_is_refused_with_the_reason() {
    let desk = Desk::new();
    let cases = [
        ("time.scheme=sbdf1 time.tolerance=1e-4", "no error estimate"),
        ("time.dt_max=1", "caps step control"),
        ("time.tolerance=1e-4 model.noise=0.1", "use a fixed step"),
        ("model.mobility=phi^2-4", "somewhere positive"),
        ("model.mobility=1-phi^2 grid.derivatives=compact", "needs fluxes"),
        ("model.equation=ac time.scheme=strang model.mobility=2+phi", "a mobility that varies"),
        ("model.equation=ac time.scheme=strang grid.dealias=true", "cannot take `grid.dealias`"),
        ("model.equation=ac time.scheme=strang model.source=x time.reaction=exact", "with a source"),
        ("model.equation=ac time.scheme=blanes-moan model.potential=high-order", "backwards"),
        ("model.equation=ac time.scheme=lie time.reaction_scale=optimal time.tolerance=1e-3", "one step size"),
        ("time.scheme=sav1 model.noise=0.1", "cannot take `model.noise`"),
        ("time.scheme=sav1 time.shift=-1000", "raise `time.shift`"),
        ("time.scheme=imex2 time.alpha=1.9", "grows at any step"),
        ("time.beta=1", "no such option"),
        ("model.fourier_term=kx*ky grid.boundary=no-flux", "since walls mirror that axis"),
        ("model.fourier_term=1/kx^2", "be finite except at k = 0"),
        ("model.fourier_term=k^8/kx^0 grid.size=1e-9", "overflows f32"),
        ("model.fourier_term=k constants.k=2", "rename the constant"),
        ("model.potential=logarithmic model.theta=0.8 initial.phi=1.5", "not finite"),
        ("constants.epz=3", "no formula uses"),
        ("grid.solid=x>3 grid.contact_angle=60 model.potential=phi^2", "a potential with two wells"),
        ("time.scheme=dirk time.solver=multigrid model.potential=phi^12 grid.boundary={dirichlet=1e4}", "cannot hold"),
        ("time.then={end=1}", "after the one before"),
        ("time.then={end=3,steady=1}", "for the whole run"),
    ];
    for (assignments, reason) in cases {
        desk.spinodal(&format!("run a.toml --set {}", assignments.replace(' ', " --set "))).exits(2).tells(reason);
    }
    assert!(!desk.path("out").exists());
}

#[test]
fn the_auxiliary_variable_lowers_its_energy_at_any_step() {
    let desk = Desk::shipped("papers/lee-review-2025/energy-decay");
    for (index, (equation, scheme)) in [("ac", "sav1"), ("ac", "sav2"), ("ch", "sav2")].into_iter().enumerate() {
        for dt in [1e-5, 1e-3, 0.1] {
            let flags = format!(
                "--set model.equation={equation} --set time.scheme={scheme} --set time.dt={dt} --set time.steps=40 --set output.formats=[]"
            );
            desk.spinodal(&format!("run a.toml --out {index} --overwrite --backend either {flags}")).exits(0);
            let energies = desk.column(&index.to_string(), "modified_energy");
            assert!((energies[0][1] / desk.series(&index.to_string())[0][3] - 1.0).abs() < 1e-6);
            // The two-step energy is defined from the first step on.
            assert!(
                energies[usize::from(scheme == "sav2")..].windows(2).all(|pair| pair[1][1] < pair[0][1]),
                "{flags}: {energies:?}"
            );
        }
    }
}

#[test]
fn check_names_the_sharp_limit_of_the_maximum_principle() {
    Desk::shipped("papers/choi-high-order-2024/maximum-principle")
        .spinodal("check a.toml")
        .exits(0)
        .prints("dt <= 6.66667e-5");
}

#[test]
fn the_travelling_wave_and_its_moment() {
    let desk = Desk::shipped("papers/lee-review-2025/travelling-wave");
    desk.spinodal("run a.toml --out o --backend either --set output.moments=[1] --set output.series_every=5000")
        .exits(0);
    let last = |name: &str| desk.column("o", name).last().unwrap()[1];
    // From the same stencil in NumPy.
    assert!((last("error_max") - 0.011569).abs() < 5e-6 && (6.0 * last("moment_1") - 4.31519).abs() < 1e-4);
}

/// The last order in a column of the study's table.
fn order(desk: &Desk, flags: &str, column: usize) -> f64 {
    desk.spinodal(&format!("converge a.toml --out o --overwrite {flags}")).exits(0).prints("difference_order");
    assert!(desk.read("o/converge.png").starts_with(b"\x89PNG"));
    let table = desk.text("o/converge.csv");
    table.lines().rev().find_map(|row| row.split(',').nth(column)?.parse().ok()).unwrap()
}

#[test]
fn converge_finds_orders_in_time_and_space() {
    let desk = Desk::shipped("papers/feng-2013/smooth");
    assert!((order(&desk, "--levels 5", 4) - 2.0).abs() < 0.1);
    for boundary in ["periodic", "{dirichlet=0}"] {
        assert!(
            (order(&desk, &format!("--refine h --set grid.cells=[20,20] --set grid.boundary={boundary}"), 4) - 4.0)
                .abs()
                < 0.15
        );
    }
    desk.spinodal("converge a.toml --out o").exits(2).tells("--overwrite");
    desk.spinodal("converge a.toml --refine h --set model.kappa=h").exits(2).tells("depends on `h`");
    desk.spinodal("converge a.toml --refine h --set initial.phi=noise").exits(2).tells("different start");
}

#[test]
fn pfhub_7a_has_the_order_of_its_scheme_and_its_stencil() {
    let desk = Desk::shipped("benchmarks/pfhub-7a");
    assert!((order(&desk, "--backend either --levels 2 --set time.dt=0.2", 6) - 2.0).abs() < 0.15);
    let in_space = "--backend either --levels 2 --refine h --set grid.derivatives=fd --set grid.cells=[128,64]";
    assert!((order(&desk, in_space, 6) - 2.0).abs() < 0.15);
}
