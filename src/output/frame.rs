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
    /// By field.
    fields: Vec<FieldFiles>,
    image: Option<(Draft, [u8; 8])>,
    cells_taken: usize,
}

struct FieldFiles {
    array: Option<Draft>,
    surface: Option<Stl>,
    sketch: Option<Sketch>,
}

impl<'a> FrameFiles<'a> {
    /// `extremes` are the least and the greatest value of each field.
    pub fn begin(
        folder: &'a Folder,
        artist: &'a mut Artist,
        frame: Frame,
        extremes: &[[f64; 2]],
        formats: &[Format],
        precision: Precision,
    ) -> Result<Self> {
        let grid = &artist.grid;
        let create = |field: usize, format: Format, header: Vec<u8>| {
            let mut draft = Draft::create(folder.field_path(field, frame.index, format))?;
            draft.write(&header).map(|()| draft)
        };
        let of_field = |(field, &extremes): (usize, &[f64; 2])| {
            let (is_drawn, sketch) = (artist.subjects[field].is_drawn, artist.sketch(field, extremes));
            let array = || create(field, Format::Npy, npy_header(&grid.shape(), precision));
            let surface = || Stl::begin(create(field, Format::Stl, Vec::new())?, grid, sketch.level, artist.solid);
            Ok(FieldFiles {
                array: formats.contains(&Format::Npy).then(array).transpose()?,
                surface: (is_drawn && formats.contains(&Format::Stl)).then(surface).transpose()?,
                sketch: (is_drawn && formats.contains(&Format::Png)).then_some(sketch),
            })
        };
        let fields = extremes.iter().enumerate().map(of_field).collect::<Result<_>>()?;
        let image = || create(0, Format::Vti, vtk::image_header(grid, &folder.fields, precision, frame.time));
        let image = formats.contains(&Format::Vti).then(image).transpose()?;
        let image = image.map(|draft| (draft, vtk::array_header(grid, precision)));
        Ok(Self { folder, artist, frame, fields, image, cells_taken: 0 })
    }

    /// Takes the next whole rows: all those of one field, then those of the next.
    pub fn take(&mut self, piece: &Samples) -> Result<()> {
        if !piece.all_finite() {
            let index = self.frame.index;
            return Err(Error::Failure(format!("frame {index} holds a value that is not finite, and was not saved")));
        }
        let cells = self.artist.grid.cell_count();
        if let Some((image, array_header)) = &mut self.image {
            image.write(if self.cells_taken.is_multiple_of(cells) { array_header } else { &[] })?;
            image.write(piece.bytes())?;
        }
        let FieldFiles { array, surface, sketch } = &mut self.fields[self.cells_taken / cells];
        self.cells_taken += piece.len();
        array.iter_mut().try_for_each(|array| array.write(piece.bytes()))?;
        sketch.iter_mut().for_each(|sketch| sketch.take(piece));
        surface.iter_mut().try_for_each(|surface| surface.take(piece))
    }

    pub fn finish(self) -> Result<()> {
        if let Some((mut image, _)) = self.image {
            image.write(vtk::IMAGE_FOOTER.as_bytes())?;
            image.publish()?;
        }
        let mut sketches = Vec::new();
        for FieldFiles { array, surface, sketch } in self.fields {
            array.map_or(Ok(()), Draft::publish)?;
            surface.map_or(Ok(()), Stl::finish)?;
            sketches.extend(sketch);
        }
        if sketches.is_empty() {
            return Ok(());
        }
        let picture = self.artist.draw(&sketches, self.frame.time)?;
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
