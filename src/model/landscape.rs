//! The part of a potential that a run will visit: its wells, its stiffness and its interfaces.

use super::Model;
use crate::formula::{Expr, Var};

#[derive(Clone, Debug)]
pub(crate) struct Landscape {
    /// The wells that enclose the given values, and those between them, ascending.
    pub wells: Vec<f64>,
    /// The largest `A f''` among the values and those wells.
    pub stiffness: f64,
    /// Of a flat interface between the first two wells, from 5% to 95% of the way.
    pub interface_width: Option<f64>,
}

impl Landscape {
    /// Surveys the potential around a field whose values span `range`.
    pub fn survey(model: &Model, range: [f64; 2]) -> Self {
        let slope = model.potential.energy().derivative(Var::Value);
        let reach = 2.0 * range[0].abs().max(range[1].abs()).max(1.5);
        let mut farther = [1.0, 16.0, 256.0, 4096.0].into_iter().map(|factor| minima(&slope, factor * reach));
        let wells = enclosing(&farther.find(|wells| wells.len() > 1).unwrap_or_else(|| minima(&slope, reach)), range);
        let low = wells.iter().copied().fold(range[0], f64::min);
        let high = wells.iter().copied().fold(range[1], f64::max);
        let curvatures = slope.derivative(Var::Value).at_each(&spread(low, high, 1000));
        let stiffness = model.scale * curvatures.into_iter().filter(|value| value.is_finite()).fold(0.0, f64::max);
        let interface_width = wells.first_chunk().and_then(|&pair| interface_width(model, pair));
        Self { wells, stiffness, interface_width }
    }

    /// The two wells that a config's defaults refer to, since those are fixed before the start is known.
    pub fn central_wells(model: &Model) -> Option<[f64; 2]> {
        Self::survey(model, [0.5; 2]).span()
    }

    /// One range for all pictures of a run: that of the wells, or else that of the start.
    pub fn colour_range(&self, [low, high]: [f64; 2]) -> [f64; 2] {
        self.span().unwrap_or(if low < high { [low, high] } else { [low - 1.0, high + 1.0] })
    }

    /// The lowest and the highest well, if there are two.
    pub fn span(&self) -> Option<[f64; 2]> {
        match self.wells[..] {
            [low, .., high] => Some([low, high]),
            _ => None,
        }
    }
}

/// What schemes need to know of the potential before the start is known.
#[derive(Clone, Copy)]
pub(crate) struct Wells {
    /// The central ones, or else -1 and 1.
    pub ends: [f64; 2],
    /// The largest `A f''` between them, and the largest `-A f''`; at least 0.
    pub stiffness: f64,
    pub concavity: f64,
    /// The energy of a flat interface, per area.
    pub tension: f64,
}

impl Wells {
    pub fn of(model: &Model) -> Self {
        const INTERVALS: usize = 2000;
        let ends = Landscape::central_wells(model).unwrap_or([-1.0, 1.0]);
        let points = spread(ends[0], ends[1], INTERVALS);
        let (curvatures, energies) =
            (model.force().derivative(Var::Value).at_each(&points), model.bulk_energy().at_each(&points));
        let largest = |sign: f64| {
            curvatures.iter().map(|curvature| sign * curvature).filter(|value| value.is_finite()).fold(0.0, f64::max)
        };
        let chord = spread(energies[0], energies[INTERVALS], INTERVALS);
        let slopes =
            energies.iter().zip(chord).map(|(energy, chord)| (2.0 * model.kappa * (energy - chord)).max(0.0).sqrt());
        let tension = slopes.sum::<f64>() * (ends[1] - ends[0]) / INTERVALS as f64;
        Self { ends, stiffness: largest(1.0), concavity: largest(-1.0), tension }
    }
}

/// `intervals + 1` evenly spaced points, ends included.
pub(crate) fn spread(low: f64, high: f64, intervals: usize) -> Vec<f64> {
    (0..=intervals).map(|index| low + (high - low) * index as f64 / intervals as f64).collect()
}

/// Those within `reach` of 0.
fn minima(slope: &Expr, reach: f64) -> Vec<f64> {
    let points = spread(-reach, reach, 8191);
    // Where the potential is undefined it acts as a wall, which may stand very close to a well.
    let slopes_at = |points: &[f64]| -> Vec<f64> {
        slope
            .at_each(points)
            .into_iter()
            .zip(points)
            .map(|(slope, &phi)| if slope.is_nan() { phi } else { slope })
            .collect()
    };
    let slopes = slopes_at(&points);
    let rising = (1..points.len()).filter(|&index| slopes[index - 1] < 0.0 && slopes[index] >= 0.0);
    let (mut lows, mut highs): (Vec<f64>, Vec<f64>) = rising.map(|index| (points[index - 1], points[index])).unzip();
    for _ in 0..50 {
        let middles: Vec<f64> = lows.iter().zip(&highs).map(|(low, high)| 0.5 * (low + high)).collect();
        for (index, slope) in slopes_at(&middles).into_iter().enumerate() {
            *if slope < 0.0 { &mut lows[index] } else { &mut highs[index] } = middles[index];
        }
    }
    // Next to a wall, the search may have ended on the wall and not in a well.
    let is_well = |(low, high): &(f64, f64)| slope.at(*low) < 0.0 && slope.at(*high) >= 0.0;
    // Wells are usually round numbers, and end up as labels.
    lows.into_iter().zip(highs).filter(is_well).map(|(_, well)| (well * 1e12).round() / 1e12 + 0.0).collect()
}

/// From the last well at or below the range to the first at or above it, and at least two.
fn enclosing(wells: &[f64], [low, high]: [f64; 2]) -> Vec<f64> {
    if wells.len() < 2 {
        return wells.to_vec();
    }
    // A start that overshoots a well by a little noise does not reach the next one.
    let slack = 0.1 * (wells[1] - wells[0]);
    let first = wells.partition_point(|&well| well <= low + slack).saturating_sub(1).min(wells.len() - 2);
    let last = wells.partition_point(|&well| well < high - slack).clamp(first + 1, wells.len() - 1);
    wells[first..=last].to_vec()
}

/// At rest `kappa phi'^2 / 2` equals the height of `A f` above the chord between the wells.
fn interface_width(model: &Model, [low, high]: [f64; 2]) -> Option<f64> {
    let energy = model.bulk_energy();
    let (gap, intervals) = (high - low, 400);
    let step = 0.9 * gap / intervals as f64;
    let points = spread(low + 0.05 * gap + step / 2.0, high - 0.05 * gap - step / 2.0, intervals - 1);
    let (base, tilt) = (energy.at(low), (energy.at(high) - energy.at(low)) / gap);
    let heights = energy.at_each(&points).into_iter().zip(&points).map(|(f, phi)| f - base - tilt * (phi - low));
    let width: f64 = heights.map(|height| step * (model.kappa / (2.0 * height)).sqrt()).sum();
    width.is_finite().then_some(width)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::{EQUATIONS, Potential};

    fn model(potential: Potential) -> Model {
        Model::new(&EQUATIONS[0], potential)
    }

    #[test]
    fn the_double_well_has_its_textbook_figures() {
        let landscape = Landscape::survey(&model(Potential::DoubleWell), [0.3, 0.4]);
        assert_eq!(landscape.wells, [-1.0, 1.0]);
        assert!((landscape.stiffness - 2.0).abs() < 1e-9);
        assert!((landscape.interface_width.unwrap() - 8f64.sqrt() * 0.9f64.atanh()).abs() < 1e-3);
    }

    #[test]
    fn wells_far_from_the_start_are_found() {
        let phi = Expr::from(Var::Value);
        for far in [4.0, 100.0] {
            assert_eq!(
                Landscape::central_wells(&model(Potential::Formula((&phi * (far - &phi)).pow(2.0)))),
                Some([0.0, far])
            );
        }
    }

    #[test]
    fn modica_mortola_spans_the_integers_around_the_start() {
        let landscape = Landscape::survey(&model(Potential::ModicaMortola { alpha: 2.0 }), [-0.01, 2.4]);
        assert_eq!(landscape.wells, [0.0, 1.0, 2.0, 3.0]);
        assert!((landscape.interface_width.unwrap() - 0.96 * 2f64.sqrt()).abs() < 0.01);
    }
}
