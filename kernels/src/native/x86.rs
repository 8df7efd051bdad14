//! The few instructions of AVX2 and AVX-512 that formulas need, as bytes.
//!
//! A segment follows the System V convention. `rdi` points to the arrays' addresses, `rsi` to the blocks, and `rdx` to the
//! workspace. `rax` is the present vector's offset in its block, and `rcx` holds one array's address at a time.

use super::graph::{Binary, Comparison, Unary};
use crate::machine::VECTORS;

/// The kind of vector to write code for.
#[derive(Clone, Copy)]
pub(crate) struct Vectors {
    /// 32 for AVX2, and 64 for AVX-512.
    pub bytes: usize,
    pub number_bytes: usize,
}

pub(super) type Register = usize;

/// Offsets count vectors.
#[derive(Clone, Copy)]
pub(super) enum Operand {
    Register(Register),
    /// An array, and an offset from its present vector.
    Array(usize, usize),
    /// An offset from the present vector of the first block.
    Temporary(usize),
    /// An offset from the start of the first block.
    Constant(usize),
    Workspace(usize),
}

const RCX: u8 = 1;
const RDX: u8 = 2;
const RSI: u8 = 6;
/// Under AVX2 this register takes the results of comparisons, and under AVX-512 `k1` does.
const MASK: Register = 15;
const K1: usize = 1;

/// An instruction's table of opcodes, and its byte there. Tables 1 to 3 are those of `0F`, `0F38` and `0F3A`.
#[derive(Clone, Copy)]
struct Opcode(u8, u8);

pub(super) struct Assembler {
    vectors: Vectors,
    bytes: Vec<u8>,
    /// The array whose address `rcx` holds.
    array: Option<usize>,
    /// Whether every offset has fitted its four bytes.
    is_sound: bool,
}

/// Runs a segment.
pub(super) unsafe fn enter<T>(_code: *const u8, _addresses: *const *mut T, _blocks: *mut T, _workspace: *mut T) {
    #[cfg(target_arch = "x86_64")]
    unsafe {
        type Segment<T> = unsafe extern "sysv64" fn(*const *mut T, *mut T, *mut T);
        std::mem::transmute::<*const u8, Segment<T>>(_code)(_addresses, _blocks, _workspace);
    }
}

impl Assembler {
    pub fn new(vectors: Vectors) -> Self {
        Self { vectors, bytes: Vec::new(), array: None, is_sound: true }
    }

    fn is_wide(&self) -> bool {
        self.vectors.bytes == 64
    }

    fn is_double(&self) -> bool {
        self.vectors.number_bytes == 8
    }

    pub fn register_count(&self) -> usize {
        if self.is_wide() { 32 } else { MASK }
    }

    pub fn position(&self) -> usize {
        self.bytes.len()
    }

    pub fn rewind(&mut self, position: usize) {
        self.bytes.truncate(position);
    }

    pub fn finish(self) -> Option<Vec<u8>> {
        self.is_sound.then_some(self.bytes)
    }

    /// Returns where the loop's body begins.
    pub fn begin_loop(&mut self) -> usize {
        self.bytes.extend([0x31, 0xC0]); // xor eax, eax
        self.array = None;
        self.position()
    }

    /// Ends a body that has taken so many vectors, and the function.
    pub fn end_loop(&mut self, start: usize, vectors: usize) {
        self.bytes.push(0x05); // add eax
        self.offset((vectors * self.vectors.bytes) as isize);
        self.bytes.push(0x3D); // cmp eax
        self.offset((VECTORS * self.vectors.bytes) as isize);
        self.bytes.extend([0x0F, 0x82]); // jb
        self.offset(start as isize - (self.position() + 4) as isize);
        self.bytes.extend([0xC5, 0xF8, 0x77, 0xC3]); // vzeroupper; ret
    }

    fn offset(&mut self, offset: isize) {
        self.is_sound &= i32::try_from(offset).is_ok();
        self.bytes.extend((offset as i32).to_le_bytes());
    }

    pub fn store(&mut self, to: Operand, from: Register) {
        self.encode(Opcode(1, 0x11), [from, 0], to, false);
    }

    pub fn unary(&mut self, operation: Unary, result: Register, operand: Operand) {
        // Bit 3 of a rounding mode keeps it from signalling.
        let rounding = Opcode(3, 0x08 + u8::from(self.is_double()));
        let (opcode, mode) = match operation {
            Unary::Copy => (Opcode(1, 0x10), None),
            Unary::Sqrt => (Opcode(1, 0x51), None),
            Unary::Round => (rounding, Some(0x08)),
            Unary::Floor => (rounding, Some(0x09)),
        };
        self.encode(opcode, [result, 0], operand, false);
        self.bytes.extend(mode);
    }

    pub fn binary(&mut self, operation: Binary, result: Register, left: Register, right: Operand) {
        let byte = match operation {
            Binary::AndNot => 0x55,
            Binary::Xor => 0x57,
            Binary::Add => 0x58,
            Binary::Multiply => 0x59,
            Binary::Subtract => 0x5C,
            Binary::Min => 0x5D,
            Binary::Divide => 0x5E,
            Binary::Max => 0x5F,
        };
        self.encode(Opcode(1, byte), [result, left], right, false);
    }

    pub fn choose(
        &mut self,
        comparison: Comparison,
        result: Register,
        (left, right): (Register, Operand),
        then: Operand,
        otherwise: Register,
    ) {
        self.encode(Opcode(1, 0xC2), [if self.is_wide() { K1 } else { MASK }, left], right, false);
        self.bytes.push(match comparison {
            Comparison::Equal => 0x00,
            Comparison::Less => 0x11,
            Comparison::LessOrEqual => 0x12,
            Comparison::Unordered => 0x03,
        });
        if self.is_wide() {
            self.encode(Opcode(2, 0x65), [result, otherwise], then, true);
        } else {
            self.encode(Opcode(3, 0x4A + u8::from(self.is_double())), [result, otherwise], then, false);
            self.bytes.push((MASK << 4) as u8);
        }
    }

    /// Writes an instruction with a VEX or an EVEX prefix. The second register is 0 if it has none.
    fn encode(&mut self, Opcode(table, byte): Opcode, [first, second]: [Register; 2], last: Operand, is_masked: bool) {
        if let Operand::Array(array, _) = last
            && self.array.replace(array) != Some(array)
        {
            self.bytes.extend([0x48, 0x8B, 0x8F]); // mov rcx, [rdi + offset]
            self.offset((array * size_of::<usize>()) as isize);
        }
        // The prefixes hold the registers' high bits inverted.
        let third = if let Operand::Register(register) = last { register } else { 0 };
        let inverted = |register: Register, bit: u32| (!register >> bit & 1) as u8;
        let high_bits = inverted(first, 3) << 7 | inverted(third, 4) << 6 | inverted(third, 3) << 5;
        let is_double = u8::from(self.is_double());
        let second_and_type = (!second as u8 & 15) << 3 | if table == 1 { is_double } else { 1 };
        if self.is_wide() {
            let length_and_mask = 2 << 5 | inverted(second, 4) << 3 | if is_masked { K1 as u8 } else { 0 };
            let opening = high_bits | inverted(first, 4) << 4 | table;
            self.bytes.extend([0x62, opening, is_double << 7 | second_and_type | 4, length_and_mask, byte]);
        } else {
            self.bytes.extend([0xC4, high_bits | table, second_and_type | 4, byte]);
        }

        let first = (first as u8 & 7) << 3;
        let (base, is_indexed, offset) = match last {
            Operand::Register(register) => return self.bytes.push(0xC0 | first | register as u8 & 7),
            Operand::Array(_, offset) => (RCX, true, offset),
            Operand::Temporary(offset) => (RSI, true, offset),
            Operand::Constant(offset) => (RSI, false, offset),
            Operand::Workspace(offset) => (RDX, false, offset),
        };
        match is_indexed {
            true => self.bytes.extend([0x84 | first, base]), // [base + rax + offset]
            false => self.bytes.push(0x80 | first | base),
        }
        self.offset((offset * self.vectors.bytes) as isize);
    }
}
