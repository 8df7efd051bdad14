//! Draws small problems in SI-like units, each with a few options, and asks for what must hold of any. A problem may be
//! refused, or warned of; otherwise its answer has to stand.

use super::*;

/// The box is this many cells long, and the run this many units of time.
const LENGTH: f64 = 16.0;
const DURATION: f64 = 8.0;

/// What an option adds to a config. Its formulas are in `X`, `Y` and `T`, which have no units; in the units `L`, `tau`
/// and `A`; and in a `contrast` and a slow `rate`.
#[derive(Clone, Copy, Debug)]
enum Feature {
    /// A factor of the mobility.
    Mobility(&'static str),
    /// A term of the source, and what it adds to the mean over the `rate`, if that is known.
    Source(&'static str, Option<f64>),
    /// The wall at the low end of x, and likewise what it adds.
    Wall(&'static str, Option<f64>),
    Key(&'static str),
}

const FEATURES: [Feature; 18] = {
    use Feature::*;
    [
        Mobility("if(X > 11, 1, 1/contrast)"),
        Mobility("contrast^(-((X - 5)/11)^2)"),
        Mobility("if(T > 4, 1, 1/contrast)"),
        Mobility("contrast^(-T/8)"),
        Mobility("if(T > 9, contrast, 1)"),
        Mobility("0.3 + 0.7*phi^2"),
        Source("1", Some(DURATION)),
        Source("T*(1 + cos(pi*X/16))", Some(DURATION * DURATION / 2.0)),
        Source("-phi", None),
        Wall("{ flux = 'rate*L/tau' }", Some(DURATION / LENGTH)),
        Wall("{ dirichlet = 0.8 }", None),
        Key("grid.solid=hypot(X - 6, Y - 5) < 2.6"),
        Key("grid.solid=abs(X - 10) < 1"),
        Key("model.potential=0.7*(phi*ln(phi) + (1 - phi)*ln(1 - phi) + 2.3*phi*(1 - phi))"),
        Key("model.kappa=A*L^2*(1.2 + X/32)"),
        Key("model.potential=phi^2*(1 - phi)^2*(1 - 0.05*T) + 0.02*phi*sin(X/3)"),
        Key("time.tolerance=1e-4"),
        Key("grid.derivatives=finite-difference"),
    ]
};

const METHODS: [&str; 6] = ["sbdf2", "etdrk4", "sbdf1", "sbdf2", "etdrk2", "cnab"];

#[derive(Debug)]
struct Draw {
    features: Vec<Feature>,
    is_conserved: bool,
    scheme: &'static str,
    /// `L`, `tau` and `A`.
    units: [f64; 3],
    contrast: f64,
    rate: f64,
}

impl Draw {
    /// The first option goes round in turn, and the others follow it by a random stride, so all come equally often.
    fn new(number: usize) -> Self {
        let mut state = number as u64;
        let mut uniform = || {
            state = crate::initial::mix(state.wrapping_add(0x9e37_79b9_7f4a_7c15));
            (state >> 11) as f64 / (1u64 << 53) as f64
        };
        let mut indices = vec![number % FEATURES.len()];
        while indices.len() < 2 + number % 3 {
            let index = (number + 1 + (uniform() * (FEATURES.len() - 1) as f64) as usize) % FEATURES.len();
            indices.extend((!indices.contains(&index)).then_some(index));
        }
        let is_conserved = uniform() < 0.7;
        let scheme = METHODS[(uniform() * METHODS.len() as f64) as usize];
        let mut decades = |low: f64, high: f64| 10f64.powf(low + (high - low) * uniform());
        Self {
            features: indices.into_iter().map(|index| FEATURES[index]).collect(),
            is_conserved,
            scheme,
            units: [decades(-9.0, -6.0), decades(-4.0, 4.0), decades(5.0, 9.0)],
            contrast: decades(0.5, 4.0),
            rate: decades(-7.0, -3.0),
        }
    }

    /// The last wall that was drawn.
    fn wall(&self) -> (&'static str, Option<f64>) {
        let wall = |feature: &Feature| if let Feature::Wall(wall, gain) = *feature { Some((wall, gain)) } else { None };
        self.features.iter().rev().find_map(wall).unwrap_or(("'no-flux'", Some(0.0)))
    }

    fn has_key(&self, key: &str) -> bool {
        self.features.iter().any(|feature| matches!(feature, Feature::Key(text) if text.starts_with(key)))
    }

    /// What the mean must gain, if that is known.
    fn gain(&self) -> Option<f64> {
        let of_source = |feature: &Feature| if let Feature::Source(_, gain) = feature { *gain } else { Some(0.0) };
        let gain = self.features.iter().map(of_source).sum::<Option<f64>>()? + self.wall().1?;
        (self.is_conserved && (gain == 0.0 || !self.has_key("grid.solid"))).then_some(self.rate * gain)
    }

    fn problem(&self, is_mirrored: bool, further: &[&str]) -> crate::error::Result<Problem> {
        let Self { units: [length, tau, scale], contrast, rate, .. } = *self;
        let mut mobility = String::from(if self.is_conserved { "L^2/(A*tau)" } else { "1/(A*tau)" });
        let mut source = String::new();
        let mut overrides: Vec<String> = Vec::new();
        for feature in &self.features {
            match feature {
                Feature::Mobility(factor) => mobility += &format!("*({factor})"),
                Feature::Source(term, _) => source += &format!(" + rate/tau*({term})"),
                Feature::Key(text) => overrides.push(text.to_string()),
                Feature::Wall(..) => (),
            }
        }
        overrides.extend((!source.is_empty()).then(|| format!("model.source=0{source}")));
        overrides.extend(further.iter().map(|text| text.to_string()));
        let (x, near, far) = if is_mirrored { ("16 - x/L", "high", "low") } else { ("x/L", "low", "high") };
        let equation = if self.is_conserved { "cahn-hilliard" } else { "allen-cahn" };
        let scheme = if self.has_key("grid.solid") && self.scheme != "sbdf1" { "sbdf2" } else { self.scheme };
        let config = format!(
            "constants = {{ L = {length:e}, tau = {tau:e}, A = {scale:e}, contrast = {contrast:e}, rate = {rate:e} }}
             definitions = {{ X = '{x}', Y = 'y/L', T = 't/tau' }}
             grid = {{ cells = [16, 10], size = ['16*L', '11*L'], boundary = [{{ {near} = {}, {far} = 'no-flux' }}, 'periodic'] }}
             model = {{ equation = '{equation}', potential = 'phi^2*(1 - phi)^2', potential_scale = 'A', kappa = '1.2*A*L^2', mobility = '{mobility}' }}
             initial.phi = '0.55 + 0.25*cos(X/2.1 + 0.4) + 0.1*sin(2*pi*Y/11 + X/5)'
             time = {{ scheme = '{scheme}', dt = 'tau/64', end = '{DURATION}*tau' }}
             output.times = ['{DURATION}*tau']
             compute.threads = 1",
            self.wall().0
        );
        Problem::from_bytes("drawn", config.as_bytes(), &overrides)
    }

    /// `None` if the problem is refused.
    fn solve(&self, is_mirrored: bool, further: &[&str]) -> Option<Answer> {
        let mut simulation =
            Simulation::start_with_warnings(&self.problem(is_mirrored, further).ok()?, &Target::Cpu).ok()?;
        let first = simulation.field().unwrap();
        simulation.advance_to(DURATION * self.units[1]).unwrap_or_else(|error| panic!("{error}\n{self:?}"));
        Some(Answer { first, last: simulation.field().unwrap(), is_warned_of: !simulation.take_warnings().is_empty() })
    }

    /// The invariants that the problem breaks; `None` if it is refused or warned of.
    fn faults(&self) -> Option<Vec<String>> {
        const F64: &str = "compute.precision=f64";
        let single = self.solve(false, &[]).filter(|answer| !answer.is_warned_of)?;
        let is_controlled = self.has_key("time.tolerance");
        let other =
            |is_mirrored: bool, further: &[&str]| self.solve(is_mirrored, further).expect("the same problem is taken");
        let double = other(false, &[F64]);
        let tighter = other(false, &[F64, if is_controlled { "time.tolerance=1e-6" } else { "time.dt=tau/256" }]);
        let later = other(false, &["time.end=20*tau"]);
        let mirrored: Vec<f64> =
            other(true, &[F64]).last.chunks(16).flat_map(|row| row.iter().rev()).copied().collect();

        let motion = largest_difference(&tighter.first, &tighter.last);
        // Step control takes other steps as soon as rounding tips one decision.
        let leeway = if is_controlled { 2e-3 } else { 0.0 };
        let gain = self.gain().unwrap_or_else(|| double.gain());
        let lost = if self.is_conserved && self.wall().1.is_some() { single.gain() - gain } else { 0.0 };
        let checks = [
            ("mass", lost.abs(), (0.01 * gain.abs()).max(1e-7) + leeway * gain.abs()),
            ("f32", largest_difference(&single.last, &double.last), 1e-4 + leeway),
            ("tighter step", largest_difference(&double.last, &tighter.last), 0.05 * motion + 1e-4),
            ("later end", largest_difference(&single.last, &later.last), 0.0),
            ("mirror", largest_difference(&double.last, &mirrored), 1e-4 * motion + leeway),
        ];
        let broken = checks.into_iter().filter(|(_, found, most)| found.is_nan() || found > most);
        Some(broken.map(|(name, found, most)| format!("{name}: {found:.2e} > {most:.2e} in {self:?}")).collect())
    }
}

struct Answer {
    first: Vec<f64>,
    last: Vec<f64>,
    is_warned_of: bool,
}

impl Answer {
    fn gain(&self) -> f64 {
        self.first.iter().zip(&self.last).map(|(first, last)| last - first).sum::<f64>() / self.first.len() as f64
    }
}

#[test]
fn drawn_problems_are_refused_or_warned_of_or_keep_every_invariant() {
    let count = quick_or(5, 10 * FEATURES.len());
    let judged: Vec<Vec<String>> = (0..count).filter_map(|number| Draw::new(number).faults()).collect();
    assert!(judged.concat().is_empty(), "{}", judged.concat().join("\n"));
    assert!(2 * judged.len() > count, "only {} of {count} were neither refused nor warned of", judged.len());
}

#[test]
fn under_a_fifth_of_the_drawn_problems_are_refused() {
    let count = 10 * FEATURES.len();
    let refusals: Vec<String> = (0..count)
        .filter_map(|number| Draw::new(number).problem(false, &[]).err())
        .map(|error| error.to_string())
        .collect();
    println!("{} of {count} are refused", refusals.len());
    assert!(5 * refusals.len() < count, "{}", refusals.join("\n"));
}
