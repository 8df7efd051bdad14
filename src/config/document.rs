//! A TOML document in which every key and value remembers where it was written.

use crate::{
    error::Result,
    origin::{ConfigText, Origin},
    text,
};
use std::sync::Arc;
use toml::{
    Spanned,
    de::{DeTable, DeValue},
};

#[derive(Clone, Debug)]
pub(super) enum Value {
    Integer(i64),
    Float(f64),
    Boolean(bool),
    Text(String),
    List(Vec<Node>),
    Table(Vec<Entry>),
}

/// A value, and where it was written.
#[derive(Clone, Debug)]
pub(super) struct Node {
    pub value: Value,
    pub origin: Origin,
}

/// A key of a table, where the key was written, and its value.
#[derive(Clone, Debug)]
pub(super) struct Entry {
    pub key: String,
    pub origin: Origin,
    pub node: Node,
}

pub(super) fn parse(config: &Arc<ConfigText>) -> Result<Vec<Entry>> {
    let table = DeTable::parse(&config.text).map_err(|error| {
        let origin = Origin { config: Arc::clone(config), span: error.span().unwrap_or(0..0) };
        origin.error(
            likely_cause(&origin, error.message())
                .unwrap_or_else(|| format!("this is not valid TOML: {}", error.message())),
        )
    })?;
    entries(config, table.get_ref())
}

fn entries(config: &Arc<ConfigText>, table: &DeTable) -> Result<Vec<Entry>> {
    let entry = |(key, value): (&Spanned<_>, _)| {
        let origin = Origin { config: Arc::clone(config), span: key.span() };
        Ok(Entry { key: String::from(std::borrow::Cow::clone(key.get_ref())), origin, node: node(config, value)? })
    };
    table.iter().map(entry).collect()
}

fn node(config: &Arc<ConfigText>, value: &Spanned<DeValue>) -> Result<Node> {
    let origin = Origin { config: Arc::clone(config), span: value.span() };
    let too_large = || origin.error("this number is too large");
    let value = match value.get_ref() {
        DeValue::String(text) => Value::Text(text.to_string()),
        DeValue::Integer(digits) => {
            Value::Integer(i64::from_str_radix(digits.as_str(), digits.radix()).map_err(|_| too_large())?)
        }
        DeValue::Float(digits) => Value::Float(digits.as_str().parse().map_err(|_| too_large())?),
        DeValue::Boolean(truth) => Value::Boolean(*truth),
        DeValue::Datetime(_) => return Err(origin.error("TOML reads this as a date or time, which no key takes")),
        DeValue::Array(items) => Value::List(items.iter().map(|item| node(config, item)).collect::<Result<_>>()?),
        DeValue::Table(table) => Value::Table(entries(config, table)?),
    };
    Ok(Node { value, origin })
}

/// Explains a parse error, if it looks like a slip that word processors, other locales or Windows lead to.
fn likely_cause(origin: &Origin, parser_message: &str) -> Option<String> {
    let (before, after) = origin.line();
    let line = [before, after].concat();
    let code = line.split('#').next().unwrap_or_default();
    let value = code.split_once('=').map_or("", |pair| pair.1.trim());
    let is_bare = !value.is_empty() && !value.contains(['"', '\'']);
    let has_operator =
        value.contains(['*', '/', '^', '(']) || value.get(1..).is_some_and(|rest| rest.contains(['+', '-']));
    let is_formula = value.starts_with(char::is_alphabetic) || (has_operator && !value.starts_with(['[', '{']));
    let cause = if parser_message.contains("duplicate") {
        "this key or table is given twice"
    } else if code.contains(['“', '”', '„', '‘', '’']) {
        "this line has curly quotes; TOML needs straight ones (\")"
    } else if is_bare && value.contains(['\u{2212}', '\u{2013}', '\u{2014}']) {
        "this line has a Unicode minus or a dash; a number needs the plain minus (-)"
    } else if code.contains(['\u{a0}', '\u{202f}', '\u{200b}', '\u{3000}']) {
        "this line has a no-break or other special space; retype it with plain spaces"
    } else if let Some(key) =
        code.split_once('=').map(|pair| pair.0.trim()).filter(|key| !key.is_ascii() && !key.contains(['"', '\'']))
    {
        return Some(format!(
            "a key with letters beyond ASCII needs quotes: \"{}\" = ...",
            key.chars().take(80).collect::<String>()
        ));
    } else if value.contains('\\') {
        "a backslash in double quotes starts an escape; write a Windows path with / or in 'single quotes'"
    } else if is_bare && has_decimal_comma(value) && !value.starts_with(['[', '{']) {
        "this looks like a decimal comma; numbers take a decimal point and no thousands separator"
    } else if is_bare && value.parse::<f64>().is_ok_and(f64::is_finite) {
        return Some(format!("TOML cannot read this form of number; write {}", text::exact(value.parse().ok()?)));
    } else if is_bare && ["true", "false"].contains(&value.to_lowercase().as_str()) {
        "TOML writes `true` and `false` in lower case"
    } else if is_bare && is_formula && before.contains('=') {
        return Some(format!("names and formulas need quotes: \"{}\"", value.chars().take(80).collect::<String>()));
    } else if is_bare && value.starts_with(['[', '{']) && value.contains(['*', '/', '^', '(']) {
        "a formula needs quotes, also within a list or a table"
    } else {
        return None;
    };
    Some(cause.into())
}

/// Whether a comma stands between two digits.
pub(super) fn has_decimal_comma(text: &str) -> bool {
    text.as_bytes().windows(3).any(|three| three[1] == b',' && three[0].is_ascii_digit() && three[2].is_ascii_digit())
}

impl Node {
    /// Parses `text` as a TOML value, or failing that takes it as a string.
    pub fn from_text(text: &str, origin: Origin) -> Self {
        let config = Arc::new(ConfigText { name: String::new(), text: text.trim().into() });
        let parsed = DeValue::parse(&config.text).ok().and_then(|value| node(&config, &value).ok());
        let mut node =
            parsed.unwrap_or_else(|| Self { value: Value::Text(config.text.clone()), origin: origin.clone() });
        node.move_to(&origin);
        node
    }

    /// Gives this node, and all within it, one origin.
    fn move_to(&mut self, origin: &Origin) {
        self.origin = origin.clone();
        match &mut self.value {
            Value::List(items) => items.iter_mut().for_each(|item| item.move_to(origin)),
            Value::Table(entries) => entries.iter_mut().for_each(|entry| {
                entry.origin = origin.clone();
                entry.node.move_to(origin);
            }),
            _ => (),
        }
    }

    /// The value, written as TOML.
    pub fn to_text(&self) -> String {
        if let Value::Float(number) = self.value { format!("{number:?}") } else { self.to_toml().to_string() }
    }

    fn to_toml(&self) -> toml::Value {
        match &self.value {
            Value::Integer(number) => (*number).into(),
            Value::Float(number) => (*number).into(),
            Value::Boolean(truth) => (*truth).into(),
            Value::Text(text) => text.as_str().into(),
            Value::List(items) => toml::Value::Array(items.iter().map(Self::to_toml).collect()),
            Value::Table(entries) => {
                toml::Value::Table(entries.iter().map(|entry| (entry.key.clone(), entry.node.to_toml())).collect())
            }
        }
    }
}
