//! All the memory that a plan holds on the device.

use super::{
    kernel::{Blueprint, Kernel, Resource, Slab, shells::ShellTiles, table_offsets},
    layout::READBACKS,
    queue::Queue,
};
use crate::{
    error::Result,
    plan::{
        Field, Plan, Walk,
        cycle::{COARSE_NUMBERS, Level},
        sweep::Blocks,
    },
    real::Samples,
};
use wgpu::Buffer;

pub(super) struct Buffers {
    /// The slabs of each field, layer after layer.
    fields: Vec<Vec<Buffer>>,
    slabs: usize,
    tables: Buffer,
    twiddles: Buffer,
    exchange: Buffer,
    pub partials: Buffer,
    pub window: Buffer,
    pub readbacks: Vec<Buffer>,
    /// Sums over shells.
    pub shells: Buffer,
    coarse: [Buffer; 3],
    /// Each [`super::kernel::BlockList`], and the readback of tags.
    pub blocks: [Buffer; 3],
}

/// Of the buffers that hold a cycle's coarse levels.
pub(super) fn coarse_bytes(plan: &Plan) -> [usize; 3] {
    let Some(cycle) = plan.cycle() else { return [0; 3] };
    let [equations, unknowns, geometry] =
        COARSE_NUMBERS.map(|numbers| numbers * Level::coarse_cells(&plan.axes) * plan.precision.bytes());
    [equations, unknowns, if cycle.fluid.is_some() { geometry } else { 0 }]
}

pub(super) fn table_values(plan: &Plan, dt: f64) -> Samples {
    Samples::F64(plan.tables.iter().flat_map(|table| table.values(dt)).collect()).converted(plan.precision)
}

impl Buffers {
    pub fn new(queue: &mut Queue, plan: &Plan, blueprint: &Blueprint, partials: usize) -> Result<Self> {
        let device = &queue.device;
        let (layout, width) = (&blueprint.layout, plan.precision.bytes());
        let slabs = |(field, name): (usize, &String)| {
            let slabs = (0..plan.layers(Field(field))).flat_map(|_| 0..layout.slab_count());
            slabs
                .map(|slab| device.storage(name, layout.slab_bytes(slab) / width * plan.bytes_of(Field(field))))
                .collect()
        };
        let twiddles = Samples::F64(blueprint.twiddles.values()).converted(plan.precision);
        let tiles = plan.shells.map(|_| ShellTiles::new(plan));
        let shell_bytes = tiles.map_or(0, |tiles| tiles.lanes * tiles.shells.count * 2 * width);
        let [equations, unknowns, geometry] = coarse_bytes(plan).map(|bytes| device.storage("coarse levels", bytes));
        let has_blocks = plan.passes.iter().any(|pass| matches!(pass.walk, Walk::Sweep(_) | Walk::Activate));
        let blocks = if has_blocks { Blocks::all(plan.shape()).is_active.len() } else { 0 };
        let buffers = Self {
            coarse: [equations?, unknowns?, geometry?],
            blocks: [
                device.storage("active blocks", 16 * blocks)?,
                device.storage("swept blocks", 16 * blocks)?,
                device.readback(4 * blocks)?,
            ],
            shells: device.storage("shells", shell_bytes)?,
            fields: plan.fields.iter().enumerate().map(slabs).collect::<Result<_>>()?,
            slabs: layout.slab_count(),
            tables: device.storage("tables", table_offsets(plan)[plan.tables.len()] * width)?,
            twiddles: device.storage("twiddles", twiddles.len() * width)?,
            exchange: device
                .storage("exchange", blueprint.kernels.iter().map(Kernel::exchange_bytes).max().unwrap_or(0))?,
            partials: device.storage("partials", partials * 4 * width)?,
            window: device.storage("window", layout.window_bytes())?,
            readbacks: (0..READBACKS).map(|_| device.readback(layout.window_bytes())).collect::<Result<_>>()?,
        };
        queue.upload(&buffers.twiddles, 0, twiddles.bytes())?;
        buffers.write_tables(queue, plan, 0.0)?;
        // wgpu would clear each field at its first use, which may be in the time loop.
        queue.submit(|encoder| buffers.fields.iter().flatten().for_each(|slab| encoder.clear_buffer(slab, 0, None)))?;
        queue.wait().map(|()| buffers)
    }

    pub fn write_tables(&self, queue: &mut Queue, plan: &Plan, dt: f64) -> Result<()> {
        queue.upload(&self.tables, 0, table_values(plan, dt).bytes())
    }

    /// `layer` only counts for a stack.
    pub fn slab(&self, field: Field, layer: usize, slab: usize) -> &Buffer {
        let slabs = &self.fields[field.0];
        &slabs[slab + if slabs.len() > self.slabs { layer * self.slabs } else { 0 }]
    }

    /// The buffer behind a binding, for a dispatch on `slab`.
    pub fn find(&self, resource: Resource, layer: usize, slab: usize, plan: &Plan, is_swapped: bool) -> &Buffer {
        match resource {
            Resource::Slab(field, which) => {
                let slab = match which {
                    Slab::Current => slab,
                    Slab::Before => (slab + self.slabs - 1) % self.slabs,
                    Slab::After => (slab + 1) % self.slabs,
                    Slab::Number(number) => number,
                };
                self.slab(plan.swapped(field, is_swapped), layer, slab)
            }
            Resource::Tables => &self.tables,
            Resource::Twiddles => &self.twiddles,
            Resource::Exchange => &self.exchange,
            Resource::Partials => &self.partials,
            Resource::Window => &self.window,
            Resource::Shells => &self.shells,
            Resource::Coarse(part) => &self.coarse[part],
            Resource::Blocks(list) => &self.blocks[list as usize],
            Resource::Links(_) | Resource::Other => unreachable!("a plan's kernels bind only its own buffers"),
        }
    }

    pub fn bytes(&self) -> u64 {
        let others = [&self.tables, &self.twiddles, &self.exchange, &self.partials, &self.window, &self.shells];
        self.fields
            .iter()
            .flatten()
            .chain(&self.readbacks)
            .chain(&self.coarse)
            .chain(&self.blocks)
            .chain(others)
            .map(Buffer::size)
            .sum()
    }
}
