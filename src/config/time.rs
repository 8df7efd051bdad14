//! `[time]`: how a problem is stepped, and until when.

use super::{
    auto,
    document::{Entry, Node, Value},
    keys::ENDS,
    options,
    section::Section,
    tables::TIME,
    value::{Item, Names},
};
use crate::{
    equation::Preset,
    error::Result,
    real::Precision,
    scheme::{Control, Options, Scheme, Setting, half_work},
    text,
};

/// Step numbers stay exact as f64, with room for the tolerance on times.
pub(super) const MAX_STEPS: u64 = 1_000_000_000_000;
const MAX_STAGES: usize = 100;

#[derive(Clone, Debug)]
pub(crate) struct Time {
    /// There is at least one stage. All end at a time, or all at a step.
    pub stages: Vec<Stage>,
    /// Stop once the root mean square of phi_t is below this.
    pub steady: Option<f64>,
    /// Stop after this many seconds.
    pub wall_time: Option<f64>,
    /// What `auto` has chosen, and why; a sentence for each choice.
    pub choices: Vec<String>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Stage {
    pub scheme: &'static Scheme,
    pub options: Options,
    /// Under step control, the first try.
    pub dt: f64,
    pub dt_max: f64,
    pub end: End,
}

/// Where a stage ends, counted from the start of the run.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum End {
    Time(f64),
    Steps(u64),
}

impl Stage {
    /// Everything about the stage but its end.
    pub fn method(&self) -> (&'static str, f64, f64, Options) {
        (self.scheme.name, self.dt, self.dt_max, self.options)
    }
}

impl End {
    /// The number of steps of `dt` from the start to here, or one more.
    pub fn steps(self, dt: f64) -> u64 {
        match self {
            Self::Steps(steps) => steps,
            Self::Time(time) => (time / dt).ceil() as u64,
        }
    }
}

impl Time {
    pub fn is_controlled(&self) -> bool {
        self.stages.iter().any(|stage| stage.options.control.is_some())
    }

    pub fn end(&self) -> End {
        self.stages[self.stages.len() - 1].end
    }
}

/// `setting` is the problem without a scheme's options.
pub(super) fn read(section: &mut Section, names: &Names, setting: Setting) -> Result<Time> {
    if setting.model.equation.is_static {
        return iterations(section, names, setting);
    } else if let Some(then) = section.find("then").filter(|_| setting.model.fractional.is_some()) {
        return Err(then.origin.error("a later stage would lose the history of the `model.fractional_order`"));
    }
    let [steady, wall_time] = ["steady", "wall_time"].map(|key| limit(section, key, names));
    let later = section.get("then").map_or(Vec::new(), |item| item.list());
    let mut written = section.entries.clone();
    let mut choices = Vec::from_iter(auto::fill_in(section, names, setting)?);
    let mut stages = vec![stage(section, names, setting)?];
    let mut recorded = Vec::new();
    for item in later {
        let mut table =
            item.table(&crate::key::names(TIME)).ok_or_else(|| item.must("be tables, each headed [[time.then]]"))??;
        if let Some(entry) = ["then", "steady", "wall_time"].into_iter().find_map(|key| table.find(key)) {
            return Err(entry.origin.error(format!("`{}` is for the whole run, and belongs under [time]", entry.key)));
        } else if stages.len() == MAX_STAGES {
            return Err(item.must(format!("make at most {MAX_STAGES} stages")));
        }
        let before = stages[stages.len() - 1];
        let (_, start_time) = stages.iter().fold((0, 0.0), |(step, time), stage| match stage.end {
            End::Time(end) => (step, end),
            End::Steps(last) => (last, time + (last - step) as f64 * stage.dt),
        });
        if let Some((key, from)) = setting.model.remembers_from.filter(|&(_, from)| from <= start_time) {
            return Err(item.error(match from {
                0.0 => format!("a later stage would lose what `model.{key}` makes a run remember"),
                _ => format!("a stage must begin before `model.{key}`, or it would lose the field of that time"),
            }));
        }
        inherit(&mut table, &mut written, &before, setting)?;
        choices.extend(
            auto::fill_in(&mut table, names, setting)?.map(|choice| format!("in stage {}, {choice}", stages.len() + 1)),
        );
        let next = stage(&mut table, names, setting)?;
        match (before.end, next.end) {
            (End::Time(before), End::Time(now)) if now > before => (),
            (End::Steps(before), End::Steps(now)) if now > before => (),
            _ => {
                return Err(item.error(
                    "each stage must end after the one before, all by `end` or all by `steps`, counted from the start of the run; `--set time.then.end=...` moves the last one's",
                ));
            }
        }
        keep_from_inheriting(&mut table, &next, &stages);
        stages.push(next);
        recorded.push(Node { value: Value::Table(table.entries), ..item.node });
    }
    if !recorded.is_empty() {
        section.record("then", Value::List(recorded));
    }
    let steady = steady?;
    let noise = stages.iter().map(|stage| 2.0 * half_work::rounding(setting.model) / stage.dt).fold(0.0, f64::max);
    if let Some(item) = section.get("steady").filter(|_| setting.is_mixed && steady.is_some_and(|rate| rate < noise)) {
        let least = text::rounded(noise);
        return Err(item.error(format!("`--precision mixed` cannot resolve a `time.steady` below {least}; use `f32`")));
    }
    Ok(Time { stages, steady, wall_time: wall_time?, choices })
}

/// The saved config spells out what `earlier` stages had by default. This keeps a stage with fixed steps from inheriting
/// that, when the config is read again.
fn keep_from_inheriting(table: &mut Section, stage: &Stage, earlier: &[Stage]) {
    if stage.options.control.is_some() || earlier.iter().all(|earlier| earlier.options.control.is_none()) {
        return;
    }
    table.record("tolerance", Value::Boolean(false));
    if stage.scheme.takes("stabilization") && table.find("stabilization").is_none() {
        table.record("stabilization", Value::Float(0.0));
    }
}

fn check_mixed(item: &Item, scheme: &Scheme, setting: Setting) -> Result<()> {
    let unsupported = setting.is_mixed.then(|| half_work::unsupported(scheme, setting)).flatten();
    unsupported.map_or(Ok(()), |reason| Err(item.error(format!("`--precision mixed` {reason}; use `f32`"))))
}

/// Reads `[time]` for an equation without time, whose steps are iterations.
fn iterations(section: &mut Section, names: &Names, setting: Setting) -> Result<Time> {
    let scheme = schemes(setting)[0];
    if let Some(unsupported) = scheme.why_unsupported(setting) {
        return Err(section.get_or("steps", "3000").error(format!("`{}` {unsupported}", setting.model.equation.name)));
    }
    let steps = section.get_or("steps", "3000").whole(names, 0, MAX_STEPS)?;
    let steady =
        section.get_or("steady", if setting.precision == Precision::F32 { "1e-4" } else { "1e-7" }).positive(names)?;
    check_mixed(&section.get_or("steps", "3000"), scheme, setting)?;
    let wall_time = limit(section, "wall_time", names)?;
    let options = options::read(section, names, scheme, setting)?;
    section.refuse_unread(&format!("`{}` iterates to an equilibrium, and has no time", setting.model.equation.name))?;
    let stage = Stage { scheme, options, dt: 1.0, dt_max: 1.0, end: End::Steps(steps) };
    Ok(Time { stages: vec![stage], steady: Some(steady), wall_time, choices: Vec::new() })
}

/// Gives a stage's `table` the keys of earlier stages that it lacks and can use. `written` holds those keys, and gains the stage's own.
fn inherit(table: &mut Section, written: &mut Vec<Entry>, before: &Stage, setting: Setting) -> Result<()> {
    let (was_controlled, before) = (before.options.control.is_some(), before.scheme);
    let named = table.get("scheme").filter(|_| !auto::is_asked(table));
    let scheme = named.map_or(Ok(before), |item| scheme(&item, setting))?;
    // These mean something else to each scheme.
    written.retain(|entry| scheme.name == before.name || !["alpha", "beta"].contains(&entry.key.as_str()));
    let has_control =
        |table: &Section| CONTROLS.iter().filter_map(|key| table.find(key)).any(|entry| !is_off(&entry.node));
    let names_control = CONTROLS.iter().any(|key| table.find(key).is_some());
    written
        .retain(|entry| table.find(&entry.key).is_none() && !(names_control && CONTROLS.contains(&entry.key.as_str())));
    // A stage that asks for `auto` itself wants its steps chosen afresh.
    let chooses_afresh = table.find("scheme").is_some() && auto::is_asked(table);
    written.retain(|entry| !chooses_afresh || entry.key == "dt_max");
    let own = table.entries.clone();
    let is_usable = |entry: &&Entry| match entry.key.as_str() {
        "scheme" | "dt" => true,
        // Released configs rely on a later stage of `sbdf3` having fixed steps.
        "tolerance" if scheme.has_three_steps() => was_controlled && before.has_three_steps(),
        "tolerance" => scheme.estimate_order.is_some(),
        key => scheme.takes(key),
    };
    table.entries.extend(written.iter().filter(is_usable).cloned());
    if has_control(table) {
        table.entries.extend(written.iter().filter(|entry| entry.key == "dt_max").cloned());
    }
    written.extend(own);
    Ok(())
}

pub(super) const CONTROLS: [&str; 2] = ["tolerance", "gradient_change"];

pub(super) fn is_off(node: &Node) -> bool {
    matches!(node.value, Value::Boolean(false))
}

/// A positive number, unless the key is missing or `false`.
fn limit(section: &mut Section, key: &str, names: &Names) -> Result<Option<f64>> {
    section.get(key).filter(|item| !is_off(&item.node)).map(|item| item.positive(names)).transpose()
}

pub(super) fn schemes(setting: Setting) -> Vec<&'static Scheme> {
    Preset::of(setting.model).all_schemes()
}

fn scheme(item: &Item, setting: Setting) -> Result<&'static Scheme> {
    item.choice(&schemes(setting).into_iter().map(|scheme| (scheme.name, scheme)).collect::<Vec<_>>())
}

fn stage(section: &mut Section, names: &Names, setting: Setting) -> Result<Stage> {
    let schemes = schemes(setting);
    let item = section.require("scheme", "\"auto\"")?;
    let scheme = scheme(&item, setting)?;
    if section.find("dt").is_none() && scheme.estimate_order.is_some() {
        return Err(section.missing("`dt`, as in `dt = 0.1`, for a fixed step; or a `tolerance`, for step control"));
    }
    let dt = section.require("dt", "0.1")?.positive(names)?;
    let control = control(section, names, scheme, setting)?;
    let end = match section.one_of(ENDS)? {
        Some(("steps", item)) => End::Steps(item.whole(names, 0, MAX_STEPS)?),
        Some((_, item)) => {
            let is_near = |end: f64| control.is_some() || end / dt <= MAX_STEPS as f64;
            End::Time(
                item.non_negative(names).and_then(|_| item.number_where(names, is_near, "at most 1e12 steps away"))?,
            )
        }
        None => return Err(section.missing("`end` or `steps`, as in `end = 100`")),
    };
    let is_overruled = |key: &&str| section.find(key).is_some() && !section.is_from_file(key);
    if control.is_none() && section.is_from_file("dt_max") && CONTROLS.iter().any(is_overruled) {
        section.remove("dt_max");
    }
    let dt_max = match (limit(section, "dt_max", names)?.zip(section.get("dt_max")), control) {
        (Some((_, item)), None) => {
            return Err(item.error("`dt_max` caps step control, which is off; set `time.tolerance`, or remove it"));
        }
        (given, _) => given.map_or(f64::INFINITY, |given| given.0),
    };

    let options =
        options::read(section, names, scheme, Setting { options: Options { control, ..setting.options }, ..setting })?;
    if let Some(unsupported) = scheme.why_unsupported(Setting { options, dt, steps: end.steps(dt), ..setting }) {
        let others: Vec<&str> = schemes
            .iter()
            .filter(|other| other.why_unsupported(setting.with_default_diffusion(other)).is_none())
            .map(|other| other.name)
            .collect();
        let remedy = if others.is_empty() {
            no_other_scheme(&schemes, scheme, setting)
        } else if others.contains(&scheme.name) {
            String::new()
        } else {
            format!("; use {}", text::alternatives(others))
        };
        return Err(item.error(format!("`{}` {unsupported}{remedy}", scheme.name)));
    }
    check_mixed(&item, scheme, Setting { options, ..setting })?;
    section.refuse_unread(&format!("the scheme `{}` has no such option", scheme.name))?;
    Ok(Stage { scheme, options, dt: dt.min(dt_max), dt_max, end })
}

/// The end of a refusal that every scheme would make. The first scheme takes the most, so its reason names the true conflict.
fn no_other_scheme(schemes: &[&Scheme], chosen: &Scheme, setting: Setting) -> String {
    let [widest, _, ..] = schemes else { return String::new() };
    let reason = |scheme: &Scheme| scheme.why_unsupported(setting.with_default_diffusion(scheme));
    let conflict = reason(widest).filter(|own| Some(own) != reason(chosen).as_ref());
    let conflict = conflict.map_or(String::new(), |reason| format!(": even `{}` {reason}", widest.name));
    format!(". No other scheme would do, so the problem itself must change{conflict}")
}

fn control(section: &mut Section, names: &Names, scheme: &Scheme, setting: Setting) -> Result<Option<Control>> {
    let tolerance = section.get("tolerance");
    let change = if scheme.takes("gradient_change") { section.get("gradient_change") } else { None };
    let (item, control) = match [tolerance, change].map(|item| item.filter(|item| !is_off(&item.node))) {
        [None, None] => return Ok(None),
        [Some(_), Some(item)] => return Err(item.error("give only one of `tolerance` or `gradient_change`")),
        [Some(item), None] if scheme.estimate_order.is_none() => {
            let others = schemes(setting)
                .into_iter()
                .filter(|other| other.estimate_order.is_some() && other.why_unsupported(setting).is_none());
            let others = Some(text::alternatives(others.map(|other| other.name))).filter(|others| !others.is_empty());
            let remedy = others.unwrap_or("a fixed step".into());
            return Err(
                item.error(format!("`{}` has no error estimate to control its step by; use {remedy}", scheme.name))
            );
        }
        // A scheme that lists the key as its own gives it its own meaning.
        [Some(item), None] => {
            let kind = if scheme.takes("tolerance") { Control::RateTolerance } else { Control::Tolerance };
            (item.clone(), kind(item.positive(names)?))
        }
        [None, Some(item)] => {
            let bounds = item.each_of(2, "to grow below and one to reject above")?;
            let low = bounds[0].positive(names)?;
            (item, Control::GradientChange([low, bounds[1].number_where(names, |high| high > low, "ascending")?]))
        }
    };
    if setting.model.temperature > 0.0 {
        return Err(
            item.error("step control would take `model.noise` for error, and bias it by rejecting; use a fixed step")
        );
    }
    Ok(Some(control))
}
