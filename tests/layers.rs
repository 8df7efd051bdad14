//! Imports point one way, in the order that `docs/architecture.md` gives.

use std::{fs, path::Path};

fn sources(path: &Path) -> Vec<String> {
    match path.read_dir() {
        _ if path.file_stem().unwrap().to_string_lossy().ends_with("tests") => Vec::new(),
        Ok(entries) => entries.flat_map(|entry| sources(&entry.unwrap().path())).collect(),
        Err(_) => fs::read_to_string(path).into_iter().collect(),
    }
}

/// The first part of each path that starts from `crate`.
fn imports(source: &str) -> Vec<String> {
    let outermost = |rest: &str| {
        let mut depth = 0;
        let group = rest.chars().map_while(|character| {
            depth += i32::from(character == '{') - i32::from(character == '}');
            (depth > 0).then_some(if depth == 1 && character != '{' { character } else { ' ' })
        });
        if rest.starts_with('{') { group.collect() } else { rest.split(',').next().unwrap().to_owned() }
    };
    let lists: Vec<String> = source.split("crate::").skip(1).map(outermost).collect();
    let first_part = |path: &str| path.trim().chars().take_while(char::is_ascii_lowercase).collect();
    lists.iter().flat_map(|list| list.split(',')).map(first_part).filter(|name: &String| !name.is_empty()).collect()
}

#[test]
fn each_module_uses_only_those_below_it() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let page = fs::read_to_string(root.join("docs/architecture.md")).unwrap();
    let rows = page.lines().skip_while(|line| !line.starts_with("| Under")).skip(2).take_while(|line| !line.is_empty());
    let layers: Vec<Vec<&str>> =
        rows.map(|row| row.split('|').nth(1).unwrap().split('`').skip(1).step_by(2).collect()).collect();
    let depth =
        |name: &str| layers.iter().position(|layer| layer.contains(&name)).unwrap_or_else(|| panic!("no `{name}`"));
    let mut count = 0;
    for path in root.join("src").read_dir().unwrap().map(|entry| entry.unwrap().path()) {
        let name = path.file_stem().unwrap().to_string_lossy();
        for used in sources(&path).iter().flat_map(|source| imports(source)).filter(|used| *used != name) {
            assert!(depth(&used) > depth(&name), "`{name}` uses `{used}`");
            count += 1;
        }
    }
    assert!(count > 300);
}
