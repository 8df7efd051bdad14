//! The kernels of a plan whose cells follow a mesh: `shaders/pool`. None depends on the mesh itself.

use super::{
    cycle,
    dispatch::{Coverage, Dispatch, EACH_GROUP_SIZE, Kernel},
    launch::{PoolLaunch, RegridLaunch},
    module::{Module, buffer_name},
    naming::Naming,
    resource::{Links, Resource, table_offsets},
};
use crate::{
    formula::{Var, wgsl},
    gpu::layout::Layout,
    grid::{Boundary, Refine},
    plan::{
        Cells, Field, Pass, Pitches, Plan, Sink, Walk,
        forest::{Forest, MARGIN},
    },
};

/// Cells per thread of a reducing pass.
const PER_THREAD: usize = 8;

/// The entry points of `shaders/pool/regrid.wgsl`.
#[derive(Clone, Copy)]
pub(in crate::gpu) enum Regrid {
    /// Gives each covered cell the mean of its children.
    Cover,
    /// Moves a field from the old forest to the new one.
    Carry,
    /// Marks the blocks near steep cells.
    Tag,
}

/// A kernel for each pass, and then, for a forest, the one that regrids.
pub(in crate::gpu) fn kernels(plan: &Plan, naming: Naming) -> Vec<Kernel> {
    let pitches = Pitches::new(plan.shape(), 1);
    let layout =
        Layout { pitches, precision: plan.precision, halo_planes: 0, planes_per_slab: 1, window_rows: 0, bytes: 0 };
    let kernel = |plan: &Plan, _, pass: &Pass| match pass.walk {
        Walk::Cells { walls } => over_cells(plan, pass, walls, &layout),
        Walk::Cycle(walk) => cycle::kernel(plan, pass, walk, &layout),
        _ => unreachable!("the plan suits its cells"),
    };
    let regrid = if let Cells::Blocks(refine) = plan.cells { Some(regrid_kernel(plan, refine, &layout)) } else { None };
    naming.kernels(plan, kernel).into_iter().chain(regrid).collect()
}

/// The contents of `blocks`: each block's first cell and shift, in the order of a field, and then again level by level.
pub(in crate::gpu) fn entries(forest: &Forest) -> Vec<[u32; 4]> {
    let by_level = (0..=forest.hierarchy.levels).rev().flat_map(|shift| forest.on_level(shift)).flatten();
    let blocks = (0..forest.blocks.len()).chain(by_level).map(|slot| forest.blocks[slot]);
    blocks
        .map(|block| [block.corner[0], block.corner[1], block.corner[2], block.shift].map(|part| part as u32))
        .collect()
}

/// The dispatch of a pass over `count` cells, from `first_block` on.
pub(in crate::gpu) fn dispatch(pass: &Pass, first_block: usize, count: usize) -> Dispatch {
    let whole = Dispatch::each(0, count, PoolLaunch { first_block: first_block as u32, first_partial: 0 });
    Dispatch { groups: whole.groups.div_ceil(per_thread(pass)), ..whole }
}

fn per_thread(pass: &Pass) -> usize {
    if pass.sink == Sink::Reduce { PER_THREAD } else { 1 }
}

impl Module {
    /// Declares `near_<name>`, which reads `buffer`.
    fn add_near(&mut self, name: &str, buffer: &str, walls: [Boundary; 3], is_on_faces: bool) {
        self.define(&format!("{name}_IS_ON_FACES"), is_on_faces);
        self.add_walls(&format!("{name}_"), walls);
        self.include(&include_str!("../../../shaders/pool/near.wgsl").replace("NAME", name).replace("FIELD", buffer));
    }
}

fn over_cells(plan: &Plan, pass: &Pass, walls: [Boundary; 3], layout: &Layout) -> Kernel {
    let mut module = Module::for_pass(plan, pass, layout, PoolLaunch::MEMBERS);
    let stage = pass.stages().next().expect("it has one");
    let buffer = |field: Field| buffer_name(plan, field);
    for field in pass.all_fields() {
        module.bind_field(plan, pass, field, "real");
    }
    module.include(&format!("fn source_at(index: u32) -> real {{ return {}[index]; }}\n", buffer(pass.source)));
    if let Cells::Blocks(refine) = plan.cells {
        module.add_forest(plan, refine);
        module.add_periodicity(walls);
        module.define_vector("WEIGHTS", plan.stencil_weights());
        module.add_near("source", &buffer(pass.source), walls, false);
        for &(field, walls) in &pass.reached {
            module.add_near(&buffer(field), &buffer(field), walls, plan.face_axis(field).is_some());
        }
        module.include(include_str!("../../../shaders/pool/leaves.wgsl"));
    } else {
        module.bind("table", "u32", Resource::Links(Links::Table), false);
        module.bind("weights", "vec2<real>", Resource::Links(Links::Entries), false);
        module.include(include_str!("../../../shaders/pool/vertices.wgsl"));
    }

    let argument = |var: Var| match var {
        Var::Field(field) => format!("{}[place.index]", buffer(Field(field))),
        Var::Near(field, [x, y, z]) => format!("near_{}(place, vec3({x}, {y}, {z}))", buffer(Field(field))),
        Var::Table(table) => {
            let first = table_offsets(plan)[table];
            let axis = plan.tables[table].axis;
            format!("(tables[{first} + look_up(place, {axis}).x] + tables[{first} + look_up(place, {axis}).y]) / 2")
        }
        Var::Laplacian => "sums.x".into(),
        Var::GradientSquared => "sums.y".into(),
        Var::Averaged => "sums.z".into(),
        Var::Width => "width(place)".into(),
        Var::Position(axis) => format!("position(place)[{axis}]"),
        _ => "source_at(place.index)".into(),
    };
    let arguments = wgsl::arguments(&stage.program).map(argument).collect::<Vec<_>>().join(", ");
    let mut lines = Vec::from_iter(arguments.contains("sums.").then(|| "let sums = derivatives(place);".to_owned()));
    lines.push(format!("let outputs = stage_0({arguments});"));
    let store = |output: usize, field: Field| format!("{}[place.index] = outputs[{output}];", buffer(field));
    lines.extend((1..).zip(&stage.assigns).map(|(output, &field)| store(output, field)));
    lines.push(match pass.sink {
        Sink::Field(field) => store(0, field),
        _ => "totals = merge(totals, tally(outputs, true) * Totals(volume(place), volume(place), 1, 1));".into(),
    });
    module.include(&format!("fn visit(place: Place) {{\n    {}\n}}\n", lines.join("\n    ")));
    module.constant("GROUP_SIZE", EACH_GROUP_SIZE);
    module.constant("PER_THREAD", per_thread(pass));
    module.include(include_str!("../../../shaders/pool/cells.wgsl"));
    module.finish(vec!["main".into()], Coverage::ByCaller)
}

fn regrid_kernel(plan: &Plan, refine: Refine, layout: &Layout) -> Kernel {
    let mut module = Module::new(
        "regrid",
        "Covers, carries and tags a field of a forest.",
        plan.precision,
        RegridLaunch::MEMBERS,
        0,
    );
    module.add_sizes(layout);
    module.add_forest(plan, refine);
    module.add_periodicity(plan.walls());
    module.constant("MARGIN", MARGIN);
    module.define("THRESHOLD", wgsl::literal(refine.threshold));
    module.bind("values", "real", Resource::Other, true);
    module.bind("old_values", "real", Resource::Links(Links::OldValues), false);
    module.bind("old_table", "u32", Resource::Links(Links::OldTable), false);
    module.bind("tags", "atomic<u32>", Resource::Links(Links::Tags), true);
    module.add_near("values", "values", plan.sealed_walls(), false);
    module.add_near("walled", "values", plan.walls(), false);
    module.include(include_str!("../../../shaders/pool/regrid.wgsl"));
    let entries = [("cover_level", "cover(number)"), ("carry_level", "carry(number)"), ("tag_blocks", "tag(number)")];
    module.finish_each(&entries, Coverage::ByCaller)
}
