//! Chooses the device for a problem.

use crate::{
    config::{BackendChoice, Compute, KernelShape, Problem},
    error::{Error, Result},
    gpu::{Adapter, Workload},
    real::Precision,
    run::{Assembly, Observer, Target},
};

/// A dispatch costs a GPU some microseconds, in which a CPU takes about this many cells through a pass.
const FEWEST_CELLS_PER_DISPATCH: usize = 8192;
/// A grid of this many cells goes to the GPU without a look at its plan, which may be too large even to build.
const ALWAYS_ENOUGH_CELLS: usize = 1 << 26;
/// About one in this many of a refined grid's finest cells is active.
const CELLS_PER_ACTIVE_CELL: usize = 10;

/// The device that was chosen, and what to tell the user of it.
pub(crate) struct DeviceChoice {
    pub target: Target,
    /// Why `auto` took the CPU, for someone who may expect a GPU.
    pub notice: Option<String>,
}

impl DeviceChoice {
    /// Starts the CPU's threads, and chooses by `[compute]` alone, without weighing a problem's size.
    pub fn for_any_work(compute: &Compute) -> Result<Self> {
        crate::system::set_threads(compute.threads)
            .map_err(|cause| Error::Failure(format!("cannot start the threads: {cause}")))?;
        Self::among(Adapter::all, compute)
    }

    /// As [`Self::for_any_work`], but refuses a list of several devices.
    pub fn for_one_device(compute: &Compute) -> Result<Self> {
        if compute.devices.len() > 1 {
            return Err(Error::Input("this command uses one device at a time; give `--device` a single one".into()));
        }
        Self::for_any_work(compute)
    }

    /// Chooses the device of rank 0, after checking any others that are listed.
    pub fn for_problem(problem: &Problem) -> Result<Self> {
        (1..problem.compute.devices.len()).try_for_each(|rank| Self::for_rank(&problem.compute, rank).map(drop))?;
        Self::for_any_work(&problem.compute)?.unless_too_light(problem)
    }

    /// The device of one rank, once the back end has been chosen. A machine's ranks share out the listed devices
    /// round-robin, or else all that are like its best.
    pub fn for_rank(compute: &Compute, rank_on_node: usize) -> Result<Target> {
        let uses_gpu = compute.backend != BackendChoice::Cpu;
        let own = uses_gpu.then(|| Self::gpu_of_rank(&compute.devices, compute.precision(), rank_on_node)).flatten();
        Self::for_any_work(&Compute { devices: Vec::from_iter(own), ..compute.clone() }).map(|choice| choice.target)
    }

    /// The index or the name of a rank's GPU, among those that its own process sees.
    pub(in crate::run) fn gpu_of_rank(listed: &[String], precision: Precision, rank_on_node: usize) -> Option<String> {
        let mut devices = listed.to_vec();
        if devices.is_empty() {
            devices = Adapter::peers(&Adapter::all(), precision).iter().map(usize::to_string).collect();
        }
        rank_on_node.checked_rem(devices.len()).map(|index| devices.swap_remove(index))
    }

    /// Passes the notice on, if there is one, and returns the device.
    pub fn announce(self, observer: &dyn Observer) -> Target {
        self.notice.inspect(|notice| observer.note(notice));
        self.target
    }

    /// Chooses a device. Only `auto` calls `adapters`, which tests replace.
    pub(in crate::run) fn among(adapters: impl FnOnce() -> Vec<Adapter>, compute: &Compute) -> Result<Self> {
        let adapter = match compute.backend {
            BackendChoice::Cpu => return Ok(Self { target: Target::Cpu, notice: None }),
            BackendChoice::Gpu => Adapter::find(compute.devices.first().map(String::as_str))?,
            BackendChoice::Auto => {
                let hardware: Vec<Adapter> = adapters().into_iter().filter(|adapter| !adapter.is_software()).collect();
                match (hardware.iter().find(|adapter| adapter.supports(compute.precision())), hardware.first()) {
                    (Some(adapter), _) => adapter.clone(),
                    (None, Some(best)) => return Ok(Self::cpu_because(&format!("{} has no f64", best.name()))),
                    (None, None) => {
                        return Ok(Self::cpu_because(&format!("no hardware GPU was found{}", Adapter::hidden())));
                    }
                }
            }
        };
        let refuse = |reason: String| Err(Error::Input(reason));
        let name = adapter.name();
        let mut profile = adapter.profile();
        if !adapter.supports(compute.precision()) {
            return refuse(format!("{name} cannot compute in f64; use `--precision f32`, or `--backend cpu`"));
        }
        match compute.kernels {
            KernelShape::Hardware => profile.software_lanes = None,
            KernelShape::Software if profile.software_lanes.is_none() => {
                return refuse(format!("`compute.kernels` is `software`, which does not suit {name}"));
            }
            _ => (),
        }
        Ok(Self { target: Target::Gpu(Box::new(adapter), profile), notice: None })
    }

    fn cpu_because(reason: &str) -> Self {
        Self { target: Target::Cpu, notice: Some(format!("{reason}, so this uses the CPU")) }
    }

    /// Turns `auto` away from a GPU that would spend its time on overheads, in every stage.
    pub(in crate::run) fn unless_too_light(self, problem: &Problem) -> Result<Self> {
        let is_open = problem.compute.backend == BackendChoice::Auto && matches!(self.target, Target::Gpu(..));
        let grid = &problem.grid;
        if !is_open || grid.cell_count() >= ALWAYS_ENOUGH_CELLS {
            return Ok(self);
        }
        let is_in_blocks = grid.refine.is_some() && grid.surface.is_none();
        let cells = grid.cell_count() / if is_in_blocks { CELLS_PER_ACTIVE_CELL } else { 1 };
        let mut most = 0;
        for stage in &problem.time.stages {
            let Workload { trips, dispatches } = Workload::of(&Assembly::new(problem, stage)?.plan);
            most = most.max(cells * trips / dispatches.max(1));
        }
        let reason = format!("a GPU would have only about {most} cells of work for each dispatch");
        Ok(if most < FEWEST_CELLS_PER_DISPATCH { Self::cpu_because(&reason) } else { self })
    }
}
