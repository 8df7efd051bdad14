//! One trip through memory: load a field, work on it, and store or reduce the result.

use super::{Cycle, Field, GrainWalk, Plan, Step, Sweep, columns::Recursion};
use crate::{
    formula::{Expr, Program, Var},
    grid::Boundary,
    text::distinct,
};

/// The number of parameters in f64 that fit a kernel's immediates.
pub(crate) const MOST_PARAMETERS: usize = 12;
/// The most fields that a pass along an axis may touch.
pub(crate) const MOST_FIELDS_ALONG_LINES: usize = 12;
/// A pointwise pass on more fields than this is wide; see [`Pass::is_wide`].
const MOST_FIELDS_APART: usize = 9;

/// Loads `source` in the order of `walk`, applies `ops`, and sends the result to `sink`.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Pass {
    pub name: String,
    pub walk: Walk,
    pub source: Field,
    pub ops: Vec<Op>,
    pub sink: Sink,
    /// The fields that [`Var::Near`] reaches into, with their walls. The pass does not write them.
    pub reached: Vec<(Field, [Boundary; 3])>,
    /// Output `i` of this program is what `Var::Parameter(i)` stands for in the pass's stages.
    pub parameters: Program,
}

/// The way that a pass goes through the cells, which decides its kernel.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Walk {
    /// Line by line along an axis, so that the pass can transform.
    Lines { axis: usize },
    /// Cell by cell, with the source's neighbours in reach. The pass has one stage, and only
    /// writes its source if it uses no neighbour.
    Cells { walls: [Boundary; 3] },
    /// As `Cells`, but only through the active blocks.
    Band { walls: [Boundary; 3] },
    /// Makes exactly those blocks active in which the source is anywhere not zero.
    Activate,
    /// Saul'yev's sweep, on the source in place.
    Sweep(Sweep),
    /// A multigrid V-cycle, on the source in place.
    Cycle(Cycle),
    /// Solves a tridiagonal system along each row, in place. Its stage gives the entries below, on and above the
    /// diagonal, and the field that it assigns is working space.
    Tridiagonal,
    /// Column by column through some planes, with the column's carries in reach. Its stage has no value: the outputs go to the
    /// fields that it assigns, and then to the carries whose bits are set here.
    Scan { recursion: Recursion, carried: u32 },
    /// One of the plan's `solves`, which stands for several scans.
    Solve(usize),
    /// Through the cells of a polycrystal.
    Grains(GrainWalk),
}

/// One operation on the value that a pass carries.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Op {
    /// From cells to modes; see [`super::basis`].
    Forward,
    Inverse,
    /// Swaps the modes at `k` and `n - k`. With a table of wavenumbers, that is a first derivative.
    Mirror,
    Map(Pointwise),
}

/// A *stage*: pointwise work within a pass. Output 0 of the program is the new value; output `i + 1` goes to
/// `assigns[i]`. All inputs are read before any field is assigned.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Pointwise {
    pub program: Program,
    pub assigns: Vec<Field>,
    /// Whether three more outputs follow: the *tally*. The back end keeps the sums of the first two, and the extremes of
    /// the third, until the pass runs again. At most one stage of a pass along an axis has one.
    pub tallies: bool,
}

/// Where the value goes at the end of a pass.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Sink {
    Field(Field),
    /// A small buffer that the host reads, a few rows at a time.
    Window,
    /// Sum, minimum and maximum of output 0 of the last stage, and the sum of a density: its output 1.
    Reduce,
    /// The value is dropped; the pass writes only what its stage assigns.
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

    pub fn tallies(&self) -> bool {
        self.stages().any(|stage| stage.tallies)
    }

    /// Whether the pass yields totals, either instead of its result or beside it.
    pub fn has_totals(&self) -> bool {
        self.sink == Sink::Reduce || self.tallies()
    }

    /// This pass with a tally of the value that it carries after so many `ops`; `None` if it has no room for one.
    pub fn with_tally(&self, ops: usize, tally: &[Expr; 3]) -> Option<Self> {
        let (before, after) = self.ops.split_at(ops);
        let (walk, source, reached) = (self.walk, self.source, self.reached.clone());
        let start = PassBuilder { walk, source, ops: before.into(), reached, parameters: self.parameters.formulas() };
        let PassBuilder { ops, parameters, .. } = start.update_and_tally(&Var::Value.into(), &[], Some(tally));
        let has_room = matches!(walk, Walk::Lines { .. }) && !self.tallies() && parameters.len() <= MOST_PARAMETERS;
        has_room.then(|| Self { ops: [&ops, after].concat(), parameters: Program::new(&parameters), ..self.clone() })
    }

    /// The variables that the stages read, with repeats.
    pub fn inputs(&self) -> impl Iterator<Item = Var> {
        self.stages().flat_map(|stage| stage.program.inputs())
    }

    /// The fields whose own cell the stages read.
    pub fn stage_reads(&self) -> Vec<Field> {
        distinct(self.inputs().filter_map(|var| match var {
            Var::Field(index) => Some(Field(index)),
            _ => None,
        }))
    }

    /// Whether the pass is pointwise, and on so many fields that a GPU should not bind them one by one.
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

    /// The fields whose neighbouring cells the pass reads.
    pub fn neighbour_reads(&self) -> Vec<Field> {
        distinct(self.inputs().flat_map(|var| self.reached_by(var)).chain(self.of_grains(GrainWalk::reached)))
    }

    /// Some of the fields of a pass over a polycrystal; none for any other.
    fn of_grains(&self, which: fn(GrainWalk) -> Vec<Field>) -> Vec<Field> {
        if let Walk::Grains(walk) = self.walk { which(walk) } else { Vec::new() }
    }

    /// The fields whose neighbouring planes the pass reads, which need halos on a split grid.
    pub fn halo_fields(&self) -> Vec<Field> {
        let leaves_its_plane = |var: &Var| !matches!(var, Var::Near(_, [_, _, 0]));
        distinct(
            self.inputs()
                .filter(leaves_its_plane)
                .flat_map(|var| self.reached_by(var))
                .chain(self.of_grains(GrainWalk::reached)),
        )
    }

    fn reached_by(&self, var: Var) -> impl Iterator<Item = Field> + use<> {
        let is_of_source = matches!(var, Var::Laplacian | Var::GradientSquared | Var::Averaged);
        var.reached_fields().map(Field).chain(is_of_source.then_some(self.source))
    }

    /// The carries that a scan assigns, in the order of its outputs.
    pub fn assigned_carries(&self) -> impl Iterator<Item = usize> + use<> {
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
        distinct(self.stage_writes().into_iter().chain(sink).chain(self.of_grains(GrainWalk::writes)))
    }

    /// [`Self::fields`], and also the fields that the pass only reaches into or that its walk names.
    pub fn all_fields(&self) -> Vec<Field> {
        let named = match self.walk {
            Walk::Cycle(Cycle { mu, fluid, transport, .. }) => {
                [mu.map(|mu| mu.0), fluid, transport.and_then(|transport| transport.rise())]
            }
            Walk::Sweep(sweep) => [sweep.band, None, None],
            _ => [None; 3],
        };
        let reached = self.reached.iter().map(|reached| reached.0);
        distinct(self.fields().into_iter().chain(reached).chain(named.into_iter().flatten()))
    }

    /// The numbers that the walk and the ghost cells put into the pass's kernel.
    pub fn constants(&self) -> Vec<f64> {
        let (walls, numbers) = match self.walk {
            Walk::Cells { walls } | Walk::Band { walls } => (vec![walls], Vec::new()),
            Walk::Cycle(cycle) => (vec![cycle.walls, cycle.mu_walls()], vec![cycle.kappa]),
            Walk::Sweep(sweep) => (Vec::new(), vec![sweep.kappa, sweep.stabilization]),
            _ => Default::default(),
        };
        let walls = walls.into_iter().chain(self.reached.iter().map(|reached| reached.1)).flatten();
        walls.filter_map(|wall| wall.nonzero_values()).flatten().map(|value| 2.0 * value).chain(numbers).collect()
    }

    /// The source, and then the fields whose own cell the pass reads or writes.
    pub fn fields(&self) -> Vec<Field> {
        distinct(
            [self.source]
                .into_iter()
                .chain(self.stage_reads())
                .chain(self.of_grains(GrainWalk::reads))
                .chain(self.writes()),
        )
    }

    pub fn reads(&self) -> Vec<Field> {
        let reached = self.reached.iter().map(|reached| reached.0);
        distinct(
            [self.source].into_iter().chain(self.stage_reads()).chain(reached).chain(self.of_grains(GrainWalk::reads)),
        )
    }

    /// One line that says what the pass does.
    pub fn describe(&self, plan: &Plan) -> String {
        let mut stages = 0..;
        let ops = self.ops.iter().map(|op| match op {
            Op::Forward => "forward transform".to_owned(),
            Op::Inverse => "inverse transform".to_owned(),
            Op::Mirror => "mirror".to_owned(),
            Op::Map(stage) if stage.tallies => format!("stage_{} with a tally", stages.next().unwrap_or_default()),
            Op::Map(_) => format!("stage_{}", stages.next().unwrap_or_default()),
        });
        let sink = match self.sink {
            Sink::Field(field) => format!("store {}", plan.fields[field.0]),
            Sink::Window => "store for output".to_owned(),
            Sink::Reduce => "reduce".to_owned(),
            Sink::Nothing if matches!(self.walk, Walk::Grains(_)) => "go through the grains".to_owned(),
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

/// A pass under construction. The methods that take a `name` finish it.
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
        self.update_and_tally(value, assigns, None)
    }

    /// As [`Self::update`], with a tally if one is given; see [`Pointwise::tallies`].
    pub fn update_and_tally(self, value: &Expr, assigns: &[(Field, Expr)], tally: Option<&[Expr; 3]>) -> Self {
        let outputs = [value].into_iter().chain(assigns.iter().map(|assign| &assign.1));
        let fields = assigns.iter().map(|assign| assign.0).collect();
        let mut pass = self.stage(outputs.chain(tally.into_iter().flatten()), fields);
        if let Some(Op::Map(stage)) = pass.ops.last_mut() {
            stage.tallies = tally.is_some();
        }
        pass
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

    /// A [`Walk::Scan`] that assigns fields, and `carries` by their numbers.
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

    /// Adds a stage whose outputs have the meaning that the walk gives them, as for a [`Cycle`].
    pub fn terms(self, outputs: &[Expr]) -> Self {
        self.stage(outputs, Vec::new())
    }

    /// Adds a stage. The parts of its formulas that are the same in every cell become the pass's parameters.
    fn stage<'a>(mut self, outputs: impl IntoIterator<Item = &'a Expr>, assigns: Vec<Field>) -> Self {
        let outputs: Vec<Expr> = outputs.into_iter().cloned().collect();
        let mut parameters = self.parameters.clone();
        let stand_in = |part: &Expr| Var::Parameter(super::intern(&mut parameters, part.clone())).into();
        let mut hoisted = Expr::hoist_all(&outputs, Var::is_same_in_every_cell, stand_in);
        // A user's formula in t leaves room for the variables of the stages after it.
        let reserved = if parameters.iter().any(|part| part.variables().contains(&Var::Time)) { 4 } else { 0 };
        if parameters.len() + reserved <= MOST_PARAMETERS {
            self.parameters = parameters;
        } else {
            // A long formula in t: only its variables are sent, and the device does the rest.
            let mut stand_in = |var: Var| Var::Parameter(super::intern(&mut self.parameters, var.into())).into();
            hoisted = Expr::substitute_all(&outputs, |var| var.is_same_in_every_cell().then(|| stand_in(var)));
        }
        self.ops.push(Op::Map(Pointwise { program: Program::new(&hoisted), assigns, tallies: false }));
        self
    }

    pub fn store(self, name: &str, field: Field) -> Pass {
        self.finish(name, Sink::Field(field))
    }

    /// Ends the pass in [`Sink::Window`], for output.
    pub fn show(self, name: &str) -> Pass {
        self.finish(name, Sink::Window)
    }

    /// Ends the pass in [`Sink::Reduce`], of the value and of a `density`.
    pub fn reduce(self, name: &str, density: &Expr) -> Pass {
        self.reduce_both(name, &Var::Value.into(), density)
    }

    /// As [`Self::reduce`], with a formula in the place of the value.
    pub fn reduce_both(self, name: &str, value: &Expr, density: &Expr) -> Pass {
        self.stage([value, density], Vec::new()).finish(name, Sink::Reduce)
    }

    pub fn finish(self, name: &str, sink: Sink) -> Pass {
        let name = match self.walk {
            Walk::Lines { axis } => format!("{}_{name}", crate::grid::AXIS_NAMES[axis]),
            _ => name.to_owned(),
        };
        let Self { walk, source, ops, reached, parameters } = self;
        Pass { name, walk, source, ops, sink, reached, parameters: Program::new(&parameters) }
    }
}
