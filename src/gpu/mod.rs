//! The GPU back end: WGSL kernels through wgpu. They are compiled up front, and only a pool allocates later.

mod adapter;
mod band;
mod buffers;
mod device;
mod kernel;
mod layout;
mod march;
mod pool;
mod profile;
mod queue;
#[cfg(test)]
mod tests;
#[cfg(all(test, feature = "vkfft"))]
mod vkfft_tests;
mod warm;

pub(crate) use adapter::Adapter;
pub(crate) use device::silence_guarded_panics;
pub(crate) use kernel::{Kernel, has_fast_length};
pub(crate) use march::Marcher;
pub(crate) use pool::pool;
pub(crate) use profile::Profile;

use crate::{
    error::{Error, Result},
    plan::{Backend, Cells, Field, Plan, Reader, Shell, Sink, Stack, Step, Totals, View, Walk, sweep::Blocks},
    real::{Precision, Samples},
};
use buffers::Buffers;
use device::{Device, Pipelines};
use kernel::{Blueprint, Dispatch, FOLD_WIDTH, Launch, shells::ShellTiles};
use layout::{Layout, READBACKS};
use queue::Queue;
use std::{ops::Range, sync::Arc};

pub(crate) fn backend(plan: Arc<Plan>, adapter: &Adapter, profile: &Profile) -> Result<Box<dyn Backend>> {
    Ok(Box::new(Gpu::new(plan, adapter, profile)?))
}

/// The bytes that `fields` fields take with all that goes with them, or why they cannot be held.
pub(crate) fn bytes_needed(
    shape: [usize; 3],
    precision: Precision,
    fields: usize,
    profile: &Profile,
) -> Result<u64, String> {
    Layout::new(shape, precision, fields, profile).map(|layout| layout.bytes)
}

/// The kernel of each of the plan's passes.
pub(crate) fn kernels(plan: &Plan, profile: &Profile) -> Result<Vec<Kernel>> {
    if plan.cells == Cells::Uniform {
        return Ok(blueprint(plan, profile)?.kernels);
    }
    let kernels = kernel::pool::kernels(plan);
    check_bindings(&kernels, profile).map(|()| kernels)
}

/// Refuses a plan that is beyond the device, whatever its memory.
pub(crate) fn check_plan(plan: &Plan, profile: &Profile) -> Result<()> {
    kernels(plan, profile).map(drop)
}

fn check_bindings(kernels: &[Kernel], profile: &Profile) -> Result<()> {
    match (kernels.iter().map(|kernel| kernel.bindings.len()).max(), profile.bindings) {
        (Some(widest), most) if widest > most => Err(Error::Input(format!(
            "one kernel needs {widest} buffers, and this device binds {most}; use fewer fields, or `--backend cpu`"
        ))),
        _ => Ok(()),
    }
}

fn layout(plan: &Plan, profile: &Profile) -> Result<Layout> {
    let refuse = |reason: String| Error::Input(format!("the grid does not fit: {reason}"));
    let layout = Layout::new(plan.shape(), plan.precision, plan.stored_arrays(), profile).map_err(refuse)?;
    if plan.needs_whole_fields()
        && (layout.slab_count() > 1 || buffers::coarse_bytes(plan).iter().any(|&bytes| bytes > profile.binding_bytes))
    {
        let most = crate::text::bytes(profile.slab_bytes as u64);
        return Err(refuse(format!(
            "multigrid and `saulyev` need each array in one buffer, which holds {most} here; use fewer cells, or `--backend cpu`"
        )));
    }
    Ok(layout)
}

fn blueprint(plan: &Plan, profile: &Profile) -> Result<Blueprint> {
    let blueprint = Blueprint::new(plan, layout(plan, profile)?, profile);
    check_bindings(&blueprint.kernels, profile).map(|()| blueprint)
}

/// A kernel that is ready to dispatch.
struct Ready {
    kernel: Kernel,
    pipelines: Pipelines,
    /// For each layer and slab: as allocated, and with the plan's swaps made.
    bindings: Vec<[wgpu::BindGroup; 2]>,
    stack: Option<Stack>,
    dispatches: Vec<Dispatch>,
    partials: usize,
}

struct Gpu {
    plan: Arc<Plan>,
    layout: Layout,
    device: Device,
    queue: Queue,
    buffers: Buffers,
    /// One for each pass, then the fold, then that for shells if the plan has them.
    kernels: Vec<Ready>,
    blocks: Blocks,
    is_swapped: bool,
    tabulated_dt: f64,
    ticket: u32,
}

impl Gpu {
    fn new(plan: Arc<Plan>, adapter: &Adapter, profile: &Profile) -> Result<Self> {
        let (device, blueprint) = (Device::open(adapter)?, blueprint(&plan, profile)?);
        let (layout, fold) = (blueprint.layout, blueprint.fold());
        let reducing = plan.passes.iter().zip(&blueprint.kernels).filter(|pair| pair.0.sink == Sink::Reduce);
        let partials = reducing.map(|(_, kernel)| kernel.dispatches(&layout).1).max().unwrap_or(0);
        let buffers = Buffers::new(&device, &plan, &blueprint, FIRST_RESULT + plan.passes.len() + 2 * partials)?;

        let prepare = |(pass, (kernel, pipelines)): (usize, (Kernel, Pipelines))| {
            let bind = |(layer, slab): (usize, usize)| {
                [&[], &plan.swaps[..]].map(|swaps| {
                    let bound =
                        kernel.bindings.iter().map(|binding| buffers.find(binding.resource, layer, slab, swaps));
                    device.bind(&pipelines, bound)
                })
            };
            let stack = plan.passes.get(pass).and_then(|pass| plan.stack_in(pass));
            let layers = 0..stack.map_or(1, |stack| stack.layers);
            let places = layers.flat_map(|layer| (0..layout.slab_count()).map(move |slab| (layer, slab)));
            let (bindings, (dispatches, partials)) = (places.map(bind).collect(), kernel.dispatches(&layout));
            Ready { kernel, pipelines, bindings, stack, dispatches, partials }
        };
        let shells = plan.shells.map(|spectrum| ShellTiles::new(&plan).kernel(&plan, spectrum, &layout));
        let kernels: Vec<Kernel> = blueprint.kernels.into_iter().chain([fold]).chain(shells).collect();
        let pipelines = warm::compile_all(adapter, &device, &kernels)?;
        let kernels = kernels.into_iter().zip(pipelines).enumerate().map(prepare).collect();
        let mut queue = Queue::new(device.clone(), profile.groups_per_dimension);
        queue.submit(|encoder| buffers.clear_fields(encoder))?;
        queue.wait()?;
        let blocks = Blocks::all(if plan.needs_whole_fields() { plan.shape() } else { [1; 3] });
        Ok(Self {
            plan,
            layout,
            device,
            queue,
            buffers,
            kernels,
            blocks,
            is_swapped: false,
            tabulated_dt: 0.0,
            ticket: 0,
        })
    }

    /// Queues a pass's own dispatches, or the given ones. Partial totals go from `first_partial` on.
    fn dispatch(&mut self, pass: usize, step: Step, instead: Option<&[Dispatch]>, first_partial: usize) -> Result<()> {
        if step.dt != self.tabulated_dt && step.dt > 0.0 && self.plan.tables.iter().any(|table| table.depends_on_step())
        {
            // A write takes effect ahead of the next submission, so what is recorded must go first.
            self.queue.submit(|_| ())?;
            self.buffers.write_tables(&self.device, &self.plan, step.dt);
            self.tabulated_dt = step.dt;
        }
        let ready = &self.kernels[pass];
        let values = self.plan.passes.get(pass).map_or(Vec::new(), |pass| pass.parameter_values(&step));
        let parameters = Samples::F64(values).converted(self.plan.precision);
        let first_slab = ready.stack.map_or(0, |stack| stack.selected(&step)) * self.layout.slab_count();
        for dispatch in instead.unwrap_or(&ready.dispatches) {
            let partial = dispatch.launch.partial + first_partial as u32;
            let launch = Launch { partial, step: step.number as u32, ..dispatch.launch };
            let bindings = &ready.bindings[first_slab + dispatch.slab][usize::from(self.is_swapped)];
            self.queue.dispatch(
                &ready.pipelines.entry_points[dispatch.entry_point],
                bindings,
                dispatch.groups,
                launch,
                parameters.bytes(),
            )?;
        }
        Ok(())
    }

    /// Merges `entries` of the partials, level by level, into entry `result`.
    fn fold(&mut self, mut entries: Range<usize>, result: usize) -> Result<()> {
        loop {
            let groups = entries.len().div_ceil(FOLD_WIDTH);
            let launch = Launch {
                first: entries.start as u32,
                count: entries.len() as u32,
                ticket: self.ticket,
                ..Launch::default()
            };
            let dispatch = Dispatch { entry_point: 0, slab: 0, groups, launch };
            self.dispatch(
                self.plan.passes.len(),
                Step::NONE,
                Some(&[dispatch]),
                if groups == 1 { result } else { entries.end },
            )?;
            if groups == 1 {
                return Ok(());
            }
            entries = entries.end..entries.end + groups;
        }
    }

    fn slab(&self, field: Field, layer: usize, slab: usize) -> &wgpu::Buffer {
        self.buffers.slab(field, layer, slab, if self.is_swapped { &self.plan.swaps } else { &[] })
    }

    /// Starts `rows` of a slab on their way into a readback buffer.
    fn request_rows(
        &mut self,
        view: View,
        slab: usize,
        rows: &Range<usize>,
        readback: usize,
    ) -> Result<Option<wgpu::SubmissionIndex>> {
        let (span, width) = (self.layout.pitches.span(rows), self.plan.precision.bytes());
        let (source, offset) = match view {
            View::Field(field) => (self.slab(field, 0, slab).clone(), span.start * width),
            View::Layer(field, layer) => (self.slab(field, layer, slab).clone(), span.start * width),
            View::Pass(pass) => {
                // Rows are transformed in pairs.
                let paired = rows.start - rows.start % 2..rows.end;
                let dispatches = self.kernels[pass].kernel.window_dispatches(&self.layout, slab, &paired);
                self.dispatch(pass, Step::NONE, Some(&dispatches), 0)?;
                (self.buffers.window.clone(), (span.start - self.layout.pitches.offset(paired.start)) * width)
            }
        };
        let target = &self.buffers.readbacks[readback];
        self.queue.submit(|encoder| {
            encoder.copy_buffer_to_buffer(&source, offset as u64, target, 0, (span.len() * width) as u64)
        })
    }
}

/// The partials hold the ticket, then a result for each pass, then workgroups' totals.
const FIRST_RESULT: usize = 1;

impl Backend for Gpu {
    fn write(&mut self, field: Field, layer: usize, first_row: usize, values: &Samples) -> Result<()> {
        self.queue.wait()?;
        let (pitches, precision) = (self.layout.pitches, self.plan.precision);
        let mut rest = values.bytes();
        for (slab, rows) in self.layout.windows(first_row..first_row + values.len() / pitches.shape[0]) {
            let span = pitches.span(&rows);
            let mut padded = vec![0; span.len() * precision.bytes()];
            pitches.pad(precision, &rows, rest, &mut padded);
            rest = &rest[rows.len() * pitches.shape[0] * precision.bytes()..];
            self.device.queue.write_buffer(
                self.slab(field, layer, slab),
                (span.start * precision.bytes()) as u64,
                &padded,
            );
            // Waiting frees the staging buffer, of which a whole field's worth would pile up.
            self.queue.submit(|_| ())?;
            self.queue.wait()?;
        }
        Ok(())
    }

    fn run(&mut self, passes: &[usize], step: Step) -> Result<()> {
        passes.iter().try_for_each(|&pass| match self.plan.passes[pass].walk {
            Walk::Activate => self.activate(pass),
            Walk::Sweep(_) => self.sweep(pass, step),
            _ => self.dispatch(pass, step, None, 0),
        })
    }

    fn swap(&mut self) {
        self.is_swapped = !self.is_swapped;
    }

    fn wait(&mut self) -> Result<()> {
        self.queue.wait()
    }

    fn reduce(&mut self, passes: &[usize], step: Step) -> Result<Vec<Totals>> {
        // Never zero, and small enough to be exact in f32.
        self.ticket = self.ticket % (1 << 20) + 1;
        let first_partial = FIRST_RESULT + passes.len();
        for (index, &pass) in passes.iter().enumerate() {
            self.dispatch(pass, step, None, first_partial)?;
            self.fold(first_partial..first_partial + self.kernels[pass].partials, FIRST_RESULT + index)?;
        }
        let (precision, Buffers { partials, totals, .. }) = (self.plan.precision, &self.buffers);
        let bytes = first_partial * 4 * precision.bytes();
        let submission =
            self.queue.submit(|encoder| encoder.copy_buffer_to_buffer(partials, 0, totals, 0, bytes as u64))?;
        self.queue.wait()?;
        let numbers =
            self.device.read(totals, submission, |mapped| Samples::from_bytes(precision, &mapped[..bytes]))?;
        if numbers.get(0) != f64::from(self.ticket) {
            return Err(self.device.failure("it dropped work that it reported as done"));
        }
        Ok((FIRST_RESULT..first_partial).map(|entry| Totals::at(&numbers, entry)).collect())
    }

    fn shells(&mut self) -> Result<Vec<Shell>> {
        let (tiles, [sums, readback]) = (ShellTiles::new(&self.plan), self.buffers.shells.clone());
        self.queue.submit(|encoder| encoder.clear_buffer(&sums, 0, None))?;
        self.dispatch(self.plan.passes.len() + 1, Step::NONE, Some(&tiles.dispatches(&self.layout)), 0)?;
        let submission = self.queue.submit(|encoder| encoder.copy_buffer_to_buffer(&sums, 0, &readback, 0, None))?;
        self.queue.wait()?;
        let numbers =
            self.device.read(&readback, submission, |mapped| Samples::from_bytes(self.plan.precision, mapped))?;
        let (count, part) =
            (tiles.shells.count, |slot| Shell { power: numbers.get(2 * slot), modes: numbers.get(2 * slot + 1) });
        Ok((0..count).map(|shell| (0..tiles.lanes).map(|lane| part(lane * count + shell)).sum()).collect())
    }

    fn read(&mut self, view: View, rows: Range<usize>, reader: &mut Reader) -> Result<()> {
        let Layout { pitches, precision, .. } = self.layout;
        let windows: Vec<_> = self.layout.windows(rows).collect();
        let mut requested = self.request_rows(view, windows[0].0, &windows[0].1, 0)?;
        for (index, (_, rows)) in windows.iter().enumerate() {
            let submission = match windows.get(index + 1) {
                Some((slab, rows)) => {
                    std::mem::replace(&mut requested, self.request_rows(view, *slab, rows, (index + 1) % READBACKS)?)
                }
                None => requested.take(),
            };
            let readback = &self.buffers.readbacks[index % READBACKS];
            reader(self.device.read(readback, submission, |span| pitches.unpad(precision, rows, span))?)?;
        }
        self.queue.wait()
    }

    fn bytes(&self) -> u64 {
        // An upload passes through a staging buffer of one window.
        self.buffers.bytes() + self.layout.window_bytes() as u64
    }

    fn dispatches(&self, pass: usize) -> usize {
        self.kernels[pass].dispatches.len()
    }
}
