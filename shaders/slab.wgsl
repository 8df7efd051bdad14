// For kernels that have the grid's sizes: the extent of a slab.
//
// Binds:     nothing.
// Launch:    nothing.
// Generated: the grid's sizes (module.rs).

// How many planes the slab has that begins at `first_plane`. Only the last slab may be short.
fn planes_from(first_plane: u32) -> u32 {
    return min(PLANES_PER_SLAB, NZ - first_plane);
}
