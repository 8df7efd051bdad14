// A pass along AXIS works on pairs of real lines, as the two parts of one complex line. Along x
// they are two rows; along y and z, two neighbouring columns, so that a pair is one 8-byte load.
//
// One FFT Z serves both lines and all three boundaries. With Z' the entry at n - k, and a twiddle
// factor u that depends on the boundary, the real coefficients are X = (conj(u) Z + u Z') / n.
//
// Binds:     `field_*` (real or Stored, and u32 for f16; read or written): the pass's fields; along z, each slab.
//            `twiddles` (Stored, read): the complex constants of all transforms.
//            `tables` (real, read), if a stage has any: values along one axis.
//            `window` (real, written), if the result goes to the host: some of its rows.
// Launch:    `count`, `first`, `first_plane`; a generated store into the window reads `window_start`.
// Generated: AXIS, LENGTH, and all loads, butterflies and stores (line.rs); PAIRS, SLOTS (group.rs or subgroup.rs); the
//            grid's sizes (module.rs).

alias complex = vec2<real>;

struct Pair {
    // Where each line starts in its slab, and its first cell in the grid.
    offsets: vec2u,
    cell_a: vec3u,
    cell_b: vec3u,
    // A line without a partner is paired with a copy of itself.
    has_b: bool,
    // Spare invocations repeat the last pair, and store nothing.
    is_live: bool,
}

// Whether every line has a partner, whatever the slab.
const HAS_ALL_PAIRS = select(NX, NY, AXIS == 0) % 2 == 0;

// The pair at `index` among the `launch.count` of this dispatch.
fn find_pair(index: u32) -> Pair {
    let number = launch.first + min(index, launch.count - 1);
    var a: vec3u;
    var b: vec3u;
    if AXIS == 0 {
        let rows = min(vec2(2 * number, 2 * number + 1), vec2(planes_from(launch.first_plane) * NY - 1));
        a = vec3(0, rows.x % NY, rows.x / NY);
        b = vec3(0, rows.y % NY, rows.y / NY);
    } else {
        const PAIRS_PER_ROW = (NX + 1) / 2;
        let row = number / PAIRS_PER_ROW;
        a = vec3(2 * (number % PAIRS_PER_ROW), select(0, row, AXIS == 2), select(0, row, AXIS == 1));
        b = vec3(min(a.x + 1, NX - 1), a.yz);
    }
    const PITCHES = vec3(1, ROW_PITCH, PLANE_PITCH);
    let slab = vec3(0, 0, launch.first_plane);
    return Pair(vec2(dot(a, PITCHES), dot(b, PITCHES)), a + slab, b + slab, any(a != b), index < launch.count);
}

// Where a slot of one of PAIRS pairs lies in the exchange. Neighbouring invocations take neighbouring places.
const SLOT_STRIDE = select(PAIRS, 1u, AXIS == 0);

fn exchange_index(local: u32, slot: u32) -> u32 {
    return slot * SLOT_STRIDE + local * select(1u, SLOTS, AXIS == 0);
}

fn times(a: complex, b: complex) -> complex {
    return complex(a.x * b.x - a.y * b.y, a.x * b.y + a.y * b.x);
}

fn times_conjugate(a: complex, b: complex) -> complex {
    return complex(a.x * b.x + a.y * b.y, a.y * b.x - a.x * b.y);
}

fn times_i(a: complex) -> complex {
    return complex(-a.y, a.x);
}

// From the FFT to the coefficients, except for the factor 1/n, which `twiddle` must carry.
fn untangle(own: complex, mirrored: complex, twiddle: complex) -> complex {
    return twiddle.x * (own + mirrored) - twiddle.y * times_i(own - mirrored);
}

// From the coefficients back to the FFT.
fn tangle(own: complex, mirrored: complex, twiddle: complex) -> complex {
    return times(own - times_i(mirrored), twiddle);
}

// The cell at `position` in the FFT's input, between walls: even cells, then odd ones backwards.
fn cell_between_walls(position: u32) -> u32 {
    return min(2 * position, 2 * (LENGTH - position) - 1);
}

// A cell of two neighbouring columns. Past the end of an odd row lies padding.
fn from_columns(values: complex, pair: Pair) -> complex {
    return complex(values.x, select(values.x, values.y, NX % 2 == 0 || pair.has_b));
}
