// Two and four neighbouring numbers in memory, in 64-bit words: software devices pay by the component.
alias Stored = u64;

fn unpack(stored: Stored) -> vec2f {
    return bitcast<vec2f>(vec2u(u32(stored), u32(stored >> 32)));
}

fn pack(values: vec2f) -> Stored {
    let bits = bitcast<vec2u>(values);
    return u64(bits.x) | (u64(bits.y) << 32);
}

struct StoredQuad {
    low: Stored,
    high: Stored,
}

fn unpack_quad(stored: StoredQuad) -> vec4f {
    return vec4(unpack(stored.low), unpack(stored.high));
}

fn pack_quad(values: vec4f) -> StoredQuad {
    return StoredQuad(pack(values.xy), pack(values.zw));
}
