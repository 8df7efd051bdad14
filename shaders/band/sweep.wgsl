// One wavefront of Saul'yev's sweep. With i, j, k counted along the loops from the innermost outwards, the cells with
// the same i + 2 j + 3 k depend only on earlier fronts, so the result is that of the plain loops. An invocation takes
// the cell, if any, in one line of a block that the front crosses.
//
// Binds:     `change` (real, read and written): the right side, which becomes the solution.
//            `blocks` (vec4u, read): each active block's position along the loops, in the order that fronts reach them.
//            `band` (real, read), if there is one: 0 in the cells to pass over.
// Launch:    `first_block`, `front`, `loop_order`.
// Generated: SIDE, LINES (per block and front), the couplings NEXT, SECOND and DIAGONAL, `is_in_band` (band.rs); the
//            grid's sizes, `stage_0` (module.rs).

const CELLS = vec3i(vec3(NX, NY, NZ));
const PITCHES = vec3i(vec3(1, ROW_PITCH, PLANE_PITCH));

// The change at an offset along the loops; it counts as 0 beyond a wall.
fn visited(at: vec3i, ends: array<vec3i, 2>, index: i32, strides: vec3i, offset: vec3i) -> real {
    let is_inside = all(at + offset >= ends[0]) && all(at + offset < ends[1]);
    return select(0, change[index + select(0, dot(offset, strides), is_inside)], is_inside);
}

fn visit(number: u32) {
    let nibbles = vec3(launch.loop_order) >> vec3(0u, 4, 8);
    let axes = nibbles & vec3(3u);
    let is_reversed = (nibbles & vec3(4u)) != vec3(0u);
    let cells = vec3(CELLS[axes.x], CELLS[axes.y], CELLS[axes.z]);
    let pitches = vec3(PITCHES[axes.x], PITCHES[axes.y], PITCHES[axes.z]);
    let padded = (cells + SIDE - 1) / SIDE * SIDE;

    let corner = SIDE * vec3i(blocks[launch.first_block + number / LINES].xyz);
    let line = i32(number % LINES);
    // In each layer of a block, the front crosses at most half of the lines, from this one on.
    let layer = corner.z + line / (SIDE / 2);
    let nearest = max(corner.y, (i32(launch.front) - 3 * layer - corner.x - SIDE + 2) / 2);
    var at = vec3(0, nearest + line % (SIDE / 2), layer);
    at.x = i32(launch.front) - 2 * at.y - 3 * at.z;
    let ends = array(select(vec3(0), padded - cells, is_reversed), select(cells, padded, is_reversed));
    if at.x < corner.x || any(at.xy >= corner.xy + SIDE) || any(at < ends[0]) || any(at >= ends[1]) {
        return;
    }
    let index = dot(select(at, padded - 1 - at, is_reversed), pitches);
    if !is_in_band(index) {
        return;
    }

    let strides = select(pitches, -pitches, is_reversed);
    var sum = NEXT[axes.x] * visited(at, ends, index, strides, vec3(-1, 0, 0)) + SECOND[axes.x] * visited(at, ends, index, strides, vec3(-2, 0, 0));
    if LINES > 1 {
        sum += NEXT[axes.y] * visited(at, ends, index, strides, vec3(0, -1, 0)) + SECOND[axes.y] * visited(at, ends, index, strides, vec3(0, -2, 0));
        sum += DIAGONAL[axes.z] * (visited(at, ends, index, strides, vec3(-1, -1, 0)) + visited(at, ends, index, strides, vec3(1, -1, 0)));
    }
    if LINES > SIDE / 2 {
        sum += NEXT[axes.z] * visited(at, ends, index, strides, vec3(0, 0, -1)) + SECOND[axes.z] * visited(at, ends, index, strides, vec3(0, 0, -2));
        sum += DIAGONAL[axes.y] * (visited(at, ends, index, strides, vec3(-1, 0, -1)) + visited(at, ends, index, strides, vec3(1, 0, -1)));
        sum += DIAGONAL[axes.x] * (visited(at, ends, index, strides, vec3(0, -1, -1)) + visited(at, ends, index, strides, vec3(0, 1, -1)));
    }
    change[index] = (change[index] - sum) * stage_0()[0];
}
