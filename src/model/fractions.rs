//! The fields on a face, where the energy has logarithms of fractions.
//!
//! A face takes each fraction's logarithmic mean, `L = (a - b) / (ln a - ln b)`, scaled so that the fractions keep their
//! sum. Then `L grad ln c = grad c`: the entropy gives Fick's law, and no flux drains a cell that is empty.

use super::Model;
use crate::formula::{Expr, Function::*, Var};

/// Below this difference of two logarithms, a series takes the place of the quotient.
const NEAR: f64 = 0.1;

/// The arguments of an energy's logarithms, where all are affine in the fields.
#[derive(Clone, Debug)]
pub(crate) struct Fractions(Vec<Fraction>);

#[derive(Clone, Debug)]
struct Fraction {
    /// The fraction is `offset + sum of slopes[i] u_i`.
    offset: f64,
    slopes: Vec<f64>,
    /// The value below which its logarithm is regularised, or 0.
    floor: f64,
}

impl Fraction {
    fn of(model: &Model, argument: &Expr) -> Option<Self> {
        let slope = |field: usize| argument.derivative(Var::unknown(field)).without_zeros().number();
        let slopes: Vec<f64> = (0..model.unknowns.len()).map(slope).collect::<Option<_>>()?;
        let offset = argument.substitute(|var| var.is_unknown().then(|| 0.0.into())).number()?;
        let floor = match &model.continued_logarithms {
            Some((_, limit)) => *limit,
            None => model.bulk.continued_past[usize::from(slopes[0] < 0.0)].map_or(0.0, |limit| argument.at(limit)),
        };
        Some(Self { offset, slopes, floor })
    }

    fn shares_a_field_with(&self, other: &Self) -> bool {
        self.slopes.iter().zip(&other.slopes).any(|(one, other)| one * other != 0.0)
    }
}

impl Fractions {
    /// The model's fractions, if a conserved field's mobility depends on the fields and not on the place. Noise is only
    /// in balance with the arithmetic mean.
    pub(super) fn of(model: &Model) -> Option<Self> {
        let conserved = model.mobilities.iter().zip(&model.unknowns).filter(|(_, unknown)| unknown.is_conserved);
        let mobilities: Vec<Expr> = conserved.flat_map(|(row, _)| row.clone()).collect();
        let suits = Expr::any_uses(&mobilities, Var::is_unknown) && !Expr::any_uses(&mobilities, Var::is_place);
        if !suits || model.temperature > 0.0 {
            return None;
        }
        let continued = model.continued_logarithms.as_ref().map(|continued| continued.0.clone());
        let arguments = continued.unwrap_or_else(|| model.energy().arguments_of_logarithms());
        let fractions: Vec<Fraction> = arguments.iter().filter_map(|argument| Fraction::of(model, argument)).collect();
        (!fractions.is_empty()).then_some(Self(fractions))
    }

    /// Each fraction and its logarithm, as formulas of the model.
    pub(super) fn values_and_logarithms(&self) -> Vec<[Expr; 2]> {
        let of_one = |Fraction { offset, slopes, floor }: &Fraction| {
            let value = *offset + Expr::dot(slopes, (0..).map(Var::unknown));
            let value = if *floor > 0.0 { value.with(Max, floor) } else { value };
            [value.clone(), value.apply(Log)]
        };
        self.0.iter().map(of_one).collect()
    }

    /// The face's value of each field that a fraction depends on alone. `cells` has, for each fraction, its value and its
    /// logarithm in both cells of the face.
    pub fn on_face(&self, cells: &[[[Expr; 2]; 2]]) -> Vec<Option<Expr>> {
        let means: Vec<Expr> = cells.iter().map(|[values, logarithms]| logarithmic_mean(values, logarithms)).collect();
        let of_field = |field: usize| {
            let number = self.sole_fraction_of(field)?;
            let Fraction { offset, slopes, .. } = &self.0[number];
            let scale = self.whole_of(number).map_or(1.0.into(), |(parts, sum)| {
                sum / parts.into_iter().map(|part| means[part].clone()).sum::<Expr>()
            });
            Some((&means[number] * scale - offset) * slopes[field].recip())
        };
        (0..self.0[0].slopes.len()).map(of_field).collect()
    }

    /// The fraction that depends on this field alone. One without an offset keeps a small field's digits.
    pub fn sole_fraction_of(&self, field: usize) -> Option<usize> {
        let is_sole = |&number: &usize| {
            self.0[number].slopes.iter().enumerate().all(|(other, &slope)| (slope != 0.0) == (other == field))
        };
        (0..self.0.len()).filter(is_sole).min_by_key(|&number| self.0[number].offset != 0.0)
    }

    /// The fractions that are linked to this one by their fields, and their sum, if that is a constant.
    fn whole_of(&self, number: usize) -> Option<(Vec<usize>, f64)> {
        let mut parts = vec![number];
        let is_linked = |parts: &[usize], other: usize| {
            !parts.contains(&other) && parts.iter().any(|&part| self.0[part].shares_a_field_with(&self.0[other]))
        };
        while let Some(other) = (0..self.0.len()).find(|&other| is_linked(&parts, other)) {
            parts.push(other);
        }
        parts.sort_unstable();
        let slope = |field: usize| parts.iter().map(|&part| self.0[part].slopes[field]).sum::<f64>();
        let is_constant = (0..self.0[0].slopes.len()).all(|field| slope(field) == 0.0);
        let sum = parts.iter().map(|&part| self.0[part].offset).sum();
        is_constant.then_some((parts, sum))
    }
}

/// With `d = ln a - ln b`, the mean is `(a + b) / 2` times `tanh(d / 2) / (d / 2)`.
fn logarithmic_mean([a, b]: &[Expr; 2], [ln_a, ln_b]: &[Expr; 2]) -> Expr {
    let difference = ln_a - ln_b;
    let square = difference.pow(2.0);
    let series = [-17.0 / 40320.0, 1.0 / 240.0, -1.0 / 24.0, 0.5];
    let series = series.into_iter().fold(0.0.into(), |sum: Expr, coefficient| sum * &square + coefficient);
    square.with(Less, NEAR * NEAR).select((a + b) * series, (a - b) / difference)
}
