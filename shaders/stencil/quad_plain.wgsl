// Four neighbouring numbers in memory.
alias StoredQuad = Quad;

fn unpack(stored: StoredQuad) -> Quad {
    return stored;
}

fn pack(values: Quad) -> StoredQuad {
    return values;
}
