//! What one rank's part of a grid needs besides passes: halos, blocks, and scans, whose twin is `shaders/stencil/scan.wgsl`.

use super::{Context, Cpu, contexts, memory::Shared, threads::for_each_task, wavefront::BAND_ROWS};
use crate::{
    error::Result,
    formula::{Evaluator, Var},
    plan::{
        Block, Field, Neighbours, PartBackend, Pitches, PlaneRunner, Step, Totals, Walk,
        columns::{DECAY, Recursion, TERMS},
    },
    real::Real,
};
use spinodal_kernels::{Aligned, Place, Prefetch, RecursionArrays, Runs};
use std::{ops::Range, sync::Arc};

/// A task takes this many columns through all of the scans. Their carries then stay in the L1 cache, and their cells in
/// L2.
const COLUMNS_PER_TASK: usize = 256;

/// A recursion prefetches the plane that lies this many ahead.
const PLANES_AHEAD: usize = 2;

/// The layout of the carries, one to a plane. The padding puts a task's carries into different cache sets.
pub(super) fn carry_pitches(pitches: Pitches) -> Pitches {
    Pitches { plane: pitches.plane.next_multiple_of(1024) + COLUMNS_PER_TASK + 16, ..pitches }
}

/// Appends a block's values, each of which is `width` bytes.
fn pack(pitches: Pitches, stored: &[u8], width: usize, block: &Block, packed: &mut Vec<u8>) {
    packed.reserve(block.cell_count() * width);
    for start in block.row_starts() {
        packed.extend_from_slice(&stored[pitches.index(start) * width..][..block.0[0].len() * width]);
    }
}

/// The inverse of [`pack`].
fn unpack(pitches: Pitches, stored: &mut [u8], width: usize, block: &Block, packed: &[u8]) {
    for (start, row) in block.row_starts().zip(packed.chunks((block.0[0].len() * width).max(1))) {
        stored[pitches.index(start) * width..][..row.len()].copy_from_slice(row);
    }
}

/// Fetches the planes beyond both ends for each field whose next planes a pass reads. No pass may be running.
pub(super) fn trade_halos<T: Real>(context: &Context<T>, neighbours: &dyn Neighbours) {
    let pitches = context.pitches;
    let fields = context.pass.halo_fields();
    let planes = context.pitches.shape[2];
    if fields.is_empty() {
        return;
    }
    let plane = |z: usize| Block::all(pitches.shape).with(2, z..z + 1);
    // SAFETY: no pass is running, and each of these slices is dropped before the next is made.
    let stored = |field: &Field| {
        bytemuck::cast_slice_mut(unsafe { context.fields[field.0].get_mut(0, pitches.plane * (planes + 2)) })
    };
    let edges = [0, planes - 1].map(|z| {
        let mut packed = Vec::new();
        fields.iter().for_each(|field| pack(pitches, stored(field), size_of::<T>(), &plane(z), &mut packed));
        packed
    });
    for (side, halos) in neighbours.trade(edges).iter().enumerate() {
        let Some(halos) = halos else { continue };
        for (field, halo) in fields.iter().zip(halos.chunks(halos.len() / fields.len())) {
            unpack(pitches, stored(field), size_of::<T>(), &plane(planes + side), halo);
        }
    }
}

impl<T: Real> PartBackend for Cpu<T> {
    fn connect(&mut self, neighbours: Arc<dyn Neighbours>) {
        self.neighbours = Some(neighbours);
    }

    fn release(&mut self) -> Result<()> {
        self.flush();
        Ok(())
    }

    fn read_blocks(&mut self, field: Field, layer: usize, blocks: &[Block]) -> Result<Vec<Vec<u8>>> {
        self.flush();
        let pitches = self.pitches;
        let width = self.plan.bytes_of(field);
        let stored = bytemuck::cast_slice(self.layer(field, layer));
        let read = |block: &Block| {
            let mut packed = Vec::new();
            pack(pitches, stored, width, block, &mut packed);
            packed
        };
        Ok(blocks.iter().map(read).collect())
    }

    fn write_blocks(&mut self, field: Field, layer: usize, blocks: &[(Block, &[u8])]) -> Result<()> {
        self.flush();
        let pitches = self.pitches;
        let width = self.plan.bytes_of(field);
        let stored = bytemuck::cast_slice_mut(self.layer(field, layer));
        blocks.iter().for_each(|(block, packed)| unpack(pitches, stored, width, block, packed));
        Ok(())
    }

    fn plane_runner(&mut self) -> Option<&mut dyn PlaneRunner> {
        Some(self)
    }

    fn scan(&mut self, scans: &[(usize, Range<usize>)], step: Step) -> Result<()> {
        let jobs: Vec<_> = scans.iter().map(|scan| self.job(scan.0, step)).collect();
        self.flush();
        let contexts = contexts(&self.plan, self.pitches, &mut self.fields, &self.tables, &jobs);
        let carries = Shared::new(&mut self.carries);
        let columns = self.pitches.row * self.pitches.shape[1];
        let cells = columns * scans.iter().map(|scan| scan.1.len()).sum::<usize>();
        let workers = || contexts.iter().map(|context| ScanWorker::new(context, carries)).collect::<Vec<_>>();
        for_each_task(columns.div_ceil(COLUMNS_PER_TASK), cells, workers, |workers, task| {
            let columns = task * COLUMNS_PER_TASK..columns.min((task + 1) * COLUMNS_PER_TASK);
            workers.iter_mut().zip(scans).for_each(|(worker, scan)| worker.run(&columns, &scan.1));
            Totals::NEUTRAL
        });
        Ok(())
    }

    fn read_carries(&mut self, carries: Range<usize>) -> Result<Vec<u8>> {
        let block = Block::all(self.pitches.shape).with(2, carries);
        let mut packed = Vec::new();
        pack(carry_pitches(self.pitches), bytemuck::cast_slice(&self.carries), size_of::<T>(), &block, &mut packed);
        Ok(packed)
    }

    fn write_carries(&mut self, first: usize, bytes: &[u8]) -> Result<()> {
        let [nx, ny, _] = self.pitches.shape;
        let block = Block::all(self.pitches.shape).with(2, first..first + bytes.len() / (nx * ny * size_of::<T>()));
        unpack(carry_pitches(self.pitches), bytemuck::cast_slice_mut(&mut self.carries), size_of::<T>(), &block, bytes);
        Ok(())
    }
}

impl<T: Real> PlaneRunner for Cpu<T> {
    fn planes_at_a_time(&self) -> usize {
        if self.pitches.shape[1] > 1 { 1 } else { BAND_ROWS }
    }

    fn run_in_planes(&mut self, pass: usize, step: Step, planes: Range<usize>) {
        let rows = self.pitches.shape[1];
        self.execute(pass, step, planes.start * rows..planes.end * rows, &mut []);
    }
}

/// One thread's part in a scan.
struct ScanWorker<'a, T: 'static> {
    context: &'a Context<'a, T>,
    carries: Shared<'a, T>,
    evaluator: Evaluator<'a, T>,
    /// The inputs, and then the outputs.
    operands: Vec<Var>,
    /// For each operand that is a table: its entry for each column.
    entries: Vec<Aligned<T>>,
    places: Vec<Place<T>>,
    fields_read: Vec<Field>,
    prefetch: Prefetch,
}

impl<'a, T: Real> ScanWorker<'a, T> {
    fn new(context: &'a Context<'a, T>, carries: Shared<'a, T>) -> Self {
        let stage = context.pass.only_stage();
        let evaluator = Evaluator::new(&stage.program, &context.parameters);
        let outputs = stage
            .assigns
            .iter()
            .map(|field| Var::Field(field.0))
            .chain(context.pass.assigned_carries().map(Var::Carry));
        let operands: Vec<Var> = evaluator.inputs().iter().copied().chain(outputs).collect();
        let entries =
            operands.iter().map(|var| Aligned::zeros(if let Var::Table(_) = var { COLUMNS_PER_TASK } else { 0 }));
        Self {
            context,
            carries,
            evaluator,
            entries: entries.collect(),
            operands,
            places: Vec::new(),
            fields_read: context.pass.reads(),
            prefetch: Prefetch::default(),
        }
    }

    /// Scans some columns through some planes. `columns` are offsets in a plane, so they include the padding of its
    /// rows.
    fn run(&mut self, columns: &Range<usize>, planes: &Range<usize>) {
        let context = self.context;
        let pitches = self.context.pitches;
        for (var, entries) in self.operands.iter().zip(&mut self.entries) {
            let Var::Table(table) = *var else { continue };
            let axis = context.plan.tables[table].axis;
            let mut cell = [columns.start % pitches.row, columns.start / pitches.row];
            for entry in &mut entries[..columns.len()] {
                *entry = context.tables[table][cell[axis].min(pitches.shape[axis] - 1)];
                cell = if cell[0] + 1 < pitches.row { [cell[0] + 1, cell[1]] } else { [0, cell[1] + 1] };
            }
        }
        let Walk::Scan { recursion, .. } = context.pass.walk else { unreachable!("it is a scan") };
        let carries = self.carries;
        let carry_pitch = carry_pitches(pitches).plane;
        let carry = |carry: usize| carries.address(carry * carry_pitch + columns.start, columns.len());
        let cells = |field: usize, plane: usize| {
            context.fields[field].address(plane * pitches.plane + columns.start, columns.len())
        };
        let plane_after =
            |taken: usize| if recursion.is_downward() { planes.end - 1 - taken } else { planes.start + taken };
        let mut arrays = RecursionArrays {
            coefficients: std::array::from_fn(|number| carry(DECAY + number).cast_const()),
            terms: [TERMS, TERMS + 1].map(carry),
            state: recursion.state().map(carry),
            stored: std::ptr::null_mut(),
        };
        self.places.clear();
        self.places.extend(self.operands.iter().zip(&mut self.entries).map(|(var, entries)| {
            Place::array(if let Var::Carry(number) = *var { carry(number) } else { entries.address() })
        }));
        for taken in 0..planes.len() {
            let plane = plane_after(taken);
            let kernels = T::kernels().cells.as_ref();
            for (place, var) in self.places.iter_mut().zip(&self.operands) {
                if let Var::Field(field) = *var {
                    *place = Place::array(cells(field, plane));
                }
            }
            if matches!(recursion, Recursion::Rise | Recursion::Fall) {
                arrays.stored = cells(context.pass.source.0, plane);
            }
            // On the way down, the cells are still in the cache.
            let ahead =
                self.fields_read.iter().filter(|_| recursion != Recursion::Fall && taken + PLANES_AHEAD < planes.len());
            let stride = Prefetch::RUN_BYTES;
            let count = (columns.len() * size_of::<T>()).div_ceil(Prefetch::RUN_BYTES);
            let runs = |field: &Field| {
                let address = cells(field.0, plane_after(taken + PLANES_AHEAD)).addr();
                Runs { address, stride, count }
            };
            self.prefetch.set(ahead.map(runs), columns.len() / 4);
            // SAFETY: only this task touches these columns.
            unsafe {
                if recursion == Recursion::Fall {
                    kernels.recur(true, &arrays, columns.len(), &mut self.prefetch);
                }
                self.evaluator.run_in_place(columns.len(), &self.places);
                if matches!(recursion, Recursion::Approach(_) | Recursion::Rise) {
                    kernels.recur(false, &arrays, columns.len(), &mut self.prefetch);
                }
            }
        }
    }
}
