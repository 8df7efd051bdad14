//! `[time]`, `[output]` and `[compute]`: how a problem is solved, and what is kept.

use super::{document::Value, keys::RIVALS, section::Section, value::Names};
use crate::{
    error::Result,
    model::{Model, Reaction},
    real::Precision,
    scheme::{Options, SCHEMES, Scheme},
    text,
};
use std::path::{Path, PathBuf};

/// Step numbers stay exact as f64, with room for the tolerance on times.
const MAX_STEPS: u64 = 1_000_000_000_000;
const MAX_FRAMES: u64 = 10_000_000;

#[derive(Clone, Debug)]
pub(crate) struct Time {
    pub scheme: &'static Scheme,
    pub options: Options,
    pub dt: f64,
    pub end: End,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum End {
    Time(f64),
    Steps(u64),
}

pub(super) fn time(section: &mut Section, names: &Names, model: &Model) -> Result<Time> {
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
    section.refuse_unread(&format!("the scheme `{}` has no such option", scheme.name))?;
    Ok(Time { scheme, options, dt, end })
}

#[derive(Clone, Debug)]
pub(crate) struct Output {
    pub dir: Option<PathBuf>,
    pub frames: Frames,
    pub series_every: u64,
    pub formats: Vec<Format>,
    /// `None`: only when the run stops.
    pub checkpoint_seconds: Option<f64>,
}

/// When frames are saved, besides the start and the end.
#[derive(Clone, Debug)]
pub(crate) enum Frames {
    Every(f64),
    Times(Vec<f64>),
    Linear(u64),
    Logarithmic(u64),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Format {
    Npy,
    Png,
}

impl Format {
    /// Each is named by its files' extension.
    pub const ALL: [(&'static str, Self); 2] = [("npy", Self::Npy), ("png", Self::Png)];
}

pub(super) fn output(section: &mut Section, names: &Names, base: &Path) -> Result<Output> {
    let frames = frames(section, names)?;
    let series_every = section.get_or("series_every", "10").whole(names, 1, MAX_STEPS)?;
    let formats = section
        .get_or("formats", r#"["npy", "png"]"#)
        .list()
        .iter()
        .map(|item| item.choice(&Format::ALL))
        .collect::<Result<_>>()?;
    let seconds = section.get_or("checkpoint_seconds", "600");
    let checkpoint_seconds =
        if matches!(seconds.node.value, Value::Boolean(false)) { None } else { Some(seconds.non_negative(names)?) };
    let dir = section.get("dir").map(|item| item.path(base)).transpose()?;
    // Running the saved config must not aim at the folder that holds it.
    section.remove("dir");
    section.refuse_unread("it only goes with `frames`")?;
    Ok(Output { dir, frames, series_every, formats, checkpoint_seconds })
}

fn frames(section: &mut Section, names: &Names) -> Result<Frames> {
    let given = section.one_of(RIVALS[1])?;
    if given.as_ref().is_some_and(|(key, _)| *key != "frames" && !section.is_from_file(key))
        && section.is_from_file("spacing")
    {
        section.remove("spacing");
    }
    match given {
        Some(("every", item)) => Ok(Frames::Every(item.positive(names)?)),
        Some(("times", item)) => {
            let times = item.list().iter().map(|time| time.non_negative(names)).collect::<Result<Vec<_>>>()?;
            if times.is_sorted_by(|a, b| a < b) {
                Ok(Frames::Times(times))
            } else {
                Err(item.must(format!("be in ascending order{}", item.comma_hint())))
            }
        }
        _ => {
            let count = section.get_or("frames", "10").whole(names, 1, MAX_FRAMES)?;
            let is_log = section.get_or("spacing", "linear").choice(&[("linear", false), ("log", true)])?;
            Ok(if is_log { Frames::Logarithmic(count) } else { Frames::Linear(count) })
        }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Compute {
    pub backend: BackendChoice,
    pub precision: Precision,
    pub device: Option<String>,
    pub kernels: KernelShape,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum BackendChoice {
    Auto,
    Gpu,
    Cpu,
}

/// The kind of device that kernels are shaped for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum KernelShape {
    Auto,
    Hardware,
    Software,
}

pub(super) fn compute(section: &mut Section) -> Result<Compute> {
    use BackendChoice::{Auto, Cpu, Gpu};
    let backend = section.get_or("backend", "auto").choice(&[("auto", Auto), ("gpu", Gpu), ("cpu", Cpu)])?;
    let precision = section.get_or("precision", "f32").choice(&[("f32", Precision::F32), ("f64", Precision::F64)])?;
    let mut compute = Compute { backend, precision, device: None, kernels: KernelShape::Auto };
    if backend == Cpu {
        // `--backend cpu` overrules what a config says about its GPU.
        for key in ["device", "kernels"] {
            if section.is_from_file(key) && !section.is_from_file("backend") {
                section.remove(key);
            }
        }
        return section.refuse_unread("the back end is `cpu`").map(|()| compute);
    }
    if let Some(item) = section.get("device") {
        compute.backend = Gpu;
        compute.device = Some(match &item.node.value {
            Value::Integer(index) => index.to_string(),
            _ => item
                .text()
                .ok_or_else(|| item.must("be an index, or part of a name in quotes; see `spinodal devices`"))?
                .to_owned(),
        });
    }
    if let Some(item) = section.get("kernels") {
        compute.kernels = item.choice(&[
            ("auto", KernelShape::Auto),
            ("hardware", KernelShape::Hardware),
            ("software", KernelShape::Software),
        ])?;
    }
    Ok(compute)
}
