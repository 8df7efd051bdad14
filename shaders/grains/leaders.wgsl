// From a polycrystal's slots to an array of each cell's leading grain, and back.
//
// Binds:     `leaders` (f32), and `slot_0` (u32), both writable.
// Launch:    `count`, `first`.
// Generated: IS_START, which is set for the way back (grains.rs).

fn convert(number: u32) {
    let index = place_of(cell_in_slab(launch.first + number, NX)).index;
    if IS_START {
        let grain = u32(leaders[index]);
        slot_0[index] = select((grain << FRACTION_BITS) | FULL, 0, grain == 0);
    } else {
        leaders[index] = f32(slot_0[index] >> FRACTION_BITS);
    }
}
