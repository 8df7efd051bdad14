//! Which device a problem goes to, and what it asks of that device and of the disk.

use super::*;
use crate::{config::Shipped, gpu::portability::distinct_kernels};

fn shipped(name: &str, overrides: &[&str]) -> Problem {
    meshes::load(Shipped::find(name).unwrap().text, overrides)
}

fn card() -> Adapter {
    Adapter::find(None).unwrap().posing_as(wgpu::DeviceType::DiscreteGpu)
}

/// Why `auto` takes the CPU, or `None` if it takes the card.
fn reason(card: Adapter, problem: &Problem) -> Option<String> {
    let choice = DeviceChoice::among(|| vec![card], &problem.compute).unwrap().unless_too_light(problem).unwrap();
    assert_eq!(choice.notice.is_some(), matches!(choice.target, Target::Cpu));
    choice.notice
}

#[test]
fn auto_takes_a_gpu_only_for_enough_work_in_each_dispatch() {
    let multigrid = ["time.scheme=convex-splitting", "time.solver=multigrid"];
    for light in [shipped("michael-scft-2011/lamellae", &[]), shipped("spinodal-3d", &["grid.cells=[16, 16, 16]"])] {
        assert!(reason(card(), &light).unwrap().contains("cells of work for each dispatch"));
    }
    let plane = |overrides: &[&str]| problem(&method("sbdf1", "ch", "fd"), &[128, 128], BOUNDARIES[0], overrides);
    assert!(reason(card(), &plane(&multigrid)).is_some());
    for heavy in
        [plane(&[]), shipped("spinodal-3d", &[]), shipped("spinodal-3d", &["grid.cells=[20000, 20000, 20000]"])]
    {
        assert_eq!(reason(card(), &heavy), None);
    }
}

#[test]
fn auto_takes_the_cpu_for_f64_if_the_gpu_has_none() {
    let notice = reason(card().without_f64(), &shipped("spinodal-3d", &["compute.precision=f64"])).unwrap();
    assert!(notice.ends_with("has no f64, so this uses the CPU"), "{notice}");
}

#[test]
fn fields_that_are_treated_alike_share_their_kernels() {
    let kernels = |components: &str| {
        let text = "grid.cells = [16, 12, 10]\nmodel.equation = 'multiphase-allen-cahn'\ninitial.phase = '1'
            time = { scheme = 'strang', dt = 0.1, steps = 1 }";
        distinct_kernels(&Assembly::first(&meshes::load(text, &[components])).unwrap().plan)
    };
    let counts = ["model.components=3", "model.components=12", "model.components=40"].map(kernels);
    assert!(counts[0] <= 16 && counts[1] == counts[2], "{counts:?}");
}

#[test]
fn a_refusal_for_bindings_names_more_than_there_are() {
    let problem = problem(&method("rkf45", "ch", "spectral"), &[64, 64, 64], BOUNDARIES[0], &["time.tolerance=1e-3"]);
    for (bindings, slab_bytes) in [(8, 1 << 30), (10, 1 << 19)] {
        let target = gpu_with(|_| Profile { bindings, slab_bytes, ..Profile::HARDWARE });
        let refusal = accept(&problem, &target).err().unwrap().to_string();
        let needed: usize = refusal.split(" buffers").next().unwrap().rsplit(' ').next().unwrap().parse().unwrap();
        assert!(needed > bindings && refusal.contains(&format!("binds {bindings}")), "{refusal}");
    }
}

#[test]
fn the_disk_needed_is_what_a_run_writes() {
    let rules = ["output.frames=3", "output.frames=50", "output.every=0.02", "output.times=[0.01, 0.03, 9]"];
    for (rule, formats) in
        rules.into_iter().zip(["npy", "vti", "['npy', 'vti']", "npy"]).chain([("time.steps=0", "stl")])
    {
        let overrides = [ON_CPU[0], rule, &format!("output.formats={formats}"), "initial.phi=noise"];
        let problem = problem(&method("sbdf2", "ch", "spectral"), &[40, 36, 32], BOUNDARIES[0], &overrides);
        let folder = tempfile::tempdir().unwrap();
        resuming::run_in(folder.path(), &problem);
        let files = folder.path().read_dir().unwrap().map(|entry| entry.unwrap());
        let large = files.filter(|file| file.file_name() != "report.html");
        let written: u64 = large.map(|file| file.metadata().unwrap().len()).sum();

        let need = disk::Usage::of(&problem, None).unwrap();
        let least = written / 100 * if formats == "stl" { 75 } else { 98 };
        assert!(need.check(&problem, Some(written)).is_ok(), "{rule}: {} against {written}", need.describe());
        assert!(need.check(&problem, Some(least)).is_err(), "{rule}: {} against {written}", need.describe());
    }
}

/// The code of each of the problem's kernels, without the comment that lists its coefficients.
fn code(problem: &Problem) -> Vec<String> {
    let plan = Assembly::first(problem).unwrap().plan;
    let kernels = crate::gpu::kernels(&plan, &Profile::HARDWARE, crate::gpu::Naming::Numbered).unwrap();
    kernels.iter().map(|kernel| kernel.source.split_once("\n\n").unwrap().1.to_owned()).collect()
}

#[test]
fn problems_that_differ_in_their_coefficients_share_their_kernels() {
    let [one, other] = [["model.kappa=0.7", "model.mobility=1.3"], ["model.kappa=1.9", "model.mobility=0.4"]]
        .map(|sets| code(&problem(&method("sbdf2", "ch", "spectral"), &[16, 10], "'periodic'", &sets)));
    assert_eq!(one, other);
}

/// The seed picks the noise of each step, and through the start it may move the wells' last digits or a bound.
#[test]
fn no_example_has_other_kernels_for_another_seed() {
    let is_seeded = |example: &&Shipped| !example.path.contains('/') && example.text.contains("noise");
    let mut count = 0;
    let mut changed = Vec::new();
    for example in Shipped::ALL.iter().filter(is_seeded) {
        let axes = meshes::load(example.text, &[]).grid.axes.len();
        let cells = format!("grid.cells={:?}", &[16, 12, 8][..axes]);
        let [one, other] =
            ["initial.seed=1", "initial.seed=2"].map(|seed| code(&meshes::load(example.text, &[&cells, seed])));
        changed.extend((one != other).then_some(example.path));
        count += 1;
    }
    assert!(count > 15 && changed.is_empty(), "{count}, {changed:?}");
}

#[test]
fn a_run_compiles_only_what_it_uses_and_a_new_seed_nothing() {
    let (adapter, profile) = test_adapter();
    let adapter = adapter.with_own_device();
    let target = Target::Gpu(Box::new(adapter.clone()), profile);
    let noisy = |seed: &str| {
        problem(
            &(method("sbdf1", "ch", "spectral") + "model.noise = 0.1\n"),
            &[8],
            BOUNDARIES[0],
            &[seed, "output.fields=['mu']"],
        )
    };
    let mut simulation = Simulation::start(&noisy("initial.seed=1"), &target).unwrap();
    let at_the_start = adapter.compiled_kernels();
    simulation.advance(2).unwrap();
    let first = simulation.field().unwrap();
    let after_steps = adapter.compiled_kernels();

    assert!(solve(&noisy("initial.seed=2"), &target, 2).0 != first);
    assert_eq!(adapter.compiled_kernels(), after_steps);
    simulation.field_named("mu").unwrap();
    assert!(at_the_start < after_steps && after_steps < adapter.compiled_kernels());
}
