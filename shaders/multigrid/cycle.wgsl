// A V-cycle of the full approximation scheme, for
//   conserved:      u - target = tau Lap mu,  mu = g(u) - kappa Lap u
//   not conserved:  u - target = -tau (g(u) - kappa Lap u)
// Lap is the finite-volume Laplacian over the fluid's part of each cell, in units of h.
// With HAS_CONDUCTANCE, the fluid holds a conductance a, and Lap is div(a grad) / a.
// With HAS_TRANSPORT, Lap mu becomes div(M(u) grad mu), and with HAS_DRIFT it loses dF(u)/dx. The pass's stages give
// M as `mobility`, and F and dF/du as `flux_and_speed`.
//
// On a coarse level g is `coarse_terms` + slope u + offset. The slope brings dg/du up to its mean on the finer level;
// without it, averaging +1 with -1 would make the potential seem far too soft. For a conserved field it is mu that
// varies slowly, and each cell yields to it as it can, so there the mean is harmonic.
//
// Sizes come with the launch, so the same few kernels serve every level. `is_fine` is always a literal, so each kernel
// is compiled for one kind of level. Where cells lie, and what is across their faces, comes from box.wgsl or
// blocks.wgsl.
//
// Binds:     `coarse` (Coarse, read and written): the equation of each coarse cell.
//            `geometry` (vec4<real>, read and written): with HAS_SOLID, the open share of each coarse cell's three high
//            faces, and its share of fluid.
//            `field_*` (real; u and mu are written, the others read): the pass's fields, through generated functions.
// Launch:    `level_shifts`, `level_offset`, `next_shifts`, `next_offset`; the entry points read `colour`.
// Generated: IS_CONSERVED, HAS_SOLID, HAS_CONDUCTANCE, IS_HARMONIC, HAS_TRANSPORT, HAS_DRIFT, IS_FLUX, WEIGHTS; `kappa`,
//            `finest_stiffness`; the walls
//            IS_PERIODIC, and U_LOW, U_HIGH, MU_LOW and MU_HIGH, each with its _IS_FIXED; `fine_fluid`, `fine_terms`,
//            `coarse_terms`, `mobility`, `flux_and_speed`; the entry points (cycle.rs); the grid's sizes (module.rs).

// A number for u and one for mu, unless said otherwise.
alias Both = vec2<real>;

// What the finer level adds to a coarse cell's equations.
struct Coarse {
    // The `target` of the equations, which is a reserved word in WGSL.
    right_side: real,
    offset: real,
    slope: real,
}

// A level's cells are 2^shift fine cells wide, and begin at `offset` among those of all coarse levels.
struct Level {
    cells: vec3u,
    shift: vec3u,
    offset: u32,
}

// The residuals of a cell's two equations, and what a Newton step needs.
struct Balance {
    unknowns: Both,
    residuals: Both,
    // dg/du.
    slope: real,
    // Minus the diagonal entries of the Laplacians of u and of mu.
    diagonals: Both,
    // The derivative of the drift term by the cell's own u.
    outflow: real,
    tau: real,
}

// The other side of a face.
struct Across {
    // u and mu there, which beyond a border are those of a ghost cell.
    beyond: Both,
    // u on the face, for the mobility.
    middle: real,
    // Minus the derivative of `beyond - own` by the cell's own value: 1, unless a ghost depends on it.
    own_weight: real,
    // The cell there, which beyond a border is a coarser one, and its u.
    index: u32,
    u: real,
    is_border: bool,
}

// Both faces along an axis. `parent` and its u only have meaning at a border.
struct Sides {
    low: Across,
    high: Across,
    parent: u32,
    parent_u: real,
}

const FINE_CELLS = vec3(NX, NY, NZ);

fn find_level(shifts: u32, offset: u32) -> Level {
    let shift = (vec3(shifts) >> vec3(0u, 8, 16)) & vec3(255u);
    return Level(((FINE_CELLS - 1) >> shift) + 1, shift, offset);
}

fn this_level() -> Level {
    return find_level(launch.level_shifts, launch.level_offset);
}

fn next_level() -> Level {
    return find_level(launch.next_shifts, launch.next_offset);
}

// A cell's index on a level that is stored as a plain array.
fn dense_index(level: Level, cell: vec3u) -> u32 {
    return level.offset + cell.x + level.cells.x * (cell.y + level.cells.y * cell.z);
}

// A cell's widths, in fine cells. The last along an axis takes what is left.
fn widths(is_fine: bool, level: Level, cell: vec3u) -> vec3<real> {
    if is_fine {
        return vec3<real>(1);
    }
    return vec3<real>(min(vec3(1u) << level.shift, FINE_CELLS - (cell << level.shift)));
}

// The share of a cell that is fluid.
fn fluid(is_fine: bool, index: u32) -> real {
    if !HAS_SOLID {
        return 1;
    }
    if is_fine {
        return fine_fluid(index);
    }
    return geometry[index].w;
}

// The open share of the face between two cells, of which `low` comes first along the axis.
fn openness(is_fine: bool, low: u32, high: u32, axis: u32) -> real {
    if !HAS_SOLID {
        return 1;
    }
    if is_fine {
        let both = vec2(fine_fluid(low), fine_fluid(high));
        if !HAS_CONDUCTANCE {
            return both.x * both.y;
        }
        let sum = both.x + both.y;
        return select(0, select(sum / 2, 2 * both.x * (both.y / sum), IS_HARMONIC), min(both.x, both.y) > 0);
    }
    return geometry[low][axis];
}

// The next cell along an axis, wrapping round at the ends.
fn beside(level: Level, cell: vec3u, axis: u32, is_high: bool) -> vec3u {
    let wrapped = select(select(cell - 1, level.cells - 1, cell == vec3(0u)), select(cell + 1, vec3(0u), cell + 1 == level.cells), is_high);
    return select(cell, wrapped, vec3(axis) == vec3(0u, 1, 2));
}

// The other side of a face that is no border between levels.
fn plainly_across(own: Both, index: u32, beyond: Both) -> Across {
    return Across(beyond, (own.x + beyond.x) / 2, 1, index, beyond.x, false);
}

// dF/dx, taken upwind, and its derivative by the cell's own u. With IS_FLUX it is a difference of F between the cell's
// faces, which conserves mass; otherwise it is dF/du times du/dx. At a border, the fine cells take their flux from the
// coarse pair, so that they add up to the coarse cell's.
fn drift(is_fine: bool, level: Level, cell: vec3u, index: u32, u: real, sides: Sides) -> Both {
    let width = widths(is_fine, level, cell).x;
    var upwind = sides.low.beyond.x;
    if IS_FLUX {
        upwind = sides.low.u + select(real(1), 2, sides.low.is_border) * rise(is_fine, level, sides.low.index);
    }
    var distance = (width + widths(is_fine, level, beside(level, cell, 0, false)).x) / 2;
    if !IS_PERIODIC.x && cell.x == 0 {
        upwind = select(u, U_LOW.x, U_LOW_IS_FIXED.x);
        distance = width / 2;
    }
    if !IS_FLUX {
        return flux_and_speed(u)[1] * Both(u - upwind, 1) / distance;
    }
    let is_border = sides.high.is_border;
    let to_face = rise(is_fine, level, select(index, sides.parent, is_border));
    let leaving = select(u + to_face, sides.parent_u + 2 * to_face, is_border);
    let excess = select(0, (u + sides.low.u) / 2 - sides.parent_u, is_border);
    let out = flux_and_speed(leaving);
    return Both(out[0] + out[1] * excess - flux_and_speed(upwind)[0], out[1]) / width;
}

// One face's share of the Laplacians of u and mu, and then its coefficient in each.
fn face(is_fine: bool, level: Level, cell: vec3u, index: u32, own: Both, across: Across, axis: u32, is_high: bool) -> vec4<real> {
    var far = across;
    let width = widths(is_fine, level, cell)[axis];
    let open = openness(is_fine, select(far.index, index, is_high), select(index, far.index, is_high), axis) / fluid(is_fine, index);
    var coefficient = select(2 * open / (width + widths(is_fine, level, beside(level, cell, axis, is_high))[axis]), 0, far.index == index);
    // 0 for an unknown that a wall closes off.
    var is_open = Both(1);
    if !IS_PERIODIC[axis] && cell[axis] == select(0, level.cells[axis] - 1, is_high) {
        let is_fixed = select(vec2(U_LOW_IS_FIXED[axis], MU_LOW_IS_FIXED[axis]), vec2(U_HIGH_IS_FIXED[axis], MU_HIGH_IS_FIXED[axis]), is_high);
        is_open = select(Both(0), Both(1), is_fixed);
        coefficient = 2 / width;
        far.beyond = select(Both(U_LOW[axis], MU_LOW[axis]), Both(U_HIGH[axis], MU_HIGH[axis]), is_high);
        far.middle = select(own.x, far.beyond.x, is_fixed.x);
    }
    let mobilities = is_open * Both(1, mobility(far.middle));
    return WEIGHTS[axis] * coefficient / width * vec4(mobilities * (far.beyond - own), far.own_weight * mobilities);
}

// The sum of `face` over both faces along an axis.
fn faces(is_fine: bool, level: Level, cell: vec3u, index: u32, own: Both, sides: Sides, axis: u32) -> vec4<real> {
    if WEIGHTS[axis] == 0 {
        return vec4<real>();
    }
    return face(is_fine, level, cell, index, own, sides.low, axis, false) + face(is_fine, level, cell, index, own, sides.high, axis, true);
}

// Evaluates a cell's two equations.
fn balance(is_fine: bool, level: Level, cell: vec3u, index: u32) -> Balance {
    let own = unknowns(is_fine, index);
    let along_x = find_sides(is_fine, level, cell, index, own, 0);
    let laplacians = faces(is_fine, level, cell, index, own, along_x, 0)
        + faces(is_fine, level, cell, index, own, find_sides(is_fine, level, cell, index, own, 1), 1)
        + faces(is_fine, level, cell, index, own, find_sides(is_fine, level, cell, index, own, 2), 2);
    // g, dg/du, the target, tau.
    var terms: array<real, 4>;
    if is_leaf(is_fine, index) {
        terms = fine_terms(own.x, index);
    } else {
        let plain = coarse_terms(own.x, index);
        let slope = coarse[index].slope;
        terms = array(plain[0] + slope * own.x + coarse[index].offset, plain[1] + slope, coarse[index].right_side, plain[2]);
    }
    let mu = terms[0] - kappa() * laplacians.x;
    var advection = Both();
    if HAS_DRIFT {
        advection = drift(is_fine, level, cell, index, own.x, along_x);
    }
    let rate = select(-mu, laplacians.y - advection.x, IS_CONSERVED);
    let residuals = Both(terms[2] - own.x + terms[3] * rate, select(0, mu - own.y, IS_CONSERVED));
    return Balance(own, residuals, terms[1], laplacians.zw, advection.y, terms[3]);
}

// One Newton step in each cell of a colour. The cells of a colour do not touch.
fn relax(is_fine: bool, level: Level, colour: u32, number: u32) {
    var cell = nth(level, number, vec3(1u, 0, 0));
    cell.x = 2 * cell.x + (cell.y + cell.z + colour) % 2;
    // A periodic axis of odd length brings two cells of one parity together, so its last take colours 2 and 3.
    let is_on_seam = IS_PERIODIC & (cell + 1 == level.cells) & (cell % 2 == vec3(0u)) & (cell > vec3(0u));
    if cell.x >= level.cells.x || dot(vec3u(is_on_seam), vec3(1u)) % 2 != colour / 2 {
        return;
    }
    let index = index_of(is_fine, level, cell);
    if fluid(is_fine, index) == 0 {
        return;
    }
    let found = balance(is_fine, level, cell, index);
    let stiffness = found.slope + kappa() * found.diagonals.x;
    let response = found.tau * select(1, found.diagonals.y, IS_CONSERVED);
    let change = (found.residuals.x - response * found.residuals.y) / (1 + found.tau * found.outflow + response * stiffness);
    set_unknowns(is_fine, index, found.unknowns + Both(change, select(0, found.residuals.y + stiffness * change, IS_CONSERVED)));
}

// A cell of the next level, and the cells of this one that it covers.
struct Family {
    level: Level,
    parent: u32,
    first: vec3u,
    counts: vec3u,
    size: u32,
}

fn find_family(level: Level, next: Level, number: u32) -> Family {
    let parent = nth(level, number, next.shift - level.shift);
    let first = parent << (next.shift - level.shift);
    let counts = min(vec3(1u) << (next.shift - level.shift), level.cells - first);
    return Family(level, index_of(false, next, parent), first, counts, counts.x * counts.y * counts.z);
}

fn child_of(family: Family, number: u32) -> vec3u {
    let rest = number >> (family.counts.x - 1);
    return family.first + (vec3(number, rest, rest >> (family.counts.y - 1)) & (family.counts - 1));
}

fn volume(is_fine: bool, level: Level, cell: vec3u) -> real {
    let sides = widths(is_fine, level, cell);
    return sides.x * sides.y * sides.z;
}

// Averages the children's unknowns, residuals, slopes and geometry onto their parent.
fn restrict_to(is_fine: bool, family: Family) {
    let level = family.level;
    var sums = vec4<real>();
    // The slope that is averaged plainly, the fluid's volume, and the whole volume.
    var totals = vec3<real>();
    let gradient_stiffness = finest_stiffness() * dot(WEIGHTS, 1 / (vec3<real>(vec3(1u) << level.shift) * vec3<real>(vec3(1u) << level.shift))) + 1e-30;
    // The harmonic mean is `unit * volume / compliance`. Without kappa, the floor of 1e-30 as the unit would overflow f32.
    let unit = select(gradient_stiffness, 1, kappa() == 0);
    var compliance = real(0);
    var open = vec3<real>();
    var faces = vec3<real>();
    for (var child = 0u; child < family.size; child++) {
        let cell = child_of(family, child);
        let index = index_of(is_fine, level, cell);
        let whole = volume(is_fine, level, cell);
        let weight = whole * fluid(is_fine, index);
        totals.z += whole;
        if weight > 0 {
            let found = balance(is_fine, level, cell, index);
            sums += weight * vec4(found.unknowns, found.residuals);
            totals += weight * vec3(select(found.slope, min(found.slope, 0), IS_CONSERVED), 1, 0);
            compliance += weight * unit / (max(found.slope, 0) + gradient_stiffness);
        }
        if HAS_SOLID {
            let areas = select(vec3<real>(), vec3(whole), cell + 1 == family.first + family.counts);
            faces += areas;
            for (var axis = 0u; axis < 3; axis++) {
                let share = openness(is_fine, index, index_of(is_fine, level, beside(level, cell, axis, true)), axis);
                // DX12's compiler FXC refuses to write a vector at a variable index.
                open += select(vec3<real>(), areas * share, vec3(axis) == vec3(0u, 1, 2));
            }
        }
    }
    let means = sums / max(totals.y, 1e-30);
    var slope = totals.x / max(totals.y, 1e-30) - coarse_terms(means.x, 0)[1];
    if IS_CONSERVED && compliance > 0 {
        // Never below 0, so that a convex g stays convex.
        slope = max(slope + unit * (totals.y / compliance - select(1, gradient_stiffness, kappa() == 0)), 0);
    }
    coarse[family.parent] = Coarse(means.z, means.w, slope);
    set_unknowns(false, family.parent, means.xy);
    if HAS_SOLID {
        geometry[family.parent] = vec4(open / faces, totals.y / totals.z);
    }
}

// Restriction leaves the mean residuals in `right_side` and `offset`. This replaces them by the values with which the
// level's own residuals equal those means.
fn set_targets(level: Level, number: u32) {
    let cell = nth(level, number, vec3(0u));
    let index = index_of(false, level, cell);
    if fluid(false, index) > 0 {
        let wanted = Both(coarse[index].right_side, coarse[index].offset);
        coarse[index].right_side = 0;
        coarse[index].offset = 0;
        let missing = wanted - balance(false, level, cell, index).residuals;
        coarse[index].right_side = missing.x;
        coarse[index].offset = missing.y;
    }
}

// Shifts the children alike, so that their mean is the parent's new value.
fn prolong(is_fine: bool, family: Family) {
    let corrected = unknowns(false, family.parent);
    var sums = vec3<real>();
    for (var child = 0u; child < family.size; child++) {
        let cell = child_of(family, child);
        let index = index_of(is_fine, family.level, cell);
        sums += volume(is_fine, family.level, cell) * fluid(is_fine, index) * vec3(unknowns(is_fine, index), 1);
    }
    for (var child = 0u; child < family.size; child++) {
        let index = index_of(is_fine, family.level, child_of(family, child));
        if fluid(is_fine, index) > 0 {
            set_unknowns(is_fine, index, unknowns(is_fine, index) + (corrected - sums.xy / sums.z));
        }
    }
}
