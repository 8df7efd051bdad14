//! Ranks that are the processes of an MPI job. Only the main thread calls MPI.

use super::Transport;
use crate::error::{Error, RemoteError, Result};
use mpi::{Threading, environment::Universe, request::StaticScope, topology::SimpleCommunicator, traits::*};
use std::{
    sync::{
        OnceLock,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::{Duration, Instant},
};

/// The tag of the messages of [`Transport::exchange`].
const DATA: i32 = 0;
/// The tag of messages to rank 0 from a rank that has had a signal (empty) or has given up (a [`RemoteError`]).
const CONTROL: i32 = 1;

/// A wait that lasts longer leaves the core to others, since ranks may outnumber cores.
const BUSY_WAIT: Duration = Duration::from_millis(2);
const LONGEST_SLEEP: Duration = Duration::from_millis(2);

pub(crate) struct Mpi {
    rank: usize,
    count: usize,
    interrupted: &'static AtomicBool,
    has_told_of_signal: AtomicBool,
    failure: OnceLock<Error>,
}

/// Keeps MPI running. Dropping it ends MPI, which waits for all ranks.
pub(crate) struct Job {
    _universe: Universe,
}

/// The ranks that share this one's machine.
pub(crate) struct Node {
    /// This rank's number among them.
    pub rank: usize,
    pub count: usize,
    /// How many of them may run on this rank's cores, itself included.
    pub sharing_cores: usize,
    pub has_rank_0: bool,
}

impl Mpi {
    /// Starts MPI. Rank 0's `interrupted` will be raised if any rank's is.
    pub fn join(interrupted: &'static AtomicBool) -> Result<(Job, Self, Node)> {
        let (universe, _) = mpi::initialize_with_threading(Threading::Funneled)
            .ok_or_else(|| Error::Failure("MPI could not start".into()))?;
        let world = universe.world();
        let rank = world.rank() as usize;
        let count = world.size() as usize;
        let local = world.split_shared(0);
        let own = cores();
        let mut first = 0;
        let mut all = vec![0; own.len() * local.size() as usize];
        local.all_gather_into(&own[..], &mut all[..]);
        local.all_reduce_into(&world.rank(), &mut first, mpi::collective::SystemOperation::min());
        let overlaps = |other: &&[u64]| other.iter().zip(own).any(|(theirs, ours)| theirs & ours != 0);
        let node = Node {
            rank: local.rank() as usize,
            count: local.size() as usize,
            sharing_cores: all.chunks(own.len()).filter(overlaps).count().max(1),
            has_rank_0: first == 0,
        };
        drop(local);
        let transport = Self { rank, count, interrupted, has_told_of_signal: false.into(), failure: OnceLock::new() };
        Ok((Job { _universe: universe }, transport, node))
    }

    /// The first line of the library's own name for itself.
    pub fn library() -> String {
        let name = mpi::environment::library_version().unwrap_or_default();
        name.split(['\n', ',']).next().unwrap_or_default().split_whitespace().collect::<Vec<_>>().join(" ")
    }

    /// Whether ranks may be left waiting for one that has given up.
    pub fn has_failed(&self) -> bool {
        self.failure.get().is_some()
    }

    /// Ends every rank at once.
    pub fn abort(status: u8) -> ! {
        SimpleCommunicator::world().abort(status.into())
    }

    /// Tells rank 0 of a signal, or on rank 0 takes what the others have told. Fails once a failure is known here.
    fn poll_control_messages(&self, world: &SimpleCommunicator) -> Result<()> {
        if self.rank > 0 && self.interrupted.load(Relaxed) && !self.has_told_of_signal.swap(true, Relaxed) {
            world.process_at_rank(0).send_with_tag::<[u8]>(&[], CONTROL);
        }
        while self.rank == 0
            && let Some(message) = world.any_process().immediate_matched_probe_with_tag(CONTROL)
        {
            match postcard::from_bytes::<RemoteError>(&message.matched_receive_vec().0) {
                Ok(remote_error) => _ = self.failure.set(remote_error.into_error()),
                Err(_) => self.interrupted.store(true, Relaxed),
            }
        }
        self.failure.get().cloned().map_or(Ok(()), Err)
    }
}

impl Transport for Mpi {
    fn rank(&self) -> usize {
        self.rank
    }

    fn count(&self) -> usize {
        self.count
    }

    fn exchange(&self, messages: Vec<(usize, Vec<u8>)>, sources: &[usize]) -> Result<Vec<Vec<u8>>> {
        let world = SimpleCommunicator::world();
        self.poll_control_messages(&world)?;
        let (own, messages): (Vec<_>, Vec<_>) = messages.into_iter().partition(|message| message.0 == self.rank);
        let send = |(to, bytes): &(usize, Vec<u8>)| {
            // SAFETY: `messages` outlives the requests, and is leaked if they are.
            let bytes: &'static [u8] = unsafe { std::slice::from_raw_parts(bytes.as_ptr(), bytes.len()) };
            world.process_at_rank(*to as i32).immediate_send_with_tag(StaticScope, bytes, DATA)
        };
        let mut sending: Vec<_> = messages.iter().map(send).collect();
        let mut own = own.into_iter();
        let mut received = Vec::new();
        let mut waiting_since = Instant::now();
        while received.len() < sources.len() || !sending.is_empty() {
            let arrived = sources.get(received.len()).and_then(|&source| match source == self.rank {
                true => own.next().map(|message| message.1),
                false => {
                    let message = world.process_at_rank(source as i32).immediate_matched_probe_with_tag(DATA)?;
                    Some(message.matched_receive_vec().0)
                }
            });
            if let Some(message) = arrived {
                received.push(message);
                waiting_since = Instant::now();
                continue;
            }
            sending = sending.into_iter().filter_map(|request| request.test().err()).collect();
            if let Err(failure) = self.poll_control_messages(&world) {
                std::mem::forget((sending, messages));
                return Err(failure);
            }
            match waiting_since.elapsed() {
                waited if waited < BUSY_WAIT => std::thread::yield_now(),
                waited => std::thread::sleep((waited / 16).min(LONGEST_SLEEP)),
            }
        }
        Ok(received)
    }

    /// Only rank 0 is told. It ends the job once it has put the run's folder in order.
    fn give_up(&self, cause: Error) {
        if self.failure.set(cause.clone()).is_ok() && self.rank > 0 {
            let remote_error = postcard::to_stdvec(&RemoteError::from(cause)).expect("it is plain data");
            SimpleCommunicator::world().process_at_rank(0).send_with_tag(&remote_error[..], CONTROL);
        }
    }
}

/// A bit for each core that this process may run on.
fn cores() -> [u64; 64] {
    #[cfg_attr(not(target_os = "linux"), expect(unused_mut))]
    let mut bits = [u64::MAX; 64];
    #[cfg(target_os = "linux")]
    {
        let mut found = [0u64; 64];
        // SAFETY: the kernel writes at most the size that it is given.
        if unsafe { libc::sched_getaffinity(0, size_of_val(&found), found.as_mut_ptr().cast()) } == 0 {
            bits = found;
        }
    }
    bits
}
