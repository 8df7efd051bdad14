//! A stack of pictures: x to the right, y up, and the slices along z.

use super::{
    Volume,
    mapping::Shading,
    raster::{self, Decoded, Raster},
    slices,
    stream::explain,
    tiff,
};
use crate::{
    error::{Error, Result},
    text,
};
use std::{ops::Range, path::PathBuf};

/// One picture of a stack: a file, or a page of a TIFF.
struct Slice {
    path: PathBuf,
    page: Option<tiff::Page>,
    /// Which of a pixel's samples to read.
    channel: Option<usize>,
}

/// A decoded slice, upright and from the bottom row up.
struct Pixels {
    size: [usize; 2],
    values: Vec<f64>,
    shading: Option<Shading>,
}

impl Slice {
    fn raster(&self) -> Decoded<Raster> {
        self.page.as_ref().map_or_else(|| Raster::read(&self.path), |page| page.read(&self.path))
    }

    fn decode(&self) -> Result<Pixels> {
        let decoded = self.raster().and_then(|raster| {
            let (size, values) = raster.values(self.channel)?;
            Ok(Pixels { size, values, shading: raster.shading })
        });
        decoded.map_err(|cause| Error::unreadable(&self.path, explain(&cause)))
    }

    fn palette(&self) -> Option<Shading> {
        self.page.as_ref().map_or_else(|| raster::png_palette(&self.path), |page| page.palette(&self.path))
    }
}

pub(super) struct Pictures {
    slices: Vec<Slice>,
    shape: Vec<usize>,
    shading: Option<Shading>,
}

impl Pictures {
    /// `layers` is the grid's number of them, which helps to tell a TIFF's slices from its channels.
    pub fn open(patterns: &[PathBuf], channel: Option<usize>, layers: usize) -> Result<Self> {
        let mut slices = Vec::new();
        for pattern in patterns {
            for path in slices::matching(pattern)? {
                match tiff::pages(&path, channel, layers).map_err(|cause| Error::unreadable(&path, explain(&cause)))? {
                    Some((pages, channel)) => slices.extend(pages.into_iter().map(|page| Slice {
                        path: path.clone(),
                        page: Some(page),
                        channel,
                    })),
                    None => slices.push(Slice { path, page: None, channel }),
                }
            }
        }
        let Pixels { size, mut shading, .. } = slices[0].decode()?;
        // Indices into different palettes cannot be compared, so such a stack is read as shades.
        if matches!(shading, Some(Shading::Palette(_))) && slices.iter().any(|slice| slice.palette() != shading) {
            shading = Some(Shading::Levels([0.0, 255.0]));
        }
        let shape = size.into_iter().chain((slices.len() > 1).then_some(slices.len())).collect();
        Ok(Self { slices, shape, shading })
    }

    /// A slice's values, rescaled to the shading of the whole stack.
    fn values_of(&self, slice: &Slice) -> Result<Vec<f64>> {
        let Pixels { size, values, shading } = slice.decode()?;
        let refuse = |cause: String| Err(Error::unreadable(&slice.path, cause));
        match (&shading, &self.shading) {
            _ if size != self.shape[..2] => refuse(format!(
                "it is {}, but the stack's first picture is {}",
                text::shape(&size),
                text::shape(&self.shape[..2])
            )),
            _ if shading == self.shading => Ok(values),
            (Some(own), Some(Shading::Levels([black, white]))) => {
                Ok(values.into_iter().map(|value| black + (white - black) * own.shade(value)).collect())
            }
            _ => refuse("it has another type of number than the stack's first picture".into()),
        }
    }
}

impl Volume for Pictures {
    fn shape(&self) -> &[usize] {
        &self.shape
    }

    fn read(&mut self, offsets: Range<usize>) -> Result<Vec<f64>> {
        let pixels = self.shape[0] * self.shape[1];
        let mut values = Vec::with_capacity(offsets.len());
        for slice in &self.slices[offsets.start / pixels..offsets.end / pixels] {
            values.extend(self.values_of(slice)?);
        }
        Ok(values)
    }

    fn shading(&self) -> Option<Shading> {
        self.shading.clone()
    }

    fn batch(&self) -> usize {
        if self.slices.len() == 1 { self.shape[1] } else { 1 }
    }
}
