// A pass over cells, with the (2d + 1)-point stencil of the source in reach:
//   laplacian = sum over faces of WEIGHTS[axis] (neighbour - centre)
//   gradient_squared = half that sum with the differences squared
// Beyond a wall lies a ghost cell: factor * cell[index] + offset.
//
// An invocation holds a tile of 4 x 4 cells and marches through MARCH planes, so each value is
// loaded about once and a half, mostly from the cache. Loads that the stage does not use are dropped.
//
// Binds:     `source` (StoredQuad, read, or written in place): the source's current slab, through `load_source`.
//            `source_cells` (real, read): the same slab, for single cells.
//            `field_*` (StoredQuad, read or written): the pass's other fields, in `run_stage`.
//            `tables` (real, read), if the stage has any: values along one axis, in `run_stage`.
// Launch:    `count`, `first`, `first_plane`.
// Generated: GROUP_SIZE, MARCH, WEIGHTS, the ghosts X_LOW to Z_HIGH, `run_stage` (stencil.rs); the grid's sizes
//            (module.rs).

// Four neighbouring cells of a row.
alias Quad = vec4<real>;
// Four quads, in neighbouring rows.
alias Tile = mat4x4<real>;

// Stands for the value factor * cell[index] + offset.
struct Ghost {
    index: u32,
    factor: real,
    offset: real,
}

struct Neighbourhood {
    centre: Quad,
    laplacian: Quad,
    gradient_squared: Quad,
}

fn quad_index(x: u32, y: u32, plane: u32) -> u32 {
    return x / 4 + y * (ROW_PITCH / 4) + plane * (PLANE_PITCH / 4);
}

// What stands at `index - 1` along an axis of `cells` cells: a cell as it is, or a ghost.
fn resolve(index: u32, cells: u32, low: Ghost, high: Ghost) -> Ghost {
    let is_low = index == 0;
    let is_high = index > cells;
    return Ghost(
        select(select(index - 1, high.index, is_high), low.index, is_low),
        select(select(real(1), high.factor, is_high), low.factor, is_low),
        select(select(real(0), high.offset, is_high), low.offset, is_low),
    );
}

// Row `y - 1` of plane `z - 1` of the grid.
fn load_row(x: u32, y: u32, z: u32) -> Quad {
    let row = resolve(y, NY, Y_LOW, Y_HIGH);
    let plane = resolve(z, NZ, Z_LOW, Z_HIGH);
    let values = load_source(x, row.index, plane.index, z);
    return plane.factor * (row.factor * values + row.offset) + plane.offset;
}

fn load_tile(x: u32, y: u32, z: u32) -> Tile {
    return Tile(load_row(x, y + 1, z), load_row(x, y + 2, z), load_row(x, y + 3, z), load_row(x, y + 4, z));
}

// Cell `x - 1` of a row in this slab.
fn load_cell(x: u32, y: u32, plane: u32) -> real {
    let cell = resolve(x, NX, X_LOW, X_HIGH);
    return cell.factor * source_cells[cell.index + y * ROW_PITCH + plane * PLANE_PITCH] + cell.offset;
}

// Forms a quad's Laplacian and squared gradient, and runs the stage on it.
fn run_row(cell: vec3u, centre: Quad, south: Quad, north: Quad, below: Quad, above: Quad) -> Totals {
    let y = min(cell.y, NY - 1);
    let plane = cell.z - launch.first_plane;
    let columns = cell.x + vec4u(0, 1, 2, 3);
    let west = Quad(load_cell(cell.x, y, plane), centre.xyz) - centre;
    let beyond = Quad(load_cell(cell.x + 5, y, plane));
    let east = select(Quad(centre.yzw, beyond.x), beyond, columns + 1 >= vec4(NX)) - centre;

    var cells = Neighbourhood(centre, WEIGHTS.x * (west + east), WEIGHTS.x * (west * west + east * east));
    if WEIGHTS.y != 0 {
        add_faces(&cells, WEIGHTS.y, south - centre, north - centre);
    }
    if WEIGHTS.z != 0 {
        add_faces(&cells, WEIGHTS.z, below - centre, above - centre);
    }
    cells.gradient_squared *= 0.5;
    if cell.y >= NY {
        return NEUTRAL;
    }
    return run_stage(cells, quad_index(cell.x, y, plane), cell, columns < vec4(NX));
}

fn add_faces(cells: ptr<function, Neighbourhood>, weight: real, low: Quad, high: Quad) {
    (*cells).laplacian += weight * (low + high);
    (*cells).gradient_squared += weight * (low * low + high * high);
}

// Takes the tile at (x, y) through the planes from `first` to before `end`.
fn march(x: u32, y: u32, first: u32, end: u32) {
    var below = load_tile(x, y, first);
    var tile = load_tile(x, y, first + 1);
    for (var z = first; z < end; z++) {
        let above = load_tile(x, y, z + 2);
        var rows = run_row(vec3(x, y, z), tile[0], load_row(x, y, z + 1), tile[1], below[0], above[0]);
        if NY > 1 {
            rows = merge(rows, run_row(vec3(x, y + 1, z), tile[1], tile[0], tile[2], below[1], above[1]));
            rows = merge(rows, run_row(vec3(x, y + 2, z), tile[2], tile[1], tile[3], below[2], above[2]));
            rows = merge(rows, run_row(vec3(x, y + 3, z), tile[3], tile[2], load_row(x, y + 5, z + 1), below[3], above[3]));
        }
        totals = merge(totals, rows);
        below = tile;
        tile = above;
    }
}

@compute @workgroup_size(GROUP_SIZE)
fn main(@builtin(workgroup_id) id: vec3u, @builtin(num_workgroups) groups: vec3u, @builtin(local_invocation_index) thread: u32) {
    let group = group_number(id, groups);
    if group * GROUP_SIZE >= launch.count {
        return;
    }
    let column = group * GROUP_SIZE + thread;
    if column < launch.count {
        let first = find_column(launch.first + column);
        if first.x < NX && first.y < NY {
            march(first.x, first.y, first.z, min(first.z + MARCH, launch.first_plane + planes_from(launch.first_plane)));
        }
    }
    finish(thread, group);
}
