//! The part of a potential that a run will visit: its wells, its stiffness and its interfaces.

use super::{Model, Sample, enclose, last_where};
use crate::{
    formula::{Expr, Function, Var},
    grid::Grid,
};

/// What the potential is like over a range of values.
#[derive(Clone, Debug)]
pub(crate) struct Landscape {
    /// The lowest and the highest well that the given values reach, if there are two.
    pub span: Option<[f64; 2]>,
    /// The largest `A f''` among the values and those wells.
    pub stiffness: f64,
    /// The width of a flat interface between the wells round the values, from 5% to 95% of the way.
    pub interface_width: Option<f64>,
}

impl Landscape {
    /// Surveys the potential around a field whose values span `range`, at all places and times.
    pub fn survey(model: &Model, range: [f64; 2]) -> Self {
        let either = |one: Self, other: Self| Self {
            span: one.span.into_iter().chain(other.span).reduce(enclose),
            stiffness: one.stiffness.max(other.stiffness),
            interface_width: one.interface_width.into_iter().chain(other.interface_width).reduce(f64::min),
        };
        let frozen = model.frozen_until(model.scope.end);
        let bulk = frozen
            .iter()
            .map(|frozen| Self::of_uniform(frozen, range))
            .reduce(either)
            .expect("there is a frozen model");
        let added = model.added_stiffness(bulk.span.map_or(range, |span| enclose(span, range)));
        Self { stiffness: bulk.stiffness + added, ..bulk }
    }

    fn of_uniform(model: &Model, range: [f64; 2]) -> Self {
        let phases = model.potential.phases(model.is_conserved(), range);
        let span = phases.span_for(range);
        let [low, high] = span.or(phases.lone_well.map(|well| [well; 2])).map_or(range, |wells| enclose(wells, range));
        let stiffness = largest_curvature(model, widened(model, [low, high]), 1.0);
        let pair = phases.pair_at(range[0].midpoint(range[1]));
        Self { span, stiffness, interface_width: pair.and_then(|pair| interface_width(model, pair)) }
    }
}

/// What schemes need to know of the potential.
#[derive(Clone, Copy)]
pub(crate) struct Wells {
    /// The two wells that defaults refer to, or else the ends of the field's expected range.
    pub ends: [f64; 2],
    /// The largest `A f''` between the ends; at least 0.
    pub stiffness: f64,
    /// The largest `-A f''` within the field's expected range; at least 0.
    pub concavity: f64,
    /// The energy of a flat interface, per area.
    pub tension: f64,
    /// The greatest height of `A f` above the chord between the ends.
    pub barrier: f64,
}

impl Wells {
    /// The wells at the start, in the place where the barrier is highest.
    pub fn of(model: &Model) -> Self {
        let frozen = model.frozen_until(0.0);
        frozen
            .iter()
            .map(Self::of_uniform)
            .max_by(|one, other| one.barrier.total_cmp(&other.barrier))
            .expect("there is a frozen model")
    }

    fn of_uniform(model: &Model) -> Self {
        let ends = model.bulk.wells.unwrap_or(model.bulk.expected_range);
        let energies = model.profile().at_each(&spread(ends[0], ends[1], INTERVALS));
        let chord = spread(energies[0], energies[INTERVALS], INTERVALS);
        let heights: Vec<f64> = energies.iter().zip(chord).map(|(energy, chord)| (energy - chord).max(0.0)).collect();
        let slopes: f64 = heights.iter().map(|height| (2.0 * model.kappa() * height).sqrt()).sum();
        Self {
            ends,
            stiffness: largest_curvature(model, ends, 1.0),
            concavity: largest_curvature(model, model.bulk.expected_range, -1.0),
            tension: slopes * (ends[1] - ends[0]) / INTERVALS as f64,
            barrier: heights.into_iter().fold(0.0, f64::max),
        }
    }
}

impl Model {
    /// For grains: the length over which a field's tail falls by a factor of about four, or else a cell.
    pub fn grain_width(&self, grid: &Grid) -> f64 {
        (self.kappa() / self.scale).sqrt().max(grid.spacing())
    }

    /// For a mole fraction: each pair of wells at the start, ascending.
    pub fn gaps(&self) -> Vec<[f64; 2]> {
        merged(self.frozen_until(0.0).iter().flat_map(Self::own_gaps).collect())
    }

    fn own_gaps(&self) -> Vec<[f64; 2]> {
        self.potential.phases(self.is_conserved(), [0.0, 1.0]).pairs
    }

    /// The stretches within [`Self::gaps`] in which the potential is concave.
    pub fn spinodals(&self) -> Vec<[f64; 2]> {
        let mut stretches = Vec::new();
        for model in self.frozen_until(0.0) {
            let curvature = model.energy().derivative(Var::Value).derivative(Var::Value);
            for [low, high] in model.own_gaps() {
                let values = spread(low, high, INTERVALS);
                let mut is_concave: Vec<bool> = curvature.at_each(&values).iter().map(|&value| value < 0.0).collect();
                [is_concave[0], is_concave[INTERVALS]] = [false; 2];
                let turns = (0..INTERVALS).filter(|&at| is_concave[at] != is_concave[at + 1]);
                let end = |at: usize| {
                    last_where(values[at], values[at + 1], |phi| (curvature.at(phi) < 0.0) == is_concave[at])
                };
                stretches.extend_from_slice(turns.map(end).collect::<Vec<_>>().as_chunks().0);
            }
        }
        merged(stretches)
    }

    /// `f` across one interface, as a formula in one field.
    pub fn profile(&self) -> Expr {
        if self.has_one_field() { self.bulk_energy() } else { self.scale * self.potential.energy() }
    }
}

/// Ranges in ascending order, with those that overlap made one.
fn merged(mut ranges: Vec<[f64; 2]>) -> Vec<[f64; 2]> {
    ranges.sort_by(|one, other| one[0].total_cmp(&other[0]));
    ranges.dedup_by(|upper, lower| {
        let overlaps = upper[0] < lower[1];
        if overlaps {
            *lower = enclose(*lower, *upper);
        }
        overlaps
    });
    ranges
}

/// A range of one field, widened to where stress and the walls' energies push the cells.
fn widened(model: &Model, [low, high]: [f64; 2]) -> [f64; 2] {
    if !model.has_one_field() || (model.elasticity.is_none() && !model.has_wall_energy()) {
        return [low, high];
    }
    let energy = model.profile();
    let cells = model.cells_until(model.scope.end);
    let holds_somewhere =
        |excess: &Expr, phi: f64| Sample::values(&cells, &excess.of(&phi.into())).iter().any(|&value| value > 0.0);
    let stress = match model.linear_misfit() {
        Some((variant, _)) => -variant.drive() * &variant.amount,
        None => model.elastic_stiffening().unwrap_or(0.0.into()),
    };
    let tilt = f64::from(model.is_conserved() && low < high) * (stress.of(&high.into()) - stress.of(&low.into()))
        / (high - low).max(f64::MIN_POSITIVE);
    let slope = (&energy + stress).derivative(Var::Value) - tilt;
    [(low, -1.0), (high, 1.0)].map(|(end, outward)| {
        let farthest = end + outward * 8.0 * (high - low).max(end.abs());
        let stressed = last_where(end, farthest, |phi| holds_somewhere(&(-outward * &slope), phi));
        // At rest, the slope of a wall's energy balances `sqrt(2 kappa f)`. The cell beside it lies about half as far out.
        let beside_walls = model.walls.iter().filter(|wall| wall.has_energy()).map(|wall| {
            let height = (&energy - energy.at(end)).with(Function::Max, 0.0);
            let excess = -outward * model.energy_of(wall).derivative(Var::Value)
                - (2.0 * model.kappa() * height).apply(Function::Sqrt);
            end.midpoint(last_where(end, farthest, |phi| holds_somewhere(&excess, phi)))
        });
        beside_walls.fold(stressed, if outward > 0.0 { f64::max } else { f64::min })
    })
}

/// The potential is sampled in this many intervals.
const INTERVALS: usize = 2000;

/// The largest `sign A f''` within a range; at least 0.
fn largest_curvature(model: &Model, [low, high]: [f64; 2], sign: f64) -> f64 {
    let curvatures =
        model.profile().derivative(Var::Value).derivative(Var::Value).at_each(&spread(low, high, INTERVALS));
    curvatures.into_iter().map(|curvature| sign * curvature).filter(|value| value.is_finite()).fold(0.0, f64::max)
}

/// `intervals + 1` evenly spaced points, ends included.
pub(crate) fn spread(low: f64, high: f64, intervals: usize) -> Vec<f64> {
    (0..=intervals).map(|index| low + (high - low) * index as f64 / intervals as f64).collect()
}

/// The width from 5% to 95% of the way between two wells. At rest `kappa phi'^2 / 2` equals the height of `A f` above
/// their chord.
fn interface_width(model: &Model, [low, high]: [f64; 2]) -> Option<f64> {
    let energy = model.profile();
    let gap = high - low;
    let intervals = 400;
    let step = 0.9 * gap / intervals as f64;
    let points = spread(low + 0.05 * gap + step / 2.0, high - 0.05 * gap - step / 2.0, intervals - 1);
    let base = energy.at(low);
    let tilt = (energy.at(high) - energy.at(low)) / gap;
    let heights = energy.at_each(&points).into_iter().zip(&points).map(|(f, phi)| f - base - tilt * (phi - low));
    // A `kappa` that varies otherwise than with phi counts with its largest value.
    let kappa =
        Some(model.kappas[0][0].clone()).filter(|kappa| model.has_one_field() && !kappa.uses(|var| var != Var::Value));
    let kappas = kappa.unwrap_or(model.kappa().into()).at_each(&points);
    let width: f64 = heights.zip(kappas).map(|(height, kappa)| step * (kappa / (2.0 * height)).sqrt()).sum();
    width.is_finite().then_some(width)
}
