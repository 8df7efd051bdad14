//! Step control, for every scheme that has it.

use super::*;
use crate::plan::Action;

pub(super) fn controlled_methods() -> Vec<String> {
    let estimating = methods().into_iter().filter(|method| method.0.estimate_order.is_some());
    let by_change = method("strang", "ac", "fd") + "time.gradient_change = [0.01, 0.03]\n";
    estimating.map(|(_, method)| method + "time.tolerance = 1e-4\n").chain([by_change]).collect()
}

fn at_time(problem: &Problem, target: &Target, end: f64) -> (Vec<f64>, Simulation) {
    let mut simulation = Simulation::start(problem, target).unwrap();
    while simulation.clock.time < end {
        simulation.queue_step(Some(end), None).unwrap();
    }
    (simulation.field().unwrap(), simulation)
}

#[test]
fn the_error_follows_the_tolerance() {
    for method in controlled_methods().into_iter().filter(|method| method.contains("tolerance")) {
        let solved = |more: &[&str]| {
            let overrides = [&["compute.precision=f64", "time.dt=50"], more].concat();
            at_time(&problem(&method, &[12, 10], "['no-flux', 'periodic']", &overrides), &Target::Cpu, 3.0)
        };
        let exact = solved(&["time.scheme=rk4", "time.tolerance=false", "time.dt=0.002"]).0;
        let [(loose, few), (tight, many)] = [1e-4, 1e-6].map(|tolerance| {
            let (field, simulation) = solved(&[&format!("time.tolerance={tolerance}")]);
            let clock = simulation.clock;
            let error = (field.iter().zip(&exact).map(|(a, b)| (a - b).powi(2)).sum::<f64>() / 120.0).sqrt();
            // No worse than if the local errors added up and the spinodal instability doubled them.
            assert!(error < 2.0 * tolerance * clock.step as f64, "{error} after {clock:?}\n{method}");
            assert!(clock.rejected_steps > 0 && clock.rejected_steps < 12 + clock.step / 5, "{clock:?}\n{method}");
            (error, clock.step)
        });
        assert!(tight < loose / 4.0 && many > few, "{loose} in {few}, {tight} in {many}\n{method}");
    }
}

fn assert_gpu_takes_the_same_steps(index: usize, method: &str) {
    let (cells, boundary) = box_for(index / 3);
    let problem = problem(method, cells, boundary, &["time.dt=1"]);
    if is_beyond(&gpu(), &problem) {
        return;
    }
    let [(field, on_gpu), (expected, on_cpu)] = [gpu(), Target::Cpu].map(|target| at_time(&problem, &target, 0.3));
    let counts = [on_gpu, on_cpu].map(|simulation| (simulation.clock.step, simulation.clock.rejected_steps));
    assert_eq!(counts[0], counts[1], "{method}");
    assert!(largest_difference(&field, &expected) < 5e-6, "{method}");
}

#[test]
fn controlled_steps_have_valid_kernels_and_are_the_same_on_a_gpu() {
    let methods = controlled_methods();
    methods.iter().for_each(|method| assert_valid_kernels(&problem(method, &[6, 5, 8], MIXED, &[])));
    let on_gpu = methods.iter().enumerate().filter(|(index, method)| index % 3 == 0 || method.contains("strang"));
    thinned(on_gpu, 12).for_each(|(index, method)| assert_gpu_takes_the_same_steps(index, method));
}

fn assert_retries_what_is_not_finite(scheme: &str, target: &Target) {
    let method =
        method(scheme, "ac", "fd") + "model.potential = 'logarithmic'\nmodel.theta = 0.5\ntime.tolerance = 1e-4\n";
    let problem = problem(&method, &[24], BOUNDARIES[1], &["time.dt=1000", "model.potential_scale=9"]);
    if !is_beyond(target, &problem) {
        let (field, simulation) = at_time(&problem, target, 30.0);
        assert!(simulation.clock.rejected_steps > 0 && field.iter().all(|phi| phi.abs() < 0.96), "{scheme}");
    }
}

#[test]
fn a_step_that_is_not_finite_is_retried() {
    let schemes = ["strang", "etdrk4", "rkf45"];
    schemes.into_iter().for_each(|scheme| assert_retries_what_is_not_finite(scheme, &Target::Cpu));
    thinned(schemes, 3).for_each(|scheme| assert_retries_what_is_not_finite(scheme, &gpu()));
}

/// A wave of height 1 at t = 1000, under these terms and with `f = phi^2/2`.
fn wave_after(terms: &str, scheme: &str, precision: &str, target: &Target) -> Diagnostics {
    let config = format!(
        "grid = {{ cells = [8], size = '2*pi', derivatives = 'spectral' }}\ninitial.phi = 'cos(x - h/2)'
         model = {{ equation = 'allen-cahn', potential = 'phi^2/2', {terms} }}\ncompute.precision = '{precision}'
         time = {{ scheme = '{scheme}', dt = 0.1, tolerance = 1e-5, end = 1000 }}"
    );
    let mut simulation = Simulation::start(&Problem::from_toml(&config).unwrap(), target).unwrap();
    simulation.finish().unwrap();
    simulation.diagnostics().unwrap()
}

/// The wave decays as `exp(-2 integral of the mobility)`, and a source adds its integral to the mean. A second-order
/// scheme takes about a hundred steps through a pulse, so its errors add up to 1e-3.
#[test]
fn no_step_passes_over_a_short_pulse() {
    let halves = [
        "if(abs(t - 525) < 5, 0.05, 0)",
        "if(abs(t - 525) <= 5, 0.05, 1e-12)",
        "1e-12 + 0.1*max(0, 1 - abs(t - 525)/5)",
        "1e-12 + exp(-((t - 525)/5)^2)/(10*sqrt(pi))",
        "exp(-1000*clamp(1 - t/990, 0, 1))/21.98",
    ];
    for (scheme, precision) in ["etdrk4", "sbdf2", "cnab", "rkf45"].map(|name| [(name, "f32"), (name, "f64")]).concat()
    {
        for mobility in halves {
            let height = wave_after(&format!("mobility = '{mobility}'"), scheme, precision, &Target::Cpu).max;
            assert!((height - (-1f64).exp()).abs() < 2e-3, "{height} by {scheme} in {precision} with {mobility}");
        }
        for source in ["0.2*(t > 700)*(t < 705)", "exp(-(t - 600 - x)^2/4)/(2*sqrt(pi))"] {
            let mean =
                wave_after(&format!("mobility = 1e-12, source = '{source}'"), scheme, precision, &Target::Cpu).mean;
            assert!((mean - 1.0).abs() < 2e-3, "{mean} by {scheme} in {precision} with {source}");
        }
    }
    assert_near(wave_after(&format!("mobility = '{}'", halves[1]), "sbdf2", "f32", &gpu()).max, (-1f64).exp(), 2e-3);
}

/// Nothing but the step's own passes runs, and the host reads their tallies while the next pass is under way.
#[test]
fn a_controlled_step_in_a_plain_box_takes_no_pass_of_its_own_and_never_leaves_the_device_idle() {
    let controlled = method("sbdf2", "ch", "spectral") + "time.tolerance = 1e-4\n";
    for boundary in &BOUNDARIES[..2] {
        let plan = Assembly::first(&problem(&controlled, &[6, 5, 8], boundary, &[])).unwrap().plan;
        assert_eq!((plan.step_passes().len(), plan.bytes_moved_per_cell()), (4, 56));
        let waiting = plan.stepper.step.iter().filter(|action| action.waits() > 0);
        let is_covered = |action: &Action| matches!(action, Action::SetMeanwhile(_, passes) if !passes.is_empty());
        assert_eq!(waiting.map(is_covered).collect::<Vec<_>>(), [true; 2]);
    }
}

/// A wave of small amplitude decays as `exp(-k^2 (k^2 - 1) t)`. With an error of order p in a step, the steps go as the
/// tolerance to the power `-1 / p`.
#[test]
fn three_steps_under_control_keep_their_order() {
    let [few, many] = [1e-6, 1e-10].map(|tolerance| {
        let mut wave = finished(&format!(
            "grid = {{ cells = [8], size = 'pi' }}\nmodel.equation = 'ch'\ninitial.phi = '1e-4*cos(2*x)'
             time = {{ scheme = 'sbdf3', tolerance = {tolerance:e}, end = 0.25 }}"
        ));
        let amplitude = wave.field().unwrap()[0] / (std::f64::consts::PI / 8.0).cos();
        assert_near(amplitude / 1e-4, f64::exp(-3.0), 1e-8 + tolerance * wave.clock.step as f64);
        wave.clock.step as f64
    });
    assert!((6.0..12.0).contains(&(many / few)), "{few} and {many} steps");
}
