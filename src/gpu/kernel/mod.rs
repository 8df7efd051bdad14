//! Turns a plan's passes into complete WGSL modules, and says how to dispatch them. Needs no device.
//!
//! A module is the files of `shaders/` that the pass uses, plus what varies: sizes, bindings,
//! pointwise stages and unrolled butterflies.

mod access;
pub(super) mod band;
mod butterfly;
mod code;
pub(super) mod cycle;
mod dispatch;
mod engine;
mod group;
mod line;
mod module;
pub(super) mod pool;
pub(super) mod shells;
mod stages;
mod stencil;
mod subgroup;
mod tridiagonal;
mod twiddles;
mod workgroup;

pub(super) use dispatch::{Dispatch, Launch};
pub(crate) use engine::twiddles_at_most;

use super::{Profile, layout::Layout};
use crate::{
    plan::{Field, Pass, Plan, Walk},
    real::Precision,
};
use dispatch::Coverage;
use twiddles::Twiddles;

/// What stands behind a binding.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Resource {
    Slab(Field, Slab),
    Tables,
    Twiddles,
    Exchange,
    Partials,
    Window,
    /// Sums over shells.
    Shells,
    /// The coarse levels of a cycle: their equations (0), their unknowns (1), and their geometry (2).
    Coarse(usize),
    Blocks(BlockList),
    Links(pool::Links),
    /// A buffer outside any plan, which its owner binds.
    Other,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum BlockList {
    /// It also carries the tags that it is made from.
    Active,
    /// The same blocks, as the sweep meets them.
    Swept,
}

/// One of a field's slabs; relative to the one being dispatched, with wrap-around, or by number.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Slab {
    Current,
    Before,
    After,
    Number(usize),
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Binding {
    pub resource: Resource,
    pub writable: bool,
}

#[derive(Clone)]
pub(crate) struct Kernel {
    pub name: String,
    pub source: String,
    pub(super) bindings: Vec<Binding>,
    /// Dispatched one after the other.
    pub(super) entry_points: Vec<String>,
    coverage: Coverage,
}

impl Kernel {
    /// Its source without the opening comment, which names the pass.
    pub(super) fn code(&self) -> &str {
        self.source.split_once("\n\n").expect("a blank line ends the opening comment").1
    }
}

/// What a kernel calls the plan's fields.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Naming {
    /// As the plan does, for people to read.
    Descriptive,
    /// By their order in the pass. Passes that do the same to different fields then share their code.
    Numbered,
}

impl Naming {
    /// What `write` makes of each pass, given its number and a plan with these names.
    fn kernels(self, plan: &Plan, mut write: impl FnMut(&Plan, usize, &Pass) -> Kernel) -> Vec<Kernel> {
        let mut renamed = plan.clone();
        let kernel = |(index, pass): (usize, &Pass)| {
            if self == Self::Numbered {
                for (number, field) in pass.all_fields().into_iter().enumerate() {
                    renamed.fields[field.0] = format!("array{number}");
                }
            }
            write(&renamed, index, pass)
        };
        plan.passes.iter().enumerate().map(kernel).collect()
    }
}

/// The kernels of a plan, one per pass, and the constants that they share.
pub(super) struct Blueprint {
    pub layout: Layout,
    pub kernels: Vec<Kernel>,
    pub twiddles: Twiddles,
}

impl Blueprint {
    pub fn new(plan: &Plan, layout: Layout, profile: &Profile, naming: Naming) -> Self {
        let mut twiddles = Twiddles::default();
        let in_step = plan.step_passes();
        let kernel = |plan: &Plan, index: usize, pass: &Pass| match pass.walk {
            Walk::Lines { axis } => {
                line::kernel(plan, pass, axis, in_step.contains(&index), &layout, profile, &mut twiddles)
            }
            Walk::Cells { walls } | Walk::Band { walls } => stencil::kernel(plan, pass, walls, &layout, profile),
            Walk::Activate => band::activate(plan, pass, &layout),
            Walk::Sweep(sweep) => band::sweep(plan, pass, sweep, &layout),
            Walk::Cycle(cycle) => cycle::kernel(plan, pass, cycle, &layout),
            Walk::Tridiagonal => tridiagonal::kernel(plan, pass, &layout),
        };
        Self { kernels: naming.kernels(plan, kernel), layout, twiddles }
    }

    /// The kernel that merges workgroups' totals.
    pub fn fold(&self) -> Kernel {
        let mut module = module::Module::new("fold", "Merges the totals of a reducing pass.", self.layout.precision, 0);
        module.constant("GROUP_SIZE", FOLD_GROUP);
        module.constant("PER_THREAD", FOLD_WIDTH / FOLD_GROUP);
        module.include(include_str!("../../../shaders/reduce/fold.wgsl"));
        module.add_totals(true);
        module.finish(vec!["main".into()], Coverage::Own)
    }
}

/// The kernel that draws a [`crate::plan::scene::Scene`].
pub(super) fn marcher() -> Kernel {
    let mut module = module::Module::new("march", "Draws a volume.", Precision::F32, 0);
    module.bind("scenes", "Scene", Resource::Other, false);
    module.bind("voxels", "u32", Resource::Other, false);
    module.bind("pixels", "u32", Resource::Other, true);
    module.include(include_str!("../../../shaders/render/march.wgsl"));
    module.finish(vec!["main".into()], Coverage::Own)
}

/// The kernel that ends every submission.
pub(super) fn receipt() -> Kernel {
    let mut module = module::Module::new("receipt", "Confirms a submission.", Precision::F32, 0);
    module.bind("receipt", "u32", Resource::Other, true);
    module.include(include_str!("../../../shaders/receipt.wgsl"));
    module.finish(vec!["main".into()], Coverage::Own)
}

const FOLD_GROUP: usize = 64;
/// Entries that one workgroup of the fold kernel merges.
pub(super) const FOLD_WIDTH: usize = 1024;

/// Where each table starts in their common buffer, and last, where they end.
pub(super) fn table_offsets(plan: &Plan) -> Vec<usize> {
    let ends = plan.tables.iter().scan(0, |end, table| {
        *end += table.len();
        Some(*end)
    });
    [0].into_iter().chain(ends).collect()
}
