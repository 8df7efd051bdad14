//! What one rank's part of a grid needs besides passes: halos, blocks and scans. wgpu copies between devices only
//! through the host.

use super::{
    Gpu,
    kernel::{Dispatch, scan},
};
use crate::{
    error::Result,
    plan::{Block, Field, Later, Neighbours, PartBackend, Step, Walk},
};
use std::{ops::Range, sync::Arc};

/// Rows of a block that follow each other in one buffer.
struct Run {
    buffer: wgpu::Buffer,
    /// Where the rows lie in the buffer, with their padding, and rounded up to whole words.
    bytes: Range<usize>,
    /// The bytes from one row to the next.
    pitch: usize,
    /// The bytes of the block in each row.
    row_bytes: usize,
}

impl Gpu {
    /// Cuts a block of a field into runs. A block of f16 must begin at an even x, and end at one or with the row.
    /// Planes past the last are halos.
    fn runs(&self, field: Field, layer: usize, block: &Block) -> Vec<Run> {
        let layout = &self.layout;
        let width = self.plan.bytes_of(field);
        let [x, rows, planes] = block.0.clone();
        let at_once = if x.len() == layout.pitches.shape[0] { layout.window_rows } else { 1 };
        let pitch = layout.pitches.row * width;
        let row_bytes = x.len() * width;
        let mut runs = Vec::new();
        for plane in planes.filter(|_| row_bytes > 0) {
            let slab = (plane / layout.planes_per_slab).min(layout.slab_count() - 1);
            let (buffer, offset) = self.locate(field, layer, slab, 0);
            for y in rows.clone().step_by(at_once) {
                let start = offset + layout.pitches.index([x.start, y, plane - layout.planes(slab).start]) * width;
                let length = (at_once.min(rows.end - y) - 1) * pitch + row_bytes.next_multiple_of(4);
                runs.push(Run { buffer: buffer.clone(), bytes: start..start + length, pitch, row_bytes });
            }
        }
        runs
    }

    /// The runs' values without the padding, which arrive once the next submission is done.
    fn request(&mut self, runs: Vec<Run>) -> Result<Later<Vec<u8>>> {
        let places: Vec<_> = runs.iter().map(|run| (run.buffer.clone(), run.bytes.clone())).collect();
        let padded = self.queue.read_runs_later(&places)?;
        Ok(Box::new(move || {
            let mut bytes = padded();
            let mut from = 0;
            let mut to = 0;
            for run in runs {
                for row in (from..from + run.bytes.len()).step_by(run.pitch) {
                    if row > to {
                        bytes.copy_within(row..row + run.row_bytes, to);
                    }
                    to += run.row_bytes;
                }
                from += run.bytes.len();
            }
            bytes.truncate(to);
            bytes
        }))
    }

    /// Writes rows that lie end to end in `packed` into the runs.
    fn upload_runs(&mut self, runs: Vec<Run>, mut packed: &[u8]) -> Result<()> {
        for run in runs {
            let rows =
                packed.split_off(..run.bytes.len().div_ceil(run.pitch) * run.row_bytes).expect("it has each row");
            if rows.len() == run.bytes.len() {
                self.queue.upload(&run.buffer, run.bytes.start, rows)?;
                continue;
            }
            let mut padded = vec![0; run.bytes.len()];
            padded
                .chunks_mut(run.pitch)
                .zip(rows.chunks(run.row_bytes))
                .for_each(|(to, row)| to[..row.len()].copy_from_slice(row));
            self.queue.upload(&run.buffer, run.bytes.start, &padded)?;
        }
        Ok(())
    }

    pub(super) fn needs_halos(&self, pass: usize) -> bool {
        self.neighbours.is_some() && !self.plan.passes[pass].halo_fields().is_empty()
    }

    /// Runs a pass on the inner planes while the halos travel, and then on the outer planes.
    pub(super) fn run_around_halos(&mut self, pass: usize, step: Step) -> Result<()> {
        let [inner, outer] = self.kernels[pass].kernel.around_halos(&self.layout);
        self.trade_halos(pass, step, &inner)?;
        self.dispatch(pass, step, Some(&outer), 0)
    }

    /// Fetches the planes beyond both ends for a pass. The device does some of its dispatches `meanwhile`.
    pub(super) fn trade_halos(&mut self, pass: usize, step: Step, meanwhile: &[Dispatch]) -> Result<()> {
        let fields = self.plan.passes[pass].halo_fields();
        let shape = self.plan.shape();
        let plane = |gpu: &Self, z: usize| -> Vec<Run> {
            let layer = |field: Field| gpu.plan.stack(field).map_or(0, |stack| stack.selected(&step));
            fields
                .iter()
                .flat_map(|&field| gpu.runs(field, layer(field), &Block::all(shape).with(2, z..z + 1)))
                .collect()
        };
        let edges = [self.request(plane(self, 0))?, self.request(plane(self, shape[2] - 1))?];
        self.queue.submit(|_| ())?;
        self.dispatch(pass, step, Some(meanwhile), 0)?;
        // This waits for the submission before it.
        self.queue.submit(|_| ())?;
        let halos = self.neighbours.as_ref().expect("it needs halos").trade(edges.map(|edge| edge()));
        for (side, halo) in halos.iter().enumerate() {
            halo.as_ref().map_or(Ok(()), |halo| self.upload_runs(plane(self, shape[2] + side), halo))?;
        }
        Ok(())
    }

    /// The size of one carry, which has a number for each column.
    fn carry_bytes(&self) -> usize {
        self.plan.shape()[0] * self.plan.shape()[1] * self.plan.precision.bytes()
    }
}

impl PartBackend for Gpu {
    fn connect(&mut self, neighbours: Arc<dyn Neighbours>) {
        self.neighbours = Some(neighbours);
    }

    fn release(&mut self) -> Result<()> {
        self.flush()
    }

    fn read_blocks(&mut self, field: Field, layer: usize, blocks: &[Block]) -> Result<Vec<Vec<u8>>> {
        self.flush()?;
        let requests =
            blocks.iter().map(|block| self.request(self.runs(field, layer, block))).collect::<Result<Vec<_>>>()?;
        self.queue.wait()?;
        Ok(requests.into_iter().map(|request| request()).collect())
    }

    fn write_blocks(&mut self, field: Field, layer: usize, blocks: &[(Block, &[u8])]) -> Result<()> {
        self.flush()?;
        blocks.iter().try_for_each(|(block, packed)| self.upload_runs(self.runs(field, layer, block), packed))?;
        // The device copies while the host fetches more, and the staging buffers before these are freed.
        self.queue.submit(|_| ()).map(drop)
    }

    fn scan(&mut self, scans: &[(usize, Range<usize>)], step: Step) -> Result<()> {
        self.flush()?;
        scans.iter().try_for_each(|(pass, planes)| {
            let mut dispatches = scan::dispatches(&self.layout, planes.clone());
            if matches!(self.plan.passes[*pass].walk, Walk::Scan { recursion, .. } if recursion.is_downward()) {
                dispatches.reverse();
            }
            self.dispatch(*pass, step, Some(&dispatches), 0)
        })
    }

    fn read_carries(&mut self, carries: Range<usize>) -> Result<Vec<u8>> {
        let bytes = carries.start * self.carry_bytes()..carries.end * self.carry_bytes();
        let request = self.queue.read_runs_later(&[(self.buffers.carries.clone(), bytes)])?;
        self.queue.wait().map(|()| request())
    }

    fn write_carries(&mut self, first: usize, bytes: &[u8]) -> Result<()> {
        let offset = first * self.carry_bytes();
        self.queue.upload(&self.buffers.carries, offset, bytes)
    }
}
