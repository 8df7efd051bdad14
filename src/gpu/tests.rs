//! Transforms against direct sums, formulas against the host, and failures of the device.

use super::{
    device::Device,
    portability::{Need, test_adapter},
    *,
};
use crate::{
    cpu,
    formula::{self, Expr, Var},
    grid::{Axis, Boundary, Derivatives, Grid},
    initial::noise,
    plan::{Action, Pass, Pool},
    quick_tests::{quick_or, thinned},
    real::Precision,
};
use std::f64::consts::{PI, SQRT_2};

const WALLS: [Boundary; 3] = [Boundary::Periodic, Boundary::NoFlux, Boundary::Dirichlet([0.0; 2])];

fn grid(shape: &[usize], boundary: Boundary) -> Grid {
    let axes = shape.iter().map(|&cells| Axis { cells, size: cells as f64, origin: 0.0, boundary }).collect();
    Grid::new(axes, Derivatives::Spectral)
}

#[derive(Clone, Copy, Debug)]
enum Engine {
    Cpu,
    Software,
    Hardware,
    /// Hardware kernels with every limit so tight that each pass takes its path for huge grids.
    Cramped,
    /// With room for the lines of a workgroup only if they are exchanged in parts.
    InParts,
}

fn open(engine: Engine, plan: &Plan) -> Box<dyn Backend> {
    let (adapter, hardware) = test_adapter();
    let profile = match engine {
        Engine::Cpu => return cpu::backend(Arc::new(plan.clone())).unwrap(),
        Engine::Software => adapter.profile(),
        Engine::Hardware => hardware,
        Engine::Cramped => hardware.cramped(plan),
        Engine::InParts => {
            let length = spinodal_kernels::fft_length(plan.shape().into_iter().fold(0, usize::max));
            let bytes = if plan.passes[0].name.starts_with('x') { 7 } else { 8 };
            Profile { workgroup_bytes: bytes * length, ..hardware }
        }
    };
    backend(Arc::new(plan.clone()), &adapter, &profile).unwrap()
}

fn read(backend: &mut dyn Backend, plan: &Plan, view: View) -> Vec<f64> {
    let mut values = Vec::new();
    let mut collect = |samples: Samples| {
        values.extend(samples.iter());
        Ok(())
    };
    backend.read(view, Step::NONE, 0..plan.rows(), &mut collect).unwrap();
    values
}

/// The textbook modes, written without reference to how the transforms compute them.
fn mode(boundary: Boundary, n: usize, k: usize, j: usize) -> f64 {
    let angle = |half_waves: usize| PI * (half_waves * (2 * j + 1) % (4 * n)) as f64 / (2 * n) as f64;
    let norm = if k == 0 { 1.0 } else { SQRT_2 };
    match boundary {
        Boundary::Periodic => {
            let (sin, cos) = (2.0 * PI * (j * k % n) as f64 / n as f64).sin_cos();
            cos - sin
        }
        Boundary::NoFlux | Boundary::Mixed(..) => norm * angle(k).cos(),
        Boundary::Dirichlet(_) => norm * angle(n - k).sin(),
    }
}

fn relative_error(found: &[f64], expected: &[f64]) -> f64 {
    assert_eq!(found.len(), expected.len());
    let squares: f64 = found.iter().zip(expected).map(|(found, expected)| (found - expected).powi(2)).sum();
    (squares / expected.iter().map(|value| value * value).sum::<f64>()).sqrt()
}

fn check_transform(engine: Engine, precision: Precision, shape: &[usize], axis: usize, boundary: Boundary) {
    let mut plan = Plan::new(&grid(shape, boundary), precision, "values");
    let field = plan.schema.input;
    let forward = plan.add_pass(Pass::along(axis, field).forward().store("forward", field));
    let inverse = plan.add_pass(Pass::along(axis, field).inverse().store("inverse", field));
    plan.stepper.step = vec![Action::Run(forward), Action::Run(inverse)];
    let n = plan.shape()[axis];
    let stride = plan.shape()[..axis].iter().product::<usize>();
    let samples = |values: &[f64]| Samples::F64(values.to_vec()).converted(precision);
    let cells: Vec<f64> = (0..plan.cell_count()).map(|cell| noise(n as u64, cell, 0)).collect();
    let modes: Vec<Vec<f64>> = (0..n).map(|k| (0..n).map(|j| mode(boundary, n, k, j)).collect()).collect();
    let coefficient = |at: usize| {
        let k = at / stride % n;
        (0..n).map(|j| cells[at - k * stride + j * stride] * modes[k][j]).sum::<f64>() / n as f64
    };
    let coefficients: Vec<f64> = (0..cells.len()).map(coefficient).collect();

    let mut backend = open(engine, &plan);
    for (pass, from, to) in [(forward, &cells, &coefficients), (inverse, &coefficients, &cells)] {
        backend.write(field, 0, 0, &samples(from)).unwrap();
        backend.run(&[pass], Step::NONE).unwrap();
        let error = relative_error(&read(&mut *backend, &plan, View::Field(field)), to);
        let tolerance = if precision == Precision::F32 { 1e-6 } else { 1e-14 };
        assert!(
            error < tolerance,
            "{engine:?} {precision:?} {shape:?} {boundary:?} {}: {error:e}",
            plan.passes[pass].name
        );
    }
}

/// Each length along each axis, the boundaries taking turns so that every length meets all three. In the quick tests
/// a GPU takes each length along one axis, and the axes take turns too.
fn check_lengths(engine: Engine, precision: Precision, lengths: &[usize]) {
    let stride = if matches!(engine, Engine::Cpu) { 1 } else { 3 };
    for (index, &n) in lengths.iter().enumerate() {
        for axis in thinned(0..3, stride).map(|turn| (turn + index + index / 3) % 3) {
            let mut shape = [5, 3, 3];
            shape[axis] = n;
            check_transform(engine, precision, &shape, axis, WALLS[(index + axis) % 3]);
        }
    }
}

const LENGTHS: [usize; 14] = [2, 3, 7, 8, 16, 17, 20, 37, 64, 105, 180, 182, 200, 256];

#[test]
fn cpu_transforms_match_direct_sums() {
    let lengths: Vec<usize> = (2..40).chain(LENGTHS).chain([251, 501, 1510]).collect();
    check_lengths(Engine::Cpu, Precision::F32, &lengths);
    check_lengths(Engine::Cpu, Precision::F64, &lengths);
    check_transform(Engine::Cpu, Precision::F32, &[131, 6, 2], 1, Boundary::NoFlux);
    check_transform(Engine::Cpu, Precision::F32, &[23, 37], 0, Boundary::NoFlux);
    check_transform(Engine::Cpu, Precision::F64, &[2, 37], 2, Boundary::Periodic);
}

#[test]
fn software_transforms_match_direct_sums() {
    if !Need::SoftwareEngine.is_met() {
        return;
    }
    check_lengths(Engine::Software, Precision::F32, &LENGTHS);
    check_lengths(Engine::Software, Precision::F32, &[34, 136]);
}

#[test]
fn hardware_transforms_match_direct_sums() {
    check_lengths(Engine::Hardware, Precision::F32, &LENGTHS);
    check_lengths(Engine::Hardware, Precision::F32, &[143, 501, 1510]);
}

#[test]
fn spilled_transforms_across_slabs_match_direct_sums() {
    check_lengths(Engine::Cramped, Precision::F32, &[6, 19, 60, 512]);
}

#[test]
fn transforms_exchanged_in_parts_match_direct_sums() {
    check_lengths(Engine::InParts, Precision::F32, &[37, 200, 512]);
}

#[test]
fn f64_transforms_match_direct_sums() {
    if Need::F64.is_met() {
        check_lengths(Engine::Hardware, Precision::F64, &[12, 23, 200]);
    }
}

#[test]
fn an_axis_of_one_cell_is_its_own_transform() {
    for engine in [Engine::Cpu, Engine::Software, Engine::Hardware] {
        for boundary in WALLS {
            check_transform(engine, Precision::F32, &[1], 0, boundary);
        }
    }
}

#[test]
fn any_length_matches_direct_sums() {
    use proptest::sample::select;
    let engines = select(&[Engine::Cpu, Engine::Software, Engine::Hardware, Engine::Cramped][..]);
    let cases = (engines, 2..130usize, [2..8usize, 2..8, 2..8], 0..3usize, select(&WALLS[..]));
    formula::tests::for_any(quick_or(5, 20), cases, |(engine, n, mut shape, axis, boundary)| {
        shape[axis] = n;
        check_transform(engine, Precision::F32, &shape, axis, boundary);
        Ok(())
    });
}

/// The formula at each of `values`, computed by a kernel.
fn on_device(formula: &Expr, precision: Precision, values: &[f64]) -> Vec<f64> {
    let mut plan = Plan::new(&grid(&[values.len()], Boundary::Periodic), precision, "values");
    let input = plan.schema.input;
    let result = plan.add_field("result");
    let pass = plan.add_pass(Pass::over_cells([Boundary::Periodic; 3], input).map(formula).store("formula", result));
    let mut backend = open(Engine::Hardware, &plan);
    backend.write(input, 0, 0, &Samples::F64(values.to_vec()).converted(precision)).unwrap();
    backend.run(&[pass], Step::NONE).unwrap();
    read(&mut *backend, &plan, View::Field(result))
}

#[test]
fn elementary_functions_are_accurate_and_fail_loudly() {
    let sizes =
        (-60..=10).map(|power| f64::from(1.5f32.powi(power))).chain((0..400).map(|step| f64::from(step) / 64.0));
    let values: Vec<f64> = sizes.flat_map(|size| [size, -size]).collect();
    let unary = formula::Function::NAMED.iter().filter(|named| named.2 == 1).map(|named| format!("{}(phi)", named.0));
    let others = [
        "atan2(phi, -0.75)",
        "atan2(-1.25, phi)",
        "phi^1.5",
        "pow(-1.5, round(phi))",
        "min(1, log(phi))",
        "max(sqrt(phi), 2)",
    ];
    for text in unary.chain(others.map(String::from)) {
        let formula = formula::tests::in_phi(&text);
        let slopes = formula.derivative(Var::Value).at_each(&values);
        for precision in [Precision::F32].into_iter().chain(Need::F64.is_met().then_some(Precision::F64)) {
            let found = on_device(&formula, precision, &values);
            for (((value, found), expected), slope) in
                values.iter().zip(found).zip(formula.at_each(&values)).zip(&slopes)
            {
                // A few ulp of the result, or of the argument where the function magnifies those.
                let allowed = 4.0
                    * precision.epsilon()
                    * expected.abs().max((slope * value).abs().min(1e3 * expected.abs().max(1.0)));
                let allowed = allowed * if text.contains("pow") || text.contains('^') { 6.0 } else { 1.0 };
                let agrees =
                    if expected.is_finite() { (found - expected).abs() <= allowed } else { !found.is_finite() };
                assert!(agrees, "{text} at {value} in {precision:?}: {found}, not {expected}");
            }
        }
    }
}

#[test]
fn large_numbers_are_rounded_in_f64() {
    if !Need::F64.is_met() {
        return;
    }
    let sizes = (0..60).flat_map(|power| [0.0, 0.25, 0.5, 1.5].map(|part| 1.9f64.powi(power).floor() + part));
    let values: Vec<f64> = sizes.flat_map(|size| [size, -size]).collect();
    for formula in ["floor(phi)", "ceil(phi)", "round(phi)"].map(formula::tests::in_phi) {
        assert_eq!(on_device(&formula, Precision::F64, &values), formula.at_each(&values), "{formula}");
    }
}

#[test]
fn any_formula_means_the_same_in_wgsl_and_rust() {
    if !Need::F64.is_met() {
        return;
    }
    let values: Vec<f64> = (0..32).map(|cell| 2.0 * noise(5, cell, 0)).collect();
    formula::tests::for_any(quick_or(15, 40), formula::tests::any_formula(), |formula| {
        for (found, expected) in on_device(&formula, Precision::F64, &values).into_iter().zip(formula.at_each(&values))
        {
            proptest::prop_assert!(
                (found - expected).abs() < 1e-9 * (1.0 + expected.abs()),
                "{formula}: {found}, not {expected}"
            );
        }
        Ok(())
    });
}

#[test]
fn a_lost_device_is_an_error() {
    let mut plan = Plan::new(&grid(&[8, 8], Boundary::Periodic), Precision::F32, "values");
    let pass = plan.add_pass(Pass::along(0, plan.schema.input).forward().reduce("sum", &1.0.into()));
    let (adapter, profile) = test_adapter();
    let mut gpu = Gpu::new(Arc::new(plan), &adapter.with_own_device(), &profile).unwrap();
    assert_eq!(gpu.reduce(&[pass], Step::NONE).unwrap()[0].density, 64.0);
    gpu.queue.device.inner.destroy();
    let outcomes = [
        gpu.reduce(&[pass], Step::NONE).map(drop),
        gpu.read(View::Field(Field(0)), Step::NONE, 0..8, &mut |_| Ok(())),
        gpu.write(Field(0), 0, 0, &Samples::zeros(Precision::F32, 8)),
    ];
    for outcome in outcomes {
        let message = outcome.unwrap_err().to_string();
        assert!(message.contains("the GPU was lost"), "{message}");
    }
}

#[test]
fn a_failed_allocation_is_an_error() {
    let (adapter, profile) = test_adapter();
    let device = Device::open(&adapter, &profile).unwrap();
    let message = device.storage("huge", 1 << 50).unwrap_err().to_string();
    assert!(message.contains("cannot allocate") && message.contains("`huge`"), "{message}");
}

/// Each submission of `work` is aborted in turn, and each time `work` must fail.
fn assert_no_submission_goes_missing<T>(
    open: impl Fn() -> T,
    queue: impl Fn(&mut T) -> &mut Queue,
    work: impl Fn(&mut T) -> Result<()>,
) {
    for skipped in 0.. {
        let mut device = open();
        let number = queue(&mut device).submissions() + 1 + skipped;
        queue(&mut device).aborted = Some(number);
        let outcome = work(&mut device);
        if queue(&mut device).submissions() < number {
            return assert!(outcome.is_ok() && skipped > 2);
        }
        assert!(outcome.unwrap_err().to_string().contains("dropped work"), "submission {skipped}");
    }
}

#[test]
fn work_that_a_driver_drops_is_an_error() {
    let mut plan = Plan::new(&grid(&[8, 8], Boundary::Periodic), Precision::F32, "values");
    let doubling = plan.add_pass(plan.over(Field(0)).map(&(2.0 * Expr::from(Var::Value))).store("double", Field(0)));
    let plan = Arc::new(plan);
    let (adapter, profile) = test_adapter();
    let work = |gpu: &mut Gpu| {
        gpu.write(Field(0), 0, 0, &Samples::F32(vec![1.0; 64]))?;
        gpu.run(&[doubling; 3], Step::NONE)?;
        gpu.read(View::Field(Field(0)), Step::NONE, 0..8, &mut |_| Ok(()))
    };
    let open = || Gpu::new(Arc::clone(&plan), &adapter.clone().with_own_device(), &profile).unwrap();
    assert_no_submission_goes_missing(open, |gpu| &mut gpu.queue, work);
}

#[test]
fn a_planted_stray_index_is_reported() {
    let mut plan = Plan::new(&grid(&[20, 3], Boundary::Periodic), Precision::F32, "values");
    let copy = plan.add_field("copy");
    plan.then(Pass::along(0, Field(0)).forward().store("forward", copy));
    let (adapter, profile) = test_adapter();
    let profile = Profile { watches_indices: true, ..profile };
    let run_with = |sound: &str, planted: &str| {
        let mut gpu = Gpu::new(Arc::new(plan.clone()), &adapter, &profile).unwrap();
        let source = &mut gpu.kernels[0].kernel.source;
        assert!(source.contains(sound));
        *source = source.replace(sound, planted);
        gpu.run(&[0], Step::NONE).and_then(|()| gpu.wait()).map_err(|error| error.to_string())
    };
    assert_eq!(run_with("", ""), Ok(()));
    // The last row's missing partner lies past the buffer, and the last pair's slots past workgroup memory.
    let in_a_buffer = run_with("first_plane) * NY - 1", "first_plane) * NY").unwrap_err();
    assert!(in_a_buffer.contains("`field_array") && in_a_buffer.contains("the length is 60"), "{in_a_buffer}");
    let in_a_workgroup = run_with("PAIRS * SLOTS>", "PAIRS * SLOTS - 2>").unwrap_err();
    assert!(in_a_workgroup.contains("`exchange["), "{in_a_workgroup}");
}

#[test]
fn work_that_a_driver_drops_on_a_pool_is_an_error() {
    let config = "grid = { cells = [8, 8], refine = { levels = 1 } }\nmodel.equation = 'ac'\ninitial.phi = '0'
            time = { scheme = 'euler', dt = 0.01, steps = 1 }";
    let grid = crate::Problem::from_toml(config).unwrap().grid;
    let mut plan = Plan::new(&grid, Precision::F32, "values");
    let doubling = plan.add_pass(plan.over(Field(0)).map(&(2.0 * Expr::from(Var::Value))).store("double", Field(0)));
    let sum = plan.add_pass(plan.over(Field(0)).reduce("sum", &1.0.into()));
    let plan = Arc::new(plan);
    let mesh = crate::plan::Mesh::restored(&grid, &[]).unwrap();
    let (adapter, profile) = test_adapter();
    let work = |pool: &mut pool::GpuPool| {
        pool.arrange(&mesh, &[])?;
        pool.write(Field(0), &Samples::F32(vec![1.0; 64]))?;
        pool.run(doubling, Step::NONE)?;
        pool.reduce(&[sum], Step::NONE)?;
        pool.read(Field(0)).map(drop)
    };
    let open = || pool::open(Arc::clone(&plan), &mesh, &adapter.clone().with_own_device(), &profile).unwrap();
    assert_no_submission_goes_missing(open, |pool| &mut pool.queue, work);
}
