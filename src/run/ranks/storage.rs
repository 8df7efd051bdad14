//! One rank's part of a frame and of a checkpoint. Rank 0 has made the files, and publishes them afterwards.

use super::{SavedArray, world};
use crate::{
    error::{Error, Result},
    output::{FieldPlaces, checkpoint, shared},
    picture::SketchPart,
    plan::{Block, Step, View, means},
    real::{Precision, Samples},
    split::{Side, Slab},
};
use std::{
    fs::File,
    io::{Read, Seek, SeekFrom, Write},
    path::Path,
};

const CELLS_AT_ONCE: usize = 1 << 20;

/// A file that other ranks write to as well.
struct SharedFile<'a> {
    file: File,
    path: &'a Path,
}

impl<'a> SharedFile<'a> {
    fn open(path: &'a Path) -> Result<Self> {
        let file = shared::open(path).map_err(|cause| match cause.kind() {
            std::io::ErrorKind::NotFound => {
                Error::Failure(format!("cannot find {}; every node must see the run's folder", path.display()))
            }
            _ => Error::unwritable(path, &cause),
        })?;
        Ok(Self { file, path })
    }

    fn write_at(&mut self, offset: u64, bytes: &[u8]) -> Result<()> {
        self.file
            .seek(SeekFrom::Start(offset))
            .and_then(|_| self.file.write_all(bytes))
            .map_err(|cause| Error::unwritable(self.path, &cause))
    }

    /// Syncs the file on any machine but rank 0's, since rank 0 can only sync what its own machine has written.
    fn finish(self) -> Result<()> {
        if world::locality().is_beside_rank_0 {
            Ok(())
        } else {
            self.file.sync_data().map_err(|cause| Error::unwritable(self.path, &cause))
        }
    }
}

/// Writes this slab's part of a view that has been prepared. Returns its part of the picture, if the field is drawn.
pub(super) fn save_frame(slab: &mut Slab, view: View, step: Step, places: &FieldPlaces) -> Result<Option<SketchPart>> {
    let shape = slab.plan.shape();
    let sides = means::sides(slab.plan.shape(), slab.plan.coarsening);
    let first_row = slab.own_block(Side::Slab).0[2].start / sides[2] * (shape[1] / sides[1]);
    let mut written = (first_row * (shape[0] / sides[0]) * slab.plan.precision.bytes()) as u64;
    let mut files =
        places.files.iter().map(|(path, offset)| Ok((SharedFile::open(path)?, *offset))).collect::<Result<Vec<_>>>()?;
    let mut sketch = places.sketch.clone().map(|sketch| sketch.starting_at(first_row));
    slab.read_frame(view, step, &mut |piece| {
        if !piece.all_finite() {
            return Err(Error::Failure("a frame holds a value that is not finite, and was not saved".into()));
        }
        files.iter_mut().try_for_each(|(file, offset)| file.write_at(*offset + written, piece.bytes()))?;
        written += piece.bytes().len() as u64;
        sketch.iter_mut().for_each(|sketch| sketch.take(&piece));
        Ok(())
    })?;
    files.into_iter().try_for_each(|(file, _)| file.finish())?;
    Ok(sketch.map(|sketch| sketch.into_part()))
}

/// Writes this rank's part of a checkpoint's arrays, which begin at `offset`. Returns its share of their checksum.
pub(super) fn save_state(slab: &mut Slab, path: &Path, offset: u64) -> Result<u32> {
    let arrays = slab.plan.state_arrays();
    let shape = slab.plan.shape();
    let width = slab.plan.precision.bytes();
    let array_bytes = slab.plan.cell_count() * width;
    let mut file = SharedFile::open(path)?;
    let mut checksum = 0;
    for (number, &(_, field, layer)) in arrays.iter().enumerate() {
        let side = slab.fresh_side((field, layer));
        for block in slab.own_block(side).pieces(CELLS_AT_ONCE) {
            let mut values = Samples::zeros(slab.plan.precision, 0);
            slab.read(side, View::Layer(field, layer), Step::NONE, &block, &mut |piece| {
                values.extend(piece);
                Ok(())
            })?;
            if !slab.plan.schema.has_words && !values.all_finite() {
                return Err(Error::Failure("the state is not finite, and was not saved".into()));
            }
            let mut rest = values.bytes();
            for run in block.runs(shape) {
                let start = number * array_bytes + run.start * width;
                let bytes = rest.split_off(..run.len() * width).expect("it has each run");
                file.write_at(offset + start as u64, bytes)?;
                checksum ^=
                    checkpoint::share_of_checksum(bytes, (arrays.len() * array_bytes - start - bytes.len()) as u64);
            }
        }
    }
    file.finish().map(|()| checksum)
}

/// Reads this rank's part of a checkpoint's arrays, which were saved in `precision`.
pub(super) fn load_state(slab: &mut Slab, path: &Path, precision: Precision, arrays: &[SavedArray]) -> Result<()> {
    let mut file = File::open(path).map_err(|cause| Error::unreadable(path, cause))?;
    let shape = slab.plan.shape();
    let width = precision.bytes();
    let mut read = |block: &Block, offset: u64| -> std::io::Result<Samples> {
        let mut values = Samples::zeros(precision, block.cell_count());
        let mut rest = values.bytes_mut();
        for run in block.runs(shape) {
            file.seek(SeekFrom::Start(offset + (run.start * width) as u64))?;
            file.read_exact(rest.split_off_mut(..run.len() * width).expect("it has each run"))?;
        }
        Ok(values)
    };
    for &SavedArray { field, layer, offset } in arrays {
        slab.note_write((field, layer));
        for block in slab.own_block(slab.home(field)).pieces(CELLS_AT_ONCE) {
            let values = read(&block, offset).map_err(|cause| Error::unreadable(path, cause))?;
            slab.write((field, layer), &block, values.converted(slab.plan.precision).bytes())?;
        }
    }
    Ok(())
}
