//! Grains that share fields stay apart, and move by their curvature.

use super::*;

fn grain_count(simulation: &mut Simulation) -> f64 {
    column(simulation, "grain_count")
}

fn started(text: &str, target: &Target) -> Simulation {
    Simulation::start(&Problem::from_toml(text).unwrap_or_else(|error| panic!("{error}")), target).unwrap()
}

#[test]
fn a_thousand_sites_start_as_a_thousand_grains() {
    let text = "grid.cells = [640, 512]\nmodel = { equation = 'grain-growth', components = 16 }
        initial.phase = { voronoi = 1000 }\ntime = { scheme = 'sbdf1', dt = 0.2, steps = 1 }";
    assert_eq!(grain_count(&mut started(text, &Target::Cpu)), 1000.0);
}

/// With a field for each grain, none can merge; so that run is the truth.
#[test]
fn grains_that_share_fields_grow_as_if_each_had_its_own() {
    let [shared, own] = [12, 30].map(|fields| {
        let text = format!(
            "grid = {{ cells = [96, 90], boundary = ['periodic', 'no-flux'] }}\ninitial.phase = {{ voronoi = 30 }}
             model = {{ equation = 'grain-growth', components = {fields} }}\ntime = {{ scheme = 'sbdf2', dt = 0.4, steps = 1 }}"
        );
        let mut simulation = started(&text, &Target::Cpu);
        [(); 5].map(|()| {
            simulation.advance(200).unwrap();
            [grain_count(&mut simulation), simulation.diagnostics().unwrap().energy]
        })
    });
    assert!(own[4][0] <= 15.0, "too few grains vanish for a fair test: {own:?}");
    for (shared, own) in shared.iter().zip(&own) {
        assert!(shared[0] == own[0] && (shared[1] / own[1] - 1.0).abs() < 2e-3, "{shared:?} against {own:?}");
    }
}

/// Two grains of one field lie on both sides of a small one that vanishes.
#[test]
fn a_grain_is_moved_before_it_can_merge_on_either_back_end() {
    let text =
        "grid = { cells = [64, 40], boundary = 'no-flux' }\nmodel = { equation = 'grain-growth', components = 4 }
        time = { scheme = 'sbdf2', dt = 0.4, steps = 1 }
        [initial]\neta1 = 'abs(x - 32) > 6 + max(y - 20, 0)/2'\neta2 = '(abs(x - 32) < 6)*(y < 20)'
        eta3 = '(abs(x - 32) < y/2 - 4)*(y > 20)'\neta4 = 0";
    let [on_cpu, on_gpu] = [Target::Cpu, gpu()].map(|target| {
        let mut simulation = started(text, &target);
        assert_eq!(grain_count(&mut simulation), 4.0);
        simulation.advance(400).unwrap();
        assert_eq!(grain_count(&mut simulation), 3.0);
        simulation.field_named("eta4").unwrap()
    });
    assert!(on_cpu.iter().sum::<f64>() > 100.0 && largest_difference(&on_cpu, &on_gpu) < 1e-4);
}

/// Von Neumann and Mullins: a grain of `n` sides gains area at `(pi/3) M kappa (n - 6)`.
#[test]
fn a_grain_grows_by_the_number_of_its_sides() {
    for sides in [0, 3, 4, 6, 8] {
        let sector = format!("2 + floor({sides}*(atan2(y, x)/(2*pi) + 0.5))");
        let text = format!(
            "grid = {{ cells = [160, 160], origin = -80, boundary = 'no-flux' }}\ntime = {{ scheme = 'sbdf2', dt = 0.15, steps = 1 }}
             model = {{ equation = 'grain-growth', components = 9, kappa = 2.5, mobility = 0.8, potential_scale = 1.2 }}
             initial.phase = 'if(x^2 + y^2 < 36^2, 1, {sector})'"
        );
        let mut simulation = started(&text, &Target::Cpu);
        let [early, late] = [300, 500].map(|steps| {
            simulation.advance(steps).unwrap();
            let fields: Vec<Vec<f64>> =
                (1..=9).map(|field| simulation.field_named(&format!("eta{field}")).unwrap()).collect();
            let own = fields.iter().find(|field| field[80 * 161] > 0.9).unwrap();
            (0..own.len())
                .map(|cell| own[cell].powi(2) / fields.iter().map(|field| field[cell].powi(2)).sum::<f64>())
                .sum::<f64>()
        });
        let found = (late - early) / 75.0 / (std::f64::consts::FRAC_PI_3 * 0.8 * 2.5) + 6.0;
        assert!((found - f64::from(sides)).abs() < 0.15, "{found} for {sides} sides");
    }
}
