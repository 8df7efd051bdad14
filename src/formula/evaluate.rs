//! Runs a [`Program`] on the host, a block of cells per instruction, so that the loops vectorise.

use super::{Expr, Function, Program, Var, program::Instruction};
use crate::real::Real;

/// Cells per call: enough to hide the dispatch, few enough for the first-level cache.
pub(crate) const BLOCK: usize = 256;

/// The spare cache line keeps registers from lying a multiple of 4 KiB apart, where a processor
/// mistakes loads from one for loads of what it has just stored to another.
#[derive(Clone)]
#[repr(C, align(64))]
struct Register<T>([T; BLOCK], u8);

pub(crate) struct Evaluator<'a, T> {
    program: &'a Program,
    registers: Vec<Register<T>>,
}

impl<'a, T: Real> Evaluator<'a, T> {
    pub fn new(program: &'a Program, parameters: &[f64]) -> Self {
        let register = |instruction: &Instruction| {
            let value = match *instruction {
                Instruction::Number(bits) => f64::from_bits(bits),
                Instruction::Input(Var::Parameter(index)) => parameters[index],
                _ => 0.0,
            };
            Register([T::of(value); BLOCK], 0)
        };
        Self { program, registers: program.instructions.iter().map(register).collect() }
    }

    /// Evaluates `count` cells, at most [`BLOCK`]; `load` supplies each input's values.
    #[inline(always)]
    pub fn run(&mut self, count: usize, mut load: impl FnMut(Var, &mut [T])) {
        for (index, instruction) in self.program.instructions.iter().enumerate() {
            let (earlier, rest) = self.registers.split_at_mut(index);
            let result = &mut rest[0].0[..count];
            match *instruction {
                Instruction::Number(_) | Instruction::Input(Var::Parameter(_)) => (),
                Instruction::Input(var) => load(var, result),
                Instruction::Call(function, [a, b, c]) => {
                    apply(function, result, [&earlier[a].0, &earlier[b].0, &earlier[c].0]);
                }
            }
        }
    }

    #[inline(always)]
    pub fn output(&self, index: usize) -> &[T; BLOCK] {
        &self.registers[self.program.outputs[index]].0
    }
}

#[inline(always)]
fn apply<T: Real>(function: Function, result: &mut [T], operands: [&[T; BLOCK]; 3]) {
    // A loop per cheap function, so that each is compiled for a known one.
    macro_rules! specialise {
        ($($name:ident)*) => {
            match function {
                $(Function::$name => apply_each(Function::$name, result, operands),)*
                _ => apply_slowly(function, result, operands),
            }
        };
    }
    specialise!(Add Sub Mul Div Neg Less LessOrEqual Equal If Min Max Abs Floor Round Sqrt);
}

#[inline(always)]
fn apply_each<T: Real>(function: Function, result: &mut [T], [a, b, c]: [&[T; BLOCK]; 3]) {
    for (((result, a), b), c) in result.iter_mut().zip(a).zip(b).zip(c) {
        *result = function.apply(*a, *b, *c);
    }
}

#[inline(never)]
fn apply_slowly<T: Real>(function: Function, result: &mut [T], operands: [&[T; BLOCK]; 3]) {
    apply_each(function, result, operands);
}

impl Expr {
    /// The values of a formula in one variable.
    pub fn at_each(&self, values: &[f64]) -> Vec<f64> {
        let program = Program::new(std::slice::from_ref(self));
        let mut evaluator = Evaluator::new(&program, &[]);
        let mut results = Vec::with_capacity(values.len());
        for block in values.chunks(BLOCK) {
            evaluator.run(block.len(), |_, input| input.copy_from_slice(block));
            results.extend_from_slice(&evaluator.output(0)[..block.len()]);
        }
        results
    }
}
