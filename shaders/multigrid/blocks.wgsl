// The levels of cycle.wgsl on a refined grid. All lie in the plan's fields, so `is_fine` is always false. A leaf has
// its own equation, and a covered cell that of a coarse level.
//
// Across a border, the coarse leaf sees the covered cell beside it. The fine cells take their mobility from that same
// pair, so that their fluxes add up to the coarse leaf's.
//
// Binds:     `blocks` (vec4u, read): each block's first cell and its shift.
//            `field_*` (real): u, mu and the rise, through the generated functions.
// Launch:    `first_block`, `first_leaf`.
// Generated: `load_fine`, `store_fine`, `fine_rise`, HAS_TRANSPORT, IS_PERIODIC (cycle.rs); SIDES, LEVELS (forest.rs).

// Levels that are coarser than the forest's base are plain arrays.
fn is_in_blocks(level: Level) -> bool {
    return all(level.shift <= vec3(LEVELS));
}

fn index_of(is_fine: bool, level: Level, cell: vec3u) -> u32 {
    let is_pooled = is_in_blocks(level);
    return select(dense_index(level, cell), find(select(LEVELS, level.shift.x, is_pooled), cell), is_pooled);
}

// A level's cell with this number, when its cells are taken in groups of 2^shift.
fn nth(level: Level, number: u32, shift: vec3u) -> vec3u {
    if !is_in_blocks(level) {
        return cell_at(number, ((level.cells - 1) >> shift) + 1);
    }
    let halvings = shift.x + shift.y + shift.z;
    let corner = blocks[launch.first_block + ((number << halvings) / BLOCK_CELLS)].xyz;
    let local = number & ((BLOCK_CELLS >> halvings) - 1);
    let bits = countTrailingZeros(SIDES >> shift);
    return (corner >> shift) + ((vec3(local) >> vec3(0, bits.x, bits.x + bits.y)) & ((SIDES >> shift) - 1));
}

fn is_leaf(is_fine: bool, index: u32) -> bool {
    return index >= launch.first_leaf;
}

fn unknowns(is_fine: bool, index: u32) -> Both {
    return load_fine(index);
}

fn set_unknowns(is_fine: bool, index: u32, values: Both) {
    store_fine(index, values);
}

// Only one of the two faces can lie on the edge of a block, so only that needs the table.
fn find_sides(is_fine: bool, level: Level, cell: vec3u, index: u32, own: Both, axis: u32) -> Sides {
    if SIDES[axis] == 1 {
        let itself = plainly_across(own, index, own);
        return Sides(itself, itself, index, 0);
    }
    let is_pooled = is_in_blocks(level);
    let shift = select(LEVELS, level.shift.x, is_pooled);
    let is_high = (cell[axis] + 1) % SIDES[axis] == 0;
    let outward = beside(level, cell, axis, is_high);
    let found = index_of(is_fine, level, outward);
    let is_at_wall = !IS_PERIODIC[axis] && cell[axis] == select(0, level.cells[axis] - 1, is_high);
    let is_border = is_pooled && !exists(found) && !is_at_wall;
    let border = find_border(shift, cell, index, outward, axis, is_high);

    let inner = select(dense_index(level, beside(level, cell, axis, !is_high)), border.inner, is_pooled);
    let outer = select(found, border.outer, is_border);
    let near = plainly_across(own, inner, load_fine(inner));
    var far = plainly_across(own, outer, load_fine(outer));
    var parent_u = real(0);
    if is_border {
        var interpolated = far.beyond;
        for (var along = 0u; along < 3; along++) {
            if along != axis && SIDES[along] > 1 {
                interpolated += border.weights[along] * (load_fine(border.ahead[along]) - load_fine(border.behind[along]));
            }
        }
        if HAS_TRANSPORT {
            parent_u = load_fine(border.parent).x;
        }
        far = Across(own + (interpolated - own) / 2 + (own - near.beyond) / 4, (far.u + parent_u) / 2, 0.25, outer, far.u, true);
    }
    if is_high {
        return Sides(near, far, border.parent, parent_u);
    }
    return Sides(far, near, border.parent, parent_u);
}

// What u rises by from the centre of a cell to its high face along x, if the cell is as wide as this level's.
fn rise(is_fine: bool, level: Level, index: u32) -> real {
    return select(0, real(1u << level.shift.x) * fine_rise(index), is_in_blocks(level));
}
