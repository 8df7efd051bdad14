//! Turns a [`Program`] into instructions for the CPU's accumulator.

use super::{
    Function, Program, Var,
    program::Instruction::{Call, Input, Number},
};
use spinodal_kernels::{Elementary, Instruction, Native, Operation};
use std::sync::{Arc, OnceLock};

/// A compiled program. Operands are numbers of *places*: first the inputs, then the outputs, then the blocks.
#[derive(Clone)]
pub(super) struct Code {
    pub instructions: Vec<Instruction>,
    pub inputs: Vec<Var>,
    /// What each of the places that are a single block of cells holds.
    pub blocks: Vec<BlockContent>,
    /// The function that each [`Operation::Call`] stands for, by its number.
    pub calls: Vec<(Function, Elementary)>,
    /// The machine code for f32 and for f64, once it has been asked for.
    pub native: Arc<[OnceLock<Option<Native>>; 2]>,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum BlockContent {
    Number(f64),
    Parameter(usize),
    Temporary,
}

/// How a function is run on the accumulator.
enum Form {
    Unary(Operation),
    /// The operation if the accumulator holds the first argument, and the one if it holds the second.
    Binary(Operation, Operation),
    Select,
    Call(Elementary),
}

fn form(function: Function) -> Form {
    use Operation as Op;
    match function {
        Function::Add => Form::Binary(Op::Add, Op::Add),
        Function::Sub => Form::Binary(Op::Subtract, Op::SubtractFrom),
        Function::Mul => Form::Binary(Op::Multiply, Op::Multiply),
        Function::Div => Form::Binary(Op::Divide, Op::DivideInto),
        Function::Less => Form::Binary(Op::Less, Op::Greater),
        Function::LessOrEqual => Form::Binary(Op::LessOrEqual, Op::GreaterOrEqual),
        Function::Equal => Form::Binary(Op::Equal, Op::Equal),
        Function::Min => Form::Binary(Op::Min, Op::Min),
        Function::Max => Form::Binary(Op::Max, Op::Max),
        Function::If => Form::Select,
        Function::Neg => Form::Unary(Op::Negate),
        Function::Abs => Form::Unary(Op::Abs),
        Function::Sqrt => Form::Unary(Op::Sqrt),
        Function::Floor => Form::Unary(Op::Floor),
        Function::Round => Form::Unary(Op::Round),
        Function::Pow => Form::Call(Elementary::Pow),
        Function::Sign => Form::Call(Elementary::Sign),
        Function::Ceil => Form::Call(Elementary::Ceil),
        Function::Exp => Form::Call(Elementary::Exp),
        Function::Expm1 => Form::Call(Elementary::Expm1),
        Function::Log => Form::Call(Elementary::Log),
        Function::Sin => Form::Call(Elementary::Sin),
        Function::Cos => Form::Call(Elementary::Cos),
        Function::Tan => Form::Call(Elementary::Tan),
        Function::Asin => Form::Call(Elementary::Asin),
        Function::Acos => Form::Call(Elementary::Acos),
        Function::Atan => Form::Call(Elementary::Atan),
        Function::Atan2 => Form::Call(Elementary::Atan2),
        Function::Sinh => Form::Call(Elementary::Sinh),
        Function::Cosh => Form::Call(Elementary::Cosh),
        Function::Tanh => Form::Call(Elementary::Tanh),
        Function::Asinh => Form::Call(Elementary::Asinh),
        Function::Acosh => Form::Call(Elementary::Acosh),
        Function::Atanh => Form::Call(Elementary::Atanh),
        Function::Spatial(_) => unreachable!("what is compiled has no operators"),
    }
}

/// The number of a call's operands that count.
pub(super) fn arity(function: Function) -> usize {
    if let Function::Spatial(operator) = function {
        return 2 + usize::from(operator == super::Spatial::Diffusion);
    }
    match form(function) {
        Form::Select => 3,
        Form::Binary(..) | Form::Call(Elementary::Pow | Elementary::Atan2) => 2,
        Form::Unary(_) | Form::Call(_) => 1,
    }
}

struct Compiler {
    code: Code,
    first_block: usize,
    /// By register: where it is stored, if it is.
    places: Vec<Option<u32>>,
    /// By register: how many uses it has left.
    uses: Vec<usize>,
    /// The temporary blocks that are free again.
    spare: Vec<u32>,
    /// The register that the accumulator holds.
    held: Option<usize>,
    /// The factors of a product that the next call adds to the accumulator, or subtracts from it.
    product: Option<[usize; 2]>,
}

impl std::fmt::Debug for Code {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        self.instructions.fmt(formatter)
    }
}

impl Code {
    pub fn new(program: &Program) -> Self {
        let inputs: Vec<Var> = super::wgsl::arguments(program).collect();
        let mut compiler = Compiler {
            first_block: inputs.len() + program.outputs.len(),
            code: Self {
                instructions: Vec::new(),
                inputs,
                blocks: Vec::new(),
                calls: Vec::new(),
                native: Arc::default(),
            },
            places: vec![None; program.instructions.len()],
            uses: vec![0; program.instructions.len()],
            spare: Vec::new(),
            held: None,
            product: None,
        };
        for instruction in &program.instructions {
            if let Call(function, operands) = instruction {
                operands[..arity(*function)].iter().for_each(|&operand| compiler.uses[operand] += 1);
            }
        }
        program.outputs.iter().for_each(|&output| compiler.uses[output] += 1);

        for (register, instruction) in program.instructions.iter().enumerate() {
            compiler.places[register] = match *instruction {
                Number(bits) => Some(compiler.add_block(BlockContent::Number(f64::from_bits(bits)))),
                Input(Var::Parameter(index)) => Some(compiler.add_block(BlockContent::Parameter(index))),
                Input(var) => compiler.code.inputs.iter().position(|&input| input == var).map(|place| place as u32),
                Call(Function::Mul, [a, b, _]) if compiler.joins_a_sum(program, register, [a, b]) => {
                    compiler.product = Some([a, b]);
                    None
                }
                Call(function, _) if let Some(factors) = compiler.product.take() => {
                    compiler.add_product(register, function, factors);
                    None
                }
                Call(function, operands) => compiler.call(register, function, operands),
            };
        }
        compiler.store_outputs(&program.outputs);
        compiler.code
    }
}

impl Compiler {
    fn add_block(&mut self, block: BlockContent) -> u32 {
        self.code.blocks.push(block);
        (self.first_block + self.code.blocks.len() - 1) as u32
    }

    fn temporary(&mut self) -> u32 {
        self.spare.pop().unwrap_or_else(|| self.add_block(BlockContent::Temporary))
    }

    /// Appends an instruction, fused with the one before if there is an operation for both.
    fn emit(&mut self, operation: Operation, operands: [u32; 2]) {
        if let Some(last) = self.code.instructions.last_mut()
            && let Some(both) = last.operation.then(operation)
        {
            *last = Instruction { operation: both, operands: [last.operands[0], operands[0]] };
        } else {
            self.code.instructions.push(Instruction { operation, operands });
        }
    }

    /// Stores the accumulator in a temporary block, and returns that place.
    fn store(&mut self) -> u32 {
        let place = self.temporary();
        self.emit(Operation::Store, [place; 2]);
        place
    }

    /// A register's place. A register without one is in the accumulator, and is stored now.
    fn place(&mut self, register: usize) -> u32 {
        let place = self.places[register].unwrap_or_else(|| self.store());
        *self.places[register].insert(place)
    }

    fn load(&mut self, register: usize) {
        if self.held != Some(register) {
            let place = self.place(register);
            self.emit(Operation::Load, [place; 2]);
            self.held = Some(register);
        }
    }

    /// Whether the only use of a `product` is the next call, which adds it to the accumulator or subtracts it.
    fn joins_a_sum(&self, program: &Program, product: usize, factors: [usize; 2]) -> bool {
        let Some(held) = self.held.filter(|held| self.uses[product] == 1 && !factors.contains(held)) else {
            return false;
        };
        match program.instructions[product + 1..].iter().find(|instruction| matches!(instruction, Call(..))) {
            Some(&Call(Function::Add, [a, b, _])) => [a, b] == [held, product] || [a, b] == [product, held],
            Some(&Call(Function::Sub, [a, b, _])) => [a, b] == [held, product],
            _ => false,
        }
    }

    /// Compiles that next call, whose result is `register`.
    fn add_product(&mut self, register: usize, function: Function, factors: [usize; 2]) {
        let held = self.held.expect("it is the other term");
        [held, factors[0], factors[1]].into_iter().for_each(|operand| self.uses[operand] -= 1);
        if self.uses[held] > 0 {
            self.place(held);
        }
        let places = factors.map(|factor| self.place(factor));
        self.emit(if function == Function::Add { Operation::AddProduct } else { Operation::SubtractProduct }, places);
        self.held = Some(register);
        [held, factors[0], factors[1]].into_iter().for_each(|operand| self.release(operand));
    }

    /// Compiles a call whose result is `register`, and returns the result's place, if it has one yet.
    fn call(&mut self, register: usize, function: Function, operands @ [a, b, c]: [usize; 3]) -> Option<u32> {
        operands[..arity(function)].iter().for_each(|&operand| self.uses[operand] -= 1);
        if let Some(held) = self.held.filter(|&held| self.uses[held] > 0) {
            self.place(held);
        }
        let mut result = None;
        let (first, operation, places) = match form(function) {
            Form::Unary(operation) => (a, operation, [0; 2]),
            Form::Binary(Operation::Multiply, _) if a == b => (a, Operation::Square, [0; 2]),
            Form::Binary(_, reversed) if self.held == Some(b) => (b, reversed, [self.place(a); 2]),
            Form::Binary(operation, _) => (a, operation, [self.place(b); 2]),
            Form::Select if self.held == Some(b) => (b, Operation::Mask, [self.place(a), self.place(c)]),
            Form::Select => (a, Operation::Select, [self.place(b), self.place(c)]),
            Form::Call(elementary) => {
                // A function of one argument ignores the second, which may then be any other place.
                let second = if arity(function) == 2 { self.place(b) } else { self.code.inputs.len() as u32 };
                self.load(a);
                let calls = &mut self.code.calls;
                if !calls.contains(&(function, elementary)) {
                    calls.push((function, elementary));
                }
                let number = calls.iter().position(|call| call.0 == function).expect("it is there") as u8;
                (a, Operation::Call(number), [*result.insert(self.store()), second])
            }
        };
        self.load(first);
        self.emit(operation, places);
        self.held = Some(register);
        for operand in operands {
            self.release(operand);
        }
        result
    }

    /// Frees a register's temporary block, once it has no use left.
    fn release(&mut self, register: usize) {
        let block = self.places[register].and_then(|place| (place as usize).checked_sub(self.first_block));
        if self.uses[register] == 0
            && block.is_some_and(|block| matches!(self.code.blocks[block], BlockContent::Temporary))
        {
            self.spare.extend(self.places[register].take());
        }
    }

    /// Stores the outputs. One may lie where an input does, so none is stored before all inputs are read.
    fn store_outputs(&mut self, outputs: &[usize]) {
        let inputs = self.code.inputs.len();
        for &output in outputs {
            if self.places[output].is_some_and(|place| (place as usize) < inputs) {
                if let Some(held) = self.held.filter(|held| outputs.contains(held)) {
                    self.place(held);
                }
                self.load(output);
                self.places[output] = None;
            }
        }
        let mut order: Vec<usize> = (0..outputs.len()).collect();
        order.sort_by_key(|&index| (self.held != Some(outputs[index]), outputs[index]));
        for index in order {
            self.load(outputs[index]);
            self.emit(Operation::Store, [(inputs + index) as u32; 2]);
        }
    }
}
