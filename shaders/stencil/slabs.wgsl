// The quad at (x, y, z) of a source that is split into slabs. `shifted` is z + 1 before walls were
// applied, and tells whether the plane lies in the slab before or after this one.
fn load_source(x: u32, y: u32, z: u32, shifted: u32) -> Quad {
    let index = quad_index(x, y, z % PLANES_PER_SLAB);
    if z / PLANES_PER_SLAB == launch.first_plane / PLANES_PER_SLAB {
        return source[index];
    }
    if shifted <= launch.first_plane {
        return source_before[index];
    }
    return source_after[index];
}
