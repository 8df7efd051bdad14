//! What `mpirun` or `srun` tells a process through its environment.

/// For Open MPI, for MPICH and its relatives, for MVAPICH, and for Slurm with PMIx: the variable for the count, and the
/// one for the rank.
const VARIABLES: [[&str; 2]; 4] = [
    ["OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"],
    ["PMI_SIZE", "PMI_RANK"],
    ["MV2_COMM_WORLD_SIZE", "MV2_COMM_WORLD_RANK"],
    [SLURM_TASKS, "PMIX_RANK"],
];
const SLURM_TASKS: &str = "SLURM_STEP_NUM_TASKS";

/// If this is set, each process that a launcher starts works by itself.
pub(crate) const SEPARATE: &str = "SPINODAL_SEPARATE";

/// This process's rank, and the number of processes that the launcher started.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Launched {
    pub rank: usize,
    count: usize,
    /// Whether there may be more than `count`. Cray's PALS tells the rank, and at most the count on this node.
    is_open: bool,
}

impl Launched {
    /// `None` unless this may be one of several processes that are meant to work together.
    pub fn find() -> Option<Self> {
        // Only MPI can tell whether the first process of an open count has company.
        let has_company = |found: &Self| found.count > 1 || (found.is_open && cfg!(feature = "mpi"));
        Self::read(number).filter(|found| has_company(found) && std::env::var_os(SEPARATE).is_none())
    }

    fn read(number: impl Fn(&str) -> Option<usize>) -> Option<Self> {
        let counted = |&[count, rank]: &[&str; 2]| {
            // Slurm sets its count for any step, whether or not that is meant for MPI.
            let rank = number(rank).or((count != SLURM_TASKS).then_some(0))?;
            Some(Self { rank, count: number(count)?, is_open: false })
        };
        VARIABLES.iter().find_map(counted).or_else(|| {
            let rank = number("PALS_RANKID")?;
            let count = number("PALS_LOCAL_SIZE").unwrap_or(1).max(rank.saturating_add(1));
            Some(Self { rank, count, is_open: true })
        })
    }

    /// Whether this process reports a refusal. Under an open count, rank 0 may not know that there is one.
    pub fn tells_refusal(self) -> bool {
        self.rank <= usize::from(self.is_open)
    }

    /// Why the job cannot run, given the `cause` that this process sees.
    pub fn refusal(self, cause: &str) -> String {
        let count = if self.is_open { "several".into() } else { self.count.to_string() };
        format!(
            "this is one of {count} processes from a launcher, but {cause}. To have each solve a problem of its own, set {SEPARATE}=1"
        )
    }

    /// The cause, if the MPI `library` has `joined` another number of processes than the launcher started.
    #[cfg(any(feature = "mpi", test))]
    pub fn mismatch(self, joined: usize, library: &str) -> Option<String> {
        let fits = joined == self.count || (self.is_open && joined > self.count);
        let broken = if joined == 1 && library.contains("MPICH") {
            ". If that is the launcher in use, no build can help: Ubuntu 24.04's MPICH starts each process alone, so take Open MPI there"
        } else {
            ""
        };
        (!fits).then(|| {
            format!(
                "MPI finds {joined}, as when spinodal was built for another MPI ({library}); use that one's launcher, or build it anew{broken}"
            )
        })
    }
}

/// A warning for a process that is not [`Launched`], if it is one of several tasks that Slurm has started without MPI.
pub(crate) fn unconnected_tasks() -> Option<String> {
    let count = number(SLURM_TASKS).filter(|&count| count > 1 && std::env::var_os(SEPARATE).is_none())?;
    Some(format!(
        "Slurm has started {count} tasks without MPI, so each solves its whole problem; to share one, give `srun` `--mpi=pmix` or `--mpi=pmi2`, or else set {SEPARATE}=1"
    ))
}

fn number(variable: &str) -> Option<usize> {
    std::env::var(variable).ok()?.trim().parse().ok()
}

#[test]
fn mpi_must_find_the_processes_that_the_launcher_started() {
    let launched = |set: &[(&str, usize)]| Launched::read(|name| Some(set.iter().find(|pair| pair.0 == name)?.1));
    let hydra = launched(&[("PMI_SIZE", 4), ("PMI_RANK", 0)]).unwrap();
    assert_eq!(hydra.mismatch(4, "MPICH Version: 4.2.0"), None);
    assert!(hydra.mismatch(1, "MPICH Version: 4.2.0").unwrap().contains("Ubuntu 24.04"));
    assert!(!hydra.mismatch(1, "Open MPI v4.1.4").unwrap().contains("Ubuntu"));

    let pals = |rank| launched(&[("PALS_RANKID", rank)]).unwrap();
    assert!([1, 8].iter().all(|&joined| pals(0).mismatch(joined, "").is_none()));
    assert!(pals(5).mismatch(8, "").is_none() && pals(5).mismatch(1, "").is_some());
    assert_eq!(launched(&[(SLURM_TASKS, 4)]), None);
}
