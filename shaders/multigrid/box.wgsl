// The levels of cycle.wgsl on a uniform grid: the finest lies in the plan's fields, and the others end to end in one
// buffer.
//
// Binds:     `coarse_unknowns` (Both, read and written): u and mu on all coarse levels.
//            `field_*` (real): u, mu and the rise on the finest level, through the generated functions.
// Launch:    nothing.
// Generated: `load_fine`, `store_fine`, `fine_rise` (cycle.rs); the grid's sizes (module.rs).

fn index_of(is_fine: bool, level: Level, cell: vec3u) -> u32 {
    if is_fine {
        return dot(cell, vec3(1, ROW_PITCH, PLANE_PITCH));
    }
    return dense_index(level, cell);
}

// A level's cell with this number, when its cells are taken in groups of 2^shift.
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

fn find_sides(is_fine: bool, level: Level, cell: vec3u, index: u32, own: Both, axis: u32) -> Sides {
    let low = index_of(is_fine, level, beside(level, cell, axis, false));
    let high = index_of(is_fine, level, beside(level, cell, axis, true));
    return Sides(plainly_across(own, low, unknowns(is_fine, low)), plainly_across(own, high, unknowns(is_fine, high)), index, 0);
}

// What u rises by from the centre of a cell to its high face along x.
fn rise(is_fine: bool, level: Level, index: u32) -> real {
    if is_fine {
        return fine_rise(index);
    }
    return 0;
}
