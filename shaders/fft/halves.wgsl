// Two neighbouring numbers in f16, as one word.
//
// Binds:     nothing.
// Launch:    nothing.
// Generated: nothing.

// `pack2x16float` may round towards zero, and is undefined out of range. So this rounds to nearest beforehand, and
// makes what is too large an infinity, which stops the run.
fn pack_halves(values: vec2f) -> u32 {
    let bits = bitcast<vec2u>(values);
    let rounded = (bits + 0xfff + ((bits >> vec2(13u)) & vec2(1u))) & vec2(0xffffe000u);
    let fits = (bits & vec2(0x7fffffffu)) < vec2(0x477ff000u);
    let infinities = select(vec2(0x7c00u, 0x7c000000u), vec2(0u), fits);
    return pack2x16float(bitcast<vec2f>(select(vec2(0u), rounded, fits))) | infinities.x | infinities.y;
}

fn half_at(word: u32, index: u32) -> f32 {
    let both = unpack2x16float(word);
    return select(both.x, both.y, index % 2 == 1);
}
