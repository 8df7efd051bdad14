//! The CPU back end: the same passes as the GPU runs, in Rust, on all cores.

mod band;
mod bundle;
mod cycle;
mod forest;
mod lines;
mod march;
mod memory;
mod noise;
mod pool;
mod shells;
mod stencil;
mod transform;
mod tridiagonal;

pub(crate) use march::Marcher;
pub(crate) use pool::pool;

use crate::{
    error::{Error, Result},
    formula::BLOCK,
    plan::{
        Backend, Field, MOST_FIELDS_ALONG_LINES, Pass, Pitches, Plan, Reader, Shell, Step, Totals, View, Walk,
        cycle::Level, sweep::Blocks,
    },
    real::{Precision, Real, Samples},
    text,
};
use memory::Shared;
use std::{ops::Range, sync::Arc};
use transform::Transform;

/// Cells per piece of output.
const WINDOW: usize = 1 << 20;

pub(crate) fn backend(plan: Arc<Plan>) -> Result<Box<dyn Backend>> {
    Ok(match plan.precision {
        Precision::F32 => Box::new(Cpu::<f32>::new(plan)?),
        Precision::F64 => Box::new(Cpu::<f64>::new(plan)?),
    })
}

/// The bytes that `fields` fields take, with every thread's buffers.
pub(crate) fn bytes_needed(shape: [usize; 3], precision: Precision, fields: usize) -> u64 {
    let pitches = Pitches::new(shape, 1);
    let numbers = fields * pitches.plane * shape[2]
        + rayon::current_num_threads() * lines::workspace(shape, fields.min(MOST_FIELDS_ALONG_LINES));
    (numbers * precision.bytes()) as u64
}

struct Cpu<T: Real> {
    plan: Arc<Plan>,
    pitches: Pitches,
    /// The layers of each field.
    fields: Vec<Vec<Vec<T>>>,
    transforms: [Option<Transform<T>>; 3],
    tables: Vec<Vec<T>>,
    /// The step size that `tables` hold.
    tabulated_dt: f64,
    blocks: Blocks,
    coarse: Vec<cycle::Coarse<T>>,
}

/// What all threads share during one pass.
struct Context<'a, T> {
    plan: &'a Plan,
    pass: &'a Pass,
    pitches: Pitches,
    fields: Vec<Shared<'a, T>>,
    tables: &'a [Vec<T>],
    parameters: Vec<f64>,
    /// The number of the step.
    step: u64,
    /// The rows to work on; all of them, unless the pass fills `window`.
    rows: Range<usize>,
    window: Shared<'a, T>,
}

impl<T: Real> Cpu<T> {
    fn new(plan: Arc<Plan>) -> Result<Self> {
        let pitches = Pitches::new(plan.shape(), 1);
        let length = pitches.plane * pitches.shape[2];
        let allocate = |_| {
            memory::zeros(length).ok_or_else(|| {
                let size = text::bytes((length * size_of::<T>()) as u64);
                Error::Failure(format!("out of memory: could not allocate a field of {size}"))
            })
        };
        let is_walked = |axis: usize| {
            plan.passes.iter().any(|pass| matches!(pass.walk, Walk::Lines { axis: along } if along == axis))
        };
        Ok(Self {
            pitches,
            fields: (0..plan.fields.len())
                .map(|field| (0..plan.layers(Field(field))).map(allocate).collect())
                .collect::<Result<_>>()?,
            transforms: [0, 1, 2].map(|axis| is_walked(axis).then(|| Transform::new(plan.axes[axis]))),
            tables: plan.tables.iter().map(|table| rounded(table.values(0.0))).collect(),
            tabulated_dt: 0.0,
            blocks: Blocks::all(if plan.needs_whole_fields() { plan.shape() } else { [1; 3] }),
            coarse: memory::zeros(plan.cycle().map_or(0, |_| Level::coarse_cells(&plan.axes)))
                .ok_or_else(|| Error::Failure("the coarse levels of multigrid do not fit in memory".into()))?,
            plan,
        })
    }

    fn execute(&mut self, pass: usize, step: Step, rows: Range<usize>, window: &mut [T]) -> Totals {
        if step.dt != self.tabulated_dt && step.dt > 0.0 {
            let tables = self.tables.iter_mut().zip(&self.plan.tables).filter(|pair| pair.1.depends_on_step());
            tables.for_each(|(values, table)| *values = rounded(table.values(step.dt)));
            self.tabulated_dt = step.dt;
        }
        let pass = &self.plan.passes[pass];
        let selected = |field: usize| self.plan.stack(Field(field)).map_or(0, |stack| stack.selected(&step));
        // A selector may rest past the end of a stack that this pass does not touch.
        let layer = |field: usize| selected(field).min(self.plan.layers(Field(field)) - 1);
        let context = Context {
            plan: &self.plan,
            pass,
            pitches: self.pitches,
            fields: self
                .fields
                .iter_mut()
                .enumerate()
                .map(|(field, layers)| Shared::new(&mut layers[layer(field)]))
                .collect(),
            tables: &self.tables,
            parameters: pass.parameter_values(&step),
            step: step.number,
            rows,
            window: Shared::new(window),
        };
        match pass.walk {
            Walk::Lines { axis } => {
                lines::run(&context, axis, self.transforms[axis].as_ref().expect("planned for every walked axis"))
            }
            Walk::Cells { walls } => stencil::run(&context, walls),
            Walk::Band { walls } => stencil::run_on(&context, walls, &band::pieces(&self.blocks, self.pitches.shape)),
            Walk::Activate => band::activate(&context, &mut self.blocks),
            Walk::Sweep(sweep) => band::sweep(&context, sweep, &self.blocks),
            Walk::Cycle(cycle) => cycle::run(&context, cycle, &mut self.coarse, None),
            Walk::Tridiagonal => tridiagonal::run(&context),
        }
    }
}

impl<T: Real> Backend for Cpu<T> {
    fn write(&mut self, field: Field, layer: usize, first_row: usize, values: &Samples) -> Result<()> {
        let rows = first_row..first_row + values.len() / self.pitches.shape[0];
        let span = &mut self.fields[field.0][layer][self.pitches.span(&rows)];
        self.pitches.pad(T::PRECISION, &rows, values.bytes(), bytemuck::cast_slice_mut(span));
        Ok(())
    }

    fn run(&mut self, passes: &[usize], step: Step) -> Result<()> {
        for &pass in passes {
            self.execute(pass, step, 0..self.pitches.rows(), &mut []);
        }
        Ok(())
    }

    fn swap(&mut self) {
        self.plan.swaps.iter().for_each(|[one, other]| self.fields.swap(one.0, other.0));
    }

    fn wait(&mut self) -> Result<()> {
        Ok(())
    }

    fn reduce(&mut self, passes: &[usize], step: Step) -> Result<Vec<Totals>> {
        Ok(passes.iter().map(|&pass| self.execute(pass, step, 0..self.pitches.rows(), &mut [])).collect())
    }

    fn shells(&mut self) -> Result<Vec<Shell>> {
        let field = self.plan.shells.expect("only a plan with shells is asked for them");
        Ok(shells::sum(&self.plan.axes, self.pitches, &self.fields[field.0][0]))
    }

    fn read(&mut self, view: View, all_rows: Range<usize>, reader: &mut Reader) -> Result<()> {
        let pitches = self.pitches;
        let rows_at_once = (WINDOW / pitches.row).max(1).next_multiple_of(2);
        let mut window = Vec::new();
        for first in all_rows.clone().step_by(rows_at_once) {
            let rows = first..all_rows.end.min(first + rows_at_once);
            let span = match view {
                View::Field(field) => &self.fields[field.0][0][pitches.span(&rows)],
                View::Layer(field, layer) => &self.fields[field.0][layer][pitches.span(&rows)],
                View::Pass(pass) => {
                    window.resize(pitches.span(&rows).len(), T::zero());
                    self.execute(pass, Step::NONE, rows.clone(), &mut window);
                    &window
                }
            };
            reader(pitches.unpad(T::PRECISION, &rows, bytemuck::cast_slice(span)))?;
        }
        Ok(())
    }

    fn bytes(&self) -> u64 {
        bytes_needed(self.pitches.shape, T::PRECISION, self.plan.arrays())
    }

    fn dispatches(&self, _pass: usize) -> usize {
        1
    }
}

fn rounded<T: Real>(values: Vec<f64>) -> Vec<T> {
    values.into_iter().map(T::of).collect()
}

/// Runs `task` for each index below `count`, and merges the results in an order that does not
/// depend on the number of threads. `cells` is the work in all, and `prepare` builds a thread's buffers.
fn for_each_task<W>(
    count: usize,
    cells: usize,
    prepare: impl Fn() -> W + Sync,
    task: impl Fn(&mut W, usize) -> Totals + Sync,
) -> Totals {
    use rayon::prelude::*;
    /// Below this many cells, waking another thread costs more than it saves.
    const CELLS_PER_SHARE: usize = 1 << 14;
    const MOST_SHARES: usize = 256;
    let shares = (cells / CELLS_PER_SHARE).clamp(1, MOST_SHARES).min(count);
    let run_share = |workspace: &mut W, share: usize| {
        let tasks = share * count / shares..(share + 1) * count / shares;
        tasks.fold(Totals::NEUTRAL, |totals, index| totals.merge(task(workspace, index)))
    };
    if shares == 1 {
        return run_share(&mut prepare(), 0);
    }
    let totals: Vec<Totals> = (0..shares).into_par_iter().map_init(&prepare, run_share).collect();
    totals.into_iter().fold(Totals::NEUTRAL, Totals::merge)
}

/// The totals of every `stride`-th of the first `count` cells of a block.
#[inline(always)]
fn tally<T: Real>(values: &[T; BLOCK], densities: &[T; BLOCK], count: usize, stride: usize) -> Totals {
    const LANES: usize = 8;
    let (mut sum, mut density) = ([0.0; LANES], [0.0; LANES]);
    let (mut min, mut max) = ([f64::INFINITY; LANES], [f64::NEG_INFINITY; LANES]);
    let mut add = |lane: usize, cell: usize| {
        let value: f64 = values[cell].into();
        sum[lane] += value;
        density[lane] += densities[cell].into();
        min[lane] = if value < min[lane] { value } else { min[lane] };
        max[lane] = if value > max[lane] { value } else { max[lane] };
    };
    let whole = count.min(BLOCK) / LANES;
    for group in 0..whole {
        for lane in 0..LANES {
            add(lane, group * LANES + lane);
        }
    }
    for cell in whole * LANES..count {
        add(cell % LANES, cell);
    }
    let lane = |lane: usize| Totals { sum: sum[lane], density: density[lane], min: min[lane], max: max[lane] };
    (0..LANES).step_by(stride).map(lane).fold(Totals::NEUTRAL, Totals::merge)
}
