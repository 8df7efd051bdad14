//! The kernel of a scan: `shaders/stencil/scan.wgsl` around the pass's stage.

use super::{
    dispatch::{Coverage, Dispatch, Kernel},
    launch::ScanLaunch,
    module::{Module, buffer_name},
    resource::{Resource, table_offsets},
};
use crate::{
    formula::{Var, wgsl},
    gpu::layout::Layout,
    grid::AXIS_NAMES,
    plan::{
        Field, Pass, Plan,
        columns::{DECAY, GAIN, INERTIA, M, N, Recursion, TERMS},
    },
};
use std::ops::Range;

/// The most planes in one dispatch, since lavapipe cuts off longer loops.
const MOST_PLANES: usize = 1 << 14;

pub(super) fn kernel(plan: &Plan, pass: &Pass, recursion: Recursion, layout: &Layout) -> Kernel {
    let mut module = Module::for_pass(plan, pass, layout, ScanLaunch::MEMBERS);
    let stage = pass.stages().next().expect("a scan has one stage");
    module.define("IS_DOWNWARD", recursion.is_downward());
    module.bind("carries", "real", Resource::Carries, true);
    for field in pass.fields() {
        module.bind_field(plan, pass, field, "real");
    }
    module.include(include_str!("../../../shaders/stencil/scan.wgsl"));

    add_carries(&mut module, plan, pass, recursion);

    let place = |var: Var| match var {
        Var::Field(field) => format!("{}[index]", buffer_name(plan, Field(field))),
        Var::Carry(carry) => format!("(*held)[{carry}]"),
        Var::Table(table) => {
            format!("tables[{} + cell.{}]", table_offsets(plan)[table], AXIS_NAMES[plan.tables[table].axis])
        }
        other => unreachable!("{other:?} does not belong to a scan"),
    };
    let arguments: Vec<String> = wgsl::arguments(&stage.program).map(place).collect();
    let outputs = stage.assigns.iter().map(|field| Var::Field(field.0)).chain(pass.assigned_carries().map(Var::Carry));
    let assigns: String =
        outputs.enumerate().map(|(output, var)| format!("    {} = results[{output}];\n", place(var))).collect();
    let source = place(Var::Field(pass.source.0));
    let (before, after) = match recursion {
        Recursion::None => Default::default(),
        Recursion::Approach(_) => (String::new(), "    rise(held);\n".into()),
        Recursion::Rise => (String::new(), format!("    {source} = rise(held);\n")),
        Recursion::Fall => (format!("    fall(held, {source});\n"), String::new()),
    };
    let body = format!("{before}    let results = stage_0({});\n{assigns}{after}", arguments.join(", "));
    module.include(&format!("fn run_stage(held: ptr<function, Carries>, index: u32, cell: vec2u) {{\n{body}}}\n"));
    module.finish_each(&[("main", "scan(number)")], Coverage::ByCaller)
}

/// Declares `Carries`, with `load_carries` and `store_carries` for those that the pass uses, and its recursion.
fn add_carries(module: &mut Module, plan: &Plan, pass: &Pass, recursion: Recursion) {
    let mut loaded: Vec<usize> =
        pass.inputs().filter_map(|var| if let Var::Carry(carry) = var { Some(carry) } else { None }).collect();
    let mut stored: Vec<usize> = pass.assigned_carries().collect();
    if recursion != Recursion::None {
        let state @ [value, change, last] = recursion.state();
        let names = [
            ("VALUE", value),
            ("CHANGE", change),
            ("LAST", last),
            ("TERMS", TERMS),
            ("DECAY", DECAY),
            ("INERTIA", INERTIA),
            ("GAIN", GAIN),
            ("M", M),
            ("N", N),
        ];
        names.into_iter().for_each(|(name, carry)| module.constant(name, carry));
        module.include(include_str!("../../../shaders/stencil/recursion.wgsl"));
        loaded = state.into_iter().chain(DECAY..N + 2).collect();
        stored = state.into();
    }
    let in_memory = |carry: &usize| format!("carries[{carry} * NX * NY + column]");
    let loads: String = loaded.iter().map(|carry| format!("    held[{carry}] = {};\n", in_memory(carry))).collect();
    let stores: String = stored.iter().map(|carry| format!("    {} = held[{carry}];\n", in_memory(carry))).collect();
    module.include(&format!("alias Carries = array<real, {}>;\n", plan.carries));
    module.include(&format!(
        "fn load_carries(column: u32) -> Carries {{\n    var held: Carries;\n{loads}    return held;\n}}\n"
    ));
    module.include(&format!("fn store_carries(column: u32, held: Carries) {{\n{stores}}}\n"));
}

/// The dispatches of a scan upwards through these planes of the grid.
pub(in crate::gpu) fn dispatches(layout: &Layout, mut planes: Range<usize>) -> Vec<Dispatch> {
    let [nx, ny, _] = layout.pitches.shape;
    let mut dispatches = Vec::new();
    while !planes.is_empty() {
        let slab = planes.start / layout.planes_per_slab;
        let first = planes.start % layout.planes_per_slab;
        let count = planes.len().min(layout.planes_per_slab - first).min(MOST_PLANES);
        let launch = ScanLaunch { lowest_plane: first as u32, length: count as u32 };
        dispatches.push(Dispatch { slab, ..Dispatch::each(0, nx * ny, launch) });
        planes.start += count;
    }
    dispatches
}
