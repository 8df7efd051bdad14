// What a pass over cells can ask of a leaf.

fn width(place: Place) -> real {
    return real(1u << place.shift);
}

// In the finest cells.
fn volume(place: Place) -> real {
    return real(1u << (DIMENSIONS * place.shift));
}

// A table's value at the centre of the cell.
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

fn derivatives(place: Place) -> vec2<real> {
    let sums = along(place, 0, vec3(1, 0, 0)) + along(place, 1, vec3(0, 1, 0)) + along(place, 2, vec3(0, 0, 1));
    return sums / (width(place) * width(place));
}
