//! A device to run on, and whether a grid fits on it.

use super::Assembly;
use crate::{
    config::Problem,
    cpu,
    error::{Error, Result},
    gpu::{self, Adapter, Profile},
    grid,
    plan::{Arrays, Backend, Mesh, Plan, Pooled, scene::Painter},
    system, text,
};
use std::sync::Arc;

#[derive(Clone)]
pub(crate) enum Target {
    Cpu,
    Gpu(Box<Adapter>, Profile),
}

impl Target {
    pub fn backend_name(&self) -> &'static str {
        match self {
            Self::Cpu => "cpu",
            Self::Gpu(..) => "gpu",
        }
    }

    pub fn device_name(&self) -> String {
        match self {
            Self::Cpu => system::processor_name(),
            Self::Gpu(adapter, _) => adapter.name().to_owned(),
        }
    }

    pub fn open(&self, plan: Arc<Plan>) -> Result<Box<dyn Backend>> {
        match self {
            Self::Cpu => cpu::backend(plan),
            Self::Gpu(adapter, profile) => gpu::backend(plan, adapter, profile),
        }
    }

    pub fn open_pool(&self, plan: Arc<Plan>, mesh: Mesh) -> Result<Box<dyn Backend>> {
        let pool = match self {
            Self::Cpu => cpu::pool(Arc::clone(&plan), &mesh),
            Self::Gpu(adapter, profile) => gpu::pool(Arc::clone(&plan), &mesh, adapter, profile)?,
        };
        Ok(Box::new(Pooled::new(plan, pool, mesh, self.memory())?))
    }

    pub fn check_plan(&self, plan: &Plan) -> Result<()> {
        if let Self::Gpu(_, profile) = self { gpu::check_plan(plan, profile) } else { Ok(()) }
    }

    pub fn painter(&self) -> Box<dyn Painter> {
        match self {
            Self::Cpu => Box::new(cpu::Marcher),
            Self::Gpu(adapter, profile) => Box::new(gpu::Marcher::new(Adapter::clone(adapter), *profile)),
        }
    }

    pub fn memory(&self) -> Option<u64> {
        match self {
            Self::Cpu => system::available_memory(),
            Self::Gpu(_, profile) => profile.memory,
        }
    }

    /// The bytes needed, or why that cannot be had out of `memory`.
    fn fit(&self, shape: &[usize], arrays: Arrays, memory: Option<u64>) -> Result<u64, String> {
        let stored = grid::stored_shape(shape);
        let least = text::bytes((shape.iter().product::<usize>() * arrays.bytes_per_cell()) as u64);
        let needed = match self {
            Self::Cpu => cpu::bytes_needed(stored, arrays),
            Self::Gpu(_, profile) => gpu::bytes_needed(stored, arrays, profile)
                .map_err(|reason| format!("it needs {least} of memory, and {reason}"))?,
        };
        match memory {
            Some(memory) if needed > memory => {
                Err(format!("it needs {} of memory, and {} is available", text::bytes(needed), text::bytes(memory)))
            }
            _ => Ok(needed),
        }
    }

    /// The largest grid that fits with the proportions of `shape`, which itself does not.
    pub fn largest(&self, shape: &[usize], arrays: Arrays) -> Vec<usize> {
        let (memory, longest) = (self.memory(), shape.iter().copied().max().unwrap_or(1));
        let scaled =
            |side: usize| -> Vec<usize> { shape.iter().map(|&cells| (cells * side / longest).max(1)).collect() };
        let (mut fitting, mut too_large) = (1, longest);
        while too_large - fitting > 1 {
            let side = fitting.midpoint(too_large);
            *if self.fit(&scaled(side), arrays, memory).is_ok() { &mut fitting } else { &mut too_large } = side;
        }
        scaled(fitting)
    }

    /// The bytes that a problem needs here; or a refusal, before anything large is allocated. A mesh has a check of its own.
    pub fn check_fit(&self, problem: &Problem) -> Result<u64> {
        if !problem.grid.is_uniform() {
            return Ok(0);
        }
        let stages = Assembly::miniatures(problem).map(|assembly| assembly.plan.arrays());
        let arrays = stages.max_by_key(|arrays| arrays.bytes_per_cell()).expect("there is a stage");
        let shape = problem.grid.shape();
        self.fit(&shape, arrays, self.memory()).map_err(|reason| {
            let (device, largest) = (self.device_name(), text::shape(&self.largest(&shape, arrays)));
            Error::Input(format!(
                "a grid of {} does not fit on {device}: {reason}. The largest of this shape that fits is {largest}",
                text::shape(&shape)
            ))
        })
    }
}
