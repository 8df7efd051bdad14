//! The kernels of a multigrid cycle: `shaders/multigrid/cycle.wgsl`, and its way into the plan's fields.

use super::{
    dispatch::{Coverage, Dispatch, Kernel},
    launch::CycleLaunch,
    module::{Module, buffer_name},
    resource::{Resource, Slab},
};
use crate::{
    formula::{Var, wgsl},
    gpu::layout::Layout,
    plan::{
        Cells, Cycle, Faces, Field, MassTransport, Pass, Plan, Pointwise,
        cycle::{self, Level, Move},
        forest::{Forest, Hierarchy},
    },
};

/// The name and the call of each entry point. A refined grid needs only the first four; the others are for a uniform
/// grid's finest level. The entry point `bottom` is inserted between them, at [`BOTTOM_ENTRY`].
const ENTRIES: [(&str, &str); 7] = [
    ("smooth_level", "relax(false, this_level(), launch.colour, number)"),
    ("restrict_level", "restrict_to(false, find_family(this_level(), next_level(), number))"),
    ("prolong_level", "prolong(false, find_family(this_level(), next_level(), number))"),
    ("targets", "set_targets(this_level(), number)"),
    ("smooth_fine", "relax(true, this_level(), launch.colour, number)"),
    ("restrict_fine", "restrict_to(true, find_family(this_level(), next_level(), number))"),
    ("prolong_fine", "prolong(true, find_family(this_level(), next_level(), number))"),
];
const BOTTOM_ENTRY: usize = 4;
/// Levels of up to this many cells share one dispatch.
const BOTTOM_CELLS: usize = 256;

pub(super) fn kernel(plan: &Plan, pass: &Pass, cycle: Cycle, layout: &Layout) -> Kernel {
    let own = [("kappa", cycle.kappa), ("finest_stiffness", cycle.gradient_stiffness(&plan.axes))];
    let mut module = Module::with_numbers(plan, pass, layout, CycleLaunch::MEMBERS, &own);
    module.define("IS_CONSERVED", cycle.mu.is_some());
    module.define("HAS_SOLID", cycle.fluid.is_some());
    module.define("HAS_CONDUCTANCE", cycle.faces != Faces::Masked);
    module.define("IS_HARMONIC", cycle.faces == Faces::Harmonic);
    let rise = cycle.transport.and_then(MassTransport::rise);
    let has_drift = cycle.transport.is_some_and(MassTransport::has_drift);
    module.define("HAS_TRANSPORT", cycle.transport.is_some());
    module.define("HAS_DRIFT", has_drift);
    module.define("IS_FLUX", rise.is_some());
    module.define_vector("WEIGHTS", plan.stencil_weights());
    module.add_periodicity(cycle.walls);
    module.add_walls("U_", cycle.walls);
    module.add_walls("MU_", cycle.mu_walls());

    let element = |field: Field| format!("{}[index]", buffer_name(plan, field));
    let mu = cycle.mu.map(|(field, _)| field);
    for field in pass.all_fields() {
        let name = buffer_name(plan, field);
        module.bind(&name, "real", Resource::Slab(field, Slab::Current), field == pass.source || Some(field) == mu);
    }
    module.bind("coarse", "Coarse", Resource::Coarse(0), true);
    module.bind("geometry", "vec4<real>", Resource::Coarse(2), true);

    let u = element(pass.source);
    let fluid = cycle.fluid.map_or("1".into(), element);
    let rise = rise.map_or("0".into(), element);
    let load_mu = mu.map_or("0".into(), element);
    let store_mu = mu.map_or(String::new(), |mu| format!(" {} = values.y;", element(mu)));
    module.include(&format!(
        "fn load_fine(index: u32) -> Both {{ return Both({u}, {load_mu}); }}\n\
         fn store_fine(index: u32, values: Both) {{ {u} = values.x;{store_mu} }}\n\
         fn fine_fluid(index: u32) -> real {{ return {fluid}; }}\n\
         fn fine_rise(index: u32) -> real {{ return {rise}; }}\n"
    ));
    let call = |(number, stage): (usize, &Pointwise)| {
        let argument = |var: Var| if let Var::Field(field) = var { element(Field(field)) } else { "u".into() };
        format!("stage_{number}({})", wgsl::arguments(&stage.program).map(argument).collect::<Vec<_>>().join(", "))
    };
    let calls: Vec<String> = pass.stages().enumerate().map(call).collect();
    let (fine, coarse) = (&calls[0], &calls[1]);
    let mobility = if cycle.transport.is_some() { format!("{}[0]", calls[2]) } else { "1".into() };
    let flux = if has_drift { &calls[3] } else { "array<real, 2>()" };
    module.include(&format!(
        "fn fine_terms(u: real, index: u32) -> array<real, 4> {{ return {fine}; }}\n\
         fn coarse_terms(u: real, index: u32) -> array<real, 3> {{ return {coarse}; }}\n\
         fn mobility(u: real) -> real {{ return {mobility}; }}\n\
         fn flux_and_speed(u: real) -> array<real, 2> {{ return {flux}; }}\n"
    ));
    module.include(include_str!("../../../shaders/multigrid/cycle.wgsl"));
    let mut kernel = if let Cells::Blocks(refine) = plan.cells {
        let hierarchy = Hierarchy::new(plan.axes, refine.levels);
        module.add_forest(plan, refine);
        module.include(include_str!("../../../shaders/multigrid/blocks.wgsl"));
        module.add_bottom(cycle, &hierarchy.all_levels(), hierarchy.levels);
        module.finish_each(&ENTRIES[..BOTTOM_ENTRY], Coverage::ByCaller)
    } else {
        let levels = Level::all(&plan.axes);
        module.bind("coarse_unknowns", "Both", Resource::Coarse(1), true);
        module.include(include_str!("../../../shaders/multigrid/box.wgsl"));
        module.add_bottom(cycle, &levels, 0);
        module.finish_each(&ENTRIES, Coverage::Given(dispatches(&levels, cycle, None)))
    };
    kernel.entry_points.insert(BOTTOM_ENTRY, "bottom".into());
    kernel
}

/// Whether a level belongs to `bottom.wgsl`. Those up to `last_shift` never do, since they lie in the plan's fields or
/// in blocks.
fn is_at_bottom(level: &Level, last_shift: usize) -> bool {
    level.count() <= BOTTOM_CELLS && level.shift.iter().any(|&shift| shift > last_shift)
}

/// A level's shifts, a byte for each axis, and its offset.
fn packed(level: &Level) -> [u32; 2] {
    [level.shift[0] | level.shift[1] << 8 | level.shift[2] << 16, level.offset].map(|number| number as u32)
}

impl Module {
    fn add_bottom(&mut self, cycle: Cycle, levels: &[Level], last_shift: usize) {
        let entry = |level: &Level| {
            let [shifts, offset] = packed(level);
            let colours = cycle.colours(level);
            format!("vec4u({shifts}, {offset}, {}, {colours})", cycle::sweeps(levels) * colours)
        };
        let bottom = levels.iter().filter(|level| is_at_bottom(level, last_shift));
        self.constant("BOTTOM_LEVELS", bottom.clone().count().max(1));
        let entries: Vec<String> = bottom.chain([&levels[levels.len() - 1]; 2]).map(entry).collect();
        self.define("BOTTOM", format!("array({})", entries.join(", ")));
        self.include(include_str!("../../../shaders/multigrid/bottom.wgsl"));
    }
}

/// The dispatches of one V-cycle. All work on the bottom levels takes one.
pub(in crate::gpu) fn dispatches(levels: &[Level], cycle: Cycle, forest: Option<&Forest>) -> Vec<Dispatch> {
    let dispatch = |step: Move| {
        let level = &levels[step.level()];
        let next = levels.get(step.level() + 1).unwrap_or(&levels[step.level()]);
        let [level_shifts, level_offset] = packed(level);
        let [next_shifts, next_offset] = packed(next);
        let colour = if let Move::Smooth(_, colour) = step { colour as u32 } else { 0 };
        let first_leaf = forest.map_or(0, |forest| forest.leaf_cells().start as u32);
        let mut launch =
            CycleLaunch { level_shifts, level_offset, next_shifts, next_offset, colour, first_block: 0, first_leaf };
        let (entry, mut count) = match step {
            Move::Smooth(..) => (0, level.cells[0].div_ceil(2) * level.cells[1] * level.cells[2]),
            Move::Restrict(_) => (1, next.count()),
            Move::Prolong(_) => (2, next.count()),
            Move::Target(_) => (3, level.count()),
        };
        if is_at_bottom(level, forest.map_or(0, |forest| forest.hierarchy.levels)) {
            return Dispatch::each(BOTTOM_ENTRY, 1, launch);
        }
        let Some(forest) = forest else {
            return Dispatch::each(entry + if level.is_finest() { BOTTOM_ENTRY + 1 } else { 0 }, count, launch);
        };
        if let Some(shift) = forest.shift_of(level) {
            let [covered, leaves] = forest.on_level(shift);
            let members = super::forest::members(forest, shift);
            let blocks = covered.len() + if let Move::Target(_) = step { 0 } else { leaves.len() };
            launch.first_block = members.start as u32;
            count = count / forest.hierarchy.block_count(shift) * blocks;
        }
        Dispatch::each(entry, count, launch)
    };
    let mut all: Vec<_> = cycle.moves(levels).into_iter().map(dispatch).filter(|each| each.groups > 0).collect();
    all.dedup_by(|one, other| [one, other].iter().all(|each| each.entry_point == BOTTOM_ENTRY));
    all
}
