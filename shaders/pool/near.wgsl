// A field's neighbours in a forest.
//
// Binds:     `FIELD` (real, read): the field.
// Launch:    nothing.
// Generated: IS_PERIODIC, NAME_IS_ON_FACES, and the walls NAME_LOW, NAME_HIGH, NAME_LOW_IS_FIXED and
//            NAME_HIGH_IS_FIXED; by substitution, the names of the function and the binding (pool.rs);
//            SIDES (forest.rs).

// The value at an offset from a place: beyond a wall or a border, its ghost.
fn near_NAME(place: Place, offsets: vec3i) -> real {
    let last = vec3i(FINEST >> (place.shift * HALVED)) - 1;
    let wanted = vec3i(place.cell) + offsets;
    let is_low = wanted < vec3(0);
    let is_high = wanted > last;
    let wrapped = select(select(wanted, last, is_low), vec3(0), is_high);
    let cell = vec3u(select(clamp(wanted, vec3(0), last), wrapped, IS_PERIODIC));
    let index = find(place.shift, cell);
    var value = FIELD[index];
    if !exists(index) {
        value = FIELD[find_coarser(place.shift, cell)];
        if !NAME_IS_ON_FACES && dot(offsets, offsets) == 1 {
            let axis = u32(dot(abs(offsets), vec3(0, 1, 2)));
            let border = find_border(place.shift, place.cell, place.index, cell, axis, offsets[axis] > 0);
            for (var along = 0u; along < 3; along++) {
                if along != axis && SIDES[along] > 1 {
                    value += border.weights[along] * (FIELD[border.ahead[along]] - FIELD[border.behind[along]]);
                }
            }
            let own = FIELD[place.index];
            value = own + (value - own) / 2 + (own - FIELD[border.inner]) / 4;
        }
    }
    let is_mirrored = (NAME_LOW_IS_FIXED & is_low) | (NAME_HIGH_IS_FIXED & is_high);
    let walls = 2 * select(NAME_LOW, NAME_HIGH, is_high);
    value = select(value, walls.x - value, is_mirrored.x);
    value = select(value, walls.y - value, is_mirrored.y);
    return select(value, walls.z - value, is_mirrored.z);
}
