//! Several ranks, as threads, give what one does.

use super::{
    registry::{CHOICES, PLAIN, load},
    *,
};
use crate::{equation::PRESETS, run::ranks::Outlook};

pub(super) fn on_ranks(problem: &Problem, ranks: usize) -> Problem {
    let mut problem = problem.clone();
    problem.compute.ranks = ranks;
    problem
}

/// Every field and every column after so many steps.
fn outcome(problem: &Problem, target: &Target, steps: u64) -> crate::error::Result<Vec<f64>> {
    let mut simulation = Simulation::start(problem, target)?;
    let stage = problem.time.stages[0];
    // An error estimate near the rounding leaves the next step's size open, so those runs meet at a time.
    if stage.options.control.is_some() {
        simulation.advance_to(steps as f64 * stage.dt)?
    } else {
        simulation.advance(steps)?
    }
    let mut numbers = Vec::new();
    for name in problem.frame_fields() {
        numbers.extend(simulation.field_named(&name)?);
    }
    // How many rounds a solver takes, and what it leaves, depends on the rounding.
    for name in simulation
        .columns()
        .iter()
        .filter(|name| !["iterations", "residual", "dt"].iter().any(|word| name.contains(word)))
    {
        numbers.extend(simulation.column(name)?.map(f64::asinh));
    }
    Ok(numbers)
}

pub(super) fn assert_same(problem: &Problem, ranks: usize, target: &Target, steps: u64, tolerance: f64) {
    let [alone, split] = [(1, &Target::Cpu), (ranks, target)]
        .map(|(ranks, target)| outcome(&on_ranks(problem, ranks), target, steps).unwrap());
    let difference = largest_difference(&alone, &split);
    assert!(difference < tolerance, "{difference} on {ranks} ranks:\n{}", problem.config());
}

fn is_layered(problem: &Problem) -> bool {
    Assembly::first(&on_ranks(problem, 2)).unwrap().plan.is_layered
}

#[test]
fn each_scheme_with_each_option_agrees_or_is_refused() {
    let mut agreed = 0;
    let mut refused = 0;
    let mut turn = 0;
    for (preset, (number, scheme)) in
        PRESETS.iter().flat_map(|preset| SCHEMES.iter().enumerate().map(move |scheme| (preset, scheme)))
    {
        // The multistep schemes meet every option, and the others every fourth.
        let choices = CHOICES.into_iter().enumerate().filter(|(index, _)| number < 2 || (index + number) % 4 == 0);
        let mut choices: Vec<_> = choices.map(|choice| choice.1).chain([PLAIN]).collect();
        // The quick tests begin elsewhere for each preset and scheme, and so still meet every option.
        turn += 1;
        let first = turn % choices.len();
        choices.rotate_left(first);
        for problem in thinned(choices, 6).filter_map(|choice| load(preset, scheme.name, choice, 3).ok()) {
            if let Err(refusal) = Target::Cpu.check_ranks(&on_ranks(&problem, 2)) {
                assert!(refusal.to_string().contains("cannot be split over 2 ranks"));
                refused += 1;
                continue;
            }
            assert_same(&problem, 2 + agreed % 4, &Target::Cpu, 3, 1e-9);
            agreed += 1;
        }
    }
    assert!(agreed > quick_or(120, 700) && refused > quick_or(2, 10), "{agreed}, {refused}");
}

const MEASURES: [&str; 3] = [
    "output.measures=['length_scale', 'interface_area', 'euler_characteristic', 'curvature', 'particles']",
    "output.probes=[[3, 2, 9]]",
    "output.fields=['mu']",
];

#[test]
fn volumes_agree_with_their_noise_and_their_measures() {
    let cases = [
        (method("sbdf2", "ch", "spectral"), &["model.noise=0.01"][..]),
        (method("sbdf2", "ch", "spectral"), &["time.tolerance=1e-2"]),
        (method("sbdf1", "ch", "fd") + "model.mobility = '1.2 - 0.5*phi^2'\n", &["model.noise=0.01"]),
        (
            method("sbdf1", "ch", "spectral"),
            &[
                "model.flow={viscosity=1, density=1}",
                "model.elasticity={stiffness={young=2, poisson=0.3}, misfit='phi/3'}",
            ],
        ),
        (method("rk4", "ch", "fd"), &[]),
        (method("sbdf3", "ch", "compact"), &[]),
    ];
    for ((method, sets), (cells, ranks)) in
        cases.iter().flat_map(|case| [([6, 5, 8], 3), ([7, 2, 5], 5), ([20, 6, 37], 2)].map(|shape| (case, shape)))
    {
        let problem =
            problem(method, &cells, "'periodic'", &[sets, &MEASURES[..], &["compute.precision=f64"]].concat());
        assert_same(&problem, ranks, &Target::Cpu, 4, 1e-10);
    }
}

#[test]
fn gpus_agree_with_one_cpu() {
    let cramped = gpu_with(|profile| Profile { slab_bytes: 8 * 5 * 4 * 7, ..profile });
    let cases = [
        (method("sbdf1", "ch", "spectral"), &[6, 5, 21][..], "model.noise=0.01", &gpu(), 2e-5),
        (method("sbdf1", "ch", "spectral"), &[13, 10], "compute.precision=mixed", &gpu(), 2e-3),
        (method("euler", "ch", "fd"), &[6, 5, 53], "output.measures=['length_scale']", &gpu(), 2e-5),
        (method("euler", "ac", "fd"), &[6, 5, 21], "output.measures=['interface_area']", &cramped, 2e-5),
        (method("sbdf2", "ch", "compact"), &[6, 5, 21], "output.measures=['length_scale']", &cramped, 2e-5),
        (method("sbdf1", "ac", "compact"), &[13, 10], "time.dt=0.3", &gpu(), 2e-5),
    ];
    for (index, (method, cells, set, target, tolerance)) in thinned(cases.into_iter().enumerate(), 3) {
        assert_same(&problem(&method, cells, BOUNDARIES[index % 2], &[set]), 2, target, 4, tolerance);
    }
}

#[test]
fn passes_that_share_the_cache_still_get_the_other_ranks_cells() {
    for (cells, threads) in [(&[64, 48, 101][..], "compute.threads=2"), (&[300, 1100], "compute.threads=1")] {
        for method in [method("euler", "ch", "fd"), method("sbdf2", "ch", "spectral")] {
            let problem = problem(&method, cells, "'periodic'", &[threads, "compute.precision=f64"]);
            assert_same(&problem, 2, &Target::Cpu, 11, 1e-12);
        }
    }
}

#[test]
fn sweeps_agree_at_any_step_and_stabilisation() {
    // With `kappa = 1` and a mobility of 1, `dt S^2 = 4` is a double pole.
    let steps = [(0.01, "0"), (1.0, "2"), (30.0, "auto"), (1e3, "2"), (1e5, "3")];
    let shapes = [(&[6, 5, 41][..], 2), (&[6, 5, 8], 8), (&[9, 200], 3), (&[300, 7], 2)];
    for (index, ((dt, stabilization), (cells, ranks))) in
        thinned(steps.into_iter().flat_map(|step| shapes.map(|shape| (step, shape))).enumerate(), 5)
    {
        for (other, scheme) in
            ["sbdf1", "sbdf2", "sbdf3", "cnab"].into_iter().enumerate().filter(|(other, _)| dt <= 1.0 || *other == 0)
        {
            for derivatives in ["fd", "compact", "nine-point"] {
                let method = method(scheme, ["ch", "ch", "ac"][(index + other) % 3], derivatives);
                let sets = [
                    format!("time.dt={dt}"),
                    format!("time.stabilization={stabilization}"),
                    "model.kappa=1".into(),
                    "model.mobility=1".into(),
                ];
                for (precision, tolerance) in [("compute.precision=f64", 1e-10), ("compute.precision=f32", 1e-4)] {
                    let sets: Vec<&str> = sets.iter().map(String::as_str).chain([precision]).collect();
                    let problem = problem(&method, cells, BOUNDARIES[(index / 4 + index + other) % 2], &sets);
                    assert!(is_layered(&problem));
                    assert_same(&problem, ranks, &Target::Cpu, 4, tolerance);
                }
            }
        }
    }
}

#[test]
fn sweeps_keep_the_mean() {
    let problem =
        problem(&method("sbdf1", "ch", "compact"), &[4, 64], "'periodic'", &["time.dt=50", "time.stabilization=3"]);
    let mut simulation = Simulation::start(&on_ranks(&problem, 2), &Target::Cpu).unwrap();
    let mean = simulation.diagnostics().unwrap().mean;
    simulation.advance(5000).unwrap();
    assert_near(simulation.diagnostics().unwrap().mean, mean, 2e-7);
}

#[test]
fn sweeps_give_the_energy_of_a_faint_pattern_on_a_large_mean() {
    for (equation, target) in [("ch", gpu()), ("ac", Target::Cpu)] {
        let energy = |precision: &str, ranks: usize, target: &Target| {
            let sets = ["initial.phi=1 + 0.001*noise", precision];
            let problem = problem(&method("sbdf2", equation, "compact"), &[6, 5, 21], "'periodic'", &sets);
            solve(&on_ranks(&problem, ranks), target, 4).1.energy
        };
        let expected = energy("compute.precision=f64", 1, &Target::Cpu);
        // The pattern itself has four digits in f32.
        assert_near(energy("compute.precision=f32", 2, &target) / expected, 1.0, 1e-3);
    }
}

#[test]
fn ranks_send_what_was_foretold() {
    for (method, planes) in [
        (method("sbdf1", "ch", "compact"), 6),
        (method("euler", "ch", "fd"), 4),
        (method("sbdf1", "ch", "spectral"), 32),
    ] {
        let problem = on_ranks(&problem(&method, &[6, 4, 64], "'periodic'", &[]), 2);
        let mut simulation = Simulation::start(&problem, &Target::Cpu).unwrap();
        simulation.advance(3).and_then(|()| simulation.diagnostics()).unwrap();
        let foretold = Outlook::of(&problem, &problem.time.stages[0]).unwrap().traffic.bytes() as u64;
        assert_eq!(
            (foretold, simulation.solver().unwrap().bytes_sent_per_step().unwrap()),
            (planes * 6 * 4 * 4, Some(2 * foretold))
        );
    }
}

#[test]
fn a_field_can_be_set_and_a_stage_changed() {
    let problem = problem(
        &method("sbdf2", "ch", "compact"),
        &[6, 5, 8],
        "'no-flux'",
        &["time.steps=2", "time.then={scheme='etd1', steps=9}"],
    );
    let [alone, split] = [1, 3].map(|ranks| {
        let mut simulation = Simulation::start(&on_ranks(&problem, ranks), &Target::Cpu).unwrap();
        simulation.set_field("phi", &(0..240).map(|cell| (cell as f32).sin()).collect::<Vec<_>>()).unwrap();
        simulation.advance(5).and_then(|()| simulation.field()).unwrap()
    });
    assert!(largest_difference(&alone, &split) < 2e-6);
}

/// One of its sums adds a field of modes, which lie in pencils, to a formula in the cells.
#[test]
fn the_iteration_for_a_strain_agrees() {
    let moduli = "model.elasticity={stiffness={young='2 + phi', poisson=0.3}, misfit='phi/3'}";
    let overrides = [moduli, "compute.precision=f64"];
    let problem = problem(&method("sbdf1", "ac", "spectral"), &[5, 4, 6], BOUNDARIES[0], &overrides);
    assert_same(&problem, 2, &Target::Cpu, 1, 1e-11);
}
