//! Writes a run's files on a thread of their own, in the order asked for, while the device steps.
//!
//! The queue is bounded by its bytes. As a rule it holds whole frames, so stepping goes on while they are written and
//! drawn. Where memory is short, the run waits while a frame's pieces stream out.

use super::Files;
use crate::{
    error::{Error, Result},
    plan::Reader,
    real::Samples,
    system,
};
use std::{
    sync::{
        Arc, Condvar, Mutex, PoisonError,
        mpsc::{Receiver, Sender, channel},
    },
    thread::JoinHandle,
};

type Task = Box<dyn FnOnce(&mut Files, &mut Pieces) -> Result<()> + Send>;

enum Message {
    Task(Task),
    Piece(Samples),
    End,
}

/// The bytes that a task counts as in the queue, so that rows cannot pile up without end either.
const TASK_BYTES: usize = 4 << 10;
const FRAMES_HELD: usize = 3;
const LEAST_BYTES: usize = 64 << 20;

impl Message {
    fn bytes(&self) -> usize {
        if let Self::Piece(piece) = self { piece.bytes().len() } else { TASK_BYTES }
    }
}

/// The bytes in the queue; `None` once nothing takes from it.
#[derive(Default)]
struct Backlog {
    bytes: Mutex<Option<usize>>,
    has_fallen: Condvar,
}

impl Backlog {
    fn change(&self, change: impl FnOnce(usize) -> Option<usize>) {
        let mut bytes = self.bytes.lock().unwrap_or_else(PoisonError::into_inner);
        *bytes = bytes.and_then(change);
        self.has_fallen.notify_one();
    }
}

/// The queue's far end. A task takes the data that follows it from here.
pub(crate) struct Pieces {
    receiver: Receiver<Message>,
    backlog: Arc<Backlog>,
}

impl Drop for Pieces {
    fn drop(&mut self) {
        self.backlog.change(|_| None);
    }
}

impl Pieces {
    fn receive(&self) -> Option<Message> {
        self.receiver.recv().ok().inspect(|message| self.backlog.change(|bytes| Some(bytes - message.bytes())))
    }

    /// The next piece, or `None` after the last. Fails if the rest never comes, so that no short file is published.
    pub(super) fn next(&mut self) -> Result<Option<Samples>> {
        match self.receive() {
            Some(Message::Piece(piece)) => Ok(Some(piece)),
            Some(Message::End) => Ok(None),
            _ => Err(Error::Failure("the field could not be read back".into())),
        }
    }
}

/// Lets a task on the output thread have the ranks write into a file that it has begun. It sends the `Places` to write
/// to, and waits for the `Outcome`.
pub(crate) struct Handoff<Places, Outcome> {
    places: Sender<Places>,
    outcome: Receiver<Outcome>,
}

/// The time loop's end of a [`Handoff`], since only that thread talks to the ranks.
pub(crate) struct HandoffReceiver<Places, Outcome> {
    places: Receiver<Places>,
    outcome: Sender<Outcome>,
}

impl<Places, Outcome> Handoff<Places, Outcome> {
    pub fn new() -> (Self, HandoffReceiver<Places, Outcome>) {
        let (places_sender, places_receiver) = channel();
        let (outcome_sender, outcome_receiver) = channel();
        let handoff = Self { places: places_sender, outcome: outcome_receiver };
        (handoff, HandoffReceiver { places: places_receiver, outcome: outcome_sender })
    }

    /// Has the ranks fill these places, and waits for them.
    pub(super) fn fill(self, places: Places) -> Result<Outcome> {
        let outcome = self.places.send(places).ok().and_then(|()| self.outcome.recv().ok());
        outcome.ok_or_else(|| Error::Failure("the ranks could not write their parts".into()))
    }
}

impl<Places, Outcome> HandoffReceiver<Places, Outcome> {
    /// Waits for the task to name the places, has `write` fill them, and sends back the outcome.
    pub fn run(self, write: impl FnOnce(Places) -> Result<Outcome>) -> Result<()> {
        let places = self.places.recv().map_err(|_| Error::Failure(STOPPED.into()))?;
        self.outcome.send(write(places)?).map_err(|_| Error::Failure(STOPPED.into()))
    }
}

/// The time loop's handle on the output thread.
pub(crate) struct Writer {
    sender: Sender<Message>,
    backlog: Arc<Backlog>,
    most_bytes: usize,
    thread: JoinHandle<(Files, Result<()>)>,
}

impl Writer {
    pub fn start(mut files: Files) -> Result<Self> {
        let numbers = files.artist.grid.cell_count() * files.record.fields.len();
        let wanted = FRAMES_HELD * numbers * files.record.precision.precision().bytes();
        let spare = system::available_memory().map_or(usize::MAX, |bytes| (bytes / 4) as usize);
        // Ranks write their own arrays, and little else passes through here.
        let most_bytes = if files.record.ranks > 1 { LEAST_BYTES / 4 } else { wanted.min(spare).max(LEAST_BYTES) };
        let (sender, receiver) = channel();
        let backlog = Arc::new(Backlog { bytes: Mutex::new(Some(0)), ..Backlog::default() });
        let mut pieces = Pieces { receiver, backlog: Arc::clone(&backlog) };
        let work = move || {
            while let Some(message) = pieces.receive() {
                if let Message::Task(task) = message
                    && let Err(error) = task(&mut files, &mut pieces)
                {
                    return (files, Err(error));
                }
            }
            (files, Ok(()))
        };
        let thread = std::thread::Builder::new().name("output".into()).spawn(work);
        let thread = thread.map_err(|cause| Error::Failure(format!("cannot start a thread: {cause}")))?;
        Ok(Self { sender, backlog, most_bytes, thread })
    }

    fn send(&self, message: Message) -> Result<()> {
        let is_full = |bytes: &mut Option<usize>| bytes.is_some_and(|bytes| bytes >= self.most_bytes);
        let bytes = self.backlog.bytes.lock().unwrap_or_else(PoisonError::into_inner);
        drop(self.backlog.has_fallen.wait_while(bytes, is_full));
        self.backlog.change(|bytes| Some(bytes + message.bytes()));
        self.sender.send(message).map_err(|_| Error::Failure(STOPPED.into()))
    }

    pub fn queue(&self, task: impl FnOnce(&mut Files) -> Result<()> + Send + 'static) -> Result<()> {
        self.send(Message::Task(Box::new(|files, _| task(files))))
    }

    /// Queues `task`, and feeds it the pieces that `produce` yields.
    pub fn stream(
        &self,
        task: impl FnOnce(&mut Files, &mut Pieces) -> Result<()> + Send + 'static,
        produce: impl FnOnce(&mut Reader) -> Result<()>,
    ) -> Result<()> {
        self.send(Message::Task(Box::new(task)))?;
        produce(&mut |piece| self.send(Message::Piece(piece)))?;
        self.send(Message::End)
    }

    pub fn has_stopped(&self) -> bool {
        self.thread.is_finished()
    }

    /// Waits for all that is queued. If the run's `outcome` and the writer both failed, returns the error that came
    /// first.
    pub fn finish<T>(self, outcome: Result<T>) -> (Files, Result<T>) {
        drop(self.sender);
        let (files, written) = self.thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
        match outcome {
            Err(error) if error.to_string() != STOPPED => (files, Err(error)),
            outcome => (files, written.and(outcome)),
        }
    }
}

/// The symptom, on the run's side, of an error that [`Writer::finish`] will tell.
const STOPPED: &str = "output has stopped";
