//! Reads one value as the type that its key needs.

use super::{
    document::{Node, Value, has_decimal_comma},
    keys,
    section::Section,
};
use crate::{
    error::{Error, Result},
    formula::{self, Expr, Var},
    grid::{AXIS_NAMES, Grid},
    matrix::Matrix,
    text,
};
use std::path::{Path, PathBuf};

const MOST_OPERATORS: usize = 400;
const DEEPEST_OPERATOR: usize = 12;
/// The requirement of [`Expr::has_stray_face`].
pub(super) const STRAY_FACE: &str =
    "use `harmonic` and `face` only in the vector of a `div` or a `flux`, which lies on the faces between cells";

/// The names that a formula may use.
pub(super) type Names = Vec<(String, Expr)>;

/// A value, with the key that messages about it name.
#[derive(Clone)]
pub(super) struct Item {
    /// The whole path, as in `time.dt`.
    pub key: String,
    pub node: Node,
}

impl Item {
    pub fn error(&self, message: impl std::fmt::Display) -> Error {
        self.node.origin.error(message)
    }

    /// An error that reads "`key` must `requirement`".
    pub fn must(&self, requirement: impl std::fmt::Display) -> Error {
        self.error(format!("`{}` must {requirement}", self.key))
    }

    pub fn text(&self) -> Option<&str> {
        match &self.node.value {
            Value::Text(text) => Some(text),
            _ => None,
        }
    }

    /// A formula that each cell can evaluate by itself.
    pub fn formula(&self, names: &Names) -> Result<Expr> {
        let formula = self.scalar(names)?;
        match formula.uses(Var::is_derived) {
        true => Err(self.must("not use an operator, a `rate`, mu, or a result of stress or flow; those serve in `source`, `mobility`, `rate`, `solve`, a wall's `flux` and `output.fields`")),
        false => Ok(formula),
    }
    }

    /// A formula that may have operators in it.
    pub fn equation(&self, names: &Names) -> Result<Expr> {
        let formula = self.scalar(names)?;
        if formula.has_stray_face() { Err(self.must(STRAY_FACE)) } else { Ok(formula) }
    }

    fn scalar(&self, names: &Names) -> Result<Expr> {
        let formula = self.definition(names)?;
        match formula.is_vector() {
            true => Err(self.must("be a scalar, and this is a vector; take its `div`, `norm` or `dot`")),
            false => Ok(formula),
        }
    }

    /// Any formula, vectors included.
    pub fn definition(&self, names: &Names) -> Result<Expr> {
        let formula = match &self.node.value {
            Value::Integer(number) => (*number as f64).into(),
            Value::Float(number) => (*number).into(),
            Value::Text(text) => formula::parse(text, names).map_err(|fault| {
                self.node.origin.within(text, fault.span).error(format!("in `{}`: {}", self.key, fault.message))
            })?,
            _ => return Err(self.must("be a number, or a formula in quotes")),
        };
        match formula.number() {
            Some(number) if !number.is_finite() => Err(self.must(format!("be finite, not {number}"))),
            None if formula.depth_of_operators() > DEEPEST_OPERATOR
                || formula.applications().len() > MOST_OPERATORS =>
            {
                Err(self
                    .must(format!("have at most {MOST_OPERATORS} operators, nested at most {DEEPEST_OPERATOR} deep")))
            }
            _ => Ok(formula),
        }
    }

    pub fn number(&self, names: &Names) -> Result<f64> {
        let formula = self.formula(names)?;
        formula.number().ok_or_else(|| match formula.uses(|var| matches!(var, Var::Constant(_))) {
            true => self.must("not depend on `h`, nor on constants that refer to each other in a circle"),
            false => self.must("be a number, which does not depend on the fields, the place or the time"),
        })
    }

    /// A number for which `holds` is true. `requirement` says that in words.
    pub fn number_where(&self, names: &Names, holds: impl Fn(f64) -> bool, requirement: &str) -> Result<f64> {
        let number = self.number(names)?;
        if holds(number) {
            Ok(number)
        } else {
            Err(self.must(format!("be {requirement}, not {}", text::exact(number))))
        }
    }

    pub fn positive(&self, names: &Names) -> Result<f64> {
        self.number_where(names, |number| number > 0.0, "positive")
    }

    pub fn non_negative(&self, names: &Names) -> Result<f64> {
        self.number_where(names, |number| number >= 0.0, "zero or positive")
    }

    /// A contact angle, in degrees.
    pub fn angle(&self, names: &Names) -> Result<f64> {
        self.number_where(names, |angle| (0.0..=180.0).contains(&angle), "from 0 to 180 degrees")
    }

    /// A whole number from `least` to `most`.
    pub fn whole(&self, names: &Names, least: u64, most: u64) -> Result<u64> {
        // A formula such as "0.3 / 0.1" misses its whole number by a rounding error.
        let is_whole = |number: f64| (number - number.round()).abs() <= 1e-12 * number.abs().min(1e6);
        let fits = |number: f64| is_whole(number) && (least as f64..=most as f64).contains(&number.round());
        let number =
            self.number_where(names, fits, &format!("a whole number from {least} to {}", text::exact(most as f64)))?;
        Ok(if let Value::Integer(exact) = self.node.value { exact as u64 } else { number.round() as u64 })
    }

    pub fn boolean(&self) -> Result<bool> {
        match self.node.value {
            Value::Boolean(truth) => Ok(truth),
            _ => Err(self.must("be `true` or `false`, without quotes")),
        }
    }

    /// The choice that the text names, in any spelling.
    pub fn choice<T: Copy>(&self, choices: &[(&'static str, T)]) -> Result<T> {
        let names = || choices.iter().map(|choice| choice.0);
        debug_assert!(super::schema::lists(&self.key, names()), "`tables.rs` lacks a choice of `{}`", self.key);
        let word = self.text().ok_or_else(|| self.must(format!("be {}, in quotes", text::alternatives(names()))))?;
        let found = keys::canonical(word, names());
        choices.iter().find(|choice| Some(choice.0) == found).map(|choice| choice.1).ok_or_else(|| {
            let hint = text::did_you_mean(word, names());
            self.must(format!("be {}{hint}", text::alternatives(names())))
        })
    }

    /// The items of a list; a single value counts as a list of one.
    pub fn list(&self) -> Vec<Item> {
        match &self.node.value {
            Value::List(nodes) => nodes.iter().map(|node| Item { key: self.key.clone(), node: node.clone() }).collect(),
            _ => vec![self.clone()],
        }
    }

    /// Exactly `count` items; a single value, not in a list, serves for all. `what` ends the phrase "one entry ...".
    pub fn each_of(&self, count: usize, what: &str) -> Result<Vec<Item>> {
        match self.list() {
            items if items.len() == count => Ok(items),
            _ if !matches!(self.node.value, Value::List(_)) => Ok(vec![self.clone(); count]),
            items => {
                Err(self.must(format!("have one entry {what}, so {count}, not {}{}", items.len(), self.comma_hint())))
            }
        }
    }

    /// Two numbers; a single one serves for both.
    pub fn pair(&self, names: &Names, what: &str) -> Result<[f64; 2]> {
        let items = self.each_of(2, what)?;
        Ok([items[0].number(names)?, items[1].number(names)?])
    }

    /// A hint to end a message with, if a list seems to have decimal commas, as in `[0,5, 1,5]`.
    pub fn comma_hint(&self) -> &'static str {
        if has_decimal_comma(self.node.origin.text()) {
            "; a decimal comma splits a number in two, so use a point"
        } else {
            ""
        }
    }

    /// Formulas in `size` rows of as many entries; `None` if this is no such list.
    pub fn square(&self, names: &Names, size: usize) -> Option<Result<Matrix<Expr>>> {
        self.square_of(size, |entry| entry.formula(names))
    }

    /// As [`Self::square`], with another way to `read` an entry.
    pub fn square_of(&self, size: usize, read: impl Fn(&Item) -> Result<Expr>) -> Option<Result<Matrix<Expr>>> {
        let is_full = |list: &Item| matches!(&list.node.value, Value::List(entries) if entries.len() == size);
        let row = |row: &Item| row.list().iter().map(&read).collect();
        (is_full(self) && self.list().iter().all(is_full)).then(|| self.list().iter().map(row).collect())
    }

    /// The value as a table with the `known` keys, or `None` if it is no table.
    pub fn table(&self, known: &[&str]) -> Option<Result<Section>> {
        let Value::Table(entries) = &self.node.value else { return None };
        Some(Section::new(&self.key, self.node.origin.clone(), entries.clone(), known))
    }

    /// A path relative to `base`, written with either kind of slash.
    pub fn path(&self, base: &Path) -> Result<PathBuf> {
        let text = self.text().filter(|text| !text.is_empty()).ok_or_else(|| self.must("be a path, in quotes"))?;
        if text.contains(char::is_control) {
            return Err(self.error("a backslash in double quotes starts an escape, such as \\t or \\n; write a Windows path with / or in 'single quotes'"));
        }
        if !cfg!(windows) && matches!(text.as_bytes(), [_, b':', b'\\' | b'/', ..] | [b'\\', b'\\', ..]) {
            return Err(self.error("this is a Windows path with a drive or a server, which this system does not have; give the path from the config's folder"));
        }
        let as_written = base.join(text);
        Ok(if cfg!(windows) || as_written.exists() { as_written } else { base.join(text.replace('\\', "/")) })
    }
}

/// `names`, the grid's coordinates, and `others`.
pub(super) fn with_positions(names: &Names, grid: &Grid, others: &[(&str, Var)]) -> Names {
    let positions = (0..grid.axes.len()).map(|axis| (AXIS_NAMES[axis], Var::Position(axis)));
    let added = positions.chain(others.iter().copied()).map(|(name, var)| (name.to_owned(), var.into()));
    names.iter().cloned().chain(added).collect()
}
