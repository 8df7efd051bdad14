//! The user's own fields, conserved or not, under one energy that is typed as a formula.

use super::{
    Bound, Keys, Preset,
    keys::{self, FOURIER_TERM, NOISE, SOURCE},
};
use crate::{
    error::Result,
    formula::{Program, Var},
    grid::Grid,
    key::{
        self, FLAG,
        Form::{self, *},
        Key, NUMBER, TEXT, key,
    },
    model::{Equation, MOST_FIELDS, Model, Potential, Scale, Unknown},
};

const MATRIX: &[Form] = &[List(&[List(NUMBER)])];

#[rustfmt::skip]
const KEYS: &[Key] = &[
    key("energy", &[Number, Table(key::DATABASE_KEYS)], "", "The bulk density: a [formula](models.md#formulas), which is differentiated symbolically, or a phase of a [database](databases.md)."),
    key("potential_scale", NUMBER, "1", "The factor of `energy`."),
    key("kappa", MATRIX, "each field's own", "`K`: numbers, with a row and a column for each field. It must be symmetric and positive semi-definite."),
    key("mobility", MATRIX, "each field's own", "`M`: the same, but its entries may be formulas. Those between a conserved field and another must be 0."),
    NOISE,
    key("regularization", NUMBER, "0", "Below this value of its argument, each logarithm of the fields [goes on as a parabola](materials.md#deep-quenches)."),
    key("field", &[Table(FIELD_KEYS), List(&[Table(FIELD_KEYS)])], "", "One `[[model.field]]` for each field; up to 64."),
];

#[rustfmt::skip]
const FIELD_KEYS: &[Key] = &[
    key("name", TEXT, "", "Its name in formulas, in `[initial]` and in files."),
    key("conserved", FLAG, "", "Whether it follows `div(M grad mu)`, and not `-M mu`."),
    key("kappa", NUMBER, "1", "The factor of its gradient energy. It may be a formula."),
    key("mobility", NUMBER, "1", "It may be a formula, of which negative values count as 0."),
    SOURCE,
    FOURIER_TERM,
    key("range", &[List(NUMBER)], "each frame's", "The ends of its colour map."),
];

pub(super) static PRESET: Preset = Preset {
    equation: Equation {
        name: "system",
        summary: "your own fields, conserved or not, under one energy typed as a formula",
        formula: "∂φᵢ/∂t = ∇·(Σ Mᵢⱼ ∇μⱼ) + sᵢ if conserved, else −Σ Mᵢⱼ μⱼ + sᵢ,   μᵢ = δE/δφᵢ\nE = ∫ f + ½ Σ Kᵢⱼ ∇φᵢ·∇φⱼ",
        ..Equation::PLAIN
    },
    keys: KEYS,
    read,
    ..Preset::PLAIN
};

fn read(keys: &mut dyn Keys, _: &Grid, mut model: Model) -> Result<Model> {
    model.set_unknowns(read_names(keys)?);
    keys.declare(&model)?;
    read_terms(keys, &mut model)?;
    model.temperature = keys::read_noise(keys)?;

    let energy =
        keys.database("energy", &mut model)?.map_or_else(|| keys.coefficient("energy", None, Bound::Any), Ok)?;
    let slopes = (0..model.unknowns.len()).map(|field| energy.derivative(Var::unknown(field)));
    let program = Program::new(&slopes.chain([energy.clone()]).collect::<Vec<_>>());
    if let Some(number) = program.numbers().find(|number| !number.is_finite()) {
        return Err(keys.refuse("energy", &format!("a part of `model.energy` or of its derivatives is {number}")));
    }
    let limit = keys::optional(keys, "regularization", Bound::NonNegative)?.filter(|&limit| limit > 0.0);
    model.continued_logarithms = limit.map(|limit| (energy.arguments_of_logarithms(), limit));
    let energy = limit.map_or(energy.clone(), |limit| energy.with_logarithms_continued(limit));
    let scale = keys::optional(keys, "potential_scale", Bound::NonNegative)?.unwrap_or(1.0);
    if model.has_one_field() {
        model.scale = scale;
        model.potential = Potential::Formula(energy);
    } else {
        model.coupled_energy = Some(scale * energy);
    }
    Ok(model)
}

/// Reads each field's name, whether it is conserved, and its colour map's range.
fn read_names(keys: &mut dyn Keys) -> Result<Vec<Unknown>> {
    let mut unknowns: Vec<Unknown> = Vec::new();
    keys.tables("field", &key::names(FIELD_KEYS), &mut |field| {
        let name =
            field.field_name("name", &unknowns.iter().map(|unknown| unknown.name.clone()).collect::<Vec<_>>())?;
        let scale = match field.has("range").then(|| field.numbers("range", Bound::Any)).transpose()?.as_deref() {
            None => Scale::Frame,
            Some(&[low, high]) if low < high => Scale::Fixed([low, high]),
            _ => return Err(field.refuse("range", "`range` must go from a lower to a higher value, as in `[0, 1]`")),
        };
        unknowns.push(Unknown { is_conserved: field.flag("conserved", None)?, ..Unknown::new(&name, scale) });
        Ok(())
    })?;
    match unknowns.len() {
        1..=MOST_FIELDS => Ok(unknowns),
        _ => Err(keys.refuse("field", &format!("a system has from 1 to {MOST_FIELDS} fields"))),
    }
}

/// Reads each field's coefficients and further terms, and the matrices that may take the coefficients' place.
fn read_terms(keys: &mut dyn Keys, model: &mut Model) -> Result<()> {
    const COEFFICIENTS: [&str; 2] = ["kappa", "mobility"];
    let has_matrix = COEFFICIENTS.map(|key| keys.has(key));
    let mut number = 0;
    keys.tables("field", &key::names(FIELD_KEYS), &mut |field| {
        for ((key, has_matrix), matrix) in
            COEFFICIENTS.into_iter().zip(has_matrix).zip([&mut model.kappas, &mut model.mobilities])
        {
            if !has_matrix {
                matrix[number][number] = field.coefficient(key, Some("1"), Bound::NonNegative)?;
            } else if field.has(key) {
                return Err(field.refuse(
                    key,
                    &format!("the matrix `model.{key}` takes the place of each field's own; remove one of them"),
                ));
            }
        }
        model.unknowns[number].source = field.source()?;
        model.unknowns[number].fourier_term = field.fourier_term(model)?;
        number += 1;
        Ok(())
    })?;
    for (key, matrix) in COEFFICIENTS.into_iter().zip([&mut model.kappas, &mut model.mobilities]) {
        if keys.has(key) {
            *matrix = keys.matrix(key)?;
        }
    }
    if has_matrix[0] && model.kappas.iter().flatten().any(|entry| entry.number().is_none()) {
        return Err(keys.refuse("kappa", "the matrix `model.kappa` takes numbers; only a field's own `kappa` may vary"));
    }
    Ok(())
}
