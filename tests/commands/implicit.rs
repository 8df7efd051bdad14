//! What users are told about implicit solves and solids.

use super::Desk;

#[test]
fn check_names_haos_thresholds() {
    let desk = Desk::shipped("papers/hao-bifurcation/wrong-well");
    let rows = [
        ("crank-nicolson", 2e-4, "10.0499", "0.02"),
        ("modified-cn", 0.005, "3.4641", ""),
        ("dirk", 0.004, "6.63325", "0.04"),
    ];
    for (scheme, dt, threshold, unique) in rows {
        let flags = format!("--set time.scheme={scheme} --set time.dt={dt}");
        let reply =
            desk.spinodal(&format!("check a.toml {flags}")).exits(0).prints(&format!("from |phi| > {threshold}\n"));
        assert!(
            !reply.err.contains("warning") && (unique.is_empty() || reply.out.contains(&format!("dt <= {unique}\n")))
        );
        desk.spinodal(&format!("check a.toml {flags} --set constants.start={threshold}")).exits(0).tells("wrong well");
    }
    desk.spinodal("check a.toml --set time.scheme=backward-euler --set time.dt=0.011")
        .exits(0)
        .tells("no unique solution");
}

#[test]
fn iterations_are_recorded_and_a_failed_solve_is_reported() {
    let desk = Desk::new();
    for solver in ["multigrid", "krylov"] {
        let flags =
            format!("--out o --overwrite --backend either --set time.solver={solver} --set time.scheme=backward-euler");
        desk.spinodal(&format!("run a.toml {flags}")).exits(0);
        assert!(desk.column("o", "iterations")[1..].iter().all(|point| (2.0..30.0).contains(&point[1])));
        let impossible = "--set model.potential=-phi^4 --set time.dt=1000 --set time.steps=3 --set model.equation=ac --set initial.phi=1+noise/2";
        desk.spinodal(&format!("run a.toml {flags} {impossible}")).exits(1).tells("did not converge");
    }
}

#[test]
fn the_quadratized_energy_falls_at_any_step() {
    let desk = Desk::shipped("papers/lee-review-2025/quadratized");
    for (equation, dt) in [("ac", 1e-5), ("ac", 0.1), ("ch", 1e-3)] {
        let flags =
            format!("--set model.equation={equation} --set time.dt={dt} --set time.steps=10 --set output.formats=[]");
        desk.spinodal(&format!("run a.toml --out o --overwrite --backend either {flags}")).exits(0);
        assert!(desk.column("o", "modified_energy").windows(2).all(|pair| pair[1][1] < pair[0][1]), "{flags}");
    }
}

#[test]
fn a_solid_comes_from_voxels_or_a_picture_and_is_left_out_of_the_measures() {
    let desk = Desk::new();
    desk.spinodal("run a.toml --out mask --set initial.phi=x>12 --set time.steps=0").exits(0);
    image::GrayImage::from_fn(16, 10, |x, _| image::Luma([255 * u8::from(x >= 12)]))
        .save(desk.path("mask.png"))
        .unwrap();
    let flags = r#"--set initial.phi=tanh(x-3) --set output.measures=["volume_fraction","interface_area"]"#;
    for (name, solid) in [("a", "=x>12"), ("b", ".file=mask/phi_0000.npy"), ("c", ".file=mask.png")] {
        desk.spinodal(&format!("run a.toml --out {name} --set grid.solid{solid} {flags}")).exits(0);
        desk.assert_same_results("a", name);
    }
    assert_eq!(
        [desk.column("a", "volume_fraction")[0][1], desk.column("a", "interface_area")[0][1].round()],
        [0.75, 10.0]
    );

    // A box that ends where the solid begins is the same problem.
    desk.spinodal(&format!("run a.toml --out box --set grid.cells=[12,10] --set grid.derivatives=fd {flags}")).exits(0);
    for (with_solid, plain) in desk.series("a").iter().zip(desk.series("box")) {
        assert!(
            with_solid[3..7].iter().zip(&plain[3..7]).all(|(a, b)| (a - b).abs() < 2e-5),
            "{with_solid:?} {plain:?}"
        );
    }
    std::fs::remove_file(desk.path("mask.png")).unwrap();
    desk.spinodal("resume c --set time.end=3").exits(0);
}

#[test]
fn what_makes_no_sense_is_refused_with_the_reason() {
    let desk = Desk::new();
    let cases = [
        ("grid.solid=x-3", "a comparison"),
        ("grid.solid=1", "leaves no fluid"),
        ("grid.contact_angle=60", "there is no `grid.solid`"),
        ("grid.solid=x>3 grid.solid_form=plain grid.contact_angle=60", "only a `sealed` solid"),
        ("grid.solid=x>3 grid.solid_form=plain time.scheme=convex-splitting", "wells at 0 and 1"),
        ("grid.solid=x>3 time.scheme=etdrk4", "cannot take a `grid.solid`"),
        ("grid.solid=x>3 time.scheme=dirk time.solver=krylov", "use `multigrid`"),
        ("time.scheme=dirk time.solver=multigrid grid.derivatives=spectral", "needs `finite-difference`"),
        ("time.scheme=dirk time.tableau={a=[[1,1],[0,1]],b=[0.5,0.5]}", "end on the diagonal"),
        ("time.scheme=dirk time.tableau={a=[[1]],b=[0.5]}", "add up to 1"),
        ("time.scheme=ieq1 model.source=phi", "cannot depend on phi"),
        ("time.scheme=saulyev model.equation=ac", "is for a conserved field"),
        ("time.narrow_band=true", "no such option"),
        ("model.anisotropy=0.1 grid.derivatives=compact", "`finite-difference`"),
        ("model.equation=segmentation", "needs `image`"),
        ("model.equation=segmentation model.image=x", "use `euler`, `rk4`, `rkf45` or `rkc2`"),
    ];
    for (assignments, reason) in cases {
        desk.spinodal(&format!("run a.toml --set {}", assignments.replace(' ', " --set "))).exits(2).tells(reason);
    }
    assert!(!desk.path("out").exists());
}
