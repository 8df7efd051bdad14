//! The same physics on each space: round a solid, on a refined grid and on triangles, against transforms in a plain box.

use super::*;
use crate::run::ranks::Outlook;

const START: &str = "0.3 + 0.25*cos(1.3*x + 0.4) + 0.2*sin(0.9*y + x/3)";
const SYSTEM: &str = "model.equation = 'system'\nmodel.energy = '(phi^2 - 1)^2/4 + b^2 + e^4 + 0.3*phi*b*e'
    initial.b = '0.4*sin(x*y/5)'\ninitial.e = '0.5*cos(x - y)'";

/// Each local term, in a model whose first field is `phi`.
fn models() -> Vec<String> {
    let fields = |more: &str| {
        format!(
            "{SYSTEM}\nmodel.field = [{{ name = 'phi', conserved = true }}, {{ name = 'b', conserved = true }}, \
             {{ name = 'e', conserved = false }}]\n{more}"
        )
    };
    vec![
        "model = { equation = 'ch', mobility = '1.2 - phi^2', source = 'sin(x + 9*t) - 0.3*mu' }".into(),
        "model = { equation = 'ch', kappa = '0.6 + phi^2 + y/20', mobility = '1 + (x > 4)' }".into(),
        "model = { equation = 'ac', potential = 'phi^4 - phi^2*(1 + t) + phi*sin(y)', mobility = '2 + phi' }".into(),
        "model = { equation = 'ac', anisotropy = 0.05 }".into(),
        fields("model.kappa = [[1, 0.3, 0], [0.3, 0.7, 0], [0, 0, 0.5]]"),
        fields("model.mobility = [['1 + e^2', '-0.3*phi', 0], ['-0.3*phi', 0.8, 0], [0, 0, '1 + b^2']]"),
    ]
}

fn load(model: &str, grid: &str, time: &str) -> String {
    format!("{model}\ngrid = {{ derivatives = 'fd', {grid} }}\ninitial.phi = '{START}'\ntime = {{ {time}, end = 0.1 }}")
}

/// A solid that fills whole columns is a no-flux wall, and there cosine transforms solve the same equations.
#[test]
fn a_slab_of_solid_is_a_wall_for_every_local_term_and_scheme() {
    let schemes = [
        ("scheme = 'euler', dt = 2e-4", 1e-3),
        ("scheme = 'rk4', dt = 2e-3", 1e-6),
        ("scheme = 'rkf45', dt = 2e-3, tolerance = 1e-7", 1e-6),
        ("scheme = 'rkc2', dt = 2e-3, tolerance = 1e-7", 2e-5),
        ("scheme = 'sbdf1', dt = 2e-4", 2e-3),
        ("scheme = 'sbdf2', dt = 5e-4", 1e-4),
    ];
    for model in models() {
        let walled = "cells = [8, 6], size = [10, 9], boundary = 'no-flux'";
        let mut plain = finished(&load(&model, walled, "scheme = 'etdrk4', dt = 1e-3"));
        let expected = plain.field().unwrap();
        for (time, tolerance) in schemes {
            let slab = "cells = [12, 6], size = [15, 9], boundary = ['periodic', 'no-flux'], solid = 'x > 10'";
            let mut porous = finished(&load(&model, slab, time));
            let found: Vec<f64> = porous.field().unwrap().chunks(12).flat_map(|row| &row[..8]).copied().collect();
            let miss = largest_difference(&found, &expected);
            assert!(miss < tolerance, "{miss} by {time}\n{model}");
            let [found, expected] = [&mut porous, &mut plain].map(|run| run.diagnostics().unwrap().energy);
            assert_near(found / expected, 1.0, 5.0 * tolerance);
        }
    }
}

/// In a quadratic potential with no `kappa`, each cell has the variance `kT / (f'' V)`, less what its cavity's mass fixes.
#[test]
fn noise_round_a_solid_has_its_thermal_variance_and_keeps_each_cavity() {
    for (equation, scheme) in [("ac", "rk4"), ("ch", "euler"), ("ch", "rkc2"), ("ch", "sbdf2")] {
        let mut run = finished(&format!(
            "grid = {{ cells = [48, 40], size = [96, 120], solid = '(abs(x - 20) < 4) + (abs(x - 70) < 2)' }}\ninitial.phi = 'x > 20'
             model = {{ equation = '{equation}', potential = 'phi^2', kappa = 0, noise = 0.012 }}
             time = {{ scheme = '{scheme}', dt = 0.01, steps = 0 }}"
        ));
        run.set_field("phi", &[0.0; 48 * 40]).unwrap();
        run.advance(500).unwrap();
        let [phi, solid] = ["phi", "solid"].map(|name| run.field_named(name).unwrap());
        let fluid: Vec<f64> = phi.iter().zip(&solid).filter(|cell| *cell.1 == 0.0).map(|cell| *cell.0).collect();
        let variance = fluid.iter().map(|phi| phi * phi).sum::<f64>() / fluid.len() as f64;
        assert_near(variance / (0.012 / 12.0), 1.0, 0.1);
        let between: f64 = phi.chunks(48).flat_map(|row| &row[12..34]).sum();
        assert!(equation == "ac" || between.abs() < 1e-10, "{between} by {scheme}");
    }
}

#[test]
fn a_solid_is_split_over_ranks_by_halos() {
    for (model, scheme) in models().iter().zip(["rkc2", "euler", "rk4"].into_iter().cycle()) {
        let grid = "cells = [7, 5, 11], size = [9, 8, 14], solid = 'noise > 0.4', solid_wall.energy = '0.2*phi'";
        let config = load(model, grid, &format!("scheme = '{scheme}', dt = 0.01"));
        let problem = with_overrides(&config, &["compute.precision=f64"]).unwrap();
        ranks::assert_same(&problem, 3, &Target::Cpu, 4, 1e-11);
        let traffic = Outlook::of(&ranks::on_ranks(&problem, 3), &problem.time.stages[0]).unwrap().traffic;
        assert!(traffic.in_halos > 0 && traffic.in_transposes == 0);
    }
}

/// With a threshold that every block passes, a refined grid is its finest level.
#[test]
fn a_grid_that_is_refined_everywhere_solves_what_the_uniform_one_does() {
    for model in models().iter().filter(|model| !model.contains("anisotropy")) {
        let size = "size = [20, 24], boundary = ['no-flux', 'periodic']";
        let expected =
            finished(&load(model, &format!("cells = [16, 16], {size}"), "scheme = 'etdrk4', dt = 1e-3")).field();
        for time in ["scheme = 'rk4', dt = 2e-3", "scheme = 'rkc2', dt = 2e-3, tolerance = 1e-7"] {
            let grid = format!("cells = [8, 8], {size}, refine = {{ levels = 1, threshold = 1e-9 }}");
            let found = finished(&load(model, &grid, time)).field().unwrap();
            let miss = largest_difference(&found, expected.as_ref().unwrap());
            assert!(miss < 2e-5, "{miss} by {time}\n{model}");
        }
    }
}

#[test]
fn a_lens_on_a_refined_grid_keeps_each_mass_and_follows_the_uniform_grid() {
    let run = |grid: &str, end: f64| {
        let mut run = finished(&format!(
            "grid = {{ size = [96, 64], boundary = 'no-flux', derivatives = 'fd', {grid} }}
             definitions.drop = '(1 + tanh((9 - hypot(x - 20, y - 17))/2))/2'
             initial = {{ a = 'drop', b = '(1 - drop)*(1 + tanh((17 - y)/2))/2' }}
             model.equation = 'system'\nmodel.energy = 'a^2*(1 - a)^2 + b^2*(1 - b)^2 + 2*a^2*b^2'
             model.kappa = [[2, 0.5], [0.5, 2]]\nmodel.mobility = [['1 + a^2', '-0.3*a*b'], ['-0.3*a*b', '1 + b^2']]
             model.field = [{{ name = 'a', conserved = true }}, {{ name = 'b', conserved = true }}]
             time = {{ scheme = 'rkc2', dt = 0.01, tolerance = 1e-4, end = {end} }}"
        ));
        let active = run.column("active_cells").ok().flatten();
        (["a", "b"].map(|name| run.field_named(name).unwrap()), active)
    };
    let blocks = "cells = [24, 16], refine = { levels = 2, threshold = 0.03 }";
    let [(start, _), (refined, active), (uniform, _)] =
        [(blocks, 0.0), (blocks, 10.0), ("cells = [96, 64]", 10.0)].map(|(grid, end)| run(grid, end));
    assert!(active.unwrap() < 0.8 * 96.0 * 64.0);
    for field in 0..2 {
        assert_near(refined[field].iter().sum(), start[field].iter().sum(), 1e-9);
        let motion = largest_difference(&start[field], &uniform[field]);
        assert!(largest_difference(&refined[field], &uniform[field]) < 0.1 * motion);
    }
}

/// `z` is a harmonic of degree 1, so on the unit sphere it decays at the rate 2.
#[test]
fn chebyshev_steps_diffuse_on_a_sphere() {
    let mut sphere = finished(
        "grid = { surface = 'sphere', size = 1, cells = 48 }\ninitial.phi = 'z'\ntime = { end = 0.5 }
         model = { equation = 'cahn-hilliard', potential = 'phi^2/2', kappa = 0 }",
    );
    assert_eq!(sphere.problem.time.stages[0].scheme.name, "rkc2");
    assert_near(sphere.diagnostics().unwrap().max, f64::exp(-1.0), 5e-3);
}

#[test]
fn euler_moves_each_field_of_allen_cahn_once() {
    for count in [2, 3, 8] {
        let config = format!(
            "grid = {{ cells = [8, 8, 8], derivatives = 'fd' }}\ninitial.phase = '1 + (x > 4)'
             model = {{ equation = 'grain-growth', components = {count} }}\ntime = {{ scheme = 'euler', dt = 0.01, steps = 1 }}"
        );
        let plan = Assembly::first(&Problem::from_toml(&config).unwrap()).unwrap().plan;
        assert_eq!(plan.bytes_moved_per_cell(), 8 * count);
    }
}

#[test]
fn a_chebyshev_stage_round_a_solid_takes_two_passes_and_no_wait() {
    let config =
        "grid = { cells = [8, 8, 8], solid = 'noise > 0' }\nmodel.equation = 'ch'\ninitial.phi = 'noise'\ntime.end = 1";
    let plan = Assembly::first(&Problem::from_toml(config).unwrap()).unwrap().plan;
    let stages = plan.stage_loop().unwrap();
    assert_eq!((stages.passes().len(), stages.waits(), plan.bytes_moved_per_stage()), (2, 0, Some(40)));
}
