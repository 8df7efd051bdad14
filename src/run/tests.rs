//! What must hold for every scheme in the table, so that a new one is covered as it arrives.

use super::*;
use crate::{
    config::Problem,
    gpu::{self, Adapter, Profile},
    model::EQUATIONS,
    output::checkpoint,
    scheme::{SCHEMES, Scheme},
};
use std::{fs, io::Cursor, path::Path};

/// Every scheme with every equation that it takes; `euler` on the stencil as well as the spectrum.
fn methods() -> Vec<(&'static Scheme, String)> {
    let pairs = SCHEMES.iter().flat_map(|scheme| EQUATIONS.iter().map(move |equation| (scheme, equation)));
    let pairs = pairs.filter(|(scheme, equation)| scheme.conserves || !equation.conserved);
    let with_derivatives = |(index, (scheme, equation)): (usize, (&'static Scheme, &crate::model::Equation))| {
        let both = ["spectral", "finite-difference"];
        let kinds = if scheme.name == "euler" { &both[..] } else { &both[index % 2..][..1] };
        let text = |kind| {
            format!(
                "time.scheme = '{}'\nmodel.equation = '{}'\ngrid.derivatives = '{kind}'\n",
                scheme.name, equation.name
            )
        };
        kinds.iter().map(|kind| (scheme, text(kind))).collect::<Vec<_>>()
    };
    pairs.enumerate().flat_map(with_derivatives).collect()
}

/// Rough data, unequal spacings, and no coefficient equal to 1.
fn problem(method: &str, cells: &[usize], boundary: &str, overrides: &[&str]) -> Problem {
    let size: Vec<f64> = cells.iter().zip([1.5, 1.8, 2.1]).map(|(&cells, spacing)| cells as f64 * spacing).collect();
    let text = format!(
        "{method}grid.cells = {cells:?}\ngrid.size = {size:?}\ngrid.boundary = {boundary}\nmodel.kappa = 0.8\nmodel.mobility = 1.2\n\
         model.potential_scale = 0.9\ninitial.phi = '0.2 + 0.7*noise'\ntime.dt = 0.008\ntime.steps = 7"
    );
    Problem::from_bytes("test", text.as_bytes(), &overrides.iter().map(|text| text.to_string()).collect::<Vec<_>>())
        .unwrap()
}

const BOUNDARIES: [&str; 3] = ["'periodic'", "'no-flux'", "{ dirichlet = [0.5, -0.25] }"];
const MIXED: &str = "['no-flux', { dirichlet = [1, 0] }, 'periodic']";

fn gpu(shape: impl Fn(Profile) -> Profile) -> Target {
    let adapter = Adapter::find(None).unwrap();
    let profile = shape(adapter.profile());
    Target::Gpu(Box::new(adapter), profile)
}

fn hardware(profile: Profile) -> Profile {
    Profile { software_lanes: None, ..profile }
}

fn solve(problem: &Problem, target: &Target, steps: u64) -> (Vec<f64>, Diagnostics) {
    let mut simulation = Simulation::start(problem, target).unwrap();
    simulation.advance(steps).unwrap();
    (simulation.field().unwrap(), simulation.diagnostics().unwrap())
}

fn largest_difference(a: &[f64], b: &[f64]) -> f64 {
    assert_eq!(a.len(), b.len());
    a.iter().zip(b).map(|(a, b)| (a - b).abs()).fold(0.0, f64::max)
}

fn assert_matches_cpu_f64(problem: &Problem, target: &Target) {
    let mut reference = problem.clone();
    reference.compute.precision = crate::real::Precision::F64;
    let ((field, found), (expected_field, expected)) = (solve(problem, target, 5), solve(&reference, &Target::Cpu, 5));
    let (tolerance, context) = (40.0 * problem.compute.precision.epsilon(), problem.to_toml(target.backend_name()));
    let difference = largest_difference(&field, &expected_field);
    assert!(difference < tolerance, "fields differ by {difference:e}\n{context}");
    let totals = |totals: Diagnostics| [totals.energy / expected.energy, totals.mean, totals.min, totals.max];
    assert!(largest_difference(&totals(found), &totals(expected)) < tolerance, "{found:?}\n{expected:?}\n{context}");

    let (min, max) = field.iter().fold((f64::MAX, f64::MIN), |(min, max), &value| (min.min(value), max.max(value)));
    let of_field = [field.iter().sum::<f64>() / field.len() as f64, min, max];
    assert!(largest_difference(&of_field, &totals(found)[1..]) < tolerance, "{context}");
}

fn check_every_boundary(cells: &[usize]) {
    for (_, method) in methods() {
        for boundary in BOUNDARIES {
            let problem = problem(&method, cells, boundary, &[]);
            assert_matches_cpu_f64(&problem, &gpu(|own| own));
            assert_matches_cpu_f64(&problem, &Target::Cpu);
        }
    }
}

#[test]
fn gpu_matches_cpu_in_1d() {
    check_every_boundary(&[24]);
}

#[test]
fn gpu_matches_cpu_in_2d() {
    check_every_boundary(&[16, 10]);
}

#[test]
fn gpu_matches_cpu_in_3d() {
    check_every_boundary(&[6, 5, 8]);
}

#[test]
fn hardware_kernels_match_cpu() {
    for (_, method) in methods() {
        assert_matches_cpu_f64(&problem(&method, &[9, 20, 6], MIXED, &[]), &gpu(hardware));
    }
}

#[test]
fn f64_kernels_match_cpu() {
    for (_, method) in methods() {
        assert_matches_cpu_f64(&problem(&method, &[5, 4, 6], MIXED, &["compute.precision=f64"]), &gpu(|own| own));
    }
}

#[test]
fn fields_split_into_slabs_match_cpu() {
    for (index, (_, method)) in methods().into_iter().enumerate() {
        let (cells, boundary) =
            [(&[7, 3, 10][..], BOUNDARIES[0]), (&[6, 7][..], BOUNDARIES[2]), (&[5, 6, 8][..], BOUNDARIES[1])]
                [index % 3];
        let problem = problem(&method, cells, boundary, &[]);
        let plan = Assembly::new(&problem).unwrap().plan;
        assert_matches_cpu_f64(&problem, &gpu(|own| hardware(own).cramped(&plan)));
        assert_matches_cpu_f64(&problem, &gpu(|own| own.cramped(&plan)));
    }
}

#[test]
fn awkward_grids_match_cpu() {
    let methods = methods();
    let awkward: [&[usize]; 8] =
        [&[1, 1, 1], &[1, 6, 1], &[4, 1, 5], &[1, 3, 4], &[17, 2, 19], &[6, 5, 1], &[2, 2, 2], &[3, 1]];
    for (index, cells) in awkward.into_iter().enumerate() {
        for (_, method) in methods.iter().skip(index % 4).step_by(4) {
            assert_matches_cpu_f64(&problem(method, cells, BOUNDARIES[2 - index % 3], &[]), &gpu(|own| own));
        }
    }
    // Enough cells for several windows and two levels of the fold, and a line that spills.
    assert_matches_cpu_f64(&problem(&methods[0].1, &[70_000], BOUNDARIES[1], &[]), &gpu(hardware));
    assert_matches_cpu_f64(
        &problem(&methods[0].1, &[4, 380, 400], BOUNDARIES[0], &[]),
        &gpu(|own| Profile { workgroup_bytes: 1 << 13, ..hardware(own) }),
    );
}

#[test]
fn every_reaction_matches_cpu() {
    for (potential, reactions) in
        [("modica-mortola", &["frozen", "midpoint", "ssprk2"][..]), ("phi^4 - sin(phi)", &["ssprk2"])]
    {
        for reaction in reactions {
            let alpha = if potential.contains("phi") { "" } else { "model.alpha = 6\n" };
            let method = format!(
                "time.scheme = 'strang'\ntime.reaction = '{reaction}'\nmodel.equation = 'allen-cahn'\nmodel.potential = '{potential}'\n{alpha}"
            );
            assert_matches_cpu_f64(&problem(&method, &[8, 6], BOUNDARIES[1], &[]), &gpu(|own| own));
        }
    }
}

#[test]
fn every_scheme_has_its_stated_order() {
    for (scheme, method) in methods() {
        let at = |steps: u64| {
            let mut problem = problem(&method, &[12, 10], "['no-flux', 'periodic']", &["compute.precision=f64"]);
            problem.time.dt = 0.4 / steps as f64;
            problem.time.options.stabilization = 1.0;
            solve(&problem, &Target::Cpu, steps).0
        };
        let [coarse, medium, fine] = [100, 200, 400].map(at);
        let order = (largest_difference(&coarse, &medium) / largest_difference(&medium, &fine)).log2();
        assert!((order - scheme.order as f64).abs() < 0.15, "order {order}\n{method}");
    }
}

/// With differences, the stencil and the transforms discretise one and the same operator.
#[test]
fn transforms_agree_with_the_stencil_at_all_walls() {
    let walls = "[{ dirichlet = [0.5, -0.3] }, 'no-flux', { dirichlet = [1, 0.2] }]";
    for boundary in [walls, MIXED] {
        for (_, method) in methods() {
            let at = |overrides: &[&str]| {
                let common = ["compute.precision=f64", "grid.derivatives=fd", "time.dt=2e-5"];
                let problem = problem(&method, &[5, 4, 6], boundary, &[&common, overrides].concat());
                (solve(&problem, &Target::Cpu, 0).1.energy, solve(&problem, &Target::Cpu, 5000).0)
            };
            let (found, expected) = (at(&[]), at(&["time.scheme=euler"]));
            assert!((found.0 / expected.0 - 1.0).abs() < 1e-13, "{method}");
            assert!(largest_difference(&found.1, &expected.1) < 1e-4, "{method}");
        }
    }
}

#[test]
fn step_limits_are_sharp() {
    for (_, method) in methods() {
        let ripple = ["compute.precision=f64", "initial.phi=1 + 1e-6*noise"];
        let mut problem = problem(&method, &[64], BOUNDARIES[0], &ripple);
        let limit = advice::Outlook::new(&problem, [1.0; 2]).step_limit;
        let mut grows = |dt: f64| {
            problem.time.dt = dt;
            let mut simulation = Simulation::start(&problem, &Target::Cpu).unwrap();
            simulation.advance(1000).unwrap();
            simulation
                .diagnostics()
                .map_or(true, |totals| (totals.max - 1.0).abs().max((totals.min - 1.0).abs()) > 1e-4)
        };
        assert!(!grows((0.97 * limit).min(1e3)), "{method}");
        assert!(limit.is_infinite() || grows(1.03 * limit), "{method}");
    }
}

#[test]
fn every_kernel_translates_for_vulkan_metal_and_dx12() {
    use naga::{back, valid};
    for (_, method) in methods() {
        for (cells, boundary) in [(&[256, 200, 256][..], MIXED), (&[17, 10_000], BOUNDARIES[2]), (&[9], BOUNDARIES[0])]
        {
            let mut problem = problem(&method, cells, boundary, &[]);
            problem.model.potential = crate::model::Potential::ModicaMortola { alpha: 4.0 };
            problem.time.options.reaction = problem.model.reactions(2)[0];
            let plan = Assembly::new(&problem).unwrap().plan;
            let profile = if cells[0] == 17 { Profile::HARDWARE.cramped(&plan) } else { Profile::HARDWARE };
            for kernel in gpu::kernels(&plan, &profile).unwrap() {
                let module = naga::front::wgsl::parse_str(&kernel.source).unwrap();
                let info = valid::Validator::new(valid::ValidationFlags::all(), valid::Capabilities::IMMEDIATES)
                    .validate(&module)
                    .unwrap();
                assert!(!back::spv::write_vec(&module, &info, &Default::default(), None).unwrap().is_empty());

                let options = back::msl::Options { lang_version: (2, 1), ..Default::default() };
                let (_, metal) = back::msl::write_string(&module, &info, &options, &Default::default()).unwrap();
                assert!(metal.entry_point_names.iter().all(Result::is_ok), "{}", kernel.name);

                let options = back::hlsl::Options { immediates_target: Some(Default::default()), ..Default::default() };
                let (mut text, pipeline) = (String::new(), Default::default());
                let hlsl = back::hlsl::Writer::new(&mut text, &options, &pipeline).write(&module, &info, None).unwrap();
                assert!(hlsl.entry_point_names.iter().all(Result::is_ok), "{}", kernel.name);
            }
        }
    }
}

#[test]
fn the_main_job_is_four_dispatches_in_nine_bytes_a_cell() {
    let method = |scheme, equation| format!("time.scheme = '{scheme}'\nmodel.equation = '{equation}'\n");
    let simulation =
        Simulation::start(&problem(&method("sbdf1", "ch"), &[256; 3], BOUNDARIES[0], &[]), &gpu(|own| own)).unwrap();
    assert_eq!((simulation.dispatches_per_step(), simulation.machine.plan.bytes_moved_per_cell()), (4, 40));
    assert!((8 << 24..=9 << 24).contains(&simulation.device_bytes()));
    let simulation =
        Simulation::start(&problem(&method("strang", "ac"), &[8; 3], MIXED, &[]), &gpu(|own| own)).unwrap();
    assert_eq!((simulation.dispatches_per_step(), simulation.machine.plan.fields.len()), (3, 1));
}

#[test]
fn a_12_gb_card_fits_1024_cubed_and_names_what_it_cannot() {
    let card = gpu(|_| Profile { memory: Some(12_000_000_000), ..Profile::HARDWARE });
    let cube = |side: usize| card.check_fit(&problem(&methods()[0].1, &[side; 3], BOUNDARIES[0], &[]));
    assert!(cube(1024).unwrap() < 9 << 30);
    let refusal = cube(1500).unwrap_err().to_string();
    let largest: usize = refusal.rsplit(' ').next().unwrap().parse().unwrap();
    assert!(refusal.contains("27.") && cube(largest).is_ok() && cube(largest + 1).is_err(), "{refusal}");
}

struct Mute;

impl Observer for Mute {
    fn note(&self, _: &str) {}
    fn warn(&self, _: &str) {}
    fn begin(&self, _: &Problem, _: &str, _: std::ops::Range<u64>) {}
    fn progress(&self, _: u64, _: f64) {}
    fn is_interrupted(&self) -> bool {
        false
    }
}

fn run_in(path: &Path, problem: &Problem) {
    start(problem, Destination::Folder { path, overwrite: false }, &Mute).unwrap();
}

#[test]
fn seven_steps_equal_five_and_one_and_one() {
    for (index, (_, method)) in methods().into_iter().enumerate() {
        for backend in ["compute.backend=gpu", "compute.backend=cpu"] {
            let (cells, boundary) =
                [(&[6, 5, 8][..], BOUNDARIES[2]), (&[16, 10], BOUNDARIES[0]), (&[24], BOUNDARIES[1])][index % 3];
            let folder = tempfile::tempdir().unwrap();
            let (whole, pieces) = (folder.path().join("whole"), folder.path().join("pieces"));
            run_in(&whole, &problem(&method, cells, boundary, &[backend, "output.every=0.008", "output.formats=npy"]));
            run_in(
                &pieces,
                &problem(
                    &method,
                    cells,
                    boundary,
                    &[backend, "output.every=0.008", "output.formats=npy", "time.steps=5"],
                ),
            );
            for steps in [6, 7] {
                resume(&pieces, &[format!("time.steps={steps}")], &Mute).unwrap();
            }
            for file in ["phi_0005.npy", "phi_0006.npy", "phi_0007.npy", "series.csv", "config.toml"] {
                assert!(
                    fs::read(whole.join(file)).unwrap() == fs::read(pieces.join(file)).unwrap(),
                    "{file}, {backend}\n{method}"
                );
            }
        }
    }
}

#[test]
fn any_damage_to_a_checkpoint_is_found() {
    let folder = tempfile::tempdir().unwrap();
    run_in(folder.path(), &problem(&methods()[2].1, &[16, 10], BOUNDARIES[0], &["compute.backend=cpu"]));
    let sound = fs::read(folder.path().join("checkpoint.bin")).unwrap();
    assert_eq!(checkpoint::verify(&mut Cursor::new(&sound)).unwrap().clock.step, 7);
    let places = proptest::prop_oneof![0..32usize, 0..sound.len()];
    crate::formula::tests::for_any(2000, (places, 0..=255u8), |(place, flips)| {
        let mut bytes = sound.clone();
        if flips == 0 || place % 5 == 4 {
            bytes.truncate(place)
        } else {
            bytes[place] ^= flips
        }
        proptest::prop_assert!(matches!(
            checkpoint::verify(&mut Cursor::new(bytes)),
            Err(checkpoint::Defect::Damaged(_))
        ));
        Ok(())
    });
}
