//! How `tests/run.sh` gets quick: it sets `SPINODAL_QUICK_TESTS`, and the long sweeps then take only some of their cases.
//! Both back ends run one plan, so it is the GPU's sweeps of schemes that are thinned the most.

fn is_quick() -> bool {
    std::env::var_os("SPINODAL_QUICK_TESTS").is_some()
}

/// `thorough`, except in the quick tests.
pub fn quick_or<T>(quick: T, thorough: T) -> T {
    if is_quick() { quick } else { thorough }
}

/// All the cases, or in the quick tests the first of every `stride`.
pub fn thinned<T>(cases: impl IntoIterator<Item = T>, stride: usize) -> impl Iterator<Item = T> {
    cases.into_iter().step_by(quick_or(stride, 1))
}
