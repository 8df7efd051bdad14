// Two neighbouring numbers in memory, stored as they are.
//
// Binds:     nothing.
// Launch:    nothing.
// Generated: nothing.

alias Stored = complex;

fn unpack(stored: Stored) -> complex {
    return stored;
}

fn pack(values: complex) -> Stored {
    return values;
}
