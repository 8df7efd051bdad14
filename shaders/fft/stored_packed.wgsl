// Two neighbouring numbers in memory, as one word: software devices pay by the component.
//
// Binds:     nothing.
// Launch:    nothing.
// Generated: nothing.

alias Stored = u64;

fn unpack(stored: Stored) -> complex {
    return bitcast<vec2f>(vec2u(u32(stored), u32(stored >> 32)));
}

fn pack(values: complex) -> Stored {
    let bits = bitcast<vec2u>(values);
    return u64(bits.x) | (u64(bits.y) << 32);
}
