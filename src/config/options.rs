//! The schemes' own keys under `[time]`.

use super::{
    document::Value,
    section::Section,
    time::{CONTROLS, MAX_STEPS},
    value::{Item, Names},
};
use crate::{
    error::Result,
    model::Wells,
    scheme::{Butcher, Diffusion, Family, NarrowBand, Options, ReactionScale, Scheme, Setting, Solver, Stabilization},
    text,
};

/// Reads the keys that `scheme` names, with defaults that may depend on the model.
pub(super) fn read(section: &mut Section, names: &Names, scheme: &Scheme, setting: Setting) -> Result<Options> {
    let model = setting.model;
    let reactions = setting.model.reactions(scheme.order);
    let mut options = Options { reaction: reactions[0], ..setting.options };
    for &(key, default) in scheme.options.iter().filter(|option| !CONTROLS.contains(&option.0)) {
        let default = match key {
            // Without stabilisation, stability and not accuracy would cap the step.
            "stabilization" if options.control.is_some() => "auto".into(),
            // Four barriers are 1 for the double well, and scale with the energy.
            "shift" if model.has_typed_potential() && model.bulk.wells.is_some() => {
                // `sav` adds it to the whole energy, and `ieq` to a density.
                let cell = setting.grid.volume() / setting.grid.cell_count() as f64;
                let volume = if scheme.family == Family::ScalarAuxiliary { cell } else { 1.0 };
                text::exact(4.0 * Wells::of(model).barrier * volume)
            }
            "shift" if model.has_joint_energy() => text::exact(model.energy_range() * setting.grid.volume()),
            "diffusion" if setting.grid.surface.is_some() => "crank-nicolson".into(),
            "first" if model.fractional.is_some() => "diffusion".into(),
            "reaction" => reactions[0].name().into(),
            _ => default.to_owned(),
        };
        // Recorded, this default would count as chosen, and outlast a later change to step control.
        if key == "stabilization" && options.control.is_none() && section.find(key).is_none() {
            continue;
        }
        let item = section.get_or(key, &default);
        match key {
            "stabilization" if item.choice(&[("auto", ())]).is_ok() => {
                options.stabilization = Stabilization::auto(scheme)
            }
            "stabilization" => options.stabilization = Stabilization::Given(item.non_negative(names)?),
            "alpha" => options.alpha = item.number(names)?,
            "beta" => options.beta = item.number(names)?,
            "shift" => options.shift = item.number(names)?,
            "contour_radius" => options.contour_radius = item.non_negative(names)?,
            "first" => options.is_diffusion_first = item.choice(&[("reaction", false), ("diffusion", true)])?,
            "reaction" => {
                let choices: Vec<_> = reactions.iter().map(|&reaction| (reaction.name(), reaction)).collect();
                let why = if model.has_source() { "a reaction with a source" } else { "this potential" };
                options.reaction = item.choice(&choices).map_err(|_| {
                    item.must(format!(
                        "be {}: nothing else solves {why}",
                        text::alternatives(choices.iter().map(|choice| choice.0))
                    ))
                })?;
            }
            "diffusion" => {
                options.diffusion = item.choice(&[
                    ("exact", Diffusion::Exact),
                    ("explicit", Diffusion::Explicit),
                    ("implicit", Diffusion::Implicit),
                    ("crank-nicolson", Diffusion::CrankNicolson),
                ])?;
            }
            "reaction_scale" if item.choice(&[("optimal", ())]).is_ok() => {
                options.reaction_scale = ReactionScale::Optimal
            }
            "reaction_scale" => {
                let scale =
                    item.number_where(names, |scale| (0.0..=1.0).contains(&scale), "from 0 to 1, or \"optimal\"")?;
                options.reaction_scale = ReactionScale::Given(scale);
            }
            "solver" => {
                options.solver = item.choice(&[
                    ("auto", None),
                    ("multigrid", Some(Solver::Multigrid)),
                    ("krylov", Some(Solver::Krylov)),
                ])?
            }
            "history" => options.history = item.whole(names, 1, 100)? as usize,
            "tableau" => options.tableau = tableau(&item, names)?,
            "narrow_band" => options.narrow_band = narrow_band(section, &item, names, setting)?,
            _ => unreachable!("no scheme has the option `{key}`"),
        }
    }
    Ok(options)
}

fn tableau(item: &Item, names: &Names) -> Result<Butcher> {
    let mut table = item
        .table(&crate::key::names(super::tables::TABLEAU))
        .ok_or_else(|| item.must("be a table, as in `{ a = [[0.25], [0.5, 0.25]], b = [0.5, 0.5] }`"))??;
    let numbers = |list: &Item| list.list().iter().map(|entry| entry.number(names)).collect::<Result<Vec<f64>>>();
    let rows = table.require("a", "[[0.25], [0.5, 0.25]]")?;
    let weights = table.require("b", "[0.5, 0.5]")?;
    let b = numbers(&weights)?;
    if b.len() > Butcher::MOST_STAGES || (b.iter().sum::<f64>() - 1.0).abs() > 1e-6 {
        return Err(weights.must(format!("be at most {} weights that add up to 1", Butcher::MOST_STAGES)));
    }
    let row = |(stage, row): (usize, &Item)| match numbers(row)? {
        entries
            if entries.get(stage).is_some_and(|&diagonal| diagonal >= 0.0)
                && entries[stage + 1..].iter().all(|&entry| entry == 0.0) =>
        {
            Ok(entries)
        }
        _ => Err(row.must("have rows that end on the diagonal, with an entry that is not negative")),
    };
    let a: Vec<Vec<f64>> = rows.each_of(b.len(), "per weight")?.iter().enumerate().map(row).collect::<Result<_>>()?;
    Ok(Butcher::new(&a, &b))
}

fn narrow_band(section: &mut Section, item: &Item, names: &Names, setting: Setting) -> Result<Option<NarrowBand>> {
    let mut table = match (&item.node.value, item.table(&crate::key::names(super::tables::NARROW_BAND))) {
        (Value::Boolean(false), _) => return Ok(None),
        (Value::Boolean(true), _) => Section::empty(&item.key, item.node.origin.clone()),
        (_, table) => table
            .ok_or_else(|| item.must("be `true`, `false`, or a table of `threshold`, `width` and `rebuild_every`"))??,
    };
    // A hundredth of the steepest slope of an interface at rest.
    let model = setting.model;
    let digits = if model.has_typed_potential() { 12 } else { 3 };
    let slope = Some((2.0 * Wells::of(model).barrier / model.kappa()).sqrt())
        .filter(|slope| slope.is_normal())
        .unwrap_or(1.0 / setting.grid.spacing());
    let band = NarrowBand {
        threshold: table.get_or("threshold", &text::significant(0.01 * slope, digits)).non_negative(names)?,
        width: table.get_or("width", "6").whole(names, 0, 100)?,
        rebuild_every: table.get_or("rebuild_every", "100").whole(names, 1, MAX_STEPS)?,
    };
    section.record("narrow_band", Value::Table(table.entries));
    Ok(Some(band))
}
