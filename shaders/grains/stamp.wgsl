// Gives a nucleus the cells of a ball, as far as their leading grains store energy.
//
// Binds:     `slot_0` (u32, written); `roster` (f32, read), as in step.wgsl.
// Launch:    `count`, `first_plane`.
// Generated: `stage_0`, which gives the ball's middle cell and the nucleus's index; REACHES, the cells from there to
//            the ball's edge; RADIUS_SQUARED; ALL_CELLS and FIRST_PLANE, for a split grid; IS_PERIODIC (grains.rs).

fn stamp(number: u32) {
    let nucleus = stage_0();
    let offset = vec3i(cell_at(number, 2 * REACHES + 1)) - vec3i(REACHES);
    let unwrapped = vec3i(vec3(nucleus[0], nucleus[1], nucleus[2])) + offset;
    let wrapped = select(unwrapped, (unwrapped + ALL_CELLS) % ALL_CELLS, IS_PERIODIC);
    // A cell before the first becomes a large number.
    let cell = vec3u(wrapped - vec3(0, 0, FIRST_PLANE));
    let is_in_slab = all(vec3(cell.xy, cell.z - launch.first_plane) < vec3(NX, NY, planes_from(launch.first_plane)));
    if is_in_slab && dot(offset, offset) <= RADIUS_SQUARED {
        let index = place_of(cell).index;
        if roster[5 * (slot_0[index] >> FRACTION_BITS) + 4] > 0 {
            slot_0[index] = (u32(nucleus[3]) << FRACTION_BITS) | FULL;
        }
    }
}
