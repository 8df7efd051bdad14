// How a polycrystal is stored. A cell has six slots, each a word with a grain's index and its fraction. The fractions
// add up to FULL, and the slots after that are stale. A first word of 0 marks a solid.
//
// Binds:     nothing.
// Launch:    `first_plane`.
// Generated: `word`, which loads a slot; LOW_GHOSTS and HIGH_GHOSTS, the cells beyond each wall (grains.rs); the
//            grid's sizes (module.rs).

const SLOTS = 6u;
const FRACTION_BITS = 10u;
const FULL = 1023u;

const THIS_SLAB = 0u;
const SLAB_BEFORE = 1u;
const SLAB_AFTER = 2u;

// Where a cell's slots lie.
struct Place {
    index: u32,
    slab: u32,
}

// The cell with this number in the slab, if each row has `per_row` numbers.
fn cell_in_slab(number: u32, per_row: u32) -> vec3u {
    return cell_at(number, vec3(per_row, NY, NZ)) + vec3(0, 0, launch.first_plane);
}

fn place_of(cell: vec3u) -> Place {
    return Place(cell.x + cell.y * ROW_PITCH + (cell.z - launch.first_plane) * PLANE_PITCH, THIS_SLAB);
}

// The neighbour on the low or the high side along an axis. Beyond a closed wall, that is the cell itself.
fn beside(cell: vec3u, axis: u32, is_high: bool) -> Place {
    let low = select(cell - 1, LOW_GHOSTS, cell == vec3u(0));
    let high = select(cell + 1, HIGH_GHOSTS, cell + 1 == vec3(NX, NY, NZ));
    let other = select(cell, select(low, high, is_high), vec3(axis) == vec3u(0, 1, 2));
    // Other ranks' planes follow those of the last slab.
    let first_plane = min(other.z, NZ - 1) / PLANES_PER_SLAB * PLANES_PER_SLAB;
    let slab = select(select(SLAB_BEFORE, SLAB_AFTER, is_high), THIS_SLAB, first_plane == launch.first_plane);
    return Place(other.x + other.y * ROW_PITCH + (other.z - first_plane) * PLANE_PITCH, slab);
}

// The hash `lowbias32`, by Wellons.
fn hash(key: u32) -> u32 {
    var bits = (key ^ (key >> 16)) * 0x7feb352du;
    bits = (bits ^ (bits >> 15)) * 0x846ca68bu;
    return bits ^ (bits >> 16);
}
