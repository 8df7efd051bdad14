//! What a scheme asks of a back end, as plain data: lists of passes over numbered fields.

mod backend;
pub(crate) mod basis;
mod pass;
mod pitches;

pub(crate) use backend::{Backend, Reader, Totals};
pub(crate) use pass::{Op, Pass, PassBuilder, Sink, Stage, Walk};
pub(crate) use pitches::Pitches;

use crate::{
    formula::{Expr, Var},
    grid::{Axis, Grid},
    real::Precision,
};

/// An array of one number per cell, x varying fastest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Field(pub usize);

impl From<Field> for Expr {
    fn from(field: Field) -> Expr {
        Var::Field(field.0).into()
    }
}

/// One number per index along an axis, computed by the host in f64.
#[derive(Clone, Debug)]
pub(crate) struct Table {
    pub name: String,
    pub axis: usize,
    base: Vec<f64>,
    /// Turns an entry of `base` and the step size into the table's entry.
    formula: Expr,
}

impl Table {
    pub fn len(&self) -> usize {
        self.base.len()
    }

    pub fn depends_on_step(&self) -> bool {
        self.formula.variables().contains(&Var::Dt)
    }

    pub fn values(&self, step: Step) -> Vec<f64> {
        self.formula.substitute(|var| (var == Var::Dt).then(|| step.dt.into())).at_each(&self.base)
    }
}

/// The run-time values of one step.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Step {
    pub dt: f64,
    /// See [`Var::StepRatio`].
    pub ratio: f64,
}

impl Step {
    /// For passes that take no time.
    pub const NONE: Self = Self { dt: 0.0, ratio: 0.0 };
}

#[derive(Clone, Debug)]
pub(crate) struct Plan {
    pub axes: [Axis; 3],
    /// `h`, the unit of length for derivatives, which keeps them within f32 on any box.
    pub spacing: f64,
    pub precision: Precision,
    pub fields: Vec<&'static str>,
    pub tables: Vec<Table>,
    pub passes: Vec<Pass>,
    /// Receives the initial values.
    pub input: Field,
    /// All that a checkpoint must hold.
    pub state: Vec<Field>,
    /// Passes that turn the initial values into the state.
    pub start: Vec<usize>,
    /// Passes that rebuild the work fields from the state, rounding exactly as a step does.
    pub restore: Vec<usize>,
    pub step: Vec<usize>,
    /// Two fields that trade places after each step.
    pub swap: Option<[Field; 2]>,
    /// Reducing passes. The first sees phi itself; their densities add up to the mean energy density.
    pub measure: Vec<usize>,
    pub view: View,
}

/// Where phi comes from for output.
#[derive(Clone, Copy, Debug)]
pub(crate) enum View {
    Field(Field),
    /// A pass along rows into [`Sink::Window`].
    Pass(usize),
}

impl Plan {
    /// A plan with one field, which is input, state and view, and no passes yet.
    pub fn new(grid: &Grid, precision: Precision, first_field: &'static str) -> Self {
        Self {
            axes: grid.stored_axes(),
            spacing: grid.spacing(),
            precision,
            fields: vec![first_field],
            tables: Vec::new(),
            passes: Vec::new(),
            input: Field(0),
            state: vec![Field(0)],
            start: Vec::new(),
            restore: Vec::new(),
            step: Vec::new(),
            swap: None,
            measure: Vec::new(),
            view: View::Field(Field(0)),
        }
    }

    pub fn add_field(&mut self, name: &'static str) -> Field {
        self.fields.push(name);
        Field(self.fields.len() - 1)
    }

    /// A table of `formula`, in which [`Var::Value`] runs through `base`.
    pub fn add_table(&mut self, name: &str, axis: usize, base: Vec<f64>, formula: Expr) -> Expr {
        let name = format!("{name}_{}", crate::grid::AXIS_NAMES[axis]);
        self.tables.push(Table { name, axis, base, formula });
        Var::Table(self.tables.len() - 1).into()
    }

    pub fn add_pass(&mut self, pass: Pass) -> usize {
        self.passes.push(pass);
        self.passes.len() - 1
    }

    pub fn shape(&self) -> [usize; 3] {
        self.axes.map(|axis| axis.cells)
    }

    pub fn cell_count(&self) -> usize {
        self.shape().iter().product()
    }

    /// The axes that a full transform runs along: rows always, the others if they have length.
    pub fn transformed_axes(&self) -> Vec<usize> {
        (0..3).filter(|&axis| axis == 0 || self.axes[axis].cells > 1).collect()
    }

    /// The weight of each axis's second difference in h^2 times the Laplacian.
    pub fn stencil_weights(&self) -> [f64; 3] {
        self.axes.map(|axis| if axis.has_curvature() { (self.spacing / axis.spacing()).powi(2) } else { 0.0 })
    }

    pub fn bytes_stored_per_cell(&self) -> usize {
        self.fields.len() * self.precision.bytes()
    }

    pub fn bytes_moved_per_cell(&self) -> usize {
        self.step.iter().map(|&pass| self.passes[pass].accesses()).sum::<usize>() * self.precision.bytes()
    }

    /// A coefficient that the precision cannot hold, if there is one.
    pub fn overflowing_number(&self, step: Step) -> Option<f64> {
        let in_passes = self.passes.iter().flat_map(|pass| {
            pass.stages().flat_map(|stage| stage.program.numbers()).chain(pass.parameter_values(step))
        });
        let in_tables = self.tables.iter().flat_map(|table| table.values(step));
        let in_walls = self.passes.iter().flat_map(|pass| match pass.walk {
            Walk::Cells { walls } => {
                walls.iter().filter_map(|wall| wall.lifted()).flatten().map(|at| 2.0 * at).collect()
            }
            Walk::Lines { .. } => Vec::new(),
        });
        in_passes.chain(in_tables).chain(in_walls).find(|&number| !self.precision.holds(number))
    }
}
