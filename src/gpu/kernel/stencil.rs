//! The kernel of a pass over cells: `shaders/stencil/stencil.wgsl` around the pass's stage.

use super::{
    dispatch::{Coverage, Kernel},
    launch::GridLaunch,
    module::{Module, buffer_name},
    resource::{BlockList, Resource, Slab, table_offsets},
};
use crate::{
    formula::{Var, wgsl},
    gpu::{layout::Layout, profile::Profile},
    grid::{AXIS_NAMES, Boundary},
    plan::{Field, Pass, Plan, Sink, Walk, sweep::BLOCK_SIDE},
};

const LANES: [&str; 4] = ["x", "y", "z", "w"];

pub(super) fn kernel(plan: &Plan, pass: &Pass, walls: [Boundary; 3], layout: &Layout, profile: &Profile) -> Kernel {
    // Hardware wants many invocations; a software device wants few loads repeated.
    let (march, group_size) = if profile.software_lanes.is_some() { (32, 64) } else { (8, 128) };
    // A reduction is not tuned, since its sums would be taken in another order.
    let march = if pass.sink == Sink::Reduce { march } else { profile.width.of(march) };
    let mut module = Module::for_pass(plan, pass, layout, GridLaunch::MEMBERS);
    let is_on_band = matches!(pass.walk, Walk::Band { .. });
    let (march, coverage) = if is_on_band {
        module.bind("blocks", "vec4u", Resource::Blocks(BlockList::Active), false);
        module.include(include_str!("../../../shaders/band/columns.wgsl"));
        (BLOCK_SIDE, Coverage::Blocks { group_size })
    } else {
        module.include(include_str!("../../../shaders/stencil/all_columns.wgsl"));
        (march, Coverage::Tiles { march, group_size })
    };
    module.constant("GROUP_SIZE", group_size);
    module.constant("MARCH", march);
    module.constant("HALO_PLANES", layout.halo_planes);
    module.define_vector("WEIGHTS", plan.stencil_weights());
    define_ghosts(&mut module, plan, "", walls);

    let crosses_slabs = layout.slab_count() > 1;
    let has_faces = pass.inputs().any(|var| matches!(var, Var::Laplacian | Var::GradientSquared));
    let is_in_place = pass.writes().contains(&pass.source);
    assert!(!(is_in_place && has_faces), "`{}` would read neighbours that it writes", pass.name);
    bind_with_neighbours(&mut module, "source", pass.source, crosses_slabs && has_faces, is_in_place);
    module.bind("source_cells", "real", Resource::Slab(pass.source, Slab::Current), is_in_place);
    for &(field, walls) in &pass.reached {
        let name = &plan.fields[field.0];
        define_ghosts(&mut module, plan, &format!("{name}_"), walls);
        bind_with_neighbours(&mut module, &format!("stored_{name}"), field, crosses_slabs, false);
        module.include(&include_str!("../../../shaders/stencil/near.wgsl").replace("NAME", name));
    }
    for &field in pass.fields()[1..].iter().filter(|&&field| !is_reached(pass, field)) {
        module.bind_field(plan, pass, field, "StoredQuad");
    }
    module.include(include_str!("../../../shaders/stencil/stencil.wgsl"));
    module.include(match profile.packs_words(plan.precision) {
        true => include_str!("../../../shaders/stencil/quad_packed.wgsl"),
        false => include_str!("../../../shaders/stencil/quad_plain.wgsl"),
    });
    module.include(&run_stage(plan, pass));
    module.finish(vec!["main".into()], coverage)
}

/// Defines the `Ghost` beyond each wall, as `X_LOW` to `Z_HIGH` after `prefix`.
fn define_ghosts(module: &mut Module, plan: &Plan, prefix: &str, walls: [Boundary; 3]) {
    for (axis, wall) in walls.iter().enumerate() {
        for (side, name) in ["LOW", "HIGH"].into_iter().enumerate() {
            let ghost = plan.ghost(*wall, axis, side);
            let name = format!("{prefix}{}_{name}", AXIS_NAMES[axis].to_uppercase());
            module.define(&name, format!("Ghost({}, {:?}, {:?})", ghost.index, ghost.factor, ghost.offset));
        }
    }
}

/// Binds a field, and declares `load_<name>`.
fn bind_with_neighbours(module: &mut Module, name: &str, field: Field, crosses_slabs: bool, writable: bool) {
    module.bind(name, "StoredQuad", Resource::Slab(field, Slab::Current), writable);
    let loader = if crosses_slabs {
        module.bind(&format!("{name}_before"), "StoredQuad", Resource::Slab(field, Slab::Before), false);
        module.bind(&format!("{name}_after"), "StoredQuad", Resource::Slab(field, Slab::After), false);
        include_str!("../../../shaders/stencil/slabs.wgsl")
    } else {
        include_str!("../../../shaders/stencil/one_slab.wgsl")
    };
    module.include(&loader.replace("NAME", name));
}

/// Whether a field is bound for its neighbours, so that its own cell needs no second binding.
fn is_reached(pass: &Pass, field: Field) -> bool {
    pass.reached.iter().any(|reached| reached.0 == field) && !pass.writes().contains(&field)
}

/// WGSL for the quad at these offsets in a field that is in reach.
fn near(plan: &Plan, field: usize, [x, y, z]: [i8; 3]) -> String {
    format!("near_{}(cell, vec3u({}, {}, {}))", plan.fields[field], x + 1, y + 1, z + 1)
}

/// WGSL for the sum over faces of `WEIGHTS[axis] mask (neighbour - centre)`.
fn laplacian(plan: &Plan, field: usize, mask: Option<usize>) -> String {
    let face = |axis: usize, side: i8| {
        let offsets = [0, 1, 2].map(|along| if along == axis { side } else { 0 });
        let factor = mask.map_or(String::new(), |mask| format!("{} * ", near(plan, mask, offsets)));
        format!("{factor}({} - {})", near(plan, field, offsets), near(plan, field, [0; 3]))
    };
    let axes = (0..3).filter(|&axis| axis == 0 || plan.stencil_weights()[axis] != 0.0);
    let terms = axes.map(|axis| format!("WEIGHTS.{} * ({} + {})", AXIS_NAMES[axis], face(axis, -1), face(axis, 1)));
    terms.collect::<Vec<_>>().join("\n        + ")
}

/// WGSL for `run_stage`, which runs the stage on four cells of a row, and stores or tallies the results.
fn run_stage(plan: &Plan, pass: &Pass) -> String {
    let stage = pass.stages().next().expect("a pass over cells has one stage");
    let input = |var: Var| match var {
        Var::Laplacian => "cells.laplacian".into(),
        Var::GradientSquared => "cells.gradient_squared".into(),
        Var::Field(field) if field == pass.source.0 => "cells.centre".into(),
        Var::Field(field) if is_reached(pass, Field(field)) => near(plan, field, [0; 3]),
        Var::Near(field, offsets) => near(plan, field, offsets),
        Var::LaplacianOf(field) => laplacian(plan, field, None),
        Var::LaplacianWithin(field, mask) => laplacian(plan, field, Some(mask)),
        Var::Noise(draw) => {
            format!(
                "Quad({})",
                [0, 1, 2, 3].map(|lane| format!("noise(cell + vec3u({lane}, 0, 0), {draw})")).join(", ")
            )
        }
        Var::Field(field) => format!("unpack({}[index])", buffer_name(plan, Field(field))),
        Var::Table(table) => match (table_offsets(plan)[table], plan.tables[table].axis) {
            (offset, 0) => format!(
                "Quad({})",
                [0, 1, 2, 3].map(|lane| format!("tables[{offset} + min(cell.x + {lane}, NX - 1)]")).join(", ")
            ),
            (offset, axis) => format!("Quad(tables[{offset} + cell.{}])", AXIS_NAMES[axis]),
        },
        _ => "cells.centre".into(),
    };
    let mut lines: Vec<String> = wgsl::arguments(&stage.program)
        .enumerate()
        .map(|(index, var)| format!("let input_{index} = {};", input(var)))
        .collect();
    let inputs = lines.len();
    lines.extend(LANES.map(|lane| {
        let arguments: Vec<String> = (0..inputs).map(|index| format!("input_{index}.{lane}")).collect();
        format!("let {lane} = stage_0({});", arguments.join(", "))
    }));

    let store = |field: Field, output: usize| {
        let target = if field == pass.source { "source".into() } else { buffer_name(plan, field) };
        format!("{target}[index] = pack(Quad({}));", LANES.map(|lane| format!("{lane}[{output}]")).join(", "))
    };
    lines.extend(stage.assigns.iter().enumerate().map(|(index, &field)| store(field, index + 1)));
    if let Sink::Field(field) = pass.sink {
        lines.extend([store(field, 0), "return NEUTRAL;".into()]);
    } else {
        let [x, y, z, w] = LANES.map(|lane| format!("tally({lane}, is_inside.{lane})"));
        lines.push(format!("return merge(merge({x}, {y}), merge({z}, {w}));"));
    }
    format!(
        "fn run_stage(cells: Neighbourhood, index: u32, cell: vec3u, is_inside: vec4<bool>) -> Totals {{\n    {}\n}}\n",
        lines.join("\n    ")
    )
}
