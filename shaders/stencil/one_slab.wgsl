// For stencil.wgsl: loads from a field whose other slabs, if it has any, are not needed.
//
// Binds:     `NAME` (StoredQuad, read): the field's current slab.
// Launch:    `first_plane`.
// Generated: HALO_PLANES; by substitution, the binding's name (stencil.rs).

// The quad at (x, y, z). `shifted` is only there to match slabs.wgsl.
fn load_NAME(x: u32, y: u32, z: u32, shifted: u32) -> Quad {
    return unpack(NAME[quad_index(x, y, min(z - launch.first_plane, planes_from(launch.first_plane) + HALO_PLANES - 1))]);
}
