//! One step of a polycrystal along a row of cells; the twin of `shaders/grains/step.wgsl`.
//!
//! A cell has [`SLOTS`] words, each with a grain's index and its fraction. The fractions add up to [`FULL`], and the
//! words after that are stale. A first word of 0 marks a solid.

mod cell;
mod gather;

use cell::Cell;
use fearless_simd::{Simd, SimdBase, SimdMask};
use gather::Words;

pub const SLOTS: usize = 6;
/// The low bits of a word hold its fraction.
pub const FRACTION_BITS: u32 = 10;
pub const FULL: u32 = (1 << FRACTION_BITS) - 1;
/// The most grains that a cell and its neighbours bring into a step.
pub const ROOM: usize = SLOTS + 2;
const MOST_LANES: usize = 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Symmetry {
    Cubic,
    Hexagonal,
}

/// What holds for every cell. Lengths are in cells.
pub struct Rules<'a> {
    pub width: f32,
    pub dimensions: usize,
    /// For each grain: its quaternion `w, x, y, z`, and its stored energy.
    pub grains: &'a [[f32; 5]],
    /// Set if the law depends on the disorientation.
    pub symmetry: Option<Symmetry>,
    pub is_driven: bool,
}

/// A row of each slot.
pub type Slots<'a> = [&'a [u32]; SLOTS];

pub struct Row<'a> {
    pub own: Slots<'a>,
    /// The rows beside it: two in a plane, and four in a volume.
    pub across: &'a [Slots<'a>],
    /// The cells that lie beyond its first and its last.
    pub ends: [usize; 2],
    /// Plus a cell's number in the row, this is hashed for the rounding.
    pub key: u32,
}

/// A boundary's energy, and its mobility times the step.
pub trait Law {
    /// Both in each cell of the row, for a law without the disorientation. Each runs 16 cells past the row's end.
    fn in_cells(&self) -> [&[f32]; 2];

    /// Both for each of the `cosines` of half a disorientation. Those run through `lanes` cells from `first`, pair by pair.
    fn of_pairs(&mut self, first: usize, lanes: usize, cosines: &[f32], results: [&mut [f32]; 2]);
}

/// What a step would meet, over some cells.
pub struct Gauges {
    pub energy: f64,
    /// The number of cells that would drop a grain for lack of slots.
    pub crowded: f64,
    /// The least energy or mobility, and the greatest step over its limit.
    pub least: f32,
    pub stiffest: f32,
}

pub enum Outcome<'a> {
    Next([&'a mut [u32]; SLOTS]),
    Measured(&'a mut Gauges),
}

/// The hash `lowbias32`, by Wellons.
pub fn hash(word: u32) -> u32 {
    let word = (word ^ word >> 16).wrapping_mul(0x7feb_352d);
    let word = (word ^ word >> 15).wrapping_mul(0x846c_a68b);
    word ^ word >> 16
}

pub(crate) fn run<S: Simd>(simd: S, rules: &Rules, row: &Row, law: &mut dyn Law, outcome: Outcome) {
    let length = row.own[0].len();
    assert!(row.across.iter().chain([&row.own]).flatten().all(|slot| slot.len() == length));
    match row.across.len() {
        2 => simd.vectorize(
            #[inline(always)]
            || run_with::<S, 4>(simd, rules, row, law, outcome),
        ),
        _ => simd.vectorize(
            #[inline(always)]
            || run_with::<S, 6>(simd, rules, row, law, outcome),
        ),
    }
}

/// A vector's worth of each slot, for cells that do not lie side by side in a row.
type Copied = [[u32; MOST_LANES]; SLOTS];

#[inline(always)]
fn run_with<S: Simd, const FACES: usize>(simd: S, rules: &Rules, row: &Row, law: &mut dyn Law, mut outcome: Outcome) {
    let lanes = S::i32s::LEN;
    let length = row.own[0].len();
    let start = |slots: &Slots, shift: isize| slots.map(|slot| slot.as_ptr().wrapping_offset(shift));
    let in_place = Words::<FACES> {
        own: start(&row.own, 0),
        faces: std::array::from_fn(|face| match face {
            0 => start(&row.own, -1),
            1 => start(&row.own, 1),
            _ => start(&row.across[face - 2], 0),
        }),
    };
    let mut cell = Cell::new(simd, rules);
    let mut copies = [[[0; MOST_LANES]; SLOTS]; 7];
    let mut at_an_end;
    for first in (0..length).step_by(lanes) {
        let count = lanes.min(length - first);
        let words = if first == 0 || first + lanes >= length {
            at_an_end = with_ends(row, in_place, first..first + count, lanes, &mut copies);
            &at_an_end
        } else {
            &in_place
        };
        // SAFETY: each pointer leads to a whole vector, in the row or among the copies.
        let (head, is_boundary) = unsafe { words.head(simd, first) };
        let is_boundary = is_boundary.any_true();
        match &mut outcome {
            Outcome::Next(next) if !is_boundary => store::<S>(head, &mut next[0][first..first + count]),
            Outcome::Measured(_) if !is_boundary && !rules.is_driven => (),
            _ => {
                // SAFETY: as above.
                unsafe { words.gather(simd, first, head, &mut cell.stencil) };
                cell.push(first, law, matches!(outcome, Outcome::Measured(_)));
                match &mut outcome {
                    Outcome::Next(next) => cell.settle(row.key.wrapping_add(first as u32), next, first..first + count),
                    Outcome::Measured(gauges) => cell.measure(gauges),
                }
            }
        }
    }
}

/// The words for `cells` at an end of the row. What lies past the end is copied, and spare lanes are solid.
#[inline(always)]
fn with_ends<const FACES: usize>(
    row: &Row,
    mut words: Words<FACES>,
    cells: std::ops::Range<usize>,
    lanes: usize,
    [west, east, own, across @ ..]: &mut [Copied; 7],
) -> Words<FACES> {
    let (first, count) = (cells.start, cells.len());
    let start = |copied: &Copied| std::array::from_fn(|slot| copied[slot].as_ptr().wrapping_sub(first));
    let is_partial = count < lanes;
    if first == 0 || is_partial {
        let before = first.checked_sub(1).unwrap_or(row.ends[0]);
        for (copy, slot) in west.iter_mut().zip(row.own) {
            copy[0] = slot[before];
            copy_short(&mut copy[1..], &slot[first..cells.end - 1], lanes - 1);
        }
        words.faces[0] = start(west);
    }
    if cells.end == row.own[0].len() {
        for (copy, slot) in east.iter_mut().zip(row.own) {
            copy_short(copy, &slot[first + 1..], lanes - 1);
            copy[count - 1] = slot[row.ends[1]];
        }
        words.faces[1] = start(east);
    }
    if is_partial {
        let rows = [(own, &row.own)].into_iter().chain(across.iter_mut().zip(row.across));
        for (number, (copied, slots)) in rows.enumerate() {
            copied.iter_mut().zip(slots).for_each(|(copy, slot)| copy[..count].copy_from_slice(&slot[first..]));
            *(if number == 0 { &mut words.own } else { &mut words.faces[number + 1] }) = start(copied);
        }
    }
    words
}

/// Copies a few words. If they are as many as `usual`, the compiler knows their number, and needs no call.
#[inline(always)]
fn copy_short(to: &mut [u32], from: &[u32], usual: usize) {
    if from.len() == usual {
        to[..usual].copy_from_slice(&from[..usual])
    } else {
        to[..from.len()].copy_from_slice(from)
    }
}

/// Stores the first lanes of a vector.
#[inline(always)]
fn store<S: Simd>(words: S::i32s, to: &mut [u32]) {
    copy_short(to, &bytemuck::cast_slice(words.as_slice())[..to.len()], S::i32s::LEN);
}
