// Two neighbouring numbers in f16, as one word.
//
// Binds:     nothing.
// Launch:    nothing.
// Generated: nothing.

// WGSL lets its own conversions flush subnormals to 0, and a faint pattern lives in those. So they are converted here,
// as whole multiples of the smallest.
const SMALLEST_HALF = 0x1p-24f;

// `pack2x16float` may round towards zero, and is undefined out of range. So this rounds to nearest beforehand, and
// makes what is too large an infinity, which stops the run.
fn pack_halves(values: vec2f) -> u32 {
    let bits = bitcast<vec2u>(values);
    let sizes = bits & vec2(0x7fffffffu);
    let is_subnormal = sizes < vec2(0x38800000u);
    let fits = sizes < vec2(0x477ff000u);
    let rounded = (bits + 0xfff + ((bits >> vec2(13u)) & vec2(1u))) & vec2(0xffffe000u);
    let normal = pack2x16float(bitcast<vec2f>(select(select(vec2(0u), rounded, fits), vec2(0u), is_subnormal)));

    let multiples = vec2u(round(bitcast<vec2f>(select(vec2(0u), sizes, is_subnormal)) * (1 / SMALLEST_HALF)));
    let signs = (bits >> vec2(16u)) & vec2(0x8000u);
    let others = select(vec2(0x7c00u), multiples, fits) | signs;
    return normal | others.x | (others.y << 16);
}

fn unpack_halves(word: u32) -> vec2f {
    let halves = vec2(word, word >> 16);
    let sizes = vec2f(halves & vec2(0x3ffu)) * SMALLEST_HALF;
    let subnormal = select(sizes, -sizes, (halves & vec2(0x8000u)) != vec2(0u));
    return select(unpack2x16float(word), subnormal, (halves & vec2(0x7c00u)) == vec2(0u));
}

fn half_at(word: u32, index: u32) -> f32 {
    return unpack_halves(select(word, word >> 16, index % 2 == 1)).x;
}
