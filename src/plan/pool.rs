//! Runs a plan on cells that follow a [`Mesh`]. A device only has to be a [`Pool`]; what is the same for all is here.

use super::{
    Backend, Field, Gather, Later, Mesh, Plan, Reader, Shell, Step, Totals, View, Walk, cycle::COARSE_NUMBERS,
    forest::Forest,
};
use crate::{
    error::{Error, Result},
    real::Samples,
    text,
};
use std::{collections::BTreeSet, ops::Range, sync::Arc};

/// Cells per piece of output.
const WINDOW: usize = 1 << 20;

/// Holds one plan's fields as flat arrays. Passes over cells visit the active ones, and reductions weigh each by
/// its volume.
pub(crate) trait Pool: Send {
    /// Makes the fields fit a mesh. From one forest to the next, the `carried` keep their values.
    fn arrange(&mut self, mesh: &Mesh, carried: &[Field]) -> Result<()>;

    /// Sets the values of the active cells.
    fn write(&mut self, field: Field, values: &Samples) -> Result<()>;
    /// The values of the active cells.
    fn read(&mut self, field: Field) -> Result<Samples>;

    /// Gives each covered cell the mean of its children.
    fn cover(&mut self, field: Field) -> Result<()>;

    /// A tag for each of [`Forest::coarse_blocks`]. Its bits say which of the 27 blocks round it a steep cell is near.
    fn tags(&mut self, field: Field) -> Result<Vec<u32>>;

    /// This method and those below are as for a [`Backend`].
    fn run(&mut self, pass: usize, step: Step) -> Result<()>;
    fn compile(&mut self, _passes: &[usize]) -> Result<()> {
        Ok(())
    }
    fn reduce(&mut self, passes: &[usize], step: Step) -> Result<Vec<Totals>>;
    fn swap(&mut self);
    fn wait(&mut self) -> Result<()>;
    fn bytes(&self) -> u64;
    fn dispatches(&self, pass: usize) -> usize;
}

/// Makes a [`Backend`] of a [`Pool`].
pub(crate) struct Pooled {
    plan: Arc<Plan>,
    pool: Box<dyn Pool>,
    pub mesh: Mesh,
    /// The bytes that are available, if that is known.
    memory: Option<u64>,
    /// By field: whether its covered cells agree with their children.
    is_averaged: Vec<bool>,
    /// A field that is being written row by row.
    gather: Option<Gather>,
    /// The field that was read last, until anything changes.
    copy: Option<(Field, Arc<Samples>)>,
}

impl Mesh {
    /// About the memory that a plan needs on this mesh.
    pub fn bytes_needed(&self, plan: &Plan) -> u64 {
        let active = self.active();
        let width = plan.precision.bytes();
        let links = match self {
            Self::Blocks(forest) => {
                8 * forest.table.len()
                    + plan.cycle().map_or(0, |_| COARSE_NUMBERS.iter().sum::<usize>() * active.start * width)
            }
            Self::Triangles(_) => 8 * active.end * (4 + 2 * width),
        };
        ((plan.fields.len() + 1) * active.end * width + links) as u64
    }

    /// Returns the bytes that a plan needs on this mesh, or fails if they exceed `memory`.
    pub fn check_fit(&self, plan: &Plan, memory: Option<u64>) -> Result<u64> {
        match (self.bytes_needed(plan), memory) {
            (needed, Some(memory)) if needed > memory => Err(self.too_large(&format!(
                "they need {} of memory, and {} is available",
                text::bytes(needed),
                text::bytes(memory)
            ))),
            (needed, _) => Ok(needed),
        }
    }

    pub fn too_large(&self, cause: &str) -> Error {
        Error::Failure(format!("{} active cells do not fit: {cause}; {SMALLER}", self.active().len()))
    }
}

const SMALLER: &str = "use fewer `grid.cells`, or fewer levels or a higher threshold in `grid.refine`";

impl Forest {
    pub fn overflow() -> Error {
        Error::Failure(format!("the refined grid would have over 2^32 cells; {SMALLER}"))
    }
}

impl Pooled {
    pub fn new(plan: Arc<Plan>, mut pool: Box<dyn Pool>, mesh: Mesh, memory: Option<u64>) -> Result<Self> {
        mesh.check_fit(&plan, memory)?;
        pool.arrange(&mesh, &[])?;
        Ok(Self { is_averaged: vec![false; plan.fields.len()], plan, pool, mesh, memory, gather: None, copy: None })
    }

    /// Changes to another mesh. Only a forest keeps the state; on triangles, write it afterwards.
    pub fn arrange(&mut self, mesh: Mesh) -> Result<()> {
        mesh.check_fit(&self.plan, self.memory)?;
        let carried = if let Mesh::Blocks(_) = mesh { self.plan.schema.state.clone() } else { Vec::new() };
        carried.iter().try_for_each(|&field| self.cover(field))?;
        self.pool.arrange(&mesh, &carried)?;
        self.is_averaged.fill(false);
        self.mesh = mesh;
        self.copy = None;
        Ok(())
    }

    /// Refines and coarsens the blocks to suit the plan's indicators.
    pub fn regrid(&mut self) -> Result<()> {
        let Mesh::Blocks(old) = self.mesh.clone() else { return Ok(()) };
        let mut wanted = BTreeSet::new();
        for (scaling, field) in self.plan.indicators.clone() {
            self.run(scaling.as_slice(), Step::NONE)?;
            self.cover(field)?;
            wanted.extend(old.wanted(&self.pool.tags(field)?));
        }
        let forest = Forest::covering(old.hierarchy, wanted).ok_or_else(Forest::overflow)?;
        if forest.covered == old.covered { Ok(()) } else { self.arrange(Mesh::Blocks(Arc::new(forest))) }
    }

    pub fn active_values(&mut self, field: Field) -> Result<Arc<Samples>> {
        if let Some((_, values)) = self.copy.as_ref().filter(|copy| copy.0 == field) {
            return Ok(Arc::clone(values));
        }
        let values = Arc::new(self.pool.read(field)?);
        self.copy = Some((field, Arc::clone(&values)));
        Ok(values)
    }

    pub fn set_active_values(&mut self, field: Field, values: Samples) -> Result<()> {
        self.invalidate([field]);
        self.pool.write(field, &values.converted(self.plan.precision))
    }

    /// Notes that fields have been written.
    fn invalidate(&mut self, fields: impl IntoIterator<Item = Field>) {
        for field in fields {
            self.is_averaged[field.0] = false;
            self.copy = None;
        }
    }

    /// Averages a field onto its covered cells, unless they are up to date.
    fn cover(&mut self, field: Field) -> Result<()> {
        let is_due = matches!(self.mesh, Mesh::Blocks(_)) && !std::mem::replace(&mut self.is_averaged[field.0], true);
        if is_due { self.pool.cover(field) } else { Ok(()) }
    }

    /// Brings up to date the covered cells that a pass will look at.
    fn prepare(&mut self, pass: usize) -> Result<()> {
        let pass = &self.plan.passes[pass];
        let mut fields = pass.neighbour_reads();
        if let Walk::Cycle(super::Cycle { transport: Some(transport), .. }) = pass.walk {
            fields.extend([pass.source].into_iter().chain(transport.rise()));
        }
        fields.into_iter().try_for_each(|field| self.cover(field))
    }
}

impl Backend for Pooled {
    fn compile(&mut self, passes: &[usize]) -> Result<()> {
        self.pool.compile(passes)
    }

    /// Takes a whole field, in order.
    fn write(&mut self, field: Field, _: usize, _: usize, values: &Samples) -> Result<()> {
        let mut gather = self.gather.take().unwrap_or_else(|| Gather::new(&self.mesh));
        if gather.take(values) {
            return self.set_active_values(field, Samples::F64(gather.values));
        }
        self.gather = Some(gather);
        Ok(())
    }

    fn run(&mut self, passes: &[usize], step: Step) -> Result<()> {
        for &index in passes {
            self.prepare(index)?;
            self.pool.run(index, step)?;
            let pass = &self.plan.passes[index];
            let mu = if let Walk::Cycle(cycle) = pass.walk { cycle.mu.map(|mu| mu.0) } else { None };
            self.invalidate(pass.writes().into_iter().chain(mu));
        }
        Ok(())
    }

    fn swap(&mut self) -> Result<()> {
        self.pool.swap();
        self.invalidate(self.plan.swaps.as_flattened().to_vec());
        Ok(())
    }

    fn wait(&mut self) -> Result<()> {
        self.pool.wait()
    }

    fn reduce(&mut self, passes: &[usize], step: Step) -> Result<Vec<Totals>> {
        passes.iter().try_for_each(|&pass| self.prepare(pass))?;
        self.pool.reduce(passes, step)
    }

    fn shells(&mut self) -> Result<Later<Vec<Shell>>> {
        unreachable!("only a uniform grid has a spectrum")
    }

    fn read(&mut self, view: View, _: Step, rows: Range<usize>, reader: &mut Reader) -> Result<()> {
        let (View::Field(field) | View::Layer(field, _)) = view else {
            unreachable!("only a uniform grid has a spectrum")
        };
        let values = self.active_values(field)?;
        let Mesh::Blocks(forest) = &self.mesh else { return reader(Samples::clone(&values)) };
        let at_once = WINDOW.div_ceil(self.plan.shape()[0]);
        rows.clone().step_by(at_once).try_for_each(|first| {
            reader(forest.expand(&values, first..rows.end.min(first + at_once), self.plan.precision))
        })
    }

    fn bytes(&self) -> u64 {
        self.pool.bytes()
    }

    fn dispatches(&self, pass: usize) -> usize {
        self.pool.dispatches(pass)
    }

    fn pooled(&mut self) -> Option<&mut Pooled> {
        Some(self)
    }
}
