//! The processes that a launcher has started, if one has.

use crate::{
    error::{Error, Result},
    split::{Transport, launcher::Launched},
};
use std::sync::{Arc, OnceLock, atomic::AtomicBool};

/// Where this process stands among those of its machine.
#[derive(Clone, Copy)]
pub(crate) struct Locality {
    pub rank_on_node: usize,
    pub ranks_on_node: usize,
    pub is_beside_rank_0: bool,
}

static WORLD: OnceLock<(Arc<dyn Transport>, Locality)> = OnceLock::new();

/// The link to the other processes; `None` unless a launcher started this one.
pub(crate) fn transport() -> Option<Arc<dyn Transport>> {
    WORLD.get().map(|world| Arc::clone(&world.0))
}

pub(crate) fn locality() -> Locality {
    WORLD.get().map_or(Locality { rank_on_node: 0, ranks_on_node: 1, is_beside_rank_0: true }, |world| world.1)
}

#[cfg(not(feature = "mpi"))]
pub(crate) fn run_on_rank_0(launched: Launched, _: &'static AtomicBool, _: impl FnOnce() -> u8) -> Result<u8> {
    Err(Error::Input(launched.refusal("this spinodal was built without MPI; build it with `--features mpi`")))
}

/// Has rank 0 run the `command`, while the others serve it. Returns this process's exit status.
#[cfg(feature = "mpi")]
pub(crate) fn run_on_rank_0(
    launched: Launched,
    interrupted: &'static AtomicBool,
    command: impl FnOnce() -> u8,
) -> Result<u8> {
    use super::{
        messages::{Directive, Message, encode},
        worker::Worker,
    };
    use crate::split::mpi::Mpi;

    let (job, mpi, node) = Mpi::join(interrupted)?;
    if let Some(cause) = launched.mismatch(mpi.count(), &Mpi::library()) {
        return Err(Error::Input(launched.refusal(&cause)));
    }
    if mpi.count() == 1 {
        return Ok(command());
    }
    // Ending MPI waits for all ranks, so a panic must not get to do it.
    let job = std::mem::ManuallyDrop::new(job);
    let mpi = Arc::new(mpi);
    WORLD.get_or_init(|| {
        (
            mpi.clone(),
            Locality { rank_on_node: node.rank, ranks_on_node: node.count, is_beside_rank_0: node.has_rank_0 },
        )
    });
    crate::system::share_the_machine(mpi.count(), node.sharing_cores);

    let mut worker = Worker::new(mpi.clone(), None);
    let status = if mpi.rank() == 0 {
        let status = command();
        let leave = Message { directives: vec![Directive::Leave], request: None };
        let bytes = encode(&leave)?;
        if mpi.has_failed() || worker.execute(leave, bytes).is_err() {
            Mpi::abort(status.max(1));
        }
        status
    } else if worker.serve().is_ok() {
        0
    } else {
        // Rank 0 has been told, and ends the job once it has reported the cause.
        std::thread::sleep(std::time::Duration::from_secs(60));
        Mpi::abort(1)
    };
    drop(std::mem::ManuallyDrop::into_inner(job));
    Ok(status)
}
