// Elementary functions for `real`, good to a few units in the last place.
//
// WGSL's own are too loose (sin may err by 5e-4, atan2 by 4096 ulp) and do not exist for f64. Each
// of these reduces its argument and sums a Taylor series, with more terms where IS_F64.
// Arguments outside a function's domain give a NaN, so that the run stops and says so.
//
// Binds:     nothing.
// Launch:    nothing.
// Generated: IS_F64, REAL_MAX (module.rs).

const PI = 3.14159265358979323846;
const LN_2 = 0.69314718055994530942;
// ln 2 and pi/2 in parts whose multiples are exact.
const LN_2_HIGH = 0.693145751953125;
const LN_2_LOW = 1.42860682030941723212e-6;
const HALF_PI_HIGH = 1.5703125;
const HALF_PI_MIDDLE = 4.837512969970703125e-4;
const HALF_PI_LOW = 7.54978995489188216916e-8;

// The minimum and the maximum pass a NaN on; WGSL's own need not.
fn math_min(a: real, b: real) -> real {
    return select(select(a + b, b, b <= a), a, a < b);
}

fn math_max(a: real, b: real) -> real {
    return select(select(a + b, b, b >= a), a, a > b);
}

// Without AVX-512, lavapipe rounds an f64 only below 2^24, and not halves to even. So the multiples of 2^20 come off
// first, exactly.
fn math_floor(x: real) -> real {
    if !IS_F64 {
        return floor(x);
    }
    const PART = 1048576.0;
    let high = sign(x) * floor(abs(x) / (PART * PART)) * (PART * PART);
    let middle = sign(x) * floor(abs(x - high) / PART) * PART;
    return high + middle + floor(x - high - middle);
}

fn math_ceil(x: real) -> real {
    return -math_floor(-x);
}

fn math_round(x: real) -> real {
    if !IS_F64 {
        return round(x);
    }
    let below = math_floor(abs(x));
    let is_odd = 2 * math_floor(below / 2) != below;
    let rest = abs(x) - below;
    return sign(x) * select(below, below + 1, rest > 0.5 || (rest == 0.5 && is_odd));
}

// exp(r) - 1 for |r| <= 0.35.
fn expm1_series(r: real) -> real {
    var tail = real(1.0 / 40320);
    if IS_F64 {
        tail += r * (1.0 / 362880 + r * (1.0 / 3628800 + r * (1.0 / 39916800
            + r * (1.0 / 479001600 + r * (1.0 / 6227020800)))));
    }
    tail = 1.0 / 120 + r * (1.0 / 720 + r * (1.0 / 5040 + r * tail));
    return r + r * r * (1.0 / 2 + r * (1.0 / 6 + r * (1.0 / 24 + r * tail)));
}

// x 2^twos, in two factors, since 2^twos itself may be out of range.
fn times_power_of_two(x: real, twos: real) -> real {
    let half = i32(twos) / 2;
    return x * ldexp(real(1), half) * ldexp(real(1), i32(twos) - half);
}

fn math_exp(argument: real) -> real {
    // Just past underflow and overflow.
    const LIMIT = select(real(104), real(746), IS_F64);
    let x = select(select(argument, LIMIT, argument > LIMIT), -LIMIT, argument < -LIMIT);
    let twos = round(x * (1 / LN_2));
    return times_power_of_two(1 + expm1_series((x - twos * LN_2_HIGH) - twos * LN_2_LOW), twos);
}

fn math_expm1(x: real) -> real {
    return select(math_exp(x) - 1, expm1_series(x), abs(x) < 0.35);
}

// s + s z/3 + s z^2/5 + ...: atanh(s) with z = s^2, atan(s) with z = -s^2, for |s| <= 0.2.
fn odd_series(s: real, z: real) -> real {
    var tail = real(1.0 / 11);
    if IS_F64 {
        tail += z * (1.0 / 13 + z * (1.0 / 15 + z * (1.0 / 17 + z * (1.0 / 19 + z * (1.0 / 21 + z * (1.0 / 23))))));
    }
    return s + s * z * (1.0 / 3 + z * (1.0 / 5 + z * (1.0 / 7 + z * (1.0 / 9 + z * tail))));
}

fn math_log(x: real) -> real {
    // The nearest power of two, for which WGSL's own log2 will do. A root brings f64 into its range.
    var twos = real(round(log2(f32(x))));
    if IS_F64 {
        twos = real(round(16 * log2(f32(sqrt(sqrt(sqrt(sqrt(x))))))));
    }
    let fraction = times_power_of_two(x, -twos);
    let s = (fraction - 1) / (fraction + 1);
    let result = twos * LN_2_HIGH + (2 * odd_series(s, s * s) + twos * LN_2_LOW);
    // Minus infinity at 0, NaN below, and infinity at infinity.
    let beyond = select(select(sqrt(x), -1 / abs(x), x == 0), x, x > 0);
    return select(beyond, result, x > 0 && x <= REAL_MAX);
}

fn math_log1p(x: real) -> real {
    let s = x / (2 + x);
    return select(math_log(1 + x), 2 * odd_series(s, s * s), abs(x) < 0.3);
}

fn math_pow(base: real, exponent: real) -> real {
    let size = math_exp(exponent * math_log(abs(base)));
    let parity = exponent - 2 * math_floor(exponent / 2);
    let for_negative = select(select(sqrt(base), -size, parity == 1), size, parity == 0);
    return select(select(size, for_negative, base < 0), real(1), exponent == 0);
}

// (sin x, cos x). The absolute error grows in proportion to |x|, as that of x itself does.
fn sin_cos(x: real) -> vec2<real> {
    let quarters = math_round(x * (2 / PI));
    let r = ((x - quarters * HALF_PI_HIGH) - quarters * HALF_PI_MIDDLE) - quarters * HALF_PI_LOW;
    let z = -r * r;
    var sin_tail = real(1.0 / 362880);
    var cos_tail = real(1.0 / 3628800);
    if IS_F64 {
        sin_tail += z * (1.0 / 39916800 + z * (1.0 / 6227020800 + z * (1.0 / 1307674368000 + z * (1.0 / 355687428096000))));
        cos_tail += z * (1.0 / 479001600 + z * (1.0 / 87178291200 + z * (1.0 / 20922789888000)));
    }
    let sine = r + r * z * (1.0 / 6 + z * (1.0 / 120 + z * (1.0 / 5040 + z * sin_tail)));
    let cosine = 1 + z * (1.0 / 2 + z * (1.0 / 24 + z * (1.0 / 720 + z * (1.0 / 40320 + z * cos_tail))));
    let quadrant = quarters - 4 * math_floor(quarters / 4);
    let rotated = select(vec2(sine, cosine), vec2(cosine, -sine), quadrant == 1 || quadrant == 3);
    return select(rotated, -rotated, quadrant >= 2);
}

fn math_sin(x: real) -> real {
    return sin_cos(x).x;
}

fn math_cos(x: real) -> real {
    return sin_cos(x).y;
}

fn math_tan(x: real) -> real {
    let both = sin_cos(x);
    return both.x / both.y;
}

fn math_atan2(y: real, x: real) -> real {
    const TAN_EIGHTH = 0.41421356237309504880;
    let is_steep = abs(y) > abs(x);
    // An infinity would meet a zero below.
    let sizes = select(vec2(abs(y), abs(x)), vec2(REAL_MAX / 2), vec2(abs(y), abs(x)) > vec2(REAL_MAX));
    let small = select(sizes.x, sizes.y, is_steep);
    let large = select(sizes.y, sizes.x, is_steep);
    // Measure from the nearest of the angles 0, pi/8 and pi/4.
    let is_wide = small > 0.6682 * large;
    let is_narrow = small <= 0.1989 * large;
    let slope = select(select(real(TAN_EIGHTH), real(1), is_wide), real(0), is_narrow);
    let base = select(select(real(PI / 8), real(PI / 4), is_wide), real(0), is_narrow);
    let s = (small - slope * large) / select(large + slope * small, real(1), large == 0);
    var angle = base + odd_series(s, -s * s);
    angle = select(angle, PI / 2 - angle, is_steep);
    angle = select(angle, PI - angle, x < 0);
    return select(angle, -angle, y < 0);
}

fn math_atan(x: real) -> real {
    return math_atan2(x, 1);
}

fn math_asin(x: real) -> real {
    return math_atan2(x, sqrt((1 - x) * (1 + x)));
}

fn math_acos(x: real) -> real {
    return math_atan2(sqrt((1 - x) * (1 + x)), x);
}

fn math_sinh(x: real) -> real {
    let grown = math_expm1(abs(x));
    return sign(x) * 0.5 * (grown + grown / (grown + 1));
}

fn math_cosh(x: real) -> real {
    let grown = math_exp(abs(x));
    return 0.5 * (grown + 1 / grown);
}

fn math_tanh(x: real) -> real {
    let lost = math_expm1(-2 * abs(x));
    return -sign(x) * lost / (2 + lost);
}

fn math_asinh(x: real) -> real {
    let size = abs(x);
    let moderate = math_log1p(size + size * size / (1 + sqrt(1 + size * size)));
    return sign(x) * select(moderate, math_log(size) + LN_2, size > 1e9);
}

fn math_acosh(x: real) -> real {
    return math_log1p((x - 1) + sqrt(x - 1) * sqrt(x + 1));
}

fn math_atanh(x: real) -> real {
    return sign(x) * 0.5 * math_log1p(2 * abs(x) / (1 - abs(x)));
}
