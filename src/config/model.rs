//! `[model]`: the equation and its coefficients.

use super::{
    keys,
    section::Section,
    value::{Item, Names, with_positions},
};
use crate::{
    coupled,
    error::Result,
    formula::{Evaluator, Expr, Function, Program, Var},
    grid::{Derivatives, Grid},
    model::{Fractional, Model, Potential},
    real::Precision,
    scheme::sampled_fourier_term,
    text,
};

/// It moves a well by at most 0.3% of the gap at chi N = 13, and caps the stiffness at 2000 kT.
const REGULARIZATION: f64 = 5e-4;

pub(super) fn read(section: &mut Section, names: &Names, grid: &Grid, precision: Precision) -> Result<Model> {
    let equations: Vec<_> = coupled::equations().map(|equation| (equation.name, equation)).collect();
    let equation = section.require("equation", "\"cahn-hilliard\"")?.choice(&equations)?;
    if let Some(family) = coupled::family(equation) {
        return super::coupled::read(family, section, names, grid);
    }
    let mut model = Model::new(equation, potential(section, names)?);
    model.scale = section.get_or("potential_scale", "1").non_negative(names)?;
    model.kappa = section.get_or("kappa", "1").non_negative(names)?;
    set_mobility(&mut model, &section.get_or("mobility", "1"), names)?;
    model.regularization = match section.get("regularization") {
        Some(item) => item.number_where(names, |share| (0.0..=0.1).contains(&share), "from 0 to 0.1")?,
        None => REGULARIZATION,
    };

    let source = section
        .get("source")
        .map(|item| item.formula(&with_positions(names, grid, &[("t", Var::Time), ("phi", Var::Value)])));
    model.source = source.transpose()?.filter(is_there);
    model.fourier_term = section
        .get("fourier_term")
        .map(|item| fourier_term(&item, names, grid, precision))
        .transpose()?
        .filter(is_there);
    if let Some(item) = section.get("noise") {
        model.temperature = item.non_negative(names)?;
        if model.temperature > 0.0 && model.mobility_formula.is_some() {
            return Err(item.error(
                "`model.noise` needs a constant mobility; with one that varies, it would not lead to equilibrium",
            ));
        }
    }
    if let Some(item) = section.get("anisotropy") {
        model.anisotropy = item.number_where(names, |strength| strength.abs() < 0.5, "between -0.5 and 0.5")?;
        if model.anisotropy != 0.0 && grid.derivatives != Derivatives::FiniteDifference {
            return Err(item
                .error("`model.anisotropy` is defined on the `finite-difference` stencil; remove `grid.derivatives`"));
        }
    }
    if equation.has_image {
        section.require("image", "{ file = \"cells.png\" }")?;
        let growth = section.get_or("force", "0").number(names)? * model.potential.energy();
        model.source = Some(growth + model.source.take().unwrap_or(0.0.into())).filter(is_there);
    }
    model.fractional = section.get("fractional_order").map(|item| fractional(section, &item, names)).transpose()?;
    section.refuse_unread("neither this equation nor this potential has it")?;
    Ok(model)
}

fn fractional(section: &mut Section, order: &Item, names: &Names) -> Result<Fractional> {
    let derivatives = [("normalized", true), ("caputo", false)];
    Ok(Fractional {
        order: order.number_where(names, |order| (0.01..=1.0).contains(&order), "from 0.01 to 1")?,
        is_normalized: section.get_or("fractional_derivative", "normalized").choice(&derivatives)?,
        keeps_all: section.get_or("fractional_history", "fading").choice(&[("fading", false), ("full", true)])?,
    })
}

fn is_there(term: &Expr) -> bool {
    term.number() != Some(0.0)
}

fn with_phi(names: &Names) -> Names {
    [&names[..], &[("phi".into(), Var::Value.into())]].concat()
}

fn potential(section: &mut Section, names: &Names) -> Result<Potential> {
    let item = section.get_or("potential", "double-well");
    let (word, known) = (item.text().unwrap_or_default(), Potential::NAMED.map(|named| named.0));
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
    let energy = item.formula(&with_phi(names)).map_err(|fault| {
        let hint = text::nearest(word, known).map_or(String::new(), |nearest| format!("; did you mean `{nearest}`?"));
        if is_name { item.must(format!("be {}, or a formula in phi{hint}", text::alternatives(known))) } else { fault }
    })?;
    match Program::new(&[energy.clone(), energy.derivative(Var::Value)]).numbers().find(|number| !number.is_finite()) {
        Some(number) => Err(item.error(format!("a part of `{}` or of its derivative is {number}", item.key))),
        None => Ok(Potential::Formula(energy)),
    }
}

fn set_mobility(model: &mut Model, item: &Item, names: &Names) -> Result<()> {
    let formula = item.formula(&with_phi(names))?;
    if formula.number().is_some() {
        model.mobility = item.positive(&with_phi(names))?;
        return Ok(());
    }
    model.mobility_formula = Some(formula);
    Ok(())
}

/// For a model whose wells have been found.
pub(super) fn check_mobility(section: &mut Section, model: &Model) -> Result<()> {
    if model.mobility > 0.0 && model.mobility.is_finite() {
        return Ok(());
    }
    let [low, high] = model.bulk.reach.map(text::rounded);
    Err(section
        .require("mobility", "1")?
        .must(format!("be finite for phi from {low} to {high}, and somewhere positive")))
}

fn fourier_term(item: &Item, names: &Names, grid: &Grid, precision: Precision) -> Result<Expr> {
    let parts = [0, 1, 2].map(|axis| if axis < grid.axes.len() { Expr::from(Var::Position(axis)) } else { 0.0.into() });
    let length = parts.iter().map(|part| part.pow(2.0)).sum::<Expr>().apply(Function::Sqrt);
    let own: Names =
        ["kx", "ky", "kz", "k"].map(String::from).into_iter().zip(parts.into_iter().chain([length])).collect();
    if let Some((name, _)) = own.iter().find(|own| names.iter().any(|name| name.0 == own.0)) {
        return Err(item.error(format!("`{name}` is a wavenumber here, and also a constant; rename the constant")));
    }
    let term = item.formula(&[&names[..], &own].concat())?;

    let program = Program::new(std::slice::from_ref(&term));
    let mut in_f32 = Evaluator::<f32>::new(&program, &[]);
    for (mode, value) in sampled_fourier_term(grid, &term) {
        let component = |var: Var, mode: [f64; 3]| if let Var::Position(axis) = var { mode[axis] } else { f64::NAN };
        let mirrored = |axis: usize| {
            term.evaluate(|var| component(var, mode) * if var == Var::Position(axis) { -1.0 } else { 1.0 })
        };
        let is_near = |other: f64| (other - value).abs() <= 1e-9 * value.abs().max(other.abs());
        in_f32.run(1, |var, input| input[0] = component(var, mode) as f32);
        let place = format!("at k = ({})", mode.map(text::rounded)[..grid.axes.len()].join(", "));
        if !value.is_finite() {
            return Err(item.must(format!("be finite except at k = 0, but is {value} {place}")));
        } else if !(0..3).all(|axis| is_near(mirrored(axis))) {
            return Err(item.must(format!(
                "be even in each of kx, ky and kz, since each axis has a real basis; it is not {place}"
            )));
        } else if precision == Precision::F32 && !in_f32.output(0)[0].is_finite() {
            return Err(item.error(format!(
                "`{}` overflows f32 {place}; write it in ratios such as kx/k, or use `--precision f64`",
                item.key
            )));
        }
    }
    Ok(term)
}
