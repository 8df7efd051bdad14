//! What a file's stored values mean. Where that is in doubt, the user is asked to say.

use crate::{model::enclose, text};
use std::fmt;

/// The most distinct values that a survey keeps track of.
const MAX_DISTINCT: usize = 256;
/// A picture that is no brighter than this share of white holds numbers, and not shades.
const NEARLY_BLACK: f64 = 0.125;

/// What the config says about turning stored values into those of the field.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Mapping {
    pub role: Role,
    pub rule: Option<Rule>,
    /// The field's values for outside and inside, or for black and white.
    pub range: [f64; 2],
    pub is_range_given: bool,
    /// The values of a map of grains that name none, if the config says.
    pub unindexed: Option<Vec<f64>>,
}

/// What the file is read as.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Role {
    Field,
    Solid,
    /// The phase of each cell, from 1 to this count.
    Phases(usize),
    Grains,
}

/// The key `labels`, `threshold` or `levels`.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Rule {
    Labels(Vec<f64>),
    Threshold(f64),
    Levels([f64; 2]),
}

/// How a picture's stored values stand for shades of grey.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Shading {
    /// The stored values of black and of white.
    Levels([f64; 2]),
    /// The shade of each stored value.
    Palette(Vec<f64>),
}

impl Shading {
    /// The shade of a stored value, from 0 for black to 1 for white.
    pub(super) fn shade(&self, stored: f64) -> f64 {
        match self {
            Self::Levels([black, white]) => (stored - black) / (white - black),
            Self::Palette(shades) => shades.get(stored as usize).copied().unwrap_or(0.0),
        }
    }

    /// Whether the picture is so dark that its values are likely numbers. Plain black is not.
    fn is_nearly_black(&self, survey: &Survey) -> bool {
        let brightest = match self {
            Self::Levels([black, white]) => survey.range[1] / black.max(*white),
            Self::Palette(_) => survey.distinct.iter().map(|&value| self.shade(value)).fold(0.0, f64::max),
        };
        brightest <= NEARLY_BLACK && (brightest > 0.0 || survey.distinct.len() > 1)
    }
}

/// The range and the distinct values found in a file.
#[derive(Clone, Debug)]
pub(super) struct Survey {
    range: [f64; 2],
    /// In ascending order. A length above [`MAX_DISTINCT`] means that there may be any number more.
    distinct: Vec<f64>,
}

impl Default for Survey {
    fn default() -> Self {
        Self { range: [f64::INFINITY, f64::NEG_INFINITY], distinct: Vec::new() }
    }
}

impl Survey {
    pub fn add(&mut self, values: &[f64]) {
        for run in values.chunk_by(|one, other| one == other) {
            self.range = enclose(self.range, [run[0]; 2]);
            if self.distinct.len() <= MAX_DISTINCT
                && let Err(at) = self.distinct.binary_search_by(|value| value.total_cmp(&(run[0] + 0.0)))
            {
                self.distinct.insert(at, run[0] + 0.0);
            }
        }
    }
}

impl fmt::Display for Survey {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let shown = |value: &f64| text::significant(*value, 7);
        match &self.distinct[..] {
            [only] => write!(formatter, "the one value {}", shown(only)),
            [rest @ .., last] if rest.len() < 8 => {
                write!(
                    formatter,
                    "the values {} and {}",
                    rest.iter().map(shown).collect::<Vec<_>>().join(", "),
                    shown(last)
                )
            }
            _ => write!(formatter, "values from {} to {}", shown(&self.range[0]), shown(&self.range[1])),
        }
    }
}

/// The function from stored values to those of the field.
pub(super) enum Transfer {
    AsStored,
    /// A rule, and the range that it maps to.
    By(Rule, [f64; 2]),
    /// A picture's shades, and the range that black and white map to.
    Shades(Shading, [f64; 2]),
    /// Each of these ascending values becomes its rank, from 1.
    Ranks(Vec<f64>),
}

impl Transfer {
    pub fn apply(&self, values: &mut [f64]) {
        if !matches!(self, Self::AsStored) {
            values.iter_mut().for_each(|value| *value = self.of(*value));
        }
    }

    fn of(&self, stored: f64) -> f64 {
        let between = |[low, high]: [f64; 2], share: f64| if share == 1.0 { high } else { low + (high - low) * share };
        match self {
            Self::AsStored => stored,
            Self::By(Rule::Labels(labels), range) => {
                range[usize::from(labels.iter().any(|&label| is_label(label, stored)))]
            }
            Self::By(Rule::Threshold(threshold), range) => range[usize::from(stored > *threshold)],
            Self::By(Rule::Levels([low, high]), range) => {
                between(*range, ((stored - low) / (high - low)).clamp(0.0, 1.0))
            }
            Self::Shades(shading, range) => between(*range, shading.shade(stored)),
            Self::Ranks(values) => values.partition_point(|&value| value <= stored) as f64,
        }
    }
}

/// Whether a stored value is this label. A label such as 0.1 may have been stored in f32.
fn is_label(label: f64, stored: f64) -> bool {
    stored == label || (label.fract() != 0.0 && stored == f64::from(label as f32))
}

impl Mapping {
    /// Leaves an array's values as they are stored.
    pub const NONE: Self =
        Self { role: Role::Field, rule: None, range: [0.0, 1.0], is_range_given: false, unindexed: None };

    pub(super) fn has_labels(&self) -> bool {
        matches!(self.role, Role::Phases(_) | Role::Grains) || matches!(self.rule, Some(Rule::Labels(_)))
    }

    /// The transfer, if it can be chosen without a look at the values.
    pub(super) fn plain_transfer(&self, is_picture: bool) -> Option<Transfer> {
        match (&self.rule, self.role) {
            (Some(Rule::Labels(_)), _) => None,
            (Some(rule), _) => Some(Transfer::By(rule.clone(), self.range)),
            (None, Role::Grains) => Some(Transfer::AsStored),
            (None, Role::Field) if !is_picture && !self.is_range_given => Some(Transfer::AsStored),
            _ => None,
        }
    }

    /// Chooses the transfer from the values, where [`Self::plain_transfer`] gives none. An error is worded to follow
    /// the file's name.
    pub(super) fn transfer(&self, shading: Option<&Shading>, survey: &Survey) -> Result<Transfer, String> {
        let ask = |doubt: &str| {
            Err(format!("has {survey}, {doubt}; say what they mean with `labels`, `threshold` or `levels`"))
        };
        let range = self.range;
        let distinct = &survey.distinct[..];
        if let Some(Rule::Labels(labels)) = &self.rule {
            let is_used = distinct.len() > MAX_DISTINCT
                || labels.iter().any(|&label| distinct.iter().any(|&value| is_label(label, value)));
            return if is_used {
                Ok(Transfer::By(Rule::Labels(labels.clone()), range))
            } else {
                Err(format!("has {survey}, and none of the `labels`"))
            };
        }
        let shades = shading
            .filter(|shading| !shading.is_nearly_black(survey))
            .map(|shading| Transfer::Shades(shading.clone(), range));
        if let Role::Phases(count) = self.role {
            let is_whole = |value: f64| (value - value.round()).abs() < 1e-3;
            let has_labels = distinct.iter().all(|&value| is_whole(value));
            return match shades {
                Some(shades) if distinct.iter().all(|&value| is_whole(shades.of(value))) => Ok(shades),
                _ if has_labels && survey.range[0] > 0.5 && survey.range[1] < count as f64 + 0.5 => {
                    Ok(Transfer::AsStored)
                }
                _ if distinct.len() == count && (has_labels || shading.is_some()) => {
                    Ok(Transfer::Ranks(distinct.to_vec()))
                }
                _ if shading.is_none() => Ok(Transfer::AsStored),
                _ => Err(format!(
                    "has {survey}; as a `phase`, it must have whole numbers from 1 to {count}, or just {count} different ones"
                )),
            };
        }
        let is_share = survey.range[0] >= -1e-6 && survey.range[1] <= 1.0 + 1e-6;
        match (distinct, shades) {
            (&[low, high], shades) if self.role == Role::Solid || shades.is_none() => {
                // If a palette draws one value dark and one bright, the bright one is inside, whatever their order.
                let is_inverted = matches!(shading, Some(palette @ Shading::Palette(_)) if palette.shade(low) > 0.5 && palette.shade(high) < 0.5);
                Ok(Transfer::By(Rule::Labels(vec![if is_inverted { low } else { high }]), range))
            }
            (_, Some(shades)) => Ok(shades),
            _ if shading.is_some() => ask("which are all but black"),
            _ if self.role == Role::Solid && is_share => Ok(Transfer::By(Rule::Levels([0.0, 1.0]), range)),
            _ if self.role == Role::Solid => ask("so it is no mask"),
            _ => ask("so `range` alone does not map them"),
        }
    }
}
