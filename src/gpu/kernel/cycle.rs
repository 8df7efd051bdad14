//! The kernels of a multigrid cycle: `shaders/multigrid/cycle.wgsl`, and its way into the plan's fields.

use super::{Coverage, Dispatch, Kernel, Launch, Resource, Slab, module::Module};
use crate::{
    formula::{Var, wgsl},
    gpu::layout::Layout,
    plan::{
        Cells, Cycle, Field, Pass, Plan,
        cycle::{Level, Move},
        forest::Forest,
    },
};

/// Those that a refined grid needs, and then those for a uniform grid's finest level.
const ENTRIES: [(&str, &str); 7] = [
    ("smooth_level", "relax(false, number)"),
    ("restrict_level", "restrict_to(false, number)"),
    ("prolong_level", "prolong(false, number)"),
    ("targets", "set_targets(number)"),
    ("smooth_fine", "relax(true, number)"),
    ("restrict_fine", "restrict_to(true, number)"),
    ("prolong_fine", "prolong(true, number)"),
];
const FIRST_FINE_ENTRY: usize = 4;

pub(super) fn kernel(plan: &Plan, pass: &Pass, cycle: Cycle, layout: &Layout) -> Kernel {
    let mut module = Module::for_pass(plan, pass, layout);
    module.define("IS_CONSERVED", cycle.mu.is_some());
    module.define("HAS_SOLID", cycle.fluid.is_some());
    let rise = cycle.transport.and_then(|transport| transport.rise);
    module.define("HAS_TRANSPORT", cycle.transport.is_some());
    module.define("IS_FLUX", rise.is_some());
    module.define("LINEAR", wgsl::literal(cycle.transport.map_or(0.0, |transport| transport.linear)));
    module.define("DRIFT", wgsl::literal(cycle.transport.map_or(0.0, |transport| transport.drift)));
    module.define("KAPPA", wgsl::literal(cycle.kappa));
    module.define("CUSHION", wgsl::literal(cycle.cushion(&plan.axes)));
    module.define_vector("WEIGHTS", plan.stencil_weights());
    module.add_periodicity(cycle.walls);
    module.add_walls("U_", cycle.walls);
    module.add_walls("MU_", cycle.mu.map_or(cycle.walls, |mu| mu.1));

    let (element, mu) = (|field: Field| format!("field_{}[index]", plan.fields[field.0]), cycle.mu.map(|mu| mu.0));
    let mut fields = pass.fields();
    fields.extend(mu.into_iter().chain(cycle.fluid).chain(rise).filter(|field| !pass.fields().contains(field)));
    for field in fields {
        let name = format!("field_{}", plan.fields[field.0]);
        module.bind(&name, "real", Resource::Slab(field, Slab::Current), field == pass.source || Some(field) == mu);
    }
    module.bind("coarse", "Coarse", Resource::Coarse(0), true);
    module.bind("geometry", "vec4<real>", Resource::Coarse(2), true);

    let (u, fluid, rise) =
        (element(pass.source), cycle.fluid.map_or("1".into(), element), rise.map_or("0".into(), element));
    let (load_mu, store_mu) =
        mu.map_or(("0".into(), String::new()), |mu| (element(mu), format!(" {} = values.y;", element(mu))));
    module.include(&format!(
        "fn load_fine(index: u32) -> Both {{ return Both({u}, {load_mu}); }}\n\
         fn store_fine(index: u32, values: Both) {{ {u} = values.x;{store_mu} }}\n\
         fn fine_fluid(index: u32) -> real {{ return {fluid}; }}\n\
         fn fine_rise(index: u32) -> real {{ return {rise}; }}\n"
    ));
    for (number, (stage, name)) in pass.stages().zip(["fine_terms", "coarse_terms"]).enumerate() {
        let argument = |var: Var| if let Var::Field(field) = var { element(Field(field)) } else { "u".into() };
        let (arguments, outputs) = (
            wgsl::arguments(&stage.program).map(argument).collect::<Vec<_>>().join(", "),
            stage.program.output_count(),
        );
        module.include(&format!(
            "fn {name}(u: real, index: u32) -> array<real, {outputs}> {{ return stage_{number}({arguments}); }}\n"
        ));
    }
    module.include(include_str!("../../../shaders/multigrid/cycle.wgsl"));
    if let Cells::Blocks(refine) = plan.cells {
        module.add_forest(plan, refine);
        module.include(include_str!("../../../shaders/multigrid/blocks.wgsl"));
        return module.finish_each(&ENTRIES[..FIRST_FINE_ENTRY], Coverage::Own);
    }
    module.bind("coarse_unknowns", "Both", Resource::Coarse(1), true);
    module.include(include_str!("../../../shaders/multigrid/box.wgsl"));
    module.finish_each(&ENTRIES, Coverage::Given(dispatches(&Level::all(&plan.axes), cycle, None)))
}

pub(in crate::gpu) fn dispatches(levels: &[Level], cycle: Cycle, forest: Option<&Forest>) -> Vec<Dispatch> {
    let packed = |level: &Level| {
        [level.shift[0] | level.shift[1] << 8 | level.shift[2] << 16, level.offset].map(|number| number as u32)
    };
    let dispatch = |step: Move| {
        let (level, next) = (&levels[step.level()], levels.get(step.level() + 1).unwrap_or(&levels[step.level()]));
        let ([first, first_plane], [planes, partial]) = (packed(level), packed(next));
        let (entry, ticket, mut count) = match step {
            Move::Smooth(_, colour) => (0, colour as u32, level.cells[0].div_ceil(2) * level.cells[1] * level.cells[2]),
            Move::Restrict(_) => (1, 0, next.count()),
            Move::Prolong(_) => (2, 0, next.count()),
            Move::Target(_) => (3, 0, level.count()),
        };
        let mut launch = Launch { first, first_plane, planes, partial, ticket, ..Launch::default() };
        let Some(forest) = forest else {
            return Dispatch::each(entry + if level.is_finest() { FIRST_FINE_ENTRY } else { 0 }, count, launch);
        };
        launch.step = forest.leaf_cells().start as u32;
        if let Some(shift) = forest.shift_of(level) {
            let ([covered, leaves], members) = (forest.on_level(shift), super::pool::members(forest, shift));
            let blocks = covered.len() + if let Move::Target(_) = step { 0 } else { leaves.len() };
            (launch.window, count) = (members.start as u32, count / forest.ground.block_count(shift) * blocks);
        }
        Dispatch::each(entry, count, launch)
    };
    cycle.moves(levels).into_iter().map(dispatch).filter(|dispatch| dispatch.groups > 0).collect()
}
