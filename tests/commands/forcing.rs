//! Step limits under sources, fluxes and flows, and the warnings about what drives a run.

use super::{Desk, Reply};

/// A desk whose `a.toml` has these keys, in f64 and with no frames.
fn desk_with(keys: &str) -> Desk {
    let desk = Desk::new();
    desk.write("a.toml", format!("compute = {{ precision = 'f64', backend = 'cpu' }}\noutput.formats = []\n{keys}"));
    desk
}

fn check(keys: &str) -> Reply {
    desk_with(keys).spinodal("check a.toml")
}

#[track_caller]
fn assert_silent(reply: Reply) {
    assert!(reply.code == Some(0) && !reply.err.contains("warning"), "{}", reply.err);
}

fn step_limit(desk: &Desk) -> f64 {
    let printed = desk.spinodal("check a.toml").exits(0).out;
    let line = printed.lines().find(|line| line.starts_with("step limit")).unwrap();
    line.rsplit(' ').next().unwrap().parse().unwrap_or_else(|_| panic!("{line}"))
}

/// The largest size of phi at the end of a run; infinite if it blows up.
fn final_size(desk: &Desk, flags: &str) -> f64 {
    match desk.spinodal(format!("run a.toml --out o --overwrite {flags}").trim_end()).code {
        Some(0) => {
            ["min", "max"].map(|name| desk.column("o", name).last().unwrap()[1].abs()).into_iter().fold(0.0, f64::max)
        }
        Some(1) => f64::INFINITY,
        code => panic!("the run was refused, with {code:?}"),
    }
}

/// All these equations are linear, so noise dies away just below the limit and grows just above it.
#[test]
fn limits_under_sources_and_fluxes_are_where_runs_turn_unstable() {
    let one = "model.potential = 'phi^2/2'\ninitial.phi = '1e-3*noise'";
    let two = "model.equation = 'system'\nmodel.energy = '(phi^2 + b^2)/2'\ninitial = { phi = '1e-3*noise', b = 0 }
        model.field = [{ name = 'phi', conserved = false, source = '-5*mu_phi' }, { name = 'b', conserved = false }]";
    let cases = [
        ("sbdf1", format!("{one}\nmodel.equation = 'ac'\nmodel.source = '-9*phi'")),
        ("strang", format!("{one}\nmodel.equation = 'ac'\nmodel.source = '-9*phi'")),
        ("sbdf2", format!("{one}\nmodel.equation = 'ac'\nmodel.kappa = 0\nmodel.source = '-9*phi*(abs(x - 5) < 1)'")),
        ("etdrk4", format!("{one}\nmodel.equation = 'ac'\nmodel.mobility = 0\nmodel.source = '-3*mu'")),
        ("sbdf1", format!("{one}\nmodel.equation = 'ch'\ngrid.boundary = [{{ flux = '-20*phi' }}]")),
        (
            "sbdf2",
            format!("{one}\nmodel.equation = 'ch'\ngrid.boundary = [{{ low.flux = '-2*mu', high = 'no-flux' }}]"),
        ),
        ("sbdf1", two.into()),
    ];
    for (scheme, keys) in cases {
        let desk =
            desk_with(&format!("grid.cells = [16]\ntime = {{ scheme = '{scheme}', dt = 1, steps = 200 }}\n{keys}"));
        let limit = step_limit(&desk);
        let [below, above] = [0.93, 1.1].map(|share| final_size(&desk, &format!("--set time.dt={}", share * limit)));
        assert!(below < 1e-3 && above > 1e-2, "{below} and {above} round {limit}, with {keys}");
    }
}

#[test]
fn a_step_that_distorts_a_carried_layer_is_past_the_limit() {
    let desk = desk_with(
        "grid.cells = [32]\ninitial.phi = 'tanh((8 - abs(x - 16))/2.1)'\ntime = { scheme = 'sbdf1', dt = 0.4, end = 64 }
         model = { equation = 'ch', kappa = 2.2, mobility = 0.01, flow.velocity = [0.5] }",
    );
    desk.spinodal("check a.toml").exits(0).tells("past the stability limit").tells("use `etdrk4`");
    assert!(final_size(&desk, "") > 1.4);
    assert!(final_size(&desk, &format!("--set time.dt={}", step_limit(&desk))) < 1.05);
    assert_silent(desk.spinodal("check a.toml --set time.scheme=etdrk4"));

    // Without damping, the classical scheme holds up to a turn of sqrt(8) in a step.
    let desk = desk_with(
        "grid.cells = [32]\ninitial.phi = 'sin(x*pi/16)'\ntime = { scheme = 'rk4', dt = 0.1, end = 1e3 }
         model = { equation = 'ac', kappa = 2.2, mobility = 0, flow.velocity = ['2*(t > 300)*(t < 310)'] }",
    );
    assert!((step_limit(&desk) * std::f64::consts::TAU / 8f64.sqrt() - 1.0).abs() < 0.01);
}

#[test]
fn a_flow_that_does_not_do_what_it_seems_to_gets_a_warning() {
    let with = |flow: &str| {
        check(&format!(
            "grid = {{ cells = [16, 12], size = ['2*pi', 'pi'], boundary = ['periodic', 'no-flux'] }}\ninitial.phi = -1
             model = {{ equation = 'ac', flow = {{ {flow} }} }}\ntime = {{ scheme = 'etdrk4', dt = 0.01, end = 1 }}"
        ))
    };
    let faults = [
        ("velocity = [0, 0.02]", "crosses a wall of the y axis"),
        ("velocity = [0, 'sin(2*pi*t)']", "crosses a wall of the y axis"),
        ("velocity = ['0.02*sin(x)', 0]", "has a divergence of up to 0.0196"),
        ("velocity = ['abs(x - 3) < 1', 0]", "has a divergence"),
        ("velocity = ['x', 0]", "jumps between the two ends of the x axis"),
        ("velocity = ['phi', 0]", "depends on the fields"),
        ("viscosity = 1, force = ['0.1 + sin(y)/10', 0]", "along x moves nothing"),
    ];
    for (flow, warning) in faults {
        with(flow).exits(0).tells(warning);
    }
    let sound = [
        "velocity = ['3*sin(x)*cos(3*y)*t', '-cos(x)*sin(3*y)*t']",
        "velocity = ['y > 1', 0]",
        "viscosity = 1, force = ['cos(y)', 'phi']",
        "viscosity = 1, density = 1, force = [1, 0]",
    ];
    sound.into_iter().map(with).for_each(assert_silent);
}

#[test]
fn a_pulse_whose_time_depends_on_the_place_asks_for_dt_max() {
    let keys = |source: &str| {
        format!(
            "grid.cells = [8, 64]\ninitial.phi = 0\ntime = {{ scheme = 'etdrk4', dt = 0.01, tolerance = 1e-4, end = 1000 }}
             model = {{ equation = 'ch', potential = 'phi^2/2', source = '{source}' }}"
        )
    };
    for source in ["hypot(x - 2*(t - 530), y - 13) < 2", "exp(-(t - 9*y)^2)", "(t > 9*y)*(t < 9*y + 1)"] {
        let desk = desk_with(&keys(source));
        desk.spinodal("check a.toml").exits(0).tells("`time.dt_max`");
        assert_silent(desk.spinodal("check a.toml --set time.dt_max=1"));
    }
    for source in ["sin(x - t)^2", "tanh(x - t/9)", "(x < 3)*exp(-(t - 500)^2)"] {
        assert_silent(check(&keys(source)));
    }

    let desk =
        desk_with(&format!("definitions.fired = {{ file = 'first/phi_0000.npy' }}\n{}", keys("abs(t - fired) < 1")));
    desk.spinodal("run a.toml --out first --set definitions.fired=1 --set initial.phi=9*y --set time.end=0 --set output.formats=npy").exits(0);
    desk.spinodal("check a.toml").exits(0).tells("`time.dt_max`");
}

#[test]
fn a_pure_reaction_takes_no_mobility() {
    let desk = desk_with(
        "grid.cells = [8]\ninitial.phi = 'x < 4'\ntime = { scheme = 'etdrk4', dt = 0.05, end = 1 }
         model = { equation = 'ch', kappa = 2, mobility = 0, source = '-phi' }",
    );
    assert!((final_size(&desk, "") - (-1f64).exp()).abs() < 1e-7);
    desk.spinodal("check a.toml --set model.source=0").exits(2).tells("unless a `source`");
    for scheme in ["rk4", "sbdf2 --set time.dt=5e-4"] {
        let round_a_solid = format!("--set grid.solid=x>6 --set time.scheme={scheme}");
        assert!((final_size(&desk, &round_a_solid) - (-1f64).exp()).abs() < 2e-6);
    }
    desk.spinodal("check a.toml --set grid.solid=x>6 --set model.fourier_term=k")
        .exits(2)
        .tells("No other scheme would do")
        .tells("cannot take a `fourier_term`");
}

#[test]
fn a_mobility_that_is_negative_throughout_gets_a_warning() {
    let rest = "grid.cells = [8]\ntime = { scheme = 'sbdf1', dt = 0.01, steps = 1 }";
    let system = |mobility: &str| {
        check(&format!(
            "{rest}\ninitial = {{ a = 'noise', b = 'noise' }}\nmodel.equation = 'system'\nmodel.energy = 'a^2 + b^2'
             model.field = [{{ name = 'a', conserved = true }}, {{ name = 'b', conserved = true, mobility = '{mobility}' }}]"
        ))
    };
    system("-1 - a^2").exits(0).tells("`mobility` of `b` is nowhere positive");
    assert_silent(system("a"));
    check(&format!("{rest}\ninitial.phi = '-0.5 + 0.1*noise'\nmodel = {{ equation = 'ch', mobility = 'phi' }}"))
        .exits(0)
        .tells("`mobility` of `phi` is nowhere positive");
}
