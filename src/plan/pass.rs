//! One trip through memory: load a field, work on it, and store or reduce the result.

use super::{Field, Plan, Step};
use crate::{
    formula::{self, Expr, Program, Var},
    grid::Boundary,
};

#[derive(Clone, Debug)]
pub(crate) struct Pass {
    pub name: String,
    pub walk: Walk,
    pub source: Field,
    pub ops: Vec<Op>,
    pub sink: Sink,
    /// What [`Var::Parameter`] stands for in this pass's stages.
    pub parameters: Vec<Expr>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Walk {
    /// Line by line along an axis, so that the pass can transform.
    Lines { axis: usize },
    /// Cell by cell, with the source's neighbours in reach. The pass has one stage, and does not
    /// write its source.
    Cells { walls: [Boundary; 3] },
}

#[derive(Clone, Debug)]
pub(crate) enum Op {
    /// From cells to modes; see [`super::basis`].
    Forward,
    Inverse,
    Map(Stage),
}

/// Pointwise work riding inside a pass. Output 0 of the program is the new value; output `i + 1`
/// goes to `assigns[i]`. All inputs are read before any field is assigned.
#[derive(Clone, Debug)]
pub(crate) struct Stage {
    pub program: Program,
    pub assigns: Vec<Field>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Sink {
    Field(Field),
    /// A small buffer that the host reads, a few rows at a time.
    Window,
    /// Sum, minimum and maximum of the value, and the sum of a density: output 1 of the last stage.
    Reduce,
}

impl Pass {
    pub fn along(axis: usize, source: Field) -> PassBuilder {
        PassBuilder { walk: Walk::Lines { axis }, source, ops: Vec::new(), parameters: Vec::new() }
    }

    pub fn over_cells(walls: [Boundary; 3], source: Field) -> PassBuilder {
        PassBuilder { walk: Walk::Cells { walls }, source, ops: Vec::new(), parameters: Vec::new() }
    }

    pub fn stages(&self) -> impl Iterator<Item = &Stage> {
        self.ops.iter().filter_map(|op| match op {
            Op::Map(stage) => Some(stage),
            _ => None,
        })
    }

    pub fn inputs(&self) -> impl Iterator<Item = Var> {
        self.stages().flat_map(|stage| stage.program.inputs())
    }

    /// The fields that its stages read.
    pub fn stage_reads(&self) -> Vec<Field> {
        distinct(self.inputs().filter_map(|var| match var {
            Var::Field(index) => Some(Field(index)),
            _ => None,
        }))
    }

    pub fn stage_writes(&self) -> Vec<Field> {
        distinct(self.stages().flat_map(|stage| stage.assigns.iter().copied()))
    }

    pub fn writes(&self) -> Vec<Field> {
        let sink = match self.sink {
            Sink::Field(field) => Some(field),
            _ => None,
        };
        distinct(self.stage_writes().into_iter().chain(sink))
    }

    /// Every field that it touches, the source first.
    pub fn fields(&self) -> Vec<Field> {
        distinct([self.source].into_iter().chain(self.stage_reads()).chain(self.writes()))
    }

    /// Numbers read from and written to memory, per cell.
    pub fn accesses(&self) -> usize {
        distinct([self.source].into_iter().chain(self.stage_reads())).len() + self.writes().len()
    }

    /// What it does, in a line.
    pub fn describe(&self, plan: &Plan) -> String {
        let mut stages = 0..;
        let ops = self.ops.iter().map(|op| match op {
            Op::Forward => "forward transform".to_owned(),
            Op::Inverse => "inverse transform".to_owned(),
            Op::Map(_) => format!("stage_{}", stages.next().unwrap_or_default()),
        });
        let sink = match self.sink {
            Sink::Field(field) => format!("store {}", plan.fields[field.0]),
            Sink::Window => "store for output".to_owned(),
            Sink::Reduce => "reduce".to_owned(),
        };
        [format!("Load {}", plan.fields[self.source.0])]
            .into_iter()
            .chain(ops)
            .chain([sink])
            .collect::<Vec<_>>()
            .join(", ")
    }

    pub fn parameter_values(&self, step: Step) -> Vec<f64> {
        let value_of = |var: Var| if var == Var::Dt { step.dt } else { step.ratio };
        self.parameters.iter().map(|parameter| parameter.evaluate(value_of)).collect()
    }
}

fn distinct(fields: impl Iterator<Item = Field>) -> Vec<Field> {
    fields.fold(Vec::new(), |mut seen, field| {
        if !seen.contains(&field) {
            seen.push(field);
        }
        seen
    })
}

#[derive(Clone)]
pub(crate) struct PassBuilder {
    walk: Walk,
    source: Field,
    ops: Vec<Op>,
    parameters: Vec<Expr>,
}

impl PassBuilder {
    pub fn forward(mut self) -> Self {
        self.ops.push(Op::Forward);
        self
    }

    pub fn inverse(mut self) -> Self {
        self.ops.push(Op::Inverse);
        self
    }

    /// Replaces the value.
    pub fn map(self, value: &Expr) -> Self {
        self.update(value, &[])
    }

    /// Replaces the value, and assigns other fields on the way.
    pub fn update(self, value: &Expr, assigns: &[(Field, Expr)]) -> Self {
        let outputs = [value].into_iter().chain(assigns.iter().map(|assign| &assign.1));
        self.stage(outputs, assigns.iter().map(|assign| assign.0).collect())
    }

    fn stage<'a>(mut self, outputs: impl IntoIterator<Item = &'a Expr>, assigns: Vec<Field>) -> Self {
        let hoist = |output: &Expr| formula::hoist_parameters(output, &mut self.parameters);
        let program = Program::new(&outputs.into_iter().map(hoist).collect::<Vec<_>>());
        self.ops.push(Op::Map(Stage { program, assigns }));
        self
    }

    pub fn store(self, name: &str, field: Field) -> Pass {
        self.finish(name, Sink::Field(field))
    }

    pub fn show(self, name: &str) -> Pass {
        self.finish(name, Sink::Window)
    }

    pub fn reduce(self, name: &str, density: &Expr) -> Pass {
        self.stage([&Var::Value.into(), density], Vec::new()).finish(name, Sink::Reduce)
    }

    fn finish(self, name: &str, sink: Sink) -> Pass {
        let name = match self.walk {
            Walk::Lines { axis } => format!("{}_{name}", crate::grid::AXIS_NAMES[axis]),
            Walk::Cells { .. } => name.to_owned(),
        };
        Pass { name, walk: self.walk, source: self.source, ops: self.ops, sink, parameters: self.parameters }
    }
}
