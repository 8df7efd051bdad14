//! What a kernel's bindings stand for.

use crate::plan::{Field, Plan};

/// What stands behind a binding.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::gpu) enum Resource {
    Slab(Field, Slab),
    /// The whole buffer that holds this field and others; see [`crate::gpu::banks`].
    Bank(Field),
    /// The plan's tables, end to end.
    Tables,
    /// The complex constants of all transforms.
    Twiddles,
    /// Where lines too long for workgroup memory pass from one phase to the next.
    Exchange,
    /// The totals of each workgroup of a reducing pass.
    Partials,
    /// Rows on their way to the host.
    Window,
    /// A plane for each of a scan's carries.
    Carries,
    /// Sums over shells.
    Shells,
    /// The table of a polycrystal's grains, and its census.
    Roster,
    Census,
    /// Means over blocks of cells.
    Means,
    /// The coarse levels of a cycle: their equations (0), their unknowns (1), and their geometry (2).
    Coarse(usize),
    Blocks(BlockList),
    Links(Links),
    /// A buffer outside any plan, which its owner binds.
    Other,
}

/// The buffers that list the active blocks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::gpu) enum BlockList {
    /// The blocks in the order of the grid. Before that list is made, this buffer holds each block's tag.
    Active,
    /// The same blocks, in the order in which the sweep meets them.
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
    /// Finds a forest's blocks, or a vertex's neighbours.
    Table,
    /// A forest's blocks, or the triangles' weights.
    Entries,
    /// The table before regridding.
    OldTable,
    /// A field before regridding.
    OldValues,
    /// Where each block asks for refinement.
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
