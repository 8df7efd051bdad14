//! The text of a config: decoding it however it was saved, and pointing into it.

use crate::{
    error::{Error, Result},
    system, text,
};
use std::{ops::Range, path::Path, sync::Arc};

const MAX_BYTES: u64 = 4 << 20;
/// Characters shown on either side of a fault in a very long line.
const CONTEXT: usize = 60;

/// The decoded text of a config or of a command-line flag, and the name that messages give it.
#[derive(Debug)]
pub(crate) struct ConfigText {
    pub name: String,
    pub text: String,
}

impl ConfigText {
    pub fn read(path: &Path) -> Result<Arc<Self>> {
        let name = path.display().to_string();
        let bytes = system::read_up_to(path, MAX_BYTES).map_err(|cause| Error::unreadable(path, cause))?;
        Self::decode(&name, &bytes.ok_or_else(|| too_large(&name))?)
    }

    pub fn decode(name: &str, bytes: &[u8]) -> Result<Arc<Self>> {
        if bytes.len() as u64 > MAX_BYTES {
            return Err(too_large(name));
        }
        let text = text::decode(bytes)
            .ok_or_else(|| Error::Input(format!("{name} is not a text file in UTF-8 or UTF-16; a config is TOML")))?;
        Ok(Arc::new(Self { name: name.into(), text }))
    }
}

fn too_large(name: &str) -> Error {
    Error::Input(format!("{name} is larger than the limit for a config, {} MiB", MAX_BYTES >> 20))
}

/// Where a key or a value was written.
#[derive(Clone, Debug)]
pub(crate) struct Origin {
    pub config: Arc<ConfigText>,
    pub span: Range<usize>,
}

impl Origin {
    /// The origin of text that comes from no file, such as a flag. It spans all of the text.
    pub fn whole(name: &str, text: String) -> Self {
        Self { span: 0..text.len(), config: Arc::new(ConfigText { name: name.into(), text }) }
    }

    /// The text within the span.
    pub fn text(&self) -> &str {
        self.config.text.get(self.span.clone()).unwrap_or_default()
    }

    /// The line on which the span begins, split at that point.
    pub fn line(&self) -> (&str, &str) {
        let (before, after) = self.config.text.split_at(self.config.text.floor_char_boundary(self.span.start));
        (before.rsplit('\n').next().unwrap_or_default(), after.split('\n').next().unwrap_or_default())
    }

    /// Narrows the span to `part` of a string `value`. If escapes hide where that is, the span stays whole.
    pub fn within(&self, value: &str, part: Range<usize>) -> Self {
        let Some(offset) = self.text().find(value) else { return self.clone() };
        let start = self.span.start + offset;
        Self { span: start + part.start..start + part.end, ..self.clone() }
    }

    /// An input error: `message`, then the line, with marks under the span.
    pub fn error(&self, message: impl std::fmt::Display) -> Error {
        let (before, after) = self.line();
        let text = &self.config.text;
        let number = text[..text.floor_char_boundary(self.span.start)].matches('\n').count() + 1;
        let column = before.chars().count();
        let printable = |character: char| if character.is_control() { ' ' } else { character };
        let shown: String = before
            .chars()
            .skip(column.saturating_sub(CONTEXT))
            .chain(after.chars().take(2 * CONTEXT))
            .map(printable)
            .collect();
        let marked = self.text().chars().count().min(after.chars().count()).clamp(1, 2 * CONTEXT);
        let gutter = " ".repeat(number.to_string().len());
        let indent = " ".repeat(column.min(CONTEXT));
        let marks = "^".repeat(marked);
        let place = format!("{}:{number}:{}", self.config.name, column + 1);
        Error::Input(format!("{message}\n{gutter}--> {place}\n{number} | {shown}\n{gutter} | {indent}{marks}"))
    }
}
