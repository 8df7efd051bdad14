//! Multigrid and Newton-Krylov themselves.

use super::*;
use crate::plan::{Action, Step, View, Walk};

/// The mean error factor per V-cycle of convex splitting, over cycles 3 to 6, on a separated field.
fn cycle_factor(cells: &[usize], boundary: &str, dt: f64, target: &Target) -> f64 {
    let wave = ["sin(x/5 + 1)", " + sin(y/7 + x/11)", " + sin(z/6 - y/13)"][..cells.len()].concat();
    let problem = Problem::from_toml(&format!(
        "grid = {{ cells = {cells:?}, boundary = {boundary} }}\nmodel.equation = 'ch'\ninitial.phi = 'tanh(4*({wave})) + 0.02*noise'
         time = {{ scheme = 'convex-splitting', solver = 'multigrid', dt = {dt}, steps = 1 }}\ncompute.precision = 'f64'"
    ))
    .unwrap();
    let mut simulation = Simulation::start(&problem, target).unwrap();
    let machine = &mut simulation.solver().unwrap().machine;
    let plan = machine.plan.clone();
    let step = Step { dt, ..Step::NONE };
    let cycle = plan.passes.iter().position(|pass| matches!(pass.walk, Walk::Cycle(_))).unwrap();
    machine
        .perform(
            &plan.stepper.step
                [..plan.stepper.step.iter().position(|action| matches!(action, Action::While(..))).unwrap()],
            step,
        )
        .unwrap();
    let mut after_a_cycle = |_| {
        let mut field = Vec::new();
        machine.backend.run(&[cycle], step).unwrap();
        let mut collect = |piece: crate::real::Samples| {
            field.extend(piece.iter());
            Ok(())
        };
        machine.read(View::Field(plan.passes[cycle].source), 0..plan.rows(), &mut collect).unwrap();
        field
    };
    let fields: Vec<Vec<f64>> = (0..6).map(&mut after_a_cycle).collect();
    (largest_difference(&fields[4], &fields[5]) / largest_difference(&fields[0], &fields[1])).powf(0.25)
}

#[test]
fn a_cycle_gains_as_much_on_any_grid_and_at_any_step() {
    let grids: [(&[usize], &str); 7] = [
        (&[64, 64], BOUNDARIES[1]),
        (&[256, 256], BOUNDARIES[0]),
        (&[101, 75], BOUNDARIES[0]),
        (&[90, 67], "{ dirichlet = [1, -1] }"),
        (&[32, 32, 32], BOUNDARIES[1]),
        (&[33, 21, 26], MIXED),
        (&[300], BOUNDARIES[1]),
    ];
    for (cells, boundary) in grids {
        for dt in [0.1, 100.0, 1e6] {
            let factor = cycle_factor(cells, boundary, dt, &Target::Cpu);
            assert!(factor <= 0.35, "{factor} on {cells:?} at {dt}");
        }
    }
    if !Need::F64.is_met() {
        return;
    }
    let [on_gpu, on_cpu] = [gpu(), Target::Cpu].map(|target| cycle_factor(&[33, 21, 26], MIXED, 100.0, &target));
    assert!((on_gpu / on_cpu - 1.0).abs() < 1e-6);
}

#[test]
fn both_solvers_find_the_same_solution() {
    for (index, (_, method)) in methods().into_iter().filter(|method| method.1.contains("multigrid")).enumerate() {
        let (cells, boundary) = [(&[7, 9, 5][..], MIXED), (&[15, 7], BOUNDARIES[0]), (&[13], BOUNDARIES[2])][index % 3];
        let [by_cycles, by_newton] = ["multigrid", "krylov"].map(|solver| {
            let overrides = ["compute.precision=f64", "time.dt=0.5", &format!("time.solver={solver}")];
            solve(&problem(&method, cells, boundary, &overrides), &Target::Cpu, 3).0
        });
        assert!(largest_difference(&by_cycles, &by_newton) < 1e-11, "{method}");
    }
}

#[test]
fn a_narrow_band_leaves_the_rest_alone_on_both_back_ends() {
    let method =
        method("saulyev", "ch", "fd") + "time.narrow_band = { threshold = 0.05, width = 2, rebuild_every = 20 }\n";
    let ball = "initial.phi=tanh((8 - sqrt((x - 40)^2 + (y - 1)^2 + (z - 30)^2)) / 2) + 0.01*noise";
    let problem = problem(&method, &[41, 27, 30], "['no-flux', 'periodic', 'no-flux']", &[ball, "time.dt=0.2"]);
    let [(start, _), (expected, _)] = [0, 50].map(|steps| solve(&problem, &Target::Cpu, steps));
    let moved = start.iter().zip(&expected).filter(|pair| pair.0 != pair.1).count();
    assert!((1000..start.len() / 6).contains(&moved), "{moved}");
    for target in software_gpu_with(|own| own).into_iter().chain([gpu()]) {
        assert!(largest_difference(&solve(&problem, &target, 50).0, &expected) < 5e-6);
    }
}
