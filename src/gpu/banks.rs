//! Fields that share a buffer, as layers. A pass over many of them then binds only a few buffers.

use super::{layout::Layout, profile::Profile};
use crate::plan::{Field, Plan};

/// The strictest alignment that any device asks of a binding's offset.
const ALIGNMENT: usize = 256;

/// Where a field lies among the banks.
#[derive(Clone, Copy)]
pub(super) struct Place {
    pub bank: usize,
    /// The field's offset in bytes, which is the same in every slab.
    pub offset: usize,
}

#[derive(Clone)]
pub(super) struct Banks {
    /// Each field's place, or `None` if it has buffers of its own.
    places: Vec<Option<Place>>,
    /// The size of each bank's buffer for one slab.
    pub bytes: Vec<usize>,
}

impl Banks {
    /// Gathers the fields of wide passes. Offsets are compiled into kernels, so stacks and swapped fields are left out.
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
