//! `[constants]`: named numbers, which may use each other in any order, and `h`.

use super::{
    section::Section,
    value::{Item, Names},
};
use crate::{
    error::Result,
    formula::{self, Expr, Var},
};

const MAX_CONSTANTS: usize = 1000;

/// The constants are resolved in two rounds, since the grid may use constants, and constants may use its spacing `h`.
pub(super) struct Constants {
    items: Vec<Item>,
    /// Each constant, and last `h`: a number, or its own [`Var::Constant`] while that is unknown.
    pub names: Names,
    formulas: Vec<Expr>,
}

impl Constants {
    /// Resolves the constants that do not depend on `h`.
    pub fn read(section: &Section) -> Result<Self> {
        if let Some(entry) = section.entries.get(MAX_CONSTANTS) {
            return Err(entry.origin.error(format!("there are too many constants; the limit is {MAX_CONSTANTS}")));
        }
        if let Some(entry) = section.entries.iter().find(|entry| formula::is_builtin(&entry.key)) {
            return Err(entry.origin.error(format!(
                "`{}` cannot name a constant: a name has letters, digits and `_`, and pi, h, x, y, z, t, phi and noise are taken",
                entry.key.escape_debug()
            )));
        }
        let keys = section.entries.iter().map(|entry| entry.key.clone()).chain(["h".into()]);
        let names: Names = keys.enumerate().map(|(index, key)| (key, Var::Constant(index).into())).collect();
        let items: Vec<Item> = section
            .entries
            .iter()
            .map(|entry| Item { key: format!("constants.{}", entry.key), node: entry.node.clone() })
            .collect();
        let formulas = items.iter().map(|item| item.formula(&names)).collect::<Result<_>>()?;
        let mut constants = Self { items, names, formulas };
        constants.resolve().map(|()| constants)
    }

    /// Gives `h` its value, and resolves the remaining constants.
    pub fn set_spacing(&mut self, spacing: f64) -> Result<()> {
        self.names[self.items.len()].1 = spacing.into();
        self.resolve()?;
        match self.names.iter().position(|name| name.1.number().is_none()) {
            Some(index) => Err(self.items[index].error(format!(
                "`{}` cannot be worked out: constants refer to each other in a circle",
                self.items[index].key
            ))),
            None => Ok(()),
        }
    }

    /// The name and the value of each constant, once the spacing is set.
    pub fn values(&self) -> Vec<(String, f64)> {
        let own = self.names[..self.items.len()].iter();
        own.filter_map(|(name, value)| Some((name.clone(), value.number()?))).collect()
    }

    /// Evaluates each constant whose inputs are known, until no more can be.
    fn resolve(&mut self) -> Result<()> {
        let uses: Vec<Vec<Var>> = self.formulas.iter().map(Expr::variables).collect();
        loop {
            let value_of = |var: Var| if let Var::Constant(index) = var { self.names[index].1.number() } else { None };
            let is_ready = |&index: &usize| {
                self.names[index].1.number().is_none() && uses[index].iter().all(|&var| value_of(var).is_some())
            };
            let Some(index) = (0..self.items.len()).find(is_ready) else { return Ok(()) };
            let value = self.formulas[index].evaluate(|var| value_of(var).unwrap_or(f64::NAN));
            if !value.is_finite() {
                return Err(self.items[index].must(format!("be finite, not {value}")));
            }
            self.names[index].1 = value.into();
        }
    }
}
