//! The kernel of a scan: `shaders/stencil/scan.wgsl` around the pass's stage.

use super::{
    dispatch::{Coverage, Dispatch, Kernel, Launch},
    module::{Module, buffer_name},
    resource::{Resource, Slab, table_offsets},
};
use crate::{
    formula::{Var, wgsl},
    gpu::layout::Layout,
    grid::AXIS_NAMES,
    plan::{Field, Pass, Plan},
    text::distinct,
};
use std::ops::Range;

/// Lavapipe cuts off longer loops.
const MOST_PLANES: usize = 1 << 14;

pub(super) fn kernel(plan: &Plan, pass: &Pass, is_downward: bool, layout: &Layout) -> Kernel {
    let (mut module, stage) =
        (Module::for_pass(plan, pass, layout), pass.stages().next().expect("a scan has one stage"));
    module.define("IS_DOWNWARD", is_downward);
    module.bind("carries", "real", Resource::Carries, true);
    for field in distinct(pass.stage_reads().into_iter().chain(pass.writes())) {
        module.bind(
            &buffer_name(plan, field),
            "real",
            Resource::Slab(field, Slab::Current),
            pass.writes().contains(&field),
        );
    }
    module.include(include_str!("../../../shaders/stencil/scan.wgsl"));

    let read = pass.inputs().filter_map(|var| if let Var::Carry(carry) = var { Some(carry) } else { None });
    let held = distinct(read.chain(pass.carried()));
    let stored = |carry: usize| format!("carries[{carry} * NX * NY + column]");
    let members: String = held.iter().map(|carry| format!("    carry_{carry}: real,\n")).collect();
    module.include(&format!("struct Carries {{\n{members}}}\n"));
    let loads: Vec<String> = held.iter().copied().map(stored).collect();
    module.include(&format!(
        "fn load_carries(column: u32) -> Carries {{\n    return Carries({});\n}}\n",
        loads.join(", ")
    ));
    let stores: String = pass.carried().map(|carry| format!("    {} = held.carry_{carry};\n", stored(carry))).collect();
    module.include(&format!("fn store_carries(column: u32, held: Carries) {{\n{stores}}}\n"));

    let place = |var: Var| match var {
        Var::Field(field) => format!("{}[index]", buffer_name(plan, Field(field))),
        Var::Carry(carry) => format!("(*held).carry_{carry}"),
        Var::Table(table) => {
            format!("tables[{} + cell.{}]", table_offsets(plan)[table], AXIS_NAMES[plan.tables[table].axis])
        }
        other => unreachable!("{other:?} does not belong to a scan"),
    };
    let arguments: Vec<String> = wgsl::arguments(&stage.program).map(place).collect();
    let outputs = stage.assigns.iter().map(|field| Var::Field(field.0)).chain(pass.carried().map(Var::Carry));
    let assigns: String =
        outputs.enumerate().map(|(output, var)| format!("    {} = results[{output}];\n", place(var))).collect();
    module.include(&format!(
        "fn run_stage(held: ptr<function, Carries>, index: u32, cell: vec2u) {{\n    let results = stage_0({});\n{assigns}}}\n",
        arguments.join(", ")
    ));
    module.finish_each(&[("main", "scan(number)")], Coverage::Own)
}

/// For a scan upwards through these planes of the grid.
pub(in crate::gpu) fn dispatches(layout: &Layout, mut planes: Range<usize>) -> Vec<Dispatch> {
    let ([nx, ny, _], mut dispatches) = (layout.pitches.shape, Vec::new());
    while !planes.is_empty() {
        let (slab, first) = (planes.start / layout.planes_per_slab, planes.start % layout.planes_per_slab);
        let count = planes.len().min(layout.planes_per_slab - first).min(MOST_PLANES);
        let launch = Launch { first_plane: first as u32, planes: count as u32, ..Launch::default() };
        dispatches.push(Dispatch { slab, ..Dispatch::each(0, nx * ny, launch) });
        planes.start += count;
    }
    dispatches
}
