//! Cuts a TDB file into its commands. Each ends in `!`, a comment starts with `$` or follows the `!`, and keywords may be
//! abbreviated.

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Keyword {
    Element,
    Species,
    Function,
    TypeDefinition,
    Phase,
    Constituent,
    Parameter,
    /// References and defaults, which hold no energy.
    Remark,
    Unknown,
}

use Keyword::*;

const KEYWORDS: [(&str, Keyword); 19] = [
    ("ELEMENT", Element),
    ("SPECIES", Species),
    ("FUNCTION", Function),
    ("TYPE_DEFINITION", TypeDefinition),
    ("PHASE", Phase),
    ("CONSTITUENT", Constituent),
    ("PARAMETER", Parameter),
    ("ADD_REFERENCES", Remark),
    ("ASSESSED_SYSTEMS", Remark),
    ("DATABASE_INFORMATION", Remark),
    ("DEFAULT_COMMAND", Remark),
    ("DEFINE_SYSTEM_DEFAULT", Remark),
    ("LIST_OF_REFERENCES", Remark),
    ("REFERENCE_ELEMENT", Remark),
    ("REFERENCE_FILE", Remark),
    ("TEMPERATURE_LIMITS", Remark),
    ("VERSION_DATE", Remark),
    ("ZEROVOLUME_SPECIES", Remark),
    ("DIFFUSION", Remark),
];

pub(super) struct Command {
    pub keyword: Keyword,
    /// The whole command but its `!`, in upper case and on one line.
    pub text: String,
    pub line: usize,
    /// Whether it begins after the `!` of another on the same line, where pycalphad sees only a remark.
    pub is_trailing: bool,
}

impl Command {
    /// What follows the keyword.
    pub fn body(&self) -> &str {
        first_word(&self.text).1
    }

    /// The first word after the keyword, without a suffix such as the `:L` of a liquid.
    pub fn name(&self) -> &str {
        without_suffix(first_word(self.body()).0)
    }

    /// What follows the name.
    pub fn rest(&self) -> &str {
        first_word(self.body()).1
    }

    /// What would be commands, had a `!` not been left out before them; and this one, if it lacks its own.
    pub fn swallowed(&self) -> impl Iterator<Item = Command> {
        let starts = self.text.match_indices(' ').map(|(at, _)| at + 1).chain((self.keyword == Unknown).then_some(0));
        let begins_alike = |text: &&str| ["TYP", "SPE", "PAR"].iter().any(|start| text.starts_with(start));
        let texts = starts.map(|at| &self.text[at..]).filter(begins_alike);
        texts.map(|text| Command { keyword: keyword(text), text: text.into(), ..*self })
    }

    /// A message that names the command's line.
    pub fn fault(&self, cause: impl std::fmt::Display) -> String {
        format!("line {}: {cause}", self.line)
    }
}

/// The first word, and the rest.
pub(super) fn first_word(text: &str) -> (&str, &str) {
    let (word, rest) = text.trim().split_once(' ').unwrap_or((text.trim(), ""));
    (word, rest.trim_start())
}

pub(super) fn without_suffix(name: &str) -> &str {
    name.split(':').next().unwrap_or(name)
}

/// Whether each part of a word, between its underscores, begins the same part of a name.
pub(super) fn abbreviates(word: &str, name: &str) -> bool {
    let mut parts = name.split('_');
    !word.is_empty() && word.split(['_', '-']).all(|short| parts.next().is_some_and(|part| part.starts_with(short)))
}

/// The keyword that a command's first word abbreviates, unless that is ambiguous.
fn keyword(text: &str) -> Keyword {
    let mut matches = KEYWORDS.iter().filter(|known| abbreviates(first_word(text).0, known.0)).map(|known| known.1);
    matches.next().filter(|first| matches.all(|other| other == *first)).unwrap_or(Unknown)
}

/// The commands of a file. A last one without its `!` is [`Keyword::Unknown`], since the file may have been cut short.
pub(super) fn split(file: &str) -> Vec<Command> {
    let mut commands = Vec::new();
    let mut open: Option<Command> = None;
    // The last line's remark, if it begins like a command. It is one if the next line goes on with it.
    let mut remark: Option<Command> = None;
    for (line, written) in (1..).zip(file.trim_start_matches('\u{feff}').replace("\r\n", "\n").split(['\n', '\r'])) {
        let code = written.split('$').next().unwrap_or_default().to_uppercase();
        let ends = code.matches('!').count();
        for (index, piece) in code.split('!').enumerate() {
            let text = piece.split_whitespace().collect::<Vec<_>>().join(" ");
            let begun = Command { keyword: keyword(&text), text, line, is_trailing: index > 0 };
            let has_end = index < ends;
            if index > 0 {
                let is_like_a_command =
                    first_word(&begun.text).0.len() > 2 && ![Unknown, Remark].contains(&begun.keyword);
                *(if has_end { &mut open } else { &mut remark }) = is_like_a_command.then_some(begun);
            } else if !begun.text.is_empty() {
                match open.take().or(remark.take().filter(|_| begun.keyword == Unknown)) {
                    Some(earlier) => open.insert(earlier).text.extend([" ", &begun.text]),
                    None => open = Some(begun),
                }
            }
            commands.extend(open.take_if(|_| has_end));
        }
    }
    commands.extend(open.map(|command| Command { keyword: Unknown, ..command }));
    commands
}
