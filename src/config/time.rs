//! `[time]`: how a problem is stepped, and until when.

use super::{keys::RIVALS, section::Section, value::Names};
use crate::{
    error::Result,
    model::{Model, Reaction},
    scheme::{Options, SCHEMES, Scheme},
    text,
};

/// Step numbers stay exact as f64, with room for the tolerance on times.
pub(super) const MAX_STEPS: u64 = 1_000_000_000_000;

#[derive(Clone, Debug)]
pub(crate) struct Time {
    pub scheme: &'static Scheme,
    pub options: Options,
    pub dt: f64,
    pub end: End,
    /// Stop once the root mean square of phi_t is below this.
    pub steady: Option<f64>,
    /// Stop after this many seconds.
    pub wall_time: Option<f64>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum End {
    Time(f64),
    Steps(u64),
}

pub(super) fn read(section: &mut Section, names: &Names, model: &Model) -> Result<Time> {
    let item = section.require("scheme", "\"sbdf1\"")?;
    let scheme = item.choice(&SCHEMES.iter().map(|scheme| (scheme.name, scheme)).collect::<Vec<_>>())?;
    if model.equation.conserved && !scheme.conserves {
        let others = text::alternatives(SCHEMES.iter().filter(|scheme| scheme.conserves).map(|scheme| scheme.name));
        return Err(item.error(format!(
            "`{}` splits off a pointwise reaction, which `{}` does not have; use {others}",
            scheme.name, model.equation.name
        )));
    }

    let dt = section.require("dt", "0.1")?.positive(names)?;
    let end = match section.one_of(RIVALS[0])? {
        Some(("steps", item)) => End::Steps(item.whole(names, 0, MAX_STEPS)?),
        Some((_, item)) => {
            let is_near = |end: f64| end / dt <= MAX_STEPS as f64;
            End::Time(
                item.non_negative(names).and_then(|_| item.number_where(names, is_near, "at most 1e12 steps away"))?,
            )
        }
        None => return Err(section.missing("`end` or `steps`, as in `end = 100`")),
    };

    let reactions = model.reactions(scheme.order);
    let mut options = Options { stabilization: 0.0, reaction: reactions[0] };
    if scheme.options.contains(&"stabilization") {
        options.stabilization = section.get_or("stabilization", "0").non_negative(names)?;
    }
    if scheme.options.contains(&"reaction") {
        let choices: Vec<(&str, Reaction)> = reactions.iter().map(|&reaction| (reaction.name(), reaction)).collect();
        options.reaction = section.get_or("reaction", reactions[0].name()).choice(&choices)?;
    }
    let [steady, wall_time] =
        ["steady", "wall_time"].map(|key| section.get(key).map(|item| item.positive(names)).transpose());
    section.refuse_unread(&format!("the scheme `{}` has no such option", scheme.name))?;
    Ok(Time { scheme, options, dt, end, steady: steady?, wall_time: wall_time? })
}
