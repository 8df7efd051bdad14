//! The two keys of `[model]` that take more than a formula's parsing: the potential, and the Fourier term.

use super::{
    keys,
    section::Section,
    value::{Item, Names},
};
use crate::{
    error::Result,
    formula::{Evaluator, Expr, Function, Program, Var},
    grid::{AXIS_NAMES, Boundary, Grid},
    model::Potential,
    real::Precision,
    text,
};

pub(super) fn potential(section: &mut Section, names: &Names) -> Result<Potential> {
    let item = section.get_or("potential", "double-well");
    let word = item.text().unwrap_or_default();
    let known = Potential::NAMED.map(|named| named.0);
    match keys::canonical(word, known) {
        Some("double-well") => return Ok(Potential::DoubleWell),
        Some("high-order") => {
            return Ok(Potential::HighOrder { alpha: section.get_or("alpha", "2").whole(names, 1, 100)? as f64 });
        }
        Some("logarithmic") => {
            let theta = section.require("theta", "0.8")?.positive(names)?;
            return Ok(Potential::Logarithmic { theta, theta_c: section.get_or("theta_c", "1").non_negative(names)? });
        }
        Some(_) => {
            let is_even = |alpha: f64| (2.0..=1000.0).contains(&alpha) && alpha % 2.0 == 0.0;
            let alpha = section.get_or("alpha", "2").number_where(names, is_even, "an even number from 2 to 1000")?;
            return Ok(Potential::ModicaMortola { alpha });
        }
        None => (),
    }
    let is_name = word.len() > 3
        && !word.contains("phi")
        && word.chars().all(|character| character.is_alphabetic() || "-_ ".contains(character));
    let energy = item.equation(names).map_err(|fault| {
        let hint = text::did_you_mean(word, known);
        if is_name { item.must(format!("be {}, or a formula in phi{hint}", text::alternatives(known))) } else { fault }
    })?;
    let bulk = if energy.has_operators() { energy.in_uniform_state() } else { energy.clone() };
    match Program::new(&[bulk.derivative(Var::Value), bulk]).numbers().find(|number| !number.is_finite()) {
        Some(number) => Err(item.error(format!("a part of `{}` or of its derivative is {number}", item.key))),
        None => Ok(Potential::Formula(energy)),
    }
}

/// The term as a formula in the wave vector, and whether it is oblique: even under `k -> -k`, but not along each axis.
pub(super) fn fourier_term(item: &Item, names: &Names, grid: &Grid, precision: Precision) -> Result<(Expr, bool)> {
    let parts = [0, 1, 2].map(|axis| if axis < grid.axes.len() { Expr::from(Var::Position(axis)) } else { 0.0.into() });
    let length = parts.iter().map(|part| part.pow(2.0)).sum::<Expr>().apply(Function::Sqrt);
    let own: Names =
        ["kx", "ky", "kz", "k"].map(String::from).into_iter().zip(parts.into_iter().chain([length])).collect();
    if let Some((name, _)) = own.iter().find(|own| names.iter().any(|name| name.0 == own.0)) {
        return Err(item.error(format!("`{name}` is a wavenumber here, and also a constant; rename the constant")));
    }
    let term = item.formula(&[&names[..], &own].concat())?;

    let program = Program::new(std::slice::from_ref(&term));
    let component = |var: Var, mode: [f64; 3]| if let Var::Position(axis) = var { mode[axis] } else { f64::NAN };
    let mut in_f32 = Evaluator::<f32>::new(&program, &[]);
    let mut is_oblique = false;
    for mode in some_modes(grid) {
        let mirrored = |axes: &[usize]| {
            let mode = [0, 1, 2].map(|axis| if axes.contains(&axis) { -mode[axis] } else { mode[axis] });
            program.evaluate(|var| component(var, mode))[0]
        };
        let value = mirrored(&[]);
        let is_even = |axes: &[usize]| (mirrored(axes) - value).abs() <= 1e-9 * value.abs().max(mirrored(axes).abs());
        let odd_axes: Vec<usize> = (0..grid.axes.len()).filter(|&axis| !is_even(&[axis])).collect();
        in_f32.run(1, |var, input| input[0] = component(var, mode) as f32);
        let place = || format!("at k = ({})", mode.map(text::rounded)[..grid.axes.len()].join(", "));
        if !value.is_finite() {
            return Err(item.must(format!("be finite except at k = 0, but is {value} {}", place())));
        } else if !is_even(&[0, 1, 2]) {
            return Err(item.must(format!("be even under k -> -k, as an energy's is; it is not {}", place())));
        } else if let Some(&axis) = odd_axes.iter().find(|&&axis| grid.axes[axis].boundary != Boundary::Periodic) {
            return Err(item.must(format!(
                "be even in k{}, since walls mirror that axis; it is not {}",
                AXIS_NAMES[axis],
                place()
            )));
        } else if precision == Precision::F32 && !in_f32.output(0)[0].is_finite() {
            return Err(item.error(format!(
                "`{}` overflows f32 {}; write it in ratios such as kx/k, or use `--precision f64`",
                item.key,
                place()
            )));
        }
        is_oblique |= !odd_axes.is_empty();
    }
    Ok((term, is_oblique))
}

/// Wave vectors to test a term at: the longest waves, the shortest, and some between, but not `k = 0`.
fn some_modes(grid: &Grid) -> Vec<[f64; 3]> {
    let along = |axis: usize| -> Vec<f64> {
        let Some(axis) = grid.axes.get(axis) else { return vec![0.0] };
        let last = axis.cells - 1;
        let parts = [64, 24, 12][grid.axes.len() - 1];
        let indices = [0, 1, 2, 3, last].into_iter().chain((1..parts).map(|part| axis.cells * part / parts));
        text::distinct(indices.map(|index| index.min(last)))
            .into_iter()
            .map(|index| axis.signed_wavenumber(index, 1.0))
            .collect()
    };
    let mut modes = vec![[0.0; 3]];
    for axis in 0..3 {
        let with = |mode: [f64; 3]| {
            along(axis)
                .into_iter()
                .map(move |k| std::array::from_fn(|other| if other == axis { k } else { mode[other] }))
        };
        modes = modes.into_iter().flat_map(with).collect();
    }
    modes.into_iter().filter(|mode| *mode != [0.0; 3]).collect()
}
