// The levels of cycle.wgsl on a uniform grid: the finest in the plan's fields, and the others in `coarse`.

fn index_of(is_fine: bool, level: Level, cell: vec3u) -> u32 {
    if is_fine {
        return dot(cell, vec3(1, ROW_PITCH, PLANE_PITCH));
    }
    return level.offset + cell.x + level.cells.x * (cell.y + level.cells.y * cell.z);
}

// A level's cells, taken in groups of 2^shift.
fn nth(level: Level, number: u32, shift: vec3u) -> vec3u {
    return cell_at(number, ((level.cells - 1) >> shift) + 1);
}

fn is_leaf(is_fine: bool, index: u32) -> bool {
    return is_fine;
}

fn unknowns(is_fine: bool, index: u32) -> Both {
    if is_fine {
        return load_fine(index);
    }
    return coarse_unknowns[index];
}

fn set_unknowns(is_fine: bool, index: u32, values: Both) {
    if is_fine {
        store_fine(index, values);
    } else {
        coarse_unknowns[index] = values;
    }
}

fn across(is_fine: bool, level: Level, cell: vec3u, own: Both, other: u32, axis: u32, is_high: bool) -> Across {
    let beyond = unknowns(is_fine, other);
    return Across(beyond, (own.x + beyond.x) / 2, 1);
}

fn rise(is_fine: bool, index: u32) -> real {
    if is_fine {
        return fine_rise(index);
    }
    return 0;
}

// The u that drifts in through the low face.
fn entering(is_fine: bool, level: Level, cell: vec3u, u: real) -> real {
    let before = index_of(is_fine, level, beside(level, cell, 0, false));
    return unknowns(is_fine, before).x + rise(is_fine, before);
}

// f on the high face, and its derivative by u.
fn outflow(is_fine: bool, level: Level, cell: vec3u, u: real) -> Both {
    let leaving = u + rise(is_fine, index_of(is_fine, level, cell));
    return Both(mobility(leaving), speed(leaving));
}
