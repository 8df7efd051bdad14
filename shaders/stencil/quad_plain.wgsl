// Four neighbouring numbers in memory, stored as they are.
//
// Binds:     nothing.
// Launch:    nothing.
// Generated: nothing.

alias StoredQuad = Quad;

fn unpack(stored: StoredQuad) -> Quad {
    return stored;
}

fn pack(values: Quad) -> StoredQuad {
    return values;
}
