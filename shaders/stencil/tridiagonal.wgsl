// Thomas's algorithm, without pivoting: an invocation solves one row in place. Moves 24 bytes per cell, and what
// `diagonals` reads.
//
// Binds:     `values` (real, read and written): the right side, which becomes the solution.
//            `uppers` (real, read and written): scratch, for the upper diagonal after elimination.
//            `field_*` (real, read): the fields that `diagonals` reads.
// Launch:    nothing.
// Generated: `diagonals`, a cell's entries below, on and above the diagonal (tridiagonal.rs); the grid's sizes
//            (module.rs).

fn solve(row: u32) {
    let start = row % NY * ROW_PITCH + row / NY * PLANE_PITCH;
    var value = real(0);
    var upper = real(0);
    for (var index = start; index < start + NX; index++) {
        let entries = diagonals(index);
        let pivot = entries[1] - entries[0] * upper;
        value = (values[index] - entries[0] * value) / pivot;
        upper = entries[2] / pivot;
        values[index] = value;
        uppers[index] = upper;
    }
    for (var index = start + NX - 1; index > start; index--) {
        value = values[index - 1] - uppers[index - 1] * value;
        values[index - 1] = value;
    }
}
