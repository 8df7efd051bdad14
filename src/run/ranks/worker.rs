//! One rank, doing as it is told.

use super::{
    cards,
    messages::{Answer, Directive, Message, ProblemText, Reply, Request, decode, encode, fingerprint},
    storage, world,
};
use crate::{
    config::{Problem, Revision},
    error::{Error, RemoteError, Result},
    initial::ValueStats,
    origin::ConfigText,
    plan::{Block, Field, Plan, Step},
    real::Samples,
    run::{Assembly, DeviceChoice, Target, engine::input},
    split::{Side, Slab, Transport},
};
use std::sync::Arc;

/// A transpose moves about this many bytes at a time: what stays in a core's cache, or what is worth a GPU's while.
const CPU_WINDOW_BYTES: usize = 1 << 20;
const GPU_WINDOW_BYTES: usize = 16 << 20;
/// With many ranks the window grows, so that each message still has this many bytes.
const MESSAGE_BYTES: usize = 256 << 10;

pub(super) struct Worker {
    pub transport: Arc<dyn Transport>,
    /// The problem, and this rank's device.
    job: Option<(Problem, Target)>,
    pub slab: Option<Slab>,
    /// Pieces of the problem's fields that are kept for the next stage, each with its field's number.
    aside: Vec<(usize, Samples)>,
    /// Rank 0's values for a write, by rank.
    pub outbox: Vec<(usize, Vec<u8>)>,
    /// The plan to open next, on rank 0, which has built it already.
    pub next_plan: Option<Arc<Plan>>,
}

impl Worker {
    pub fn new(transport: Arc<dyn Transport>, job: Option<(Problem, Target)>) -> Self {
        Self { transport, job, slab: None, aside: Vec::new(), outbox: Vec::new(), next_plan: None }
    }

    /// The main loop of every rank but 0. Returns when it is told to leave, or when some rank has given up.
    pub fn serve(mut self) -> Result<()> {
        loop {
            let parent = (self.transport.rank() - 1) / 2;
            let bytes = self.transport.exchange(Vec::new(), &[parent])?.remove(0);
            let message: Message = decode(&bytes).inspect_err(|cause| self.transport.give_up(cause.clone()))?;
            let leaves = matches!(message.directives.last(), Some(Directive::Leave));
            if let Some(reply) = self.execute(message, bytes)? {
                self.transport.exchange(vec![(0, encode(&reply)?)], &[])?;
            }
            if leaves {
                return Ok(());
            }
        }
    }

    /// For rank 0: has all ranks do what a message says. Returns their answers in order, if it has a request.
    pub fn lead(&mut self, message: Message) -> Result<Vec<Answer>> {
        let bytes = encode(&message)?;
        let Some(own) = self.execute(message, bytes)? else { return Ok(Vec::new()) };
        let others: Vec<usize> = (1..self.transport.count()).collect();
        let others = self.transport.exchange(Vec::new(), &others)?;
        let replies = [Ok(own)].into_iter().chain(others.iter().map(|bytes| decode::<Reply>(bytes)));
        replies.map(|reply| reply?.map_err(RemoteError::into_error)).collect()
    }

    /// Passes a message on, down a binary tree, and does what it says. An error in the reply is this rank's alone. Any
    /// other leaves the rest waiting, so this rank then gives up.
    pub fn execute(&mut self, Message { directives, request }: Message, bytes: Vec<u8>) -> Result<Option<Reply>> {
        let rank = self.transport.rank();
        let count = self.transport.count();
        let children = (2 * rank + 1..count.min(2 * rank + 3)).map(|child| (child, bytes.clone()));
        self.transport.exchange(children.collect(), &[])?;
        let mut work = || {
            directives.iter().try_for_each(|directive| self.carry_out(directive))?;
            self.slab.as_mut().filter(|_| request.is_some()).map_or(Ok(()), Slab::catch_up)?;
            self.slab.as_mut().map_or(Ok(()), Slab::release)?;
            request.as_ref().map(|request| self.answer(request)).transpose()
        };
        let with_rank = |error: Error| match error {
            Error::Failure(cause) if rank > 0 => Error::Failure(format!("rank {rank}: {cause}")),
            other => other,
        };
        match work() {
            Ok(reply) => Ok(reply.map(|reply| reply.map_err(|error| with_rank(error).into()))),
            Err(error) => {
                self.transport.give_up(with_rank(error.clone()));
                // The first rank to give up knows the cause.
                self.transport.exchange(Vec::new(), &[]).and(Err(error))
            }
        }
    }

    fn slab(&mut self) -> &mut Slab {
        self.slab.as_mut().expect("a plan has been opened")
    }

    fn carry_out(&mut self, directive: &Directive) -> Result<()> {
        match directive {
            Directive::Run(pass, step) => return self.slab().run(*pass, step.unpack()),
            Directive::Swap => return self.slab().swap(),
            Directive::Close | Directive::Leave => {
                self.slab = None;
                self.aside = Vec::new();
            }
        }
        Ok(())
    }

    /// Carries out a request. The outer error is from work that ranks do together, and the inner one is this rank's
    /// alone.
    fn answer(&mut self, request: &Request) -> Result<Result<Answer>> {
        let done = |outcome: Result<()>| outcome.map(|()| Answer::Done);
        Ok(match *request {
            Request::Open(stage, ref expected, ref problem_text, ref revision) => {
                self.open(stage, expected, problem_text.as_ref(), revision)
            }
            Request::Compile(ref passes) => done(self.slab().compile(passes)),
            Request::Wait => done(self.slab().wait()),
            Request::Reduce(ref passes, ref step) => Ok(Answer::Totals(self.slab().reduce(passes, step.unpack())?)),
            Request::Census(pass, grains) => Ok(Answer::Census(self.slab().census(pass, grains)?)),
            Request::Shells => Ok(Answer::Shells(self.slab().shells()?)),
            Request::Read(view, ref step, ref rows) => {
                let slab = self.slab();
                let mut bytes = Vec::new();
                let side = slab.prepare_view(view, &step.unpack())?;
                let block = rows.intersection(&slab.own_block(side));
                let mut take = |piece: Samples| {
                    bytes.extend_from_slice(piece.bytes());
                    Ok(())
                };
                let read = if block.cell_count() > 0 {
                    slab.read(side, view, step.unpack(), &block, &mut take)
                } else {
                    Ok(())
                };
                read.map(|()| Answer::Values(block, bytes.into()))
            }
            Request::Write(field, layer, ref rows) => {
                let bytes = self.transport.exchange(std::mem::take(&mut self.outbox), &[0])?.remove(0);
                let slab = self.slab();
                slab.fetch(slab.home(field), (field, layer), &Step::NONE)?;
                slab.note_write((field, layer));
                let block = rows.intersection(&slab.own_block(slab.home(field)));
                done(if block.cell_count() > 0 { slab.write((field, layer), &block, &bytes) } else { Ok(()) })
            }
            Request::LoadStart => self.load_start(),
            Request::LoadFixed => self.load_fixed(),
            Request::SetAside(field, view, ref step) => {
                let slab = self.slab.as_mut().expect("a plan has been opened");
                let aside = &mut self.aside;
                let side = slab.prepare_view(view, &step.unpack())?;
                done(slab.read(side, view, step.unpack(), &slab.own_block(side), &mut |piece| {
                    aside.push((field, piece));
                    Ok(())
                }))
            }
            Request::SaveFrame(view, ref step, ref places) => {
                self.slab().prepare_view(view, &step.unpack())?;
                storage::save_frame(self.slab(), view, step.unpack(), places).map(Answer::Sketch)
            }
            Request::SaveState(ref path, offset) => {
                storage::save_state(self.slab(), path, offset).map(Answer::Checksum)
            }
            Request::LoadState(ref path, precision, ref arrays) => {
                done(storage::load_state(self.slab(), path, precision, arrays))
            }
            Request::BytesSent => Ok(Answer::Bytes(self.slab().bytes_sent)),
            Request::Card(ref listed, precision) => cards::own(listed, precision).map(Answer::Card),
        })
    }

    fn open(
        &mut self,
        stage: usize,
        expected: &[f64],
        problem_text: Option<&ProblemText>,
        revision: &Revision,
    ) -> Result<Answer> {
        self.slab = None;
        if let Some(text) = problem_text.filter(|_| self.transport.rank() > 0) {
            let ProblemText { config, folder, relayers, stage_on_spectra } = text;
            let mut problem = Problem::read_saved(&ConfigText::decode("config", config.as_bytes())?, folder, &[])?;
            problem.relayers = *relayers;
            problem.stage_on_spectra = *stage_on_spectra;
            let target = DeviceChoice::for_rank(&problem.compute, world::locality().rank_on_node)?;
            self.job = Some((problem, target));
        }
        let (problem, target) = self.job.as_mut().expect("it has been told the problem");
        if problem.revision != *revision {
            *problem = problem.revised(revision.clone())?;
        }
        let plan = match self.next_plan.take() {
            Some(plan) => plan,
            None => Arc::new(Assembly::new(problem, &problem.time.stages[stage])?.plan),
        };
        let own = fingerprint(&plan);
        // Wells are found by a search, whose last digits may differ between machines.
        let agrees = |(own, expected): (&f64, &f64)| (own - expected).abs() <= 1e-9 * expected.abs();
        if own.len() != expected.len() || !own.iter().zip(expected).all(agrees) {
            let cause = "its model differs from rank 0's; every node must see the same files for the start";
            return Err(Error::Failure(cause.into()));
        }
        let least = if matches!(target, Target::Cpu) { CPU_WINDOW_BYTES } else { GPU_WINDOW_BYTES };
        let window_bytes = least.max(MESSAGE_BYTES * plan.ranks);
        let slab = Slab::open(plan, Arc::clone(&self.transport), window_bytes, |part| target.open(part))?;
        Ok(Answer::Bytes(self.slab.insert(slab).device_bytes()))
    }

    /// Fills this rank's slab by `read`, which is given the problem, the slab's rows, and what writes whole rows of a
    /// field.
    fn load(
        &mut self,
        read: impl FnOnce(&Problem, std::ops::Range<usize>, &mut input::Upload) -> Result<Vec<ValueStats>>,
    ) -> Result<Answer> {
        let (slab, (problem, _)) = self.slab.as_mut().zip(self.job.as_ref()).expect("a plan has been opened");
        let shape = slab.plan.shape();
        let own = slab.own_block(Side::Slab).0[2].clone();
        let mut write = |field: Field, first: usize, values: &Samples| {
            slab.note_write((field, 0));
            let mut bytes = values.bytes();
            let rows = first..first + values.len() / shape[0];
            Block::of_rows(shape, rows).try_for_each(|block| {
                let part =
                    bytes.split_off(..block.cell_count() * slab.plan.precision.bytes()).expect("they are whole rows");
                slab.write((field, 0), &block, part)
            })
        };
        let extents = read(problem, own.start * shape[1]..own.end * shape[1], &mut write)?;
        let share = own.len() as f64 / shape[2] as f64;
        Ok(Answer::Extents(
            extents.into_iter().map(|extent| ValueStats { mean: share * extent.mean, ..extent }).collect(),
        ))
    }

    fn load_start(&mut self) -> Result<Answer> {
        let inputs = self.slab().plan.inputs();
        self.load(|problem, rows, write| {
            input::stream_start(problem, rows, |field, row, values| write(inputs[field], row, values))
        })
    }

    fn load_fixed(&mut self) -> Result<Answer> {
        let plan = Arc::clone(&self.slab().plan);
        let aside = std::mem::take(&mut self.aside);
        self.load(|problem, rows, write| {
            let mut next_rows = vec![rows.start; problem.model.unknowns.len()];
            for (field, piece) in aside {
                write(plan.inputs()[field], next_rows[field], &piece)?;
                next_rows[field] += piece.len() / plan.shape()[0];
            }
            input::stream_fixed(problem, &plan, rows, write).map(Vec::from_iter)
        })
    }
}
