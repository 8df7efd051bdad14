//! The molar Gibbs energy of one phase of a thermodynamic database in the TDB format.

mod commands;
mod functions;
mod phase;
#[cfg(test)]
mod tests;

use crate::formula::{Expr, Function::*};
use commands::{Command, Keyword, abbreviates, without_suffix};
use functions::{Functions, GAS_CONSTANT};
use phase::{Magnetism, Phase};

/// The kinds of parameter that add nothing to the energy at one atmosphere: volumes, mobilities, and other properties.
const WITHOUT_ENERGY: [&str; 18] = [
    "V0", "VA", "VB", "VC", "VD", "VK", "VS", "MQ", "MF", "DQ", "DF", "HMVA", "VISC", "ELRS", "THCD", "SIGM", "XI",
    "SE",
];

/// The phase to read, and the variables of its energy.
pub(crate) struct PhaseRequest<'a> {
    pub phase: &'a str,
    pub elements: &'a [String],
    /// The mole fractions of all the elements but the last.
    pub fractions: &'a [Expr],
    /// In kelvin.
    pub temperature: &'a Expr,
}

pub(crate) struct PhaseEnergy {
    /// The Gibbs energy, in J per mole of atoms.
    pub energy: Expr,
    /// A database of just the commands that the energy came from.
    pub extract: String,
}

#[derive(Clone, Copy, PartialEq)]
enum Property {
    Gibbs,
    CurieTemperature,
    Moment,
}

struct Parameter {
    property: Property,
    /// The elements' indices in the request, in the alphabetical order of their names; none for `*`.
    elements: Vec<usize>,
    order: u32,
    value: Expr,
}

/// The text of a parameter, cut up as `KIND(PHASE,ARRAY) VALUE`. The array has the constituents and the order.
struct Parts<'a> {
    kind: &'a str,
    phase: &'a str,
    array: &'a str,
    value: &'a str,
}

impl<'a> Parts<'a> {
    fn of(body: &'a str) -> Option<Self> {
        let (kind, rest) = body.split_once('(')?;
        let (head, value) = rest.split_once(')')?;
        let (phase, array) = head.split_once(',')?;
        Some(Self { kind: kind.trim(), phase: without_suffix(phase.trim()), array, value })
    }
}

pub(crate) fn read(file: &str, request: &PhaseRequest) -> Result<PhaseEnergy, String> {
    let commands = commands::split(file);
    let elements: Vec<String> = request.elements.iter().map(|element| element.to_uppercase()).collect();
    let phase = Phase::find(&commands, without_suffix(&request.phase.to_uppercase()), &elements)?;
    commands.iter().try_for_each(|command| check_swallowed(command, &phase))?;
    let mut functions = Functions::new(&commands, request.temperature);
    let mut used = phase.commands.clone();
    let mut parameters = Vec::<Parameter>::new();
    for command in &commands {
        let Some(found) = parameter(command, &phase, &elements, &mut functions)? else { continue };
        let is_duplicate = |other: &Parameter| {
            (other.property, &other.elements, other.order) == (found.property, &found.elements, found.order)
        };
        if parameters.iter().any(is_duplicate) {
            return Err(command
                .fault("this parameter is given twice, which some programs add up and others overwrite; remove one"));
        }
        parameters.push(found);
        used.push(command);
    }
    if parameters.is_empty() {
        return Err(format!("`{}` has no parameter for these elements", phase.name));
    }

    used.extend(functions.used);
    // Without a trailing declaration pycalphad reads nothing at all, so only these can be read in two ways.
    let has_energy = [Keyword::Parameter, Keyword::Function, Keyword::TypeDefinition];
    if let Some(command) = used.iter().find(|command| command.is_trailing && has_energy.contains(&command.keyword)) {
        return Err(command.fault(
            "a command follows a `!` on this line, which some programs read and others skip; give it a line of its own, or put `$` before it",
        ));
    }
    used.sort_by_key(|command| command.line);
    let extract = used.iter().map(|command| format!("{} !\n", command.text)).collect();
    Ok(PhaseEnergy { energy: energy(&phase, &parameters, request), extract })
}

/// Refuses a command that has run into one which bears on the phase.
fn check_swallowed(command: &Command, phase: &Phase) -> Result<(), String> {
    let matters = |lost: &Command| match lost.keyword {
        Keyword::TypeDefinition => phase.has_code(lost.name()) && lost.rest().starts_with("GES "),
        Keyword::Species => command.keyword != Keyword::Remark && phase.listed.contains(&lost.name()),
        // A reference may speak of a parameter, but gives it no ranges.
        Keyword::Parameter => {
            Parts::of(lost.body()).is_some_and(|parts| parts.phase == phase.name && parts.value.contains(';'))
                && command.keyword == Keyword::Remark
                && lost.text.rsplit(';').next().is_some_and(|end| end.split(' ').any(|word| word == "N"))
        }
        _ => false,
    };
    command.swallowed().find(matters).map_or(Ok(()), |lost| {
        let start: String = lost.text.chars().take(30).collect();
        Err(command.fault(format!("`{}` is no command of its own here; is a `!` missing?", start.escape_debug())))
    })
}

/// Parses a command such as `PARAMETER G(BCC_A2,CR,FE:VA;1) ...`. `None` if it does not bear on this phase's energy.
fn parameter(
    command: &Command,
    phase: &Phase,
    elements: &[String],
    functions: &mut Functions,
) -> Result<Option<Parameter>, String> {
    let mentions = command.text.replace(' ', "").matches(&format!("({},", phase.name)).count();
    let own =
        Parts::of(command.body()).filter(|parts| command.keyword == Keyword::Parameter && parts.phase == phase.name);
    if mentions > usize::from(own.is_some()) && command.keyword != Keyword::Remark {
        return Err(command.fault(format!(
            "a parameter of `{}` cannot be made out here; is a `!` missing, or PARAMETER misspelt?",
            phase.name
        )));
    }
    let Some(Parts { kind, array, value, .. }) = own else { return Ok(None) };

    let (array, order) = array.split_once(';').unwrap_or((array, "0"));
    let mut sublattices = phase::constituents(array);
    let is_known = |name: &&str| ["*", "VA"].contains(name) || elements.iter().any(|element| element == name);
    if !sublattices.iter().flatten().all(is_known) {
        return Ok(None);
    } else if sublattices.len() != phase.sublattices {
        return Err(command.fault(format!("`{}` has {} sublattice(s)", phase.name, phase.sublattices)));
    }
    let mut mixed = sublattices.remove(phase.mixing);
    if mixed.contains(&"VA") || sublattices.iter().any(|held| held != &["VA"] && held != &["*"]) {
        return Ok(None);
    }
    let property = match kind {
        "G" | "L" => Property::Gibbs,
        "TC" => Property::CurieTemperature,
        _ if abbreviates(kind, "BMAGN") => Property::Moment,
        _ if WITHOUT_ENERGY.contains(&kind.split('&').next().unwrap_or(kind).trim()) => return Ok(None),
        _ => {
            return Err(command.fault(format!(
                "`{}` has a parameter `{}`, of a Neel, Einstein, two-state or other model that cannot be read",
                phase.name,
                kind.escape_debug()
            )));
        }
    };

    mixed.sort_unstable();
    let is_plain = mixed == ["*"]
        || (!mixed.is_empty() && !mixed.contains(&"*") && mixed.windows(2).all(|pair| pair[0] != pair[1]));
    let highest = match mixed.len() {
        2 => 20,
        3 => 2,
        _ => 0,
    };
    let order = order.trim().parse::<u32>().ok().filter(|&order| is_plain && order <= highest);
    let order =
        order.ok_or_else(|| command.fault("this parameter's constituents and order make no Redlich-Kister term"))?;
    let elements = mixed.iter().filter_map(|name| elements.iter().position(|element| element == name)).collect();
    Ok(Some(Parameter { property, elements, order, value: functions.ranges(command, value)? }))
}

/// The molar Gibbs energy: the parameters' terms, the magnetic term, and ideal mixing.
fn energy(phase: &Phase, parameters: &[Parameter], PhaseRequest { fractions, temperature, .. }: &PhaseRequest) -> Expr {
    let fractions = [fractions, &[1.0 - fractions.iter().cloned().sum::<Expr>()][..]].concat();
    let mixed = |property: Property| -> Expr {
        let own = || parameters.iter().filter(|parameter| parameter.property == property);
        let is_alone =
            |parameter: &Parameter| own().all(|other| other.elements != parameter.elements || other.order == 0);
        own().map(|parameter| &parameter.value * weight(parameter, &fractions, is_alone(parameter))).sum()
    };
    let thermal = GAS_CONSTANT * *temperature;
    let entropy: Expr = fractions.iter().map(|fraction| fraction * fraction.apply(Log)).sum();
    let magnetic = phase.magnetism.map_or(0.0.into(), |magnetism| {
        magnetism.energy(mixed(Property::CurieTemperature), mixed(Property::Moment), temperature)
    });
    (mixed(Property::Gibbs) + &thermal * magnetic) / phase.sites + thermal * entropy
}

/// A parameter's factor in the mole fractions: Redlich and Kister's for two elements, and Muggianu's for three. A
/// ternary parameter of order 0 that `is_alone` stands for all three orders.
fn weight(Parameter { elements, order, .. }: &Parameter, fractions: &[Expr], is_alone: bool) -> Expr {
    let own: Vec<&Expr> = elements.iter().map(|&element| &fractions[element]).collect();
    let factor = match own[..] {
        [one, other] => (one - other).pow(f64::from(*order)),
        [a, b, c] if !is_alone => own[*order as usize] + (1.0 - a - b - c) / 3.0,
        _ => 1.0.into(),
    };
    own.into_iter().fold(factor, |product, fraction| product * fraction)
}

impl Magnetism {
    /// The magnetic energy over `R T`, by Inden, Hillert and Jarl. It is written in `1 / tau`, which stays finite where
    /// the Curie point is 0.
    fn energy(self, curie: Expr, moment: Expr, temperature: &Expr) -> Expr {
        let [curie, moment] =
            [curie, moment].map(|mixed| mixed.with(Less, 0.0).select(&mixed / self.antiferromagnetic, &mixed));
        let inverse_tau = curie / temperature;
        let excess = 1.0 / self.structure - 1.0;
        let series = |base: Expr, terms: [(f64, f64); 3]| {
            terms.into_iter().map(|(power, divisor)| base.pow(power) / divisor).sum::<Expr>()
        };
        let is_ordered = Expr::from(1.0).with(Less, &inverse_tau);
        let ordered = 79.0 / (140.0 * self.structure) * &inverse_tau
            + 474.0 / 497.0
                * excess
                * series(1.0 / is_ordered.select(&inverse_tau, 1.0), [(3.0, 6.0), (9.0, 135.0), (15.0, 600.0)]);
        let disordered = series(is_ordered.select(1.0, &inverse_tau), [(5.0, 10.0), (15.0, 315.0), (25.0, 1500.0)]);
        let divisor = 518.0 / 1125.0 + 11692.0 / 15975.0 * excess;
        (1.0 + moment).apply(Log) * is_ordered.select(1.0 - ordered / divisor, -disordered / divisor)
    }
}
