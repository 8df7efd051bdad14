//! All the ranks of one simulation, as rank 0 sees them.

use super::{
    messages::{Answer, Directive, Message, ProblemText, Request, SavedArray, fingerprint},
    worker::Worker,
    world,
};
use crate::{
    config::Problem,
    error::{Error, Result},
    initial::ValueStats,
    model::enclose,
    output::FieldPlaces,
    picture::SketchPart,
    plan::{Plan, Step, View},
    real::Precision,
    run::{DeviceChoice, Target},
    split::{Slab, Transport, threads::Threads},
};
use std::{
    path::Path,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    thread::JoinHandle,
};

/// A shared handle on the ranks. They are released when its last clone is dropped.
#[derive(Clone)]
pub(in crate::run) struct RankGroup(Arc<Mutex<Ranks>>);

struct Ranks {
    /// Rank 0's own share.
    worker: Worker,
    /// The directives that have not been sent yet.
    directives: Vec<Directive>,
    /// The other ranks, if they are not processes.
    threads: Vec<JoinHandle<()>>,
    /// Whether the other ranks have the problem. Threads are given it when they start.
    know_the_problem: bool,
}

/// Keeps the other threads from waiting for one that has panicked.
struct PanicGuard(Arc<dyn Transport>);

impl Drop for PanicGuard {
    fn drop(&mut self) {
        self.0.give_up(Error::Failure(format!("rank {} has stopped", self.0.rank())));
    }
}

impl RankGroup {
    /// Joins a launcher's processes, or else starts a thread for each further rank. `None` for a problem on one rank.
    /// `target` is rank 0's device.
    pub fn start(problem: &Problem, target: &Target) -> Result<Option<Self>> {
        let compute = &problem.compute;
        let job = |target: Target| Some((problem.clone(), target));
        if compute.ranks == 1 {
            return Ok(None);
        }
        let ranks = |transport| Ranks {
            worker: Worker::new(transport, job(target.clone())),
            directives: Vec::new(),
            threads: Vec::new(),
            know_the_problem: world::transport().is_none(),
        };
        if let Some(transport) = world::transport() {
            return Ok(Some(Self(Arc::new(Mutex::new(ranks(transport))))));
        }
        let mut transports =
            Threads::all(compute.ranks).into_iter().map(|threads| Arc::new(threads) as Arc<dyn Transport>);
        let mut ranks = ranks(transports.next().expect("there is a rank 0"));
        for (rank, transport) in (1..).zip(transports) {
            let target =
                if compute.devices.len() > 1 { DeviceChoice::for_rank(compute, rank)? } else { target.clone() };
            let guard = PanicGuard(Arc::clone(&transport));
            let worker = Worker::new(transport, job(target));
            let serve = move || drop((worker.serve(), guard));
            let thread = std::thread::Builder::new().name(format!("rank {rank}")).stack_size(8 << 20).spawn(serve);
            ranks.threads.push(thread.map_err(|cause| Error::Failure(format!("cannot start a thread: {cause}")))?);
        }
        Ok(Some(Self(Arc::new(Mutex::new(ranks)))))
    }

    fn ranks(&self) -> MutexGuard<'_, Ranks> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Looks at rank 0's own slab.
    pub(super) fn with_slab<T>(&self, look: impl FnOnce(&Slab) -> T) -> T {
        look(self.ranks().worker.slab.as_ref().expect("a plan has been opened"))
    }

    /// Queues a directive. The queue is sent once it holds `batch_size`, or with the next request.
    pub(super) fn queue(&self, directive: Directive, batch_size: usize) -> Result<()> {
        let mut ranks = self.ranks();
        ranks.directives.push(directive);
        if ranks.directives.len() < batch_size { Ok(()) } else { ranks.send(None).map(drop) }
    }

    /// Sends a request. Returns the answers in the order of the ranks, or the first error among them.
    pub(super) fn ask(&self, request: Request) -> Result<Vec<Answer>> {
        self.ranks().send(Some(request))
    }

    /// As [`Self::ask`], with a further message for each rank.
    pub(super) fn ask_with(&self, request: Request, messages: Vec<Vec<u8>>) -> Result<Vec<Answer>> {
        self.ranks().worker.outbox = messages.into_iter().enumerate().collect();
        self.ask(request)
    }

    fn sum_of_bytes(&self, request: Request) -> Result<u64> {
        Ok(self.ask(request)?.iter().map(|answer| if let Answer::Bytes(bytes) = answer { *bytes } else { 0 }).sum())
    }

    /// Has each rank set up a stage. Rank 0 takes this `plan`, and the others build their own. Returns the memory of
    /// all their devices.
    pub(super) fn open(&self, plan: Arc<Plan>, problem: &Problem, stage: usize, target: &Target) -> Result<u64> {
        let expected = fingerprint(&plan);
        self.ranks().worker.next_plan = Some(plan);
        let must_tell = !std::mem::replace(&mut self.ranks().know_the_problem, true);
        let problem_text = || ProblemText {
            config: problem.to_toml(target.backend_name()),
            folder: problem.folder.clone(),
            relayers: problem.relayers,
            stage_on_spectra: problem.stage_on_spectra,
        };
        self.sum_of_bytes(Request::Open(stage, expected, must_tell.then(problem_text), problem.revision.clone()))
    }

    /// What all ranks have sent in the steps of the present stage.
    pub fn bytes_sent(&self) -> Result<u64> {
        self.sum_of_bytes(Request::BytesSent)
    }

    /// Sends a request that is answered with extents, and merges the ranks' parts.
    fn extents(&self, request: Request) -> Result<Vec<ValueStats>> {
        let answers = self.ask(request)?.into_iter();
        let parts =
            answers.filter_map(|answer| if let Answer::Extents(extents) = answer { Some(extents) } else { None });
        let merged = |(one, other): (ValueStats, ValueStats)| ValueStats {
            range: enclose(one.range, other.range),
            mean: one.mean + other.mean,
        };
        Ok(parts.reduce(|all, part| all.into_iter().zip(part).map(merged).collect()).unwrap_or_default())
    }

    /// Has each rank load its part of the start. Returns the extent of each field that the config gives.
    pub fn load_start(&self) -> Result<Vec<ValueStats>> {
        self.extents(Request::LoadStart)
    }

    /// Has each rank load its part of the fixed fields, and what it set aside. Returns the extent of the solid or the
    /// image, if the plan has one.
    pub fn load_fixed(&self) -> Result<Option<ValueStats>> {
        self.extents(Request::LoadFixed).map(|mut extents| extents.pop())
    }

    /// Has each rank keep its part of a field on the host, for the next stage.
    pub fn set_aside(&self, field: usize, view: View, step: Step) -> Result<()> {
        self.ask(Request::SetAside(field, view, step.into())).map(drop)
    }

    /// Has each rank write its part of one field of a frame. Returns the parts of the field's picture, if it is drawn.
    pub fn save_frame(&self, view: View, step: Step, places: FieldPlaces) -> Result<Vec<SketchPart>> {
        let answers = self.ask(Request::SaveFrame(view, step.into(), Box::new(places)))?;
        let parts =
            answers.into_iter().filter_map(|answer| if let Answer::Sketch(part) = answer { part } else { None });
        Ok(parts.collect())
    }

    /// Has each rank write its part of a checkpoint's arrays, which begin at `offset`. Returns their checksum.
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
    /// Sends the queued directives and any request. Only a request has answers.
    fn send(&mut self, request: Option<Request>) -> Result<Vec<Answer>> {
        self.worker.lead(Message { directives: std::mem::take(&mut self.directives), request })
    }
}

impl Drop for Ranks {
    fn drop(&mut self) {
        if self.threads.is_empty() && !std::thread::panicking() {
            // Processes stay for the next simulation. If they have failed, that has been reported.
            self.directives = vec![Directive::Close];
            drop(self.send(None));
        } else if !self.threads.is_empty() {
            self.worker.transport.give_up(Error::Failure("the simulation is over".into()));
            self.threads.drain(..).for_each(|thread| drop(thread.join()));
        }
    }
}
