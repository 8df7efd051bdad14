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
