//! Each face's own wall, against exact results.

use super::*;
use std::f64::consts::{PI, SQRT_2};

fn centres(simulation: &Simulation, axis: usize) -> Vec<f64> {
    let along = simulation.problem.grid.axes[axis];
    (0..along.cells).map(|cell| along.centre(cell)).collect()
}

#[test]
fn the_mass_rises_by_what_the_walls_let_in() {
    for (derivatives, scheme) in [("spectral", "etdrk4"), ("fd", "rk4"), ("fd", "crank-nicolson"), ("compact", "sbdf2")]
    {
        let walls =
            "[{ low = { flux = '0.1*y*t + 0.02*x' }, high = { flux = -0.03 } }, { flux = '0.01*z' }, 'periodic']";
        let walls = if scheme == "sbdf2" { walls.replace("*t", "/4") } else { walls.into() };
        let [before, after] = [0, 50].map(|steps| {
            let config = format!(
                "grid = {{ cells = [6, 5, 4], size = [9, 8, 7], origin = [1, 0, 0], boundary = {walls}, derivatives = '{derivatives}' }}
                 model.equation = 'ch'\ninitial.phi = '0.3*noise'\ntime = {{ scheme = '{scheme}', dt = 0.01, steps = {steps} }}"
            );
            504.0 * finished(&config).diagnostics().unwrap().mean
        });
        assert_near(after - before, 56.0 * (0.4 * 0.125 + 0.01 - 0.015) + 2.0 * 63.0 * 0.035 * 0.5, 1e-11);
    }
}

/// Crank's late profile of a slab; and a flux in mu that stops once mu is that outside.
#[test]
fn a_slab_fills_through_one_face() {
    let slab = |flux: &str, derivatives: &str| {
        finished(&format!(
            "grid = {{ cells = [20], size = 2, boundary = {{ low = 'no-flux', high.flux = '{flux}' }}, derivatives = '{derivatives}' }}
             model = {{ equation = 'ch', potential = 'phi^2 + phi', kappa = 0, mobility = 1.5 }}\ninitial.phi = 0
             time = {{ scheme = 'sbdf2', dt = 0.01, end = 20, stabilization = 2 }}"
        ))
    };
    for (derivatives, tolerance) in [("fd", 5e-5), ("spectral", 1e-4)] {
        let mut simulation = slab("0.3", derivatives);
        let expected: Vec<f64> =
            centres(&simulation, 0).iter().map(|x| 3.0 + 0.2 * (x * x / 8.0 - 1.0 / 6.0)).collect();
        assert_near(largest_difference(&simulation.field().unwrap(), &expected), 0.0, tolerance);
        assert_near(slab("sinh(2 - mu)", derivatives).diagnostics().unwrap().mean, 0.5, 1e-6);
    }
}

/// Cahn's wall: its value is `sqrt(1 + W)`, and the two phases' energies differ by the tension times the angle's cosine.
#[test]
fn a_walls_energy_gives_cahns_profile_and_angle() {
    let strength = 0.5f64;
    for derivatives in ["fd", "spectral"] {
        let rest = |wall: &str, phase: f64| {
            finished(&format!(
                "grid = {{ cells = [80], size = 10, boundary = {{ low = {{ {wall} }}, high = 'no-flux' }}, derivatives = '{derivatives}' }}
                 model.equation = 'ac'\ninitial.phi = {phase}\ntime = {{ scheme = 'sbdf1', dt = 0.2, end = 40 }}"
            ))
        };
        let wall = format!("energy = '-{strength}/sqrt(2)*phi'");
        let [mut high, mut low] = [1.0, -1.0].map(|phase| rest(&wall, phase));
        let shift = (1.0 / (1.0 + strength).sqrt()).atanh();
        let expected: Vec<f64> = centres(&high, 0).iter().map(|x| 1.0 / (x / SQRT_2 + shift).tanh()).collect();
        assert_near(largest_difference(&high.field().unwrap(), &expected), 0.0, 1e-3);
        let cosine = (low.diagnostics().unwrap().energy - high.diagnostics().unwrap().energy) * 3.0 / 8f64.sqrt();
        assert_near(cosine, ((1.0 + strength).powf(1.5) - (1.0 - strength).powf(1.5)) / 2.0, 1e-3);
    }
}

/// A liquid between two walls rests as an arc, whose radius tells the angle.
#[test]
fn a_meniscus_meets_its_walls_at_their_angle() {
    for (derivatives, angle) in [("spectral", 60.0f64), ("fd", 135.0)] {
        let mut simulation = finished(&format!(
            "grid = {{ cells = [24, 48], size = [16, 32], origin = [0, -16], derivatives = '{derivatives}', \
             boundary = [{{ low = 'no-flux', high.contact_angle = {angle} }}, 'no-flux'] }}\noutput.fields = ['mu']
             model.equation = 'ch'\ninitial.phi = '-tanh(y/sqrt(2))'\ntime = {{ scheme = 'etdrk2', dt = 0.1, end = 6000, tolerance = 1e-3 }}"
        ));
        let cosine = -2.0 * simulation.field_named("mu").unwrap()[0] * 16.0 * 3.0 / 8f64.sqrt();
        assert_near(cosine.acos().to_degrees(), angle, 1.0);
    }
}

/// A quarter wave between a fixed wall and a closed one, along each axis and either way round.
#[test]
fn a_fixed_wall_may_face_a_closed_one() {
    let [before, after] = [("exp(-(pi/4)^2 - (3*pi/6)^2 - (pi/10)^2)", 0), ("1", 2)].map(|(gain, steps)| {
        let config = format!(
            "grid = {{ cells = [7, 6, 5], size = [2, 3, 5], boundary = [{{ low.dirichlet = 2, high = 'no-flux' }}, \
             {{ low = 'no-flux', high.dirichlet = 2 }}, {{ low.dirichlet = 2, high = 'no-flux' }}] }}
             initial.phi = '2 + {gain}*sin(pi*x/4)*cos(3*pi*y/6)*sin(pi*z/10)'
             model = {{ equation = 'ac', potential_scale = 0 }}\ntime = {{ scheme = 'etd1', dt = 0.5, steps = {steps} }}"
        );
        families::outcome_of(&mut finished(&config))
    });
    assert_near(largest_difference(&before, &after), 0.0, 1e-13);
}

/// A heat wave runs in from a wall, which is warmer at one end.
#[test]
fn a_fixed_wall_may_vary_in_time_and_along_itself() {
    // With `a^2 - b^2 = 1` and `2 a b = 4`, this solves the heat equation.
    let a = ((17f64.sqrt() + 1.0) / 2.0).sqrt();
    let b = ((17f64.sqrt() - 1.0) / 2.0).sqrt();
    let exact = |time: &str| format!("exp(-{a}*x)*cos(4*{time} - {b}*x)*cos(y)");
    for (equation, derivatives) in [
        ("'ac', potential_scale = 0", "spectral"),
        ("'ac', potential_scale = 0", "fd"),
        ("'ch', potential = 'phi^2/2', kappa = 0", "spectral"),
    ] {
        let [coarse, fine] = [10, 20].map(|cells| {
            let at = |start: &str, steps: u64| {
                let config = format!(
                    "grid = {{ cells = [{cells}, {cells}], size = [1, '{PI}'], boundary = [{{ dirichlet = '{}' }}, 'no-flux'], derivatives = '{derivatives}' }}
                     model = {{ equation = {equation} }}\ninitial.phi = '{}'\ntime = {{ scheme = 'sbdf3', dt = 0.001, steps = {steps}, stabilization = 1 }}",
                    exact("t"),
                    exact(start)
                );
                finished(&config).field().unwrap()
            };
            largest_difference(&at("0", 500), &at("0.5", 0))
        });
        assert!(fine < 2e-3 && coarse > 3.5 * fine, "{coarse} and {fine} for {equation} by {derivatives}");
    }
}

/// The solid fills whole columns, so a face of the box in its place gives the same answer by other means.
#[test]
fn a_solids_surface_acts_like_a_face() {
    let wall = "{ flux = '0.05*(0.2 - mu)*(2 + phi)', energy = '-0.2*phi + 0.1*phi^2*cos(y)' }";
    let grids = [
        format!("cells = [10, 6], boundary = [{wall}, 'periodic']"),
        format!("cells = [13, 6], solid = 'x > 10', solid_wall = {wall}"),
    ];
    let [mut walled, mut filled] = grids.map(|grid| {
        finished(&format!(
            "grid = {{ {grid}, derivatives = 'fd' }}\nmodel.equation = 'ch'\ninitial.phi = '0.5*cos(x/2)*sin(y*pi/3)'
             time = {{ scheme = 'sbdf2', dt = 0.02, steps = 40 }}"
        ))
    });
    let fluid: Vec<f64> = filled.field().unwrap().chunks(13).flat_map(|row| &row[..10]).copied().collect();
    assert_near(largest_difference(&fluid, &walled.field().unwrap()), 0.0, 1e-9);
    assert_near(filled.diagnostics().unwrap().energy, walled.diagnostics().unwrap().energy, 1e-9);
}

#[test]
fn a_probe_on_a_wall_reads_its_varying_value() {
    let mut simulation = finished(
        "grid = { cells = [6, 8], boundary = ['periodic', { low = 'no-flux', high.dirichlet = '1 + t*x' }] }
         model.equation = 'ac'\ninitial.phi = 0\noutput.probes = [[2.5, 8]]\ntime = { scheme = 'sbdf1', dt = 0.1, end = 1 }",
    );
    assert_near(column(&mut simulation, "probe_1"), 3.5, 1e-12);
}

/// `kappa phi' = w'` on the wall, with the `kappa` that is there, gives `phi = exp(-x)/6`.
#[test]
fn a_walls_energy_meets_the_kappa_beside_it() {
    let mut simulation = finished(
        "grid = { cells = [80], size = 10, boundary = { low.energy = 'phi^2 - 0.5*phi', high = 'no-flux' }, derivatives = 'fd' }
         model = { equation = 'ac', potential = 'phi^2/2', kappa = '1 + 3*(x > 8)' }\ninitial.phi = 0
         time = { scheme = 'sbdf1', dt = 0.05, end = 40 }",
    );
    assert_near(simulation.field().unwrap()[0], (-0.0625f64).exp() / 6.0, 3e-4);
}
