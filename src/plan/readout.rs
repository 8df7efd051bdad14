//! What the host reads of a plan: fields, totals, columns and results.

use super::{Field, Pass, Plan};
use crate::formula::{Expr, Var};

/// Where an array comes from for output.
#[derive(Clone, Copy, Debug)]
pub(crate) enum View {
    Field(Field),
    /// One layer of a [`super::Stack`].
    Layer(Field, usize),
    /// A pass that transforms rows back, into [`super::Sink::Window`].
    Pass(usize),
}

/// The results of a reducing pass, as formulas for the host.
pub(crate) struct Reduction {
    /// Of the value, over the cells.
    pub mean: Expr,
    pub mean_density: Expr,
    pub min: Expr,
    pub max: Expr,
}

/// Of `series.csv`.
#[derive(Clone, Debug)]
pub(crate) struct Column {
    pub name: String,
    pub value: Expr,
    /// Where this is 0, the cell stays empty.
    pub is_known: Expr,
}

impl Column {
    pub fn new(name: &str, value: impl Into<Expr>) -> Self {
        Self { name: name.into(), value: value.into(), is_known: 1.0.into() }
    }
}

/// A number that means trouble if it passes a threshold.
#[derive(Clone, Debug)]
pub(crate) struct Watch {
    pub value: Expr,
    pub threshold: f64,
    /// Whether only the start is looked at. Otherwise the value may not grow by the threshold, nor end above it.
    pub is_for_start: bool,
    pub warning: fn(f64) -> String,
}

/// A result for `run.json`, as formulas in the scalars.
#[derive(Clone, Debug)]
pub(crate) enum Figure {
    Number(Expr),
    List(Vec<Expr>),
}

impl Plan {
    /// Of each of the problem's fields.
    pub fn views(&self) -> impl Iterator<Item = View> {
        [self.view].into_iter().chain(self.others.iter().copied().map(View::Field))
    }

    pub fn add_reduction(&mut self, pass: Pass) -> Reduction {
        let (pass, cells) = (self.add_pass(pass), self.cell_count() as f64);
        let [sum, density, min, max] = [0, 1, 2, 3].map(|part| Expr::from(Var::Total(pass, part)));
        Reduction { mean: sum / cells, mean_density: density / cells, min, max }
    }

    /// The share of the box that is fluid.
    pub fn porosity(&mut self) -> Expr {
        let Some(fluid) = self.fluid else { return 1.0.into() };
        self.add_reduction(self.over_phi().reduce("fluid", &fluid.into())).mean_density
    }

    /// Sets `diagnostics`, given the bulk part of the energy density and the mean of the rest.
    pub fn add_diagnostics(&mut self, density: &Expr, rest: Expr) {
        let totals = self.add_reduction(self.over_phi().reduce("bulk_energy", density));
        self.diagnostics = vec![totals.mean_density + rest, totals.mean, totals.min, totals.max];
    }

    /// The mean square over the cells of a field whose spectrum is `coefficient`, a formula in the
    /// value of `source`.
    pub fn mean_square(&mut self, name: &str, source: Field, coefficient: &Expr) -> Expr {
        let pass = Pass::over_cells(self.walls(), source).reduce(name, &coefficient.pow(2.0));
        self.cell_count() as f64 * self.add_reduction(pass).mean_density
    }
}
