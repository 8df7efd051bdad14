//! A back end that consists of all the ranks.

use super::{
    RankGroup,
    messages::{Answer, Directive, Request},
};
use crate::{
    config::Problem,
    error::Result,
    plan::{Backend, Block, Census, Field, Later, Plan, Reader, Shell, Step, Totals, View, Walk},
    real::Samples,
    run::Target,
};
use std::{ops::Range, sync::Arc};

/// Values pass through rank 0 in pieces of about this many cells.
const CELLS_AT_ONCE: usize = 1 << 20;

/// Passes are sent in batches, since a CPU takes a batch through its cache together. Stencils gain the most by that,
/// and are quick enough not to delay a stop.
const BATCH_SIZE: usize = 16;
const STENCIL_BATCH_SIZE: usize = 60;

/// Rank 0's back end in a split run. It passes each call on to all ranks.
pub(in crate::run) struct SplitBackend {
    rank_group: RankGroup,
    plan: Arc<Plan>,
    bytes: u64,
    batch_size: usize,
}

impl SplitBackend {
    pub fn open(
        rank_group: &RankGroup,
        plan: Arc<Plan>,
        problem: &Problem,
        stage: usize,
        target: &Target,
    ) -> Result<Self> {
        let has_only_stencils =
            plan.step_passes().into_iter().all(|pass| matches!(plan.passes[pass].walk, Walk::Cells { .. }));
        let batch_size = if has_only_stencils { STENCIL_BATCH_SIZE } else { BATCH_SIZE };
        let bytes = rank_group.open(Arc::clone(&plan), problem, stage, target)?;
        Ok(Self { bytes, rank_group: rank_group.clone(), plan, batch_size })
    }

    fn pieces(&self, rows: Range<usize>) -> Vec<Block> {
        Block::of_rows(self.plan.shape(), rows).flat_map(|block| block.pieces(CELLS_AT_ONCE)).collect()
    }

    /// Where the bytes of a part lie among those of a piece.
    fn places(&self, part: &Block, piece: &Block) -> impl Iterator<Item = Range<usize>> + use<> {
        let width = self.plan.precision.bytes();
        let runs = if part.cell_count() > 0 { part.within(piece).runs(piece.shape()) } else { Vec::new() };
        runs.into_iter().map(move |run| run.start * width..run.end * width)
    }
}

impl Backend for SplitBackend {
    fn compile(&mut self, passes: &[usize]) -> Result<()> {
        self.rank_group.ask(Request::Compile(passes.into())).map(drop)
    }

    fn write(&mut self, field: Field, layer: usize, first_row: usize, values: &Samples) -> Result<()> {
        let mut rest = values.bytes();
        let ranks = 0..self.plan.ranks;
        let owned: Vec<Block> =
            self.rank_group.with_slab(|slab| ranks.map(|rank| slab.division.block(slab.home(field), rank)).collect());
        for piece in self.pieces(first_row..first_row + values.len() / self.plan.shape()[0]) {
            let bytes =
                rest.split_off(..piece.cell_count() * self.plan.precision.bytes()).expect("they are whole rows");
            let share = |own: &Block| {
                self.places(&own.intersection(&piece), &piece).map(|place| &bytes[place]).collect::<Vec<_>>().concat()
            };
            let shares = owned.iter().map(share).collect();
            self.rank_group.ask_with(Request::Write(field, layer, piece), shares)?;
        }
        Ok(())
    }

    fn run(&mut self, passes: &[usize], step: Step) -> Result<()> {
        passes.iter().try_for_each(|&pass| self.rank_group.queue(Directive::Run(pass, step.into()), self.batch_size))
    }

    fn swap(&mut self) -> Result<()> {
        if self.plan.swaps.is_empty() { Ok(()) } else { self.rank_group.queue(Directive::Swap, self.batch_size) }
    }

    fn wait(&mut self) -> Result<()> {
        self.rank_group.ask(Request::Wait).map(drop)
    }

    /// The ranks' totals are added in the order of the ranks, so a rerun gives the same bits.
    fn reduce(&mut self, passes: &[usize], step: Step) -> Result<Vec<Totals>> {
        let mut all = vec![Totals::NEUTRAL; passes.len()];
        for answer in self.rank_group.ask(Request::Reduce(passes.into(), step.into()))? {
            let Answer::Totals(part) = answer else { continue };
            all.iter_mut().zip(part).for_each(|(all, part)| *all = all.merge(part));
        }
        Ok(all)
    }

    fn shells(&mut self) -> Result<Later<Vec<Shell>>> {
        let answers = self.rank_group.ask(Request::Shells)?.into_iter();
        let parts = answers.filter_map(|answer| if let Answer::Shells(sums) = answer { Some(sums) } else { None });
        let add = |(one, other): (Shell, Shell)| [one, other].into_iter().sum();
        let sums = parts.reduce(|all, part| all.into_iter().zip(part).map(add).collect());
        Ok(Box::new(|| sums.unwrap_or_default()))
    }

    fn census(&mut self, pass: usize, grains: usize) -> Result<Census> {
        let answers = self.rank_group.ask(Request::Census(pass, grains))?.into_iter();
        let parts = answers.filter_map(|answer| if let Answer::Census(part) = answer { Some(part) } else { None });
        Ok(parts.fold(Census::default(), Census::merge))
    }

    fn read(&mut self, view: View, step: Step, rows: Range<usize>, reader: &mut Reader) -> Result<()> {
        for piece in self.pieces(rows) {
            let mut values = Samples::zeros(self.plan.precision, piece.cell_count());
            for answer in self.rank_group.ask(Request::Read(view, step.into(), piece.clone()))? {
                let Answer::Values(part, bytes) = answer else { continue };
                let mut rest = &bytes[..];
                for place in self.places(&part, &piece) {
                    let run = rest.split_off(..place.len()).expect("it has each run");
                    values.bytes_mut()[place].copy_from_slice(run);
                }
            }
            reader(values)?;
        }
        Ok(())
    }

    fn bytes(&self) -> u64 {
        self.bytes
    }

    fn dispatches(&self, pass: usize) -> usize {
        self.rank_group.with_slab(|slab| slab.dispatches(pass))
    }
}
