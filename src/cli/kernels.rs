//! `spinodal kernels`. It needs no device: the kernels are those of a typical GPU, or with
//! `compute.kernels = "software"`, those of lavapipe.

use crate::{
    config::{KernelShape, Problem},
    error::{Error, Result},
    gpu::{self, Naming, Profile},
    output,
    run::Assembly,
};
use std::{
    fs,
    path::{Path, PathBuf},
};

/// Writes the kernels of the first step into `folder`, removes those left by earlier calls, and lists the new files.
pub(super) fn write(problem: &Problem, folder: &Path) -> Result<String> {
    let plan = Assembly::first(problem)?.plan;
    let profile = if problem.compute.kernels == KernelShape::Software { Profile::SOFTWARE } else { Profile::HARDWARE };
    let kernels = gpu::kernels(&plan, &profile, Naming::Descriptive)?;
    fs::create_dir_all(folder).map_err(|cause| Error::Input(format!("cannot create {}: {cause}", folder.display())))?;
    let mut written = Vec::new();
    for (position, pass) in plan.step_passes().into_iter().enumerate() {
        let kernel = &kernels[pass];
        let name = format!("{}_{}.wgsl", position + 1, kernel.name);
        let path = folder.join(&name);
        output::write_file(path.clone(), signed(&name, &kernel.source).as_bytes())?;
        written.push(path);
    }
    remove_stale(folder, &written)?;
    Ok(written.iter().map(|path| format!("{}\n", path.display())).collect())
}

/// Begins the last line of each file.
const SIGNATURE: &str = "\n// Written by `spinodal kernels`, which may remove this file while its checksum is ";

/// The text of a file. The checksum covers the name too, so that neither an edited file nor a renamed copy matches it.
fn signed(name: &str, source: &str) -> String {
    let checksum = crc32fast::hash([name, source].concat().as_bytes());
    format!("{source}{SIGNATURE}{checksum:08x}.\n")
}

/// Whether this command wrote the file, and nobody has changed it since.
fn is_ours(entry: &fs::DirEntry) -> bool {
    let Ok(name) = entry.file_name().into_string() else { return false };
    if !name.ends_with(".wgsl") || !entry.file_type().is_ok_and(|kind| kind.is_file()) {
        return false;
    }
    let Ok(text) = fs::read_to_string(entry.path()) else { return false };
    text.rsplit_once(SIGNATURE).is_some_and(|(source, _)| text == signed(&name, source))
}

fn remove_stale(folder: &Path, written: &[PathBuf]) -> Result<()> {
    let entries =
        fs::read_dir(folder).map_err(|cause| Error::Failure(format!("cannot list {}: {cause}", folder.display())))?;
    let earlier = entries.flatten().filter(|entry| !written.contains(&entry.path()));
    for stale in earlier.filter(is_ours).map(|entry| entry.path()) {
        fs::remove_file(&stale)
            .map_err(|cause| Error::Failure(format!("cannot remove {}: {cause}", stale.display())))?;
    }
    Ok(())
}
