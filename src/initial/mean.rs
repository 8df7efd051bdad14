//! Gives a start a chosen mean by `phi + factor * f(phi)`, which moves interfaces and leaves the
//! phases alone (Yoon et al. 2021). `f` is measured from the chord between the wells around `phi`.

use crate::{
    error::Result,
    formula::{Expr, Var},
    model::Model,
    origin::Origin,
    text,
};

/// How far past a well a value may go, relative to the gap between wells. Next to a well, `f` is only rounding error.
const SLACK: f64 = 1e-10;

/// The key `initial.mean`, with the potential that it needs.
#[derive(Clone, Debug)]
pub(crate) struct Mean {
    pub target: f64,
    energy: Expr,
    /// Each well and its `f`, ascending.
    wells: Vec<[f64; 2]>,
    origin: Origin,
}

impl Mean {
    pub fn new(target: f64, model: &Model, origin: Origin) -> Result<Self> {
        let wells = model.bulk.phases.wells();
        let energy = model.bulk_energy().at_var(Var::Time, &0.0.into());
        if energy.uses(Var::is_place) {
            return Err(origin.error(
                "`initial.mean` moves the interfaces between wells, and those of this potential depend on the place",
            ));
        }
        if wells.len() < 2 {
            return Err(
                origin.error("`initial.mean` moves the interfaces between wells, and this potential has no two")
            );
        }
        Ok(Self { target, wells: wells.into_iter().map(|well| [well, energy.at(well)]).collect(), energy, origin })
    }

    /// The height of `f` over the chord, and the wells at its ends; `None` where phi stays as it is.
    fn above_chord(&self, phi: f64, energy: f64) -> Option<(f64, [f64; 2])> {
        let above = self.wells.partition_point(|well| well[0] < phi);
        let &[low, at_low] = self.wells.get(above.checked_sub(1)?)?;
        let &[high, at_high] = self.wells.get(above)?;
        let height = energy - at_low - (at_high - at_low) * (phi - low) / (high - low);
        (phi < high && height > 0.0).then_some((height, [low, high]))
    }

    pub(super) fn survey(&self) -> Survey<'_> {
        Survey { mean: self, cells: 0.0, total: 0.0, weight: 0.0, factors: [f64::NEG_INFINITY, f64::INFINITY] }
    }

    /// Adds `factor` times the height of `f` to each value.
    pub(super) fn shift(&self, values: &mut [f64], factor: f64) {
        let energies = self.energy.at_each(values);
        for (phi, energy) in values.iter_mut().zip(energies) {
            *phi += self.above_chord(*phi, energy).map_or(0.0, |(height, _)| factor * height);
        }
    }
}

/// The sums over a start that decide the factor.
pub(super) struct Survey<'a> {
    mean: &'a Mean,
    cells: f64,
    total: f64,
    /// The sum of the heights of `f`.
    weight: f64,
    /// The least and the greatest factor that take no cell past a well.
    factors: [f64; 2],
}

impl Survey<'_> {
    pub fn add(&mut self, values: &[f64]) {
        let mut heights = self.mean.energy.at_each(values);
        for (&phi, height) in values.iter().zip(&mut heights) {
            let above_chord = self.mean.above_chord(phi, *height);
            *height = above_chord.map_or(0.0, |above_chord| above_chord.0);
            if let Some((height, [low, high])) = above_chord {
                let slack = SLACK * (high - low);
                let [least, greatest] = self.factors;
                self.factors = [least.max((low - slack - phi) / height), greatest.min((high + slack - phi) / height)];
            }
        }
        self.cells += values.len() as f64;
        self.total += pairwise_sum(values);
        self.weight += pairwise_sum(&heights);
    }

    /// The factor that gives the start its target mean, if there is one.
    pub fn factor(&self) -> Result<f64> {
        let Mean { target, wells, origin, .. } = self.mean;
        let found = self.total / self.cells;
        let rate = self.weight / self.cells;
        let factor = (target - found) / rate;
        let shown = |value| text::significant(value, 6);
        if (target - found).abs() <= 4.0 * f64::EPSILON * (wells[1][0] - wells[0][0]) {
            Ok(0.0)
        } else if rate == 0.0 {
            Err(origin.error(format!(
                "`initial.mean` moves the cells between two wells, and this start, whose mean is {}, has none; give its interfaces a width, with `profile` or `eps`",
                shown(found)
            )))
        } else if (self.factors[0]..=self.factors[1]).contains(&factor) {
            Ok(factor)
        } else {
            let [least, greatest] = self.factors.map(|factor| shown(found + factor * rate));
            let found = shown(found);
            Err(origin.error(format!(
                "`initial.mean` would push phi past a well: this start has the mean {found}, and can reach {least} to {greatest}; resize its shapes"
            )))
        }
    }
}

fn pairwise_sum(values: &[f64]) -> f64 {
    let (left, right) = values.split_at(values.len() / 2);
    if values.len() <= 16 { values.iter().sum() } else { pairwise_sum(left) + pairwise_sum(right) }
}
