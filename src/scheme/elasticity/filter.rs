//! `B(n)` times the spectrum of a variant's amount.
//!
//! The modes are products of each axis's own, so only the part of `B` that is even along every axis multiplies them. A part
//! that is odd along two axes acts like a derivative along both: it also mirrors them, and flips the sign.

use super::wave;
use crate::{
    formula::{Expr, Var},
    grid::Axis,
    model::elasticity::Variant,
    plan::{Action, Field, Pass, PassBuilder, Plan, View},
    scheme::{Setting, spectrum::tabulate},
};

/// Pairs of stored axes, in an order in which two fields suffice for their sums.
const ODD_PAIRS: [[usize; 2]; 3] = [[1, 2], [0, 1], [0, 2]];

/// One part of the symbol, and the stored axes along which it is odd.
struct ParityPart {
    symbol: Expr,
    odd_axes: Vec<usize>,
}

/// Filters the variant's amount by `B`. Returns the field that holds the result after `actions`.
pub(super) fn apply(
    plan: &mut Plan,
    setting: Setting,
    variant: &Variant,
    time: &Expr,
    actions: &mut Vec<Action>,
) -> Field {
    let terms = terms(plan, variant);
    let axes = plan.transformed_axes();
    let value = Expr::from(Var::Value);
    let spectrum = plan.shared_field("misfit");
    let amount = setting.bind(plan, &variant.amount, time);
    let mut pass = plan.over_phi().map(&amount);
    if !matches!(plan.observables.view, View::Pass(_)) {
        actions.push(plan.action(pass.store("misfit", spectrum)));
        pass = Pass::along(0, spectrum);
    }
    for &axis in &axes[1..] {
        actions.push(plan.action(pass.forward().store("misfit", spectrum)));
        pass = Pass::along(axis, spectrum);
    }
    pass = pass.forward();
    if terms.len() > 1 {
        actions.push(plan.action(pass.store("misfit", spectrum)));
        pass = Pass::along(axes[axes.len() - 1], spectrum);
    }

    // One sum for the terms that are even along rows, and one for the others.
    let mut sums: [Option<Field>; 2] = [None; 2];
    for (number, ParityPart { symbol, odd_axes }) in terms.iter().enumerate() {
        let work = if number + 1 == terms.len() {
            spectrum
        } else {
            plan.shared_field(["even_sum", "odd_sum"][number.min(1)])
        };
        let back = |pass: PassBuilder, axis: usize| pass.mirror_if(odd_axes.contains(&axis)).inverse();
        let mut open = pass.clone().map(&(symbol * &value));
        let sum = &mut sums[usize::from(odd_axes.contains(&0))];
        if let [_, middle, last] = axes[..] {
            actions.push(plan.action(back(open, last).store("elastic", work)));
            open = back(Pass::along(middle, work), middle);
        } else if let [_, last] = axes[..] {
            open = back(open, last);
        }
        let open = open.map_if(sum.map(|sum| &value + sum).as_ref());
        actions.push(plan.action(open.store("elastic", *sum.get_or_insert(work))));
    }

    let result = sums[0].expect("there is an even part");
    actions.push(plan.action(Pass::along(0, result).inverse().store("elastic", result)));
    if let Some(odd) = sums[1] {
        let sum = Pass::along(0, odd).mirror().inverse().map(&(value + result));
        actions.push(plan.action(sum.store("elastic", result)));
    }
    result
}

/// Splits `B` by its parity along the axes. The even part comes first.
fn terms(plan: &mut Plan, variant: &Variant) -> Vec<ParityPart> {
    let wave = wave(plan, Axis::wavenumber);
    let order = plan.order;
    let pairs: Vec<[usize; 2]> =
        ODD_PAIRS.into_iter().filter(|pair| pair.iter().all(|&axis| plan.axes[axis].cells > 1)).collect();
    if variant.is_aligned() || pairs.is_empty() {
        return vec![ParityPart { symbol: variant.symbol(&wave), odd_axes: Vec::new() }];
    }

    // Reflecting one of three axes is the same as reflecting the other two.
    let reflections: &[Option<usize>] =
        if pairs.len() == 1 { &[None, Some(0)] } else { &[None, Some(0), Some(1), Some(2)] };
    let image = |reflected: &Option<usize>| {
        let is_reflected = |axis: usize| reflected.is_some_and(|stored| order[stored] == axis);
        variant.symbol(&[0, 1, 2].map(|axis| if is_reflected(axis) { -wave[axis].clone() } else { wave[axis].clone() }))
    };
    let images: Vec<Expr> = reflections.iter().map(image).collect();
    let mut term = |odd_axes: Vec<usize>| {
        let parity =
            |reflected: &Option<usize>| if reflected.is_some_and(|axis| odd_axes.contains(&axis)) { -1.0 } else { 1.0 };
        let mut symbol = Expr::dot(reflections.iter().map(parity), &images) / images.len() as f64;
        for &axis in &odd_axes {
            symbol = symbol * signs(plan, axis);
        }
        ParityPart { symbol: if odd_axes.is_empty() { symbol } else { -symbol }, odd_axes }
    };
    [Vec::new()].into_iter().chain(pairs.into_iter().map(Vec::from)).map(&mut term).collect()
}

/// The sign of each mode's wavenumber. The shortest wave is its own mirror image, and so has no odd part.
fn signs(plan: &mut Plan, axis: usize) -> Expr {
    let along = plan.axes[axis];
    let sign = |index: usize| along.signed_wavenumber(index, 0.0) / along.wavenumber(index).max(f64::MIN_POSITIVE);
    tabulate(plan, "sign", axis, (0..along.cells).map(sign).collect())
}
