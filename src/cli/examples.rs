//! The configs that are built into the binary.

use crate::{
    error::{Error, Result},
    text,
};

pub(super) struct Example {
    pub name: &'static str,
    pub text: &'static str,
}

macro_rules! example {
    ($folder:literal, $name:literal) => {
        Example { name: $name, text: include_str!(concat!("../../configs/", $folder, $name, ".toml")) }
    };
}

/// The first is the default.
pub(super) const EXAMPLES: &[Example] = &[
    example!("", "spinodal-3d"),
    example!("", "droplets-2d"),
    example!("", "coarsening"),
    example!("", "curvature-flow"),
    example!("", "allen-cahn-3d"),
    example!("", "wetting-walls"),
    example!("", "explicit-stencil"),
    example!("", "degenerate-mobility"),
    example!("", "thermal-noise"),
    example!("", "stages"),
    example!("", "sessile-drop"),
    example!("", "segmentation"),
    example!("benchmarks/", "pfhub-1b"),
    example!("benchmarks/", "pfhub-1b-long"),
    example!("benchmarks/", "pfhub-7a"),
    example!("papers/kim-modica-mortola-2025/", "fronts"),
];

impl Example {
    /// The first line of its header.
    pub fn summary(&self) -> &'static str {
        self.text.lines().next().unwrap_or_default().trim_start_matches("# ")
    }
}

pub(super) fn find(name: Option<&str>) -> Result<&'static Example> {
    let name = name.map_or(EXAMPLES[0].name, |name| name.trim_end_matches(".toml"));
    EXAMPLES.iter().find(|example| text::folded(example.name) == text::folded(name)).ok_or_else(|| {
        let names = || EXAMPLES.iter().map(|example| example.name);
        let hint = text::nearest(name, names()).map_or_else(
            || format!("choose {}", text::alternatives(names())),
            |nearest| format!("did you mean `{nearest}`?"),
        );
        Error::Input(format!("there is no example `{name}`; {hint}"))
    })
}
