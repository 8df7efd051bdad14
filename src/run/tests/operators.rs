//! Operators in formulas, against exact derivatives and the identities that their discrete forms keep.

use super::*;

const KINDS: [&str; 2] = ["spectral", "finite-difference"];

/// The largest error of an `operator` on a start, against its `exact` value.
fn error(grid: &str, start: &str, [operator, exact]: [&str; 2]) -> f64 {
    let config = format!(
        "grid = {{ {grid} }}\nmodel.equation = 'ac'\ninitial.phi = '{start}'
         definitions.miss = '{operator} - ({exact})'\noutput.fields = ['miss']"
    );
    most(&mut finished(&config), "miss")
}

#[test]
fn derivatives_are_exact_or_of_second_order_between_any_walls() {
    // Each wall, a wave that fits it, and that wave's first three derivatives.
    let sine = |k: f64| [0, 1, 2, 3].map(|order| format!("{k}^{order}*sin({k}*x + {order}*pi/2)"));
    let cosine = |k: f64| [0, 1, 2, 3].map(|order| format!("{k}^{order}*cos({k}*x + {order}*pi/2)"));
    let lifted = |[value, slope, second, third]: [String; 4], ends: [f64; 2]| {
        let tilt = (ends[1] - ends[0]) / std::f64::consts::PI;
        [format!("{value} + {} + {tilt}*x", ends[0]), format!("{slope} + {tilt}"), second, third]
    };
    for (boundary, [value, slope, second, third]) in [
        ("'periodic'", sine(2.0)),
        ("'no-flux'", cosine(3.0)),
        ("{ dirichlet = [0.5, -1] }", lifted(sine(3.0), [0.5, -1.0])),
        ("{ low = { dirichlet = 2 }, high = 'no-flux' }", lifted(sine(2.5), [2.0; 2])),
        ("{ low = 'no-flux', high = { dirichlet = 2 } }", lifted(cosine(1.5), [2.0; 2])),
    ] {
        let cases = [
            ["dx(phi)", &slope],
            ["lap(phi)", &second],
            ["dx(dx(phi))", &second],
            ["dx(lap(phi))", &third],
            ["div(grad(phi))", &second],
            ["dy(phi)", "0"],
        ];
        for case in cases {
            let at = |kind: &str, cells: usize| {
                let grid = format!(
                    "cells = [{cells}, 3], size = ['pi', 7], boundary = [{boundary}, 'no-flux'], derivatives = '{kind}'"
                );
                error(&grid, &value, case)
            };
            assert!(at(KINDS[0], 18) < 1e-10, "{case:?} at {boundary}: {}", at(KINDS[0], 18));
            let [coarse, fine] = [32, 64].map(|cells| at(KINDS[1], cells));
            assert!(fine < 0.26 * coarse + 1e-12 && fine < 0.2, "{case:?} at {boundary}: {coarse}, {fine}");
        }
    }
}

#[test]
fn vectors_take_their_components_along_the_users_axes() {
    let grid = "cells = [12, 1, 10], size = '2*pi'";
    for case in [
        ["dot(grad(phi), vec(2, 5, -1))", "-2*sin(x) - 2*cos(2*z)"],
        ["norm(grad(phi) + vec(0, 1, 0))", "sqrt(1 + sin(x)^2 + 4*cos(2*z)^2)"],
        ["div(-vec(phi, phi, 3*phi)/2)", "sin(x)/2 - 3*cos(2*z)"],
        ["div((2 + cos(x))*grad(phi))", "sin(x)^2 - (2 + cos(x))*(cos(x) + 4*sin(2*z))"],
        ["norm(normal(phi)) + norm(normal(1 + 0*x))", "1"],
        ["mean(phi^2) + integral(1 + phi)", "1 + 8*pi^3"],
        ["rate(phi)", "lap(phi) + phi - phi^3"],
    ] {
        assert!(error(grid, "cos(x) + sin(2*z)", case) < 1e-10, "{case:?}");
    }
    // Active Model B+ tells these two terms apart only in more than one dimension.
    let terms =
        ["0.7*lap(norm(grad(phi))^2) - 3*div(lap(phi)*grad(phi))", "-1.6*(cos(2*x) + cos(2*y)) - 6*cos(x)*cos(y)"];
    assert!(error("cells = [12, 10], size = '2*pi'", "cos(x) + cos(y)", terms) < 1e-11);
}

#[test]
fn every_divergence_conserves_and_a_gradient_damps_the_checkerboard() {
    let rate = "div((1.5 + sin(x*u))*grad(u) + harmonic(2 + u)*(grad(u^2) + vec(1, y)) + u*normal(u) + face(dy(u)^2*grad(u)) + vec(u, 1)) + lap(x*u)";
    for grid in [
        "derivatives = 'fd'",
        "derivatives = 'fd', boundary = 'no-flux'",
        "derivatives = 'spectral', boundary = ['no-flux', 'periodic']",
        "solid = 'noise > 0.5', boundary = ['periodic', 'no-flux']",
    ] {
        let mut simulation = finished(&format!(
            "grid = {{ cells = [10, 12], size = [7, 11], {grid} }}\nmodel = {{ equation = 'system', field = {{ name = 'u', rate = '{rate}' }} }}
             initial.u = 'noise'\ndefinitions.r = 'rate(u)'\noutput.fields = ['r']\ntime = {{ scheme = 'euler', dt = 1, steps = 0 }}"
        ));
        let rates = simulation.field_named("r").unwrap();
        assert!(largest(rates.iter().copied()) > 1.0 && rates.iter().sum::<f64>().abs() < 1e-11, "{grid}: {rates:?}");
    }
    for (kind, rate) in KINDS.into_iter().zip(["pi^2", "4"]) {
        for boundary in ["'periodic'", "{ dirichlet = 0 }"] {
            let grid = format!("cells = [8], derivatives = '{kind}', boundary = {boundary}");
            let case = ["div((2 + 1e-12*x)*grad(phi))", &format!("-2*{rate}*phi")];
            assert!(error(&grid, "sin(pi*x)", case) < 1e-9, "{grid}");
        }
    }
}

/// The derivative of the column `energy` along a rough direction is the sum of mu times that direction.
#[test]
fn mu_is_the_exact_derivative_of_an_energy_in_gradients_and_laplacians() {
    let energy = "phi^4/4 + (1 + phi^2)*dx(phi)^2/2 + 0.3*dx(phi)*dy(phi) + 0.2*phi*lap(phi)^2 + sqrt(1 + norm(grad(phi))^2) + cos(y)*dy(phi)";
    let fixed = "boundary = [{ dirichlet = [0.3, -0.2] }, { low = 'no-flux', high = { dirichlet = 0.1 } }]";
    let solid = "solid = 'noise > 0.5'";
    let mut grids: Vec<String> = ["boundary = 'periodic'", "boundary = 'no-flux'", fixed]
        .iter()
        .flat_map(|walls| KINDS.map(|kind| format!("{walls}, derivatives = '{kind}'")))
        .collect();
    grids.extend([solid.into(), format!("{solid}, solid_wall = {{ dirichlet = '0.1*x' }}")]);
    for grid in grids {
        let at = |nudge: f64| {
            finished(&format!(
                "grid = {{ cells = [8, 6], size = [9, 8], {grid} }}\nmodel = {{ equation = 'ac', potential = '{energy}', kappa = 0.7 }}
                 definitions = {{ way = 'sin(7*x*y)', slope = 'integral(mu*way)' }}\ninitial.phi = '0.6*noise + {nudge}*way'
                 output.fields = ['slope']\ntime = {{ scheme = 'euler', dt = 1, steps = 0 }}"
            ))
        };
        let [above, below] = [1e-5, -1e-5].map(|nudge| column(&mut at(nudge), "energy"));
        let slope = most(&mut at(0.0), "slope");
        assert!(
            slope > 0.1 && ((above - below).abs() / 2e-5 / slope - 1.0).abs() < 1e-7,
            "{grid}: {slope}, {}",
            (above - below) / 2e-5
        );
    }
}

/// Kobayashi's six-fold energy, on a disc that keeps its area.
#[test]
fn a_turned_crystal_comes_to_rest_in_its_wulff_shape() {
    let mut simulation = finished(
        "grid = { cells = [64, 64], size = 44, origin = -22 }\ninitial.phi = 'tanh((14 - hypot(x, y))/sqrt(2))'
         definitions = { g2 = 'norm(grad(phi))^2', a = 'if(g2 > 1e-12, 1 + 0.02*cos(6*(atan2(dy(phi), dx(phi)) - pi/9)), 1)' }
         model = { equation = 'ac', potential = '(phi^2 - 1)^2/4 + (a^2 - 1)*g2/2', source = 'mean(mu)' }
         time = { scheme = 'sbdf1', dt = 0.25, stabilization = 1, end = 90 }",
    );
    let field = simulation.field().unwrap();
    // The sixth harmonic of the outline, by that of the area.
    let moment = |weight: &dyn Fn(f64) -> f64| {
        let of_cell = |(cell, phi): (usize, &f64)| {
            let [x, y] = [cell % 64, cell / 64].map(|index| index as f64 - 31.5);
            if x.hypot(y) < 30.0 { (phi - field[0]) * weight(y.atan2(x)) } else { 0.0 }
        };
        field.iter().enumerate().map(of_cell).sum::<f64>()
    };
    let [cosine, sine] = [f64::cos, f64::sin].map(|wave| moment(&|angle| wave(6.0 * angle)) / moment(&|_| 1.0));
    assert_near(sine.atan2(cosine).to_degrees() / 6.0, 20.0, 0.3);
    assert_near(cosine.hypot(sine), 0.0195, 0.001);
}

#[test]
fn operators_on_a_refined_grid_follow_the_uniform_one_and_conserve() {
    let run = |grid: &str| {
        finished(&format!(
            "grid = {{ {grid}, size = 64, boundary = ['no-flux', 'periodic'], derivatives = 'fd' }}
             model = {{ equation = 'system', field = {{ name = 'u', rate = 'div((1 + u)*grad(u) - vec(u, u/2) + face(dy(u)^2*grad(u))) + 0*dx(dx(u))' }} }}
             initial.u = 'exp(-((x - 20)^2 + (y - 24)^2)/18)'\ntime = {{ scheme = 'rkc2', dt = 0.1, end = 3 }}"
        ))
    };
    let [mut refined, mut uniform] =
        ["cells = [32, 32], refine = { levels = 2, threshold = 0.003 }", "cells = [128, 128]"].map(run);
    assert!(column(&mut refined, "active_cells") < 8000.0);
    assert_near(column(&mut refined, "mean"), column(&mut uniform, "mean"), 1e-13);
    assert!(largest_difference(&refined.field().unwrap(), &uniform.field().unwrap()) < 5e-3);
}
