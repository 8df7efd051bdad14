//! Flow on the staggered grid, against exact and published results.

use super::{
    supports::{assert_uniform, refusal},
    *,
};

const NO_SLIP: &str = "{ velocity = [0, 0] }";

/// A flow at the start. Its field has no energy, so it pulls on nothing.
fn flow(grid: &str, phi: &str, flow: &str) -> Simulation {
    finished(&format!(
        "grid = {{ {grid} }}\ninitial.c = '{phi}'\noutput.fields = ['velocity_x', 'velocity_y', 'pressure']\ntime = {{ dt = 1e-9, steps = 0 }}
        model = {{ equation = 'system', field = [{{ name = 'c', rate = 0 }}], flow = {{ {flow} }} }}"
    ))
}

fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

/// The cells hold the parabola plus `F h^2 / (8 viscosity)`.
#[test]
fn a_force_or_a_pressure_drives_poiseuilles_flow() {
    let open = "{ low = { pressure = 4.6 }, high = { pressure = 1 } }";
    let solid = "cells = [4, 10], size = [12, 5], origin = [0, -0.5], solid = 'abs(y - 2) > 2'";
    let walled = "cells = [4, 8], size = [12, 4]";
    let cases =
        [(walled, "'periodic'", 0.3, 0), (walled, open, 0.0, 0), (solid, "'periodic'", 0.3, 4), (solid, open, 0.0, 4)];
    for (grid, ends, force, first) in cases {
        let mut channel = flow(
            &format!("{grid}, boundary = [{ends}, {NO_SLIP}]"),
            "0",
            &format!("viscosity = 2, force = [{force}, 0], tolerance = 1e-8"),
        );
        for (cell, speed) in channel.field_named("velocity_x").unwrap()[first..][..32].iter().enumerate() {
            let y = 0.25 + 0.5 * (cell / 4) as f64;
            assert_near(*speed, 0.3 / 4.0 * y * (4.0 - y) + 0.3 * 0.25 / 16.0, 1e-8);
        }
        assert_near(channel.field_named("pressure").unwrap()[first], if force == 0.0 { 4.6 - 0.45 } else { 0.0 }, 1e-7);
    }
}

#[test]
fn layers_are_sheared_in_series_and_a_rigid_rotation_stays_rigid() {
    let walls =
        "cells = [3, 10], boundary = ['periodic', { low = { velocity = [0, 0] }, high = { velocity = [7.03, 0] } }]";
    let speeds = flow(walls, "y < 3", "viscosity = '100^c', tolerance = 1e-8").field_named("velocity_x").unwrap();
    assert!(largest_difference(&[speeds[3], speeds[15]], &[0.015, 2.53]) < 1e-8, "{speeds:?}");

    let turning = "cells = [7, 6], size = [7, 9], origin = [-3.5, -4.5], boundary = { velocity = ['-y', 'x'] }";
    let mut turning = flow(turning, "noise", "viscosity = '10^c', tolerance = 1e-8");
    for (cell, speed) in turning.field_named("velocity_y").unwrap().into_iter().enumerate() {
        assert_near(speed, (cell % 7) as f64 - 3.0, 1e-7);
    }
    assert_uniform(&mut turning, "pressure", 0.0, 1e-6);
}

/// Sangani and Acrivos print a drag of 102.90 for cylinders that fill 0.3, and Zick and Homsy 4.292 for spheres that fill 0.125.
#[test]
fn arrays_of_cylinders_and_spheres_have_their_published_drag() {
    for (cells, expected) in [(32, 107.2), (64, 104.0)] {
        let grid = format!("cells = [{cells}, {cells}], size = 1, origin = -0.5, solid = 'x^2 + y^2 < 0.3/pi'");
        let speeds = flow(&grid, "0", "viscosity = 1, force = [1, 0]").field_named("velocity_x").unwrap();
        assert_near(1.0 / mean(&speeds), expected, 0.1);
    }
    let radius = (0.125 * 0.75 / std::f64::consts::PI).cbrt();
    let grid = format!("cells = [24, 24, 24], size = 1, origin = -0.5, solid = 'x^2 + y^2 + z^2 < {radius}^2'");
    let speeds = flow(&grid, "0", "viscosity = 1, force = [1, 0, 0]").field_named("velocity_x").unwrap();
    assert_near(1.0 / (6.0 * std::f64::consts::PI * radius * mean(&speeds)), 4.292, 0.15);
}

#[test]
fn a_sampled_outlet_is_evened_out_and_hopeless_walls_are_refused() {
    let ends = "{ low = { velocity = [1, 0] }, high = { velocity = ['y*(12 - y)/24', 0] } }";
    let speeds = flow(&format!("cells = [9, 12], boundary = [{ends}, {NO_SLIP}]"), "0", "viscosity = 1")
        .field_named("velocity_x")
        .unwrap();
    (0..9).for_each(|x| assert_near(mean(&speeds[x..].iter().copied().step_by(9).collect::<Vec<_>>()), 1.0, 1e-12));

    let inlet = "{ low = { velocity = [1, 0] }, high = { pressure = 0 } }";
    let cases = [
        ("[{ low = { velocity = [1, 0] }, high = 'no-flux' }, 'no-flux']", "", "no open end makes up"),
        ("[{ low = { velocity = ['t', 0] }, high = 'no-flux' }, 'no-flux']", "", ", at t = "),
        (&format!("[{inlet}, 'no-flux']"), "grid.solid = 'abs(x - 4) < 1'", "in one of the pores"),
        ("[{ pressure = 0 }, 'no-flux']", "", "nothing holds the fluid back"),
        ("{ velocity = [0, 0], pressure = 1 }", "", "only one of"),
        ("{ support = 'fixed' }", "", "would be ignored"),
    ];
    for (walls, more, expected) in cases {
        let message =
            refusal(&format!("grid.cells = [8, 6]\ngrid.boundary = {walls}\nmodel.flow.viscosity = 1\n{more}"));
        assert!(message.contains(expected), "{message}");
    }
    assert!(refusal("grid.cells = [8, 6]\nmodel.flow.viscosity = 'phi'").contains("a positive `viscosity`"));
}

#[test]
fn a_resting_drop_stays_at_rest_and_closed_pores_keep_their_masses() {
    let mut drop = finished(
        "grid = { cells = [24, 16], boundary = ['periodic', { velocity = [0, 0], contact_angle = 60 }] }
        initial.phi = 'tanh((7 - hypot(x - 12, y))/2)'\nmodel = { equation = 'ch', kappa = 2, flow.viscosity = '3^phi' }
        time = { scheme = 'sbdf2', dt = 0.5, end = 1500 }\noutput.fields = ['velocity_x']",
    );
    assert!(most(&mut drop, "velocity_x") < 1e-9, "{}", most(&mut drop, "velocity_x"));

    let [before, after] = [0.0, 6.0].map(|end| {
        let mut pores = finished(&format!(
            "grid = {{ cells = [20, 16], solid = 'abs(hypot(x - 9, y - 8) - 5.5) < 1' }}\ninitial.phi = 'tanh(3*sin(x*pi/10 + 1)*cos(y*pi/8))'
            model = {{ equation = 'ch', mobility = 0.05, flow = {{ viscosity = '2^phi', force = [0, '0.3*phi'] }} }}\ntime = {{ end = {end} }}"
        ));
        pores.field().unwrap()
    });
    let inside = |cell: &usize| ((cell % 20) as f64 - 8.5).hypot((cell / 20) as f64 - 7.5) < 5.0;
    assert_near((0..320).filter(inside).map(|cell| after[cell] - before[cell]).sum(), 0.0, 1e-11);
    assert!((0..320).filter(inside).any(|cell| (after[cell] - before[cell]).abs() > 0.2));
}

/// Washburn: `(viscosity_1 x + viscosity_2 (L - x)) dx/dt = tension H cos(angle) / 6`.
#[test]
fn a_wetting_liquid_is_drawn_into_a_slit_at_washburns_rate() {
    let filled = |end: f64| {
        let mut slit = finished(&format!(
            "grid = {{ cells = [320, 16], boundary = [{{ pressure = 0 }}, {{ velocity = [0, 0], contact_angle = 60 }}] }}
            initial.phi = 'tanh((100 - x)/1.414)'\nmodel = {{ equation = 'ch', mobility = 2, flow.viscosity = '0.15 + 0.05*clamp(phi, -1, 1)' }}
            time = {{ scheme = 'sbdf2', dt = 0.1, end = {end} }}"
        ));
        slit.field().unwrap().iter().map(|phi| (0.5 + 0.5 * phi) / 16.0).sum::<f64>()
    };
    let [first, last] = [quick_or(20.0, 100.0), quick_or(40.0, 300.0)].map(filled);
    let resistance = 0.2 * first.midpoint(last) + 0.1 * (320.0 - first.midpoint(last));
    let drive = 2.0 * 2f64.sqrt() / 3.0 * 16.0 * 0.5 / 6.0;
    assert_near(resistance * (last - first) / quick_or(20.0, 200.0) / drive, 1.0, 0.06);
}

/// A wall that starts to move drags the fluid along: the slowest wave decays at `viscosity pi^2 / (density H^2)`.
#[test]
fn inertia_is_stepped_at_second_order() {
    let speed = |grid: &str, dt: f64| {
        let mut couette = finished(&format!(
            "grid = {{ {grid}, boundary = ['periodic', {{ low = {NO_SLIP}, high = {{ velocity = [1, 0] }} }}] }}
            initial.c = 0\noutput.fields = ['velocity_x']\ntime = {{ scheme = 'rk4', dt = {dt}, end = 40 }}
            model = {{ equation = 'system', field = [{{ name = 'c', rate = 0 }}], flow = {{ viscosity = 2, density = 3, tolerance = 1e-8 }} }}"
        ));
        let speeds = couette.field_named("velocity_x").unwrap();
        speeds[speeds.len() - 16]
    };
    let wave = |number: f64| {
        let wavenumber = number * std::f64::consts::PI / 15.0;
        2.0 / (15.0 * wavenumber) * (7.5 * wavenumber).sin() * (-2.0 / 3.0 * 40.0 * wavenumber.powi(2)).exp()
    };
    for grid in ["cells = [2, 15]", "cells = [2, 17], solid = 'y < 2'"] {
        let [coarse, middle, fine] = [2.0, 1.0, 0.5].map(|dt| speed(grid, dt));
        assert_near((coarse - middle) / (middle - fine), 4.0, 0.5);
        assert_near(fine, 0.5 - wave(1.0) - wave(3.0), 2e-3);
    }
}

/// Kovasznay's flow behind a grid solves the Navier-Stokes equations exactly.
#[test]
fn momentum_is_carried_as_in_kovasznays_flow() {
    let miss = |cells: usize| {
        let mut wake = finished(&format!(
            "constants.l = '10 - sqrt(100 + 4*pi^2)'
            definitions = {{ u = '1 - exp(l*x)*cos(2*pi*y)', v = 'l/(2*pi)*exp(l*x)*sin(2*pi*y)', miss = 'hypot(velocity_x - u, velocity_y - v)' }}
            grid = {{ cells = [{cells}, {cells}], size = 1, boundary = [{{ velocity = ['u', 'v'] }}, 'periodic'] }}
            initial.c = 0\noutput.fields = ['miss']\ntime = {{ scheme = 'euler', dt = 0.02, end = 3 }}
            model = {{ equation = 'system', field = [{{ name = 'c', rate = 0 }}], flow = {{ viscosity = 0.05, density = 1 }} }}"
        ));
        most(&mut wake, "miss")
    };
    let [coarse, fine] = [12, 24].map(miss);
    assert!(fine < 0.01 && coarse > 3.3 * fine, "{coarse}, {fine}");
}
