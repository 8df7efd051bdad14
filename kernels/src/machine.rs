//! Runs a formula over arrays, a block of cells at a time. The block stays in registers, as an accumulator, so an
//! operation costs one load and no store.

use crate::{Number, Prefetch, prefetch};
use fearless_simd::{Select, Simd, SimdFloat};

/// Vectors in the accumulator: enough to hide both an operation's latency and the jump to the next.
pub(crate) const VECTORS: usize = 8;

/// A processor's own prefetcher stops at the end of each page, so streams are asked for a page ahead.
const BYTES_AHEAD: usize = 4 << 10;

/// What becomes of the accumulator `a`, given the operands `b` and `c`. Each rounds as it does on plain numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operation {
    Load,
    /// Writes `a` to `b`.
    Store,
    Add,
    Subtract,
    /// `b - a`.
    SubtractFrom,
    Multiply,
    Divide,
    /// `b / a`.
    DivideInto,

    /// Comparisons give 1 or 0.
    Less,
    Greater,
    LessOrEqual,
    GreaterOrEqual,
    Equal,
    /// `Min` and `Max` pass a NaN on.
    Min,
    Max,
    /// `b` where `a` is not zero, and else `c`.
    Select,
    /// `a` where `b` is not zero, and else `c`.
    Mask,
    /// `a + b c`.
    AddProduct,
    /// `a - b c`.
    SubtractProduct,
    Negate,
    Square,
    Abs,
    Sqrt,
    Floor,
    Round,
    /// Has the caller's function of this number work on `b` in place, with `c` as its second argument. Then loads `b`.
    Call(u8),
    /// Two of the above in turn, the first on `b` and the second on `c`. Each pair spares a jump.
    LoadAdd,
    LoadMultiply,
    AddAdd,
    AddMultiply,
    AddStore,
    SubtractStore,
    MultiplyAdd,
    MultiplySubtract,
    MultiplyMultiply,
    MultiplyStore,
    StoreLoad,
    StoreMultiply,
    StoreStore,
}

/// Each operation that stands for two, with those.
const PAIRS: [(Operation, [Operation; 2]); 13] = {
    use Operation::*;
    [
        (LoadAdd, [Load, Add]),
        (LoadMultiply, [Load, Multiply]),
        (AddAdd, [Add, Add]),
        (AddMultiply, [Add, Multiply]),
        (AddStore, [Add, Store]),
        (SubtractStore, [Subtract, Store]),
        (MultiplyAdd, [Multiply, Add]),
        (MultiplySubtract, [Multiply, Subtract]),
        (MultiplyMultiply, [Multiply, Multiply]),
        (MultiplyStore, [Multiply, Store]),
        (StoreLoad, [Store, Load]),
        (StoreMultiply, [Store, Multiply]),
        (StoreStore, [Store, Store]),
    ]
};

impl Operation {
    /// The one operation that does this and then `next`, if there is one.
    pub fn then(self, next: Self) -> Option<Self> {
        PAIRS.iter().find(|pair| pair.1 == [self, next]).map(|pair| pair.0)
    }

    /// The two operations that this one stands for, if it is a pair.
    pub(crate) fn parts(self) -> Option<[Self; 2]> {
        PAIRS.iter().find(|pair| pair.0 == self).map(|pair| pair.1)
    }

    /// How many places an operation uses that is no pair.
    pub(crate) fn places(self) -> usize {
        use Operation::*;
        match self {
            Negate | Square | Abs | Sqrt | Floor | Round => 0,
            Select | Mask | AddProduct | SubtractProduct | Call(_) => 2,
            _ => 1,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Instruction {
    pub operation: Operation,
    /// The numbers of the places of `b` and `c`.
    pub operands: [u32; 2],
}

/// About how many butterflies take as long as these instructions do on one block.
pub fn butterflies_per_block(instructions: &[Instruction]) -> usize {
    instructions.len().div_ceil(6)
}

/// Where an operand lies.
#[derive(Clone, Copy)]
pub struct Place<T> {
    start: *mut T,
    /// A mask for the cell's index: all ones for an array, and 0 for a single block.
    moves: usize,
    /// Whether its later blocks are fetched ahead of their use.
    is_stream: bool,
}

impl<T> Place<T> {
    /// One block, which serves every block of cells.
    pub fn block(start: *mut T) -> Self {
        Self { start, moves: 0, is_stream: false }
    }

    /// A number for each cell.
    pub fn array(start: *mut T) -> Self {
        Self { start, moves: usize::MAX, is_stream: false }
    }

    /// An array that may lie outside the caches.
    pub fn stream(start: *mut T) -> Self {
        Self { is_stream: true, ..Self::array(start) }
    }

    #[inline(always)]
    pub fn at(&self, cell: usize) -> *mut T {
        self.start.wrapping_add(cell & self.moves)
    }

    pub fn is_array(&self) -> bool {
        self.moves != 0
    }
}

/// Evaluates an [`Operation::Call`]. It takes the call's number, a block to work on in place, and a block of second
/// arguments.
pub(crate) type Callback<'a, T> = dyn Fn(u8, &mut [T], &[T]) + 'a;

/// The places up to the last that is a stream.
#[inline(always)]
pub(crate) fn streams<T>(places: &[Place<T>]) -> &[Place<T>] {
    &places[..places.iter().rposition(|place| place.is_stream).map_or(0, |last| last + 1)]
}

/// Asks for a later block of each stream, when that of the cell `first` is due.
#[inline(always)]
pub(crate) fn prefetch_streams<T>(places: &[Place<T>], first: usize, block: usize) {
    for place in places.iter().filter(|place| place.is_stream) {
        prefetch::lines(place.at(first).addr() + BYTES_AHEAD, block * size_of::<T>());
    }
}

#[inline(always)]
pub(crate) unsafe fn load<S: Simd, V: SimdFloat<S>>(simd: S, from: *const V::Element, vector: usize) -> V {
    V::load_array_ref(simd, unsafe { &*from.add(vector * V::LEN).cast() })
}

#[inline(always)]
pub(crate) unsafe fn store<S: Simd, V: SimdFloat<S>>(value: V, to: *mut V::Element, vector: usize) {
    value.store_array(unsafe { &mut *to.add(vector * V::LEN).cast() })
}

#[inline(always)]
pub(crate) unsafe fn run<S: Simd, V: SimdFloat<S, Element = T>, T: Number>(
    simd: S,
    instructions: &[Instruction],
    places: &[Place<T>],
    blocks: usize,
    function: &Callback<T>,
    ahead: &mut Prefetch,
) {
    let zero = V::splat(simd, T::zero());
    let one = V::splat(simd, T::one());
    let block = VECTORS * V::LEN;
    let mut accumulator = [zero; VECTORS];
    let streams = streams(places);
    for first in (0..blocks).map(|index| index * block) {
        prefetch_streams(streams, first, block);
        ahead.advance_by(butterflies_per_block(instructions));
        for instruction in instructions {
            let place =
                |operand: usize| unsafe { places.get_unchecked(instruction.operands[operand] as usize) }.at(first);
            macro_rules! each {
                (|$a:pat_param $(, $operand:ident = $index:literal)*| $result:expr) => {{
                    $(let $operand = place($index);)*
                    for (vector, value) in accumulator.iter_mut().enumerate() {
                        let _ = vector;
                        $(let $operand: V = unsafe { load(simd, $operand, vector) };)*
                        let $a = *value;
                        *value = $result;
                    }
                }};
            }
            macro_rules! basic {
                (Load $operand:literal) => { each!(|_, b = $operand| b) };
                (Add $operand:literal) => { each!(|a, b = $operand| a + b) };
                (Subtract $operand:literal) => { each!(|a, b = $operand| a - b) };
                (Multiply $operand:literal) => { each!(|a, b = $operand| a * b) };
                (Store $operand:literal) => {{
                    let to = place($operand);
                    for (vector, value) in accumulator.iter().enumerate() {
                        unsafe { store(*value, to, vector) };
                    }
                }};
                ($first:ident, $second:ident) => {{
                    basic!($first 0);
                    basic!($second 1);
                }};
            }
            match instruction.operation {
                Operation::Load => basic!(Load 0),
                Operation::Store => basic!(Store 0),
                Operation::Add => basic!(Add 0),
                Operation::Subtract => basic!(Subtract 0),
                Operation::Multiply => basic!(Multiply 0),
                Operation::LoadAdd => basic!(Load, Add),
                Operation::LoadMultiply => basic!(Load, Multiply),
                Operation::AddAdd => basic!(Add, Add),
                Operation::AddMultiply => basic!(Add, Multiply),
                Operation::AddStore => basic!(Add, Store),
                Operation::SubtractStore => basic!(Subtract, Store),
                Operation::MultiplyAdd => basic!(Multiply, Add),
                Operation::MultiplySubtract => basic!(Multiply, Subtract),
                Operation::MultiplyMultiply => basic!(Multiply, Multiply),
                Operation::MultiplyStore => basic!(Multiply, Store),
                Operation::StoreLoad => basic!(Store, Load),
                Operation::StoreMultiply => basic!(Store, Multiply),
                Operation::StoreStore => basic!(Store, Store),
                Operation::SubtractFrom => each!(|a, b = 0| b - a),

                Operation::Divide => each!(|a, b = 0| a / b),
                Operation::DivideInto => each!(|a, b = 0| b / a),

                Operation::Less => each!(|a, b = 0| a.simd_lt(b).select(one, zero)),
                Operation::Greater => each!(|a, b = 0| a.simd_gt(b).select(one, zero)),
                Operation::LessOrEqual => each!(|a, b = 0| a.simd_le(b).select(one, zero)),
                Operation::GreaterOrEqual => each!(|a, b = 0| a.simd_ge(b).select(one, zero)),
                Operation::Equal => each!(|a, b = 0| a.simd_eq(b).select(one, zero)),
                Operation::Min => each!(|a, b = 0| (a.simd_lt(b) | a.is_nan()).select(a, b)),
                Operation::Max => each!(|a, b = 0| (a.simd_gt(b) | a.is_nan()).select(a, b)),
                Operation::Select => each!(|a, b = 0, c = 1| a.simd_eq(zero).select(c, b)),
                Operation::Mask => each!(|a, b = 0, c = 1| b.simd_eq(zero).select(c, a)),
                Operation::AddProduct => each!(|a, b = 0, c = 1| a + b * c),
                Operation::SubtractProduct => each!(|a, b = 0, c = 1| a - b * c),
                Operation::Negate => each!(|a| -a),
                Operation::Square => each!(|a| a * a),
                Operation::Abs => each!(|a| a.abs()),
                Operation::Sqrt => each!(|a| a.sqrt()),
                Operation::Floor => each!(|a| a.floor()),
                Operation::Round => each!(|a| a.round_ties_even()),
                Operation::Call(number) => {
                    let values = place(0);
                    let others = place(1);
                    unsafe {
                        function(
                            number,
                            std::slice::from_raw_parts_mut(values, block),
                            std::slice::from_raw_parts(others, block),
                        );
                    }
                    each!(|_, b = 0| b);
                }
            }
        }
    }
}
