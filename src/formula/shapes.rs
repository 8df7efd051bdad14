//! Shapes as functions of formulas. Each expands to plain operations, and is positive inside.

use super::{Expr, Function::*};
use crate::text;
use std::f64::consts::{PI, SQRT_2, TAU};

const MAX_DEGREE: f64 = 64.0;
const MAX_LEVEL: f64 = 12.0;

/// The shapes that are distances, and so can go on across periodic walls.
pub(crate) const WRAPPED: [&str; 7] = ["circle", "sphere", "rectangle", "box", "torus", "ellipse", "ellipsoid"];
/// The names under which the parser finds the period of each axis along which shapes wrap. No formula can spell them.
pub(crate) const PERIODS: [&str; 3] = ["period x", "period y", "period z"];

pub(super) struct Shape {
    pub name: &'static str,
    pub parameters: &'static [&'static str],
    /// Whether the shape expands to hundreds of operations.
    pub is_long: bool,
    build: fn(&[Expr]) -> Expr,
}

const fn short(name: &'static str, parameters: &'static [&'static str], build: fn(&[Expr]) -> Expr) -> Shape {
    Shape { name, parameters, is_long: false, build }
}

const fn long(name: &'static str, parameters: &'static [&'static str], build: fn(&[Expr]) -> Expr) -> Shape {
    Shape { name, parameters, is_long: true, build }
}

pub(super) static SHAPES: [Shape; 13] = [
    short("circle", &["x", "y", "r"], |x| &x[2] - length(&x[..2])),
    short("sphere", &["x", "y", "z", "r"], |x| &x[3] - length(&x[..3])),
    short("rectangle", &["x", "y", "a", "b"], |x| cuboid(&x[..2], &x[2..])),
    short("box", &["x", "y", "z", "a", "b", "c"], |x| cuboid(&x[..3], &x[3..])),
    short("torus", &["x", "y", "z", "R", "r"], |x| &x[4] - length(&[length(&x[..2]) - &x[3], x[2].clone()])),
    long("ellipse", &["x", "y", "a", "b"], |x| ellipsoid(&x[..2], &x[2..])),
    long("ellipsoid", &["x", "y", "z", "a", "b", "c"], |x| ellipsoid(&x[..3], &x[3..])),
    short("schwarz_p", &["x", "y", "z"], |x| waves(x).1.into_iter().sum()),
    short("schwarz_d", &["x", "y", "z"], |x| {
        let (sin, cos) = waves(x);
        &cos[0] * &cos[1] * &cos[2] - &sin[0] * &sin[1] * &sin[2]
    }),
    short("gyroid", &["x", "y", "z"], |x| {
        let (sin, cos) = waves(x);
        (0..3).map(|axis| &sin[axis] * &cos[(axis + 1) % 3]).sum()
    }),
    long("menger", &["x", "y", "z", "level"], |x| menger(&x[..3], whole(&x[3]))),
    long("harmonic", &["l", "m", "x", "y", "z"], |x| harmonic(whole(&x[0]), whole(&x[1]), &x[2..])),
    short("profile", &["d", "eps"], |x| (&x[0] / (SQRT_2 * &x[1])).apply(Tanh)),
];

impl Shape {
    /// The shape's name and parameters, as in `circle(x, y, r)`.
    pub fn usage(&self) -> String {
        format!("{}({})", self.name, self.parameters.join(", "))
    }

    /// Checks the arguments, of which there must be one for each parameter, and returns the shape's formula.
    pub fn expand(&self, arguments: &[Expr]) -> Result<Expr, String> {
        for (&parameter, argument) in self.parameters.iter().zip(arguments) {
            let number = argument.number();
            let whole_within = |least: f64, most: f64| {
                let fits =
                    |number: f64| (number - number.round()).abs() < 1e-9 && (least..=most).contains(&number.round());
                (number.is_some_and(fits), format!("a constant whole number from {} to {most}", least + 0.0))
            };
            let (holds, requirement) = match (self.name, parameter) {
                (_, "x" | "y" | "z" | "d") => continue,
                (_, "level") => whole_within(0.0, MAX_LEVEL),
                (_, "l") => whole_within(0.0, MAX_DEGREE),
                (_, "m") => whole_within((-whole(&arguments[0])).into(), whole(&arguments[0]).into()),
                ("ellipse" | "ellipsoid" | "profile", _) => (number.is_none_or(|size| size > 0.0), "positive".into()),
                _ => (number.is_none_or(|size| size >= 0.0), "zero or positive".into()),
            };
            if !holds {
                let found = number.map_or(String::new(), |number| format!(", not {}", text::exact(number)));
                return Err(format!("`{parameter}` of `{}` must be {requirement}{found}", self.usage()));
            }
        }
        Ok((self.build)(arguments))
    }
}

fn whole(argument: &Expr) -> i32 {
    argument.number().expect("`expand` has checked it").round() as i32
}

fn length(vector: &[Expr]) -> Expr {
    vector.iter().map(|part| part * part).sum::<Expr>().apply(Sqrt)
}

/// The sines and the cosines, of period 1.
fn waves(point: &[Expr]) -> ([Expr; 3], [Expr; 3]) {
    [Sin, Cos].map(|wave| [0, 1, 2].map(|axis| (TAU * &point[axis]).apply(wave))).into()
}

fn cuboid(point: &[Expr], half_sides: &[Expr]) -> Expr {
    let depths: Vec<Expr> = point.iter().zip(half_sides).map(|(x, half)| half - x.apply(Abs)).collect();
    let least = depths[1..].iter().fold(depths[0].clone(), |least, depth| least.with(Min, depth));
    least.with(Max, 0.0) - length(&depths.iter().map(|depth| depth.with(Min, 0.0)).collect::<Vec<_>>())
}

/// The signed distance to an ellipsoid. In units of the shortest semi-axis, the nearest point is `a^2 y / (u + a^2 -
/// 1)` along each axis, for the one `u > 0` that puts it on the surface.
fn ellipsoid(point: &[Expr], semi_axes: &[Expr]) -> Expr {
    let unit = semi_axes[1..].iter().fold(semi_axes[0].clone(), |least, axis| least.with(Min, axis));
    // On a plane of symmetry `u` may be 0. A nudge off it changes the distance by no more than the nudge.
    let ys: Vec<Expr> = point.iter().map(|x| (x.apply(Abs) / &unit).with(Max, 1e-12)).collect();
    let gaps: Vec<Expr> = semi_axes.iter().map(|axis| (axis - &unit) / &unit * ((axis + &unit) / &unit)).collect();
    let moments: Vec<Expr> = ys.iter().zip(semi_axes).map(|(y, axis)| axis / &unit * y).collect();
    let over =
        |tops: &[Expr], u: &Expr| -> Vec<Expr> { tops.iter().zip(&gaps).map(|(top, gap)| top / (u + gap)).collect() };

    // The bracket may span many decades, so its logarithm is halved.
    let mut low = moments.iter().zip(&gaps).fold(Expr::from(0.0), |low, (moment, gap)| low.with(Max, moment - gap));
    let mut high = length(&moments);
    for _ in 0..9 {
        let middle = (&low * &high).apply(Sqrt);
        let is_past = length(&over(&moments, &middle)).with(Less, 1.0);
        low = is_past.select(&low, &middle);
        high = is_past.select(&middle, &high);
    }
    // One over that length is concave in `u`, so Newton's method on it never overshoots from below.
    let mut u = low.clone();
    for _ in 0..4 {
        let squares: Vec<Expr> = over(&moments, &u).iter().map(|part| part * part).collect();
        let total: Expr = squares.iter().cloned().sum();
        let slope: Expr = over(&squares, &u).into_iter().sum();
        u = (&u + (total.apply(Sqrt) - 1.0) * &total / slope).with(Max, &low).with(Min, &high);
    }
    unit * (1.0 - &u) * length(&over(&ys, &u))
}

/// Menger's sponge in the unit cube. A point is in a hole if, at some level, two of its ternary digits are 1.
fn menger(point: &[Expr], levels: i32) -> Expr {
    let is_within = |x: &Expr| Expr::from(0.0).with(LessOrEqual, x) * x.with(LessOrEqual, 1.0);
    let cube = is_within(&point[0]) * is_within(&point[1]) * is_within(&point[2]);
    (1..=levels).fold(cube, |solid, level| {
        let is_middle = |x: &Expr| {
            let digits = (3f64.powi(level) * x).apply(Floor);
            (&digits - 3.0 * (&digits / 3.0).apply(Floor)).with(Equal, 1.0)
        };
        solid * point.iter().map(is_middle).sum::<Expr>().with(Less, 2.0)
    })
}

/// A real spherical harmonic: orthonormal, and without the Condon-Shortley sign. Recurrences in the direction's
/// components need no angles, so the poles are ordinary points.
fn harmonic(degree: i32, order: i32, point: &[Expr]) -> Expr {
    let radius = length(point);
    let [x, y, z] = [0, 1, 2].map(|axis| radius.select(&point[axis] / &radius, f64::from(axis == 2)));
    let mut cosine = Expr::from(1.0);
    let mut sine = Expr::from(0.0);
    let mut norm = (0.25 / PI).sqrt();
    for m in (1..=order.abs()).map(f64::from) {
        (cosine, sine) = (&cosine * &x - &sine * &y, &cosine * &y + &sine * &x);
        norm *= (1.0 + 0.5 / m).sqrt();
    }
    let m = f64::from(order);
    let weight = |l: f64| ((l * l - m * m) / (4.0 * l * l - 1.0)).abs().sqrt();
    let mut before = Expr::from(0.0);
    let mut legendre = Expr::from(norm);
    for l in (order.abs() + 1..=degree).map(f64::from) {
        let next = (&z * &legendre - weight(l - 1.0) * before) / weight(l);
        before = legendre;
        legendre = next;
    }
    match order {
        0 => legendre,
        1.. => SQRT_2 * legendre * cosine,
        _ => SQRT_2 * legendre * sine,
    }
}
