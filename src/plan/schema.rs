//! What a plan is given, and what it keeps from step to step. A checkpoint holds the latter, by name.

use super::{Action, Field, Mixing, Plan, Scalar, intern};

#[derive(Clone, Debug)]
pub(crate) struct Schema {
    /// The length of [`super::Machine::notes`], if that is fixed; else 0.
    pub notes: usize,
    /// Receives the initial values of the problem's first field.
    pub input: Field,
    /// Receive the initial values of the problem's further fields.
    pub others: Vec<Field>,
    /// Set if the state holds linear combinations of the problem's fields.
    pub mixing: Option<Mixing>,
    /// The fixed fields of `[definitions]` that the plan uses, each with the field that receives it.
    pub maps: Vec<(usize, Field)>,
    /// Receives the problem's solid or image, if it has one.
    pub material: Option<Field>,
    /// With the scalars, all that a checkpoint must hold. The first is phi, or its spectrum.
    pub state: Vec<Field>,
    /// Whether some arrays of the state hold packed words, which as numbers need not be finite.
    pub has_words: bool,
    /// The part of the state that no start gives, and that outlives a change of the fields: a velocity with inertia.
    pub carried: Vec<Field>,
    /// The scalars that outlive a change of the fields as `carried` does, such as the size of a melt's box.
    pub carried_scalars: Vec<Scalar>,
    /// Numbers that the meaning of the state depends on, each kept in a scalar. A checkpoint without one has 0 for it.
    pub conventions: Vec<(Scalar, f64)>,
    /// Brings a restored state that was saved under other conventions in line with these. Its history is then dropped.
    pub migration: Vec<Action>,
    /// Converts a restored state whose `is_layered` differs from this plan's.
    pub relayering: Vec<Action>,
    /// The names of arrays that a checkpoint may hold, and that this plan does without.
    pub unneeded: &'static [&'static str],
    /// The part of the state that a checkpoint may lack, since the plan bears zeros there.
    pub optional: Vec<Field>,
    /// If the state holds the cells of the fields: the typical magnitude of each field that is stepped.
    pub sizes: Vec<f64>,
    /// In that case also the arrays of the state that have a value of each field: the fields, and then their history.
    pub sets: Vec<Vec<Field>>,
}

impl Schema {
    /// The first field is both the input and the state.
    pub(super) fn new() -> Self {
        Self {
            notes: 0,
            input: Field(0),
            others: Vec::new(),
            mixing: None,
            maps: Vec::new(),
            material: None,
            state: vec![Field(0)],
            has_words: false,
            carried: Vec::new(),
            carried_scalars: Vec::new(),
            conventions: Vec::new(),
            migration: Vec::new(),
            relayering: Vec::new(),
            unneeded: &[],
            optional: Vec::new(),
            sizes: Vec::new(),
            sets: Vec::new(),
        }
    }
}

impl Plan {
    /// Makes a field part of the state, and returns the one to write it to: if the step `may_be_rejected`, its twin.
    pub fn keep(&mut self, field: Field, may_be_rejected: bool) -> Field {
        intern(&mut self.schema.state, field);
        if !may_be_rejected {
            return field;
        }
        let twin = self.add_field(&format!("trial_{}", self.fields[field.0]));
        self.swaps.push([field, twin]);
        twin
    }

    /// The field that receives one of the fixed fields of `[definitions]`.
    pub fn add_map(&mut self, map: usize) -> Field {
        let field = self.shared_field(&format!("map_{map}"));
        intern(&mut self.schema.maps, (map, field));
        field
    }

    /// Where the initial values of each of the problem's fields go.
    pub fn inputs(&self) -> Vec<Field> {
        [&[self.schema.input], &self.schema.others[..]].concat()
    }

    /// Adds one of the `conventions`, and returns its scalar.
    pub fn add_convention(&mut self, name: &'static str, value: f64) -> Scalar {
        let scalar = self.add_scalar(name);
        intern(&mut self.schema.conventions, (scalar, value));
        scalar
    }
}
