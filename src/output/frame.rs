//! Saves one frame in each format, as its pieces arrive.

use super::{Folder, Frame, atomic::Draft, mesh::write_vtu, stl::Stl, vtk, writer::Handoff};
use crate::{
    config::Format,
    error::{Error, Result},
    picture::{Artist, Drawing, Sketch, SketchPart},
    plan::{Gather, Mesh},
    real::{Precision, Samples},
};

/// Where ranks put one field of a frame.
#[derive(serde::Serialize, serde::Deserialize)]
pub(crate) struct FieldPlaces {
    /// The files to write to, each with the offset of the field's first value.
    pub files: Vec<(std::path::PathBuf, u64)>,
    /// A blank sketch, if the field is drawn.
    pub sketch: Option<Sketch>,
}

/// The ranks are told where each field goes, and return the parts of each field's picture.
pub(crate) type FrameHandoff = Handoff<Vec<FieldPlaces>, Vec<Vec<SketchPart>>>;

/// The files of a frame that is on its way. None appears unless it is finished.
pub(crate) struct FrameFiles<'a> {
    folder: &'a Folder,
    artist: &'a mut Artist,
    frame: Frame,
    /// The files that each field has to itself.
    fields: Vec<FieldFiles>,
    /// The `.vti` file, and the bytes that precede each array in it.
    image: Option<(Draft, [u8; 8])>,
    /// Collects the active cells of each field, if there is a `.vtu` file.
    gathers: Vec<Gather>,
    drawing: Option<Drawing>,
    formats: Vec<Format>,
    precision: Precision,
    /// The number of cells in one field.
    cells: usize,
    cells_taken: usize,
    /// Whether the ranks have written the arrays and sketched the picture. Pieces then serve only the STL files.
    is_from_ranks: bool,
}

struct FieldFiles {
    array: Option<Draft>,
    surface: Option<Stl>,
}

impl<'a> FrameFiles<'a> {
    /// Opens the frame's files. `extremes` are the least and the greatest value of each field.
    pub fn begin(
        folder: &'a Folder,
        artist: &'a mut Artist,
        frame: Frame,
        extremes: &[[f64; 2]],
        formats: &[Format],
        precision: Precision,
    ) -> Result<Self> {
        let grid = &artist.grid;
        let mesh = artist.mesh.as_ref();
        let shape = mesh.map_or(grid.shape(), |mesh| mesh.shape(grid));
        let are_whole = artist.roster.is_some();
        let create = |field: usize, format: Format, header: Vec<u8>| {
            let mut draft = Draft::create(folder.field_path(field, frame.index, format))?;
            draft.write(&header).map(|()| draft)
        };
        let of_field = |(field, &extremes): (usize, &[f64; 2])| {
            let is_drawn = artist.styles[field].is_drawn;
            let array = || create(field, Format::Npy, npy_header(&shape, precision, are_whole));
            let surface = || {
                let draft = create(field, Format::Stl, Vec::new())?;
                Stl::begin(draft, grid, artist.sketch(field, extremes).level, artist.solid)
            };
            Ok(FieldFiles {
                array: formats.contains(&Format::Npy).then(array).transpose()?,
                surface: (is_drawn && formats.contains(&Format::Stl)).then(surface).transpose()?,
            })
        };
        let fields = extremes.iter().enumerate().map(of_field).collect::<Result<_>>()?;
        let names: Vec<String> = folder.fields.iter().cloned().chain(grid.refine.map(|_| "level".into())).collect();
        let image = || create(0, Format::Vti, vtk::image_header(grid, &names, (precision, are_whole), frame.time));
        let image = formats.contains(&Format::Vti).then(image).transpose()?;
        let image = image.map(|draft| (draft, vtk::array_header(grid, precision)));
        let gathers =
            extremes.iter().filter_map(|_| mesh.filter(|_| formats.contains(&Format::Vtu)).map(Gather::new)).collect();
        let drawing = formats.contains(&Format::Png).then(|| Drawing::begin(artist, extremes));
        Ok(Self {
            folder,
            artist,
            frame,
            fields,
            image,
            gathers,
            drawing,
            formats: formats.into(),
            precision,
            cells: shape.iter().product(),
            cells_taken: 0,
            is_from_ranks: false,
        })
    }

    /// Has the ranks write the arrays, and sketch the picture.
    pub fn take_from_ranks(&mut self, handoff: FrameHandoff) -> Result<()> {
        let bytes = (self.cells * self.precision.bytes()) as u64;
        let mut places = Vec::new();
        for (field, FieldFiles { array, .. }) in self.fields.iter_mut().enumerate() {
            self.image.iter_mut().try_for_each(|(image, array_header)| image.write(array_header))?;
            let drafts = array.iter_mut().chain(self.image.as_mut().map(|image| &mut image.0));
            let files = drafts.map(|draft| draft.leave_room(bytes)).collect::<Result<_>>()?;
            places.push(FieldPlaces {
                files,
                sketch: self.drawing.as_mut().and_then(|drawing| drawing.sketch(field).cloned()),
            });
        }
        for (field, parts) in handoff.fill(places)?.into_iter().enumerate() {
            if let Some(sketch) = self.drawing.as_mut().and_then(|drawing| drawing.sketch(field)) {
                parts.into_iter().for_each(|part| sketch.take_part(part));
            }
        }
        self.is_from_ranks = true;
        Ok(())
    }

    /// Takes the next whole rows: all those of one field, then those of the next.
    pub fn take(&mut self, piece: &Samples) -> Result<()> {
        if !piece.all_finite() {
            let index = self.frame.index;
            return Err(Error::Failure(format!("frame {index} holds a value that is not finite, and was not saved")));
        }
        let field = self.cells_taken / self.cells;
        let begins_field = self.cells_taken.is_multiple_of(self.cells);
        self.cells_taken += piece.len();
        let FieldFiles { array, surface } = &mut self.fields[field];
        surface.iter_mut().try_for_each(|surface| surface.take(piece))?;
        if self.is_from_ranks {
            return Ok(());
        }
        self.drawing.iter_mut().for_each(|drawing| drawing.take(field, piece));
        self.gathers.get_mut(field).into_iter().for_each(|gather| _ = gather.take(piece));
        let numbers: Option<Vec<i32>> =
            self.artist.roster.as_ref().map(|roster| piece.iter().map(|index| roster.number_at(index)).collect());
        let bytes = numbers.as_deref().map_or(piece.bytes(), bytemuck::cast_slice);
        if let Some((image, array_header)) = &mut self.image {
            image.write(if begins_field { array_header } else { &[] })?;
            image.write(bytes)?;
        }
        array.iter_mut().try_for_each(|array| array.write(bytes))
    }

    pub fn finish(self) -> Result<()> {
        let folder = self.folder;
        let Frame { index, time, .. } = self.frame;
        let mesh = self.artist.mesh.clone();
        if let Some(mesh) = mesh.as_ref().filter(|_| self.formats.contains(&Format::Mesh)) {
            folder.write_mesh(index, mesh)?;
        }
        if let Some((mut image, array_header)) = self.image {
            if let Some(Mesh::Blocks(forest)) = &mesh {
                let levels = Samples::F32(forest.cell_levels().map(f32::from).collect());
                let [_, ny, nz] = forest.hierarchy.cells(0);
                image.write(&array_header)?;
                (0..nz).try_for_each(|z| {
                    image.write(forest.expand(&levels, z * ny..(z + 1) * ny, self.precision).bytes())
                })?;
            }
            image.write(vtk::FOOTER.as_bytes())?;
            image.publish()?;
        }
        let active: Vec<Samples> =
            self.gathers.into_iter().map(|gather| Samples::F64(gather.values).converted(self.precision)).collect();
        if let Some(mesh) = mesh.as_ref().filter(|_| !active.is_empty()) {
            let draft = Draft::create(folder.frame_path(index, Format::Vtu))?;
            write_vtu(draft, &self.artist.grid, mesh, &folder.fields, &active, time)?;
        }
        for FieldFiles { array, surface } in self.fields {
            array.map_or(Ok(()), Draft::publish)?;
            surface.map_or(Ok(()), Stl::finish)?;
        }
        match self.drawing.map_or(Ok(None), |drawing| drawing.finish(self.artist, time))? {
            Some(picture) => super::atomic::write_frame_file(folder.frame_path(index, Format::Png), &picture),
            None => Ok(()),
        }
    }
}

/// The header of a `.npy` file in format 1.0. Fortran order is our own, x varying fastest, so the slabs can stream out
/// as they lie.
fn npy_header(shape: &[usize], precision: Precision, are_whole: bool) -> Vec<u8> {
    const PREFIX: &[u8] = b"\x93NUMPY\x01\x00";
    let sizes: String = shape.iter().map(|cells| format!("{cells}, ")).collect();
    let kind = if are_whole { 'i' } else { 'f' };
    let dictionary = format!(
        "{{'descr': '<{kind}{}', 'fortran_order': True, 'shape': ({}), }}",
        precision.bytes(),
        sizes.trim_end()
    );
    let length = (PREFIX.len() + 2 + dictionary.len() + 1).next_multiple_of(64) - PREFIX.len() - 2;
    [PREFIX, &(length as u16).to_le_bytes(), format!("{dictionary:0$}\n", length - 1).as_bytes()].concat()
}
