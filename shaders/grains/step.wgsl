// One step of a polycrystal, or what that step would meet. docs/polycrystals.md has the formulas, and
// kernels/src/grains is the twin. Lengths are in cells.
//
// Binds:     `roster` (f32, read): for each grain, its quaternion w, x, y, z and its stored energy.
// Launch:    `count`, `first`, `step`, `seed_low`.
// Generated: WIDTH, REACH, SPEED_UP, DIMENSIONS, FIRST_ROW, IS_BY_ANGLE, IS_HEXAGONAL, IS_DRIVEN, MEASURES and
//            GROUP_SIZE; `law`, which gives a boundary's energy and its mobility times the step; `store`; and
//            `join_all` and `sort`, which call `join` and `order` for each pair (grains.rs).

const WHOLE = f32(FULL);
// The trial fraction of a place that holds no grain.
const ABSENT = -1e9;

// p = phi + l2 Lap phi
var<private> pulls: array<f32, ROOM>;
var<private> mu: array<f32, ROOM>;
// The fractions after the step and before the projection, in units of 1 / FULL.
var<private> trial: array<f32, ROOM>;

var<private> orientations: array<vec4f, ROOM>;
// Each grain's sum of boundary energies, and the greatest single one.
var<private> rows: array<f32, ROOM>;
var<private> highest: f32;
// The sum over pairs of weight times mobility, and of the weight.
var<private> weighted: vec2f;
// The least energy or mobility, and the greatest product of the two.
var<private> extremes: vec2f;

// The cosine of half the disorientation between two unit quaternions.
fn half_cosine(a: vec4f, b: vec4f) -> f32 {
    let q = abs(vec4(dot(a, b), a.x * b.yzw - b.x * a.yzw - cross(a.yzw, b.yzw)));
    let high = max(q.xy, q.wz);
    let low = min(q.xy, q.wz);
    let straight = max(high.x, high.y);
    if IS_HEXAGONAL {
        let turned = 0.8660254 * high + 0.5 * low;
        return max(straight, max(turned.x, turned.y));
    }
    let both = high + low;
    return max(straight, max(0.70710678 * max(high.x + high.y, max(both.x, both.y)), 0.5 * (both.x + both.y)));
}

fn note_extremes(boundary: vec2f) {
    extremes = vec2(min(extremes.x, min(boundary.x, boundary.y)), max(extremes.y, boundary.x * boundary.y));
}

// Adds the boundary between two of the stencil's grains.
fn join(cell: vec3u, one: u32, other: u32) {
    let boundary = law(cell, half_cosine(orientations[one], orientations[other]));
    mu[one] += boundary.x * pulls[other];
    mu[other] += boundary.x * pulls[one];
    rows[one] += boundary.x;
    rows[other] += boundary.x;
    highest = max(highest, boundary.x);
    weighted += f32(sums[one]) * f32(sums[other]) * vec2(boundary.y, 1);
    note_extremes(boundary);
}

// Sets `mu`, and returns the cell's mobility and its stiffness.
fn find_mu(cell: vec3u) -> vec2f {
    var total = 0.0;
    for (var place = 0u; place < ROOM; place++) {
        let phi = f32(own[place]);
        pulls[place] = (phi + (f32(sums[place]) - phi * f32(open)) * REACH) * (1 / WHOLE);
        total += pulls[place];
        if IS_BY_ANGLE && place < count {
            let first = 5 * grains[place];
            orientations[place] = vec4(roster[first], roster[first + 1], roster[first + 2], roster[first + 3]);
        }
    }
    if !IS_BY_ANGLE {
        let boundary = law(cell, 0);
        for (var place = 0u; place < ROOM; place++) {
            mu[place] = (total - pulls[place]) * boundary.x;
        }
        note_extremes(boundary);
        return boundary.yx;
    }
    join_all(cell);
    var stiffness = 0.0;
    for (var place = 0u; place < ROOM; place++) {
        stiffness = max(stiffness, select(0, f32(count) * highest - rows[place], place < count));
    }
    return vec2(weighted.x / max(weighted.y, 1), stiffness);
}

// Finds the trial fractions, and returns the energy density.
fn push(cell: vec3u) -> f32 {
    let found = find_mu(cell);
    let uncapped = found.x * SPEED_UP;
    let rate = uncapped * WHOLE / max(uncapped * found.y * (2 * DIMENSIONS), 1);

    var stored: array<f32, ROOM>;
    var roots: array<f32, ROOM>;
    var all_roots = 0.0;
    var all_stored = 0.0;
    for (var place = 0u; place < ROOM; place++) {
        if IS_DRIVEN && place < count {
            stored[place] = roster[5 * grains[place] + 4];
            roots[place] = sqrt(f32(own[place]) * (1 / WHOLE));
            all_roots += roots[place];
            all_stored += roots[place] * stored[place];
        }
    }
    var energy = 0.0;
    for (var place = 0u; place < ROOM; place++) {
        var force = (mu[place] - mu[0]) * (1 / REACH);
        if IS_DRIVEN {
            force += roots[place] * (stored[place] * all_roots - all_stored) * (3.14159265 / WIDTH);
        }
        trial[place] = select(ABSENT, f32(own[place]) - rate * force, place < count);
        energy += f32(own[place]) * (1 / WHOLE) * (mu[place] * (2 / WIDTH) + stored[place]);
    }
    // A mobility that is not finite shows as a negative one.
    if (bitcast<u32>(found.x) & 0x7f800000) == 0x7f800000 {
        extremes.x = -1;
    }
    return energy;
}

// Puts the larger of two neighbouring trial fractions first.
fn order(place: u32) {
    let fractions = vec2(trial[place], trial[place + 1]);
    let pair = vec2(grains[place], grains[place + 1]);
    let ordered = select(pair, pair.yx, fractions.y > fractions.x);
    trial[place] = max(fractions.x, fractions.y);
    trial[place + 1] = min(fractions.x, fractions.y);
    grains[place] = ordered.x;
    grains[place + 1] = ordered.y;
}

// The level that takes the kept fractions to the nearest point of the simplex. They must be sorted.
fn find_level() -> f32 {
    var running = trial[0] - WHOLE;
    var level = running;
    for (var place = 1u; place < SLOTS; place++) {
        running += trial[place];
        level = max(level, running * (1 / f32(place + 1)));
    }
    return level;
}

// Stores the projected fractions. Their running sums are rounded at random, so that no motion is too slow to count.
fn settle(cell: vec3u, level: f32) {
    let row = hash(FIRST_ROW + cell.y + NY * cell.z);
    let key = hash(row + ((launch.step * 0x9e3779b9u) ^ launch.seed_low));
    let dither = f32(hash(key + cell.x) >> 8) * (1.0 / 16777216);
    let index = place_of(cell).index;
    var tail = 0.0;
    var given = 0u;
    for (var place = SLOTS - 1; place > 0; place--) {
        tail += max(trial[place] - level, 0);
        let rounded = clamp(u32(tail) + u32(fract(tail) > dither), given, FULL - 1);
        if rounded > 0 {
            store(place, index, (grains[place] << FRACTION_BITS) | (rounded - given));
        }
        given = rounded;
    }
    store(0, index, (grains[0] << FRACTION_BITS) | (FULL - given));
}

fn advance(cell: vec3u) {
    let head = word(0, place_of(cell));
    if !is_in_boundary(cell, head) {
        store(0, place_of(cell).index, head);
        if MEASURES && IS_DRIVEN {
            totals.y = roster[5 * (head >> FRACTION_BITS) + 4];
        }
        return;
    }
    gather(cell);
    let energy = push(cell);
    sort();
    let level = find_level();
    if MEASURES {
        totals = Totals(f32(trial[SLOTS] > level), energy, extremes.x, extremes.y * SPEED_UP * (2 * DIMENSIONS));
    } else {
        settle(cell, level);
    }
}

@compute @workgroup_size(GROUP_SIZE)
fn main(@builtin(workgroup_id) id: vec3u, @builtin(num_workgroups) groups: vec3u, @builtin(local_invocation_index) thread: u32) {
    let group = group_number(id, groups);
    if group * GROUP_SIZE >= launch.count {
        return;
    }
    if group * GROUP_SIZE + thread < launch.count {
        advance(cell_in_slab(launch.first + group * GROUP_SIZE + thread, NX));
    }
    finish(thread, group);
}
