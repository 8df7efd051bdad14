//! The configs that are built into the binary.

use crate::{
    error::{Error, Result},
    text,
};

pub(crate) struct Shipped {
    /// Its path below `configs`, without the extension.
    pub path: &'static str,
    pub text: &'static str,
}

impl Shipped {
    pub const ALL: &[Self] = include!(concat!(env!("OUT_DIR"), "/configs.rs"));

    /// Its path without the first folder.
    pub fn name(&self) -> &'static str {
        self.path.split_once('/').map_or(self.path, |parts| parts.1)
    }

    /// The first line of its header.
    pub fn summary(&self) -> &'static str {
        self.text.lines().next().unwrap_or_default().trim_start_matches("# ")
    }

    /// Finds a config by its name, by its path, or by one part of its name if no other config has that part.
    pub fn find(name: &str) -> Result<&'static Self> {
        let name = name.trim_end_matches(".toml").trim_start_matches("configs/");
        let wanted = text::folded(name);
        let names = || Self::ALL.iter().map(Self::name);
        let is_exact = |config: &&Self| [config.name(), config.path].iter().any(|known| text::folded(known) == wanted);
        let is_part = |config: &&Self| config.name().split('/').any(|part| text::folded(part) == wanted);
        let partial: Vec<&Self> = Self::ALL.iter().filter(is_part).collect();
        let hint = match (Self::ALL.iter().find(is_exact), &partial[..]) {
            (Some(config), _) | (_, &[config]) => return Ok(config),
            (_, []) => text::nearest(name, names())
                .map_or("`spinodal list` names them".into(), |nearest| format!("did you mean `{nearest}`?")),
            (_, several) => format!("choose {}", text::alternatives(several.iter().map(|config| config.name()))),
        };
        Err(Error::Input(format!("there is no example `{}`; {hint}", name.escape_debug())))
    }
}
