//! The CPU's part in a plan whose cells follow a mesh; the twin of `shaders/pool`.

use super::{
    Context, cycle, for_each_task,
    forest::{self, ForestField},
    memory::{self, Shared},
    rounded,
};
use crate::{
    error::Result,
    formula::{BLOCK, Evaluator, Var},
    grid::Boundary,
    plan::{Cells, Field, Mesh, Pitches, Plan, Pool, Sink, Step, Totals, Walk, forest::Forest},
    real::{Precision, Real, Samples},
};
use spinodal_kernels::Aligned;
use std::{ops::Range, sync::Arc};

pub(crate) fn pool(plan: Arc<Plan>, mesh: &Mesh) -> Box<dyn Pool> {
    match plan.precision {
        Precision::F32 => Box::new(CpuPool::<f32>::new(plan, mesh)),
        Precision::F64 => Box::new(CpuPool::<f64>::new(plan, mesh)),
    }
}

struct CpuPool<T> {
    plan: Arc<Plan>,
    mesh: Mesh,
    fields: Vec<Aligned<T>>,
    tables: Vec<Vec<T>>,
    coarse: Aligned<T>,
    /// On triangles, `links` and `weights` are the `table` and `weights` of [`crate::triangles::Couplings`].
    links: Vec<u32>,
    weights: Vec<[T; 2]>,
    /// The most memory that any mesh so far has needed.
    most_bytes: u64,
}

impl<T: Real> CpuPool<T> {
    fn new(plan: Arc<Plan>, mesh: &Mesh) -> Self {
        Self {
            mesh: mesh.clone(),
            fields: plan.fields.iter().map(|_| Aligned::zeros(0)).collect(),
            tables: plan.tables.iter().map(|table| rounded(table.values(0.0))).collect(),
            coarse: Aligned::zeros(0),
            links: Vec::new(),
            weights: Vec::new(),
            most_bytes: 0,
            plan,
        }
    }

    fn execute(&mut self, pass: usize, step: Step) -> Totals {
        let pass = &self.plan.passes[pass];
        let context = Context {
            plan: &self.plan,
            pass,
            pitches: Pitches::new(self.plan.shape(), 1),
            fields: self.fields.iter_mut().map(|field| Shared::new(field)).collect(),
            tables: &self.tables,
            parameters: pass.parameter_values(&step),
            step: step.number,
            rows: 0..0,
            window: Shared::new(&mut []),
        };
        match (pass.walk, &self.mesh) {
            (Walk::Cycle(walk), Mesh::Blocks(forest)) => cycle::run(&context, walk, &mut self.coarse, Some(forest)),
            (Walk::Cells { walls }, Mesh::Blocks(forest)) => {
                visit(&context, self.mesh.active(), &Leaves { forest, walls })
            }
            _ => visit(&context, self.mesh.active(), &Vertices { links: &self.links, weights: &self.weights }),
        }
    }
}

/// What a pass can ask of a mesh's cells, besides their own values.
trait Geometry<T>: Sync {
    /// Fills `input` with the values of `var` in the cells from `first` on.
    fn load(&self, context: &Context<T>, var: Var, first: usize, input: &mut [T]);
    fn volume(&self, index: usize) -> f64;
}

/// Runs a pass over cells on a range of a mesh's cells.
fn visit<T: Real>(context: &Context<T>, cells: Range<usize>, geometry: &impl Geometry<T>) -> Totals {
    let stage = context.pass.only_stage();
    let prepare = || Evaluator::<T>::new(&stage.program, &context.parameters);
    for_each_task(cells.len().div_ceil(BLOCK), 2 * cells.len(), prepare, |evaluator, task| {
        let first = cells.start + task * BLOCK;
        let count = BLOCK.min(cells.end - first);
        // SAFETY: only this task writes these cells.
        let own = |field: usize| unsafe { context.fields[field].get(first, count) };
        evaluator.run(count, |var, input| match var {
            Var::Value => input.copy_from_slice(own(context.pass.source.0)),
            Var::Field(field) => input.copy_from_slice(own(field)),
            _ => geometry.load(context, var, first, input),
        });
        let sink = if let Sink::Field(field) = context.pass.sink { Some((0, field)) } else { None };
        for (output, field) in (1..).zip(stage.assigns.iter().copied()).chain(sink) {
            // SAFETY: a pass does not write the fields whose neighbours it reads.
            unsafe { context.fields[field.0].get_mut(first, count) }
                .copy_from_slice(&evaluator.output(output)[..count]);
        }
        let totals_of = |cell: usize| {
            let [value, density]: [f64; 2] = [0, 1].map(|output| evaluator.output(output)[cell].into());
            let volume: f64 = geometry.volume(first + cell);
            Totals { sum: volume * value, density: volume * density, min: value, max: value }
        };
        (0..if sink.is_none() { count } else { 0 }).map(totals_of).fold(Totals::NEUTRAL, Totals::merge)
    })
}

fn reader<'a, T: Real>(context: &'a Context<T>, field: Field) -> impl Fn(usize) -> T + 'a {
    // SAFETY: a pass does not write the fields whose neighbours it reads.
    move |index| unsafe { *context.fields[field.0].element(index) }
}

/// The geometry of a forest's leaves. `walls` are those of the pass's source.
struct Leaves<'a> {
    forest: &'a Forest,
    walls: [Boundary; 3],
}

impl Leaves<'_> {
    fn slot(&self, index: usize) -> usize {
        (index - self.forest.first) >> self.forest.hierarchy.block_cells().trailing_zeros()
    }

    fn load_within_a_block<T: Real>(&self, context: &Context<T>, var: Var, first: usize, input: &mut [T]) {
        let forest = self.forest;
        let slot = self.slot(first);
        let number = first - forest.index_of_block(slot);
        let width = T::of(f64::from(1 << forest.blocks[slot].shift));
        let places = || forest::places(forest, slot).skip(number);
        let field = |field: Field, walls: [Boundary; 3]| ForestField {
            forest,
            value: reader(context, field),
            walls,
            is_on_faces: context.plan.face_axis(field).is_some(),
        };
        match var {
            Var::Width => input.fill(width),
            Var::Table(table) => input.iter_mut().zip(places()).for_each(|(value, place)| {
                let axis = context.plan.tables[table].axis;
                let entries = &context.tables[table];
                let doubled = (2 * place.cell[axis] + 1) << (place.shift * forest.hierarchy.halved[axis]);
                *value = T::of(0.5) * (entries[(doubled - 1) / 2] + entries[doubled / 2]);
            }),
            Var::Near(index, offsets) => {
                let values = field(Field(index), context.pass.walls_of_reached(Field(index)));
                let mut moved = (0..3).filter(|&axis| offsets[axis] != 0);
                match (moved.next(), moved.next()) {
                    (Some(axis), None) => values.all_beside(slot, number, (axis, offsets[axis]), input),
                    _ => input.iter_mut().zip(places()).for_each(|(value, place)| *value = values.near(place, offsets)),
                }
            }
            _ => {
                let values = ForestField { is_on_faces: false, ..field(context.pass.source, self.walls) };
                // SAFETY: a pass does not write the fields whose neighbours it reads.
                let centres = unsafe { context.fields[context.pass.source.0].get(first, input.len()) };
                let [mut lows, mut highs] = [[T::zero(); BLOCK]; 2];
                input.fill(T::zero());
                for (axis, weight) in
                    context.plan.stencil_weights().into_iter().enumerate().filter(|axis| axis.1 != 0.0)
                {
                    values.all_beside(slot, number, (axis, -1), &mut lows[..input.len()]);
                    values.all_beside(slot, number, (axis, 1), &mut highs[..input.len()]);
                    let weight = T::of(weight) / width.powi(2);
                    for (((sum, &centre), &low), &high) in input.iter_mut().zip(centres).zip(&lows).zip(&highs) {
                        let [low, high] = [low - centre, high - centre];
                        let term =
                            if var == Var::Laplacian { low + high } else { T::of(0.5) * (low * low + high * high) };
                        *sum = *sum + weight * term;
                    }
                }
            }
        }
    }
}

impl<T: Real> Geometry<T> for Leaves<'_> {
    fn load(&self, context: &Context<T>, var: Var, first: usize, input: &mut [T]) {
        let run = self.forest.hierarchy.block_cells().min(BLOCK);
        for (first, values) in (first..).step_by(run).zip(input.chunks_mut(run)) {
            self.load_within_a_block(context, var, first, values);
        }
    }

    fn volume(&self, index: usize) -> f64 {
        (1u64 << (self.forest.hierarchy.dimensions() * self.forest.blocks[self.slot(index)].shift)) as f64
    }
}

/// The geometry of a mesh of triangles.
struct Vertices<'a, T> {
    links: &'a [u32],
    weights: &'a [[T; 2]],
}

impl<T: Real> Geometry<T> for Vertices<'_, T> {
    fn load(&self, context: &Context<T>, var: Var, first: usize, input: &mut [T]) {
        let source = reader(context, context.pass.source);
        for (vertex, value) in (first..).zip(input) {
            let own = source(vertex);
            let links = self.links[2 * vertex] as usize..self.links[2 * vertex + 1] as usize;
            let rises = links.map(|link| (self.weights[link], source(self.links[link] as usize) - own));
            *value = match var {
                Var::Position(axis) => self.weights[2 * vertex + axis / 2][axis % 2],
                Var::Laplacian => rises.fold(T::zero(), |sum, (weights, rise)| sum + weights[0] * rise),
                Var::GradientSquared => {
                    T::of(0.5) * rises.fold(T::zero(), |sum, (weights, rise)| sum + weights[0] * rise * rise)
                }
                _ => own + rises.fold(T::zero(), |sum, (weights, rise)| sum + weights[1] * rise),
            };
        }
    }

    fn volume(&self, index: usize) -> f64 {
        self.weights[2 * index + 1][1].into()
    }
}

impl<T: Real> Pool for CpuPool<T> {
    fn arrange(&mut self, mesh: &Mesh, carried: &[Field]) -> Result<()> {
        let old = std::mem::replace(&mut self.mesh, mesh.clone());
        let length = mesh.active().end;
        for (field, values) in self.fields.iter_mut().enumerate() {
            let old_values =
                std::mem::replace(values, memory::zeros(length).ok_or_else(|| mesh.too_large("out of memory"))?);
            if let (Mesh::Blocks(forest), Mesh::Blocks(old), true) = (mesh, &old, carried.contains(&Field(field))) {
                forest::carry(forest, values, old, &old_values);
            }
        }
        match mesh {
            Mesh::Blocks(_) => {
                self.coarse =
                    memory::zeros(self.plan.cycle().map_or(0, |_| cycle::COARSE_NUMBERS * mesh.active().start))
                        .ok_or_else(|| mesh.too_large("out of memory"))?
            }
            Mesh::Triangles(mesh) => {
                let couplings = mesh.couplings(self.plan.spacing);
                self.links = couplings.table;
                self.weights = couplings.weights.into_iter().map(|pair| pair.map(T::of)).collect();
            }
        }
        self.most_bytes = self.most_bytes.max(mesh.bytes_needed(&self.plan));
        Ok(())
    }

    fn write(&mut self, field: Field, values: &Samples) -> Result<()> {
        self.fields[field.0][self.mesh.active()].copy_from_slice(bytemuck::cast_slice(values.bytes()));
        Ok(())
    }

    fn read(&mut self, field: Field) -> Result<Samples> {
        Ok(Samples::from_bytes(T::PRECISION, bytemuck::cast_slice(&self.fields[field.0][self.mesh.active()])))
    }

    fn cover(&mut self, field: Field) -> Result<()> {
        let Mesh::Blocks(forest) = &self.mesh else { unreachable!("only a forest has levels") };
        forest::cover(forest, &mut self.fields[field.0], self.plan.face_axis(field));
        Ok(())
    }

    fn tags(&mut self, field: Field) -> Result<Vec<u32>> {
        let (Mesh::Blocks(forest), Cells::Blocks(refine)) = (&self.mesh, self.plan.cells) else {
            unreachable!("only a forest has levels")
        };
        Ok(forest::tags(forest, &self.fields[field.0], refine.threshold))
    }

    fn run(&mut self, pass: usize, step: Step) -> Result<()> {
        self.execute(pass, step);
        Ok(())
    }

    fn reduce(&mut self, passes: &[usize], step: Step) -> Result<Vec<Totals>> {
        Ok(passes.iter().map(|&pass| self.execute(pass, step)).collect())
    }

    fn swap(&mut self) {
        self.plan.swaps.iter().for_each(|[one, other]| self.fields.swap(one.0, other.0));
    }

    fn wait(&mut self) -> Result<()> {
        Ok(())
    }

    fn bytes(&self) -> u64 {
        self.most_bytes
    }

    fn dispatches(&self, _pass: usize) -> usize {
        1
    }
}
