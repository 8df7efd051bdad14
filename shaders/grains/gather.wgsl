// Finds the grains of a cell and its neighbours: the cell's own, and then those of its neighbours, slot by slot.
// Each array is indexed by constants once its loops are unrolled, so that it stays in registers.
//
// Binds:     nothing.
// Launch:    nothing.
// Generated: FACES, which is 4 in a plane and 6 in a volume; `word` (grains.rs).

// The most grains that a stencil brings into a step.
const ROOM = 8u;

// Each grain's index, or 0 past the last; its fraction in the cell; and that summed over the cell and its neighbours.
var<private> grains: array<u32, ROOM>;
var<private> own: array<u32, ROOM>;
var<private> sums: array<u32, ROOM>;
var<private> count: u32;
// How many of those cells are not solid.
var<private> open: u32;

fn across(cell: vec3u, face: u32) -> Place {
    return beside(cell, select(face / 2, face & 2, FACES == 4), (face & 1) == 1);
}

// Whether a cell with this first word has a fraction below 1, or a neighbour of another grain.
fn is_in_boundary(cell: vec3u, head: u32) -> bool {
    var unlike = ~head & FULL;
    for (var face = 0u; face < FACES; face++) {
        let other = word(0, across(cell, face));
        unlike |= select(other ^ head, 0, other == 0);
    }
    return head != 0 && unlike != 0;
}

fn add_to_stencil(found: u32) {
    var fraction = found & FULL;
    let grain = found >> FRACTION_BITS;
    for (var place = 0u; place < ROOM; place++) {
        if fraction != 0 && (grains[place] == grain || grains[place] == 0) {
            count = max(count, place + 1);
            grains[place] = grain;
            sums[place] += fraction;
            fraction = 0;
        }
    }
}

fn gather(cell: vec3u) {
    var rest = FULL;
    for (var slot = 0u; slot < SLOTS; slot++) {
        if rest > 0 {
            let found = word(slot, place_of(cell));
            grains[slot] = found >> FRACTION_BITS;
            own[slot] = found & FULL;
            sums[slot] = own[slot];
            rest -= own[slot];
            count++;
        }
    }

    var left: array<u32, FACES>;
    var more = 0u;
    open = 1;
    for (var face = 0u; face < FACES; face++) {
        left[face] = select(FULL, 0, word(0, across(cell, face)) == 0);
        open += left[face] & 1;
        more |= left[face];
    }
    for (var slot = 0u; slot < SLOTS && more != 0; slot++) {
        more = 0;
        for (var face = 0u; face < FACES; face++) {
            if left[face] > 0 {
                let found = word(slot, across(cell, face));
                add_to_stencil(found);
                left[face] -= found & FULL;
                more |= left[face];
            }
        }
    }
}
