//! Materials whose stiffness varies widely, by Chebyshev steps. An implicit bound would freeze or stall each of them.

use super::*;
use std::f64::consts::PI;

/// A config in f32, which names no scheme, at its end.
fn solved(config: &str) -> Simulation {
    let problem = Problem::from_toml(&format!("compute.threads = 1\n{config}")).unwrap();
    assert_eq!(problem.time.stages[0].scheme.name, "rkc2");
    let mut simulation = Simulation::start(&problem, &Target::Cpu).unwrap();
    simulation.finish().unwrap();
    simulation
}

/// `R^2 = R0^2 - 2 M kappa t`, whatever happens far from the disc.
#[test]
fn a_disc_shrinks_beside_a_corner_that_is_a_thousand_times_as_mobile() {
    let mut disc = solved(
        "grid = { cells = [44, 40], origin = -20 }\ninitial.phi = 'tanh((15 - hypot(x, y))/2)'\ntime.end = 30
         model = { equation = 'allen-cahn', kappa = 2, mobility = 'if((x < -18)*(y < -18), 1000, 1)' }",
    );
    let area = 44.0 * 40.0 * (1.0 + disc.diagnostics().unwrap().mean) / 2.0;
    // The profile's own width adds `pi^2 w^2 / 12`.
    assert_near(area / PI - PI * PI / 3.0, 225.0 - 120.0, 3.0);
}

#[test]
fn a_grain_shrinks_in_the_cold_beside_a_hot_band() {
    let mut grain = solved(
        "definitions.T = '1000 + 500*exp(-((x - 34)/4)^2)'\ngrid = { cells = [64, 40], origin = -20 }
         model = { equation = 'grain-growth', components = 2, kappa = 2, mobility = '0.5*exp(-200e3/8.314*(1/T - 1/1000))' }
         initial.phase = '1 + (hypot(x, y) > 14)'\ntime.end = 40",
    );
    let areas = ["eta1", "eta2"].map(|name| grain.field_named(name).unwrap().iter().filter(|&&eta| eta > 0.5).count());
    assert_near(areas[0].min(areas[1]) as f64 / PI, 196.0 - 80.0, 5.0);
}

#[test]
fn a_peak_spreads_in_the_slow_part_of_a_couple() {
    let mut couple = solved(
        "grid = { cells = [256], size = 128 }\ninitial.phi = '0.5 + 0.1*exp(-(x - 50)^2/25)'\ntime.end = 50
         model = { equation = 'cahn-hilliard', potential = 'phi^2/2', kappa = 0, mobility = 'if(x < 100, 1, 1e5)' }",
    );
    let found = couple.diagnostics().unwrap();
    assert_near(found.max, 0.5 + 0.1 / 3.0, 2e-4);
    assert_near(found.mean, 0.5 + 0.5 * PI.sqrt() / 128.0, 2e-7);
}

/// The front is at `2 l sqrt(D t)` but for a constant, where `sqrt(pi) l exp(l^2) erfc(l) = 2/7` gives `l = 0.1991`.
#[test]
fn a_precipitate_that_is_a_hundred_times_as_stiff_grows_as_zener_found() {
    let mut front = solved(
        "constants = { k = 3.2e9, kp = 3.2e11, sigma = 0.0135, w = '13.2*sigma/10e-9', D = 1e-14 }
         definitions = { s = 'e^3*(10 - 15*e + 6*e^2)', chi = '(1 - s)/k + s/kp', step = '(1 - tanh((x - 10e-9)/4.5e-9))/2' }
         grid = { cells = [384], size = 768e-9, boundary = 'no-flux' }\ninitial = { e = 'step', c = '0.18 + 0.05*step' }
         model.equation = 'system'\nmodel.energy = '(c - 0.16 - 0.07*s)^2/(2*chi) + w*e^2*(1 - e)^2'
         model.field = [{ name = 'c', conserved = true, kappa = 0, mobility = 'D*chi' }, \
                        { name = 'e', conserved = false, kappa = '18*sigma^2/w', mobility = 1e-3 }]\ntime.end = 1",
    );
    let [early, late] = [1.0, 4.0].map(|time| {
        front.advance_to(time).unwrap();
        2e-9 * front.field_named("e").unwrap().iter().sum::<f64>()
    });
    assert_near((late - early) / 2e-7 / 0.1991, 1.0, 0.03);
    assert!(front.clock.step < 1500, "{}", front.clock.step);
}

#[test]
fn a_deep_mixture_stays_positive_with_no_regularisation() {
    let mut mixture = finished(
        "definitions.s = '1 - a - b'\ngrid.cells = [20, 14]\ninitial = { a = '0.3 + 0.01*noise', b = '0.35 + 0.01*noise' }
         model.equation = 'system'\nmodel.energy = 'a*ln(a) + b*ln(b) + s*ln(s) + 12*a*b + 5*a*s + 3*b*s'
         model.kappa = [[8, 4], [4, 8]]\nmodel.mobility = [['a*(1 - a)', '-a*b'], ['-a*b', 'b*(1 - b)']]
         model.field = [{ name = 'a', conserved = true }, { name = 'b', conserved = true }]\ntime = { end = 0 }",
    );
    let mut last = mixture.diagnostics().unwrap();
    let mut least = 1.0f64;
    for time in [5.0, 20.0, 50.0, 100.0, 200.0] {
        mixture.advance_to(time).unwrap();
        let now = mixture.diagnostics().unwrap();
        assert!(now.energy < last.energy && (now.mean - last.mean).abs() < 1e-13);
        let [a, b] = ["a", "b"].map(|name| mixture.field_named(name).unwrap());
        least = a.iter().zip(&b).fold(least, |least, (a, b)| least.min(*a).min(*b).min(1.0 - a - b));
        last = now;
    }
    assert!(least > 0.0 && least < 1e-4, "{least}");
}

/// With the logarithmic means, `M grad mu = grad c` on each face, so even a steep ideal solution obeys the discrete heat
/// equation.
#[test]
fn the_entropy_alone_gives_ficks_law() {
    let solve = |model: &str| {
        let config = format!(
            "grid = {{ cells = [12, 9], derivatives = 'fd' }}\ninitial.phi = '1/(1 + exp(6*noise))'
             model = {{ equation = 'cahn-hilliard', kappa = 0, {model} }}\ntime = {{ scheme = 'rkc2', tolerance = 1e-8, dt = 1e-3, end = 0.2 }}"
        );
        finished(&config).field().unwrap()
    };
    let ideal = solve("potential = 'phi*ln(phi)', mobility = 'phi'");
    assert!(largest_difference(&ideal, &solve("potential = 'phi^2/2'")) < 1e-5);
}

#[test]
fn the_step_limit_is_where_a_step_needs_too_many_stages() {
    for (equation, derivatives) in [("ch", "fd"), ("ch", "spectral"), ("ac", "fd"), ("ac", "spectral")] {
        let ripple = ["compute.precision=f64", "initial.phi=1 + 1e-6*noise"];
        let mut problem = problem(&method("rkc2", equation, derivatives), &[64], BOUNDARIES[0], &ripple);
        let limit = advice::step_limit(&problem, &problem.time.stages[0], &advice::landscape(&problem, [1.0; 2]));
        let mut largest_after = |dt: f64| {
            problem.time.stages[0].dt = dt;
            let mut simulation = Simulation::start(&problem, &Target::Cpu)?;
            simulation.advance(20).and_then(|()| simulation.diagnostics()).map(|totals| totals.max)
        };
        assert_near(largest_after(0.9 * limit).unwrap(), 1.0, 2e-6);
        assert!(largest_after(1.2 * limit).unwrap_err().to_string().contains("over 2000 stages"));
    }
}
