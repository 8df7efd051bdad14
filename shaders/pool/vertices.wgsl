// What a pass over cells can ask of a vertex of a mesh of triangles; see `triangles/couplings.rs`.
//
// Binds:     `table` (u32, read): where each vertex's links begin and end, and then each link's other vertex.
//            `weights` (vec2<real>, read): each vertex's position and volume, and then each link's stiffness and mass.
// Launch:    nothing.
// Generated: `source_at` (pool.rs).

struct Place {
    index: u32,
}

fn nth_place(number: u32) -> Place {
    return Place(number);
}

fn position(place: Place) -> vec3<real> {
    return vec3(weights[2 * place.index], weights[2 * place.index + 1].x);
}

fn volume(place: Place) -> real {
    return weights[2 * place.index + 1].y;
}

// The Laplacian, the squared gradient, and the mass matrix's average.
fn derivatives(place: Place) -> vec3<real> {
    let own = source_at(place.index);
    var sums = vec3<real>();
    for (var link = table[2 * place.index]; link < table[2 * place.index + 1]; link++) {
        let rise = source_at(table[link]) - own;
        sums += weights[link].xxy * vec3(rise, rise * rise / 2, rise);
    }
    return sums + vec3(0, 0, own);
}
