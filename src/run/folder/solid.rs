//! The solid of a run in a folder, whether or not its frames hold it.

use crate::{
    config::Problem,
    error::Result,
    grid::{self, Solid},
    output::checkpoint::Checkpoint,
    plan::means::Means,
    real::Samples,
};
use std::path::{Path, PathBuf};

/// A checkpoint is read in pieces of about this many cells.
const CELLS_AT_ONCE: usize = 1 << 20;

/// A saved run that has a solid.
pub(crate) struct SavedSolid {
    pub problem: Problem,
    folder: PathBuf,
}

impl SavedSolid {
    /// `None` if the run offers no `solid`, or if all that it could be read from is gone.
    pub fn find(folder: &Path) -> Option<Self> {
        let problem = Problem::load_saved(&folder.join("config.toml"), &[]).ok().filter(Problem::offers_solid)?;
        // A path with a `*` names no one file, so only its folder is looked for.
        let exists = |path: &Path| match path.to_string_lossy().contains('*') {
            true => path.parent().is_some_and(Path::exists),
            false => path.exists(),
        };
        let has_files = problem.solid()?.files().iter().all(|path| exists(path));
        (has_files || Checkpoint::is_in(folder)).then(|| Self { problem, folder: folder.into() })
    }

    /// The mask as a frame would hold it. It comes from the checkpoint if there is one, since the solid's own file may
    /// have changed.
    pub fn read(&self) -> Result<Samples> {
        let Problem { grid, output, compute, .. } = &self.problem;
        let is_sealed = matches!(grid.solid, Some(Solid::Sealed));
        let shape = grid::stored_shape(&grid.shape());
        let mut means = Means::new(shape, output.coarsening, compute.precision());
        let mut mask = Samples::zeros(compute.precision(), 0);
        let mut take = |piece: Samples, share: fn(f64) -> f64| {
            means.take(&Samples::F64(piece.iter().map(share).collect())).into_iter().for_each(|rows| mask.extend(rows));
            Ok(())
        };

        let array = if is_sealed { "fluid" } else { "third_phase" };
        let checkpoint = Checkpoint::find(&self.folder, |_| ()).ok().flatten();
        if let Some(mut checkpoint) = checkpoint.filter(|saved| saved.header.fields.iter().any(|name| name == array)) {
            let (cells, at_once) = (grid.cell_count(), CELLS_AT_ONCE.next_multiple_of(shape[0]));
            for first in (0..cells).step_by(at_once) {
                let piece = checkpoint.read(array, first..cells.min(first + at_once))?;
                take(piece, if is_sealed { |fluid| 1.0 - fluid } else { |phase| phase })?;
            }
        } else if let Some(solid) = self.problem.solid() {
            solid.stream(grid, compute.precision(), |_, piece| {
                take(piece, if is_sealed { |value| f64::from(value >= 0.5) } else { |phase| phase })
            })?;
        }
        Ok(mask)
    }
}
