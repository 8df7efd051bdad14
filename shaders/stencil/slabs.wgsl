// For stencil.wgsl: loads from a field that is split into slabs.
//
// Binds:     `NAME` (StoredQuad, read): the field's current slab.
//            `NAME_before`, `NAME_after` (StoredQuad, read): the slabs on either side.
// Launch:    `first_plane`.
// Generated: by substitution, the bindings' name (stencil.rs); the grid's sizes (module.rs).

// The quad at (x, y, z). `shifted` is z + 1 before walls were applied, and tells whether the plane lies in the slab
// before or after this one.
fn load_NAME(x: u32, y: u32, z: u32, shifted: u32) -> Quad {
    // Other ranks' planes follow those of the last slab.
    let slab = min(z, NZ - 1) / PLANES_PER_SLAB;
    let index = quad_index(x, y, z - slab * PLANES_PER_SLAB);
    if slab == launch.first_plane / PLANES_PER_SLAB {
        return unpack(NAME[index]);
    }
    if shifted <= launch.first_plane {
        return unpack(NAME_before[index]);
    }
    return unpack(NAME_after[index]);
}
