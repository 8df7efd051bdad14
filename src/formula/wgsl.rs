//! Prints a [`Program`] as a WGSL function. Only numbers and names of ours reach the shader, never
//! a user's text.

use super::{Function::*, Program, Var, program::Instruction};

/// A number of the kernel's scalar type.
pub(crate) fn literal(number: f64) -> String {
    format!("real({number:?})")
}

/// Whether the f64 with these bits has no fraction.
fn is_power_of_two(bits: u64) -> bool {
    bits.trailing_zeros() >= f64::MANTISSA_DIGITS - 1
}

/// What the generated function takes, in order. Parameters come from the launch instead.
pub(crate) fn arguments(program: &Program) -> impl Iterator<Item = Var> {
    program.inputs().filter(|var| !matches!(var, Var::Parameter(_)))
}

/// `fn name(inputs...) -> array<real, outputs>`. `coefficient` spells the numbers, except those that a compiler
/// gains by knowing: the arguments of functions such as `pow`, and divisors that are powers of 2.
pub(crate) fn function(
    program: &Program,
    name: &str,
    name_of: impl Fn(Var) -> String,
    mut coefficient: impl FnMut(f64) -> String,
) -> String {
    // Only calls are counted, so that their names do not change where two numbers happen to be equal.
    let calls: Vec<usize> = (0..program.instructions.len())
        .filter(|&at| matches!(program.instructions[at], Instruction::Call(..)))
        .collect();
    let operand = |register: usize| match program.instructions[register] {
        Instruction::Number(bits) => literal(f64::from_bits(bits)),
        Instruction::Input(Var::Parameter(index)) => format!("launch.parameter_{index}"),
        Instruction::Input(var) => name_of(var),
        Instruction::Call(..) => format!("r{}", calls.partition_point(|&call| call < register)),
    };
    let inputs: Vec<String> = arguments(program).map(|var| format!("{}: real", name_of(var))).collect();
    let result = format!("array<real, {}>", program.outputs.len());
    let mut code = format!("fn {name}({}) -> {result} {{\n", inputs.join(", "));
    for (register, instruction) in program.instructions.iter().enumerate() {
        let Instruction::Call(function, operands) = *instruction else { continue };
        let symbol = function.symbol();
        let mut term = |index: usize| match program.instructions[operands[index]] {
            Instruction::Number(bits) if (function, index) != (Div, 1) || !is_power_of_two(bits) => {
                coefficient(f64::from_bits(bits))
            }
            _ => operand(operands[index]),
        };
        let [a, b, _] = operands.map(operand);
        let value = match function {
            Add | Sub | Mul | Div => format!("{} {symbol} {}", term(0), term(1)),
            Neg => format!("-{a}"),
            Less | LessOrEqual | Equal => format!("select(real(0), real(1), ({}) {symbol} ({}))", term(0), term(1)),
            If => format!("select({}, {}, {a} != 0)", term(2), term(1)),
            Abs | Sign | Sqrt => format!("{symbol}({a})"),
            Min | Max => format!("math_{symbol}({}, {})", term(0), term(1)),
            Pow | Atan2 => format!("math_{symbol}({a}, {b})"),
            _ => format!("math_{symbol}({a})"),
        };
        code += &format!("    let {} = {value};\n", operand(register));
    }
    let outputs: Vec<String> = program.outputs.iter().map(|&register| operand(register)).collect();
    code + &format!("    return {result}({});\n}}\n", outputs.join(", "))
}
