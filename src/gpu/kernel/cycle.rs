//! The kernels of a multigrid cycle: `shaders/multigrid/cycle.wgsl`, and its way into the plan's fields.

use super::{Coverage, Dispatch, Kernel, Launch, Resource, Slab, module::Module};
use crate::{
    formula::{Var, wgsl},
    gpu::layout::Layout,
    grid::Boundary,
    plan::{
        Cycle, Field, Pass, Plan,
        cycle::{Level, Move},
    },
};

/// Those for the finest level come before their coarse twins.
const ENTRIES: [(&str, &str); 7] = [
    ("smooth_fine", "relax(true, number)"),
    ("smooth_coarse", "relax(false, number)"),
    ("restrict_fine", "restrict_to(true, number)"),
    ("restrict_coarse", "restrict_to(false, number)"),
    ("prolong_fine", "prolong(true, number)"),
    ("prolong_coarse", "prolong(false, number)"),
    ("targets", "set_targets(number)"),
];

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
    let flags =
        |holds: fn(Boundary) -> bool| format!("vec3({})", cycle.walls.map(|wall| holds(wall).to_string()).join(", "));
    module.define("IS_PERIODIC", flags(|wall| wall == Boundary::Periodic));
    module.define("IS_FIXED", flags(|wall| matches!(wall, Boundary::Dirichlet(_))));
    for (name, walls) in [("U", cycle.walls), ("MU", cycle.mu.map_or(cycle.walls, |mu| mu.1))] {
        for (side, end) in ["LOW", "HIGH"].into_iter().enumerate() {
            module.define_vector(
                &format!("{name}_{end}"),
                walls.map(|wall| wall.lifted().map_or(0.0, |values| values[side])),
            );
        }
    }

    let (element, mu) = (|field: Field| format!("field_{}[index]", plan.fields[field.0]), cycle.mu.map(|mu| mu.0));
    let mut fields = pass.fields();
    fields.extend(mu.into_iter().chain(cycle.fluid).chain(rise).filter(|field| !pass.fields().contains(field)));
    for field in fields {
        let name = format!("field_{}", plan.fields[field.0]);
        module.bind(&name, "real", Resource::Slab(field, Slab::Current), field == pass.source || Some(field) == mu);
    }
    module.bind("coarse", "Coarse", Resource::Coarse(0), true);
    module.bind("geometry", "vec4<real>", Resource::Coarse(1), true);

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
    module.finish_each(&ENTRIES, Coverage::Given(dispatches(plan, cycle)))
}

fn dispatches(plan: &Plan, cycle: Cycle) -> Vec<Dispatch> {
    let levels = Level::all(&plan.axes);
    let packed = |level: &Level| {
        [level.shift[0] | level.shift[1] << 8 | level.shift[2] << 16, level.offset].map(|number| number as u32)
    };
    let dispatch = |step: Move| {
        let (Move::Smooth(number, _) | Move::Restrict(number) | Move::Target(number) | Move::Prolong(number)) = step;
        let (level, next, is_coarse) =
            (&levels[number], levels.get(number + 1).unwrap_or(&levels[number]), usize::from(number > 0));
        let ([first, first_plane], [planes, partial]) = (packed(level), packed(next));
        let launch = Launch { first, first_plane, planes, partial, ..Launch::default() };
        match step {
            Move::Smooth(_, colour) => {
                let count = level.cells[0].div_ceil(2) * level.cells[1] * level.cells[2];
                Dispatch::each(is_coarse, count, Launch { ticket: colour as u32, ..launch })
            }
            Move::Restrict(_) => Dispatch::each(2 + is_coarse, next.count(), launch),
            Move::Prolong(_) => Dispatch::each(4 + is_coarse, next.count(), launch),
            Move::Target(_) => Dispatch::each(6, level.count(), launch),
        }
    };
    cycle.moves(&levels).into_iter().map(dispatch).collect()
}
