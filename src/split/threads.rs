//! Ranks that are threads of one process.

use super::Transport;
use crate::error::{Error, Result};
use std::{
    collections::VecDeque,
    sync::{Arc, Condvar, Mutex, PoisonError},
};

/// One rank's end of the transport.
pub(crate) struct Threads {
    rank: usize,
    shared: Arc<Shared>,
}

struct Shared {
    mailboxes: Mutex<Mailboxes>,
    /// By rank: notified when a message for it arrives, or when any rank gives up.
    wakeups: Vec<Condvar>,
}

struct Mailboxes {
    /// The messages that wait, by receiver and then by sender.
    queues: Vec<Vec<VecDeque<Vec<u8>>>>,
    failure: Option<Error>,
}

impl Threads {
    /// A transport for each of `count` ranks, all connected.
    pub fn all(count: usize) -> Vec<Self> {
        let mailboxes = Mailboxes { queues: vec![vec![VecDeque::new(); count]; count], failure: None };
        let shared = Arc::new(Shared {
            mailboxes: Mutex::new(mailboxes),
            wakeups: (0..count).map(|_| Condvar::new()).collect(),
        });
        (0..count).map(|rank| Self { rank, shared: Arc::clone(&shared) }).collect()
    }
}

impl Transport for Threads {
    fn rank(&self) -> usize {
        self.rank
    }

    fn count(&self) -> usize {
        self.shared.wakeups.len()
    }

    fn exchange(&self, messages: Vec<(usize, Vec<u8>)>, sources: &[usize]) -> Result<Vec<Vec<u8>>> {
        let mut mailboxes = self.shared.mailboxes.lock().unwrap_or_else(PoisonError::into_inner);
        for (to, message) in messages {
            mailboxes.queues[to][self.rank].push_back(message);
            self.shared.wakeups[to].notify_one();
        }
        let mut received = Vec::new();
        while mailboxes.failure.is_none() && received.len() < sources.len() {
            match mailboxes.queues[self.rank][sources[received.len()]].pop_front() {
                Some(message) => received.push(message),
                None => {
                    mailboxes = self.shared.wakeups[self.rank].wait(mailboxes).unwrap_or_else(PoisonError::into_inner)
                }
            }
        }
        mailboxes.failure.clone().map_or(Ok(received), Err)
    }

    fn give_up(&self, cause: Error) {
        self.shared.mailboxes.lock().unwrap_or_else(PoisonError::into_inner).failure.get_or_insert(cause);
        self.shared.wakeups.iter().for_each(Condvar::notify_one);
    }
}
