//! What must hold for every scheme in the table, so that a new one is covered as it arrives.

mod accuracy;
mod agreement;
mod control;
mod resuming;

use super::*;
use crate::{
    config::Problem,
    gpu::{Adapter, Profile},
    model::EQUATIONS,
    scheme::{SCHEMES, Scheme},
};

fn method(scheme: &str, equation: &str, derivatives: &str) -> String {
    format!("time.scheme = '{scheme}'\nmodel.equation = '{equation}'\ngrid.derivatives = '{derivatives}'\n")
}

/// Every scheme with every equation that it takes; explicit ones on the stencil as well as the spectrum.
fn methods() -> Vec<(&'static Scheme, String)> {
    let mut methods = Vec::new();
    for (index, scheme) in SCHEMES.iter().enumerate() {
        for (other, equation) in EQUATIONS.iter().enumerate().filter(|pair| !(pair.1.conserved && is_splitting(scheme)))
        {
            let (both, is_explicit) =
                (["spectral", "finite-difference"], ["euler", "rk4", "rkf45"].contains(&scheme.name));
            let kinds = if is_explicit { &both[..] } else { &both[(index + other) % 2..][..1] };
            methods.extend(kinds.iter().map(|kind| (scheme, method(scheme.name, equation.name, kind))));
        }
    }
    methods
}

fn is_splitting(scheme: &Scheme) -> bool {
    ["lie", "strang", "blanes-moan"].contains(&scheme.name)
}

/// One for each kind of plan, for what tests kernels and not schemes.
fn typical_methods() -> Vec<String> {
    vec![
        method("sbdf1", "ch", "spectral"),
        method("sbdf2", "ac", "fd"),
        method("strang", "ac", "spectral"),
        method("euler", "ch", "fd"),
        method("euler", "ac", "fd"),
    ]
}

/// Each further term, option and kind of derivatives, with the order that it leaves.
fn variants() -> Vec<(usize, String)> {
    const SOURCE: &str = "model.source = 'sin(x + 3*t) - 0.3*phi^2'";
    const ELASTIC: &str = "model.fourier_term = '2*kx^2*ky^2/k^4 + 0.1*k'";
    const MOBILITY: &str = "model.mobility = '1.2 - 0.5*phi^2'";
    let variants = [
        (3, "sbdf3", "ch", "spectral", MOBILITY.to_owned()),
        (4, "etdrk4", "ch", "fd", format!("{MOBILITY}\n{SOURCE}")),
        (2, "cnab", "ac", "compact", format!("{MOBILITY}\n{SOURCE}\ntime.beta = 0.0625")),
        (2, "sbdf2", "ch", "nine-point", format!("{SOURCE}\n{ELASTIC}\ngrid.dealias = true")),
        (4, "rk4", "ch", "fd", SOURCE.into()),
        (2, "sav2", "ch", "spectral", ELASTIC.into()),
        (2, "strang", "ac", "spectral", format!("{SOURCE}\ntime.first = 'diffusion'")),
        (2, "strang", "ac", "nine-point", format!("{ELASTIC}\ntime.diffusion = 'crank-nicolson'")),
        (1, "lie", "ac", "fd", "time.diffusion = 'explicit'\ntime.first = 'diffusion'".into()),
        (1, "strang", "ac", "fd", "time.diffusion = 'explicit'\ntime.reaction_scale = 0.5".into()),
        (1, "lie", "ac", "compact", "time.diffusion = 'implicit'\nmodel.potential = 'high-order'".into()),
        (2, "etdrk2", "ac", "fd", "model.potential = 'logarithmic'\nmodel.theta = 0.8".into()),
    ];
    let text = |(order, scheme, equation, derivatives, more)| {
        (order, format!("{}{more}\n", method(scheme, equation, derivatives)))
    };
    variants.into_iter().map(text).collect()
}

/// A grid and its walls, in turn, so that a list of methods covers all dimensions and boundaries.
fn box_for(index: usize) -> (&'static [usize], &'static str) {
    ([&[6, 5, 8][..], &[16, 10], &[24]][index % 3], BOUNDARIES[(index + index / 3) % 3])
}

/// Rough data, unequal spacings, and no coefficient equal to 1.
fn problem(method: &str, cells: &[usize], boundary: &str, overrides: &[&str]) -> Problem {
    let size: Vec<f64> = cells.iter().zip([1.5, 1.8, 2.1]).map(|(&cells, spacing)| cells as f64 * spacing).collect();
    let mobility = if method.contains("mobility") { "" } else { "model.mobility = 1.2" };
    let text = format!(
        "{method}grid.cells = {cells:?}\ngrid.size = {size:?}\ngrid.boundary = {boundary}\nmodel.kappa = 0.8\n{mobility}\n\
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

struct Mute;

impl Observer for Mute {
    fn note(&self, _: &str) {}
    fn warn(&self, _: &str) {}
    fn begin(&self, _: &Problem, _: &str, _: Position, _: Option<u64>) {}
    fn progress(&self, _: Position) {}
    fn is_interrupted(&self) -> bool {
        false
    }
}
