//! Boundaries, junctions, particles and nuclei follow the exact laws of sharp boundaries.

use super::*;
use std::f64::consts::PI;

#[test]
fn a_disc_and_a_sphere_shrink_by_their_curvature() {
    // Aluminium, in SI units.
    let (h, diffusivity) = (2e-7, 3e-13 * 0.32);
    let keys =
        "grid = { cells = [91, 86], size = [1.82e-5, 1.72e-5] }\nmodel.mobility = 3e-13\nmodel.boundary_energy = 0.32
        initial.phase = 'if(hypot(x - 9e-6, y - 8.6e-6) < 7.4e-6, 2000000001, 0)'";
    let rate = rate_of(&mut begin(keys, ""), 2_000_000_001, [10.0, 150.0], |cells| cells * h * h);
    assert_near(rate / (-2.0 * PI * diffusivity), 1.0, 0.015);

    let keys = "grid.cells = [50, 52, 49]\ninitial.phase = '1 + (sqrt((x - 25)^2 + (y - 26)^2 + (z - 24)^2) < 21)'";
    let rate = rate_of(&mut begin(keys, ""), 2, [10.0, 55.0], |cells| (0.75 * cells / PI).powf(2.0 / 3.0));
    assert_near(rate, -4.0, 0.1);
}

/// Rounded to the nearest of its 1023 levels, this disc would not move.
#[test]
fn a_slow_boundary_moves_beside_a_fast_one() {
    let keys = "grid.cells = [64, 48]\nmodel.mobility = 'if(t < 10, 1, if(angle < 20, 0.02, 1))'\ntime.end = 20
        initial.phase = '1 + (hypot(x - 32, y - 24) < 20)'";
    let rate = rate_of(&mut begin(keys, "id,phi1\n1,0\n2,80"), 2, [20.0, 4000.0], |cells| cells);
    assert_near(rate / (-2.0 * PI * 0.02), 1.0, 0.03);
}

#[test]
fn a_flat_front_has_its_energy_and_its_speed() {
    let keys =
        "grid = { cells = [7, 200], size = [3.5, 100], boundary = ['periodic', 'no-flux'] }\nmodel.boundary_energy = 3
        initial.phase = 'if(y < 10, 5, 9)'\n";
    let mut resting = begin(keys, "");
    resting.advance(200).unwrap();
    assert_near(column(&mut resting, "energy"), 3.0 * 3.5, 0.01);

    // y' = (1 + y/50) (1 + t/100) dE, so ln(1 + y/50) grows at (1 + t/100) dE / 50.
    let laws = [
        "model.mobility = '(1 + y/50)*(1 + t/100)'",
        "definitions.rough = 'y + 0*noise'\nmodel.mobility = '(1 + rough/50)*(1 + t/100) + 1e-9*angle'",
    ];
    for law in laws {
        let mut driven = begin(&format!("{keys}{law}\ntime.end = 60"), "id,stored_energy\n5,0.25\n9,0.75");
        let rate = rate_of(&mut driven, 5, [5.0, 60.0], |cells| (1.0 + cells / 14.0 / 50.0).ln());
        assert_near(rate / (1.325 * 0.5 / 50.0), 1.0, 0.02);
        let sizes = sizes(&mut driven);
        assert_near(column(&mut driven, "energy"), 10.5 + 0.25 * (0.25 * sizes[&5] + 0.75 * sizes[&9]), 0.6);
    }
}

/// With `s13 = s23 = 1`, grain 3 consumes columns of width `w` at `2 M asin(s12 / 2) / w`.
#[test]
fn a_junction_keeps_youngs_angles() {
    // The columns are 10 degrees apart, but only under their own symmetry.
    for (symmetry, turn, low) in [("cubic", 80, 0.3f64), ("hexagonal", 50, 1.5)] {
        let keys = format!(
            "grid = {{ cells = [64, 100], boundary = ['periodic', 'no-flux'] }}\ninitial.phase = 'if(y < 12, 3, 1 + (x > 32))'
            model.symmetry = '{symmetry}'\nmodel.boundary_energy = 'if(angle < 15, {low}, 1)'"
        );
        let speed = 2.0 * (low / 2.0).asin() / 32.0;
        let mut simulation = begin(&keys, &format!("id,Phi,phi2\n1,0,0\n2,0,{turn}\n3,40,0"));
        assert_near(
            rate_of(&mut simulation, 3, [400.0, 400.0 + 15.0 / speed], |cells| cells / 64.0) / speed,
            1.0,
            0.03,
        );
    }
}

/// Discs of radius `r` and spacing `a` hold a boundary up to `E = 2 s / sqrt(a^2 - 4 r^2)`.
#[test]
fn a_row_of_particles_pins_up_to_zeners_force() {
    let keys = "grid = { cells = [32, 80], boundary = ['periodic', 'no-flux'], solid = 'hypot(x - 16, y - 30) < 8' }
        initial.phase = '1 + (y > 28)'";
    for (share, grains_left) in [(0.9, 2.0), (1.15, 1.0)] {
        let mut simulation = begin(keys, &format!("id,stored_energy\n2,{}", share * 0.07217));
        simulation.advance_to(3000.0).unwrap();
        assert_eq!(column(&mut simulation, "grain_count"), grains_left);
        assert_near(sizes(&mut simulation)[&-1], PI * 64.0, 8.0);
    }
}

/// The slope of `dA/dt` against `n - 6`, over the `chosen` grains that keep their `n` sides between two times.
fn von_neumann_slope(simulation: &mut Simulation, times: [f64; 2], chosen: impl Fn(usize) -> bool) -> f64 {
    let [(early, before), (late, after)] = times.map(|time| {
        simulation.advance_to(time).unwrap();
        (column(simulation, "time"), simulation.machine().unwrap().census().unwrap())
    });
    let (sides, later_sides) = (before.neighbours(), after.neighbours());
    let kept =
        || (1..sides.len()).filter(|&grain| chosen(grain) && sides[grain] == later_sides[grain] && sides[grain] > 4);
    let excess = |grain: usize| f64::from(sides[grain]) - 6.0;
    let gains: f64 = kept().map(|grain| excess(grain) * (after.cells[grain] as f64 - before.cells[grain] as f64)).sum();
    gains / kept().map(|grain| excess(grain).powi(2)).sum::<f64>() / (late - early)
}

fn example(name: &str, overrides: &[&str]) -> Simulation {
    let path = format!("{}/configs/{name}.toml", env!("CARGO_MANIFEST_DIR"));
    let overrides: Vec<String> = overrides.iter().map(|text| text.to_string()).collect();
    Simulation::start(&Problem::load_with(path.as_ref(), &overrides).unwrap(), &Target::Cpu).unwrap()
}

#[test]
fn grains_in_a_plane_follow_von_neumann_and_mullins() {
    let mut simulation = begin("grid.cells = [320, 300]\ninitial.phase = { voronoi = 80 }", "");
    assert_near(von_neumann_slope(&mut simulation, [80.0, 120.0], |_| true) / (PI / 3.0), 1.0, 0.08);
    assert_near(column(&mut simulation, "mean_neighbours"), 6.0, 0.05);
}

/// The length `volume / area` is followed, since the mean radius lags while the sizes of Voronoi cells spread out.
fn the_example_of_normal_growth_is_parabolic() {
    let mut simulation = example("polycrystal", &["grid.cells=[80, 80, 80]", "initial.phase={voronoi=488}"]);
    // 15.535 for Poisson and Voronoi, less the faces that are smaller than a cell.
    assert_near(column(&mut simulation, "mean_neighbours"), 15.0, 0.55);
    let [first, second, third] = [40.0, 80.0, 120.0].map(|time| {
        simulation.advance_to(time).unwrap();
        column(&mut simulation, "energy").powi(-2)
    });
    assert_near((third - second) / (second - first), 1.0, 0.2);
    assert_near(column(&mut simulation, "mean_neighbours"), 13.77, 0.3);
}

fn in_the_example_of_a_texture_only_misoriented_grains_grow() {
    let mut simulation = example("abnormal-growth", &[]);
    let before = sizes(&mut simulation);
    simulation.advance_to(600.0).unwrap();
    let growth: BTreeMap<i32, f64> =
        sizes(&mut simulation).into_iter().map(|(grain, cells)| (grain, cells / before[&grain])).collect();
    assert!(largest(growth.range(..=10).map(|grain| *grain.1)) > 10.0, "{growth:?}");
    let large = sizes(&mut simulation).into_iter().filter(|grain| grain.1 > 1500.0);
    assert!(large.map(|grain| grain.0).all(|grain| grain <= 10));
}

fn the_example_of_pinning_comes_to_rest() {
    let mut simulation = example("zener-pinning", &[]);
    let [early, late] = [2500.0, 3000.0].map(|time| {
        simulation.advance_to(time).unwrap();
        column(&mut simulation, "mean_radius")
    });
    // Without particles, the squared radius would grow by about 0.5 t.
    assert!(late < 20.0 && late - early < 0.4, "{early} {late}");
}

/// Johnson and Mehl: `-ln(1 - X)` is the area that the nuclei would have if they could overlap. Each grows as
/// `r' = M (E - s / r)`.
fn the_example_of_recrystallisation_follows_avrami() {
    let mut simulation = example("recrystallisation", &["grid.cells=[1400, 1300]"]);
    let extended = |time: f64| {
        let radii = std::iter::successors(Some(5.0), |radius: &f64| Some(radius + 0.01 * (0.45 - 1.0 / radius)));
        radii.take((time / 0.01) as usize).map(|radius| 1.2e-6 * PI * radius * radius * 0.01).sum::<f64>()
    };
    let [early, late] = [100.0, 170.0].map(|time| {
        simulation.advance_to(time).unwrap();
        -(1.0 - column(&mut simulation, "recrystallised_fraction")).ln()
    });
    // About 300 nuclei have appeared, so chance alone moves the area by 8%.
    assert_near(late / extended(170.0), 1.0, 0.2);
    assert_near((late / early).ln() / 1.7f64.ln(), (extended(170.0) / extended(100.0)).ln() / 1.7f64.ln(), 0.25);
    assert_near((late / early).ln() / 1.7f64.ln(), 3.0, 0.3);
}

#[test]
fn nuclei_appear_at_their_rate_whatever_the_step() {
    let nuclei = |rate: &str, dt: f64| {
        let keys = format!(
            "grid = {{ cells = [400, 300], size = [200, 150] }}\ninitial.phase = '7 + (y > 100)'\nmodel.mobility = 1e-9\ntime.dt = {dt}\ntime.end = 8
            definitions.slope = 'x/100 + 0*noise'\nmodel.nucleation = {{ rate = '{rate}', radius = 0.5 }}"
        );
        let mut simulation = begin(&keys, "id,stored_energy\n7,1");
        simulation.finish().unwrap();
        simulation.field().unwrap()
    };
    // Energy is stored below y = 100, and each rate comes to 800 nuclei there.
    for (rate, share_on_left) in [("0.005", 0.5), ("0.005*x/100", 0.25), ("0.005*slope*t/4", 0.25)] {
        let numbers = nuclei(rate, 0.5);
        let places: BTreeMap<i32, usize> = numbers
            .iter()
            .enumerate()
            .filter(|cell| *cell.1 > 8.0)
            .map(|(cell, &number)| (number as i32, cell))
            .collect();
        assert_near(places.len() as f64, 800.0, 100.0);
        assert_eq!(places.keys().copied().collect::<Vec<_>>(), Vec::from_iter(9..9 + places.len() as i32));
        assert!(places.values().all(|cell| cell / 400 < 200));
        assert_near(
            places.values().filter(|cell| *cell % 400 < 200).count() as f64 / places.len() as f64,
            share_on_left,
            0.06,
        );
        assert!(rate.contains('t') || numbers == nuclei(rate, 0.125));
    }
}

#[test]
fn the_examples_follow_their_laws() {
    let checks: [fn(); 4] = [
        the_example_of_recrystallisation_follows_avrami,
        the_example_of_pinning_comes_to_rest,
        in_the_example_of_a_texture_only_misoriented_grains_grow,
        the_example_of_normal_growth_is_parabolic,
    ];
    checks.into_iter().take(quick_or(1, 4)).for_each(|check| check());
}
