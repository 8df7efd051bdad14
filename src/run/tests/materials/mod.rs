//! Seeded materials unlike the double well: asymmetric, with one to three wells, tilted, and in any units.

mod invariance;
mod reference;

use super::*;
use fastrand::Rng;

/// An energy density in `u`, in units in which `kappa` is 1 and its concavity at the start is about 1.
#[derive(Clone, Debug)]
enum Energy {
    /// By the roots of its slope.
    Polynomial(Vec<f64>),
    /// Flory and Huggins's, by the first chain's length and `chi`.
    Blend { length: f64, chi: f64 },
}

#[derive(Clone, Debug)]
struct Material {
    energy: Energy,
    height: f64,
    /// The start is noise about this.
    middle: f64,
    is_conserved: bool,
    /// The mobility is `exp(contrast (u - middle))`.
    contrast: f64,
}

/// `phi = field u`, and `f = energy g(u) + tilt (energy / field) phi + offset energy`.
#[derive(Clone, Copy, Debug)]
struct Units {
    field: f64,
    energy: f64,
    length: f64,
    time: f64,
    tilt: f64,
    offset: f64,
}

fn between(rng: &mut Rng, low: f64, high: f64) -> f64 {
    low + (high - low) * rng.f64()
}

impl Units {
    const PLAIN: Self = Self { field: 1.0, energy: 1.0, length: 1.0, time: 1.0, tilt: 0.0, offset: 0.0 };

    fn drawn(rng: &mut Rng, is_conserved: bool) -> Self {
        let mut decades = |low: f64, high: f64| 10f64.powf(between(rng, low, high));
        let field = decades(-4.0, 5.0);
        let energy = decades(-3.0, 9.0);
        let length = decades(-9.0, 1.0);
        let time = decades(-6.0, 6.0);
        let tilt = if is_conserved { between(rng, -1e3, 1e3) } else { 0.0 };
        Self { field, energy, length, time, tilt, offset: between(rng, -1e4, 1e4) }
    }
}

impl Material {
    /// A random material. Its kind follows `index`, so that any few in a row differ.
    fn drawn(index: usize, rng: &mut Rng) -> Self {
        let mut near = |value: f64| value + between(rng, -0.06, 0.06);
        let (energy, middle) = match index % 5 {
            0 | 1 => (Energy::Polynomial(vec![near(0.1), near(0.5), near(0.9)]), near(0.5)),
            2 => (Energy::Blend { length: 10.0 * near(0.17), chi: 20.0 * near(0.21) }, near(0.55)),
            3 => (Energy::Polynomial(vec![near(-0.9), near(-0.4), near(0.05), near(0.5), near(1.0)]), near(-0.5)),
            _ if index.is_multiple_of(2) => (Energy::Polynomial(vec![near(0.3)]), near(0.6)),
            _ => (Energy::Blend { length: 1.0, chi: 10.0 * near(0.3) }, near(0.5)),
        };
        let is_conserved = index % 3 != 2;
        let contrast = if index % 4 == 1 { between(rng, -7.0, 7.0) } else { 0.0 };
        let unscaled = Self { energy, height: 1.0, middle, is_conserved, contrast };
        let curvature = (unscaled.slope(middle + 1e-4) - unscaled.slope(middle - 1e-4)) / 2e-4;
        Self { height: curvature.abs().recip(), ..unscaled }
    }

    fn slope(&self, u: f64) -> f64 {
        self.height
            * match &self.energy {
                Energy::Polynomial(roots) => roots.iter().map(|root| u - root).product(),
                Energy::Blend { length, chi } => (u.ln() + 1.0) / length - (1.0 - u).ln() - 1.0 + chi * (1.0 - 2.0 * u),
            }
    }

    fn mobility(&self, u: f64) -> f64 {
        (self.contrast * (u - self.middle)).exp()
    }

    /// The energy as a formula in `U`.
    fn formula(&self) -> String {
        match &self.energy {
            Energy::Blend { length, chi } => format!("U*ln(U)/{length} + (1 - U)*ln(1 - U) + {chi}*U*(1 - U)"),
            Energy::Polynomial(roots) => {
                let times_factor = |slope: Vec<f64>, root: &f64| {
                    let raised = [&[0.0], &slope[..]].concat();
                    let kept = [&slope[..], &[0.0]].concat();
                    raised.into_iter().zip(kept).map(|(raised, kept)| raised - root * kept).collect()
                };
                let slope = roots.iter().fold(vec![1.0], times_factor).into_iter().zip(1..);
                let terms =
                    slope.map(|(factor, power): (f64, i32)| format!("({})*U^{power}", factor / f64::from(power)));
                terms.collect::<Vec<_>>().join(" + ")
            }
        }
    }

    /// The material on periodic cells of size 1 by 1.25. `dt` and `end` are in its own unit of time.
    fn problem(&self, units: Units, cells: [usize; 2], [dt, end]: [f64; 2], more: &str) -> Problem {
        let Units { field, energy, length, time, tilt, offset } = units;
        let in_phi = |formula: String| formula.replace('U', &format!("(phi/{field:e})"));
        let potential = in_phi(format!("{energy:e}*({}*({}) + ({tilt})*U + ({offset}))", self.height, self.formula()));
        let (equation, area) = if self.is_conserved { ("ch", length * length) } else { ("ac", 1.0) };
        let mut mobility = format!("{:e}", field * field * area / (energy * time));
        if self.contrast != 0.0 {
            mobility += &in_phi(format!("*exp(({})*(U - ({})))", self.contrast, self.middle));
        }
        let text = format!(
            "grid.cells = {cells:?}\ngrid.size = [{:e}, {:e}]\ngrid.derivatives = 'fd'\nmodel.equation = '{equation}'
             model.potential = '{potential}'\nmodel.kappa = {:e}\nmodel.mobility = '{mobility}'
             initial.phi = '{field:e}*({} + 0.02*noise + 0.02*cos(2*pi*x/(h*{})))'\ntime.dt = {:e}\ntime.end = {:e}\n{more}",
            cells[0] as f64 * length,
            cells[1] as f64 * 1.25 * length,
            energy * (length / field).powi(2),
            self.middle,
            cells[0],
            dt * time,
            end * time,
        );
        Problem::from_toml(&text).unwrap_or_else(|error| panic!("{error}"))
    }
}

/// The root mean square of a difference, over the standard deviation of what was `expected`. If the pattern has died
/// away, it is over a tenth of the start's.
fn relative_error(found: &[f64], expected: &[f64]) -> f64 {
    let mean = expected.iter().sum::<f64>() / expected.len() as f64;
    let misses: f64 = found.iter().zip(expected).map(|(found, expected)| (found - expected).powi(2)).sum();
    let spread: f64 = expected.iter().map(|value| (value - mean).powi(2)).sum();
    (misses / spread.max(expected.len() as f64 * 0.002 * 0.002)).sqrt()
}
