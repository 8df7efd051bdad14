//! The examples of real materials, against exact results.

use crate::{after, assert_near, quick_or, shipped, started};
use spinodal::Simulation;
use std::f64::consts::TAU;

fn span(field: &[f64]) -> [f64; 2] {
    assert!(field.iter().all(|value| value.is_finite()));
    field.iter().fold([f64::MAX, f64::MIN], |[low, high], &value| [low.min(value), high.max(value)])
}

fn run_to(simulation: &mut Simulation, time: f64) {
    while simulation.diagnostics().unwrap().time < time {
        simulation.advance(10).unwrap();
    }
}

/// The factor by which a small wave in a field grows in so many steps.
fn gain(mut simulation: Simulation, field: &str, steps: u64) -> f64 {
    let [before, after] = [0, steps].map(|steps| {
        simulation.advance(steps).unwrap();
        let [low, high] = span(&simulation.field_named(field).unwrap());
        high - low
    });
    after / before
}

#[test]
fn a_wave_follows_a_cooling_ramp() {
    let changes = "grid = { cells = [8], size = '4*pi' }\ninitial.phi = '1e-4*cos(x/2)'
        time = { scheme = 'etdrk4', tolerance = false, dt = 0.5 }";
    assert_near(gain(shipped("cooling-ramp", changes), "phi", 80), 1.5f64.exp(), 2e-5);
}

/// The rates are the eigenvalues of `-k^2 M (H + k^2 K)`, and each start is an eigenvector.
#[test]
fn a_ternary_blend_has_its_dispersion_and_its_three_phases() {
    for (mobility, b, rate) in [
        ("", 0.3, 0.00157931),
        ("model.mobility = [[1, 0], [0, 1]]", -1.0, 0.00473794),
        ("model.mobility = [[1, -0.4], [-0.4, 0.5]]", -0.3205505, 0.00727695),
    ] {
        let changes = format!(
            "grid = {{ cells = [8], size = 32 }}\ntime = {{ scheme = 'sbdf2', tolerance = false, dt = 0.5 }}\n{mobility}
             initial = {{ a = '1/3 + 1e-3*cos(x*pi/16)', b = '1/3 + ({b})*1e-3*cos(x*pi/16)' }}"
        );
        assert_near(gain(shipped("ternary-blend", &changes), "a", 200).ln() / 100.0, rate, 3e-6);
    }
    let changes = "compute = { backend = 'cpu', threads = 1 }
        grid = { cells = [48], size = 120 }\ndefinitions = { u = 'exp(4*cos(x*pi/60 - pi/3))', v = 'exp(4*cos(x*pi/60 + pi/3))', w = 'exp(-4*cos(x*pi/60))' }
        initial = { a = '0.0673 + 0.7981*u/(u + v + w)', b = '0.0673 + 0.7981*v/(u + v + w)' }";
    let mut simulation = shipped("ternary-blend", changes);
    run_to(&mut simulation, 6000.0);
    for (field, own_phase) in [("a", 8), ("c", 24), ("b", 40)] {
        assert_near(simulation.field_named(field).unwrap()[own_phase], 1.0 - 2.0 * 0.0673147, 2e-4);
    }
}

#[test]
fn a_kks_interface_has_its_tension_and_grows_as_zener_found() {
    let with_front = |cells: u32, front: f64, far: f64, backend: &str| {
        let changes = format!(
            "grid = {{ cells = [{cells}], origin = 0, boundary = 'no-flux' }}\ninitial = {{ eta = 'e', c = '{far} + (0.9 - {far})*s' }}
             definitions = {{ e = '(1 - tanh((x - {front})/sqrt(8)))/2', s = 'e^3*(10 - 15*e + 6*e^2)' }}
             compute = {{ backend = '{backend}', kernels = 'auto' }}"
        );
        shipped("kks-precipitate", &changes)
    };
    let mut resting = with_front(24, 12.0, 0.1, quick_or("cpu", "gpu"));
    run_to(&mut resting, 50.0);
    assert_near(resting.diagnostics().unwrap().energy, (2.0 * 0.5 / 18f64).sqrt(), 3e-4);

    // The front is at `2 l sqrt(D t)` but for a constant, and for a shift in time from its finite width.
    let mut growing = with_front(256, 6.0, 0.2, "cpu");
    let [early, late] = [500.0, 2500.0].map(|time| {
        run_to(&mut growing, time);
        [growing.diagnostics().unwrap().time.sqrt(), growing.field_named("eta").unwrap().iter().sum()]
    });
    assert_near((late[1] - early[1]) / (late[0] - early[0]) / 2.0, 0.076742, 1.5e-3);
}

#[test]
fn a_reaction_lowers_the_growth_of_a_wave_by_its_rate() {
    for rate in [0.02, 0.25] {
        let changes = format!(
            "constants = {{ rate = {rate}, balance = 0 }}\ngrid = {{ cells = [8], size = '2*pi*sqrt(2)' }}
             initial.phi = '1e-4*cos(x/sqrt(2))'\ntime.dt = 0.02"
        );
        assert_near(gain(shipped("reacting-mixture", &changes), "phi", 500).ln() / 10.0, 0.25 - rate, 5e-5);
    }
}

#[test]
fn rolls_have_the_amplitude_of_their_onset() {
    let changes = "constants.r = 0.03\ngrid = { cells = [16], size = '2*pi' }\ninitial.phi = '0.1*cos(x - h/2)'";
    assert_near(after(shipped("swift-hohenberg", changes), 600)[0], (4.0 * 0.03 / 3f64).sqrt(), 1e-4);
}

#[test]
fn a_wave_in_a_crystals_melt_grows_at_its_rate() {
    let changes = "grid = { cells = [8, 8], size = ['2*pi/0.6', '2*pi/0.8'] }\ntime.dt = 0.1
        initial.phi = 'density + 1e-3*cos(0.6*x + 0.8*y)'";
    assert_near(
        gain(shipped("phase-field-crystal", changes), "phi", 500).ln() / 50.0,
        0.25 - 3.0 * 0.285 * 0.285,
        2e-5,
    );
}

#[test]
fn a_field_gradient_leaves_its_exact_profile() {
    let config = "grid = { cells = [64], size = 10, origin = -5, boundary = 'no-flux' }\ninitial.phi = 0.3
        model = { equation = 'ch', potential = 'phi^2 + 0.4*x*phi', kappa = 3 }\ntime = { scheme = 'etd1', dt = 0.2, steps = 1 }";
    let length = 1.5f64.sqrt();
    for (cell, found) in after(started(config), 400).into_iter().enumerate() {
        let x = (cell as f64 + 0.5) / 6.4 - 5.0;
        assert_near(found, 0.3 - 0.2 * (x - length * (x / length).sinh() / (5.0 / length).cosh()), 2e-4);
    }
}

/// The same flux passes through both, so mu falls 9 times as steeply in the second.
#[test]
fn layers_conduct_in_series() {
    let config = "grid = { cells = [10], boundary = { dirichlet = [1, 0] }, derivatives = 'fd' }\ninitial.phi = 0
        model = { equation = 'ch', potential = 'phi^2/2', kappa = 0, mobility = 'if(x < 4, 0.9, 0.1)' }
        time = { scheme = 'sbdf1', dt = 0.5, steps = 1 }";
    for (cell, found) in after(started(config), 2000).into_iter().enumerate() {
        let x = cell as f64 + 0.5;
        assert_near(found, 1.0 - (x.min(4.0) + 9.0 * (x - 4.0).max(0.0)) / 58.0, 2e-5);
    }
}

#[test]
fn an_oblique_fourier_term_tells_a_wave_from_its_mirror_image() {
    let config = "grid = { cells = [8, 6, 5], size = '2*pi' }\ninitial.phi = 'cos(x + y + 1) + sin(x - y + 2*z)'
        model = { equation = 'ac', potential_scale = 0, kappa = 0, fourier_term = '(kx + 2*ky + kz/2)^2/10' }
        time = { scheme = 'etd1', dt = 1, steps = 1 }";
    for (cell, found) in after(started(config), 1).into_iter().enumerate() {
        let [x, y, z] = [(cell % 8, 8.0), (cell / 8 % 6, 6.0), (cell / 48, 5.0)]
            .map(|(index, cells)| (index as f64 + 0.5) * TAU / cells);
        assert_near(found, (-0.9f64).exp() * (x + y + 1.0).cos() + (x - y + 2.0 * z).sin(), 2e-6);
    }
}

fn column(simulation: &mut Simulation, name: &str) -> f64 {
    simulation.column(name).unwrap().unwrap()
}

/// A flat front that is pulled through a frozen temperature. Without its current, it would trap solute, at 0.33.
#[test]
fn an_alloys_front_has_the_partition_of_a_sharp_one() {
    let changes = "compute = { backend = 'cpu', threads = 1 }\nconstants = { k = 0.3, V = 0.1 }
        grid = { cells = [900], size = 180, origin = -20, derivatives = 'fd' }\ndefinitions = { nx = 1, ny = 0, torque = 0, p = '-tanh(x/sqrt(2))' }
        initial = { phi = 'p', c = '(1 + (1 - k)*(exp(-V*max(x, 0)/D) - 1))*(1 + k - (1 - k)*p)/2' }
        model.field = [{ name = 'phi', rate = '(lap(phi) + phi - phi^3 - D/0.6267*(1 - phi^2)^2*(U + (x - V*t)/40))/b' },
            { name = 'c', rate = '(1 - k)*div(D*(1 - phi)/2*grad(U) + b*rate(phi)*n/sqrt(8))' }]
        time = { scheme = 'euler', tolerance = false, dt = 0.004 }";
    let mut simulation = shipped("alloy-dendrite", changes);
    simulation.advance_to(600.0).unwrap();
    let [phi, c] = ["phi", "c"].map(|name| simulation.field_named(name).unwrap());
    let front = phi.iter().map(|phi| (1.0 + phi) / 2.0).sum::<f64>();
    let at = |distance: f64| {
        let place = front + 5.0 * distance - 0.5;
        c[place as usize] + place.fract() * (c[place as usize + 1] - c[place as usize])
    };
    assert_near(at(-10.0) / (0.3 + (at(10.0) - 0.3) * 0.5f64.exp()), 0.3, 0.004);
}

#[test]
fn a_snowflakes_tips_reach_as_far_however_it_is_turned() {
    for degrees in [0.0f64, 15.0] {
        let changes = format!(
            "compute = {{ backend = 'cpu', threads = 1 }}\nconstants.turn = {}\ngrid = {{ cells = [200, 200], size = 2, origin = -1 }}
             time = {{ scheme = 'euler', tolerance = false, dt = 2e-5 }}",
            degrees.to_radians()
        );
        let mut simulation = shipped("six-fold-dendrite", &changes);
        simulation.advance_to(0.06).unwrap();
        let solid = simulation.field().unwrap().into_iter().enumerate().filter(|cell| cell.1 > 0.5);
        let places = solid.map(|(cell, _)| [cell % 200, cell / 200].map(|index| (index as f64 - 99.5) / 100.0));
        let [x, y] = places.max_by(|one, other| one[0].hypot(one[1]).total_cmp(&other[0].hypot(other[1]))).unwrap();
        assert_near(x.hypot(y), 0.777, 0.01);
        assert_near((y.atan2(x).to_degrees() - degrees + 30.0).rem_euclid(60.0), 30.0, 1.5);
    }
}

/// The values are those of an independent program on the same grids.
#[test]
fn charged_phases_have_the_energies_of_pfhub_6() {
    for (name, energies, tolerance) in [("pfhub-6a", [183.07, 154.97], 0.01), ("pfhub-6b", [149.1, 123.6], 0.05)] {
        let mut simulation = shipped(&format!("benchmarks/{name}"), "compute = { backend = 'cpu', threads = 1 }");
        for (time, energy) in
            [0.0, 10.0].into_iter().zip(energies).take(quick_or(2 - usize::from(name.ends_with('b')), 2))
        {
            simulation.advance_to(time).unwrap();
            assert_near(column(&mut simulation, "F"), energy, tolerance);
        }
    }
}

/// Rayleigh's series for a square array of discs.
#[test]
fn insulating_discs_have_their_tortuosity() {
    let changes = "grid = { cells = [200, 200, 1], size = 1, solid = 'hypot(x - 0.5, y - 0.5) < 0.3' }";
    assert_near(column(&mut shipped("tortuosity", changes), "tortuosity"), 1.2843, 0.008);
}

const AT_START: &str = "time = { end = 0 }";

#[test]
fn a_sharp_precipitate_between_free_walls_stores_less_than_in_an_endless_matrix() {
    let changes = "initial.phi = 'hypot(x, y) < 20'\ngrid.cells = [400, 400]";
    let mut simulation = shipped("benchmarks/pfhub-4a", changes);
    let area: f64 = simulation.field().unwrap().iter().sum();
    let stored = simulation.column("elastic_energy").unwrap().unwrap();
    assert_near(stored * 200.0 * TAU / area, 3.215, 0.02);
}

#[test]
fn pfhub_5_has_its_exact_channel_and_its_ellipse() {
    let mut channel = shipped("benchmarks/pfhub-5a", "");
    let [speeds, pressures] = ["velocity_x", "pressure"].map(|name| channel.field_named(name).unwrap());
    for cell in (0..18000).step_by(97) {
        let [x, y] = [cell % 300, cell / 300].map(|index| 0.05 + 0.1 * index as f64);
        assert_near(speeds[cell], 0.009 - 0.001 * (y - 3.0).powi(2), 4e-6);
        assert_near(pressures[cell], 0.002 * (30.0 - x) + 0.1 * (6.0 - y), 1e-4);
    }
    let mut ellipse = shipped("benchmarks/pfhub-5b", "");
    assert_near(ellipse.column("probe_1").unwrap().unwrap(), 0.02140, 1e-5);
    let pressures = ellipse.field_named("pressure").unwrap();
    assert_near([0, 1, 300, 301].map(|cell| 0.25 * pressures[49 * 300 + 9 + cell]).iter().sum(), 0.2852, 1e-4);
}

#[test]
fn a_uniform_film_has_its_exact_stress() {
    let mut film = shipped("strained-film", &format!("grid.cells = [4, 4, 6]\ninitial.phi = 0\n{AT_START}"));
    span(&film.field_named("stress_xx").unwrap()).into_iter().for_each(|stress| assert_near(stress, -2.0 / 0.7, 1e-4));
    assert_near(film.field_named("displacement_z").unwrap()[95], 5.5 * 0.013 / 0.7, 1e-5);
}

#[test]
fn a_swelling_particle_fills_at_its_current_and_pulls_on_its_core() {
    let mut particle = shipped("swelling-particle", "");
    run_to(&mut particle, 600.0);
    let spinodal::Diagnostics { mean, time, .. } = particle.diagnostics().unwrap();
    assert_near(mean, 0.05 + time * 2e-4, 1e-5);
    let expected = 500.0 * 0.03 * (mean - particle.field().unwrap()[48 * 97]) / 1.4;
    assert_near(particle.field_named("stress_xx").unwrap()[48 * 97] / expected, 1.0, 0.04);
}

#[test]
fn a_sheared_drop_deforms_by_its_capillary_number() {
    let mut drop = shipped("sheared-drop", "compute = { backend = 'cpu', threads = 1 }");
    run_to(&mut drop, 250.0);
    let mut moments = [0.0; 3];
    for (cell, phi) in drop.field().unwrap().into_iter().enumerate() {
        let [x, y] = [(cell % 192) as f64 - 95.5, (cell / 192) as f64 - 79.5];
        let share = (0.5 + phi).clamp(0.0, 1.0);
        moments.iter_mut().zip([x * x, y * y, x * y]).for_each(|(sum, term)| *sum += share * term);
    }
    let [mean, half_gap] = [moments[0].midpoint(moments[1]), (0.5 * (moments[0] - moments[1])).hypot(moments[2])];
    let [long, short] = [mean + half_gap, mean - half_gap].map(f64::sqrt);
    assert_near((long - short) / (long + short), 0.1, 0.01);
}

#[test]
fn the_permeability_of_cylinders_is_sangani_and_acrivos() {
    let mut array = shipped(
        "permeability",
        "grid = { cells = [64, 64, 1], size = 64, solid = 'hypot(x - 32, y - 32) < 64*sqrt(0.3/pi)' }",
    );
    assert_near(4096.0 / array.column("permeability").unwrap().unwrap() / 102.90, 1.0, 0.012);
}
