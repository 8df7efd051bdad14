//! The kernels that find the active blocks, and that sweep through them.

use super::{
    dispatch::{Coverage, Dispatch, Kernel},
    launch::{GridLaunch, SweepLaunch},
    module::Module,
    resource::{BlockList, Resource, Slab},
};
use crate::{
    gpu::layout::Layout,
    plan::{
        Pass, Plan, Sweep,
        sweep::{ActiveBlocks, BLOCK_SIDE, LoopOrder},
    },
};

pub(super) fn activate(plan: &Plan, pass: &Pass, layout: &Layout) -> Kernel {
    let mut module = Module::for_pass(plan, pass, layout, GridLaunch::MEMBERS);
    module.constant("SIDE", BLOCK_SIDE);
    module.bind("source", "vec4<real>", Resource::Slab(pass.source, Slab::Current), false);
    module.bind("tags", "u32", Resource::Blocks(BlockList::Active), true);
    module.include(include_str!("../../../shaders/band/activate.wgsl"));
    let dispatch = Dispatch::each(0, ActiveBlocks::all(plan.shape()).is_active.len(), GridLaunch::default());
    module.finish_each(&[("main", "tag(number)")], Coverage::Given(vec![dispatch]))
}

/// The number of axes with more than one cell, and at least 1.
fn dimensions(shape: [usize; 3]) -> usize {
    shape.iter().filter(|&&cells| cells > 1).count().max(1)
}

/// The most lines of a block that one front crosses.
fn lines_per_block(shape: [usize; 3]) -> usize {
    BLOCK_SIDE.pow(dimensions(shape) as u32 - 1).div_ceil(2)
}

pub(super) fn sweep(plan: &Plan, pass: &Pass, sweep: Sweep, layout: &Layout) -> Kernel {
    let mut module = Module::for_pass(plan, pass, layout, SweepLaunch::MEMBERS);
    let weights = plan.stencil_weights();
    module.define("SIDE", BLOCK_SIDE);
    module.define("LINES", lines_per_block(plan.shape()));
    let [next, second] = sweep.along(weights);
    for (name, couplings) in [("NEXT", next), ("SECOND", second), ("DIAGONAL", sweep.diagonal(weights))] {
        module.define_vector(name, couplings);
    }
    module.bind("change", "real", Resource::Slab(pass.source, Slab::Current), true);
    module.bind("blocks", "vec4u", Resource::Blocks(BlockList::Swept), false);
    sweep.band.into_iter().for_each(|band| module.bind("band", "real", Resource::Slab(band, Slab::Current), false));
    let is_in_band = if sweep.band.is_some() { "band[index] != 0" } else { "true" };
    module.include(&format!("fn is_in_band(index: i32) -> bool {{ return {is_in_band}; }}\n"));
    module.include(include_str!("../../../shaders/band/sweep.wgsl"));
    let every_front = fronts(plan.shape(), &ActiveBlocks::all(plan.shape()), 0).dispatches;
    module.finish_each(&[("main", "visit(number)")], Coverage::Given(every_front))
}

/// One sweep, as wavefronts.
pub(in crate::gpu) struct Fronts {
    /// Each active block's position along the loops, and the first front that reaches it, by which they are sorted.
    pub blocks: Vec<[u32; 4]>,
    /// A dispatch for each front that crosses any block.
    pub dispatches: Vec<Dispatch>,
}

/// Cuts the sweep of one time step into wavefronts.
pub(in crate::gpu) fn fronts(shape: [usize; 3], blocks: &ActiveBlocks, step: u64) -> Fronts {
    let LoopOrder { axes, is_reversed } = LoopOrder::of_step(shape, step);
    let entry = |block: usize| {
        let place = blocks.place(block);
        let [i, j, k] = [0, 1, 2].map(|depth| {
            let index = place[axes[depth]];
            let count = blocks.counts[axes[depth]];
            (if is_reversed[depth] { count - 1 - index } else { index }) as u32
        });
        [i, j, k, BLOCK_SIDE as u32 * (i + 2 * j + 3 * k)]
    };
    let mut list: Vec<[u32; 4]> = blocks.active().map(entry).collect();
    list.sort_unstable_by_key(|entry| entry[3]);

    let nibble = |depth: usize| axes[depth] as u32 + 4 * u32::from(is_reversed[depth]);
    let loop_order = (0..3).map(|depth| nibble(depth) << (4 * depth)).sum();
    let depth_of_a_block = ((BLOCK_SIDE - 1) * (1..=dimensions(shape)).sum::<usize>()) as u32;
    let dispatch = |front: u32| {
        let first = list.partition_point(|entry| entry[3] + depth_of_a_block < front);
        let crossed = list.partition_point(|entry| entry[3] <= front) - first;
        let launch = SweepLaunch { first_block: first as u32, front, loop_order };
        (crossed > 0).then(|| Dispatch::each(0, crossed * lines_per_block(shape), launch))
    };
    let dispatches = (0..=list[list.len() - 1][3] + depth_of_a_block).filter_map(dispatch).collect();
    Fronts { blocks: list, dispatches }
}
