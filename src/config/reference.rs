//! Keeps the manual's generated tables equal to the program's.

use super::{schema::choices, tables::TABLES};
use crate::{
    equation::PRESETS,
    key::{FIELD_KEYS, Form, Key},
    text,
};

/// A Markdown row for each key, and for the keys of the tables within it.
fn rows(prefix: &str, keys: &[Key]) -> String {
    let row = |key: &Key| {
        let names = choices(key.forms);
        // `spinodal list` has the long ones.
        let listed =
            if (2..=8).contains(&names.len()) { format!("{}. ", text::alternatives(names)) } else { String::new() };
        let inner = key.forms.iter().find_map(|form| match form {
            Form::Table(inner) if inner.len() > 1 && inner[0].name != FIELD_KEYS[0].name => Some(*inner),
            _ => None,
        });
        let inner = inner.map_or(String::new(), |inner| rows(&format!("{}.", key.name), inner));
        format!("| `{prefix}{}` | {} | {listed}{} |\n{inner}", key.name, key.default, key.meaning)
            .replace("|  |", "| |")
    };
    keys.iter().map(row).collect()
}

fn table(keys: &[Key]) -> String {
    format!("| Key | Default | Meaning |\n| --- | --- | --- |\n{}", rows("", keys))
}

/// What the manual's block of keys with this `name` should hold.
fn generated(name: &str) -> String {
    match name {
        "a field" => table(FIELD_KEYS),
        "equations" => {
            let sharing = PRESETS.chunk_by(|one, other| table(one.keys) == table(other.keys)).map(|presets| {
                let names = text::alternatives(presets.iter().map(|preset| preset.equation.name));
                format!("For {names}:\n\n{}", table(presets[0].keys))
            });
            sharing.collect::<Vec<_>>().join("\n")
        }
        _ => table(TABLES.iter().find(|table| table.0 == name).unwrap().1),
    }
}

/// Compares a page's block of this `name` with what it should hold. Under `UPDATE_DOCS`, it rewrites the block.
pub(crate) fn assert_current(page: &str, name: &str, fresh: &str) {
    let path = format!("{}/docs/{page}", env!("CARGO_MANIFEST_DIR"));
    let text = std::fs::read_to_string(&path).unwrap();
    let open = format!("<!-- {name} -->\n\n");
    let (before, rest) = text.split_once(&open).unwrap();
    let (found, after) = rest.split_once("\n<!-- end -->").unwrap();
    if std::env::var_os("UPDATE_DOCS").is_some() {
        return std::fs::write(path, format!("{before}{open}{fresh}\n<!-- end -->{after}")).unwrap();
    }
    assert!(found == fresh, "docs/{page} is out of date; run `UPDATE_DOCS=1 cargo test --lib the_manual`");
}

#[test]
fn the_manual_has_every_key() {
    for name in ["grid", "model", "equations", "initial", "a field", "time", "output", "compute"] {
        assert_current("config.md", &format!("keys: {name}"), &generated(name));
    }
}
