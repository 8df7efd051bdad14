//! What a kernel's bindings stand for.

use crate::plan::{Field, Plan};

/// What stands behind a binding.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::gpu) enum Resource {
    Slab(Field, Slab),
    /// The whole buffer that holds this field and others; see [`crate::gpu::banks`].
    Bank(Field),
    Tables,
    Twiddles,
    Exchange,
    Partials,
    Window,
    /// A plane for each of a scan's carries.
    Carries,
    /// Sums over shells.
    Shells,
    /// Means over blocks of cells.
    Means,
    /// The coarse levels of a cycle: their equations (0), their unknowns (1), and their geometry (2).
    Coarse(usize),
    Blocks(BlockList),
    Links(Links),
    /// A buffer outside any plan, which its owner binds.
    Other,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::gpu) enum BlockList {
    /// It also carries the tags that it is made from.
    Active,
    /// The same blocks, as the sweep meets them.
    Swept,
}

/// One of a field's slabs; relative to the one being dispatched, with wrap-around, or by number.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::gpu) enum Slab {
    Current,
    Before,
    After,
    Number(usize),
}

#[derive(Clone, Copy, Debug)]
pub(in crate::gpu) struct Binding {
    pub resource: Resource,
    pub writable: bool,
}

/// The buffers that describe the mesh, and those that regridding works with.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::gpu) enum Links {
    Table,
    /// A forest's blocks, or the triangles' weights.
    Entries,
    OldTable,
    OldValues,
    Tags,
}

/// Where each table starts in their common buffer, and last, where they end.
pub(in crate::gpu) fn table_offsets(plan: &Plan) -> Vec<usize> {
    let ends = plan.tables.iter().scan(0, |end, table| {
        *end += table.len();
        Some(*end)
    });
    [0].into_iter().chain(ends).collect()
}
