// What a pass over cells can ask of a leaf of a forest.
//
// Binds:     nothing; it reads through `source_at`, and `near_source` of near.wgsl.
// Launch:    nothing.
// Generated: WEIGHTS, `source_at` (pool.rs).

// A leaf's width, in the finest cells.
fn width(place: Place) -> real {
    return real(1u << place.shift);
}

// A leaf's volume, in the finest cells.
fn volume(place: Place) -> real {
    return real(1u << (DIMENSIONS * place.shift));
}

// The two entries of a table along `axis` whose mean is its value at the leaf's centre.
fn look_up(place: Place, axis: u32) -> vec2u {
    let doubled = (2 * place.cell[axis] + 1) << (place.shift * HALVED[axis]);
    return vec2(doubled - 1, doubled) / 2;
}

// One axis's share of the Laplacian and of the squared gradient.
fn along(place: Place, axis: u32, step: vec3i) -> vec2<real> {
    if WEIGHTS[axis] == 0 {
        return vec2<real>();
    }
    let rises = vec2(near_source(place, -step), near_source(place, step)) - source_at(place.index);
    return WEIGHTS[axis] * vec2(rises.x + rises.y, dot(rises, rises) / 2);
}

// The Laplacian and the squared gradient.
fn derivatives(place: Place) -> vec2<real> {
    let sums = along(place, 0, vec3(1, 0, 0)) + along(place, 1, vec3(0, 1, 0)) + along(place, 2, vec3(0, 0, 1));
    return sums / (width(place) * width(place));
}
