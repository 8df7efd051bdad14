//! The GPU's part in a plan whose cells follow a mesh. Kernels are compiled once, and buffers grow and shrink.

use super::{
    Adapter, Profile,
    device::{Device, Pipelines},
    kernel::{
        Dispatch, Kernel, Links, Naming, Resource, cycle,
        launch::RegridLaunch,
        members,
        pool::{self as kernels, Regrid},
    },
    queue::Queue,
    warm,
};
use crate::{
    error::Result,
    plan::{Field, Mesh, Plan, Pool, Sink, Step, Totals, Walk, cycle::COARSE_NUMBERS, forest::Forest},
    real::Samples,
    text,
    triangles::Couplings,
};
use std::{ops::Range, sync::Arc};
use wgpu::Buffer;

/// The most bytes that travel to the host at once.
const WINDOW: usize = 1 << 18;

pub(crate) fn pool(plan: Arc<Plan>, mesh: &Mesh, adapter: &Adapter, profile: &Profile) -> Result<Box<dyn Pool>> {
    Ok(Box::new(open(plan, mesh, adapter, profile)?))
}

pub(super) fn open(plan: Arc<Plan>, mesh: &Mesh, adapter: &Adapter, profile: &Profile) -> Result<GpuPool> {
    let kernels = super::kernels(&plan, profile, Naming::Numbered)?;
    let queue = Queue::new(Device::shared(adapter, profile)?, profile.groups_per_dimension)?;
    let device = &queue.device;
    let empty = |count: usize| (0..count).map(|_| device.storage("pool", 0)).collect::<Result<Vec<_>>>();
    let tables = super::buffers::table_values(&plan, 0.0);
    let mut pool = GpuPool {
        pipelines: vec![None; kernels.len()],
        kernels,
        fields: empty(plan.fields.len())?,
        links: empty(Links::Tags as usize + 1)?,
        coarse: empty(COARSE_NUMBERS.len())?,
        tables: device.storage("tables", tables.bytes().len())?,
        partials: device.storage("partials", 0)?,
        readback: device.readback(WINDOW)?,
        adapter: adapter.clone(),
        profile: *profile,
        mesh: mesh.clone(),
        dispatches: Vec::new(),
        most_bytes: 0,
        plan,
        queue,
    };
    pool.queue.upload(&pool.tables, 0, tables.bytes())?;
    Ok(pool)
}

pub(super) struct GpuPool {
    plan: Arc<Plan>,
    pub queue: Queue,
    kernels: Vec<Kernel>,
    /// Each kernel's pipelines, once it has been needed.
    pipelines: Vec<Option<Pipelines>>,
    mesh: Mesh,
    /// Each pass's dispatches on the present mesh.
    dispatches: Vec<Vec<Dispatch>>,
    fields: Vec<Buffer>,
    /// A buffer for each of [`Links`].
    links: Vec<Buffer>,
    coarse: Vec<Buffer>,
    tables: Buffer,
    partials: Buffer,
    readback: Buffer,
    adapter: Adapter,
    profile: Profile,
    /// The peak of the memory held so far.
    most_bytes: u64,
}

impl GpuPool {
    /// Returns `buffer` if it is about the right size for `bytes`, or else a new one with room to grow.
    fn fitted(&self, buffer: &Buffer, bytes: usize) -> Result<Buffer> {
        if bytes > self.profile.binding_bytes {
            let most = text::bytes(self.profile.binding_bytes as u64);
            return Err(self.mesh.too_large(&format!("each array needs one buffer, which holds {most} here")));
        }
        if self.queue.device.watches_indices() {
            return self.queue.device.storage("pool", bytes);
        }
        if (bytes..=2 * bytes + 64).contains(&(buffer.size() as usize)) {
            return Ok(buffer.clone());
        }
        self.queue.device.storage("pool", (bytes + bytes / 8).next_multiple_of(32).min(self.profile.binding_bytes))
    }

    fn upload(&mut self, which: Links, bytes: &[u8]) -> Result<()> {
        self.links[which as usize] = self.fitted(&self.links[which as usize], bytes.len())?;
        self.queue.upload(&self.links[which as usize], 0, bytes)
    }

    fn download(&mut self, buffer: &Buffer, first: usize, bytes: &mut [u8]) -> Result<()> {
        for (offset, piece) in (first as u64..).step_by(WINDOW).zip(bytes.chunks_mut(WINDOW)) {
            let readback = &self.readback;
            let length = piece.len();
            let submission = self
                .queue
                .submit(|encoder| encoder.copy_buffer_to_buffer(buffer, offset, readback, 0, length as u64))?;
            self.queue.device.read(readback, submission, |mapped| piece.copy_from_slice(&mapped[..length]))?;
        }
        self.queue.wait()
    }

    /// Binds a kernel and queues its dispatches. `subject` is the field to regrid, which passes ignore.
    fn dispatch(&mut self, kernel: usize, subject: Field, dispatches: &[Dispatch], parameters: Vec<f64>) -> Result<()> {
        self.compile(&[kernel])?;
        let Kernel { bindings, coefficients, .. } = &self.kernels[kernel];
        let pipelines = self.pipelines[kernel].as_ref().expect("it has been compiled");
        let bound = bindings.iter().map(|binding| match binding.resource {
            Resource::Slab(field, _) => &self.fields[field.0],
            Resource::Links(which) => &self.links[which as usize],
            Resource::Coarse(part) => &self.coarse[part],
            Resource::Tables => &self.tables,
            Resource::Partials => &self.partials,
            _ => &self.fields[subject.0],
        });
        let group = self.queue.device.bind(pipelines, bound.map(wgpu::Buffer::as_entire_buffer_binding));
        let parameters = Samples::F64([&parameters[..], coefficients].concat()).converted(self.plan.precision);
        let mut with_work = dispatches.iter().filter(|dispatch| dispatch.groups > 0);
        with_work.try_for_each(|dispatch| self.queue.dispatch(pipelines, &group, dispatch, parameters.bytes()))
    }

    /// Runs one operation of regridding on a field, over each range of [`kernels::entries`] in turn.
    fn regrid(&mut self, operation: Regrid, field: Field, ranges: impl Iterator<Item = Range<usize>>) -> Result<()> {
        let cells = self.forest().hierarchy.block_cells();
        let face_axis = self.plan.face_axis(field).map_or(3, |axis| axis as u32);
        let dispatch = |blocks: Range<usize>| {
            let launch = RegridLaunch { first_block: blocks.start as u32, face_axis };
            Dispatch::each(operation as usize, blocks.len() * cells, launch)
        };
        self.dispatch(self.plan.passes.len(), field, &ranges.map(dispatch).collect::<Vec<_>>(), Vec::new())
    }

    fn forest(&self) -> Arc<Forest> {
        let Mesh::Blocks(forest) = &self.mesh else { unreachable!("only a forest has levels") };
        Arc::clone(forest)
    }

    /// Uploads a new forest, and moves the `carried` fields onto it.
    fn link_forest(&mut self, forest: &Forest, carried: &[Field], field_bytes: usize) -> Result<()> {
        self.links.swap(Links::Table as usize, Links::OldTable as usize);
        self.upload(Links::Table, bytemuck::cast_slice(&forest.table))?;
        self.upload(Links::Entries, bytemuck::cast_slice(&kernels::entries(forest)))?;
        self.links[Links::Tags as usize] =
            self.fitted(&self.links[Links::Tags as usize], 4 * forest.coarse_blocks())?;
        let equations = self.plan.cycle().map_or(0, |_| COARSE_NUMBERS[0] * forest.leaf_cells().start);
        self.coarse[0] = self.fitted(&self.coarse[0], equations * self.plan.precision.bytes())?;
        for &field in carried {
            let fresh = self.fitted(&self.links[Links::OldValues as usize], field_bytes)?;
            self.links[Links::OldValues as usize] = std::mem::replace(&mut self.fields[field.0], fresh);
            self.regrid(Regrid::Carry, field, (0..=forest.hierarchy.levels).rev().map(|shift| members(forest, shift)))?;
        }
        Ok(())
    }
}

impl Pool for GpuPool {
    fn arrange(&mut self, mesh: &Mesh, carried: &[Field]) -> Result<()> {
        // The old buffers are only freed once the device is done with them.
        self.queue.wait()?;
        self.mesh = mesh.clone();
        let plan = Arc::clone(&self.plan);
        let active = mesh.active();
        let field_bytes = active.end * plan.precision.bytes();
        for field in (0..plan.fields.len()).filter(|&field| !carried.contains(&Field(field))) {
            self.fields[field] = self.fitted(&self.fields[field], field_bytes)?;
        }
        let forest = match mesh {
            Mesh::Blocks(forest) => self.link_forest(forest, carried, field_bytes).map(|()| Some(&**forest))?,
            Mesh::Triangles(mesh) => {
                let Couplings { table, weights } = mesh.couplings(plan.spacing);
                self.upload(Links::Table, bytemuck::cast_slice(&table))?;
                self.upload(Links::Entries, Samples::F64(weights.into_flattened()).converted(plan.precision).bytes())?;
                None
            }
        };
        let dispatches = plan.passes.iter().map(|pass| match (pass.walk, forest) {
            (Walk::Cycle(walk), Some(forest)) => cycle::dispatches(&forest.levels(), walk, Some(forest)),
            _ => vec![kernels::dispatch(pass, forest.map_or(0, |forest| forest.covered.len()), active.len())],
        });
        self.dispatches = dispatches.collect();
        let reducing = plan.passes.iter().zip(&self.dispatches).filter(|(pass, _)| pass.sink == Sink::Reduce);
        let partials: usize = reducing.map(|(_, dispatches)| dispatches[0].groups).sum();
        self.partials = self.fitted(&self.partials, 4 * partials * plan.precision.bytes())?;
        let others = [&self.tables, &self.partials, &self.readback];
        let held = self.fields.iter().chain(&self.links).chain(&self.coarse).chain(others).map(Buffer::size).sum();
        self.most_bytes = self.most_bytes.max(held);
        Ok(())
    }

    fn write(&mut self, field: Field, values: &Samples) -> Result<()> {
        let first = self.mesh.active().start * self.plan.precision.bytes();
        self.queue.upload(&self.fields[field.0], first, values.bytes())
    }

    fn read(&mut self, field: Field) -> Result<Samples> {
        let active = self.mesh.active();
        let precision = self.plan.precision;
        let mut values = Samples::zeros(precision, active.len());
        self.download(&self.fields[field.0].clone(), active.start * precision.bytes(), values.bytes_mut())
            .map(|()| values)
    }

    fn cover(&mut self, field: Field) -> Result<()> {
        let forest = self.forest();
        self.regrid(Regrid::Cover, field, (1..=forest.hierarchy.levels).map(|shift| forest.on_level(shift)[0].clone()))
    }

    fn tags(&mut self, field: Field) -> Result<Vec<u32>> {
        let mut tags = vec![0; self.forest().coarse_blocks()];
        let buffer = self.links[Links::Tags as usize].clone();
        self.queue.submit(|encoder| encoder.clear_buffer(&buffer, 0, None))?;
        self.regrid(Regrid::Tag, field, std::iter::once(0..tags.len()))?;
        self.download(&buffer, 0, bytemuck::cast_slice_mut(&mut tags)).map(|()| tags)
    }

    fn compile(&mut self, passes: &[usize]) -> Result<()> {
        let missing: Vec<usize> = passes.iter().copied().filter(|&pass| self.pipelines[pass].is_none()).collect();
        let kernels: Vec<&Kernel> = missing.iter().map(|&pass| &self.kernels[pass]).collect();
        let compiled = warm::compile_all(&mut self.queue, &self.adapter, &self.profile, &kernels)?;
        missing.into_iter().zip(compiled).for_each(|(pass, pipelines)| self.pipelines[pass] = Some(pipelines));
        Ok(())
    }

    fn run(&mut self, pass: usize, step: Step) -> Result<()> {
        let parameters = self.plan.passes[pass].parameter_values(&step);
        self.dispatch(pass, Field(0), &self.dispatches[pass].clone(), parameters)
    }

    /// Each workgroup's totals come to the host, which merges them in f64.
    fn reduce(&mut self, passes: &[usize], step: Step) -> Result<Vec<Totals>> {
        let mut ranges: Vec<Range<usize>> = Vec::new();
        for &pass in passes {
            let mut dispatch = self.dispatches[pass][0];
            let first = ranges.last().map_or(0, |range| range.end);
            dispatch.launch.shift_partials(first);
            self.dispatch(pass, Field(0), &[dispatch], self.plan.passes[pass].parameter_values(&step))?;
            ranges.push(first..first + dispatch.groups);
        }
        let mut numbers = Samples::zeros(self.plan.precision, 4 * ranges.last().map_or(0, |range| range.end));
        self.download(&self.partials.clone(), 0, numbers.bytes_mut())?;
        let merged =
            |range: Range<usize>| range.map(|entry| Totals::at(&numbers, entry)).fold(Totals::NEUTRAL, Totals::merge);
        Ok(ranges.into_iter().map(merged).collect())
    }

    fn swap(&mut self) {
        self.plan.swaps.iter().for_each(|[one, other]| self.fields.swap(one.0, other.0));
    }

    fn wait(&mut self) -> Result<()> {
        self.queue.wait()
    }

    fn bytes(&self) -> u64 {
        self.most_bytes
    }

    fn dispatches(&self, pass: usize) -> usize {
        self.dispatches[pass].len()
    }
}
