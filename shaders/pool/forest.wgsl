// Finds cells in a pool of blocks; see `plan/forest.rs`. A level's cells are 2^shift of the finest wide.
//
// Binds:     `table` (u32, read): for each place of each level, the index of the block's first cell, or else 0.
//            `blocks` (vec4u, read): each block's first cell and its shift.
// Launch:    `first_block`.
// Generated: SIDES of a block, LEVELS of refinement, BASE_BLOCKS on the coarsest level (forest.rs); the grid's sizes
//            (module.rs).

const FINEST = vec3(NX, NY, NZ);
const BLOCK_CELLS = SIDES.x * SIDES.y * SIDES.z;
const STRIDES = vec3(1, SIDES.x, SIDES.x * SIDES.y);
// 1 along the axes that are refined.
const HALVED = vec3u(SIDES > vec3(1u));
const DIMENSIONS = HALVED.x + HALVED.y + HALVED.z;

// The entry of `table` for the block that would hold a cell.
fn entry_of(shift: u32, cell: vec3u) -> u32 {
    let counts = (FINEST / SIDES) >> (shift * HALVED);
    let start = (counts.x * counts.y * counts.z - BASE_BLOCKS) / ((1u << DIMENSIONS) - 1);
    let block = cell / SIDES;
    return start + block.x + counts.x * (block.y + counts.y * block.z);
}

// A cell's index in the fields, which `exists` only if its level has a block there.
fn find(shift: u32, cell: vec3u) -> u32 {
    return table[entry_of(shift, cell)] + dot(cell % SIDES, STRIDES);
}

fn exists(index: u32) -> bool {
    return index >= BLOCK_CELLS;
}

fn find_coarser(shift: u32, cell: vec3u) -> u32 {
    return find(min(shift + 1, LEVELS), cell >> HALVED);
}

struct Place {
    cell: vec3u,
    shift: u32,
    index: u32,
}

// The cell with this number, counted through the blocks from `launch.first_block` on.
fn nth_place(number: u32) -> Place {
    let block = blocks[launch.first_block + number / BLOCK_CELLS];
    let cell = block.xyz + cell_at(number % BLOCK_CELLS, SIDES);
    return Place(cell, block.w, find(block.w, cell));
}

// Where a fine cell meets a coarser one. Its ghost is
//   (outer + sum of weights (ahead - behind)) / 2 + 3 own / 4 - inner / 4,
// after Teunissen and Ebert (2018): the differences of the fine cells add up to that of the coarse pair.
struct Border {
    outer: u32,
    inner: u32,
    parent: u32,
    behind: vec3u,
    ahead: vec3u,
    weights: vec3<real>,
}

fn find_border(shift: u32, cell: vec3u, index: u32, missing: vec3u, axis: u32, is_high: bool) -> Border {
    let outer = find_coarser(shift, missing);
    let local = (missing >> HALVED) % SIDES;
    let back = vec3u(local > vec3(0u));
    let forth = vec3u(local + 1 < SIDES);
    let weights = (vec3<real>(cell % 2) / 2 - 0.25) / vec3<real>(max(back + forth, vec3(1u)));
    let inner = select(index + STRIDES[axis], index - STRIDES[axis], is_high);
    return Border(outer, inner, find_coarser(shift, cell), outer - back * STRIDES, outer + forth * STRIDES, weights);
}
