// Four neighbouring numbers in memory, as two words: software devices pay by the component.
//
// Binds:     nothing.
// Launch:    nothing.
// Generated: nothing.

alias StoredQuad = vec2<u64>;

fn unpack(stored: StoredQuad) -> Quad {
    return bitcast<Quad>(vec4(vec2u(stored), vec2u(stored >> vec2(32u))).xzyw);
}

fn pack(values: Quad) -> StoredQuad {
    let bits = bitcast<vec4u>(values);
    return vec2<u64>(bits.xz) | (vec2<u64>(bits.yw) << vec2(32u));
}
