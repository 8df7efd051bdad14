//! Finds the phases of a potential, in whatever units it is written.
//!
//! A field that is not conserved settles in the minima of `f`. A conserved one splits into the two values at which a
//! common tangent touches `f`: the ends of a gap in its convex hull. Both kinds are called wells.

use super::spread;
use crate::formula::{Expr, Program, Var};

const INTERVALS: usize = 2048;
/// Once a window has wells, one this much wider is searched too, since a deeper well may lie outside.
const WIDENING: usize = 8;
/// A gap must rise this far above its tangent, relative to the size of `f`, to be more than rounding.
const LEAST_BARRIER: f64 = 1e-12;

/// The wells of a potential, and the ends of its domain.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Phases {
    /// Each pair of wells that an interface can join, ascending.
    pub pairs: Vec<[f64; 2]>,
    /// The only minimum, if there are no pairs and the field is not conserved.
    pub lone_well: Option<f64>,
    /// Where `f` stops being defined, below and above, if that is near the wells.
    pub edges: [Option<f64>; 2],
}

impl Phases {
    /// The phases of a list of ascending wells, in which neighbours pair up.
    pub fn between(wells: &[f64]) -> Self {
        let lone_well = if let [only] = wells { Some(*only) } else { None };
        Self { pairs: wells.windows(2).map(|pair| [pair[0], pair[1]]).collect(), lone_well, edges: [None; 2] }
    }

    /// Searches ever wider windows round the values of a start; and failing that, round 0 on all scales.
    pub fn search(energy: &Expr, is_conserved: bool, [low, high]: [f64; 2]) -> Self {
        // A linear term only costs digits here.
        let energy = if is_conserved { energy.split_affine(Var::Value).rest } else { energy.clone() };
        let curve = Curve::new(&energy);
        let size = low.abs().max(high.abs());
        let round_start =
            curve.widen(is_conserved, low.midpoint(high), (high - low).max(1e-6 * size), 1e6 * size.max(1.0));
        if !round_start.pairs.is_empty() {
            return round_start;
        }
        let round_zero = curve.widen(is_conserved, 0.0, 0.0, size);
        if round_zero.pairs.is_empty() { round_start } else { round_zero }
    }

    pub fn wells(&self) -> Vec<f64> {
        let mut wells: Vec<f64> = self.pairs.as_flattened().iter().copied().chain(self.lone_well).collect();
        wells.dedup();
        wells
    }

    /// The pair that holds a value, or else the nearest. A value in a well between two pairs takes the upper one.
    pub fn pair_at(&self, value: f64) -> Option<[f64; 2]> {
        let distance = |&[low, high]: &[f64; 2]| (value + 0.1 * (high - low) - high).max(low - value).max(0.0);
        self.pairs.iter().rev().copied().min_by(|one, other| distance(one).total_cmp(&distance(other)))
    }

    /// The lowest and the highest well of the pairs that a field with this range reaches into.
    pub fn span_for(&self, [low, high]: [f64; 2]) -> Option<[f64; 2]> {
        // A start that overshoots a well by a little noise does not reach the next pair.
        let is_reached =
            |[first, last]: &&[f64; 2]| low < last - 0.1 * (last - first) && first + 0.1 * (last - first) < high;
        let reached = self.pairs.iter().filter(is_reached).copied();
        reached.reduce(|lower, upper| [lower[0], upper[1]]).or(self.pair_at(low.midpoint(high)))
    }
}

/// `f` and its slope.
struct Curve {
    energy: Expr,
    slope: Expr,
    both: Program,
}

/// Points across the part of a window in which `f` is defined, and the ends at which it stops being so.
struct Window {
    points: Vec<f64>,
    edges: [Option<f64>; 2],
}

impl Curve {
    fn new(energy: &Expr) -> Self {
        let slope = energy.derivative(Var::Value);
        Self { both: Program::new(&[energy.clone(), slope.clone()]), energy: energy.clone(), slope }
    }

    fn energy_at(&self, phi: f64) -> f64 {
        self.both.evaluate(|_| phi)[0]
    }

    fn slope_at(&self, phi: f64) -> f64 {
        self.both.evaluate(|_| phi)[1]
    }

    /// Doubles the window's reach, up to `farthest`, until it holds a pair of wells.
    fn widen(&self, is_conserved: bool, centre: f64, nearest: f64, farthest: f64) -> Phases {
        let search = |reach: f64, intervals: usize| {
            let window = self.window(centre, reach, intervals)?;
            let phases = if is_conserved {
                self.common_tangents(&window)
            } else {
                Phases::between(&self.minima(&window.points, 0.0))
            };
            Some(Phases { edges: window.edges, ..phases })
        };
        let mut best = Phases::default();
        let reaches =
            std::iter::successors(Some(if nearest > 0.0 { nearest } else { 1e-12 }), |reach| Some(2.0 * reach));
        for reach in reaches.take_while(|&reach| reach <= farthest) {
            let Some(found) = search(reach, INTERVALS) else { continue };
            if !found.pairs.is_empty() {
                // Far out, a fitted polynomial may fall without bound, and then has no closed hull.
                let wider = search(WIDENING as f64 * reach, WIDENING * INTERVALS);
                return wider.filter(|wider| !wider.pairs.is_empty()).unwrap_or(found);
            }
            let is_whole_domain = found.edges.iter().all(Option::is_some);
            best = Phases { lone_well: best.lone_well.or(found.lone_well), ..found };
            if is_whole_domain {
                break;
            }
        }
        best
    }

    /// The window within `reach` of `centre`, cut down to the nearest stretch in which `f` is defined.
    fn window(&self, centre: f64, reach: f64, intervals: usize) -> Option<Window> {
        // Off centre, so that no point is a round number, at which a formula may have a removable singularity.
        let points = spread(centre - reach, centre + 1.0123 * reach, intervals);
        let values = self.energy.at_each(&points).into_iter().zip(self.slope.at_each(&points));
        let is_defined: Vec<bool> = values.map(|(energy, slope)| energy.is_finite() && slope.is_finite()).collect();
        let nearest = (0..=intervals).filter(|&at| is_defined[at]).min_by_key(|at| at.abs_diff(intervals / 2))?;
        let edge = |inside: usize, outside: usize| {
            last_where(points[inside], points[outside], |phi| {
                self.both.evaluate(|_| phi).iter().all(|part| part.is_finite())
            })
        };
        let below = (0..nearest).rfind(|&at| !is_defined[at]).map(|at| edge(at + 1, at));
        let above = (nearest..=intervals).find(|&at| !is_defined[at]).map(|at| edge(at - 1, at));
        let [low, high] = [below.unwrap_or(points[0]), above.unwrap_or(points[intervals])];
        let points = spread(low, high, intervals).into_iter().map(|point| point.clamp(low, high)).collect();
        Some(Window { points, edges: [below, above] })
    }

    /// The minima of `f - tilt phi`.
    fn minima(&self, points: &[f64], tilt: f64) -> Vec<f64> {
        let slopes = self.slope.at_each(points);
        let rising = (1..points.len()).filter(|&at| slopes[at - 1] < tilt && slopes[at] >= tilt);
        let found: Vec<f64> = rising.map(|at| self.touching(tilt, points[at - 1], points[at])).collect();
        let gap =
            if let [first, second, ..] = found[..] { second - first } else { points[points.len() - 1] - points[0] };
        found.into_iter().map(|well| self.tidied(well, gap)).collect()
    }

    /// Where the slope rises through `tilt`, between two points.
    fn touching(&self, tilt: f64, low: f64, high: f64) -> f64 {
        last_where(low, high, |phi| self.slope_at(phi) < tilt)
    }

    /// Rounds a well to about 11 digits of the `gap`. Wells are often round numbers, and end up as labels.
    fn tidied(&self, well: f64, gap: f64) -> f64 {
        let decimals = (11.0 - gap.log10().floor()).max(0.0) as usize;
        let tidy = format!("{well:.decimals$}").parse().unwrap_or(well) + 0.0;
        if self.slope_at(tidy).is_finite() { tidy } else { well }
    }

    /// The pairs of wells of a conserved field: the gaps in the convex hull of `f`.
    fn common_tangents(&self, Window { points, edges }: &Window) -> Phases {
        let energies = self.energy.at_each(points);
        let last = points.len() - 1;
        let mut pairs = Vec::new();
        for ends in lower_hull(points, &energies).windows(2) {
            let [first, second] = [ends[0], ends[1]];
            // A gap that runs into the end of the window is not closed there.
            let is_open = (first == 0 && edges[0].is_none()) || (second == last && edges[1].is_none());
            if is_open || second - first < 4 {
                continue;
            }
            let chord = spread(energies[first], energies[second], second - first);
            let barrier = energies[first..].iter().zip(chord).map(|(energy, chord)| energy - chord).fold(0.0, f64::max);
            let least = LEAST_BARRIER * energies[first].abs().max(energies[second].abs());
            if barrier > least && self.slope_allows(barrier, &points[first..=second]) {
                pairs.extend(Phases::between(&self.wells_on_tangent(points, [first, second], barrier)).pairs);
            }
        }
        // Two gaps that meet in one well have each found it, to rounding.
        for upper in 1..pairs.len() {
            if pairs[upper][0] - pairs[upper - 1][1] < points[1] - points[0] {
                pairs[upper][0] = pairs[upper - 1][1];
            }
        }
        Phases { pairs, ..Phases::default() }
    }

    /// Whether the slope falls enough across these points for `f` to have such a barrier. A true barrier needs a fall
    /// of four times its height over its width. One made of rounding, as that of `ln(1 - phi)` near 0, has none.
    fn slope_allows(&self, barrier: f64, points: &[f64]) -> bool {
        let least_fall = barrier / (points[points.len() - 1] - points[0]);
        let mut highest = f64::MIN;
        self.slope.at_each(points).into_iter().any(|slope| {
            highest = highest.max(slope);
            highest - slope > least_fall
        })
    }

    /// The exact ends of a gap that the hull has near the points of these indices, and any well as deep between them.
    fn wells_on_tangent(&self, points: &[f64], ends: [usize; 2], barrier: f64) -> Vec<f64> {
        let brackets = ends.map(|end| [points[end.saturating_sub(2)], points[(end + 2).min(points.len() - 1)]]);
        let chord_slope = |[low, high]: [f64; 2]| (self.energy_at(high) - self.energy_at(low)) / (high - low);
        // This is Newton's method for the tangent's slope.
        let closer = |wells: [f64; 2], _| brackets.map(|[low, high]| self.touching(chord_slope(wells), low, high));
        let [low, high] = (0..5).fold(ends.map(|end| points[end]), closer);

        let tilt = chord_slope([low, high]);
        let height = |phi: f64| self.energy_at(phi) - self.energy_at(low) - tilt * (phi - low);
        let between = self.minima(&points[ends[0] + 2..ends[1] - 1], tilt).into_iter();
        let [low, high] = [low, high].map(|well| self.tidied(well, high - low));
        [low].into_iter().chain(between.filter(|&well| height(well) < 1e-9 * barrier)).chain([high]).collect()
    }
}

/// The indices of the corners of the lower convex hull, by Andrew's monotone chain.
fn lower_hull(x: &[f64], y: &[f64]) -> Vec<usize> {
    let slope = |from: usize, to: usize| (y[to] - y[from]) / (x[to] - x[from]);
    let mut hull: Vec<usize> = Vec::new();
    for next in 0..x.len() {
        while let [.., before, corner] = hull[..]
            && slope(before, corner) >= slope(corner, next)
        {
            hull.pop();
        }
        hull.push(next);
    }
    hull
}

/// Going from `inside` to `outside`, the last value for which a condition `holds`; by bisection.
pub(crate) fn last_where(mut inside: f64, mut outside: f64, holds: impl Fn(f64) -> bool) -> f64 {
    for _ in 0..80 {
        let middle = inside.midpoint(outside);
        if holds(middle) { inside = middle } else { outside = middle }
    }
    inside
}
