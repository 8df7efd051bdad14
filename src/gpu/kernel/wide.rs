//! The kernel of a wide pass: `shaders/stencil/wide.wgsl` around the pass's stage.

use super::{
    dispatch::{Coverage, Kernel},
    launch::GridLaunch,
    module::{Module, buffer_name},
    resource::{Resource, table_offsets},
};
use crate::{
    formula::{Var, wgsl},
    gpu::{banks::Banks, layout::Layout, profile::Profile},
    grid::AXIS_NAMES,
    plan::{Field, Pass, Plan, Sink},
};

const GROUP_SIZE: usize = 64;
const PER_THREAD: usize = 8;

pub(super) fn kernel(plan: &Plan, pass: &Pass, layout: &Layout, banks: &Banks, profile: &Profile) -> Kernel {
    let mut module = Module::for_pass(plan, pass, layout, GridLaunch::MEMBERS);
    module.constant("GROUP_SIZE", GROUP_SIZE);
    module.constant("PER_THREAD", PER_THREAD);
    module.include(include_str!("../../../shaders/stencil/wide.wgsl"));
    module.add_stored_pairs(profile.packs_words(plan.precision));

    let mut bound = Vec::new();
    for field in pass.fields() {
        match banks.place(field) {
            None => module.bind_field(plan, pass, field, "Stored"),
            Some(place) if !bound.contains(&place.bank) => {
                module.bind(&format!("bank_{}", place.bank), "Stored", Resource::Bank(field), true);
                bound.push(place.bank);
            }
            Some(_) => (),
        }
    }
    module.include(&run_stage(plan, pass, banks));
    module.finish(vec!["main".into()], Coverage::Pairs(GROUP_SIZE * PER_THREAD))
}

/// WGSL for `run_stage`, which runs the stage on two cells of a row, and stores or tallies the results.
fn run_stage(plan: &Plan, pass: &Pass, banks: &Banks) -> String {
    let stage = pass.stages().next().expect("a pass over cells has one stage");
    let element = |field: Field| match banks.place(field) {
        Some(place) => format!("bank_{}[{} + index]", place.bank, place.offset / (2 * plan.precision.bytes())),
        None => format!("{}[index]", buffer_name(plan, field)),
    };
    let input = |var: Var| match var {
        Var::Field(field) => format!("unpack({})", element(Field(field))),
        Var::Noise(draw) => format!("complex(noise(cell, {draw}), noise(next, {draw}))"),
        Var::Table(table) => {
            let offset = table_offsets(plan)[table];
            let axis = AXIS_NAMES[plan.tables[table].axis];
            format!("complex(tables[{offset} + cell.{axis}], tables[{offset} + next.{axis}])")
        }
        _ => format!("unpack({})", element(pass.source)),
    };
    let inputs: Vec<String> = wgsl::arguments(&stage.program).map(input).collect();
    let mut lines = vec!["let next = vec3(min(cell.x + 1, NX - 1), cell.yz);".to_owned()];
    lines.extend(inputs.iter().enumerate().map(|(index, input)| format!("let input_{index} = {input};")));
    lines.extend(["x", "y"].map(|lane| {
        let arguments: Vec<String> = (0..inputs.len()).map(|index| format!("input_{index}.{lane}")).collect();
        format!("let {lane} = stage_0({});", arguments.join(", "))
    }));

    let store = |field: Field, output: usize| format!("{} = pack(complex(x[{output}], y[{output}]));", element(field));
    lines.extend(stage.assigns.iter().enumerate().map(|(index, &field)| store(field, index + 1)));
    match pass.sink {
        Sink::Field(field) => lines.extend([store(field, 0), "return NEUTRAL;".into()]),
        _ => lines.push("return merge(tally(x, true), tally(y, next.x > cell.x));".into()),
    }
    format!("fn run_stage(index: u32, cell: vec3u) -> Totals {{\n    {}\n}}\n", lines.join("\n    "))
}
