//! All the ranks of one simulation, as rank 0 sees them.

use super::{
    messages::{Answer, Brief, Message, Order, Reply, Request, SavedArray, decode, encode},
    worker::Worker,
    world,
};
use crate::{
    config::Problem,
    error::{Complaint, Error, Result},
    initial::Extent,
    model::enclose,
    output::FieldPlaces,
    picture::SketchPart,
    plan::{Step, View},
    real::Precision,
    run::{Choice, Target},
    split::{Slab, Transport, threads::Threads},
};
use std::{
    path::Path,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    thread::JoinHandle,
};

#[derive(Clone)]
pub(in crate::run) struct Crew(Arc<Mutex<Ranks>>);

struct Ranks {
    /// Rank 0's own share.
    worker: Worker,
    orders: Vec<Order>,
    /// The other ranks, if they are not processes.
    threads: Vec<JoinHandle<()>>,
}

/// Keeps the other threads from waiting for one that has panicked.
struct Sentinel(Arc<dyn Transport>);

impl Drop for Sentinel {
    fn drop(&mut self) {
        self.0.give_up(Error::Failure(format!("rank {} has stopped", self.0.rank())));
    }
}

impl Crew {
    /// `None` for a problem on one rank. `target` is rank 0's device.
    pub fn gather(problem: &Problem, target: &Target) -> Result<Option<Self>> {
        let compute = &problem.compute;
        let job = |target: Target| Some((problem.clone(), target));
        if compute.ranks == 1 {
            return Ok(None);
        }
        let ranks = |transport| Ranks {
            worker: Worker::new(transport, job(target.clone())),
            orders: Vec::new(),
            threads: Vec::new(),
        };
        if let Some(transport) = world::transport() {
            return Ok(Some(Self(Arc::new(Mutex::new(ranks(transport))))));
        }
        let mut transports =
            Threads::all(compute.ranks).into_iter().map(|threads| Arc::new(threads) as Arc<dyn Transport>);
        let mut ranks = ranks(transports.next().expect("there is a rank 0"));
        for (rank, transport) in (1..).zip(transports) {
            let target = if compute.devices.len() > 1 { Choice::for_rank(compute, rank)? } else { target.clone() };
            let sentinel = Sentinel(Arc::clone(&transport));
            let worker = Worker::new(transport, job(target));
            let serve = move || drop((worker.serve(), sentinel));
            let thread = std::thread::Builder::new().name(format!("rank {rank}")).stack_size(8 << 20).spawn(serve);
            ranks.threads.push(thread.map_err(|cause| Error::Failure(format!("cannot start a thread: {cause}")))?);
        }
        Ok(Some(Self(Arc::new(Mutex::new(ranks)))))
    }

    fn ranks(&self) -> MutexGuard<'_, Ranks> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn with_slab<T>(&self, look: impl FnOnce(&Slab) -> T) -> T {
        look(self.ranks().worker.slab.as_ref().expect("a plan has been opened"))
    }

    /// Orders are sent so many `at_once`, or with the next request.
    pub(super) fn order(&self, order: Order, at_once: usize) -> Result<()> {
        let mut ranks = self.ranks();
        ranks.orders.push(order);
        if ranks.orders.len() < at_once { Ok(()) } else { ranks.send(None).map(drop) }
    }

    /// Every rank's answer, in their order; or the first one's complaint.
    pub(super) fn ask(&self, request: Request) -> Result<Vec<Answer>> {
        self.ranks().send(Some(request))
    }

    /// The same, with a further message for each rank.
    pub(super) fn ask_with(&self, request: Request, messages: Vec<Vec<u8>>) -> Result<Vec<Answer>> {
        self.ranks().worker.outbox = messages.into_iter().enumerate().collect();
        self.ask(request)
    }

    fn sum_of_bytes(&self, request: Request) -> Result<u64> {
        Ok(self.ask(request)?.iter().map(|answer| if let Answer::Bytes(bytes) = answer { *bytes } else { 0 }).sum())
    }

    /// Has each rank set up a stage's plan. Returns the memory of all their devices.
    pub(super) fn open(&self, problem: &Problem, stage: usize, target: &Target) -> Result<u64> {
        let brief = || Brief {
            config: problem.to_toml(target.backend_name()),
            folder: problem.folder.clone(),
            relayers: problem.relayers,
        };
        self.sum_of_bytes(Request::Open(stage, world::transport().map(|_| brief())))
    }

    /// By all ranks, in the steps of the present stage.
    pub fn bytes_sent(&self) -> Result<u64> {
        self.sum_of_bytes(Request::BytesSent)
    }

    fn extents(&self, request: Request) -> Result<Vec<Extent>> {
        let answers = self.ask(request)?.into_iter();
        let parts =
            answers.filter_map(|answer| if let Answer::Extents(extents) = answer { Some(extents) } else { None });
        let merged = |(one, other): (Extent, Extent)| Extent {
            range: enclose(one.range, other.range),
            mean: one.mean + other.mean,
        };
        Ok(parts.reduce(|all, part| all.into_iter().zip(part).map(merged).collect()).unwrap_or_default())
    }

    /// Returns the extent of each field that the config gives.
    pub fn load_start(&self) -> Result<Vec<Extent>> {
        self.extents(Request::LoadStart)
    }

    /// Returns that of the solid or the image, if the plan has one.
    pub fn load_fixed(&self) -> Result<Option<Extent>> {
        self.extents(Request::LoadFixed).map(|mut extents| extents.pop())
    }

    pub fn set_aside(&self, field: usize, view: View, step: Step) -> Result<()> {
        self.ask(Request::SetAside(field, view, step.into())).map(drop)
    }

    /// Returns the parts of the field's picture, if it is drawn.
    pub fn save_frame(&self, view: View, step: Step, places: FieldPlaces) -> Result<Vec<SketchPart>> {
        let answers = self.ask(Request::SaveFrame(view, step.into(), Box::new(places)))?;
        let parts =
            answers.into_iter().filter_map(|answer| if let Answer::Sketch(part) = answer { part } else { None });
        Ok(parts.collect())
    }

    /// Returns the arrays' checksum.
    pub fn save_state(&self, path: &Path, offset: u64) -> Result<u32> {
        let answers = self.ask(Request::SaveState(path.into(), offset))?;
        Ok(answers.iter().fold(0, |all, answer| if let Answer::Checksum(share) = answer { all ^ share } else { all }))
    }

    pub fn load_state(&self, path: &Path, precision: Precision, arrays: Vec<SavedArray>) -> Result<()> {
        let path = std::path::absolute(path).map_err(|cause| Error::unreadable(path, cause))?;
        self.ask(Request::LoadState(path, precision, arrays)).map(drop)
    }
}

impl Ranks {
    fn send(&mut self, request: Option<Request>) -> Result<Vec<Answer>> {
        let message = Message { orders: std::mem::take(&mut self.orders), request };
        let bytes = encode(&message)?;
        let Some(own) = self.worker.obey(message, bytes)? else { return Ok(Vec::new()) };
        let others: Vec<usize> = (1..self.worker.transport.count()).collect();
        let others = self.worker.transport.exchange(Vec::new(), &others)?;
        let replies = [Ok(own)].into_iter().chain(others.iter().map(|bytes| decode::<Reply>(bytes)));
        replies.map(|reply| reply?.map_err(Complaint::into_error)).collect()
    }
}

impl Drop for Ranks {
    fn drop(&mut self) {
        if self.threads.is_empty() && !std::thread::panicking() {
            // Processes stay for the next simulation. If they have failed, that has been reported.
            self.orders = vec![Order::Close];
            drop(self.send(None));
        } else if !self.threads.is_empty() {
            self.worker.transport.give_up(Error::Failure("the simulation is over".into()));
            self.threads.drain(..).for_each(|thread| drop(thread.join()));
        }
    }
}
