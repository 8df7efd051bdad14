// The levels of cycle.wgsl on a refined grid. All lie in the plan's fields, so `is_fine` is always false.
// A leaf has its own equation, and a covered cell that of a coarse level.
//   window   the level's first entry in `blocks`
//   step     the index of the first leaf
//
// Across a border, the coarse leaf sees the covered cell beside it. The fine cells take their mobility and
// their drift from that same pair, so that their fluxes add up to its own.

fn is_in_blocks(level: Level) -> bool {
    return all(level.shift <= vec3(LEVELS));
}

fn index_of(is_fine: bool, level: Level, cell: vec3u) -> u32 {
    let dense = level.offset + cell.x + level.cells.x * (cell.y + level.cells.y * cell.z);
    let is_pooled = is_in_blocks(level);
    return select(dense, find(select(LEVELS, level.shift.x, is_pooled), cell), is_pooled);
}

fn nth(level: Level, number: u32, shift: vec3u) -> vec3u {
    if !is_in_blocks(level) {
        return cell_at(number, ((level.cells - 1) >> shift) + 1);
    }
    let halvings = shift.x + shift.y + shift.z;
    let corner = blocks[launch.window + ((number << halvings) / BLOCK_CELLS)].xyz;
    let local = number & ((BLOCK_CELLS >> halvings) - 1);
    let bits = countTrailingZeros(SIDES >> shift);
    return (corner >> shift) + ((vec3(local) >> vec3(0, bits.x, bits.x + bits.y)) & ((SIDES >> shift) - 1));
}

fn is_leaf(is_fine: bool, index: u32) -> bool {
    return index >= launch.step;
}

fn unknowns(is_fine: bool, index: u32) -> Both {
    return load_fine(index);
}

fn set_unknowns(is_fine: bool, index: u32, values: Both) {
    store_fine(index, values);
}

fn across(is_fine: bool, level: Level, cell: vec3u, own: Both, other: u32, axis: u32, is_high: bool) -> Across {
    if !is_in_blocks(level) || exists(other) {
        let beyond = load_fine(other);
        return Across(beyond, (own.x + beyond.x) / 2, 1);
    }
    let border = find_border(level.shift.x, cell, beside(level, cell, axis, is_high), axis, is_high);
    let outer = load_fine(border.outer);
    var leaning = outer;
    for (var along = 0u; along < 3; along++) {
        if along != axis && SIDES[along] > 1 {
            leaning += border.leans[along] * (load_fine(border.ahead[along]) - load_fine(border.behind[along]));
        }
    }
    var middle = real(0);
    if HAS_TRANSPORT {
        middle = (outer.x + load_fine(border.parent).x) / 2;
    }
    return Across(own + (leaning - own) / 2 + (own - load_fine(border.inner)) / 4, middle, 0.25);
}

// From the centre of a cell this wide to its high face.
fn rise(level: Level, index: u32, width: u32) -> real {
    return select(0, real(width) * fine_rise(index), is_in_blocks(level));
}

fn entering(is_fine: bool, level: Level, cell: vec3u, u: real) -> real {
    let before = beside(level, cell, 0, false);
    var index = index_of(is_fine, level, before);
    if !IS_FLUX {
        return across(is_fine, level, cell, Both(u, 0), index, 0, false).beyond.x;
    }
    var width = 1u << level.shift.x;
    if is_in_blocks(level) && !exists(index) {
        index = find_coarser(level.shift.x, before);
        width *= 2;
    }
    return load_fine(index).x + rise(level, index, width);
}

fn outflow(is_fine: bool, level: Level, cell: vec3u, u: real) -> Both {
    let index = index_of(is_fine, level, cell);
    let is_at_wall = !IS_PERIODIC.x && cell.x + 1 == level.cells.x;
    if is_in_blocks(level) && !is_at_wall && !exists(find(level.shift.x, beside(level, cell, 0, true))) {
        let parent = find_coarser(level.shift.x, cell);
        let mean = load_fine(parent).x;
        let leaving = mean + rise(level, parent, 2u << level.shift.x);
        return Both(mobility(leaving) + speed(leaving) * ((u + load_fine(index - 1).x) / 2 - mean), speed(leaving));
    }
    let leaving = u + rise(level, index, 1u << level.shift.x);
    return Both(mobility(leaving), speed(leaving));
}
