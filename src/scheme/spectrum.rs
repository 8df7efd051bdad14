//! The Laplacian on a spectrum, in units of `h`, walls included.
//!
//! Along an axis with non-zero wall values, the second derivative acts on the field minus the
//! straight line between those values (the lifting function), which vanishes on both walls. For
//! finite differences that is exactly the stencil with ghost cells.

use super::Setting;
use crate::{
    formula::{Expr, Function, Var},
    grid::{Axis, Boundary, Derivatives, Grid},
    model::Component,
    plan::{Field, Plan, basis},
    text,
    triangles::Bisection,
};
use std::sync::Arc;

/// Each axis's term of `-h^2 Lap`, given each one's [`Axis::symbols`] times `h^2`.
fn laplacian_terms(grid: &Grid, plain: &[Expr; 3]) -> [Expr; 3] {
    let axes = grid.stored_axes();
    // In units of the axis's own spacing, so from 0 to 4.
    let own = |axis: usize| &plain[axis % 3] * (axes[axis % 3].spacing() / grid.spacing()).powi(2);
    [0, 1, 2].map(|axis| {
        let a = own(axis + 1);
        let b = own(axis + 2);
        let weight = match grid.derivatives {
            Derivatives::Spectral | Derivatives::FiniteDifference => 1.0.into(),
            Derivatives::NinePoint => 1.0 - (&a + &b) / 8.0 + a * b / 48.0,
            Derivatives::Compact if is_separable(grid) => 1.0 / (1.0 - own(axis) / 12.0),
            Derivatives::Compact => (12.0 - (&a + &b)) / (12.0 - (a + b + own(axis))),
        };
        &plain[axis] * weight
    })
}

/// Whether each axis's term depends on that axis alone. The compact stencil of 2D would divide by
/// zero in 3D, where the sum of three 1D ones takes its place.
pub(super) fn is_separable(grid: &Grid) -> bool {
    let curved = grid.axes.iter().filter(|axis| axis.has_curvature()).count();
    !matches!((grid.derivatives, curved), (Derivatives::NinePoint, 2..) | (Derivatives::Compact, 2))
}

/// An axis's [`Axis::symbols`], times `h^2`.
fn plain_symbols(grid: &Grid, axis: usize) -> Vec<f64> {
    let axis = grid.stored_axes()[axis];
    let squared = grid.spacing().powi(2);
    axis.symbols(grid.derivatives).map(|symbol| symbol * squared).collect()
}

/// `-h^2 Lap` for each mode that varies along one axis only.
pub(crate) fn symbols(grid: &Grid, axis: usize) -> Vec<f64> {
    let plain = [0, 1, 2].map(|along| if along == axis { Var::Value.into() } else { 0.0.into() });
    laplacian_terms(grid, &plain)[axis].at_each(&plain_symbols(grid, axis))
}

/// The largest eigenvalue of minus the Laplacian. It lies in a corner of the spectrum.
pub(super) fn largest_symbol(grid: &Grid) -> f64 {
    if let Some(surface) = &grid.surface {
        let couplings = Bisection::new(Arc::clone(surface), Vec::new()).couplings(surface.spacing);
        return couplings.largest_symbol() / grid.spacing().powi(2);
    }
    let tops = [0, 1, 2].map(|axis| plain_symbols(grid, axis).into_iter().fold(0.0, f64::max));
    let in_corner = |corner: usize| {
        let plain = [0, 1, 2].map(|axis| (tops[axis] * (corner >> axis & 1) as f64).into());
        laplacian_terms(grid, &plain).into_iter().sum::<Expr>().at(0.0)
    };
    (0..8).map(in_corner).fold(0.0, f64::max) / grid.spacing().powi(2)
}

/// `-h^2 Lap` in a pass over modes, for a field with zero wall values.
pub(crate) fn symbol(plan: &mut Plan, grid: &Grid) -> Expr {
    symbols_by_axis(plan, grid).into_iter().sum()
}

pub(super) fn symbols_by_axis(plan: &mut Plan, grid: &Grid) -> [Expr; 3] {
    laplacian_terms(grid, &plain(plan, grid))
}

fn plain(plan: &mut Plan, grid: &Grid) -> [Expr; 3] {
    [0, 1, 2].map(|axis| tabulate(plan, "symbol", axis, plain_symbols(grid, axis)))
}

/// The [`Axis::symbols`] within a plane, times `h^2`.
pub(super) fn across_planes(plan: &mut Plan, grid: &Grid) -> [Expr; 2] {
    [0, 1].map(|axis| tabulate(plan, "symbol", axis, plain_symbols(grid, axis)))
}

/// For a stencil and the symbols `across` the planes: `m` and `n` in `-h^2 Lap = n / m`. Each is a constant and a
/// factor of the last axis's second difference, which runs from 0 to 4.
pub(super) fn quotient_along_planes(grid: &Grid, across: &[Expr; 2]) -> [[Expr; 2]; 2] {
    let scale = |axis: usize| (grid.stored_axes()[axis].spacing() / grid.spacing()).powi(2);
    let m: [Expr; 2] = match grid.derivatives {
        Derivatives::Compact if is_separable(grid) => [1.0.into(), (-1.0 / 12.0).into()],
        Derivatives::Compact => [1.0 - (&across[0] * scale(0) + &across[1] * scale(1)) / 12.0, (-1.0 / 12.0).into()],
        _ => [1.0.into(), 0.0.into()],
    };
    let symbol: Expr =
        laplacian_terms(grid, &[across[0].clone(), across[1].clone(), Expr::from(Var::Value) / scale(2)])
            .into_iter()
            .sum();
    let n = symbol * (&m[0] + &m[1] * Var::Value);
    [m, [n.clone(), n.derivative(Var::Value)].map(|part| part.of(&0.0.into()).without_zeros())]
}

/// `-Lap` for a wave, given along the stored axes.
pub(super) fn symbol_of(grid: &Grid, wave: [f64; 3]) -> f64 {
    let axes = grid.stored_axes();
    let squared = grid.spacing().powi(2);
    let plain = [0, 1, 2].map(|axis| (axes[axis].symbol(wave[axis], grid.derivatives) * squared).into());
    laplacian_terms(grid, &plain).into_iter().sum::<Expr>().at(0.0) / squared
}

/// A Fourier term in a pass over modes. Take it before any transform is written, since it may change the modes.
pub(super) fn fourier_term(plan: &mut Plan, setting: Setting, term: &Expr) -> Expr {
    if setting.model.is_oblique {
        let is_periodic = |axis: &usize| plan.axes[*axis].boundary == Boundary::Periodic && plan.axes[*axis].cells > 1;
        plan.oblique_axes = (0..3).filter(is_periodic).collect();
    }
    if term.number().is_some() {
        return term.clone();
    }
    let elsewhere = match setting.model.is_oblique {
        true => {
            let images = nyquist_images(setting.grid, term);
            let signed = |image: &Expr| plan.tabulated(image, "wave", |axis, index| axis.signed_wavenumber(index, 1.0));
            images.iter().map(signed).sum::<Expr>() / images.len() as f64
        }
        false => plan.tabulated(term, "wave", Axis::wavenumber),
    };
    let at_mean = Some(term.at(0.0)).filter(|value| value.is_finite()).unwrap_or(0.0);
    plain(plan, setting.grid).into_iter().sum::<Expr>().select(elsewhere, at_mean)
}

/// Versions of a term whose mean treats both signs of each axis's Nyquist wavenumber alike. Four suffice for three axes,
/// since the term is even under `k -> -k`.
fn nyquist_images(grid: &Grid, term: &Expr) -> Vec<Expr> {
    let flipped = |axis: usize| {
        let along = grid.axes.get(axis).filter(|along| along.boundary == Boundary::Periodic && along.cells % 2 == 0)?;
        let below_nyquist = along.wavenumber(along.cells / 2) - 0.5 * along.wavenumber(1);
        let wavenumber = Expr::from(Var::Position(axis));
        Some(wavenumber.with(Function::Less, below_nyquist).select(&wavenumber, -wavenumber.clone()))
    };
    let image = |axes: &[usize]| {
        term.substitute(|var| match var {
            Var::Position(axis) if axes.contains(&axis) => flipped(axis),
            _ => None,
        })
    };
    text::distinct([&[][..], &[0, 1], &[0, 2], &[1, 2]].map(image))
}

/// The spectrum of a field that is 1 everywhere.
pub(super) fn of_one(plan: &mut Plan, grid: &Grid) -> Expr {
    if !grid.has_fixed_walls() {
        return symbol(plan, grid).with(Function::Equal, 0.0);
    }
    let along = |axis: usize| tabulate(plan, "one", axis, line_between(&plan.axes[axis], [1.0; 2]));
    (0..3).map(along).fold(1.0.into(), |product: Expr, factor| product * factor)
}

/// The coefficients, along an axis, of the line between two wall values.
pub(super) fn line_between(axis: &Axis, [low, high]: [f64; 2]) -> Vec<f64> {
    basis::coefficients(axis, |cell| low + (high - low) * (cell as f64 + 0.5) / axis.cells as f64)
}

/// The gradient energy density of the lifting functions.
pub(super) fn lifting_energy(setting: Setting) -> f64 {
    let model = setting.model;
    let axes = setting.grid.stored_axes();
    let along = |axis: usize| {
        let slope = |field: usize| {
            model.unknowns[field].walls[axis].nonzero_values().map_or(0.0, |[low, high]| (high - low) / axes[axis].size)
        };
        let row = |(one, kappas): (usize, &Vec<f64>)| {
            kappas.iter().enumerate().map(|(other, kappa)| kappa * slope(one) * slope(other)).sum::<f64>()
        };
        model.basis.kappas.iter().enumerate().map(row).sum::<f64>()
    };
    0.5 * (0..3).map(along).sum::<f64>()
}

/// A linear part of mu, for a field that is transformed along all axes.
#[derive(Clone)]
pub(super) struct Spectrum {
    pub symbols: [Expr; 3],
    /// The gradient energy's coefficient, in units of `h`.
    pub kappa: f64,
    pub fourier_term: Expr,
    pub lifting: Lifting,
}

/// The transform of each axis's lifting function; 0 where there is none.
#[derive(Clone)]
pub(super) struct Lifting([Expr; 3]);

impl Spectrum {
    /// The linear part of the first component's mu.
    pub fn new(plan: &mut Plan, setting: Setting) -> Self {
        Self::of(plan, setting, &setting.model.basis.components[0])
    }

    pub fn of(plan: &mut Plan, setting: Setting, component: &Component) -> Self {
        Self {
            symbols: symbols_by_axis(plan, setting.grid),
            kappa: component.kappa / plan.spacing.powi(2),
            fourier_term: fourier_term(plan, setting, &component.fourier_term),
            lifting: Lifting::new(plan, "phi", component.walls),
        }
    }

    /// `-h^2 Lap`, for a field with zero wall values.
    pub fn symbol(&self) -> Expr {
        self.symbols.iter().cloned().sum()
    }

    /// mu less `A f'`.
    pub fn linear_mu(&self, phi: &Expr) -> Expr {
        self.kappa * self.lifting.minus_laplacian(&self.symbols, phi) + &self.fourier_term * phi
    }

    /// The derivative of [`Self::linear_mu`] by phi.
    pub fn stiffness(&self) -> Expr {
        self.kappa * self.symbol() + &self.fourier_term
    }

    /// Summed over the modes, this is the mean of the energy density that gives [`Self::linear_mu`],
    /// less [`lifting_energy`].
    pub fn energy(&self, phi: &Expr) -> Expr {
        0.5 * self.product(phi, (phi, &self.lifting))
    }

    /// The bilinear form of that energy, between phi and an `other` field, which has a lifting of its own.
    pub fn product(&self, phi: &Expr, (other, lifting): (&Expr, &Lifting)) -> Expr {
        let along = |axis: usize| &self.symbols[axis] * ((phi - &self.lifting.0[axis]) * (other - &lifting.0[axis]));
        self.kappa * (0..3).map(along).sum::<Expr>() + &self.fourier_term * (phi * other)
    }
}

/// 1 for the modes that dealiasing keeps, and else 0.
pub(super) fn dealiasing_mask(plan: &mut Plan, kept_share: f64) -> Expr {
    let axes = (0..3).filter(|&axis| kept_share < 1.0 && plan.axes[axis].cells > 1).collect::<Vec<_>>();
    axes.into_iter().fold(1.0.into(), |mask: Expr, axis| {
        let along = plan.axes[axis];
        let shares = (0..along.cells).map(|index| along.wavenumber(index) * along.spacing() / std::f64::consts::PI);
        mask * plan.add_table(
            "is_kept",
            axis,
            shares.collect(),
            Expr::from(Var::Value).with(Function::Less, kept_share - 1e-12),
        )
    })
}

impl Lifting {
    /// The spectrum of `-h^2 Lap field`, with these wall values.
    pub fn minus_laplacian(&self, symbols: &[Expr; 3], field: &Expr) -> Expr {
        if self.0.iter().all(Expr::is_zero) {
            return symbols.iter().cloned().sum::<Expr>() * field;
        }
        Expr::dot(symbols, self.0.iter().map(|line| field - line))
    }

    pub fn new(plan: &mut Plan, name: &str, walls: [Boundary; 3]) -> Self {
        let axes = plan.axes;
        Self([0, 1, 2].map(|along| {
            let Some(values) = walls[along].nonzero_values() else { return 0.0.into() };
            (0..3).fold(1.0.into(), |product: Expr, axis| {
                let ends = if axis == along { values } else { [1.0; 2] };
                product * tabulate(plan, &format!("{name}_lifting{along}"), axis, line_between(&axes[axis], ends))
            })
        }))
    }
}

/// A table, or just the number if the axis has one cell.
pub(crate) fn tabulate(plan: &mut Plan, name: &str, axis: usize, values: Vec<f64>) -> Expr {
    match values[..] {
        [only] => only.into(),
        _ => plan.add_table(name, axis, values, Var::Value.into()),
    }
}

/// 1 in the mode that holds the mean, or in a layered spectrum each plane's mean, and 0 in the others.
pub(super) fn is_mean(plan: &mut Plan) -> Expr {
    (0..if plan.is_layered { 2 } else { 3 }).fold(1.0.into(), |product: Expr, axis| {
        let only_first = (0..plan.axes[axis].cells).map(|mode| f64::from(mode == 0)).collect();
        product * tabulate(plan, "is_mean", axis, only_first)
    })
}

/// The mean over the whole grid of the field that has this `spectrum`.
pub(super) fn mean_of(plan: &mut Plan, spectrum: Field, is_mean: &Expr) -> Expr {
    plan.modes() * plan.add_reduction(plan.over(spectrum).reduce("mass", &(is_mean * Var::Value))).mean_density
}
