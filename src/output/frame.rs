//! Saves one frame in each format, as its pieces arrive.

use super::{Folder, Frame, atomic::Draft, stl::Stl, vtk};
use crate::{
    config::Format,
    error::{Error, Result},
    picture::{Artist, Sketch},
    real::{Precision, Samples},
};

/// The files of a frame that is on its way. None appears unless it is finished.
pub(crate) struct FrameFiles<'a> {
    folder: &'a Folder,
    artist: &'a mut Artist,
    frame: Frame,
    /// Those that hold the values as they come, each with the bytes that end it.
    arrays: Vec<(Draft, &'static str)>,
    surface: Option<Stl>,
    sketch: Option<Sketch>,
}

impl<'a> FrameFiles<'a> {
    pub fn begin(
        folder: &'a Folder,
        artist: &'a mut Artist,
        frame: Frame,
        formats: &[Format],
        precision: Precision,
    ) -> Result<Self> {
        let create =
            |format: Format| formats.contains(&format).then(|| Draft::create(folder.frame_path(frame.index, format)));
        let layouts = [
            (Format::Npy, npy_header(&artist.grid.shape(), precision), ""),
            (Format::Vti, vtk::image_header(&artist.grid, precision, frame.time), vtk::IMAGE_FOOTER),
        ];
        let mut arrays = Vec::new();
        for (format, header, footer) in layouts {
            if let Some(mut draft) = create(format).transpose()? {
                draft.write(&header)?;
                arrays.push((draft, footer));
            }
        }
        let surface = create(Format::Stl)
            .map(|draft| Stl::begin(draft?, &artist.grid, artist.level, artist.solid))
            .transpose()?;
        let sketch = formats.contains(&Format::Png).then(|| artist.sketch());
        Ok(Self { folder, artist, frame, arrays, surface, sketch })
    }

    /// Takes the next whole rows.
    pub fn take(&mut self, piece: &Samples) -> Result<()> {
        if !piece.all_finite() {
            let index = self.frame.index;
            return Err(Error::Failure(format!("frame {index} holds a value that is not finite, and was not saved")));
        }
        self.arrays.iter_mut().try_for_each(|array| array.0.write(piece.bytes()))?;
        self.sketch.iter_mut().for_each(|sketch| sketch.take(piece));
        self.surface.iter_mut().try_for_each(|surface| surface.take(piece))
    }

    pub fn finish(self) -> Result<()> {
        for (mut draft, footer) in self.arrays {
            draft.write(footer.as_bytes())?;
            draft.publish()?;
        }
        self.surface.map_or(Ok(()), Stl::finish)?;
        let Some(sketch) = self.sketch else { return Ok(()) };
        let picture = self.artist.draw(&sketch, self.frame.time)?;
        super::write_file(self.folder.frame_path(self.frame.index, Format::Png), &picture)
    }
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
