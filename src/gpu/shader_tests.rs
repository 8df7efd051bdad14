//! The opening comment of each file under `shaders`, whose layout `shaders/launch.wgsl` explains.

use std::{
    fs,
    path::{Path, PathBuf},
};

fn files(path: PathBuf) -> Vec<PathBuf> {
    let Ok(entries) = path.read_dir() else { return vec![path] };
    entries.flat_map(|entry| files(entry.unwrap().path())).collect()
}

#[test]
fn every_shader_opens_with_its_bindings_its_launch_and_what_is_generated() {
    for path in files(Path::new(env!("CARGO_MANIFEST_DIR")).join("shaders")) {
        let name = path.display();
        let text = fs::read_to_string(&path).unwrap();
        let header: String =
            text.lines().take_while(|line| line.starts_with("//")).flat_map(|line| [line, "\n"]).collect();
        let split = |part: &str, label: &str| {
            let halves = part.split_once(&format!("\n// {label}: "));
            let (before, after) = halves.unwrap_or_else(|| panic!("{name} lacks `// {label}:`"));
            (before.to_owned(), after.to_owned())
        };
        let (purpose, rest) = split(&header, "Binds");
        let (_, rest) = split(&rest, "Launch");
        let (launch, generated) = split(&rest, "Generated");
        assert!(purpose.len() > 20, "{name} does not say what it does");
        assert!(generated.contains("nothing") || generated.contains(".rs"), "{name} names no Rust file");

        let code: String = text.lines().filter(|line| !line.trim_start().starts_with("//")).collect();
        for after in code.split("launch.").skip(1) {
            let member: String =
                after.chars().take_while(|&letter| letter.is_alphanumeric() || letter == '_').collect();
            assert!(launch.contains(&format!("`{member}`")), "{name} does not list `launch.{member}`");
        }
        // `Module::finish` looks for this prefix in comments too.
        assert_eq!(text.contains("math_"), code.contains("math_"), "{name} would pull in elementary.wgsl");
    }
}
