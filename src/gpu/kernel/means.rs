//! The kernel that takes means over blocks of cells.

use super::{
    dispatch::{Coverage, Dispatch, Kernel},
    launch::MeansLaunch,
    module::Module,
    resource::Resource,
};
use crate::{
    gpu::layout::Layout,
    plan::{Plan, means},
};
use std::ops::Range;

/// The means are formed a few layers of blocks at a time.
pub(in crate::gpu) struct MeanBatches {
    /// The cells along each side of a block.
    sides: [usize; 3],
    /// The rows of cells in a layer of blocks.
    pub rows: usize,
    /// The blocks in a layer.
    pub layer: usize,
    /// The layers in a batch.
    pub layers: usize,
}

impl MeanBatches {
    /// `None` if frames hold every cell.
    pub fn new(plan: &Plan, layout: &Layout) -> Option<Self> {
        let shape = plan.shape();
        let sides = means::sides(plan.shape(), plan.coarsening);
        let layer = shape[0] / sides[0] * (shape[1] / sides[1]);
        let layers = (layout.window_bytes() / plan.precision.bytes() / layer).clamp(1, shape[2] / sides[2]);
        (plan.coarsening > 1).then_some(Self { sides, rows: shape[1] * sides[2], layer, layers })
    }

    pub fn kernel(&self, layout: &Layout) -> Kernel {
        let mut module =
            Module::new("means", "Takes means over blocks of cells.", layout.precision, MeansLaunch::MEMBERS, 0);
        module.add_sizes(layout);
        module.define_three("SIDES", "vec3u", self.sides);
        module.bind("window", "real", Resource::Window, false);
        module.bind("means", "real", Resource::Means, true);
        module.include(include_str!("../../../shaders/reduce/means.wgsl"));
        module.finish_each(&[("main", "add_rows(number)")], Coverage::ByCaller)
    }

    /// The dispatch that adds some of the grid's rows, from a window that begins with `window_row`.
    pub fn dispatch(&self, rows: Range<usize>, window_row: usize) -> Dispatch {
        let layers = rows.start / self.rows..rows.end.div_ceil(self.rows);
        let launch = MeansLaunch {
            first_mean: (layers.start % self.layers * self.layer) as u32,
            first_layer: layers.start as u32,
            first_row: rows.start as u32,
            end_row: rows.end as u32,
            window_row: window_row as u32,
        };
        Dispatch::each(0, layers.len() * self.layer, launch)
    }
}
