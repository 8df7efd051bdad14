//! A few steps with each kind of kernel, on awkward sizes. `tests/run.sh` repeats the first test on a second driver, and
//! under Vulkan's validation layers.

use super::*;
use crate::gpu::portability::all_kernels;

/// Each problem with the device shaped for it.
fn sample() -> Vec<(Problem, Target)> {
    let measured = ["output.measures=['length_scale', 'interface_area']", "time.steps=2"];
    let on_grid = |method: String, cells: &[usize]| problem(&method, cells, MIXED, &measured);
    let transforms = on_grid(method("sbdf1", "ch", "spectral") + "model.noise = 0.1\n", &[17, 5, 7]);
    let stencils = on_grid(method("euler", "ch", "fd") + "model.source = 'sin(x + y*z)'\n", &[9, 5, 7]);
    let multigrid = on_grid(method("convex-splitting", "ch", "fd") + "grid.solid = 'noise > 0.8'\n", &[21, 13, 11]);
    let band = on_grid(method("saulyev", "ch", "fd") + "time.narrow_band = true\n", &[11, 9, 10]);
    let is_tridiagonal = |case: &(_, String)| case.1.contains("crank-nicolson");
    let melt = families::load(&families::cases().into_iter().rfind(is_tridiagonal).unwrap().1, 0, &["time.steps=1"]);
    let [blocks, film, triangles] = [1, 3, 6].map(|case| meshes::load(&meshes::cases()[case], &["time.steps=2"]));

    let many = "grid.cells = [7, 5, 3]\nmodel = { equation = 'multiphase-cahn-hilliard', components = 11 }
        initial.phase = '1 + floor(5.5*(1 + noise))'\ntime = { scheme = 'sbdf1', dt = 0.01, steps = 2 }";

    let cramped = |problem: &Problem| {
        let plan = Assembly::first(problem).unwrap().plan;
        (problem.clone(), gpu_with(|own| own.cramped(&plan)))
    };
    // Its rows are transformed in one stage, and leave by an exchange in parts.
    let halves =
        problem(&method("sbdf1", "ch", "spectral"), &[7, 3, 18], MIXED, &["time.steps=2", "compute.precision=mixed"]);
    let in_parts = gpu_with(|own| Profile { workgroup_bytes: 48, ..own });
    let coarse = problem(
        &method("sbdf1", "ac", "spectral"),
        &[9, 6, 15],
        MIXED,
        &["time.steps=1", "output.coarsen=3", "output.measures='euler_characteristic'"],
    );
    let mut sample = vec![cramped(&coarse), cramped(&transforms), cramped(&stencils), (halves, in_parts)];
    for problem in [&transforms, &stencils] {
        sample.extend(software_gpu_with(|own| own).map(|target| (problem.clone(), target)));
    }
    let sweeps = problem(&method("sbdf1", "ch", "compact"), &[7, 3, 9], "'no-flux'", &["time.steps=2"]);
    for mut split in [sweeps, stencils.clone()] {
        split.compute.ranks = 2;
        sample.push((split, gpu()));
    }
    let whole = [transforms, stencils, multigrid, band, melt, blocks, film, triangles, meshes::load(many, &[])];
    sample.extend(whole.map(|problem| (problem, gpu())));
    sample.retain(|(problem, target)| !is_beyond(target, problem));
    sample
}

/// The field at the end, and then the measures.
fn outcome(problem: &Problem, target: &Target) -> Vec<f64> {
    let mut simulation = Simulation::start(problem, target).unwrap();
    simulation.finish().unwrap();
    let mean = simulation.diagnostics().unwrap().mean;
    let readings = simulation.measure(mean).unwrap().0.into_iter().filter(|reading| reading.0 != "iterations");
    simulation.frame_field().into_iter().chain(readings.map(|reading| reading.1.asinh())).collect()
}

/// The pixels of a picture of a wavy solid, on a grid with an odd number of cells.
fn picture(target: &Target) -> Vec<u8> {
    let overrides = ["initial.phi=sin(x/3)*cos(y/4) + sin(z/3)/2", "time.steps=0", "output.picture_size=131"];
    let problem = problem(&typical_methods()[3], &[9, 7, 5], MIXED, &overrides);
    let mut simulation = Simulation::start(&problem, target).unwrap();
    let mut artist = render::artist(&problem, target, simulation.start, |_| ());
    let mut sketch = artist.sketch(0, simulation.start.range);
    sketch.take(&crate::real::Samples::F64(simulation.field().unwrap()));
    image::load_from_memory(&artist.draw(&[sketch], None, 0.0).unwrap()).unwrap().into_bytes()
}

fn assert_all_match_cpu(adapt: impl Fn(Target) -> Target) {
    for (problem, target) in sample() {
        let difference = largest_difference(&outcome(&problem, &adapt(target)), &outcome(&problem, &Target::Cpu));
        // A melt's mixing multiplies rounding by chi N.
        let tolerance = 40.0 * Precision::F32.epsilon() * if problem.model.equation.is_static { 15.0 } else { 1.0 };
        // Where the two round to different neighbours in f16, they part by that much.
        let tolerance =
            if problem.compute.mode == crate::real::PrecisionMode::Mixed { 2f64.powi(-10) } else { tolerance };
        assert!(difference < tolerance, "{difference:e}\n{}", problem.to_toml("gpu"));
    }
    let [found, expected] = [adapt(gpu()), Target::Cpu].map(|target| picture(&target));
    let misses = found.iter().zip(&expected).filter(|(found, expected)| found.abs_diff(**expected) > 2).count();
    assert!(misses < expected.len() / 500, "{misses} of {}", expected.len());
}

#[test]
fn every_kind_of_kernel_matches_cpu() {
    assert_all_match_cpu(|target| target);
}

#[test]
fn no_kind_of_kernel_has_a_stray_index() {
    assert_all_match_cpu(|target| match target {
        Target::Gpu(adapter, profile) => Target::Gpu(adapter, Profile { watches_indices: true, ..profile }),
        Target::Cpu => unreachable!(),
    });
}

#[test]
fn the_sample_uses_every_shader() {
    fn files(path: &std::path::Path) -> Vec<std::path::PathBuf> {
        path.read_dir()
            .map_or(vec![path.into()], |entries| entries.flat_map(|entry| files(&entry.unwrap().path())).collect())
    }
    if !Need::SoftwareEngine.is_met() || !Need::ManyBindings.is_met() {
        return;
    }
    let kernels = |(problem, target): (Problem, Target)| match target {
        Target::Gpu(_, profile) => {
            let plan = Assembly::first(&problem).unwrap().plan;
            let parts = if plan.ranks > 1 {
                crate::split::Division::new(&plan).unwrap().parts(&plan, 0).collect()
            } else {
                vec![plan]
            };
            parts.iter().flat_map(|part| all_kernels(part, &profile)).collect::<Vec<_>>()
        }
        Target::Cpu => unreachable!(),
    };
    let sources: Vec<String> = sample().into_iter().flat_map(kernels).map(|kernel| kernel.source).collect();
    for file in files(concat!(env!("CARGO_MANIFEST_DIR"), "/shaders").as_ref()) {
        let text = std::fs::read_to_string(&file).unwrap();
        let is_fixed = |line: &&str| {
            !["NAME", "FIELD", "CALL", "PHASE", "TASKS", "IS_LAST"].iter().any(|slot| line.contains(slot))
        };
        let uses_it = |source: &String| text.lines().filter(is_fixed).all(|line| source.contains(line));
        assert!(sources.iter().any(uses_it), "{}", file.display());
    }
}
