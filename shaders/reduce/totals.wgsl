// What a reducing pass adds up. Each invocation gathers its own in `totals`.
//
// Binds:     nothing.
// Launch:    nothing.
// Generated: REAL_MAX; in a pass that does not reduce, an empty `finish` in place of tree.wgsl (module.rs).

// Sum of the value, sum of the density, minimum and maximum of the value.
alias Totals = vec4<real>;
const NEUTRAL = Totals(0, 0, REAL_MAX, -REAL_MAX);

var<private> totals: Totals = NEUTRAL;

fn merge(a: Totals, b: Totals) -> Totals {
    return Totals(a.xy + b.xy, min(a.z, b.z), max(a.w, b.w));
}

// The totals of one cell, from a reducing stage's outputs.
fn tally(outputs: array<real, 2>, counts: bool) -> Totals {
    return select(NEUTRAL, Totals(outputs[0], outputs[1], outputs[0], outputs[0]), counts);
}
