//! The kernel of a tridiagonal solve: `shaders/stencil/tridiagonal.wgsl` around the pass's stage.

use super::{
    dispatch::{Coverage, Dispatch, Kernel},
    launch::GridLaunch,
    module::{Module, buffer_name},
    resource::{Resource, Slab},
};
use crate::{
    formula::{Var, wgsl},
    gpu::layout::Layout,
    plan::{Pass, Plan},
};

pub(super) fn kernel(plan: &Plan, pass: &Pass, layout: &Layout) -> Kernel {
    let mut module = Module::for_pass(plan, pass, layout, GridLaunch::MEMBERS);
    let stage = pass.stages().next().expect("it gives the diagonals");
    module.bind("values", "real", Resource::Slab(pass.source, Slab::Current), true);
    module.bind("uppers", "real", Resource::Slab(stage.assigns[0], Slab::Current), true);
    for field in pass.stage_reads() {
        module.bind(&buffer_name(plan, field), "real", Resource::Slab(field, Slab::Current), false);
    }
    let argument = |var: Var| match var {
        Var::Field(field) => format!("{}[index]", buffer_name(plan, crate::plan::Field(field))),
        _ => unreachable!("the diagonals are formulas in fields"),
    };
    let arguments = wgsl::arguments(&stage.program).map(argument).collect::<Vec<_>>().join(", ");
    module.include(&format!("fn diagonals(index: u32) -> array<real, 3> {{ return stage_0({arguments}); }}\n"));
    module.include(include_str!("../../../shaders/stencil/tridiagonal.wgsl"));
    let rows = Dispatch::each(0, plan.rows(), GridLaunch::default());
    module.finish_each(&[("main", "solve(number)")], Coverage::Given(vec![rows]))
}
