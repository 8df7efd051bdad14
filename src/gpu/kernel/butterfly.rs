//! Unrolled DFTs of values held in registers.

use super::code::{Code, Direction, Value, ZERO};
use spinodal_kernels::root_of_unity;

/// The unscaled DFT, in natural order on both sides.
pub(super) fn dft(code: &mut Code, values: &[Value], direction: Direction) -> Vec<Value> {
    let n = values.len();
    let radix = [4, 2].into_iter().chain(3..n).find(|&radix| radix < n && n.is_multiple_of(radix));
    match (values, radix) {
        ([_], _) => values.to_vec(),
        ([a, b], _) => vec![code.add(a, b), code.subtract(a, b)],
        (_, None) => odd_prime(code, values, direction),
        (_, Some(radix)) => cooley_tukey(code, values, radix, direction),
    }
}

fn cooley_tukey(code: &mut Code, values: &[Value], radix: usize, direction: Direction) -> Vec<Value> {
    let n = values.len();
    let span = values.len() / radix;
    let part = |first: usize| dft(code, &values[first..].iter().step_by(radix).cloned().collect::<Vec<_>>(), direction);
    let parts: Vec<Vec<Value>> = (0..radix).map(part).collect();
    let mut results = vec![Value::new(); n];
    for low in 0..span {
        let column: Vec<Value> =
            (0..radix).map(|part| rotate(code, &parts[part][low], part * low, n, direction)).collect();
        for (high, value) in dft(code, &column, direction).into_iter().enumerate() {
            results[low + span * high] = value;
        }
    }
    results
}

/// Pairs each input with its mirror image, which leaves only real factors.
fn odd_prime(code: &mut Code, values: &[Value], direction: Direction) -> Vec<Value> {
    let n = values.len();
    let half = values.len() / 2;
    let sums: Vec<Value> = (1..=half).map(|j| code.add(&values[j], &values[n - j])).collect();
    let differences: Vec<Value> = (1..=half).map(|j| code.subtract(&values[j], &values[n - j])).collect();
    let mut results = vec![sums.iter().fold(values[0].clone(), |total, sum| code.add(&total, sum)); n];
    for k in 1..=half {
        let weighted = |terms: &[Value], weight: fn(spinodal_kernels::num_complex::Complex64) -> f64| {
            let term =
                |(j, term): (usize, &Value)| format!("real({:?}) * {term}", weight(root_of_unity((j + 1) * k, n)));
            terms.iter().enumerate().map(term).collect::<Vec<_>>().join(" + ")
        };
        let even = code.value(format!("{} + {}", values[0], weighted(&sums, |root| root.re)));
        let odd = code.value(format!("times_i({})", weighted(&differences, |root| root.im)));
        let (plus, minus) = if direction == Direction::Forward { (k, n - k) } else { (n - k, k) };
        results[plus] = code.add(&even, &odd);
        results[minus] = code.subtract(&even, &odd);
    }
    results
}

/// `value` times a root of unity, without multiplying by 0 or 1.
fn rotate(code: &mut Code, value: &str, power: usize, order: usize, direction: Direction) -> Value {
    let power = if direction == Direction::Forward { power % order } else { (order - power % order) % order };
    let root = root_of_unity(power, order);
    if power == 0 || value == ZERO {
        return value.into();
    }
    code.value(match (8 * power / order, (8 * power).is_multiple_of(order)) {
        (2, true) => format!("-times_i({value})"),
        (4, true) => format!("-{value}"),
        (6, true) => format!("times_i({value})"),
        (1 | 5, true) => format!("real({:?}) * ({value} - times_i({value}))", root.re),
        (3 | 7, true) => format!("real({:?}) * ({value} + times_i({value}))", root.re),
        _ => format!("times({value}, complex({:?}, {:?}))", root.re, root.im),
    })
}
