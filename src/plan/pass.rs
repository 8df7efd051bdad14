//! One trip through memory: load a field, work on it, and store or reduce the result.

use super::{Cycle, Field, Plan, Step, Sweep, columns::Recursion};
use crate::{
    formula::{Expr, Program, Var},
    grid::Boundary,
    text::distinct,
};

/// What fits a kernel's immediates in f64.
pub(crate) const MOST_PARAMETERS: usize = 12;
/// No pass along an axis touches more.
pub(crate) const MOST_FIELDS_ALONG_LINES: usize = 12;
const MOST_FIELDS_APART: usize = 9;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Pass {
    pub name: String,
    pub walk: Walk,
    pub source: Field,
    pub ops: Vec<Op>,
    pub sink: Sink,
    /// The fields that [`Var::Near`] reaches into, with their walls. The pass does not write them.
    pub reached: Vec<(Field, [Boundary; 3])>,
    /// Its outputs are what [`Var::Parameter`] stands for in this pass's stages.
    pub parameters: Program,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Walk {
    /// Line by line along an axis, so that the pass can transform.
    Lines {
        axis: usize,
    },
    /// Cell by cell, with the source's neighbours in reach. The pass has one stage, and only
    /// writes its source if it uses no neighbour.
    Cells {
        walls: [Boundary; 3],
    },
    /// The same, but only through the active blocks.
    Band {
        walls: [Boundary; 3],
    },
    /// Makes those blocks the active ones in which the source is anywhere not zero.
    Activate,
    /// These two work on the source in place.
    Sweep(Sweep),
    Cycle(Cycle),
    /// Solves a tridiagonal system along each row, in place. Its stage gives the entries below, on and above the
    /// diagonal, and the field that it assigns is working space.
    Tridiagonal,
    /// Column by column through some planes, with the column's carries in reach. Its stage has no value: the outputs go to the
    /// fields that it assigns, and then to the carries whose bits are set here.
    Scan {
        recursion: Recursion,
        carried: u32,
    },
    /// One of the plan's `solves`, which stands for several scans.
    Solve(usize),
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Op {
    /// From cells to modes; see [`super::basis`].
    Forward,
    Inverse,
    /// Swaps the modes at `k` and `n - k`. With a table of wavenumbers, that is a first derivative.
    Mirror,
    Map(Pointwise),
}

/// Pointwise work riding inside a pass. Output 0 of the program is the new value; output `i + 1`
/// goes to `assigns[i]`. All inputs are read before any field is assigned.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Pointwise {
    pub program: Program,
    pub assigns: Vec<Field>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Sink {
    Field(Field),
    /// A small buffer that the host reads, a few rows at a time.
    Window,
    /// Sum, minimum and maximum of output 0 of the last stage, and the sum of a density: its output 1.
    Reduce,
    /// All that it writes, its stage assigns.
    Nothing,
}

impl Pass {
    pub fn along(axis: usize, source: Field) -> PassBuilder {
        Self::walking(Walk::Lines { axis }, source)
    }

    pub fn over_cells(walls: [Boundary; 3], source: Field) -> PassBuilder {
        Self::walking(Walk::Cells { walls }, source)
    }

    pub fn walking(walk: Walk, source: Field) -> PassBuilder {
        PassBuilder { walk, source, ops: Vec::new(), reached: Vec::new(), parameters: Vec::new() }
    }

    pub fn stages(&self) -> impl Iterator<Item = &Pointwise> {
        self.ops.iter().filter_map(|op| match op {
            Op::Map(stage) => Some(stage),
            _ => None,
        })
    }

    /// The stage of a pass whose walk takes just one.
    pub fn only_stage(&self) -> &Pointwise {
        self.stages().next().expect("this walk has a stage")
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

    /// Whether it is pointwise, on so many fields that a GPU should not bind them one by one.
    pub fn is_wide(&self) -> bool {
        self.is_pointwise() && self.fields().len() > MOST_FIELDS_APART
    }

    /// Whether the pass goes over cells and reads no neighbour.
    pub fn is_pointwise(&self) -> bool {
        matches!(self.walk, Walk::Cells { .. }) && self.reached.is_empty() && self.neighbour_reads().is_empty()
    }

    /// The walls of a field that [`Var::Near`] reaches into.
    pub fn walls_of_reached(&self, field: Field) -> [Boundary; 3] {
        self.reached.iter().find(|reached| reached.0 == field).expect("it is in reach").1
    }

    /// The fields whose neighbours it reads.
    pub fn neighbour_reads(&self) -> Vec<Field> {
        distinct(self.inputs().filter_map(|var| match var {
            Var::Laplacian | Var::GradientSquared | Var::Averaged => Some(self.source),
            Var::Near(index, _) => Some(Field(index)),
            _ => None,
        }))
    }

    /// Those of them whose next planes it reads.
    pub fn halo_fields(&self) -> Vec<Field> {
        distinct(self.inputs().filter_map(|var| match var {
            Var::Laplacian | Var::GradientSquared => Some(self.source),
            Var::Near(index, [_, _, up]) if up != 0 => Some(Field(index)),
            _ => None,
        }))
    }

    /// The carries that a scan assigns, in the order of its outputs.
    pub fn carried(&self) -> impl Iterator<Item = usize> + use<> {
        let bits = if let Walk::Scan { carried, .. } = self.walk { carried } else { 0 };
        (0..32).filter(move |carry| bits >> carry & 1 == 1)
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

    /// Its [`Self::fields`], and those that it only reaches into or that its walk names.
    pub fn all_fields(&self) -> Vec<Field> {
        let named = match self.walk {
            Walk::Cycle(Cycle { mu, fluid, transport, .. }) => {
                [mu.map(|mu| mu.0), fluid, transport.and_then(|transport| transport.rise)]
            }
            Walk::Sweep(sweep) => [sweep.band, None, None],
            _ => [None; 3],
        };
        let reached = self.reached.iter().map(|reached| reached.0);
        distinct(self.fields().into_iter().chain(reached).chain(named.into_iter().flatten()))
    }

    /// The numbers that its walk and its ghost cells put into a kernel.
    pub fn constants(&self) -> Vec<f64> {
        let (walls, numbers) = match self.walk {
            Walk::Cells { walls } | Walk::Band { walls } => (vec![walls], Vec::new()),
            Walk::Cycle(Cycle { walls, mu, kappa, transport, .. }) => {
                let [linear, drift] = transport.map_or([0.0; 2], |transport| [transport.linear, transport.drift]);
                (vec![walls, mu.map_or(walls, |mu| mu.1)], vec![kappa, linear, drift])
            }
            Walk::Sweep(sweep) => (Vec::new(), vec![sweep.kappa, sweep.stabilization]),
            _ => Default::default(),
        };
        let walls = walls.into_iter().chain(self.reached.iter().map(|reached| reached.1)).flatten();
        walls.filter_map(|wall| wall.lifted()).flatten().map(|value| 2.0 * value).chain(numbers).collect()
    }

    /// The source, and then those whose own cell it reads or writes.
    pub fn fields(&self) -> Vec<Field> {
        distinct([self.source].into_iter().chain(self.stage_reads()).chain(self.writes()))
    }

    pub fn reads(&self) -> Vec<Field> {
        let reached = self.reached.iter().map(|reached| reached.0);
        distinct([self.source].into_iter().chain(self.stage_reads()).chain(reached))
    }

    /// What it does, in a line.
    pub fn describe(&self, plan: &Plan) -> String {
        let mut stages = 0..;
        let ops = self.ops.iter().map(|op| match op {
            Op::Forward => "forward transform".to_owned(),
            Op::Inverse => "inverse transform".to_owned(),
            Op::Mirror => "mirror".to_owned(),
            Op::Map(_) => format!("stage_{}", stages.next().unwrap_or_default()),
        });
        let sink = match self.sink {
            Sink::Field(field) => format!("store {}", plan.fields[field.0]),
            Sink::Window => "store for output".to_owned(),
            Sink::Reduce => "reduce".to_owned(),
            Sink::Nothing => "carry on to the next plane".to_owned(),
        };
        [format!("Load {}", plan.fields[self.source.0])]
            .into_iter()
            .chain(ops)
            .chain([sink])
            .collect::<Vec<_>>()
            .join(", ")
    }

    pub fn parameter_values(&self, step: &Step) -> Vec<f64> {
        self.parameters.evaluate(|var| step.value_of(var))
    }
}

#[derive(Clone)]
pub(crate) struct PassBuilder {
    walk: Walk,
    source: Field,
    ops: Vec<Op>,
    reached: Vec<(Field, [Boundary; 3])>,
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

    pub fn mirror(mut self) -> Self {
        self.ops.push(Op::Mirror);
        self
    }

    pub fn mirror_if(self, does: bool) -> Self {
        if does { self.mirror() } else { self }
    }

    /// Puts a field's neighbours in reach of a pass over cells.
    pub fn reaching(mut self, field: Field, walls: [Boundary; 3]) -> Self {
        self.reached.push((field, walls));
        self
    }

    /// Replaces the value.
    pub fn map(self, value: &Expr) -> Self {
        self.update(value, &[])
    }

    pub fn map_if(self, value: Option<&Expr>) -> Self {
        value.into_iter().fold(self, Self::map)
    }

    /// Replaces the value, and assigns other fields on the way.
    pub fn update(self, value: &Expr, assigns: &[(Field, Expr)]) -> Self {
        let outputs = [value].into_iter().chain(assigns.iter().map(|assign| &assign.1));
        self.stage(outputs, assigns.iter().map(|assign| assign.0).collect())
    }

    /// Assigns fields, of which there is at least one, and ends the pass.
    pub fn assign(self, name: &str, assigns: &[(Field, Expr)]) -> Pass {
        let ((field, value), others) = assigns.split_first().expect("there is something to assign");
        self.update(value, others).store(name, *field)
    }

    /// Solves for `field`, which holds the right side at first.
    pub fn tridiagonal(name: &str, field: Field, diagonals: [Expr; 3], work: Field) -> Pass {
        Pass::walking(Walk::Tridiagonal, field).stage(&diagonals, vec![work]).store(name, field)
    }

    pub fn scan(
        name: &str,
        source: Field,
        recursion: Recursion,
        assigns: &[(Field, Expr)],
        mut carries: Vec<(usize, Expr)>,
    ) -> Pass {
        carries.sort_by_key(|carry| carry.0);
        let walk = Walk::Scan { recursion, carried: carries.iter().map(|carry| 1 << carry.0).sum() };
        let outputs = assigns.iter().map(|assign| &assign.1).chain(carries.iter().map(|carry| &carry.1));
        Pass::walking(walk, source)
            .stage(outputs, assigns.iter().map(|assign| assign.0).collect())
            .finish(name, if recursion == Recursion::Rise { Sink::Field(source) } else { Sink::Nothing })
    }

    /// A stage whose outputs mean what the walk says.
    pub fn terms(self, outputs: &[Expr]) -> Self {
        self.stage(outputs, Vec::new())
    }

    fn stage<'a>(mut self, outputs: impl IntoIterator<Item = &'a Expr>, assigns: Vec<Field>) -> Self {
        let outputs: Vec<&Expr> = outputs.into_iter().collect();
        let mut parameters = self.parameters.clone();
        let mut stand_in = |part: &Expr| Var::Parameter(super::intern(&mut parameters, part.clone())).into();
        let mut hoisted: Vec<Expr> =
            outputs.iter().map(|output| output.hoist(Var::is_same_in_every_cell, &mut stand_in)).collect();
        // A user's formula in t leaves room for the variables of the stages after it.
        let reserved = if parameters.iter().any(|part| part.variables().contains(&Var::Time)) { 4 } else { 0 };
        if parameters.len() + reserved <= MOST_PARAMETERS {
            self.parameters = parameters;
        } else {
            // A long formula in t: only its variables are sent, and the device does the rest.
            let mut stand_in = |var: Var| Var::Parameter(super::intern(&mut self.parameters, var.into())).into();
            let mut leaves =
                |output: &&Expr| output.substitute(|var| var.is_same_in_every_cell().then(|| stand_in(var)));
            hoisted = outputs.iter().map(&mut leaves).collect();
        }
        self.ops.push(Op::Map(Pointwise { program: Program::new(&hoisted), assigns }));
        self
    }

    pub fn store(self, name: &str, field: Field) -> Pass {
        self.finish(name, Sink::Field(field))
    }

    pub fn show(self, name: &str) -> Pass {
        self.finish(name, Sink::Window)
    }

    pub fn reduce(self, name: &str, density: &Expr) -> Pass {
        self.reduce_both(name, &Var::Value.into(), density)
    }

    /// Reduces a formula in the place of the value.
    pub fn reduce_both(self, name: &str, value: &Expr, density: &Expr) -> Pass {
        self.stage([value, density], Vec::new()).finish(name, Sink::Reduce)
    }

    fn finish(self, name: &str, sink: Sink) -> Pass {
        let name = match self.walk {
            Walk::Lines { axis } => format!("{}_{name}", crate::grid::AXIS_NAMES[axis]),
            _ => name.to_owned(),
        };
        let Self { walk, source, ops, reached, parameters } = self;
        Pass { name, walk, source, ops, sink, reached, parameters: Program::new(&parameters) }
    }
}
