// Counts the cells that each grain leads, and finds the pairs of grains that lead neighbouring cells.
//
// Binds:     `census` (atomic u32, written): a count for each grain, and then a hash table of pairs. The solid's count
//            stands for whether that table has overflowed. plan/grains.rs decodes both.
// Launch:    `count`, `grains`, `room`, `round`, `rounds`.
// Generated: RUN, the cells of a row that an invocation takes; MOST_PROBES; `word` (grains.rs).

// An entry holds the greater index, and how far it lies past its home. That home tells the lesser index.
fn note_pair(one: u32, other: u32) {
    let greater = max(one, other);
    if hash(one ^ other) % launch.rounds != launch.round {
        return;
    }
    let home = min(one, other) + hash(greater) % launch.room;
    var probe = 0u;
    while probe < MOST_PROBES {
        let entry = (greater << FRACTION_BITS) | probe;
        let place = launch.grains + (home + probe) % launch.room;
        var held = atomicLoad(&census[place]);
        if held == 0 {
            let outcome = atomicCompareExchangeWeak(&census[place], 0, entry);
            held = select(outcome.old_value, entry, outcome.exchanged);
        }
        if held == entry {
            return;
        }
        // A weak exchange may fail at an empty place, which is then tried again.
        probe += u32(held != 0);
    }
    atomicStore(&census[0], 1);
}

fn count_run(number: u32) {
    let start = cell_in_slab(number, (NX + RUN - 1) / RUN) * vec3(RUN, 1, 1);
    var grain = 0u;
    var cells = 0u;
    // The neighbour last noted along each axis.
    var noted = vec3u(0);
    for (var x = start.x; x < min(start.x + RUN, NX); x++) {
        let cell = vec3(x, start.yz);
        let leader = word(0, place_of(cell)) >> FRACTION_BITS;
        if leader != grain {
            if grain != 0 {
                atomicAdd(&census[grain], cells);
            }
            grain = leader;
            cells = 0;
            noted = vec3u(0);
        }
        cells++;
        for (var axis = 0u; axis < 3; axis++) {
            let other = word(0, beside(cell, axis, true)) >> FRACTION_BITS;
            if grain != 0 && other != 0 && other != grain && other != noted[axis] {
                note_pair(grain, other);
                noted = select(noted, vec3(other), vec3(axis) == vec3u(0, 1, 2));
            }
        }
    }
    if grain != 0 {
        atomicAdd(&census[grain], cells);
    }
}
