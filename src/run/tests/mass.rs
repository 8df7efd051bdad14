//! Some steps shift the mean back to that of the start, so a constant mean says nothing of them. What counts is the
//! drift that they correct.

use super::*;

/// The sum of the sizes of the shifts in `steps` steps. A shift counts once, however long it stays in its scalar.
fn drift(problem: &Problem, target: &Target, steps: u64) -> f64 {
    let mut simulation = Simulation::start(problem, target).unwrap();
    let mean = simulation.diagnostics().unwrap().mean;
    let mut shifts: Vec<f64> = (0..steps)
        .map(|_| {
            simulation.advance(1).unwrap();
            simulation.solver().unwrap().scalars().get("mass_shift").copied().unwrap_or(0.0)
        })
        .collect();
    shifts.dedup();
    // A drift that no shift has corrected counts too.
    let uncorrected = (simulation.diagnostics().unwrap().mean - mean).abs();
    shifts.iter().map(|shift| shift.abs()).sum::<f64>() + uncorrected
}

/// Each solve may leave the residual at which it stops: 5e-7 in f32, and 1e-13 in f64.
fn assert_keeps_mass(load: impl Fn(&str) -> Problem, steps: u64, solves: u64) {
    for (precision, target, each) in
        [("compute.precision=f32", quick_or(Target::Cpu, gpu()), 5e-7), ("compute.precision=f64", Target::Cpu, 1e-13)]
    {
        let problem = load(precision);
        if !is_beyond(&target, &problem) {
            let drift = drift(&problem, &target, steps);
            assert!(drift < each * solves as f64, "{drift:e}\n{}", problem.to_toml(target.backend_name()));
        }
    }
}

#[test]
fn implicit_steps_keep_the_mass_before_they_correct_it() {
    let implicit = methods()
        .into_iter()
        .enumerate()
        .filter(|(_, (scheme, method))| scheme.takes("solver") && method.contains("cahn-h"));
    let in_a_solid = method("sbdf2", "ch", "fd") + "grid.solid = 'noise > 0.6'\n";
    for (index, method) in implicit.map(|(index, method)| (index, method.1)).chain([(1, in_a_solid)]) {
        let (cells, boundary) = box_for(index);
        let boundary = if boundary.contains("dirichlet") { BOUNDARIES[1] } else { boundary };
        assert_keeps_mass(|precision| problem(&method, cells, boundary, &[precision, "time.dt=0.3"]), 10, 10);
    }
}

#[test]
fn steps_on_meshes_keep_the_mass_before_they_correct_it() {
    let cases = meshes::cases();
    for implicit in [&cases[0], &cases[7]] {
        assert_keeps_mass(|precision| meshes::load(implicit, &[precision]), 20, 20);
    }
    let explicit = meshes::load(&cases[2], &[]);
    let drift = drift(&explicit, &gpu(), 200);
    assert!(drift < 1e-6, "{drift:e}");
}
