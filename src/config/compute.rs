//! `[compute]`: what a problem is solved on.

use super::{document::Value, section::Section, value::Item};
use crate::{
    error::{Error, Result},
    real::{Precision, PrecisionMode},
};

const MAX_THREADS: u64 = 4096;
const MAX_DEVICES: usize = 64;

/// The checked keys of `[compute]`.
#[derive(Clone, Debug)]
pub(crate) struct Compute {
    pub backend: BackendChoice,
    pub mode: PrecisionMode,
    /// The number of CPU threads, or `None` for all that the machine has.
    pub threads: Option<usize>,
    /// The GPUs that the ranks on a machine take in turn. If this is empty, the best GPU is used.
    pub devices: Vec<String>,
    /// The number of processes in an MPI job, or else the number of `devices`.
    pub ranks: usize,
    pub kernels: KernelShape,
}

impl Compute {
    /// The precision that `mode` computes in.
    pub fn precision(&self) -> Precision {
        self.mode.precision()
    }

    /// The same on a GPU, even a software one, for a command whose `flag` makes no sense without.
    pub fn on_a_gpu(self, flag: &str) -> Result<Self> {
        match self.backend {
            BackendChoice::Cpu => Err(Error::Input(format!("`{flag}` needs a GPU; remove `--backend cpu`"))),
            _ => Ok(Self { backend: BackendChoice::Gpu, ..self }),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum BackendChoice {
    Auto,
    Gpu,
    Cpu,
}

/// The kind of device that kernels are shaped for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum KernelShape {
    Auto,
    Hardware,
    Software,
}

pub(super) fn read(section: &mut Section) -> Result<Compute> {
    use BackendChoice::{Auto, Cpu, Gpu};
    let backend = section.get_or("backend", "auto").choice(&[("auto", Auto), ("gpu", Gpu), ("cpu", Cpu)])?;
    let mode = section
        .get_or("precision", "f32")
        .choice(&[PrecisionMode::F32, PrecisionMode::F64, PrecisionMode::Mixed].map(|mode| (mode.name(), mode)))?;
    let threads = section.get("threads").map(|item| item.whole(&Vec::new(), 1, MAX_THREADS)).transpose()?;
    let threads = threads.map(|threads| threads as usize);
    let mut compute = Compute {
        backend,
        mode,
        threads,
        devices: Vec::new(),
        ranks: crate::system::processes(),
        kernels: KernelShape::Auto,
    };
    if backend == Cpu {
        // `--backend cpu` overrules what a config says about its GPU.
        for key in ["device", "kernels"] {
            if section.is_from_file(key) && !section.is_from_file("backend") {
                section.remove(key);
            }
        }
        return section.refuse_unread("the back end is `cpu`").map(|()| compute);
    }
    if let Some(item) = section.get("device") {
        compute.backend = Gpu;
        compute.devices = item.list().iter().map(devices).collect::<Result<Vec<_>>>()?.concat();
        if !(1..=MAX_DEVICES).contains(&compute.devices.len()) {
            return Err(item.must(format!("name from 1 to {MAX_DEVICES} devices")));
        }
        if compute.ranks == 1 {
            compute.ranks = compute.devices.len();
        }
    }
    if let Some(item) = section.get("kernels") {
        compute.kernels = item.choice(&[
            ("auto", KernelShape::Auto),
            ("hardware", KernelShape::Hardware),
            ("software", KernelShape::Software),
        ])?;
    }
    Ok(compute)
}

/// The devices that one entry of `compute.device` names: indices with commas between them, or a single name, which may
/// have commas of its own.
fn devices(item: &Item) -> Result<Vec<String>> {
    let is_index = |part: &str| part.trim().parse::<u32>().is_ok();
    match &item.node.value {
        Value::Integer(index) => Ok(vec![index.to_string()]),
        Value::Text(text) if text.split(',').all(is_index) => {
            Ok(text.split(',').map(|part| part.trim().into()).collect())
        }
        Value::Text(text) => Ok(vec![text.clone()]),
        _ => Err(item.must("be an index, or part of a name in quotes; see `spinodal devices`")),
    }
}
