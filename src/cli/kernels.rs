//! `spinodal kernels`. It needs no device: the kernels are those of a typical GPU, or with
//! `compute.kernels = "software"`, those of lavapipe.

use crate::{
    config::{KernelShape, Problem},
    error::{Error, Result},
    gpu::{self, Naming, Profile},
    output,
    run::Assembly,
};
use std::path::Path;

pub(super) fn write(problem: &Problem, folder: &Path) -> Result<String> {
    let plan = Assembly::first(problem)?.plan;
    let profile = if problem.compute.kernels == KernelShape::Software { Profile::SOFTWARE } else { Profile::HARDWARE };
    let kernels = gpu::kernels(&plan, &profile, Naming::Descriptive)?;
    std::fs::create_dir_all(folder)
        .map_err(|cause| Error::Input(format!("cannot create {}: {cause}", folder.display())))?;
    let write = |(position, &pass): (usize, &usize)| {
        let path = folder.join(format!("{}_{}.wgsl", position + 1, kernels[pass].name));
        output::write_file(path.clone(), kernels[pass].source.as_bytes()).map(|()| format!("{}\n", path.display()))
    };
    plan.step_passes().iter().enumerate().map(write).collect()
}
