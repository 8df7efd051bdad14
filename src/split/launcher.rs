//! What `mpirun` or `srun` tells a process through its environment.

/// For Open MPI, for MPICH and its relatives, and for Slurm with PMIx: the variable for the count, and the one for the rank.
const VARIABLES: [[&str; 2]; 3] =
    [["OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"], ["PMI_SIZE", "PMI_RANK"], ["SLURM_STEP_NUM_TASKS", "PMIX_RANK"]];

/// If this is set, each process that a launcher starts works by itself.
pub(crate) const SEPARATE: &str = "SPINODAL_SEPARATE";

/// This process's rank, and the number of processes that the launcher started.
#[derive(Clone, Copy)]
pub(crate) struct Launched {
    pub rank: usize,
    pub count: usize,
}

impl Launched {
    /// `None` unless this is one of several processes that are meant to work together.
    pub fn find() -> Option<Self> {
        let read = |[count, rank]: &[&str; 2]| {
            // Slurm sets its count for any step, whether or not that is meant for MPI.
            let rank = number(rank).or((!count.starts_with("SLURM")).then_some(0))?;
            Some(Self { rank, count: number(count)? })
        };
        VARIABLES.iter().find_map(read).filter(|found| found.count > 1 && std::env::var_os(SEPARATE).is_none())
    }
}

/// A warning for a process that is not [`Launched`], if it is one of several tasks that Slurm has started without MPI.
pub(crate) fn unconnected_tasks() -> Option<String> {
    let count = number(VARIABLES[2][0]).filter(|&count| count > 1 && std::env::var_os(SEPARATE).is_none())?;
    Some(format!(
        "Slurm has started {count} tasks without MPI, so each solves its whole problem; to share one, give `srun` `--mpi=pmix` or `--mpi=pmi2`, or else set {SEPARATE}=1"
    ))
}

fn number(variable: &str) -> Option<usize> {
    std::env::var(variable).ok()?.trim().parse().ok()
}
