//! How kernels find their way in a forest of blocks.

use super::{
    module::Module,
    resource::{Links, Resource},
};
use crate::{
    grid::Refine,
    plan::{
        Plan,
        forest::{Forest, Hierarchy},
    },
};
use std::ops::Range;

/// Where a level's blocks lie in [`super::pool::entries`]; the covered ones come first.
pub(in crate::gpu) fn members(forest: &Forest, shift: usize) -> Range<usize> {
    let [covered, leaves] = forest.on_level(shift);
    let first = forest.blocks.len() + covered.start + leaves.start - forest.covered.len();
    first..first + covered.len() + leaves.len()
}

impl Module {
    /// Adds `shaders/pool/forest.wgsl`, with its constants and bindings.
    pub(super) fn add_forest(&mut self, plan: &Plan, refine: Refine) {
        let hierarchy = Hierarchy::new(plan.axes, refine.levels);
        self.define_three("SIDES", "vec3u", hierarchy.sides);
        self.constant("LEVELS", hierarchy.levels);
        self.constant("BASE_BLOCKS", hierarchy.block_count(hierarchy.levels));
        self.bind("table", "u32", Resource::Links(Links::Table), false);
        self.bind("blocks", "vec4u", Resource::Links(Links::Entries), false);
        self.include(include_str!("../../../shaders/pool/forest.wgsl"));
    }
}
