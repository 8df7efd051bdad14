//! The kernels of a polycrystal: the files of `shaders/grains`, with access to its slots.

use super::{
    dispatch::{Coverage, Dispatch, EACH_GROUP_SIZE, Kernel},
    launch::{CensusLaunch, GridLaunch},
    module::{Module, buffer_name},
    resource::{Resource, Slab, table_offsets},
};
use crate::{
    formula::{Var, wgsl},
    gpu::layout::Layout,
    grid::AXIS_NAMES,
    plan::{Field, GrainWalk, GrainWork, Pass, Plan},
};
use spinodal_kernels::grains::{ROOM, Symmetry};
use std::f64::consts::FRAC_PI_2;

/// The cells of a row that an invocation counts, which spares it most atomic operations.
const CENSUS_RUN: usize = 16;
const MOST_PROBES: usize = 128;
const STEP_GROUP_SIZE: usize = 128;

pub(super) fn kernel(plan: &Plan, pass: &Pass, walk: GrainWalk, layout: &Layout) -> Kernel {
    let launch = if walk.work == GrainWork::Count { CensusLaunch::MEMBERS } else { GridLaunch::MEMBERS };
    let mut module = Module::for_pass(plan, pass, layout, launch);
    for (side, name) in ["LOW_GHOSTS", "HIGH_GHOSTS"].into_iter().enumerate() {
        module.define_three(name, "vec3u", [0, 1, 2].map(|axis| plan.ghost(plan.walls()[axis], axis, side).index));
    }
    module.include(include_str!("../../../shaders/grains/slots.wgsl"));
    let each = |length: usize| Coverage::Runs { length, group_size: EACH_GROUP_SIZE };
    match walk.work {
        GrainWork::Start(leaders) | GrainWork::Lead(leaders) => {
            module.define("IS_START", matches!(walk.work, GrainWork::Start(_)));
            module.bind("leaders", "f32", Resource::Slab(leaders, Slab::Current), true);
            module.bind("slot_0", "u32", Resource::Slab(walk.slots[0], Slab::Current), true);
            module.include(include_str!("../../../shaders/grains/leaders.wgsl"));
            module.finish_each(&[("main", "convert(number)")], each(1))
        }
        GrainWork::Count => {
            module.constant("RUN", CENSUS_RUN);
            module.constant("MOST_PROBES", MOST_PROBES);
            module.bind("census", "atomic<u32>", Resource::Census, true);
            bind_for_reading(&mut module, &walk.slots[..1], layout);
            module.include(include_str!("../../../shaders/grains/census.wgsl"));
            module.finish_each(&[("main", "count_run(number)")], each(CENSUS_RUN))
        }
        GrainWork::Stamp(radius) => stamp(module, plan, walk.slots[0], radius, layout),
        GrainWork::Advance(_) | GrainWork::Measure => step(module, plan, pass, walk, layout),
    }
}

/// A `switch` on `slot`, with one statement for each.
fn by_slot(statements: impl Iterator<Item = String>) -> String {
    let cases = statements.enumerate().map(|(slot, statement)| format!("        case {slot}u: {{ {statement} }}\n"));
    format!("    switch slot {{\n{}        default: {{}}\n    }}\n", cases.collect::<String>())
}

/// Binds the slots, and declares `word`.
fn bind_for_reading(module: &mut Module, slots: &[Field], layout: &Layout) {
    let others = [("before", Slab::Before), ("after", Slab::After)];
    let others = if layout.slab_count() > 1 { &others[..] } else { &[] };
    let load = |(slot, &field): (usize, &Field)| {
        let mut statement = String::new();
        for &(side, slab) in others {
            module.bind(&format!("slot_{slot}_{side}"), "u32", Resource::Slab(field, slab), false);
            let constant = side.to_uppercase();
            statement += &format!("if place.slab == SLAB_{constant} {{ return slot_{slot}_{side}[place.index]; }} ");
        }
        module.bind(&format!("slot_{slot}"), "u32", Resource::Slab(field, Slab::Current), false);
        statement + &format!("return slot_{slot}[place.index];")
    };
    let switch = by_slot(slots.iter().enumerate().map(load));
    module.include(&format!("fn word(slot: u32, place: Place) -> u32 {{\n{switch}    return 0;\n}}\n"));
}

fn step(mut module: Module, plan: &Plan, pass: &Pass, walk: GrainWalk, layout: &Layout) -> Kernel {
    let rules = plan.grain_rules();
    let (sine, cosine) = (FRAC_PI_2 / rules.width).sin_cos();
    let dimensions = plan.dimensions() as f64;
    for (name, value) in [
        ("WIDTH", rules.width),
        ("REACH", 0.25 / (sine * sine)),
        ("SPEED_UP", 1.0 / cosine),
        ("DIMENSIONS", dimensions),
    ] {
        module.define(name, wgsl::literal(value));
    }
    module.define("IS_BY_ANGLE", rules.symmetry.is_some());
    module.define("IS_HEXAGONAL", rules.symmetry == Some(Symmetry::Hexagonal));
    module.define("IS_DRIVEN", rules.is_driven);
    module.define("MEASURES", walk.work == GrainWork::Measure);
    module.constant("FACES", if plan.shape()[1] > 1 { 6 } else { 4 });
    module.constant("FIRST_ROW", plan.first_cell()[2] * plan.shape()[1]);
    module.constant("GROUP_SIZE", STEP_GROUP_SIZE);
    module.bind("roster", "f32", Resource::Roster, false);
    bind_for_reading(&mut module, &walk.slots, layout);

    let store = |(slot, field): (usize, Field)| {
        module.bind(&format!("next_{slot}"), "u32", Resource::Slab(field, Slab::Current), true);
        format!("next_{slot}[index] = value;")
    };
    let switch = by_slot(walk.writes().into_iter().enumerate().map(store));
    module.include(&format!("fn store(slot: u32, index: u32, value: u32) {{\n{switch}}}\n"));

    pass.stage_reads().into_iter().for_each(|map| module.bind_field(plan, pass, map, "real"));
    let argument = |var: Var| match var {
        Var::Field(map) => format!("{}[place_of(cell).index]", buffer_name(plan, Field(map))),
        Var::Table(table) => {
            format!("tables[{} + cell.{}]", table_offsets(plan)[table], AXIS_NAMES[plan.tables[table].axis])
        }
        _ => "cosine".into(),
    };
    let arguments = wgsl::arguments(&pass.only_stage().program).map(argument).collect::<Vec<_>>().join(", ");
    module.include(&format!(
        "fn law(cell: vec3u, cosine: f32) -> vec2f {{\n    let both = stage_0({arguments});\n    return vec2(both[0], both[1]);\n}}\n"
    ));

    let joins = if rules.symmetry.is_some() {
        for_each_pair(|one, other| format!("join(cell, {one}, {other});"))
    } else {
        String::new()
    };
    module.include(&format!("fn join_all(cell: vec3u) {{\n{joins}}}\n"));
    module
        .include(&format!("fn sort() {{\n{}}}\n", for_each_pair(|last, done| format!("order({});", last - 1 - done))));
    module.include(include_str!("../../../shaders/grains/gather.wgsl"));
    module.include(include_str!("../../../shaders/grains/step.wgsl"));
    module.finish(vec!["main".into()], Coverage::Runs { length: 1, group_size: STEP_GROUP_SIZE })
}

/// A call for each pair of the stencil's grains. Compilers do not unroll such a double loop, and would keep the
/// stencil in memory.
fn for_each_pair(call: impl Fn(usize, usize) -> String) -> String {
    let with_earlier = |one: usize| (0..one).map(|other| call(one, other)).collect::<Vec<_>>().join(" ");
    (1..ROOM).map(|one| format!("    if count > {one} {{ {} }}\n", with_earlier(one))).collect()
}

fn stamp(mut module: Module, plan: &Plan, first_slot: Field, radius: f64, layout: &Layout) -> Kernel {
    let reaches = plan.reaches_of_ball(radius);
    module.define_three("REACHES", "vec3u", reaches);
    module.define("RADIUS_SQUARED", radius.powi(2) as i32);
    module.define_three("ALL_CELLS", "vec3i", plan.whole_axes().map(|axis| axis.cells));
    module.define("FIRST_PLANE", plan.first_cell()[2]);
    module.add_periodicity(plan.walls());
    module.bind("slot_0", "u32", Resource::Slab(first_slot, Slab::Current), true);
    module.bind("roster", "f32", Resource::Roster, false);
    module.include(include_str!("../../../shaders/grains/stamp.wgsl"));
    let cells = reaches.iter().map(|reach| 2 * reach + 1).product();
    let on_slab = |slab: usize| Dispatch { slab, ..Dispatch::each(0, cells, GridLaunch::on_slab(layout, slab, 0)) };
    module.finish_each(&[("main", "stamp(number)")], Coverage::Given((0..layout.slab_count()).map(on_slab).collect()))
}
