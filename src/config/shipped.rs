//! The configs that are built into the binary.

use crate::{
    error::{Error, Result},
    text,
};
use std::{
    fs::{self, File},
    io::{ErrorKind, Write},
    path::Path,
};

pub(crate) struct Shipped {
    /// Its path below `configs`, without the extension.
    pub path: &'static str,
    pub text: &'static str,
    /// The name and the bytes of each file that the config reads.
    files: &'static [(&'static str, &'static [u8])],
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

    /// Writes the files that the config reads into the current folder, and returns their names. It replaces no file.
    pub fn unpack_files(&self) -> Result<Vec<&'static str>> {
        for &(name, bytes) in self.files {
            match File::create_new(name).and_then(|mut file| file.write_all(bytes)) {
                Err(cause) if cause.kind() != ErrorKind::AlreadyExists => {
                    return Err(Error::unwritable(Path::new(name), &cause));
                }
                Err(_) if !fs::read(name).is_ok_and(|found| found == bytes) => {
                    return Err(Error::Input(format!(
                        "this example needs its own {name}, and another is in the way; move that, or work in another folder"
                    )));
                }
                _ => (),
            }
        }
        Ok(self.files.iter().map(|(name, _)| *name).collect())
    }
}
