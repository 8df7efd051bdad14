//! A start read from files, and interpolated onto the grid if asked.

use super::{npy, picture::Pictures, vti};
use crate::{
    error::{Error, Result},
    grid::{self, Grid},
    text,
};
use std::{
    ops::Range,
    path::{Path, PathBuf},
};

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct StartFile {
    /// One array, or pictures; a `*` in the last part of a path stands for any text.
    pub paths: Vec<PathBuf>,
    /// The array to prefer, in a file that has several.
    pub array: String,
    pub resample: bool,
    /// For pictures: the values of black and white.
    pub range: Option<[f64; 2]>,
}

/// An array in a file.
pub(super) trait Volume {
    fn shape(&self) -> &[usize];
    /// The values at `offsets`, x varying fastest. They are whole layers of the stored shape.
    fn read(&mut self, offsets: Range<usize>) -> Result<Vec<f64>>;
}

impl StartFile {
    pub fn is_picture(path: &Path) -> bool {
        use image::ImageFormat::{Jpeg, Png, Tiff};
        matches!(image::ImageFormat::from_path(path), Ok(Png | Jpeg | Tiff))
    }

    fn is_vti(path: &Path) -> bool {
        path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("vti"))
    }

    pub fn is_file_name(text: &str) -> bool {
        Self::is_picture(Path::new(text)) || text.ends_with(".npy") || Self::is_vti(Path::new(text))
    }

    pub(super) fn open(&self, grid: &Grid) -> Result<Rows> {
        let volume: Box<dyn Volume> = match (&self.paths[..], self.range) {
            (paths, Some(range)) => Box::new(Pictures::open(paths, range)?),
            ([path], None) if Self::is_vti(path) => Box::new(vti::open(path, &self.array)?),
            ([path], None) => Box::new(npy::open(path)?),
            _ => return Err(Error::Input("only pictures can be stacked; give a single .npy or .vti file".into())),
        };
        let (found, wanted) = (grid::stored_shape(volume.shape()), grid::stored_shape(&grid.shape()));
        let same_axes = found.map(|cells| cells > 1) == wanted.map(|cells| cells > 1);
        if found != wanted && !(self.resample && same_axes) {
            let is_reversed = volume.shape().iter().rev().eq(&grid.shape());
            let remedy = match same_axes {
                true if is_reversed => "; a[i, j, k] must be the cell at (x_i, y_j, z_k), so it may need transposing",
                true => "; add `resample = true` to interpolate",
                false => ", so they differ in their number of axes",
            };
            let (path, found, wanted) =
                (self.paths[0].display(), text::shape(volume.shape()), text::shape(&grid.shape()));
            return Err(Error::Input(format!("{path} has the shape {found}, but the grid has {wanted}{remedy}")));
        }
        Ok(Rows { path: self.paths[0].clone(), volume, found, wanted, layers: 0..0, values: Vec::new() })
    }
}

/// The grid's rows, from a few layers of the file at a time.
pub(super) struct Rows {
    path: PathBuf,
    volume: Box<dyn Volume>,
    found: [usize; 3],
    wanted: [usize; 3],
    layers: Range<usize>,
    values: Vec<f64>,
}

impl Rows {
    pub fn fill(&mut self, first_cell: usize, values: &mut [f64]) -> Result<()> {
        let [nx, ny, _] = self.found;
        let columns: Vec<_> = (0..self.wanted[0]).map(|x| self.neighbours(0, x)).collect();
        for (row, values) in (first_cell / self.wanted[0]..).zip(values.chunks_exact_mut(self.wanted[0])) {
            let ((ys, up), (zs, back)) =
                (self.neighbours(1, row % self.wanted[1]), self.neighbours(2, row / self.wanted[1]));
            self.load(zs)?;
            let lines = zs.map(|z| ys.map(|y| &self.values[((z - self.layers.start) * ny + y) * nx..][..nx]));
            if self.found == self.wanted {
                values.copy_from_slice(lines[0][0]);
                continue;
            }
            let blend = |[low, high]: [f64; 2], weight: f64| low + weight * (high - low);
            for (value, &(xs, right)) in values.iter_mut().zip(&columns) {
                *value = blend(lines.map(|pair| blend(pair.map(|line| blend(xs.map(|x| line[x]), right)), up)), back);
            }
        }
        Ok(())
    }

    /// The file's cells on either side of a cell centre of the grid, and the second one's weight.
    fn neighbours(&self, axis: usize, index: usize) -> ([usize; 2], f64) {
        let (found, wanted) = (self.found[axis], self.wanted[axis]);
        let position = ((index as f64 + 0.5) * found as f64 / wanted as f64 - 0.5).clamp(0.0, (found - 1) as f64);
        ([position.floor() as usize, position.ceil() as usize], position.fract())
    }

    fn load(&mut self, [first, last]: [usize; 2]) -> Result<()> {
        if self.layers.contains(&first) && self.layers.contains(&last) {
            return Ok(());
        }

        let layer = self.found[0] * self.found[1];
        let batch = (self.found[2] / 16).max((1 << 22) / layer).max(2);
        self.layers = first..self.found[2].min(first + batch);
        self.values = Vec::new();
        self.values = self.volume.read(first * layer..self.layers.end * layer)?;
        match self.values.iter().position(|value| !value.is_finite()) {
            Some(at) => {
                let cell = grid::cell_at(self.volume.shape(), first * layer + at);
                Err(Error::Input(format!("{} holds {} in cell {cell:?}", self.path.display(), self.values[at])))
            }
            None => Ok(()),
        }
    }
}
