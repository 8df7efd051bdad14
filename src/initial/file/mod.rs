//! A field from files. Whatever their format, they give stored values, which are then mapped and resampled.

mod array;
mod held;
pub(crate) mod legacy_vtk;
mod mapping;
pub(crate) mod matrix;
pub(crate) mod npy;
mod picture;
mod raster;
mod resample;
mod slices;
mod stream;
mod tiff;
pub(crate) mod vti;

pub use held::HeldArray;
pub(crate) use mapping::{Mapping, Role, Rule};
pub(crate) use npy::Raw;

use crate::{
    error::{Error, Result},
    grid::{self, Boundary, Grid},
    text,
};
use mapping::{Shading, Survey, Transfer};
use resample::{Kind, Resampler};
use std::{
    ops::Range,
    path::{Path, PathBuf},
    sync::{Arc, OnceLock},
};

/// The most values in a layer, which must fit into memory whole.
const MAX_IN_A_LAYER: usize = 1 << 28;
const MAX_VALUES: f64 = (1u64 << 36) as f64;
const VALUES_AT_ONCE: usize = 1 << 20;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum InputFormat {
    Npy,
    Npz,
    Raw,
    Matrix,
    Vti,
    LegacyVtk,
    Pictures,
}

impl InputFormat {
    /// The format that a path's extension implies. A folder is taken to hold pictures.
    pub fn named(path: &Path) -> Option<Self> {
        match super::extension(path).as_str() {
            _ if path.is_dir() => Some(Self::Pictures),
            "npy" => Some(Self::Npy),
            "npz" => Some(Self::Npz),
            "raw" => Some(Self::Raw),
            "txt" | "csv" | "tsv" | "dat" => Some(Self::Matrix),
            "vti" | "pvti" => Some(Self::Vti),
            "vtk" => Some(Self::LegacyVtk),
            _ => slices::is_picture(path).then_some(Self::Pictures),
        }
    }
}

/// Which of a file's contents to read.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Selection {
    /// The name of an array.
    pub array: String,
    /// Whether the name must match even if the file has only one array.
    pub is_strict: bool,
    pub channel: Option<usize>,
    pub raw: Option<Raw>,
}

impl Selection {
    /// The index of the selected array among a file's `names`.
    fn among(&self, names: &[&str]) -> Result<usize, String> {
        let listed = text::alternatives(names.iter().copied().take(40)).escape_debug().to_string();
        match (names.iter().rposition(|name| *name == self.array), names) {
            (Some(number), _) => Ok(number),
            (None, []) => Err("it holds no array".into()),
            (None, [_]) if !self.is_strict => Ok(0),
            _ => Err(format!("it has no array `{}`; set `array` to {listed}", self.array.escape_debug())),
        }
    }
}

/// A field that is read from files, with all that the config says about reading it.
#[derive(Clone, Debug)]
pub(crate) struct StartFile {
    /// One array, or pictures; a `*` in the last part of a path stands for any text.
    pub paths: Vec<PathBuf>,
    pub selection: Selection,
    pub mapping: Mapping,
    pub resample: bool,
    /// An array in memory that stands in for the file.
    pub held: Option<HeldArray>,
    /// The survey takes a pass over the file, so all clones share it.
    survey: Arc<OnceLock<Survey>>,
}

impl PartialEq for StartFile {
    fn eq(&self, other: &Self) -> bool {
        (&self.paths, &self.selection, &self.mapping, self.resample)
            == (&other.paths, &other.selection, &other.mapping, other.resample)
    }
}

/// The stored values of a file.
pub(crate) trait Volume {
    fn shape(&self) -> &[usize];

    /// The values at `offsets`, x varying fastest. The offsets span whole layers of the stored shape.
    fn read(&mut self, offsets: Range<usize>) -> Result<Vec<f64>>;

    /// How the values stand for shades of grey, if they do.
    fn shading(&self) -> Option<Shading> {
        None
    }

    /// Whether the values lie on the corners of cells.
    fn is_nodal(&self) -> bool {
        false
    }

    /// How many layers must be read together, or are much faster so. The layers of a plane are its rows.
    fn batch(&self) -> usize {
        1
    }
}

impl StartFile {
    pub fn new(paths: Vec<PathBuf>, selection: Selection, mapping: Mapping, resample: bool) -> Self {
        Self { paths, selection, mapping, resample, held: None, survey: Arc::default() }
    }

    /// One field of a saved frame.
    pub fn frame(path: PathBuf, field: &str) -> Self {
        Self::new(vec![path], Selection { array: field.into(), ..Selection::default() }, Mapping::NONE, false)
    }

    pub fn is_picture(&self) -> bool {
        InputFormat::named(&self.paths[0]) == Some(InputFormat::Pictures)
    }

    /// Whether this is a picture, or a stack of them, that was saved as JPEG.
    pub fn is_jpeg(&self) -> bool {
        let mut files = self.paths.iter().flat_map(|pattern| slices::matching(pattern).unwrap_or_default());
        self.is_picture() && files.any(|path| raster::is_jpeg(&path))
    }

    /// Whether the field takes the stored values unchanged.
    pub fn keeps_values(&self) -> bool {
        matches!(self.mapping.plain_transfer(self.is_picture()), Some(Transfer::AsStored))
            || self.is_picture_of_numbers()
    }

    /// Whether this is a picture of plain numbers, with no shades, that the config does not map.
    fn is_picture_of_numbers(&self) -> bool {
        let is_plain = self.mapping.rule.is_none() && !self.mapping.is_range_given;
        is_plain && self.is_picture() && self.volume([1; 3]).is_ok_and(|volume| volume.shading().is_none())
    }

    /// Opens the file. `wanted` is the grid's stored shape, which settles what some formats leave open.
    fn volume(&self, wanted: [usize; 3]) -> Result<Box<dyn Volume>> {
        let path = &self.paths[0];
        let selection = &self.selection;
        let volume: Box<dyn Volume> = match (&selection.raw, InputFormat::named(path)) {
            _ if let Some(held) = &self.held => Box::new(npy::open_held(held)?),
            (None, Some(InputFormat::Pictures)) => {
                Box::new(picture::Pictures::open(&self.paths, selection.channel, wanted[2])?)
            }
            _ if self.paths.len() > 1 => {
                return Err(Error::Input("only pictures can be stacked; give a single array".into()));
            }
            (Some(raw), _) => Box::new(npy::open_raw(path, raw)?),
            (None, Some(InputFormat::Vti)) => Box::new(vti::open(path, selection)?),
            (None, Some(InputFormat::LegacyVtk)) => Box::new(legacy_vtk::open(path, selection)?),
            (None, Some(InputFormat::Npz)) => Box::new(npy::open_archive(path, selection)?),
            (None, Some(InputFormat::Matrix)) if !npy::has_magic(path) => Box::new(matrix::open(path, wanted[0])?),
            _ => Box::new(npy::open(path)?),
        };
        let [nx, ny, nz] = grid::stored_shape(volume.shape()).map(|cells| cells as f64);
        if nx * ny > MAX_IN_A_LAYER as f64 || nx * ny * nz > MAX_VALUES {
            let shape = text::shape(volume.shape());
            return Err(Error::unreadable(
                path,
                format!("it is {shape}; the limits are 2^28 values a layer, and 2^36 in all"),
            ));
        }
        Ok(volume)
    }

    /// Opens the file, and checks its shape against the grid's.
    fn layers(&self, grid: &Grid) -> Result<Layers> {
        let wanted = grid::stored_shape(&grid.shape());
        let volume = self.volume(wanted)?;
        let found = grid::stored_shape(volume.shape());
        let same_axes = found.map(|cells| cells > 1) == wanted.map(|cells| cells > 1);
        if found != wanted && !(self.resample && same_axes) {
            let is_reversed = volume.shape().iter().rev().eq(&grid.shape());
            let remedy = match same_axes {
                true if is_reversed => {
                    "; the order is x, y, z, so reverse `grid.cells` for a picture or a stack (width, height, pages), and for an array see whether it needs transposing"
                }
                true => "; add `resample = true` to interpolate",
                false => ", so they differ in their number of axes",
            };
            let path = self.paths[0].display();
            let found = text::shape(volume.shape());
            let wanted = text::shape(&grid.shape());
            return Err(Error::Input(format!("{path} has the shape {found}, but the grid has {wanted}{remedy}")));
        }
        Ok(Layers { path: self.paths[0].clone(), volume, shape: found, held: 0..0, values: Vec::new() })
    }

    /// The number of values in the file.
    pub(super) fn count(&self) -> Result<usize> {
        self.volume([1; 3]).map(|volume| volume.shape().iter().product())
    }

    fn survey(&self, layers: &mut Layers) -> Result<Survey> {
        if let Some(survey) = self.survey.get() {
            return Ok(survey.clone());
        }
        let mut survey = Survey::default();
        for layer in 0..layers.shape[2] {
            survey.add(layers.get(layer)?);
        }
        Ok(self.survey.get_or_init(|| survey).clone())
    }

    /// Its shape and its stored values, in words.
    pub fn describe(&self, grid: &Grid) -> Result<String> {
        let mut layers = self.layers(grid)?;
        let survey = self.survey(&mut layers)?;
        Ok(format!("{}: {}, with {survey}", self.paths[0].display(), text::shape(layers.volume.shape())))
    }

    pub(super) fn open(&self, grid: &Grid) -> Result<Rows> {
        let mut layers = self.layers(grid)?;
        let shading = layers.volume.shading();
        let transfer = match self.mapping.plain_transfer(shading.is_some()) {
            Some(transfer) => transfer,
            None => self
                .mapping
                .transfer(shading.as_ref(), &self.survey(&mut layers)?)
                .map_err(|cause| Error::Input(format!("{} {cause}", self.paths[0].display())))?,
        };
        let axes = grid.stored_axes();
        let resampler = (layers.shape != axes.map(|axis| axis.cells)).then(|| {
            let kind = Kind { is_nodal: layers.volume.is_nodal(), has_labels: self.mapping.has_labels() };
            Resampler::new(layers.shape, axes.map(|axis| (axis.cells, axis.boundary == Boundary::Periodic)), kind)
        });
        Ok(Rows {
            layers,
            transfer,
            resampler,
            cells: axes[0].cells * axes[1].cells,
            resampled_layer: None,
            resampled: Vec::new(),
        })
    }
}

/// Reads a file's layers in batches, and refuses values that are not finite.
struct Layers {
    path: PathBuf,
    volume: Box<dyn Volume>,
    shape: [usize; 3],
    held: Range<usize>,
    values: Vec<f64>,
}

impl Layers {
    fn get(&mut self, layer: usize) -> Result<&[f64]> {
        let cells = self.shape[0] * self.shape[1];
        if !self.held.contains(&layer) {
            let batch = self.volume.batch().max(VALUES_AT_ONCE / cells);
            let wanted = layer / batch * batch..self.shape[2].min((layer / batch + 1) * batch);
            // Frees the old layers before the new ones are read.
            self.held = 0..0;
            self.values = Vec::new();
            self.values = self.volume.read(wanted.start * cells..wanted.end * cells)?;
            if let Some(at) = self.values.iter().position(|value| !value.is_finite()) {
                let cell = grid::cell_at(self.volume.shape(), wanted.start * cells + at);
                return Err(Error::Input(format!(
                    "{} holds {} in cell {cell:?}",
                    self.path.display(),
                    self.values[at]
                )));
            }
            self.held = wanted;
        }
        Ok(&self.values[(layer - self.held.start) * cells..][..cells])
    }
}

/// A file's values, mapped and resampled onto the grid.
pub(super) struct Rows {
    layers: Layers,
    transfer: Transfer,
    resampler: Option<Resampler>,
    /// The cells in a layer of the grid.
    cells: usize,
    /// The number of the layer that was last resampled, and its values.
    resampled_layer: Option<usize>,
    resampled: Vec<f64>,
}

impl Rows {
    pub fn fill(&mut self, mut first_cell: usize, mut values: &mut [f64]) -> Result<()> {
        while !values.is_empty() {
            let layer = first_cell / self.cells;
            let offset = first_cell % self.cells;
            let part;
            (part, values) = values.split_at_mut(values.len().min(self.cells - offset));
            first_cell += part.len();
            let Some(resampler) = &mut self.resampler else {
                part.copy_from_slice(&self.layers.get(layer)?[offset..][..part.len()]);
                self.transfer.apply(part);
                continue;
            };
            if self.resampled_layer != Some(layer) {
                let mapped = |source: usize| {
                    let mut values = self.layers.get(source)?.to_vec();
                    self.transfer.apply(&mut values);
                    Ok(values)
                };
                self.resampled = resampler.layer(layer, mapped)?;
                self.resampled_layer = Some(layer);
            }
            part.copy_from_slice(&self.resampled[offset..][..part.len()]);
        }
        Ok(())
    }
}
