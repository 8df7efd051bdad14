//! Writes a run's files on a thread of their own, in the order asked for, while the device steps.
//!
//! The queue is bounded: a small frame fits into it whole, and a large one makes the run wait while
//! its pieces stream out, so no copy of a large field is ever held.

use super::Files;
use crate::{
    error::{Error, Result},
    plan::Reader,
    real::Samples,
};
use std::{
    sync::mpsc::{Receiver, SyncSender, sync_channel},
    thread::JoinHandle,
};

type Task = Box<dyn FnOnce(&mut Files, &mut Pieces) -> Result<()> + Send>;

enum Message {
    Task(Task),
    Piece(Samples),
    End,
}

/// The data that follows a task.
pub(crate) struct Pieces<'a>(&'a Receiver<Message>);

impl Pieces<'_> {
    /// `None` after the last; an error if the rest never comes, so that no short file is published.
    pub(super) fn next(&mut self) -> Result<Option<Samples>> {
        match self.0.recv() {
            Ok(Message::Piece(piece)) => Ok(Some(piece)),
            Ok(Message::End) => Ok(None),
            _ => Err(Error::Failure("the field could not be read back".into())),
        }
    }
}

pub(crate) struct Writer {
    sender: SyncSender<Message>,
    thread: JoinHandle<(Files, Result<()>)>,
}

impl Writer {
    pub fn start(mut files: Files) -> Result<Self> {
        let field_bytes = files.artist.grid.cell_count() * files.record.precision.bytes();
        let (sender, receiver) = sync_channel(if field_bytes <= 64 << 20 { 48 } else { 4 });
        let work = move || {
            let outcome = receiver.iter().try_for_each(|message| match message {
                Message::Task(task) => task(&mut files, &mut Pieces(&receiver)),
                _ => Ok(()),
            });
            (files, outcome)
        };
        let thread = std::thread::Builder::new().name("output".into()).spawn(work);
        Ok(Self { sender, thread: thread.map_err(|cause| Error::Failure(format!("cannot start a thread: {cause}")))? })
    }

    fn send(&self, message: Message) -> Result<()> {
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

    /// Waits for all that is queued. Of the run's `outcome` and the writer's, returns the cause.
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
