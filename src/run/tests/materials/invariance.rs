//! A term linear in phi, and the units of phi, energy, length and time, change nothing but what is reported.

use super::*;

const MEASURES: &str = "output.measures = ['volume_fraction', 'interface_area']";
const CELLS: [usize; 2] = [12, 10];

/// What a run gives, in the material's own units.
struct Answer {
    field: Vec<f64>,
    energy: f64,
    fraction: f64,
    area: f64,
    interface_width: Option<f64>,
    step_limit: f64,
}

fn answer(material: &Material, units: Units, span: [f64; 2], more: &str, target: &Target) -> Answer {
    let problem = material.problem(units, CELLS, span, &format!("{MEASURES}\n{more}"));
    let mut simulation = Simulation::start(&problem, target).unwrap();
    simulation.finish().unwrap_or_else(|error| panic!("{error}\n{more}\n{material:?}\n{units:?}"));
    let totals = simulation.diagnostics().unwrap();
    let landscape = advice::landscape(&problem, simulation.start.range);
    let readings = simulation.measure(totals.mean).unwrap().0;
    let reading = |name: &str| readings.iter().find(|reading| reading.0 == name).unwrap().1;
    let fluid = if more.contains("solid") { 1.0 - 3.0 / CELLS[0] as f64 } else { 1.0 };
    let density = totals.energy / (fluid * problem.grid.volume()) / units.energy;
    Answer {
        field: simulation.field().unwrap().into_iter().map(|phi| phi / units.field).collect(),
        energy: density - units.tilt * totals.mean / units.field - units.offset,
        fraction: reading("volume_fraction"),
        area: reading("interface_area") / units.length,
        interface_width: landscape.interface_width.map(|width| width / units.length),
        step_limit: advice::step_limit(&problem, &problem.time.stages[0], &landscape) / units.time,
    }
}

/// `methods` take turns. `tolerance` is for the field, over its standard deviation.
fn assert_invariant(methods: &[&str], rounds: usize, dt: f64, target: &Target, precision: &str, tolerance: f64) {
    let mut rng = Rng::with_seed(1);
    let mut faults = Vec::new();
    // Those with one well have no phases to measure.
    let indices = (0..).filter(|index| index % 10 != 4);
    for (method, index) in methods.iter().cycle().zip(indices).take(rounds * methods.len()) {
        let mut material = Material::drawn(index, &mut rng);
        let takes_mobility = ["etdrk4", "sbdf"].iter().any(|name| method.contains(name));
        material.contrast *= if takes_mobility && !method.contains("grid.") { 0.3 } else { 0.0 };
        material.is_conserved &= !method.contains("strang");
        let units = Units::drawn(&mut rng, material.is_conserved);
        let more = format!("compute.precision = '{precision}'\ntime.scheme = {method}");
        let end = if method.contains("tolerance") || dt > 0.1 { 15.0 } else { 300.0 * dt };
        let span = [dt, if material.is_conserved { end } else { end / 5.0 }];
        let [plain, other] = [Units::PLAIN, units].map(|units| answer(&material, units, span, &more, target));

        let is_near = |one: f64, other: f64, share: f64| (one - other).abs() <= share * one.abs().max(other.abs());
        let error = relative_error(&other.field, &plain.field);
        let is_same = error < tolerance
            && (plain.energy - other.energy).abs() < tolerance
            && (plain.fraction - other.fraction).abs() <= tolerance
            && is_near(plain.area, other.area, 10.0 * tolerance)
            && match (plain.interface_width, other.interface_width) {
                (Some(one), Some(other)) => is_near(one, other, 1e-6),
                // Wells of unequal depth have no interface at rest, unless the field is conserved.
                (None, None) => !material.is_conserved,
                _ => false,
            }
            && (plain.step_limit == other.step_limit || (plain.step_limit / other.step_limit - 1.0).abs() <= 1e-3);
        if !is_same {
            let totals = [plain, other].map(|it| (it.energy, it.fraction, it.area, it.interface_width, it.step_limit));
            faults.push(format!("{method}: {error:e} {totals:?} {material:?} {units:?}"));
        }
    }
    assert!(faults.is_empty(), "{faults:#?}");
}

const EXPLICIT_FORCE: [&str; 7] = [
    "'sbdf1'",
    "'etdrk4'",
    "'euler'",
    "'sav2'",
    "'strang'",
    "'ieq2'",
    "'sbdf2'\ngrid.solid = 'x < 3*h'\ngrid.contact_angle = 60",
];
const LONG_STEPS: [&str; 4] = [
    "'convex-splitting'",
    "'convex-splitting'\ntime.solver = 'multigrid'",
    "'crank-nicolson'",
    "'sbdf1'\ntime.stabilization = 'auto'",
];

#[test]
fn fixed_steps_are_the_same_to_rounding() {
    for (precision, tolerance) in [("f64", 1e-8), ("f32", 1e-3)] {
        assert_invariant(&EXPLICIT_FORCE, 3, 0.002, &Target::Cpu, precision, tolerance);
        assert_invariant(&LONG_STEPS, 4, 0.25, &Target::Cpu, precision, tolerance);
    }
}

/// Large values get a tighter bound than small ones, so the steps differ.
#[test]
fn controlled_steps_are_the_same_to_the_tolerance() {
    let methods = ["etdrk4", "sbdf2", "strang"].map(|scheme| format!("'{scheme}'\ntime.tolerance = 1e-5"));
    assert_invariant(&methods.each_ref().map(String::as_str), 4, 0.01, &Target::Cpu, "f64", 1e-2);
}

#[test]
fn the_gpu_is_as_blind_to_units() {
    assert_invariant(quick_or(&["'sbdf2'"][..], &["'sbdf2'", "'etdrk4'", "'euler'"]), 1, 0.002, &gpu(), "f32", 1e-3);
    assert_invariant(&LONG_STEPS[..1], 2, 0.25, &quick_or(Target::Cpu, gpu()), "f32", 1e-3);
}
