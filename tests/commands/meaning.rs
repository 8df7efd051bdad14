//! Input that could be taken in two ways: databases, the measures of several fields, hidden names, and large grids.

use super::*;
use std::f64::consts::PI;

fn desk(config: &str) -> Desk {
    let desk = Desk::new();
    desk.write("a.toml", format!("compute.backend = 'cpu'\noutput.formats = []\noutput.frames = 1\n{config}"));
    desk
}

/// The numbers on the line of `check` that has this label.
fn numbers(reply: &Reply, label: &str) -> Vec<f64> {
    let line = reply.out.lines().find(|line| line.starts_with(label)).unwrap();
    line.split([' ', ',']).filter_map(|word| word.parse().ok()).collect()
}

#[track_caller]
fn is_silent(reply: Reply) {
    let reply = reply.exits(0);
    assert!(!reply.err.contains("warning"), "{}", reply.err);
}

const ALLOY: &str = r#"
grid.cells = [4]
initial = { Cr = 0.3, Co = 0.1 }
time = { scheme = "sbdf1", dt = 1e-9, steps = 0 }
compute.precision = "f64"
[model]
equation = "system"
field = [{ name = "Cr", conserved = true }, { name = "Co", conserved = true }]
energy = { phase = "S", elements = ["Cr", "Co", "Fe"], temperature = 800, tdb = """
ELEMENT CO BCC 1 0 0 !
ELEMENT CR BCC 1 0 0 !
ELEMENT FE BCC 1 0 0 !
PHASE S % 1 1 !
CONSTITUENT S :CO,CR,FE: ! data from a handbook
PARAMETER L(S,CR,FE;0) 298.15+9000; 6000 N !
""" }
"#;

#[test]
fn a_system_scales_its_database_and_keeps_each_element_in_its_field() {
    let desk = desk(ALLOY);
    desk.spinodal("run a.toml --out o --set model.potential_scale=0.25").exits(0);
    let molar = 9000.0 * 0.3 * 0.6 + 8.3145 * 800.0 * [0.3, 0.1, 0.6].map(|x: f64| x * x.ln()).iter().sum::<f64>();
    assert!((desk.column("o", "energy")[0][1] - molar).abs() < 1e-8);
    desk.spinodal("check a.toml --set model.energy.elements=['Co','Cr','Fe']").exits(2).tells("`Cr` would hold `Co`");
    desk.spinodal("check a.toml --set model.energy.elements=['Fe','Co','Cr']").exits(2).tells("`Cr` would hold `Fe`");
}

#[test]
fn a_temperature_that_depends_on_the_place_gets_a_warning() {
    let desk = desk(ALLOY);
    desk.spinodal("check a.toml --set model.energy.temperature=800+x").exits(0).tells("reference state");
    is_silent(desk.spinodal("check a.toml --set model.energy.temperature=800+t"));
}

#[test]
fn check_prints_both_gaps_of_a_binary() {
    let desk = desk(
        r#"
grid.cells = [4]
initial.phi = 0.15
time = { scheme = "sbdf1", dt = 1e-9, steps = 0 }
model.equation = "cahn-hilliard"
model.potential = { phase = "S", elements = ["A", "B"], temperature = 700, tdb = """
ELEMENT A BCC 1 0 0 !
ELEMENT B BCC 1 0 0 !
PHASE S % 1 1 !
CONSTITUENT S :A,B: !
PARAMETER L(S,A,B;2) 298.15 20000; 6000 N !
""" }
"#,
    );
    let reply = desk.spinodal("check a.toml").exits(0);
    let [gaps, spinodals] = ["miscibility gap", "spinodal"].map(|label| numbers(&reply, label));
    assert_eq!([gaps.len(), spinodals.len()], [4, 4], "{}", reply.out);
    let thermal = 8.3145 * 700.0;
    let energy =
        |x: f64| thermal * (x * x.ln() + (1.0 - x) * (1.0 - x).ln()) + 2e4 * x * (1.0 - x) * (2.0 * x - 1.0).powi(2);
    for gap in gaps.chunks(2) {
        let chord = (energy(gap[1]) - energy(gap[0])) / (gap[1] - gap[0]);
        assert!(gap.iter().all(|x| ((energy(x + 1e-7) - energy(x - 1e-7)) / 2e-7 - chord).abs() < 1.0), "{gap:?}");
    }
    let curvature = |x: f64| thermal / (x * (1.0 - x)) + 4e4 * (1.0 - 6.0 * (2.0 * x - 1.0).powi(2));
    assert!(spinodals.iter().all(|&x| curvature(x).abs() < 2.0) && gaps[1] < gaps[2], "{}", reply.out);
}

#[test]
fn a_system_takes_its_level_from_its_phases_and_not_from_its_colours() {
    let config = |range: &str| {
        format!(
            "grid = {{ cells = [32, 32], origin = -16 }}\ntime = {{ scheme = 'sbdf2', dt = 0.05, steps = 0 }}
             definitions.disc = '(1 + profile(circle(x, y, 9), 1))/2'\ndefinitions.twice = '2*eta + 3'
             initial = {{ eta = 'disc', c = 'disc' }}
             output.measure = 'eta'\noutput.measures = ['volume_fraction', 'particles']\noutput.fields = ['twice']
             model.equation = 'system'\nmodel.energy = 'eta^2*(1 - eta)^2 + (c - eta)^2'
             model.field = [{{ name = 'c', conserved = true }}, {{ name = 'eta', conserved = false{range} }}]"
        )
    };
    for (range, measured) in [("", "eta"), (", range = [0, 1.9]", "eta"), ("", "twice")] {
        let desk = desk(&config(range));
        is_silent(desk.spinodal(&format!("run a.toml --out o --set output.measure={measured}")));
        assert!((desk.column("o", "volume_fraction")[0][1] - PI * 81.0 / 1024.0).abs() < 0.005);
        assert_eq!(desk.column("o", "particle_count")[0][1], 1.0);
    }
    let desk = desk(&config(""));
    let uniform = "check a.toml --set initial.eta=0 --set initial.c=0";
    desk.spinodal(uniform).exits(0).tells("give `output.level`");
    is_silent(desk.spinodal(&format!("{uniform} --set output.level=0.5")));
}

/// Sixteen squares of 8 by 8 cells, in a periodic box.
const GRAINS: &str = "grid.cells = [32, 32]
model = { equation = 'grain-growth', components = 6, kappa = 2 }
initial.phase = 'floor(x/8) + 4*floor(y/8)'
time = { scheme = 'sbdf2', dt = 0.1, steps = 0 }
";

#[test]
fn measures_cover_all_grains() {
    let desk = desk(GRAINS);
    let measures = "output.measures=['particles','interface_area','volume_fraction','euler_characteristic']";
    for (backend, fields) in [("cpu", 6), ("cpu", 4), ("either", 6)] {
        let options = format!("--backend {backend} --set model.components={fields} --set {measures}");
        desk.spinodal(&format!("run a.toml --out o --overwrite {options}")).exits(0);
        let first = |name: &str| desk.column("o", name)[0][1];
        assert_eq!(["particle_count", "euler_characteristic", "volume_fraction"].map(first), [16.0, 16.0, 1.0]);
        assert!((first("mean_radius") - 8.0 / PI.sqrt()).abs() < 1e-6);
        // The outlines round off their corners.
        assert!((0.9..1.0).contains(&(first("interface_area") / (16.0 * 16.0))), "{}", first("interface_area"));
    }
    desk.spinodal("check a.toml --set output.measures=['length_scale']").exits(0).tells("that `eta1` holds");
    desk.spinodal(&format!("check a.toml --set {measures} --set output.measure=eta2")).exits(0).tells("`eta2` holds");
}

#[test]
fn formulas_that_tell_the_fields_of_grains_apart_get_a_warning() {
    let desk = desk(GRAINS);
    let cases = [
        ("model.mobility=1-0.9*min(1,1e3*eta2^2)", "`model.mobility` tells"),
        ("model.mobility=1+(x>20)*eta3*eta5", "`model.mobility` tells"),
        ("definitions.own=eta6 --set output.fields=['own']", "`own` tells"),
    ];
    for (change, warning) in cases {
        desk.spinodal(&format!("check a.toml --set {change}")).exits(0).tells(warning);
    }
    is_silent(desk.spinodal("check a.toml --set model.mobility=1+x*(eta1^2+eta2^2+eta3^2+eta4^2+eta5^2+eta6^2)/99"));
}

#[test]
fn a_name_that_hides_mu_wins_with_a_warning() {
    let desk = Desk::new();
    let run = |options: &str| {
        desk.spinodal(&format!("run a.toml --backend cpu --out o --overwrite --set output.formats=[] {options}"))
    };
    for (table, taker) in [("constants", "constant"), ("definitions", "definition")] {
        run(&format!("--set {table}.mu=0.3 --set model.source=-0.1*mu"))
            .exits(0)
            .tells(&format!("`mu` means your {taker}"));
        let means = desk.column("o", "mean");
        assert!((means[means.len() - 1][1] - means[0][1] + 0.06).abs() < 1e-5);
    }
    run("--set constants.mu=0.3 --set grid.boundary=[{flux='-0.1*mu'},'no-flux']").exits(0).tells("hides the built-in");
    is_silent(run("--set constants.mu=0.3 --set model.mobility=mu"));
}

#[test]
fn check_samples_a_large_start() {
    let grains =
        desk(&GRAINS.replace("[32, 32]", "[2048, 1024]").replace("'floor(x/8) + 4*floor(y/8)'", "{ voronoi = 9000 }"));
    grains.spinodal("check a.toml").exits(0).prints("from 0 to 1; only the run checks every cell");

    // A flat interface on a refined grid has as many cells for each length of it, however it is surveyed.
    let refined = desk(
        "grid = { cells = [2048, 8], boundary = 'no-flux', refine = { levels = 3, threshold = 0.05 } }
         model = { equation = 'allen-cahn', potential_scale = '1/h^2' }\ninitial.phi = 'tanh((x - 700)/h)'
         time = { scheme = 'sbdf2', dt = 'h^2', steps = 1 }",
    );
    let whole = refined.spinodal("check a.toml").exits(0);
    let sampled = refined.spinodal("check a.toml --set grid.cells=[2048,136]").exits(0).prints("only the run checks");
    assert_eq!(numbers(&sampled, "active cells")[0], 17.0 * numbers(&whole, "active cells")[0]);
}
