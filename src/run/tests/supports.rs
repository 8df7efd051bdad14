//! Stress on the staggered grid, against exact results.

use super::*;

const YOUNG: f64 = 200.0;
const POISSON: f64 = 0.3;
const ISOTROPIC: &str = "stiffness = { young = 200, poisson = 0.3 }";

/// A body at the start, in which `phi` has this formula.
fn body(grid: &str, phi: &str, elasticity: &str, fields: &str) -> Simulation {
    finished(&format!(
        "grid = {{ {grid} }}\ninitial.phi = '{phi}'\noutput.fields = [{fields}]\ntime = {{ dt = 1e-9, steps = 0 }}
        model = {{ equation = 'ch', elasticity = {{ {elasticity} }} }}"
    ))
}

#[track_caller]
pub(super) fn assert_uniform(simulation: &mut Simulation, name: &str, expected: f64, tolerance: f64) {
    simulation.field_named(name).unwrap().into_iter().for_each(|found| assert_near(found, expected, tolerance));
}

pub(super) fn refusal(config: &str) -> String {
    let text = format!("model.equation = 'ch'\ninitial.phi = 0\ntime = {{ dt = 0.1, end = 1 }}\n{config}");
    Problem::from_toml(&text)
        .and_then(|problem| Simulation::start(&problem, &Target::Cpu))
        .expect_err(config)
        .to_string()
}

#[test]
fn a_bar_under_traction_stretches_and_narrows() {
    let pulled = "{ low = { traction = [-5, 0] }, high = { traction = [5, 0] } }";
    let held = "{ low = { support = 'sliding' }, high = { traction = [5, 0] } }";
    let strains = [5.0 * (1.0 - POISSON * POISSON) / YOUNG, -5.0 * POISSON * (1.0 + POISSON) / YOUNG];
    let moved = format!(
        "{{ low = {{ support = 'sliding' }}, high = {{ support = 'sliding', displacement = [{}, 7] }} }}",
        9.0 * strains[0]
    );
    for (ends, first) in [(pulled, -4.0), (held, 0.5), (&moved, 0.5)] {
        let grid = format!("cells = [9, 5], size = [9, 4], boundary = [{ends}, 'no-flux']");
        let names = "'strain_xx', 'strain_yy', 'stress_xx', 'stress_xy', 'displacement_x', 'displacement_y'";
        let mut bar = body(&grid, "0", &format!("{ISOTROPIC}, tolerance = 1e-8"), names);
        for (name, expected) in
            [("strain_xx", strains[0]), ("strain_yy", strains[1]), ("stress_xx", 5.0), ("stress_xy", 0.0)]
        {
            assert_uniform(&mut bar, name, expected, 1e-8);
        }
        assert_near(bar.field_named("displacement_x").unwrap()[0], first * strains[0], 1e-9);
        assert_near(bar.field_named("displacement_y").unwrap()[0], -1.6 * strains[1], 1e-9);
        let stored = 18.0 * 5.0 * strains[0];
        assert_near(column(&mut bar, "elastic_energy"), stored, 1e-8);
        if ends != moved {
            assert_near(column(&mut bar, "load_energy"), -2.0 * stored, 1e-8);
        }
    }
}

#[test]
fn tractions_of_any_uniform_stress_give_that_stress() {
    let stress = [[3.0, 1.0, -2.0], [1.0, -1.0, 0.5], [-2.0, 0.5, 2.0]];
    let walls = stress.map(|row: [f64; 3]| {
        format!("{{ low = {{ traction = {:?} }}, high = {{ traction = {row:?} }} }}", row.map(|own| -own))
    });
    let grid = format!("cells = [5, 4, 6], size = [5, 6, 3], boundary = [{}]", walls.join(", "));
    let cubic = "stiffness = { c11 = 250, c12 = 150, c44 = 100 }, misfit = 0.01, tolerance = 1e-8";
    let mut block = body(&grid, "0", cubic, "'stress_xx', 'stress_zz', 'stress_xy', 'stress_yz', 'stress_xz'");
    for (name, expected) in [("xx", 3.0), ("zz", 2.0), ("xy", 1.0), ("yz", 0.5), ("xz", -2.0)] {
        assert_uniform(&mut block, &format!("stress_{name}"), expected, 1e-7);
    }
}

#[test]
fn a_free_body_of_any_shape_takes_a_linear_misfit_without_stress() {
    let grid = "cells = [20, 14], size = [20, 17], boundary = 'no-flux', solid = '(abs(hypot(x - 9, y - 8) - 4.5) < 1) + (x + y > 31) > 0'";
    let names = "'stress_xx', 'stress_xy', 'stress_yy', 'displacement_x', 'displacement_y'";
    let mut bent =
        body(grid, "0", &format!("{ISOTROPIC}, misfit = '0.01 + 0.002*x - 0.001*y', tolerance = 1e-7"), names);
    ["stress_xx", "stress_xy", "stress_yy"].into_iter().for_each(|name| assert_uniform(&mut bent, name, 0.0, 1e-7));

    // The loose disc swells about its own middle, and does not turn.
    let grid = "cells = [20, 16], boundary = 'no-flux', solid = 'abs(hypot(x - 7, y - 8) - 4.5) < 1'";
    let mut swollen = body(grid, "0", &format!("{ISOTROPIC}, misfit = 0.01, tolerance = 1e-8"), names);
    for (name, arm) in [("displacement_x", 1.5), ("displacement_y", -1.5)] {
        assert_near(swollen.field_named(name).unwrap()[6 * 20 + 8], arm * 0.01, 1e-8);
    }
}

/// Each stress in the core is `-e E (1 - a^2/b^2) / (2 (1 - nu^2))`, and `1 + nu` times that if it misfits along z too.
#[test]
fn a_core_in_a_free_disc_has_its_exact_stress_at_first_order() {
    let shortfall = |radius: usize, misfit: &str, factor: f64| {
        let cells = 2 * radius + 2;
        let grid = format!(
            "cells = [{cells}, {cells}], origin = -{}, boundary = 'no-flux', solid = 'hypot(x, y) > {radius}'",
            radius + 1
        );
        let mut disc = body(
            &grid,
            &format!("hypot(x, y) < {radius}/2"),
            &format!("{ISOTROPIC}, misfit = {misfit}"),
            "'stress_xx'",
        );
        let exact = -factor * 0.01 * YOUNG * 0.75 / (2.0 * (1.0 - POISSON * POISSON));
        let core = disc.field().unwrap();
        let sum: f64 = disc.field_named("stress_xx").unwrap().iter().zip(&core).map(|(stress, phi)| stress * phi).sum();
        1.0 - sum / core.iter().sum::<f64>() / exact
    };
    let along_z = "[['0.01*phi', 0, 0], [0, '0.01*phi', 0], [0, 0, '0.01*phi']]";
    for (radius, expected) in [(16, 0.0342), (32, 0.0146)] {
        assert_near(shortfall(radius, "'0.01*phi'", 1.0), expected, 1e-3);
        assert_near(shortfall(radius, along_z, 1.0 + POISSON), expected, 1e-3);
    }
}

#[test]
fn a_uniform_misfit_along_z_leaves_only_the_stress_along_z() {
    for boundary in ["no-flux", "periodic"] {
        let misfit = "misfit = [[0.01, 0, 0], [0, 0.01, 0], [0, 0, 0.01]], tolerance = 1e-8";
        let mut cylinder = body(
            &format!("cells = [6, 5], boundary = '{boundary}'"),
            "0",
            &format!("{ISOTROPIC}, {misfit}"),
            "'stress_xx', 'stress_zz'",
        );
        assert_uniform(&mut cylinder, "stress_xx", 0.0, 1e-7);
        assert_uniform(&mut cylinder, "stress_zz", -0.01 * YOUNG, 1e-7);
    }
}

/// Timoshenko's curvature is `1.5 e/d`, and cells give `1.5 / (1 - 1/n^2)`. The tolerance is the default.
#[test]
fn a_strip_of_two_layers_curls() {
    for (cells, factor) in [(4, 1.6), (8, 1.5238)] {
        let grid = format!("cells = [{}, {cells}], boundary = 'no-flux'", 24 * cells);
        let mut strip =
            body(&grid, &format!("y > {cells}/2"), &format!("{ISOTROPIC}, misfit = '0.001*phi'"), "'displacement_y'");
        let sag = strip.field_named("displacement_y").unwrap();
        let middle = 12 * cells;
        assert_near((2.0 * sag[middle] - sag[middle - 1] - sag[middle + 1]) * cells as f64 / 0.001, factor, 1e-3);
    }
}

#[test]
fn a_film_on_a_substrate_relaxes_only_upwards() {
    let grid =
        "cells = [4, 3, 5], boundary = ['periodic', 'periodic', { low = { support = 'fixed' }, high = 'no-flux' }]";
    let on_solid = "cells = [4, 3, 7], boundary = ['periodic', 'periodic', 'no-flux'], solid = 'z < 2', solid_wall.support = 'fixed'";
    for (grid, first) in [(grid, 0), (on_solid, 24)] {
        let mut film = body(
            grid,
            "0",
            &format!("{ISOTROPIC}, misfit = 0.01, tolerance = 1e-8"),
            "'stress_yy', 'strain_zz', 'displacement_z'",
        );
        let stretch = 0.01 * (1.0 + POISSON) / (1.0 - POISSON);
        for (name, expected) in
            [("stress_yy", -0.01 * YOUNG / (1.0 - POISSON)), ("strain_zz", stretch), ("displacement_z", 0.5 * stretch)]
        {
            assert_near(film.field_named(name).unwrap()[first + 5], expected, 1e-8);
        }
    }
}

#[test]
fn layers_are_sheared_in_series_between_fixed_walls_and_under_a_load() {
    let walls = "boundary = ['periodic', { low = { support = 'fixed' }, high = { support = 'fixed', displacement = [0.703, 0] } }]";
    let layers = "stiffness = { young = '2*100^phi', poisson = 0 }, tolerance = 1e-8";
    let loaded = format!("{layers}, staggered = true, load.stress = [[0, 0.1], [0.1, 0]]");
    for (walls, elasticity) in [(walls, layers), ("origin = 0", &loaded)] {
        let mut stack = body(&format!("cells = [3, 10], {walls}"), "y < 3", elasticity, "'stress_xy', 'strain_xy'");
        assert_uniform(&mut stack, "stress_xy", 0.1, 1e-8);
        assert_near(stack.field_named("strain_xy").unwrap()[0], 5e-4, 1e-9);
        assert_near(column(&mut stack, "elastic_energy"), 0.5 * 0.1 * 0.703 * 3.0, 1e-8);
    }
}

/// Across the pull, Kirsch has `1 + a^2/(2 r^2) + 3 a^4/(2 r^4)`.
#[test]
fn a_hole_concentrates_the_stress() {
    let grid = "cells = [96, 96], boundary = [{ low = { support = 'sliding' }, high = { traction = [1, 0] } }, { low = { support = 'sliding' }, high = 'no-flux' }], solid = 'hypot(x, y) < 8'";
    let stress = body(grid, "0", ISOTROPIC, "'stress_xx'").field_named("stress_xx").unwrap();
    assert_near(stress[15 * 96].midpoint(stress[16 * 96]) / (1.0 + 0.125 + 1.5 / 16.0), 1.03, 0.03);
}

const TURNED: &str = "[['250*s', '140*s', '150*s', '5*s', 0, '20*s'], ['140*s', '270*s', '150*s', 0, 0, '-20*s'], ['150*s', '150*s', '260*s', 0, '9*s', 0], \
    ['5*s', 0, 0, '100*s', '10*s', 0], [0, 0, '9*s', '10*s', '90*s', 0], ['20*s', '-20*s', 0, 0, 0, '70*s']]";

#[test]
fn in_a_periodic_box_it_converges_to_the_spectral_answer() {
    let miss = |cells: usize| {
        let [staggered, spectral] = [true, false].map(|is_staggered| {
            let mut simulation = finished(&format!(
                "grid = {{ cells = [{cells}, {cells}], size = ['2*pi', '4*pi'] }}\ninitial.phi = 'sin(x + 0.5*y)*cos(x) + 0.3*cos(y/2)'
                definitions.s = '2^phi'\noutput.fields = ['stress_xx', 'stress_xy', 'displacement_x', 'displacement_y']\nmodel.equation = 'ch'
                model.elasticity = {{ stiffness = {TURNED}, misfit = [['0.02*phi', '0.01*phi'], ['0.01*phi', 0]], \
                load.stress = [[1, 2], [2, 0]], tolerance = 1e-8, staggered = {is_staggered} }}"
            ));
            let names = [("stress_xx", 1.0), ("stress_xy", 1.0), ("displacement_x", 100.0), ("displacement_y", 100.0)];
            names.map(|(name, unit)| simulation.field_named(name).unwrap().into_iter().map(move |value| unit * value)).into_iter().flatten().collect::<Vec<_>>()
        });
        largest_difference(&staggered, &spectral)
    };
    let [coarse, fine] = [24, 48].map(miss);
    assert!(fine < 0.03 && coarse > 3.5 * fine, "{coarse}, {fine}");
}

#[test]
fn mu_is_the_derivative_of_the_energy_with_every_kind_of_support() {
    let grids = [
        "boundary = [{ low = { traction = [1, 'y/3'] }, high = { support = 'fixed', displacement = ['0.01*y', 0.02] } }, { low = 'no-flux', high = { support = 'sliding' } }]",
        "boundary = [{ low = { support = 'fixed' }, high = 'no-flux' }, 'periodic'], solid = 'hypot(x - 2, y - 3) < 1.2'",
        "boundary = 'no-flux', solid = 'hypot(x - 2, y - 3) < 1.2', solid_wall.support = 'fixed'",
        "origin = 0",
    ];
    for (grid, [i, j]) in grids.into_iter().flat_map(|grid| [[0, 1], [3, 0], [3, 2], [5, 4]].map(|cell| (grid, cell))) {
        let at = |change: f64| {
            let phi = format!("0.6*noise + {change}*(floor(x) == {i})*(floor(y/1.2) == {j})");
            let elasticity = "stiffness = { c11 = '250*2^phi', c12 = 100, c44 = '100*3^phi' }, staggered = true, tolerance = 1e-9, \
                misfit = [['0.05*phi', '0.03*phi^2'], ['0.03*phi^2', '-0.02*phi']]";
            body(&format!("cells = [6, 5], size = 6, {grid}"), &phi, elasticity, "'mu'")
        };
        let [lower, higher] = [-1e-4, 1e-4].map(|change| at(change).diagnostics().unwrap().energy);
        let mu = at(0.0).field_named("mu").unwrap()[6 * j + i];
        assert!(
            ((higher - lower) / 2e-4 / 1.2 - mu).abs() < 1e-5,
            "{mu} in {i}, {j}, not {}, with {grid}",
            (higher - lower) / 2.4e-4
        );
    }
}

#[test]
fn loads_that_cannot_be_borne_are_refused() {
    let cases = [
        ("[{ low = 'no-flux', high = { traction = [1, 0] } }, 'no-flux']", "", "net force along x on the body"),
        ("[{ low = { traction = [0, -1] }, high = { traction = [0, 1] } }, 'no-flux']", "", "net moment about z"),
        (
            "[{ low = { support = 'sliding' }, high = { traction = [0, 't'] } }, 'no-flux']",
            "",
            "net force along y on the body at t",
        ),
        (
            "[{ low = { support = 'fixed' }, high = { traction = [1, 0] } }, 'no-flux']",
            "grid.solid = 'abs(x - 4) < 1'",
            "a piece of the body",
        ),
        ("'no-flux'", "model.elasticity.load.stress = [[1, 0], [0, 0]]", "covers only the periodic axes"),
        ("['periodic', { support = 'fixed' }]", "model.elasticity.load.stress = [[1, 0], [0, 0]]", "would bear all"),
        ("{ support = 'fixed', traction = [1, 0] }", "", "needs a wall whose `support` is `free`"),
        ("{ displacement = [1, 0] }", "", "`fixed` or `sliding`"),
        ("{ traction = ['phi', 0] }", "", "the place and the time alone"),
        ("{ velocity = [0, 0] }", "", "would be ignored"),
        ("'no-flux'", "grid.derivatives = 'spectral'", "needs `finite-difference`"),
        ("'no-flux'", "model.elasticity.staggered = false", "must be `true`"),
    ];
    for (walls, more, expected) in cases {
        let message =
            refusal(&format!("grid.cells = [8, 6]\ngrid.boundary = {walls}\nmodel.elasticity.{ISOTROPIC}\n{more}"));
        assert!(message.contains(expected), "{message}");
    }
}

/// A parabola of shear on one end, and the moment that balances it on the other: Saint-Venant's cantilever.
#[test]
fn tractions_that_balance_only_as_integrals_are_borne() {
    let shear = "(1 - y^2/36)";
    let ends = format!("{{ low = {{ traction = ['48*y/36', '-{shear}'] }}, high = {{ traction = [0, '{shear}'] }} }}");
    let grid = format!("cells = [24, 12], origin = [0, -6], boundary = [{ends}, 'no-flux']");
    let stress = body(&grid, "0", ISOTROPIC, "'stress_xx'").field_named("stress_xx").unwrap();
    assert_near(stress[11 * 24 + 12] / (-2.0 * 11.5 * 5.5 / 36.0), 1.0, 0.03);
}
