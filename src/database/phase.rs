//! A phase's sublattices, once the elements that were not chosen are dropped.

use super::commands::{Command, Keyword, abbreviates, first_word};
use crate::text;

const VACANCY: &str = "VA";

/// A phase in which the chosen elements share one sublattice, and any other sublattices are vacant.
pub(super) struct Phase<'a> {
    pub name: &'a str,
    /// The characters that name its type definitions.
    codes: &'a str,
    /// All its constituents, whether chosen or not.
    pub listed: Vec<&'a str>,
    pub sublattices: usize,
    /// The index of the sublattice on which the elements mix, and its number of sites.
    pub mixing: usize,
    pub sites: f64,
    pub magnetism: Option<Magnetism>,
    /// The commands that describe the phase.
    pub commands: Vec<&'a Command>,
}

#[derive(Clone, Copy)]
pub(super) struct Magnetism {
    /// What a negative Curie temperature or moment is divided by.
    pub antiferromagnetic: f64,
    /// `p`: the share of the magnetic enthalpy that is absorbed above the Curie temperature.
    pub structure: f64,
}

fn of_kind(commands: &[Command], keyword: Keyword) -> impl DoubleEndedIterator<Item = &Command> {
    commands.iter().filter(move |command| command.keyword == keyword)
}

/// The last command that declares `name`, or else a message that lists the names that are declared.
fn declared<'a>(commands: &'a [Command], keyword: Keyword, kind: &str, name: &str) -> Result<&'a Command, String> {
    let real = || of_kind(commands, keyword).filter(|command| ![VACANCY, "/-"].contains(&command.name()));
    real().rfind(|command| command.name() == name).ok_or_else(|| {
        let present = text::distinct(real().map(|command| command.name().escape_debug().to_string()));
        let present =
            if present.is_empty() { "none".into() } else { text::alternatives(present.iter().map(String::as_str)) };
        format!("there is no {kind} `{}`; it has {present}", name.escape_debug())
    })
}

/// The names between commas or spaces, on each sublattice.
pub(super) fn constituents(array: &str) -> Vec<Vec<&str>> {
    let sublattices = array.trim().trim_matches(':').split(':');
    sublattices.map(|names| names.split([',', ' ', '%']).filter(|name| !name.is_empty()).collect()).collect()
}

impl<'a> Phase<'a> {
    pub fn find(commands: &'a [Command], name: &str, elements: &[String]) -> Result<Self, String> {
        let phase = declared(commands, Keyword::Phase, "phase", name)?;
        let mut used = elements
            .iter()
            .map(|element| declared(commands, Keyword::Element, "element", element))
            .collect::<Result<Vec<_>, _>>()?;
        let listing = of_kind(commands, Keyword::Constituent).rfind(|command| command.name() == name);
        let listing = listing.ok_or_else(|| phase.fault(format!("`{name}` has no CONSTITUENT command")))?;
        used.extend([phase, listing]);

        let (codes, numbers) = first_word(phase.rest());
        let numbers: Vec<f64> = numbers.split(' ').map_while(|number| number.parse().ok()).collect();
        let mut sublattices = constituents(listing.rest());
        let count = sublattices.len();
        if numbers.len() <= count
            || numbers[0] != count as f64
            || !numbers[1..=count].iter().all(|sites| sites.is_finite() && *sites > 0.0)
        {
            return Err(phase.fault(format!("`{name}` must give its {count} sublattice(s), and the sites of each")));
        }
        sublattices.iter_mut().for_each(|held| held.retain(|constituent| is_chosen(commands, constituent, elements)));
        let mixing = mixing_sublattice(&sublattices, elements).map_err(|kind| {
            let layout: String = sublattices.iter().map(|held| format!("({})", held.join(", "))).collect();
            format!("with these elements `{name}` is {layout}: {kind}. Only a phase whose elements all mix on one sublattice can be read")
        })?;

        let mut found = Self {
            name: phase.name(),
            codes,
            listed: constituents(listing.rest()).concat(),
            sublattices: count,
            mixing,
            sites: numbers[1 + mixing],
            magnetism: None,
            commands: used,
        };
        for definition in
            of_kind(commands, Keyword::TypeDefinition).filter(|command| codes.contains(first_word(command.body()).0))
        {
            found.amend(definition)?;
        }
        Ok(found)
    }

    pub fn has_code(&self, code: &str) -> bool {
        code.len() == 1 && self.codes.contains(code)
    }

    /// Applies a command such as `TYPE_DEFINITION & GES A_P_D BCC_A2 MAGNETIC -1 0.4`.
    fn amend(&mut self, definition: &'a Command) -> Result<(), String> {
        let words: Vec<&str> = definition.rest().split([' ', ',']).filter(|word| !word.is_empty()).collect();
        let Some(at) = words.iter().position(|word| word.len() > 2 && abbreviates(word, "AMEND_PHASE_DESCRIPTION"))
        else {
            return Ok(());
        };
        let number = |offset: usize| words.get(at + offset).and_then(|word| word.parse::<f64>().ok());
        match words[at + 1..] {
            [_, what, ..] if abbreviates(what, "MAGNETIC_ORDERING") && words.contains(&"THEN") => Err(definition
                .fault(format!(
                    "the magnetism of `{}` has a condition, which cannot be read; remove the IF",
                    self.name
                ))),
            [_, what, ..] if abbreviates(what, "MAGNETIC_ORDERING") => match number(3).zip(number(4)) {
                Some((0.0, _)) => Err(definition
                    .fault(format!("`{}` has Xiong's magnetic model, and only Inden's can be read", self.name))),
                Some((antiferromagnetic, structure)) if antiferromagnetic < 0.0 && structure > 0.0 => {
                    self.magnetism = Some(Magnetism { antiferromagnetic, structure });
                    self.commands.push(definition);
                    Ok(())
                }
                _ => Err(definition.fault("MAGNETIC needs a negative factor and a positive one, as in `-1 0.4`")),
            },
            [_, what, ..]
                if ["COMPOSITION_SETS", "MAJOR_CONSTITUENT", "DEFAULT_STABLE"]
                    .iter()
                    .any(|name| abbreviates(what, name)) =>
            {
                Ok(())
            }
            [phase, what, ..] if phase == "@" || abbreviates(phase, self.name) => Err(definition.fault(format!(
                "`{}` is amended by `{}`, which cannot be read; of an ordered phase, choose the disordered part",
                self.name,
                what.escape_debug()
            ))),
            _ => Ok(()),
        }
    }
}

/// Whether a constituent is a vacancy, or is made of the chosen elements alone.
fn is_chosen(commands: &[Command], constituent: &str, elements: &[String]) -> bool {
    let is_kept = |element: &str| element == VACANCY || elements.iter().any(|chosen| chosen == element);
    let Some(species) = of_kind(commands, Keyword::Species).find(|command| command.name() == constituent) else {
        return is_kept(constituent);
    };
    let is_element = |name: &str| of_kind(commands, Keyword::Element).any(|command| command.name() == name);
    // Symbols may follow each other without a number; the longer reading counts.
    let mut letters = first_word(species.rest()).0.split(|character: char| !character.is_ascii_alphabetic());
    letters.all(|mut symbols| {
        while !symbols.is_empty() {
            let (symbol, rest) = symbols.split_at(if symbols.get(..2).is_some_and(is_element) { 2 } else { 1 });
            if !is_kept(symbol) {
                return false;
            }
            symbols = rest;
        }
        true
    })
}

/// The one sublattice on which the elements mix. An error says what kind of phase it is instead.
fn mixing_sublattice(sublattices: &[Vec<&str>], elements: &[String]) -> Result<usize, String> {
    let occupied: Vec<usize> = (0..sublattices.len()).filter(|&number| sublattices[number] != [VACANCY]).collect();
    let holds = |element: &str| sublattices.iter().any(|held| held.contains(&element));
    if sublattices.iter().flatten().any(|held| *held != VACANCY && !elements.iter().any(|element| element == held)) {
        return Err("it has molecules, associates or ions".into());
    } else if let Some(element) = elements.iter().find(|element| !holds(element)) {
        return Err(format!("it holds no `{element}`"));
    }
    match occupied[..] {
        _ if sublattices.iter().any(Vec::is_empty) => Err("it cannot form".into()),
        [only] if sublattices[only].contains(&VACANCY) => Err("it mixes with vacancies".into()),
        [only] => Ok(only),
        _ => Err("it is a compound, or an ordered or interstitial solution".into()),
    }
}
