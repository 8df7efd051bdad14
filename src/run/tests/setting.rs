//! Fields that a program sets and reads.

use super::{
    registry::{CHOICES, PLAIN, load},
    *,
};
use crate::equation::PRESETS;

fn given_fields(simulation: &mut Simulation) -> Vec<(String, Vec<f64>)> {
    let mut names: Vec<(usize, String)> = simulation.problem.fields().into_iter().enumerate().collect();
    names.retain(|name| simulation.is_given(name.0));
    names.into_iter().map(|(_, name)| (name.clone(), simulation.field_named(&name).unwrap())).collect()
}

#[test]
fn a_scheme_forgets_its_past_when_its_fields_are_set() {
    let timeless = [
        "`stabilization = \"auto\"`",
        "A `kappa` that varies",
        "Dirichlet walls",
        "`elasticity`",
        "A solid",
        "`grid.refine`",
    ];
    let mut choices: Vec<_> =
        CHOICES.into_iter().filter(|choice| timeless.contains(&choice.0)).chain([PLAIN]).collect();
    let mut count = 0;
    for (preset, scheme) in PRESETS.iter().flat_map(|preset| SCHEMES.iter().map(move |scheme| (preset, scheme))) {
        // The quick tests take other choices for each scheme.
        choices.rotate_left(1);
        for (choice, problem) in
            thinned(&choices, 4).filter_map(|&choice| Some((choice.0, load(preset, scheme.name, choice, 20).ok()?)))
        {
            let [mut fresh, mut used] = [(); 2].map(|()| Simulation::start(&problem, &Target::Cpu).unwrap());
            // Some schemes turn their loops round from step to step.
            used.advance(16).unwrap();
            for (name, values) in given_fields(&mut fresh) {
                used.set_field(&name, &values).unwrap();
            }
            let [expected, found] = [fresh, used].map(|mut simulation| {
                simulation.advance(3).unwrap();
                simulation.field().unwrap()
            });
            let difference = largest_difference(&expected, &found);
            assert!(difference < 1e-9, "{} by {} with {choice}: {difference}", preset.equation.name, scheme.name);
            count += 1;
        }
    }
    assert!(count > quick_or(130, 500), "{count}");
}

#[test]
fn a_fluid_keeps_its_momentum_when_phi_is_set() {
    let flow = "model.flow={viscosity=0.1, density=1, force=['sin(y)', 0]}";
    let problem = problem(&method("sbdf1", "ch", "spectral"), &[16, 10], "'periodic'", &[flow]);
    for target in [Target::Cpu, gpu()] {
        let mut simulation = Simulation::start(&problem, &target).unwrap();
        simulation.advance(20).unwrap();
        let phi = simulation.field().unwrap();
        simulation.set_field("phi", &phi).unwrap();
        simulation.advance(20).unwrap();
        assert!(largest_difference(&simulation.field().unwrap(), &solve(&problem, &target, 40).0) < 2e-6);
    }
}

#[test]
fn a_plane_is_part_of_its_field() {
    for (cells, target) in [
        (&[6, 5, 7][..], gpu()),
        (&[6, 5, 7], Target::Cpu),
        (&[1, 5, 7], Target::Cpu),
        (&[6, 1, 7], Target::Cpu),
        (&[9, 4], Target::Cpu),
        (&[9], Target::Cpu),
    ] {
        let problem = problem(&method("sbdf1", "ch", "spectral"), cells, "'periodic'", &[]);
        let mut simulation = Simulation::start(&problem, &target).unwrap();
        let field = simulation.field().unwrap();
        for (axis, index) in (0..cells.len()).flat_map(|axis| (0..cells[axis]).map(move |index| (axis, index))) {
            let on_plane = (0..field.len()).filter(|&cell| crate::grid::cell_at(cells, cell)[axis] == index);
            let expected: Vec<f32> = on_plane.map(|cell| field[cell] as f32).collect();
            let mut found = vec![0f32; expected.len()];
            simulation.read_plane("phi", axis, index, &mut found).unwrap();
            assert_eq!(found, expected, "{cells:?}, {axis}, {index}");
        }
        assert!(
            simulation.read_plane("phi", 0, cells[0], &mut [0f32; 1]).unwrap_err().to_string().contains("no plane")
        );
        assert!(simulation.read_field("phi", &mut [0f64; 2]).unwrap_err().to_string().contains("not 2"));
    }
}

/// With a source of 1, the mean equals the time that has been integrated over.
#[test]
fn steps_after_a_shortened_one_keep_to_the_clock() {
    let mut simulation = finished(
        "grid.cells = [8]\nmodel = { equation = 'cahn-hilliard', potential = 'phi^2', source = 1 }
         initial.phi = 0\ntime = { scheme = 'sbdf1', dt = 0.3, end = 1 }",
    );
    simulation.advance_to(3.0).unwrap();
    let Diagnostics { time, mean, .. } = simulation.diagnostics().unwrap();
    assert_near(time, 1.0 + 7.0 * 0.3, 1e-12);
    assert_near(mean, time, 1e-12);
}

#[test]
fn step_control_refuses_a_time_within_its_last_step() {
    let problem = problem(&method("sbdf2", "ac", "spectral"), &[8], "'periodic'", &["time.tolerance=1e-2"]);
    let mut simulation = Simulation::start(&problem, &Target::Cpu).unwrap();
    simulation.advance_to(30.0).and_then(|()| simulation.advance_to(30.0)).unwrap();
    let within = 30.0 - simulation.clock.last_dt / 2.0;
    assert!(simulation.advance_to(within).unwrap_err().to_string().contains("already at"));
}

#[test]
fn phases_that_began_as_numbers_can_be_set() {
    let config = "grid.cells = [16, 3]\nmodel = { equation = 'multiphase-allen-cahn', components = 3 }
        initial.phase = '1 + (x > 5) + (x > 10)'\ntime = { scheme = 'sbdf1', dt = 0.1, steps = 5 }";
    let mut unbroken = finished(config);
    let mut swapped = finished(config);
    for (from, to) in [("c1", "c3"), ("c3", "c1")] {
        swapped.set_field(to, &unbroken.field_named(from).unwrap()).unwrap();
    }
    unbroken.advance(5).and_then(|()| swapped.advance(5)).unwrap();
    assert!(largest_difference(&unbroken.field_named("c1").unwrap(), &swapped.field_named("c3").unwrap()) < 1e-12);
}

#[test]
fn a_solid_whose_file_has_changed_is_not_read_again() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("solid.csv");
    std::fs::write(&file, "0 0 0\n0 1 0\n0 0 0\n0 0 0\n").unwrap();
    let sets = [&format!("grid.solid={{file='{}'}}", file.display()), "time.then={dt=0.01, steps=9}"];
    let problem = problem(&method("sbdf1", "ch", "fd"), &[4, 3], "'no-flux'", &sets);
    let mut simulation = Simulation::start(&problem, &Target::Cpu).unwrap();
    simulation.set_field("phi", &[0.5; 12]).unwrap();

    std::fs::write(&file, "1, 0, 0\n0, 0, 0\n0, 0, 0\n0, 0, 0\n").unwrap();
    let refusal = simulation.set_field("phi", &[0.1; 12]).unwrap_err().to_string();
    assert!(refusal.contains("solid.csv has changed"), "{refusal}");
    simulation.advance(7).unwrap();
    assert!(simulation.advance(1).unwrap_err().to_string().contains("the next stage"));
    assert_near(simulation.diagnostics().unwrap().mean, 0.5, 1e-6);
}
