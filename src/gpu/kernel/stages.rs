//! How an FFT is cut into stages of butterflies, and these into tasks.

/// The complex values that a task holds, as a rule.
const VALUES_PER_TASK: usize = 16;
/// The largest radix for the first of two stages. So many values still fit a GPU's registers in f32, and let lines of
/// up to 256 cells do with one exchange.
const LARGEST_FIRST_OF_TWO: usize = 32;

/// One stage of an FFT.
#[derive(Clone, Copy, Debug)]
pub(super) struct Butterflies {
    pub radix: usize,
    /// The distance between the inputs of a butterfly.
    pub span: usize,
    pub tasks: usize,
    /// How many butterflies a task has. Register `input * copies + copy` holds an input of one.
    pub copies: usize,
    /// Whether a task's two butterflies are those whose modes are each other's mirror images.
    pub is_mirrored: bool,
}

/// The stages of an FFT. With `mirrors`, the last brings each mode together with its mirror image, which spares an
/// exchange.
pub(super) fn stages(length: usize, mirrors: bool, is_f32: bool) -> Vec<Butterflies> {
    let radices = radices(length, if mirrors { VALUES_PER_TASK / 2 } else { VALUES_PER_TASK }, is_f32);
    let mut span = length;
    let stage = |&radix: &usize| {
        span /= radix;
        let butterflies = length / radix;
        if mirrors && span == 1 && butterflies > 1 {
            return Butterflies { radix, span, tasks: butterflies.div_ceil(2), copies: 2, is_mirrored: true };
        }
        let copies = (1..=VALUES_PER_TASK / radix).rfind(|&copies| butterflies.is_multiple_of(copies)).unwrap_or(1);
        Butterflies { radix, span, tasks: butterflies / copies, copies, is_mirrored: false }
    };
    radices.iter().map(stage).collect()
}

/// The fewest radices that multiply to `length`. The last is as large as it may be, and the others as even as they can
/// be.
fn radices(length: usize, largest_last: usize, is_f32: bool) -> Vec<usize> {
    fn search(length: usize, stages: u32, largest: usize) -> Option<Vec<usize>> {
        if stages == 1 {
            return (2..=largest).contains(&length).then(|| vec![length]);
        }
        let mut firsts =
            (2..=largest).filter(|&radix| length.is_multiple_of(radix) && radix.saturating_pow(stages) >= length);
        firsts.find_map(|radix| Some([vec![radix], search(length / radix, stages - 1, radix)?].concat()))
    }
    if length <= VALUES_PER_TASK {
        return vec![length];
    }
    let divides = |&radix: &usize| length.is_multiple_of(radix);
    let mut lasts: Vec<usize> = (2..=largest_last).rev().filter(divides).collect();
    if lasts.is_empty() {
        lasts.extend([11, 13].into_iter().filter(divides));
    }
    let with = |before: u32| {
        let mut limits = vec![VALUES_PER_TASK];
        limits.extend((before == 1 && is_f32).then_some(LARGEST_FIRST_OF_TWO));
        let ending_in =
            |last: usize, largest: usize| Some([search(length / last, before, largest)?, vec![last]].concat());
        limits.into_iter().find_map(|largest| lasts.iter().find_map(|&last| ending_in(last, largest)))
    };
    (1..).find_map(with).expect("the length has only small factors")
}
