//! The user's own fields, conserved or not, under one energy that is typed as a formula.

use super::{
    Bound, Family, Keys,
    mixture::{self, Component, MOST_FIELDS, Mixture},
};
use crate::{
    error::Result,
    formula::{Program, Var},
    grid::Grid,
    key::{self, FLAG, Form::*, KAPPA, Key, NUMBER, TEXT, key},
    model::{Equation, Model, Scale, Unknown},
};

#[rustfmt::skip]
const KEYS: &[Key] = &[
    key("energy", NUMBER, "", "The bulk density, as a formula in all fields. It is differentiated symbolically."),
    key("field", &[Table(FIELD_KEYS), List(&[Table(FIELD_KEYS)])], "", "One `[[model.field]]` for each field."),
];

#[rustfmt::skip]
const FIELD_KEYS: &[Key] = &[
    key("name", TEXT, "", "Its name in formulas, in `[initial]` and in files."),
    key("conserved", FLAG, "", "Whether it follows `M Lap mu`, and not `-M mu`."),
    KAPPA,
    key("mobility", NUMBER, "1", "`M`."),
    key("range", &[List(NUMBER)], "each frame's", "The ends of its colour map."),
];

pub(super) static FAMILY: Family = Family {
    equation: Equation {
        name: "system",
        summary: "your own fields, conserved or not, under one energy typed as a formula",
        formula: "∂φᵢ/∂t = Mᵢ ∇²μᵢ if conserved, else −Mᵢ μᵢ,   μᵢ = ∂f/∂φᵢ − κᵢ ∇²φᵢ\nE = ∫ f + Σ ½ κᵢ |∇φᵢ|²",
        ..Equation::PLAIN
    },
    keys: KEYS,
    schemes: &[mixture::SBDF1, mixture::SBDF2],
    read,
    ..Family::PLAIN
};

fn read(keys: &mut dyn Keys, _: &Grid, mut model: Model) -> Result<Model> {
    let mut components = Vec::new();
    model.unknowns.clear();
    keys.tables("field", &key::names(FIELD_KEYS), &mut |field| {
        let name = field.field_name("name", &model.field_names())?;
        let scale = match field.has("range").then(|| field.numbers("range", Bound::Any)).transpose()?.as_deref() {
            None => Scale::Frame,
            Some(&[low, high]) if low < high => Scale::Fixed([low, high]),
            _ => return Err(field.refuse("range", "`range` must go from a lower to a higher value, as in `[0, 1]`")),
        };
        model.unknowns.push(Unknown::new(&name, scale));
        components.push(Component {
            is_conserved: field.flag("conserved", None)?,
            kappa: field.number("kappa", Some("1"), Bound::NonNegative)?,
            mobility: field.number("mobility", Some("1"), Bound::Positive)?,
        });
        Ok(())
    })?;
    if !(1..=MOST_FIELDS as usize).contains(&components.len()) {
        return Err(keys.refuse("field", &format!("a system has from 1 to {MOST_FIELDS} fields")));
    }
    let variables: Vec<_> = model.field_names().into_iter().zip((0..).map(|field| Var::Field(field).into())).collect();
    let energy = keys.formula("energy", &variables)?;
    let with_slopes: Vec<_> =
        (0..components.len()).map(|field| energy.derivative(Var::Field(field))).chain([energy.clone()]).collect();
    if let Some(number) = Program::new(&with_slopes).numbers().find(|number| !number.is_finite()) {
        return Err(keys.refuse("energy", &format!("a part of `model.energy` or of its derivatives is {number}")));
    }
    Ok(model.with_own(Mixture { components, energy, is_closed: false }))
}
