//! Ranks that are threads of one process.

use super::Transport;
use crate::error::{Error, Result};
use std::{
    collections::VecDeque,
    sync::{Arc, Condvar, Mutex, PoisonError},
};

pub(crate) struct Threads {
    rank: usize,
    post: Arc<Post>,
}

struct Post {
    mail: Mutex<Mail>,
    /// One for each rank.
    bells: Vec<Condvar>,
}

struct Mail {
    /// By receiver, and then by sender.
    boxes: Vec<Vec<VecDeque<Vec<u8>>>>,
    failure: Option<Error>,
}

impl Threads {
    pub fn all(count: usize) -> Vec<Self> {
        let mail = Mail { boxes: vec![vec![VecDeque::new(); count]; count], failure: None };
        let post = Arc::new(Post { mail: Mutex::new(mail), bells: (0..count).map(|_| Condvar::new()).collect() });
        (0..count).map(|rank| Self { rank, post: Arc::clone(&post) }).collect()
    }
}

impl Transport for Threads {
    fn rank(&self) -> usize {
        self.rank
    }

    fn count(&self) -> usize {
        self.post.bells.len()
    }

    fn exchange(&self, messages: Vec<(usize, Vec<u8>)>, sources: &[usize]) -> Result<Vec<Vec<u8>>> {
        let mut mail = self.post.mail.lock().unwrap_or_else(PoisonError::into_inner);
        for (to, message) in messages {
            mail.boxes[to][self.rank].push_back(message);
            self.post.bells[to].notify_one();
        }
        let mut received = Vec::new();
        while mail.failure.is_none() && received.len() < sources.len() {
            match mail.boxes[self.rank][sources[received.len()]].pop_front() {
                Some(message) => received.push(message),
                None => mail = self.post.bells[self.rank].wait(mail).unwrap_or_else(PoisonError::into_inner),
            }
        }
        mail.failure.clone().map_or(Ok(received), Err)
    }

    fn give_up(&self, cause: Error) {
        self.post.mail.lock().unwrap_or_else(PoisonError::into_inner).failure.get_or_insert(cause);
        self.post.bells.iter().for_each(Condvar::notify_one);
    }
}
