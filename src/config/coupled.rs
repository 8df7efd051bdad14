//! Lets an equation of [`crate::coupled`] read its own keys.

use super::{
    document::{Node, Value},
    keys,
    section::Section,
    value::{Item, Names},
};
use crate::{
    coupled::{self, Bound, FAMILIES, Family, Keys},
    error::{Error, Result},
    formula::{self, Expr},
    grid::{Boundary, Derivatives, Grid},
    model::{Model, Potential, Unknown},
};

/// Before the grid is known, so that it can take the equation's derivatives.
pub(super) fn named_in(model: &Section) -> Option<&'static Family> {
    let Value::Text(word) = &model.find("equation")?.node.value else { return None };
    FAMILIES.iter().copied().find(|family| keys::canonical(word, [family.equation.name]).is_some())
}

pub(super) fn read(family: &'static Family, section: &mut Section, names: &Names, grid: &Grid) -> Result<Model> {
    let blank = Model::new(&family.equation, Potential::Formula(0.0.into()));
    let model = (family.read)(&mut Reader { section, names }, grid, blank)?;
    section.refuse_unread(&format!("`{}`, as it is set up here, does not have it", family.equation.name))?;
    Ok(model)
}

/// Refuses what `[grid]` asks for and the equation lacks.
pub(super) fn check_grid(model: &Model, grid: &Grid, section: &mut Section) -> Result<()> {
    let Some(family) = coupled::family(model.equation) else { return Ok(()) };
    let has_fixed_walls = grid.axes.iter().any(|axis| matches!(axis.boundary, Boundary::Dirichlet(_)));
    let derivatives = match family.derivatives {
        [Derivatives::FiniteDifference] => "is defined on the `finite-difference` stencil",
        _ => "takes `spectral` or `finite-difference` derivatives",
    };
    let faults = [
        ("solid", grid.solid.is_some(), "cannot keep out of a solid"),
        ("dealias", grid.kept_share < 1.0, "has no dealiasing"),
        ("derivatives", !family.derivatives.contains(&grid.derivatives), derivatives),
        ("boundary", has_fixed_walls && model.unknowns.len() > 1, "has several fields, and a Dirichlet wall one value"),
    ];
    match faults.into_iter().find(|fault| fault.1) {
        Some((key, _, why)) => {
            Err(Reader { section, names: &Names::new() }.refuse(key, &format!("`{}` {why}", model.equation.name)))
        }
        None => Ok(()),
    }
}

struct Reader<'a> {
    section: &'a mut Section,
    names: &'a Names,
}

impl Reader<'_> {
    fn item(&mut self, key: &str, default: Option<&str>) -> Result<Item> {
        match default {
            Some(default) => Ok(self.section.get_or(key, default)),
            None => self.section.get(key).ok_or_else(|| self.section.missing(&format!("`{key}`"))),
        }
    }

    fn bounded(&self, item: &Item, bound: Bound) -> Result<f64> {
        match bound {
            Bound::Any => item.number(self.names),
            Bound::Positive => item.positive(self.names),
            Bound::NonNegative => item.non_negative(self.names),
            Bound::Between(low, high) => item.number_where(
                self.names,
                |number| low < number && number < high,
                &format!("between {low} and {high}"),
            ),
            Bound::Whole(least, most) => item.whole(self.names, least, most).map(|number| number as f64),
        }
    }
}

impl Keys for Reader<'_> {
    fn has(&self, key: &str) -> bool {
        self.section.find(key).is_some()
    }

    fn number(&mut self, key: &str, default: Option<&str>, bound: Bound) -> Result<f64> {
        self.item(key, default).and_then(|item| self.bounded(&item, bound))
    }

    fn numbers(&mut self, key: &str, bound: Bound) -> Result<Vec<f64>> {
        self.item(key, None)?.list().iter().map(|item| self.bounded(item, bound)).collect()
    }

    fn flag(&mut self, key: &str, default: Option<&str>) -> Result<bool> {
        self.item(key, default)?.boolean()
    }

    fn choice(&mut self, key: &str, choices: &[&'static str]) -> Result<usize> {
        self.item(key, Some(choices[0]))?.choice(&choices.iter().copied().zip(0..).collect::<Vec<_>>())
    }

    fn formula(&mut self, key: &str, variables: &[(String, Expr)]) -> Result<Expr> {
        self.item(key, None)?.formula(&[&self.names[..], variables].concat())
    }

    fn field_name(&mut self, key: &str, taken: &[String]) -> Result<String> {
        let item = self.item(key, None)?;
        let name = item.text().filter(|name| Unknown::is_plain_name(name));
        let name =
            name.ok_or_else(|| item.must("be up to 32 letters, digits and `_`, in quotes, and start with a letter"))?;
        let others = taken.iter().map(String::as_str).chain(["seed", "mean", "phase", "structure_factor", "mesh"]);
        let is_in_use = keys::canonical(name, others).is_some()
            || self.names.iter().any(|constant| constant.0 == name)
            || (formula::is_builtin(name) && name != "phi");
        match is_in_use {
            true => {
                Err(item
                    .error(format!("`{name}` is already a constant, a key or a field, in this or another letter case")))
            }
            false => Ok(name.into()),
        }
    }

    fn tables(&mut self, key: &str, known: &[&str], each: &mut dyn FnMut(&mut dyn Keys) -> Result<()>) -> Result<()> {
        let mut recorded = Vec::new();
        for item in self.item(key, None)?.list() {
            let mut table =
                item.table(known).ok_or_else(|| item.must(format!("be tables, each headed [[{}]]", item.key)))??;
            each(&mut Reader { section: &mut table, names: self.names })?;
            recorded.push(Node { value: Value::Table(table.entries), ..item.node });
        }
        self.section.record(key, Value::List(recorded));
        Ok(())
    }

    fn refuse(&self, key: &str, message: &str) -> Error {
        self.section.find(key).map_or(&self.section.origin, |entry| &entry.node.origin).error(message)
    }
}
