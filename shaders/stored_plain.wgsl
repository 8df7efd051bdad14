// Two and four neighbouring numbers in memory.
alias Stored = vec2<real>;
alias StoredQuad = vec4<real>;

fn unpack(stored: Stored) -> vec2<real> {
    return stored;
}

fn pack(values: vec2<real>) -> Stored {
    return values;
}

fn unpack_quad(stored: StoredQuad) -> vec4<real> {
    return stored;
}

fn pack_quad(values: vec4<real>) -> StoredQuad {
    return values;
}
