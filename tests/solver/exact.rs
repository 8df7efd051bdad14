use crate::{ON_GPU, after, assert_near, changed, shipped, started};
use std::f64::consts::PI;

#[test]
fn cahn_hilliard_keeps_its_mean_for_10_000_steps() {
    for (scheme, dt, derivatives) in
        [("sbdf1", 0.5, "spectral"), ("sbdf2", 0.2, "spectral"), ("euler", 0.02, "finite-difference")]
    {
        let mut simulation = started(&format!(
            "grid = {{ cells = [40, 30], boundary = ['periodic', 'no-flux'], derivatives = '{derivatives}' }}
             model.equation = 'cahn-hilliard'
             initial.phi = '0.3 + 0.1*noise'
             time = {{ scheme = '{scheme}', dt = {dt}, steps = 10000 }}"
        ));
        let before = simulation.diagnostics().unwrap();
        simulation.advance(10_000).unwrap();
        let totals = simulation.diagnostics().unwrap();
        assert!(totals.min < -0.8 && totals.max > 0.9 && totals.energy < before.energy, "{totals:?}");
        assert_near(totals.mean, before.mean, 1e-6);
    }
}

/// With no potential, a product of one mode per boundary decays at its own rate.
#[test]
fn a_mode_on_mixed_walls_decays_exactly() {
    let mut simulation = changed(
        "grid = { cells = [12, 10, 9], size = [2, 3, 5], boundary = ['periodic', 'no-flux', { dirichlet = [1, -2] }] }
         model = { equation = 'allen-cahn', potential_scale = 0, kappa = 0.1, mobility = 0.5 }
         initial.phi = '1 - 3*z/5 + sin(2*pi*x + 1) * cos(pi*y) * sin(2*pi*z/5)'
         time = { scheme = 'strang', dt = 0.1, steps = 3 }",
        ON_GPU,
    );
    let symbol = PI * PI * (4.0 + 1.0 + 0.16);
    assert_near(simulation.diagnostics().unwrap().energy, 0.05 * 30.0 * (0.36 + symbol / 8.0), 1e-4);
    for (cell, found) in after(simulation, 3).into_iter().enumerate() {
        let [x, y, z] = [(cell % 12, 2.0 / 12.0), (cell / 12 % 10, 0.3), (cell / 120, 5.0 / 9.0)]
            .map(|(index, h)| (index as f64 + 0.5) * h);
        let mode = (2.0 * PI * x + 1.0).sin() * (PI * y).cos() * (0.4 * PI * z).sin();
        assert_near(found, 1.0 - 0.6 * z + mode * (-0.05 * symbol * 0.3).exp(), 3e-6);
    }
}

#[test]
fn a_ball_shrinks_by_its_curvature() {
    let smaller = "constants.radius = 20\ngrid = { cells = [30, 30, 30], origin = 0 }";
    let field = after(shipped("allen-cahn-3d", smaller), 200);
    let volume = 8.0 * field.iter().map(|phi| (1.0 + phi) / 2.0).sum::<f64>();
    assert_near((volume * 0.75 / PI).cbrt(), (400.0 - 4.0 * 50.0f64).sqrt(), 0.2);
}

#[test]
fn the_exact_reaction_takes_any_step() {
    let config = "grid.cells = 3\nmodel = { equation = 'allen-cahn', kappa = 0 }\ninitial.phi = '0'\ntime = { scheme = 'lie', dt = 1e6, steps = 1 }";
    assert_eq!(after(started(config), 1), [0.0; 3]);
    for phi in after(started(&config.replace("'0'", "'-1e-6'")), 1) {
        assert_near(phi, -1.0, 1e-6);
    }
}

#[test]
fn si_units_give_the_same_field_as_reduced_ones() {
    let config = |length: f64, energy: f64, time: f64| {
        format!(
            "grid = {{ cells = [16, 12], size = [{:e}, {:e}] }}
             model = {{ equation = 'cahn-hilliard', potential_scale = {energy:e}, kappa = {:e}, mobility = {:e} }}
             initial.phi = '0.5*noise'
             time = {{ scheme = 'sbdf2', dt = {:e}, steps = 20 }}",
            16.0 * length,
            12.0 * length,
            energy * length * length,
            length * length / energy / time,
            0.1 * time
        )
    };
    for (found, expected) in
        after(started(&config(1e-10, 1e9, 1e3)), 20).into_iter().zip(after(started(&config(1.0, 1.0, 1.0)), 20))
    {
        assert_near(found, expected, 1e-5);
    }
}

/// This tests the shift that restores the mean. The library's own tests have the drift before it.
#[test]
fn a_thousand_implicit_steps_keep_the_mean() {
    for solver in ["time.solver = 'multigrid'", "time.solver = 'krylov'"] {
        let mut simulation = started(&format!(
            "grid = {{ cells = [12, 10], derivatives = 'fd' }}\nmodel.equation = 'ch'\ninitial.phi = '0.2 + 0.5*noise'
             time.scheme = 'convex-splitting'\ntime.dt = 0.7\ntime.steps = 1\n{solver}"
        ));
        let start = simulation.diagnostics().unwrap().mean;
        simulation.advance(1000).unwrap();
        assert_near(simulation.diagnostics().unwrap().mean, start, 2e-7);
    }
}
