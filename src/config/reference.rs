//! Keeps the tables of keys in `docs/config.md` equal to those of the program.

use super::{
    schema::choices,
    tables::{FIELD_KEYS, TABLES},
};
use crate::{
    coupled::FAMILIES,
    key::{Form, Key},
    text,
};

const OPEN: &str = "<!-- keys: ";
const CLOSE: &str = "<!-- end -->";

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

fn generated(name: &str) -> String {
    match name {
        "a field" => table(FIELD_KEYS),
        "other equations" => {
            let sharing = FAMILIES.chunk_by(|one, other| table(one.keys) == table(other.keys)).map(|families| {
                let names = text::alternatives(families.iter().map(|family| family.equation.name));
                format!("For {names}:\n\n{}", table(families[0].keys))
            });
            sharing.collect::<Vec<_>>().join("\n")
        }
        _ => table(TABLES.iter().find(|table| table.0 == name).unwrap().1),
    }
}

#[test]
fn the_manual_has_every_key() {
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/docs/config.md");
    let page = std::fs::read_to_string(path).unwrap();
    let mut parts = page.split(OPEN);
    let (mut fresh, mut names) = (parts.next().unwrap().to_owned(), Vec::new());
    for part in parts {
        let name = part.split_once(" -->").unwrap().0;
        fresh += &format!("{OPEN}{name} -->\n\n{}\n{CLOSE}{}", generated(name), part.split_once(CLOSE).unwrap().1);
        names.push(name);
    }
    assert_eq!(names, ["grid", "model", "other equations", "initial", "a field", "time", "output", "compute"]);
    if std::env::var_os("UPDATE_DOCS").is_some() {
        return std::fs::write(path, fresh).unwrap();
    }
    assert!(fresh == page, "docs/config.md is out of date; run `UPDATE_DOCS=1 cargo test --lib the_manual`");
}
