//! Stress, flow, walls and databases, as the command line has them.

use super::Desk;

#[test]
fn what_is_out_of_reach_is_refused_in_a_sentence() {
    let cases = [
        ("cuboids", "grid.cells=[64]", "two axes or three"),
        ("cuboids", "model.elasticity.stiffness={c11=1,c12=2,c44=1}", "positive definite"),
        ("cuboids", "model.elasticity.stiffness={young='phi',poisson=0.3}", "at phi = -1"),
        ("cuboids", "model.elasticity.stiffness={young=1,poisson=0.5}", "between -1 and 0.5"),
        ("cuboids", "model.elasticity.stiffness={young=1,poisson=0.3,c11=1}", "would be ignored"),
        ("cuboids", "model.elasticity.misfit=[[0,1],[0,0]]", "symmetric"),
        ("cuboids", "model.elasticity.misfit=[1,1]", "2 rows of 2"),
        ("cuboids", "model.elasticity.load={stress=[['x',0],[0,0]]}", "the time alone"),
        ("cuboids", "model.elasticity.load={stress=[['sqrt(1-t)',0],[0,0]]}", "`load` must be finite"),
        ("viscous-coarsening", "model.flow.force=[0,0,'sqrt(x-3)']", "`force` must be finite"),
        ("surface-directed", "grid.boundary={dirichlet='sqrt(1-t)'}", "value must be finite"),
        ("iron-chromium-database", "model.potential.temperature=773-t", "kelvin"),
        ("cuboids", "output.fields=['strain_xz']", "`strain_xy`"),
        ("viscous-coarsening", "grid.boundary=no-slip", "`{ velocity = [0, 0] }`"),
        ("viscous-coarsening", "model.flow.force=[0,1]", "one entry per axis"),
        ("viscous-coarsening", "model.flow.velocity=[0,1,0]", "is imposed"),
        ("viscous-coarsening", "model.flow.density=1 --set time.then={end=1e6}", "a later stage would lose"),
        (
            "viscous-coarsening",
            "output.fields=['pressure'] --set constants.pressure=4 --set model.kappa=pressure",
            "rename that",
        ),
        ("surface-directed", "grid.boundary={low='periodic',high='no-flux'}", "the whole axis"),
        ("surface-directed", "grid.boundary={low='no-flux'}", "needs `high`"),
        ("surface-directed", "grid.boundary={dirichlet=1,flux=1}", "fixes the fields"),
        ("surface-directed", "grid.boundary={dirichlet='phi/2'}", "has a `flux` or an `energy`"),
        ("surface-directed", "grid.boundary={energy='phi',contact_angle=30}", "only one of"),
        ("surface-directed", "model.kappa=0", "`phi` has none"),
        ("surface-directed", "grid.refine={levels=1}", "a refined grid takes only"),
        ("surface-directed", "grid.solid_wall={flux=1}", "there is no `grid.solid`"),
        ("ternary-blend", "grid.boundary={flux=1}", "flux = { a = 0.01 }"),
        ("ternary-blend", "grid.boundary={contact_angle=30}", "give the wall an `energy`"),
        ("benchmarks/pfhub-3", "grid.boundary={energy=1}", "in a plain box"),
        ("iron-chromium-database", "model.potential.phase=FCC_A1", "it has `BCC_A2`"),
        ("iron-chromium-database", "model.potential.elements=['Ni','Fe']", "it has `CR` or `FE`"),
        ("iron-chromium-database", "model.potential.elements=['Cr','Ni','Fe']", "need a `system`"),
        ("iron-chromium-database", "model.potential.temperature=-20", "kelvin"),
        ("iron-chromium-database", "model.potential.tdb=steel.tdb", "cannot read"),
    ];
    for (config, change, reason) in cases {
        let desk = Desk::shipped(config);
        desk.spinodal(&format!("run a.toml --set {change}")).exits(2).tells(reason);
        assert!(!desk.path("out").exists());
    }
}

#[test]
fn check_warns_of_an_interface_that_is_too_coarse_for_flow() {
    Desk::shipped("viscous-coarsening")
        .spinodal("check a.toml --set model.kappa=1")
        .exits(0)
        .tells("too coarse for flow");
}

#[test]
fn a_run_from_a_database_resumes_without_it() {
    let desk = Desk::shipped("iron-chromium-database");
    let config: toml::Table = std::fs::read_to_string(desk.path("a.toml")).unwrap().parse().unwrap();
    desk.write("steel.tdb", config["model"]["potential"]["tdb"].as_str().unwrap());
    let small = "--set grid.cells=[16,12] --set grid.size=5e-9 --set output.frames=1";
    desk.spinodal(&format!("run a.toml --out whole {small} --set time.steps=8")).exits(0);
    desk.spinodal(&format!("run a.toml --out parts {small} --set time.steps=4 --set model.potential.tdb=steel.tdb"))
        .exits(0);
    std::fs::remove_file(desk.path("steel.tdb")).unwrap();
    desk.spinodal("resume parts --set time.steps=8").exits(0);
    assert_eq!(desk.frame("whole", 1), desk.frame("parts", 2));
}

/// Output solves for the strain too, and must leave the steps alone.
#[test]
fn how_often_a_stressed_run_is_looked_at_changes_nothing() {
    let desk = Desk::shipped("rafting");
    for (folder, every) in [("often", 1), ("seldom", 100)] {
        desk.spinodal(&format!("run a.toml --out {folder} --set grid.cells=[16,12] --set time.steps=9 --set output={{frames=1,series_every={every}}}")).exits(0);
    }
    assert_eq!(desk.frame("often", 1), desk.frame("seldom", 1));
}

#[test]
fn a_grid_with_walls_or_stress_can_be_halved() {
    let desk = Desk::shipped("cuboids");
    let start = "grid.cells = [8, 8]\ninitial.phi = 'cos(pi*x/4)/2'\ntime = { scheme = 'sbdf1', dt = 0.01, end = 0.05 }\nmodel.equation = 'ch'";
    for (term, code) in [
        ("grid.boundary = { flux = 0.1, energy = 'phi/4' }", 0),
        ("grid.boundary = { flux = '0.1*h' }", 2),
        ("model.elasticity = { stiffness = { young = 9, poisson = 0.3 }, misfit = '0.1*phi' }", 0),
    ] {
        desk.write("b.toml", format!("{start}\nmodel.kappa = 2\n{term}"));
        desk.spinodal("converge b.toml --refine h --levels 3").exits(code);
    }
}

#[test]
fn inertia_is_refused_with_a_memory() {
    let changes =
        "--set model.flow.density=1 --set model.fractional_order=0.5 --set time={scheme='sbdf1',tolerance=false}";
    Desk::shipped("viscous-coarsening").spinodal(&format!("check a.toml {changes}")).exits(2).tells("inertia");
}
