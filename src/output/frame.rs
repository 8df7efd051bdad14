//! Saves one frame in each format, as its pieces arrive.

use super::{atomic::Draft, folder::frame_path, picture, writer::Pieces};
use crate::{
    config::Format,
    error::{Error, Result},
    grid,
    real::Precision,
};
use std::path::Path;

/// What all frames of a run share.
#[derive(Clone)]
pub(crate) struct FrameStyle {
    pub shape: Vec<usize>,
    pub precision: Precision,
    pub formats: Vec<Format>,
    /// The values at the two ends of the colour map.
    pub colour_range: [f64; 2],
}

pub(super) fn write(folder: &Path, style: &FrameStyle, index: usize, pieces: &mut Pieces) -> Result<()> {
    let mut array =
        style.formats.contains(&Format::Npy).then(|| Draft::create(frame_path(folder, index, "npy"))).transpose()?;
    if let Some(array) = &mut array {
        array.write(&npy_header(&style.shape, style.precision))?;
    }
    let mut slice = style.formats.contains(&Format::Png).then(|| picture::Slice::new(grid::stored_shape(&style.shape)));
    let mut offset = 0;
    while let Some(piece) = pieces.next()? {
        if !piece.all_finite() {
            return Err(Error::Failure(format!("frame {index} holds a value that is not finite, and was not saved")));
        }
        array.iter_mut().try_for_each(|array| array.write(piece.bytes()))?;
        slice.iter_mut().for_each(|slice| slice.take(offset, &piece));
        offset += piece.len();
    }
    array.map_or(Ok(()), Draft::publish)?;
    slice.map_or(Ok(()), |slice| super::write_file(frame_path(folder, index, "png"), &slice.png(style.colour_range)))
}

/// Format 1.0. Fortran order is our own, x varying fastest, so the slabs can stream out as they lie.
fn npy_header(shape: &[usize], precision: Precision) -> Vec<u8> {
    const PREFIX: &[u8] = b"\x93NUMPY\x01\x00";
    let sizes: String = shape.iter().map(|cells| format!("{cells}, ")).collect();
    let dictionary =
        format!("{{'descr': '<f{}', 'fortran_order': True, 'shape': ({}), }}", precision.bytes(), sizes.trim_end());
    let length = (PREFIX.len() + 2 + dictionary.len() + 1).next_multiple_of(64) - PREFIX.len() - 2;
    [PREFIX, &(length as u16).to_le_bytes(), format!("{dictionary:0$}\n", length - 1).as_bytes()].concat()
}
