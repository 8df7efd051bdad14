//! Fields that share a buffer, as layers. A pass over many of them then binds only a few buffers.

use super::{layout::Layout, profile::Profile};
use crate::plan::{Field, Plan};

/// No device needs the offset of a binding to be rounder.
const ALIGNMENT: usize = 256;

#[derive(Clone, Copy)]
pub(super) struct Place {
    pub bank: usize,
    /// In bytes, the same in every slab.
    pub offset: usize,
}

#[derive(Clone)]
pub(super) struct Banks {
    /// For each field, unless it has buffers of its own.
    places: Vec<Option<Place>>,
    /// Of each bank's buffer for one slab.
    pub bytes: Vec<usize>,
}

impl Banks {
    /// Gathers the fields of wide passes. Kernels know their offsets, so those that trade places stay apart.
    pub fn new(plan: &Plan, layout: &Layout, profile: &Profile) -> Self {
        let stride = layout.slab_bytes(0).next_multiple_of(ALIGNMENT);
        let layers = (profile.binding_bytes / stride).max(1);
        let stays = |&field: &Field| plan.stack(field).is_none() && plan.swapped(field, true) == field;
        let mut places = vec![None; plan.fields.len()];
        let mut count = 0;
        for field in plan.passes.iter().filter(|pass| pass.is_wide()).flat_map(|pass| pass.fields()).filter(stays) {
            if layers > 1 && places[field.0].is_none() {
                places[field.0] = Some(Place { bank: count / layers, offset: count % layers * stride });
                count += 1;
            }
        }
        Self { places, bytes: (0..count).step_by(layers).map(|first| layers.min(count - first) * stride).collect() }
    }

    pub fn place(&self, field: Field) -> Option<Place> {
        self.places[field.0]
    }
}
