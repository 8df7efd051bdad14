// The quad at (x, y, z) of a field whose other slabs, if it has any, are not needed.
fn load_NAME(x: u32, y: u32, z: u32, shifted: u32) -> Quad {
    return unpack(NAME[quad_index(x, y, min(z - launch.first_plane, launch.planes + HALO_PLANES - 1))]);
}
