//! Translates the accumulator's instructions into machine code, in which a formula's values stay in registers. The results
//! are the same to the last bit, so wherever there is no translation, [`crate::machine`] runs the instructions themselves.
//!
//! A call of a function works on a whole block. So the code is cut into *segments* at the calls, and each is a loop over
//! a block's vectors.

mod graph;
mod registers;
mod x86;

pub(crate) use x86::Vectors;

use crate::{Aligned, Instruction, Number, Place, Prefetch, machine};
use memmap2::{Mmap, MmapMut};

/// What an operand of the instructions is.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Role {
    /// An input or an output.
    Array,
    /// A block with one number in all its cells.
    Constant,
    /// A block that nothing reads after the last instruction.
    Temporary,
}

/// The numbers that operations need, in the order in which a [`Workspace`] begins with them.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Literal {
    Zero,
    One,
    SignBit,
}

const LITERALS: [f64; 3] = [0.0, 1.0, -0.0];

/// A call that follows a segment: the function's number, and its two places.
type Call = (u8, [u32; 2]);

/// Machine code for some instructions.
pub struct Native {
    code: Mmap,
    /// Where each segment begins in the code, unless it is empty, and the call after it.
    segments: Vec<(Option<usize>, Option<Call>)>,
    /// The places begin with so many arrays.
    arrays: usize,
    vectors: Vectors,
    /// The most values that a segment has outside the registers.
    spills: usize,
    /// About how many butterflies take as long as a block.
    cost: usize,
}

/// One thread's memory for running a [`Native`].
pub struct Workspace<T> {
    /// The address of each array's present block.
    addresses: Vec<*mut T>,
    /// A vector for each [`Literal`], and then for each spilled value.
    vectors: Aligned<T>,
}

impl Native {
    /// `roles` has the arrays first. `None` if the system lets no program write code.
    pub(crate) fn new(instructions: &[Instruction], roles: &[Role], vectors: Vectors) -> Option<Self> {
        let arrays = roles.iter().take_while(|&&role| role == Role::Array).count();
        let mut assembler = x86::Assembler::new(vectors);
        let mut spills = 0;
        let mut segments = Vec::new();
        for (graph, call) in graph::segments(instructions, roles) {
            segments.push(((!graph.stores.is_empty()).then(|| assembler.position()), call));
            spills = spills.max(registers::write_loop(&mut assembler, &graph, roles, arrays));
        }
        let bytes = assembler.finish()?;
        let mut code = MmapMut::map_anon(bytes.len()).ok()?;
        code.copy_from_slice(&bytes);
        let cost = instructions.len().div_ceil(16);
        Some(Self { code: code.make_exec().ok()?, segments, arrays, vectors, spills, cost })
    }

    /// About how many butterflies take as long as a block does.
    pub fn butterflies_per_block(&self) -> usize {
        self.cost
    }

    pub fn workspace<T: Number>(&self) -> Workspace<T> {
        assert_eq!(size_of::<T>(), self.vectors.number_bytes);
        let lanes = self.vectors.bytes / size_of::<T>();
        let mut vectors = Aligned::zeros((LITERALS.len() + self.spills) * lanes);
        vectors.chunks_exact_mut(lanes).zip(LITERALS).for_each(|(vector, literal)| vector.fill(T::of(literal)));
        Workspace { addresses: vec![std::ptr::null_mut(); self.arrays], vectors }
    }

    /// As [`crate::Cells::run`].
    ///
    /// # Safety
    /// As there. The places after the arrays must lie end to end, and the workspace must be one of this code.
    pub unsafe fn run<T: Number>(
        &self,
        Workspace { addresses, vectors }: &mut Workspace<T>,
        places: &[Place<T>],
        blocks: usize,
        function: &machine::Callback<T>,
        ahead: &mut Prefetch,
    ) {
        let block = machine::VECTORS * self.vectors.bytes / size_of::<T>();
        let (arrays, others) = places.split_at(self.arrays);
        let first_block = others.first().map_or(std::ptr::null_mut(), |place| place.at(0));
        let streams = machine::streams(arrays);
        for first in (0..blocks).map(|index| index * block) {
            machine::prefetch_streams(streams, first, block);
            ahead.advance_by(self.cost);
            addresses.iter_mut().zip(arrays).for_each(|(address, place)| *address = place.at(first));
            for &(start, call) in &self.segments {
                // SAFETY: a segment begins there, and touches only these blocks and the workspace.
                unsafe {
                    if let Some(start) = start {
                        x86::enter(self.code.as_ptr().add(start), addresses.as_ptr(), first_block, vectors.address());
                    }
                    if let Some((number, [values, others])) =
                        call.map(|(number, both)| (number, both.map(|place| places[place as usize].at(first))))
                    {
                        function(
                            number,
                            std::slice::from_raw_parts_mut(values, block),
                            std::slice::from_raw_parts(others, block),
                        );
                    }
                }
            }
        }
    }
}
