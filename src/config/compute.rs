//! `[compute]`: what a problem is solved on.

use super::{document::Value, section::Section};
use crate::{
    error::Result,
    real::{Mode, Precision},
};

const MOST_THREADS: u64 = 4096;

#[derive(Clone, Debug)]
pub(crate) struct Compute {
    pub backend: BackendChoice,
    pub mode: Mode,
    /// That of `mode`.
    pub precision: Precision,
    /// `None` for all that the machine has.
    pub threads: Option<usize>,
    pub device: Option<String>,
    pub kernels: KernelShape,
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
        .choice(&[Mode::F32, Mode::F64, Mode::Mixed].map(|mode| (mode.name(), mode)))?;
    let threads = section.get("threads").map(|item| item.whole(&Vec::new(), 1, MOST_THREADS)).transpose()?;
    let (precision, threads) = (mode.precision(), threads.map(|threads| threads as usize));
    let mut compute = Compute { backend, mode, precision, threads, device: None, kernels: KernelShape::Auto };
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
        compute.device = Some(match &item.node.value {
            Value::Integer(index) => index.to_string(),
            _ => item
                .text()
                .ok_or_else(|| item.must("be an index, or part of a name in quotes; see `spinodal devices`"))?
                .to_owned(),
        });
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
