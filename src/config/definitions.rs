//! `[definitions]`: named formulas in the fields, the place, the time and each other; and fixed fields.

use super::{
    document::Value,
    initial::{self, Context},
    section::Section,
    value::{Item, Names, with_positions},
};
use crate::{
    error::Result,
    formula::{self, Expr, Var},
    initial::{Initial, mix},
    model::MOST_FIELDS,
};

const MAX_DEFINITIONS: usize = 256;

#[derive(Default)]
pub(super) struct Definitions {
    /// Each definition, expanded so that it uses only the fields, the place, the time and the fixed fields.
    pub names: Names,
    /// The fixed fields, by their [`Var::Map`].
    pub maps: Vec<Initial>,
}

impl Definitions {
    /// Returns the definitions, and all the names that the model's formulas may use.
    pub fn read(section: &mut Section, fields: &[String], context: Context) -> Result<(Self, Names)> {
        let mut names = with_positions(context.names, context.grid, &[("t", Var::Time)]);
        names.extend(fields.iter().enumerate().map(|(field, name)| (name.clone(), Var::unknown(field).into())));
        check_names(section, &names)?;
        let keys: Vec<String> = section.entries.iter().map(|entry| entry.key.clone()).collect();
        let stand_ins = keys.iter().enumerate().map(|(number, key)| (key.clone(), Var::Constant(number).into()));
        let known: Names =
            names.iter().cloned().chain(stand_ins).chain([("noise".into(), Var::Noise(0).into())]).collect();

        let mut maps = Vec::new();
        let mut formulas = Vec::new();
        let mut items = Vec::new();
        for key in &keys {
            let item = section.require(key, "0")?;
            let formula = (!matches!(item.node.value, Value::Table(_))).then(|| item.formula(&known)).transpose()?;
            // Noise is drawn once, so such a formula is a fixed field too.
            let formula = formula.filter(|formula| !formula.uses(|var| matches!(var, Var::Noise(_))));
            formulas.push(match formula {
                Some(formula) => formula,
                None if maps.len() == MOST_FIELDS => {
                    return Err(item.error(format!("the limit is {MOST_FIELDS} fixed fields")));
                }
                None => {
                    let seed = mix(context.seed).wrapping_add(mix(maps.len() as u64 + 1));
                    maps.push(initial::cells(section, key, Context { seed, ..context })?);
                    Var::Map(maps.len() - 1).into()
                }
            });
            items.push(item);
        }
        let defined: Names = keys.into_iter().zip(resolve(formulas, &items)?).collect();
        names.extend(defined.iter().cloned());
        Ok((Self { names: defined, maps }, names))
    }

    /// The definitions for a formula that may use only the place and, if `keeps_time`, the time, which is otherwise 0.
    /// Those that use more become a [`Var::Map`], for [`refuse_fields`] to find.
    pub fn without_fields(&self, keeps_time: bool) -> Names {
        let plain = |formula: &Expr| match formula.uses(|var| !matches!(var, Var::Position(_) | Var::Time)) {
            true => Var::Map(0).into(),
            false if keeps_time => formula.clone(),
            false => formula.at_var(Var::Time, &0.0.into()),
        };
        self.names.iter().map(|(name, formula)| (name.clone(), plain(formula))).collect()
    }
}

/// Refuses a formula that uses a definition which [`Definitions::without_fields`] has marked.
pub(super) fn refuse_fields(item: &Item, formula: Expr) -> Result<Expr> {
    match formula.uses(|var| matches!(var, Var::Map(_))) {
        true => Err(item.must("not use a definition that depends on the fields, on a file or on `noise`")),
        false => Ok(formula),
    }
}

fn check_names(section: &Section, taken: &Names) -> Result<()> {
    if let Some(entry) = section.entries.get(MAX_DEFINITIONS) {
        return Err(entry.origin.error(format!("there are too many definitions; the limit is {MAX_DEFINITIONS}")));
    }
    let is_taken = |key: &str| formula::is_builtin(key) || taken.iter().any(|name| name.0 == key);
    section.entries.iter().find(|entry| is_taken(&entry.key)).map_or(Ok(()), |entry| {
        Err(entry.origin.error(format!(
            "`{}` cannot name a definition: a name has letters, digits and `_`, and is no constant, no field, and none of pi, h, x, y, z, t, phi and noise",
            entry.key.escape_debug()
        )))
    })
}

/// Expands the formulas into each other. [`Var::Constant`] stands for the formula with that index.
fn resolve(mut formulas: Vec<Expr>, items: &[Item]) -> Result<Vec<Expr>> {
    let used = |formula: &Expr| -> Vec<usize> {
        formula
            .variables()
            .into_iter()
            .filter_map(|var| if let Var::Constant(other) = var { Some(other) } else { None })
            .collect()
    };
    let uses = formulas.iter().map(used).collect::<Vec<_>>();
    let mut is_done = vec![false; formulas.len()];
    while let Some(next) =
        (0..formulas.len()).find(|&one| !is_done[one] && uses[one].iter().all(|&other| is_done[other]))
    {
        let whole = formulas[next]
            .substitute(|var| if let Var::Constant(other) = var { Some(formulas[other].clone()) } else { None });
        if let Some(number) = whole.number().filter(|number| !number.is_finite()) {
            return Err(items[next].must(format!("be finite, not {number}")));
        }
        formulas[next] = whole;
        is_done[next] = true;
    }
    match is_done.iter().position(|is_done| !is_done).map(|stuck| &items[stuck]) {
        Some(item) => {
            Err(item.error(format!("`{}` cannot be worked out: definitions refer to each other in a circle", item.key)))
        }
        None => Ok(formulas),
    }
}
