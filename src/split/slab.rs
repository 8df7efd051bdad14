//! One rank's share of a plan: its slab and its pencil, each on a back end of its own. Calls are collective, so all
//! ranks make the same ones in the same order, unless a method says that it is local.

use super::{
    Division, Side, Transport,
    placement::{Array, Freshness, arrays},
    traffic,
    transpose::Backlog,
};
use crate::{
    error::Result,
    grid::Boundary,
    plan::{Block, Census, Field, Neighbours, PartBackend, Plan, Reader, Shell, Step, Totals, View, Walk},
};
use std::sync::Arc;

pub(crate) struct Slab {
    pub plan: Arc<Plan>,
    pub division: Division,
    pub(super) ring: Arc<Ring>,
    /// By side: the back end, if any pass runs there.
    backends: [Option<Box<dyn PartBackend>>; 2],
    pub(super) freshness: Freshness,
    pub(super) backlog: Backlog,
    /// A transpose moves about this many bytes at a time.
    pub(super) window_bytes: usize,
    /// What this rank has sent in passes that take time.
    pub bytes_sent: u64,
}

/// The ranks in the order of their slabs.
pub(super) struct Ring {
    pub transport: Arc<dyn Transport>,
    /// Whether the last axis is periodic, so that the last rank and the first are neighbours.
    pub is_closed: bool,
}

/// The ranks below and above one of `count`, where there are any.
pub(super) fn neighbours(rank: usize, count: usize, is_closed: bool) -> [Option<usize>; 2] {
    [
        (is_closed || rank > 0).then(|| (rank + count - 1) % count),
        (is_closed || rank + 1 < count).then(|| (rank + 1) % count),
    ]
}

pub(super) fn is_closed(plan: &Plan) -> bool {
    plan.axes[2].boundary == Boundary::Periodic
}

impl Neighbours for Ring {
    fn trade(&self, edges: [Vec<u8>; 2]) -> [Option<Vec<u8>>; 2] {
        let ranks = neighbours(self.transport.rank(), self.transport.count(), self.is_closed);
        let messages = ranks.into_iter().zip(edges).filter_map(|(rank, edge)| Some((rank?, edge))).collect();
        // If one rank is both neighbours, its low edge comes first, and lies above this slab.
        let sources: Vec<usize> = ranks.into_iter().rev().flatten().collect();
        let mut received = self.transport.exchange(messages, &sources).unwrap_or_default();
        ranks.map(|rank| rank.and_then(|_| received.pop()))
    }
}

impl Slab {
    /// Local. Opens this rank's back ends, by calling `open` with the plan of each side.
    pub fn open(
        plan: Arc<Plan>,
        transport: Arc<dyn Transport>,
        window_bytes: usize,
        open: impl Fn(Arc<Plan>) -> Result<Box<dyn PartBackend>>,
    ) -> Result<Self> {
        let division = Division::new(&plan)?;
        let rank = transport.rank();
        let ring = Arc::new(Ring { transport, is_closed: is_closed(&plan) });
        let open = |side: Side| division.part(&plan, side, rank).map(|part| open(Arc::new(part))).transpose();
        let mut backends = [open(Side::Slab)?, open(Side::Pencil)?];
        backends[0].iter_mut().for_each(|backend| backend.connect(ring.clone()));
        Ok(Self {
            freshness: Freshness::new(&plan, &division.placement),
            plan,
            division,
            ring,
            backends,
            window_bytes,
            backlog: Backlog::default(),
            bytes_sent: 0,
        })
    }

    pub fn rank(&self) -> usize {
        self.ring.transport.rank()
    }

    pub(super) fn backend(&mut self, side: Side) -> &mut dyn PartBackend {
        self.backends[side as usize].as_deref_mut().expect("each side that has passes has a back end")
    }

    pub(super) fn count_sent(&mut self, bytes: usize, step: &Step) {
        self.bytes_sent += if step.dt > 0.0 { bytes as u64 } else { 0 };
    }

    /// Brings an array up to date on one side.
    pub fn fetch(&mut self, side: Side, array: Array, step: &Step) -> Result<()> {
        if self.freshness.fetch(side, array) { self.transpose(side, array, 0, step) } else { Ok(()) }
    }

    /// Runs the postponed passes. This must come before any call that is not another pass.
    pub fn catch_up(&mut self) -> Result<()> {
        self.catch_up_for(&[], &Step::NONE)
    }

    /// Accounts for a pass on one side, and returns what must be fetched for it.
    fn account_for(&mut self, side: Side, pass: usize, step: &Step) -> Vec<Array> {
        let missing = self.freshness.note_pass(&self.plan, pass, side, step);
        self.count_sent(traffic::of_halos(&self.plan, pass, self.rank()), step);
        missing
    }

    /// Fetches what a pass reads, and returns its side and its number there.
    fn prepare(&mut self, pass: usize, step: &Step) -> Result<(Side, usize)> {
        let (side, number) = self.division.placement.find(pass).expect("it is no solve");
        let missing = self.account_for(side, pass, step);
        if side == Side::Pencil {
            self.catch_up_for(&missing, step)?;
        } else {
            self.catch_up()?;
            missing.into_iter().try_for_each(|array| self.transpose(side, array, 0, step))?;
        }
        Ok((side, number))
    }

    /// Local. Compiles each of these passes on its side.
    pub fn compile(&mut self, passes: &[usize]) -> Result<()> {
        let places: Vec<(Side, usize)> = passes.iter().filter_map(|&pass| self.division.placement.find(pass)).collect();
        places.into_iter().try_for_each(|(side, number)| self.backend(side).compile(&[number]))
    }

    pub fn run(&mut self, pass: usize, step: Step) -> Result<()> {
        let plan = Arc::clone(&self.plan);
        let rounds = self.division.placement.rounds;
        match (plan.passes[pass].walk, self.division.placement.find(pass)) {
            (Walk::Solve(solve), _) => self.solve(&plan.solves[solve], step),
            (_, Some((Side::Pencil, number))) if rounds > 1 => (0..rounds).try_for_each(|round| {
                let reads = arrays(&plan, plan.passes[pass].reads(), &step);
                let writes = arrays(&plan, plan.passes[pass].writes(), &step);
                reads.into_iter().try_for_each(|array| self.transpose(Side::Pencil, array, round, &step))?;
                self.backend(Side::Pencil).run(&[number], step)?;
                writes.into_iter().try_for_each(|array| self.transpose(Side::Slab, array, round, &step))
            }),
            (_, Some((Side::Slab, number))) if self.can_wait(&plan.passes[pass]) => {
                let missing = self.account_for(Side::Slab, pass, &step);
                self.postpone(missing, number, step);
                Ok(())
            }
            _ => {
                let (side, number) = self.prepare(pass, &step)?;
                self.backend(side).run(&[number], step)
            }
        }
    }

    /// The totals over this rank's cells.
    pub fn reduce(&mut self, passes: &[usize], step: Step) -> Result<Vec<Totals>> {
        let mut later = Vec::new();
        for &pass in passes {
            let place = self.division.placement.find(pass).filter(|_| self.plan.passes[pass].tallies());
            let (side, number) = place.map_or_else(|| self.prepare(pass, &step), Ok)?;
            later.push(self.backend(side).reduce_later(&[number], step)?);
        }
        self.wait()?;
        Ok(later.into_iter().flat_map(|totals| totals()).collect())
    }

    /// The sums over this rank's modes.
    pub fn shells(&mut self) -> Result<Vec<Shell>> {
        self.fetch(Side::Slab, (self.plan.shells.expect("it has shells"), 0), &Step::NONE)?;
        let sums = self.backend(Side::Slab).shells()?;
        self.wait().map(|()| sums())
    }

    /// The census of this rank's cells.
    pub fn census(&mut self, pass: usize, grains: usize) -> Result<Census> {
        let (side, number) = self.prepare(pass, &Step::NONE)?;
        self.backend(side).census(number, grains)
    }

    pub fn swap(&mut self) -> Result<()> {
        self.catch_up()?;
        self.freshness.swap(&self.plan);
        self.backends.iter_mut().flatten().try_for_each(|backend| backend.swap())
    }

    /// Starts all that the back ends have queued. This must come before any wait for another rank.
    pub fn release(&mut self) -> Result<()> {
        self.backends.iter_mut().flatten().try_for_each(|backend| backend.release())
    }

    pub fn wait(&mut self) -> Result<()> {
        self.backends.iter_mut().flatten().try_for_each(|backend| backend.wait())
    }

    /// The side on which a field is given its values.
    pub fn home(&self, field: Field) -> Side {
        if self.division.placement.holds(Side::Slab, field) { Side::Slab } else { Side::Pencil }
    }

    /// A side on which an array is up to date.
    pub fn fresh_side(&self, array: Array) -> Side {
        if self.freshness.is_on(Side::Slab, array) { Side::Slab } else { Side::Pencil }
    }

    pub fn own_block(&self, side: Side) -> Block {
        self.division.block(side, self.rank())
    }

    /// Makes a view ready to be read, and returns the side that it is on.
    pub fn prepare_view(&mut self, view: View, step: &Step) -> Result<Side> {
        let array = match view {
            View::Pass(pass) => return self.prepare(pass, step).map(|place| place.0),
            View::Field(field) => (field, 0),
            View::Layer(field, layer) => (field, layer),
        };
        let side = self.home(array.0);
        self.fetch(side, array, step).map(|()| side)
    }

    /// Local. Reads some of this rank's rows of a view, on a side where it is up to date.
    pub fn read(&mut self, side: Side, view: View, step: Step, block: &Block, reader: &mut Reader) -> Result<()> {
        let own = self.own_block(side);
        let view = self.own_view(view);
        let [_, y, z] = block.within(&own).0;
        let [_, ny, _] = own.shape();
        self.backend(side).read(view, step, y.start + ny * z.start..y.end + ny * (z.end - 1), reader)
    }

    /// Local. Reads this rank's slab of a prepared view, coarsened as for a frame.
    pub fn read_frame(&mut self, view: View, step: Step, reader: &mut Reader) -> Result<()> {
        if self.plan.coarsening == 1 {
            return self.read(Side::Slab, view, step, &self.own_block(Side::Slab), reader);
        }
        let part = self.division.part(&self.plan, Side::Slab, self.rank()).expect("there is a slab");
        let view = self.own_view(view);
        self.backend(Side::Slab).read_means(&part, view, step, reader)
    }

    /// A view with its pass numbered as in this rank's plan.
    fn own_view(&self, view: View) -> View {
        match view {
            View::Pass(pass) => View::Pass(self.division.placement.find(pass).expect("it runs on slabs").1),
            stored => stored,
        }
    }

    /// Notes that ranks are about to write an array at its home. Unless they write all of it, [`Self::fetch`] comes
    /// first.
    pub fn note_write(&mut self, array: Array) {
        self.freshness.note_write(self.home(array.0), array);
    }

    /// Local. Writes some of this rank's cells, at the field's home.
    pub fn write(&mut self, (field, layer): Array, block: &Block, bytes: &[u8]) -> Result<()> {
        let side = self.home(field);
        let block = block.within(&self.own_block(side));
        self.backend(side).write_blocks(field, layer, &[(block, bytes)])
    }

    pub fn device_bytes(&self) -> u64 {
        self.backends.iter().flatten().map(|backend| backend.bytes()).sum()
    }

    pub fn dispatches(&self, pass: usize) -> usize {
        match self.division.placement.find(pass) {
            Some((side, number)) => {
                self.backends[side as usize].as_ref().map_or(0, |backend| backend.dispatches(number))
            }
            None => super::carries::SCANS,
        }
    }
}
