// One plane of the two recursions of a banded solve along z. Each divides by a quadratic in the shift, and carries
// its value and the change of that, which keeps long steps accurate:
//   change = right side - decay value + inertia change,  value += change
//
// The first one's right side is constant + T factor, where T is minus the second difference. That needs the next
// plane, so this recursion lags by one, and `held[CHANGE]` is as much of the next change as is known. Each value is thus
// stored one plane too high, which is where the second recursion needs it: its result is (n0 + n1 T) value.
//
// Binds:     nothing.
// Launch:    nothing.
// Generated: the type `Carries`; the indices into it VALUE, CHANGE, LAST, TERMS, DECAY, INERTIA, GAIN, M and N, which
//            plan/columns.rs explains (scan.rs).

// The first recursion. Returns the value in the plane before.
fn rise(held: ptr<function, Carries>) -> real {
    let constant = (*held)[M] * (*held)[TERMS] + (*held)[N] * (*held)[TERMS + 1];
    let factor = (*held)[M + 1] * (*held)[TERMS] + (*held)[N + 1] * (*held)[TERMS + 1];
    let difference = factor - (*held)[LAST];
    let change = (*held)[CHANGE] - difference;
    let value = (*held)[VALUE] + change;
    (*held)[VALUE] = value;
    (*held)[CHANGE] = constant + difference - (*held)[DECAY] * value + (*held)[INERTIA] * change;
    (*held)[LAST] = factor;
    return value;
}

// The second recursion, on a value that the first has stored. It leaves its result in `held[TERMS]`.
fn fall(held: ptr<function, Carries>, stored: real) {
    let value = (*held)[VALUE];
    let change = (*held)[CHANGE];
    let next = stored - (*held)[DECAY] * value + (*held)[INERTIA] * change;
    (*held)[TERMS] = (*held)[GAIN] * ((*held)[N] * value + (*held)[N + 1] * (change - next));
    (*held)[VALUE] = value + next;
    (*held)[CHANGE] = next;
}
