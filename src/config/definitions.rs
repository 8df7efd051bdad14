//! `[definitions]`: named formulas in the fields, their operators, the place, the time and each other; and fixed fields.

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
    model::{Kind, MOST_FIELDS, Model},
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
    /// Returns the definitions, and all the names that the model's formulas may use. Those of stress and flow are
    /// `mechanical`.
    pub fn read(section: &mut Section, model: &Model, mechanical: &Names, context: Context) -> Result<(Self, Names)> {
        let mut names = with_positions(context.names, context.grid, &[("t", Var::Time)]);
        names.extend(model.field_names().into_iter().zip(model.fields()));
        names.extend(
            model.scalars.iter().enumerate().map(|(number, scalar)| (scalar.name.clone(), Var::Global(number).into())),
        );
        check_names(section, &names)?;

        let keys: Vec<String> = section.entries.iter().map(|entry| entry.key.clone()).collect();
        let items = keys.iter().map(|key| section.require(key, "0")).collect::<Result<Vec<Item>>>()?;
        let is_noise = |name: &str| {
            name.eq_ignore_ascii_case("noise")
                && keys.iter().chain(names.iter().map(|known| &known.0)).all(|own| own != name)
        };
        let mut maps = Vec::new();
        let mut formulas = Vec::new();
        for (key, item) in keys.iter().zip(&items) {
            // Noise is drawn once, so such a formula is a fixed field too.
            if !matches!(item.node.value, Value::Table(_)) && !names_in(item).into_iter().any(is_noise) {
                formulas.push(None);
                continue;
            } else if maps.len() == MOST_FIELDS {
                return Err(item.error(format!("the limit is {MOST_FIELDS} fixed fields")));
            }
            let seed = mix(context.seed).wrapping_add(mix(maps.len() as u64 + 1));
            maps.push(initial::cells(section, key, Context { seed, ..context })?);
            formulas.push(Some(Var::Map(maps.len() - 1).into()));
        }

        // Of two equal names the first counts, so the user's own `mu` wins.
        let derived = if model.equation.kind == Kind::Other {
            Names::new()
        } else {
            [model.named_mus(), mechanical.clone()].concat()
        };
        let defined = resolve(&keys, formulas, &items, [&names, &derived])?;
        Ok((Self { names: defined.clone(), maps }, [names, defined, derived].concat()))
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

fn names_in(item: &Item) -> Vec<&str> {
    formula::names_in(item.text().unwrap_or_default())
}

/// Reads the `formulas` that are missing, each after those that it uses, since it must know which of them are vectors.
/// They may also use the names that come `before` and `after` their own.
fn resolve(
    keys: &[String],
    mut formulas: Vec<Option<Expr>>,
    items: &[Item],
    [before, after]: [&Names; 2],
) -> Result<Names> {
    let used =
        |item: &Item| names_in(item).into_iter().filter_map(|name| keys.iter().position(|key| key == name)).collect();
    let uses: Vec<Vec<usize>> = items.iter().map(used).collect();
    // One that is still missing stands among the names all the same, for a message to suggest.
    let named = |formulas: &[Option<Expr>]| -> Names {
        keys.iter().cloned().zip(formulas.iter().map(|formula| formula.clone().unwrap_or(0.0.into()))).collect()
    };
    while let Some(next) =
        (0..keys.len()).find(|&one| formulas[one].is_none() && uses[one].iter().all(|&other| formulas[other].is_some()))
    {
        formulas[next] = Some(items[next].definition(&[before.clone(), named(&formulas), after.clone()].concat())?);
    }
    match formulas.iter().position(Option::is_none).map(|stuck| &items[stuck]) {
        Some(item) => {
            Err(item.error(format!("`{}` cannot be worked out: definitions refer to each other in a circle", item.key)))
        }
        None => Ok(named(&formulas)),
    }
}
