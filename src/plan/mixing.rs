//! A state whose arrays are combinations of the problem's fields. A checkpoint says which, since the choice may differ
//! from one release or machine to the next.

use super::{Action, Field};
use crate::matrix::{self, Matrix};

/// The change of basis between the problem's fields and the arrays of the state.
#[derive(Clone, Debug)]
pub(crate) struct Mixing {
    /// From the combinations to the fields.
    pub to_fields: Matrix,
    /// From the fields to the combinations.
    pub from_fields: Matrix,
    /// Sets of spectra in the combined basis, each with one spectrum for each combination. The first set holds the
    /// fields themselves.
    pub sets: Vec<Vec<Field>>,
    /// Brings the history of a checkpoint of format 1 up to date, after its conversion.
    pub upgrade: Vec<Action>,
}

/// Each new array as a sum of the saved ones of its set, plus a constant in the first mode of the first set.
pub(crate) struct Conversion {
    pub weights: Matrix,
    pub means: Vec<f64>,
}

impl Mixing {
    /// How to convert a checkpoint whose `to_fields` is `saved`, or `None` if there is no need. Format 1 saves no
    /// matrix: it holds the fields as they are, but for a last fraction that makes up the rest.
    pub fn conversion(&self, saved: &Matrix) -> Option<Conversion> {
        let count = self.from_fields.len();
        let mut means = vec![0.0; count];
        let mut old = if saved.is_empty() { matrix::identity(count) } else { saved.clone() };
        if old.len() < self.to_fields.len() {
            old.push(vec![-1.0; count]);
            means = self.from_fields.iter().map(|row| row[count]).collect();
        }
        let is_same = old
            .iter()
            .flatten()
            .zip(self.to_fields.iter().flatten())
            .all(|(old, new)| (old - new).abs() <= 1e-12 * new.abs());
        (!is_same).then(|| Conversion { weights: matrix::product(&self.from_fields, &old), means })
    }

    /// Whether a checkpoint's `to_fields` has the shape that [`Self::conversion`] needs.
    pub fn fits(&self, saved: &Matrix) -> bool {
        saved.is_empty()
            || (saved.len() == self.to_fields.len() && saved.iter().all(|row| row.len() == self.from_fields.len()))
    }
}
