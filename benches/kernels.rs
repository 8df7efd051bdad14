//! Steps and reductions on both back ends, in cells per second, through the public API.
//!
//! Names are `group/backend/scheme/boundary/shape`: `cargo bench --bench kernels -- step/cpu/spectral`.

use criterion::{Criterion, SamplingMode, Throughput, criterion_group, criterion_main};
use spinodal::{Problem, Simulation};
use std::{
    hint::black_box,
    time::{Duration, Instant},
};

struct Scheme {
    label: &'static str,
    equation: &'static str,
    name: &'static str,
    derivatives: &'static str,
    dt: f64,
}

const SPECTRAL: Scheme =
    Scheme { label: "spectral", equation: "cahn-hilliard", name: "sbdf1", derivatives: "spectral", dt: 0.1 };
const SPLITTING: Scheme =
    Scheme { label: "splitting", equation: "allen-cahn", name: "strang", derivatives: "spectral", dt: 0.1 };
const STENCIL: Scheme =
    Scheme { label: "stencil", equation: "cahn-hilliard", name: "euler", derivatives: "finite-difference", dt: 0.005 };

const CUBES: [[usize; 3]; 2] = [[64; 3], [128; 3]];
/// A power of two, a product of small primes and a prime, which transform in different ways.
const LENGTHS: [usize; 3] = [256, 200, 251];

fn start(backend: &str, scheme: &Scheme, boundary: &str, shape: &[usize]) -> Simulation {
    let Scheme { equation, name, derivatives, dt, .. } = scheme;
    let config = format!(
        "grid = {{ cells = {shape:?}, boundary = '{boundary}', derivatives = '{derivatives}' }}
         model.equation = '{equation}'
         initial.phi = '0.05*noise'
         time = {{ scheme = '{name}', dt = {dt}, steps = 1 }}
         compute.backend = '{backend}'"
    );
    Problem::from_toml(&config).and_then(|problem| Simulation::new(&problem)).unwrap_or_else(|error| panic!("{error}"))
}

/// Times `work`, which repeats something a given number of times, for each back end and boundary.
fn measure(criterion: &mut Criterion, group: &str, scheme: &Scheme, shape: &[usize], work: fn(&mut Simulation, u64)) {
    let mut group = criterion.benchmark_group(group);
    group.sampling_mode(SamplingMode::Flat).throughput(Throughput::Elements(shape.iter().product::<usize>() as u64));
    let size = shape.iter().map(usize::to_string).collect::<Vec<_>>().join("x");
    for backend in ["cpu", "gpu"] {
        for boundary in ["periodic", "no-flux"] {
            // Made at first use, so that a case which is filtered out needs no GPU and compiles no shader.
            let mut made = None;
            group.bench_function(format!("{backend}/{}/{boundary}/{size}", scheme.label), |bencher| {
                let simulation = made.get_or_insert_with(|| start(backend, scheme, boundary, shape));
                bencher.iter_custom(|repeats| {
                    let started = Instant::now();
                    work(simulation, repeats);
                    started.elapsed()
                });
            });
            if let Some(mut simulation) = made {
                simulation.diagnostics().expect("a timing counts only if the field stayed finite");
            }
        }
    }
    group.finish();
}

/// One call for all the steps, as in a run: waiting after each would time the round trip to the device.
fn advance(simulation: &mut Simulation, steps: u64) {
    simulation.advance(steps).unwrap();
}

fn reduce(simulation: &mut Simulation, repeats: u64) {
    for _ in 0..repeats {
        black_box(simulation.diagnostics().unwrap());
    }
}

fn cubes(criterion: &mut Criterion) {
    for shape in CUBES {
        for scheme in [SPECTRAL, SPLITTING, STENCIL] {
            measure(criterion, "step", &scheme, &shape, advance);
            measure(criterion, "reduce", &scheme, &shape, reduce);
        }
    }
}

/// A 1D spectral step is one kernel on one line, so it shows latency. A square splitting step is the
/// row kernel and the column kernel of one length, over enough lines to show throughput.
fn lengths(criterion: &mut Criterion) {
    for length in LENGTHS {
        measure(criterion, "line", &SPECTRAL, &[length], advance);
        measure(criterion, "plane", &SPLITTING, &[length, length], advance);
    }
}

criterion_group! {
    name = benches;
    config = Criterion::default()
        .sample_size(10)
        .warm_up_time(Duration::from_millis(500))
        .measurement_time(Duration::from_secs(2));
    targets = cubes, lengths
}
criterion_main!(benches);
