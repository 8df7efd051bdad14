//! Chooses the kernel for each pass, and builds the kernels that belong to no pass.

use super::{
    band, cycle,
    dispatch::{Coverage, EACH_GROUP_SIZE, Kernel},
    grains,
    launch::{GridLaunch, MarchLaunch, ReceiptLaunch},
    line,
    module::Module,
    naming::Naming,
    resource::{Binding, Resource},
    scan, stencil, tridiagonal,
    twiddles::Twiddles,
    wide,
};
use crate::{
    gpu::{banks::Banks, layout::Layout, profile::Profile},
    plan::{Pass, Plan, Walk},
    real::Precision,
};

/// The kernels of a plan, one per pass, and the constants that they share.
pub(in crate::gpu) struct Blueprint {
    pub layout: Layout,
    pub banks: Banks,
    pub kernels: Vec<Kernel>,
    pub twiddles: Twiddles,
}

impl Blueprint {
    pub fn new(plan: &Plan, layout: Layout, profile: &Profile, naming: Naming) -> Self {
        let mut twiddles = Twiddles::default();
        let in_step = plan.step_passes();
        let banks = Banks::new(plan, &layout, profile);
        let kernel = |plan: &Plan, index: usize, pass: &Pass| match pass.walk {
            Walk::Lines { axis } => {
                line::kernel(plan, pass, axis, in_step.contains(&index), &layout, profile, &mut twiddles)
            }
            Walk::Scan { recursion, .. } => scan::kernel(plan, pass, recursion, &layout),
            Walk::Solve(_) => unreachable!("a rank runs its scans"),
            _ if pass.is_wide() => wide::kernel(plan, pass, &layout, &banks, profile),
            Walk::Cells { walls } | Walk::Band { walls } => stencil::kernel(plan, pass, walls, &layout, profile),
            Walk::Grains(walk) => grains::kernel(plan, pass, walk, &layout),
            Walk::Activate => band::activate(plan, pass, &layout),
            Walk::Sweep(sweep) => band::sweep(plan, pass, sweep, &layout),
            Walk::Cycle(cycle) => cycle::kernel(plan, pass, cycle, &layout),
            Walk::Tridiagonal => tridiagonal::kernel(plan, pass, &layout),
        };
        let mut kernels = naming.kernels(plan, kernel);
        kernels.iter_mut().for_each(|kernel| agree_on_access(kernel, &banks));
        Self { kernels, layout, banks, twiddles }
    }

    /// The kernel that merges workgroups' totals.
    pub fn fold(&self) -> Kernel {
        let mut module =
            Module::new("fold", "Merges the totals of a reducing pass.", self.layout.precision, GridLaunch::MEMBERS, 0);
        module.constant("GROUP_SIZE", FOLD_GROUP);
        module.constant("PER_THREAD", FOLD_WIDTH / FOLD_GROUP);
        module.include(include_str!("../../../shaders/reduce/fold.wgsl"));
        module.add_totals(true);
        module.finish(vec!["main".into()], Coverage::ByCaller)
    }
}

/// Makes all bindings into a bank writable if one is. wgpu tracks whole buffers, and refuses a dispatch that binds one
/// both for reading only and for writing.
fn agree_on_access(kernel: &mut Kernel, banks: &Banks) {
    let bank = |binding: &Binding| match binding.resource {
        Resource::Slab(field, _) => banks.place(field).map(|place| place.bank),
        _ => None,
    };
    let written: Vec<usize> = kernel.bindings.iter().filter(|binding| binding.writable).filter_map(bank).collect();
    for (number, binding) in kernel.bindings.iter_mut().enumerate() {
        if !binding.writable && bank(binding).is_some_and(|bank| written.contains(&bank)) {
            let [read, write] =
                ["read", "read_write"].map(|access| format!("@binding({number}) var<storage, {access}>"));
            binding.writable = true;
            kernel.source = kernel.source.replacen(&read, &write, 1);
        }
    }
}

/// The kernel that draws a [`crate::plan::scene::Scene`].
pub(in crate::gpu) fn marcher() -> Kernel {
    let mut module = Module::new("march", "Draws a volume.", Precision::F32, MarchLaunch::MEMBERS, 0);
    module.constant("GROUP_SIZE", EACH_GROUP_SIZE);
    module.bind("scenes", "Scene", Resource::Other, false);
    module.bind("voxels", "u32", Resource::Other, false);
    module.bind("pixels", "u32", Resource::Other, true);
    module.include(include_str!("../../../shaders/render/march.wgsl"));
    module.finish(vec!["main".into()], Coverage::ByCaller)
}

/// The kernel that ends every submission.
pub(in crate::gpu) fn receipt() -> Kernel {
    let mut module = Module::new("receipt", "Confirms a submission.", Precision::F32, ReceiptLaunch::MEMBERS, 0);
    module.bind("receipt", "u32", Resource::Other, true);
    module.include(include_str!("../../../shaders/receipt.wgsl"));
    module.finish(vec!["main".into()], Coverage::ByCaller)
}

const FOLD_GROUP: usize = 64;
/// Entries that one workgroup of the fold kernel merges.
pub(in crate::gpu) const FOLD_WIDTH: usize = 1024;
