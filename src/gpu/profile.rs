//! What kernels and buffers must be shaped for, as plain data, so that both can be planned
//! without a device.

use crate::{
    plan::{Pitches, Plan},
    real::Precision,
};

#[derive(Clone, Copy, Debug)]
pub(crate) struct Profile {
    /// The subgroup size, if kernels are to take the shape that suits a software device.
    pub software_lanes: Option<usize>,
    /// The largest buffer that a kernel can bind.
    pub binding_bytes: usize,
    /// The largest piece of a field: `binding_bytes`, unless the profile is [`Self::cramped`].
    pub slab_bytes: usize,
    /// The most buffers that a kernel can bind.
    pub bindings: usize,
    /// The shared memory of a workgroup.
    pub workgroup_bytes: usize,
    /// The most invocations in a workgroup.
    pub workgroup_size: usize,
    pub width: Width,
    pub groups_per_dimension: usize,
    /// All the memory that buffers may take, if the platform tells.
    pub memory: Option<u64>,
    /// Whether an index out of range is to be an error.
    #[cfg(test)]
    pub watches_indices: bool,
}

/// How much a workgroup takes on. It leaves the arithmetic as it is written, so it may be tuned.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Width {
    Narrow,
    Usual,
    Wide,
}

impl Width {
    /// Scales an amount of work that suits [`Self::Usual`].
    pub fn of(self, usual: usize) -> usize {
        match self {
            Self::Narrow => usual.div_ceil(2),
            Self::Usual => usual,
            Self::Wide => 2 * usual,
        }
    }
}

impl Profile {
    /// Whether two numbers are moved as one word, which halves what a software device pays.
    pub fn packs_words(&self, precision: Precision) -> bool {
        self.software_lanes.is_some() && precision == Precision::F32
    }

    /// A typical workstation GPU.
    pub const HARDWARE: Self = Self {
        software_lanes: None,
        binding_bytes: (1 << 31) - 4,
        slab_bytes: (1 << 31) - 4,
        bindings: 1 << 10,
        workgroup_bytes: 32 << 10,
        workgroup_size: 1024,
        width: Width::Usual,
        groups_per_dimension: 65535,
        memory: None,
        #[cfg(test)]
        watches_indices: false,
    };

    /// Mesa's lavapipe on x86-64.
    pub const SOFTWARE: Self = Self {
        software_lanes: Some(8),
        binding_bytes: 128 << 20,
        slab_bytes: 128 << 20,
        bindings: 32,
        ..Self::HARDWARE
    };

    /// Limits so tight that a small grid takes every path meant for huge ones: several slabs of
    /// unequal size, lines that spill, and dispatches folded into rectangles.
    pub fn cramped(self, plan: &Plan) -> Self {
        let planes = plan.shape()[2].div_ceil(3);
        let slab_bytes = Pitches::new(plan.shape(), 4).plane * planes * plan.precision.bytes();
        Self { slab_bytes, workgroup_bytes: 64, groups_per_dimension: 3, ..self }
    }
}
