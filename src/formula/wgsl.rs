//! Prints a [`Program`] as a WGSL function. Only numbers and names of ours reach the shader, never
//! a user's text.

use super::{Function::*, Program, Var, program::Instruction};

/// A number of the kernel's scalar type.
pub(crate) fn literal(number: f64) -> String {
    format!("real({number:?})")
}

/// What the generated function takes, in order. Parameters come from the launch instead.
pub(crate) fn arguments(program: &Program) -> impl Iterator<Item = Var> {
    program.inputs().filter(|var| !matches!(var, Var::Parameter(_)))
}

/// `fn name(inputs...) -> array<real, outputs>`. `coefficient` spells the numbers that are added or multiplied.
pub(crate) fn function(
    program: &Program,
    name: &str,
    name_of: impl Fn(Var) -> String,
    mut coefficient: impl FnMut(f64) -> String,
) -> String {
    let operand = |register: usize| match program.instructions[register] {
        Instruction::Number(bits) => literal(f64::from_bits(bits)),
        Instruction::Input(Var::Parameter(index)) => format!("launch.parameter_{index}"),
        Instruction::Input(var) => name_of(var),
        Instruction::Call(..) => format!("r{register}"),
    };
    let inputs: Vec<String> = arguments(program).map(|var| format!("{}: real", name_of(var))).collect();
    let result = format!("array<real, {}>", program.outputs.len());
    let mut code = format!("fn {name}({}) -> {result} {{\n", inputs.join(", "));
    for (register, instruction) in program.instructions.iter().enumerate() {
        let Instruction::Call(function, operands) = *instruction else { continue };
        let [a, b, c] = operands.map(operand);
        let symbol = function.symbol();
        let mut term = |register: usize| match program.instructions[register] {
            Instruction::Number(bits) => coefficient(f64::from_bits(bits)),
            _ => operand(register),
        };
        let value = match function {
            Add | Sub | Mul => format!("{} {symbol} {}", term(operands[0]), term(operands[1])),
            Div => format!("{} / {b}", term(operands[0])),
            Neg => format!("-{a}"),
            Less | LessOrEqual | Equal => format!("select(real(0), real(1), ({a}) {symbol} ({b}))"),
            If => format!("select({c}, {b}, {a} != 0)"),
            Abs | Sign | Sqrt => format!("{symbol}({a})"),
            Min | Max | Pow | Atan2 => format!("math_{symbol}({a}, {b})"),
            _ => format!("math_{symbol}({a})"),
        };
        code += &format!("    let r{register} = {value};\n");
    }
    let outputs: Vec<String> = program.outputs.iter().map(|&register| operand(register)).collect();
    code + &format!("    return {result}({});\n}}\n", outputs.join(", "))
}
