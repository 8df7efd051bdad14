//! `spinodal list` and `spinodal devices`.

use super::console::table;
use crate::{
    config::Shipped, equation::PRESETS, gpu::Adapter, model::Potential, real::Precision, run::Target, scheme::SCHEMES,
    text,
};

pub(super) fn list() -> String {
    let group = |title: &str, rows: Vec<(&str, String)>| {
        format!(
            "{title}\n{}",
            table(&rows.into_iter().map(|(name, summary)| vec![format!("  {name:16}"), summary]).collect::<Vec<_>>())
        )
    };
    let (cases, examples): (Vec<_>, Vec<_>) =
        Shipped::ALL.iter().partition(|config| config.path.starts_with("papers/"));
    let cases: Vec<(&str, &str)> = cases.iter().filter_map(|case| case.name().split_once('/')).collect();
    let of_paper =
        |cases: &[(&'static str, &str)]| (cases[0].0, cases.iter().map(|case| case.1).collect::<Vec<_>>().join(" "));
    let formula = ("\"...\"", "any formula in phi; it is differentiated for you");
    [
        group(
            "Equations (model.equation)",
            PRESETS.iter().map(|preset| (preset.equation.name, preset.equation.summary.into())).collect(),
        ),
        group(
            "Potentials (model.potential)",
            Potential::NAMED.into_iter().chain([formula]).map(|(name, summary)| (name, summary.into())).collect(),
        ),
        group(
            "Schemes (time.scheme)",
            [("auto", "the default: chooses the scheme, the step and the tolerance".into())]
                .into_iter()
                .chain(
                    SCHEMES.iter().map(|scheme| (scheme.name, format!("order {}: {}", scheme.order, scheme.summary))),
                )
                .collect(),
        ),
        group(
            "Schemes of the equations that have their own",
            PRESETS
                .iter()
                .filter(|preset| !preset.schemes.is_empty())
                .map(|preset| {
                    (preset.equation.name, text::alternatives(preset.schemes.iter().map(|scheme| scheme.name)))
                })
                .collect(),
        ),
        group(
            "Examples (spinodal new NAME)",
            examples.iter().map(|example| (example.name(), example.summary().into())).collect(),
        ),
        group("The papers' cases (spinodal new PAPER/CASE)", cases.chunk_by(|a, b| a.0 == b.0).map(of_paper).collect()),
    ]
    .join("\n")
}

pub(super) fn devices() -> String {
    let row = |index: String, target: Target, details: String, has_f64: bool| {
        let arrays = crate::plan::Arrays { precision: Precision::F32, count: 2, halves: 0, halo_planes: 0, carries: 0 };
        let side = target.largest(&[20_000; 3], arrays)[0];
        let (memory, largest) = match target.memory() {
            Some(memory) => (text::bytes(memory), format!("{side}^3")),
            None => ("unknown".into(), "as memory allows, at 8 bytes a cell".into()),
        };
        vec![index, target.device_name(), details, if has_f64 { "f32, f64" } else { "f32" }.into(), memory, largest]
    };
    let mut rows =
        vec![["index", "name", "kind", "precision", "memory", "largest grid (sbdf1, f32)"].map(String::from).to_vec()];
    for (index, adapter) in Adapter::all().into_iter().enumerate() {
        let details = adapter.details();
        let has_f64 = adapter.supports(Precision::F64);
        let profile = adapter.profile();
        rows.push(row(index.to_string(), Target::Gpu(Box::new(adapter), profile), details, has_f64));
    }
    rows.push(row("-".into(), Target::Cpu, "--backend cpu".into(), true));
    table(&rows)
}
