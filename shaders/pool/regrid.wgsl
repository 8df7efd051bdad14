// Keeps a forest's levels in step with each other, moves a field to a new forest, and finds where it is steep.
//
// Binds:     `values` (real, read and written): the field.
//            `old_values` (real, read), `old_table` (u32, read): the field and `table` before regridding.
//            `tags` (atomic<u32>, written): for each block, a bit for each of the 27 round it that a steep cell is
//            near.
// Launch:    `face_axis`.
// Generated: MARGIN, THRESHOLD, and the entry points (pool.rs); SIDES (forest.rs).

// Gives a covered cell the mean of its children; for a field on faces, of those at its high face.
fn cover(number: u32) {
    let place = nth_place(number);
    let first = find(place.shift - 1, place.cell << HALVED);
    let steps = HALVED * STRIDES;
    let lows = steps * vec3u(vec3(0u, 1, 2) == vec3(launch.face_axis));
    let left = first + lows.x;
    let right = first + steps.x;
    let starts = vec4(lows.y + lows.z, steps.y + lows.z, lows.y + steps.z, steps.y + steps.z);
    let pairs = vec4(values[left + starts.x], values[left + starts.y], values[left + starts.z], values[left + starts.w])
        + vec4(values[right + starts.x], values[right + starts.y], values[right + starts.z], values[right + starts.w]);
    values[place.index] = ((pairs.x + pairs.y) + (pairs.z + pairs.w)) / 8;
}

// The smaller of a covered cell's two slopes, or none at an extremum, so that no child overshoots.
fn slope(parent: Place, step: vec3i) -> real {
    let own = values[parent.index];
    let slopes = vec2(own - near_values(parent, -step), near_values(parent, step) - own);
    return max(min(slopes.x, slopes.y), 0) + min(max(slopes.x, slopes.y), 0);
}

// Takes a cell from the old forest, or else from its parent, whose mean the children keep.
fn carry(number: u32) {
    let place = nth_place(number);
    let old = old_table[entry_of(place.shift, place.cell)];
    if exists(old) {
        values[place.index] = old_values[old + number % BLOCK_CELLS];
        return;
    }
    let parent = Place(place.cell >> HALVED, place.shift + 1, find_coarser(place.shift, place.cell));
    let slopes = vec3(slope(parent, vec3(1, 0, 0)), slope(parent, vec3(0, 1, 0)), slope(parent, vec3(0, 0, 1)));
    values[place.index] = values[parent.index] + dot(slopes, vec3<real>(HALVED) * (vec3<real>(place.cell % 2) / 2 - 0.25));
}

fn difference(place: Place, axis: u32, step: vec3i) -> real {
    if SIDES[axis] == 1 {
        return 0;
    }
    // A jump to the value of a fixed wall is as steep as any.
    return near_walled(place, step) - near_walled(place, -step);
}

// A steep cell sets the bit of its own block, and those of the neighbours within MARGIN of it.
fn tag(number: u32) {
    let place = nth_place(number);
    let rises = vec3(difference(place, 0, vec3(1, 0, 0)), difference(place, 1, vec3(0, 1, 0)), difference(place, 2, vec3(0, 0, 1)));
    if dot(rises, rises) > THRESHOLD * THRESHOLD {
        let local = place.cell % SIDES;
        let low = HALVED * vec3u(local < vec3(MARGIN));
        let high = HALVED * vec3u(local + MARGIN >= SIDES);
        let bits = low + (vec3(1u) << vec3(1u, 3, 9)) + high * (vec3(1u) << vec3(2u, 6, 18));
        atomicOr(&tags[number / BLOCK_CELLS], bits.x * bits.y * bits.z);
    }
}
