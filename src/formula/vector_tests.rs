//! The accumulator and the vector functions against plain numbers, with every set of kernels that this processor has.

use super::{
    Evaluator, Expr, Function, Program,
    tests::{any_formula, for_any, in_phi},
};
use crate::{formula::Var, real::Real};
use proptest::{collection::vec, prop_assert};
use spinodal_kernels::{Kernels, Number, Place};

fn evaluate<T: Real>(kernels: &'static Kernels<T>, formula: &Expr, values: &[f64]) -> Vec<f64> {
    let program = Program::new(std::slice::from_ref(formula));
    let mut values: Vec<T> = values.iter().map(|&value| T::of(value)).collect();
    let mut evaluator = Evaluator::with(kernels.cells.as_ref(), &program, &[]);
    unsafe { evaluator.run_in_place(values.len(), &[Place::array(values.as_mut_ptr()); 2]) };
    values.into_iter().map(Into::into).collect()
}

fn check_functions<T: Real>() {
    let sizes = (-250..=16).map(|power| 1.5f32.powi(power)).chain((0..400).map(|step| step as f32 / 64.0));
    let values: Vec<f64> = sizes.flat_map(|size| [size, -size]).map(f64::from).chain([f64::NAN]).collect();
    let unary = Function::NAMED.iter().filter(|named| named.2 == 1).map(|named| format!("{}(phi)", named.0));
    let others = ["atan2(phi, -0.75)", "atan2(-1.25, phi)", "phi^1.5", "max(sqrt(phi), 2)", "min(2, sqrt(phi))"];
    for text in unary.chain(others.map(String::from)) {
        let formula = in_phi(&text);
        let epsilon = T::PRECISION.epsilon();
        let slopes = formula.derivative(Var::Value).at_each(&values);
        for kernels in T::all_kernels() {
            for ((&value, found), slope) in values.iter().zip(evaluate(kernels, &formula, &values)).zip(&slopes) {
                let expected: f64 = T::of(formula.at(value)).into();
                // A few ulp of the result, or of the argument where the function magnifies those.
                let size = expected.abs().max((slope * value).abs().min(1e3 * expected.abs().max(1.0)));
                let ulps = if text.contains('^') { 4.0 + 2.0 * value.abs().ln().abs().min(200.0) } else { 4.0 };
                let is_near = (found - expected).abs() <= ulps * epsilon * size + T::PRECISION.tiny();
                let agrees = if expected.is_finite() { is_near } else { !found.is_finite() };
                assert!(
                    agrees,
                    "{text} at {value:e} with {} in {:?}: {found}, not {expected}",
                    kernels.name,
                    T::PRECISION
                );
            }
        }
    }
}

#[test]
fn vector_functions_are_accurate_and_fail_loudly() {
    check_functions::<f32>();
    check_functions::<f64>();
}

#[test]
fn outputs_may_overwrite_the_inputs_in_any_order() {
    let fields = [0, 1].map(|field| Expr::from(Var::Field(field)));
    for_any(300, (vec(any_formula(), 3), 0..4usize), |(parts, kind)| {
        let a = parts[0].of(&fields[0]);
        let b = parts[1].of(&fields[1]);
        let mixed = parts[2].of(&(&a * &b + &fields[0])) - &a;
        let outputs = match kind {
            0 => [fields[1].clone(), fields[0].clone(), mixed],
            1 => [mixed.clone(), a, mixed],
            2 => [b, mixed, fields[0].clone()],
            _ => [0.5.into(), fields[0].clone(), fields[0].clone()],
        };
        let program = Program::new(&outputs);
        let start = |cell: usize, field: usize| ((cell * 3 + field) as f64).sin();
        for kernels in f64::all_kernels() {
            let mut arrays = [0, 1, 2].map(|field| (0..101).map(|cell| start(cell, field)).collect::<Vec<_>>());
            let stored = arrays.each_mut().map(|array| Place::array(array.as_mut_ptr()));
            let mut evaluator = Evaluator::with(kernels.cells.as_ref(), &program, &[]);
            let inputs = evaluator.inputs().iter().map(|&var| stored[usize::from(var == Var::Field(1))]);
            unsafe { evaluator.run_in_place(101, &inputs.chain(stored).collect::<Vec<_>>()) };
            for cell in [0, 63, 100] {
                let expected = program.evaluate(|var| start(cell, usize::from(var == Var::Field(1))));
                for (array, expected) in arrays.iter().zip(expected) {
                    prop_assert!((array[cell] - expected).abs() < 1e-9 * (1.0 + expected.abs()));
                }
            }
        }
        Ok(())
    });
}

/// Runs a program on two fields, with the outputs over the inputs, by the instructions and by their machine code.
fn check_machine_code<T: Real>(program: &Program) {
    let odd = [0.0, -0.0, 1.0, 2.5, -3.5, f64::NAN, f64::INFINITY, 1e-40];
    let start = |cell: usize, field: usize| {
        if cell < 64 { odd[cell >> (3 * field) & 7] } else { ((cell * 3 + field) as f64).sin() }
    };
    for kernels in T::all_kernels() {
        let evaluator = || Evaluator::with(kernels.cells.as_ref(), program, &[0.75]);
        let native = evaluator().translate();
        assert_eq!(native.is_some(), kernels.name.starts_with("AVX"));
        let [interpreted, translated] = [None, native.as_ref()].map(|native| {
            let mut arrays = [0, 1, 2].map(|field| (0..300).map(|cell| T::of(start(cell, field))).collect::<Vec<_>>());
            let stored = arrays.each_mut().map(|array| Place::array(array.as_mut_ptr()));
            let mut evaluator = evaluator().running(native);
            let inputs = evaluator.inputs().iter().map(|&var| stored[usize::from(var == Var::Field(1))]);
            unsafe { evaluator.run_in_place(300, &inputs.chain(stored).collect::<Vec<_>>()) };
            let bits = |&value: &T| (!value.is_nan()).then(|| Into::<f64>::into(value).to_bits());
            arrays.iter().flatten().map(bits).collect::<Vec<_>>()
        });
        assert!(interpreted == translated, "{} in {:?}: {program:?}", kernels.name, T::PRECISION);
    }
}

#[test]
fn machine_code_gives_the_same_bits_as_the_instructions() {
    use Function::*;
    const FUNCTIONS: [Function; 16] =
        [Add, Sub, Mul, Div, Add, Mul, Less, LessOrEqual, Equal, If, Min, Max, Neg, Abs, Sqrt, Floor];
    const RARE: [Function; 4] = [Round, Tanh, Atan2, Exp];
    // Each call takes any earlier values. With many of them alive at the end, registers must be spilled.
    for_any(400, (vec((0..100usize, vec(0..1000usize, 3)), 1..120), 1..8usize), |(calls, stride)| {
        let mut values: Vec<Expr> =
            vec![Var::Field(0).into(), Var::Field(1).into(), Var::Parameter(0).into(), 0.3.into()];
        for (kind, picks) in calls {
            let function = if kind < 96 { FUNCTIONS[kind % 16] } else { RARE[kind - 96] };
            let arguments =
                picks[..super::compile::arity(function)].iter().map(|pick| values[pick % values.len()].clone());
            values.push(Expr::call(function, arguments.collect::<Vec<_>>()));
        }
        let bounded: Vec<Expr> =
            values.iter().step_by(stride).map(|value| value.apply(Abs).with(Less, 1e6).select(value, 0.1)).collect();
        let forwards: Expr = bounded.iter().cloned().sum();
        let backwards = bounded.iter().rev().fold(forwards.clone(), |rest, value| value - 0.5 * rest);
        let last = values[values.len() - 1].clone();
        let program = Program::new(&if stride % 2 == 0 {
            [backwards, values[0].clone(), last]
        } else {
            [last, backwards, forwards]
        });
        check_machine_code::<f32>(&program);
        check_machine_code::<f64>(&program);
        Ok(())
    });
}
