//! Orders and step limits, on the CPU in f64.

use super::*;

const F64: &str = "compute.precision=f64";

/// The field at t = 0.4, after `steps` steps that alternate between two sizes, the second `ratio` times the first.
fn at_end(method: &str, steps: u64, ratio: f64) -> Vec<f64> {
    let mut problem = problem(method, &[12, 10], "['no-flux', 'periodic']", &[F64]);
    problem.time.stages[0].options.stabilization =
        Stabilization::Given(problem.time.stages[0].scheme.takes("stabilization").into());
    let mut simulation = Simulation::start(&problem, &Target::Cpu).unwrap();
    for step in 0..steps {
        simulation.clock =
            simulation.clock.with_dt(0.8 / steps as f64 / (1.0 + ratio) * if step % 2 == 0 { 1.0 } else { ratio });
        simulation.queue_step(None, None).unwrap();
    }
    simulation.field().unwrap()
}

#[test]
fn every_scheme_and_variant_has_its_order_at_equal_and_unequal_steps() {
    for (expected, method) in methods().into_iter().map(|(scheme, method)| (scheme.order, method)).chain(variants()) {
        // Fewer steps keep the errors of the best schemes above rounding.
        let fewest = if method.contains("blanes") {
            4
        } else if expected == 4 && !method.contains("cahn") {
            50
        } else {
            200
        };
        for ratio in thinned([0.7, 1.0], 2) {
            let [coarse, medium, fine] = [1, 2, 4].map(|factor| at_end(&method, factor * fewest, ratio));
            let order = (largest_difference(&coarse, &medium) / largest_difference(&medium, &fine)).log2();
            assert!((order - expected as f64).abs() < 0.15, "order {order} at ratio {ratio}\n{method}");
        }
    }
}

/// With differences, the stencil and the transforms discretise one and the same operator.
#[test]
fn transforms_agree_with_the_stencil_at_all_walls() {
    let walls = "[{ dirichlet = [0.5, -0.3] }, 'no-flux', { dirichlet = [1, 0.2] }]";
    for boundary in thinned([MIXED, walls], 2) {
        for (_, method) in methods().into_iter().filter(|method| method.0.name != "saulyev") {
            let at = |method: &str, overrides: &[&str]| {
                let common = [F64, "grid.derivatives=fd", "time.dt=2e-5"];
                let problem = problem(method, &[5, 4, 6], boundary, &[&common, overrides].concat());
                (solve(&problem, &Target::Cpu, 0).1.energy, solve(&problem, &Target::Cpu, 500).0)
            };
            let found = at(&method, &[]);
            let expected = at(&method.replace("time.solver", "#"), &["time.scheme=euler"]);
            assert!((found.0 / expected.0 - 1.0).abs() < 1e-13, "{method}");
            assert!(largest_difference(&found.1, &expected.1) < 1e-4, "{method}");
        }
    }
}

#[test]
fn step_limits_are_sharp() {
    // The limits of `blanes-moan` and `saulyev` are cautions about rough data, which a linear ripple does not test.
    // That of `rkc2` is where it refuses the step.
    for (_, method) in
        methods().into_iter().filter(|method| !["blanes-moan", "saulyev", "rkc2"].contains(&method.0.name))
    {
        let ripple = [F64, "initial.phi=1 + 1e-6*noise"];
        let mut problem = problem(&method, &[64], BOUNDARIES[0], &ripple);
        let limit = advice::step_limit(&problem, &problem.time.stages[0], &advice::landscape(&problem, [1.0; 2]));
        let mut grows = |dt: f64| {
            problem.time.stages[0].dt = dt;
            let mut simulation = Simulation::start(&problem, &Target::Cpu).unwrap();
            // Without a limit the steps are huge, and any growth shows at once.
            (0..if limit.is_infinite() { quick_or(10, 300) } else { 300 }).any(|_| {
                simulation.advance(10).unwrap();
                simulation.diagnostics().map_or(true, |totals| (totals.max - 1.0).max(1.0 - totals.min) > 1e-4)
            })
        };
        assert!(!grows((0.97 * limit).min(1e3)), "{method}");
        assert!(limit.is_infinite() || grows(1.03 * limit), "{method}");
    }
}

/// The stencil's first step is exact in the flux form, whose face mobility is the mean of two cells'.
#[test]
fn a_varying_mobility_is_the_flux_form() {
    let dirichlet = "{ dirichlet = [0.5, -0.25] }";
    let method = method("euler", "ch", "fd") + "model.mobility = '1 - phi^2'\n";
    let problem = problem(&method, &[7], dirichlet, &[F64]);
    let (before, _) = solve(&problem, &Target::Cpu, 0);
    let (after, _) = solve(&problem, &Target::Cpu, 1);
    let padded = |cells: &[f64], at_wall: &dyn Fn(f64) -> f64| {
        [&[2.0 * at_wall(0.5) - cells[0]], cells, &[2.0 * at_wall(-0.25) - cells[6]]].concat()
    };
    let force = |phi: f64| 0.9 * (phi.powi(3) - phi);
    let mobility = |phi: f64| 1.0 - phi * phi;
    let mu: Vec<f64> = padded(&before, &|phi| phi)
        .windows(3)
        .map(|phi| force(phi[1]) - 0.8 * (phi[0] - 2.0 * phi[1] + phi[2]) / 2.25)
        .collect();
    let mu = padded(&mu, &force);
    let mobility = padded(&before.iter().map(|&phi| mobility(phi)).collect::<Vec<_>>(), &mobility);
    let flux = |face: usize| 0.5 * (mobility[face] + mobility[face + 1]) * (mu[face + 1] - mu[face]) / 2.25;
    let expected: Vec<f64> = (0..7).map(|cell| before[cell] + 0.008 * (flux(cell + 1) - flux(cell))).collect();
    assert!(largest_difference(&after, &expected) < 1e-14);
}
