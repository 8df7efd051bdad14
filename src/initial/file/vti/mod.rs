//! Reads VTK's XML image data, on cells or on points, from any number of pieces and files.

mod encoding;
mod outline;

use super::{
    Selection, Volume,
    array::{Array, ReadSeek, decoder},
    stream::Stream,
};
use crate::{
    error::{Error, Result},
    grid,
};
use encoding::Blocks;
use npyz::TypeChar;
use outline::{Attributes, DataArray, Outline};
use std::{
    fs::File,
    io::{self, BufReader, Seek, SeekFrom},
    ops::Range,
    path::{Path, PathBuf},
    rc::Rc,
};

/// The arrays that tell which values count.
const GHOSTS: &str = "vtkGhostType";
const VALID: &str = "vtkValidPointMask";
/// Bits of the values in [`GHOSTS`].
const DUPLICATE: u8 = 1;
const HIDDEN_POINT: u8 = 2;
const HIDDEN_CELL: u8 = 32;

/// Opens a file by its path. The fuzzer passes one that reads from memory.
pub(crate) type Opener = Rc<dyn Fn(&Path) -> io::Result<Box<dyn ReadSeek>>>;

pub(crate) struct Image {
    path: PathBuf,
    shape: Vec<usize>,
    is_nodal: bool,
    pieces: Vec<Piece>,
}

struct Piece {
    /// The indices that the piece covers in the image, along each axis.
    ranges: [Range<usize>; 3],
    values: Array,
    ghosts: Option<Array>,
    valid: Option<Array>,
}

pub(super) fn open(path: &Path, selection: &Selection) -> Result<Image> {
    let opener: Opener = Rc::new(|path| Ok(Box::new(File::open(path)?)));
    read(path, selection, &opener)
}

pub(crate) fn read(path: &Path, selection: &Selection, opener: &Opener) -> Result<Image> {
    let outline_of = |path: &Path, kinds: &[&str]| {
        let source = opener(path).map_err(|cause| Error::unreadable(path, cause))?;
        let outline = Outline::read(BufReader::new(source))
            .and_then(|outline| check_kind_and_axes(&outline.file, kinds).map(|()| outline));
        outline.map_err(|cause| Error::unreadable(path, cause))
    };
    let outline = outline_of(path, &["ImageData", "PImageData"])?;
    let whole = outline.file.get("WholeExtent").to_owned();
    let files = if outline.file.get("type") == "ImageData" {
        vec![(path.to_owned(), outline)]
    } else {
        let paths = outline.pieces.iter().map(|piece| path.with_file_name(piece.0.get("Source")));
        paths.map(|path| outline_of(&path, &["ImageData"]).map(|outline| (path, outline))).collect::<Result<_>>()?
    };

    let mut image = Image { path: path.into(), shape: Vec::new(), is_nodal: false, pieces: Vec::new() };
    let mut selection = selection.clone();
    let is_single = matches!(&files[..], [(_, outline)] if outline.pieces.len() == 1);
    for (path, outline) in &files {
        for (piece, arrays) in &outline.pieces {
            let extents = [if is_single { piece.get("Extent") } else { &whole }, piece.get("Extent")];
            let open = |array: &DataArray, shape: Vec<usize>| array_of(path, outline, array, shape, opener);
            image.add(arrays, extents, &mut selection, open).map_err(|cause| Error::unreadable(path, cause))?;
        }
    }
    if image.pieces.is_empty() { Err(Error::unreadable(path, "it holds no cell or point data")) } else { Ok(image) }
}

/// Refuses a file that is none of these `kinds`, or whose axes are rotated or mirrored.
fn check_kind_and_axes(file: &Attributes, kinds: &[&str]) -> Result<(), String> {
    let numbers =
        |name: &str| file.get(name).split_whitespace().filter_map(|word| word.parse::<f64>().ok()).collect::<Vec<_>>();
    let is_rotated =
        numbers("Direction").iter().enumerate().any(|(entry, value)| (value - f64::from(entry % 4 == 0)).abs() > 1e-6);
    if !kinds.contains(&file.get("type")) {
        Err("it is not VTK image data in the XML format".into())
    } else if is_rotated || numbers("Spacing").iter().any(|&spacing| spacing < 0.0) {
        Err("its `Direction` or `Spacing` turns its axes away from x, y and z; in ParaView, Resample To Image straightens it".into())
    } else {
        Ok(())
    }
}

/// Parses an `Extent` into the first index and the number of values along each axis.
fn extent(text: &str, is_on_points: bool) -> Result<[(i64, usize); 3], String> {
    let ends: Vec<i64> = text.split_whitespace().filter_map(|end| end.parse::<i32>().ok()).map(i64::from).collect();
    let axis =
        |&[low, high]: &[i64; 2]| Some((low, (usize::try_from(high - low).ok()? + usize::from(is_on_points)).max(1)));
    let axes: Option<Vec<_>> = ends.as_chunks::<2>().0.iter().map(axis).collect();
    let is_possible = |axes: &Vec<(i64, usize)>| axes.iter().map(|axis| axis.1 as f64).product::<f64>() < 1e15;
    axes.filter(is_possible)
        .and_then(|axes| axes.try_into().ok())
        .ok_or("its extent is not three ranges of indices".into())
}

impl Image {
    /// Whether a single array, without masks, holds the whole image.
    fn is_plain(&self) -> bool {
        let [Piece { ghosts: None, valid: None, ranges, .. }] = &self.pieces[..] else { return false };
        ranges.iter().map(Range::len).product::<usize>() == self.shape.iter().product::<usize>()
    }
    /// Adds a piece. `extents` are those of the image and of the piece. The first piece settles the `selection`.
    fn add(
        &mut self,
        arrays: &[DataArray],
        extents: [&str; 2],
        selection: &mut Selection,
        open: impl Fn(&DataArray, Vec<usize>) -> Result<Array, String>,
    ) -> Result<(), String> {
        let fields: Vec<&DataArray> =
            arrays.iter().filter(|array| ![GHOSTS, VALID].contains(&array.attributes.get("Name"))).collect();
        if fields.is_empty() {
            return Ok(());
        }
        let array =
            fields[selection.among(&fields.iter().map(|array| array.attributes.get("Name")).collect::<Vec<_>>())?];
        selection.array = array.attributes.get("Name").into();
        selection.is_strict = true;
        if self.pieces.is_empty() {
            self.is_nodal = array.is_on_points;
        }
        let whole = extent(extents[0], self.is_nodal)?;
        let own = extent(extents[1], self.is_nodal)?;
        let end = |(first, count): (i64, usize)| first + count as i64;
        let sticks_out = |axis: usize| own[axis].0 < whole[axis].0 || end(own[axis]) > end(whole[axis]);
        if self.is_nodal != array.is_on_points || (0..3).any(sticks_out) {
            return Err("a piece does not fit into the whole extent".into());
        }
        self.shape = whole.map(|axis| axis.1).into();
        while self.shape.len() > 1 && self.shape.last() == Some(&1) {
            self.shape.pop();
        }
        let open = |array: &DataArray| open(array, own.map(|axis| axis.1).into());
        let marks = |name: &str| {
            arrays.iter().find(|marks| marks.attributes.get("Name") == name && marks.is_on_points == array.is_on_points)
        };
        let first = |axis: usize| (own[axis].0 - whole[axis].0) as usize;
        self.pieces.push(Piece {
            ranges: [0, 1, 2].map(|axis| first(axis)..first(axis) + own[axis].1),
            values: open(array)?,
            ghosts: marks(GHOSTS).map(open).transpose()?,
            valid: marks(VALID).map(open).transpose()?,
        });
        Ok(())
    }
}

/// Opens a `DataArray`, whose values are decoded only as they are read.
fn array_of(
    path: &Path,
    outline: &Outline,
    array: &DataArray,
    shape: Vec<usize>,
    opener: &Opener,
) -> Result<Array, String> {
    let file = &outline.file;
    let kind = array.attributes.get("type");
    let format = array.attributes.get("format");
    if !matches!(array.attributes.get("NumberOfComponents"), "" | "1") {
        return Err("its array has several components, and a field has one".into());
    }
    let kinds = [("Float", TypeChar::Float), ("Int", TypeChar::Int), ("UInt", TypeChar::Uint)];
    let element = kinds.into_iter().find_map(|(name, family)| {
        let width = kind.strip_prefix(name)?.parse::<usize>().ok()? / 8;
        Some((width, decoder(family, width)?))
    });
    let (width, decode) = element.ok_or_else(|| format!("its type `{}` is not a number", kind.escape_debug()))?;
    let start = match format {
        "ascii" | "binary" => array.text.ok_or("its array is empty")?,
        _ => {
            let offset: u64 = array.attributes.get("offset").parse().map_err(|_| "its array has no offset")?;
            outline.appended.ok_or("it is truncated")?.saturating_add(offset).min(i64::MAX as u64)
        }
    };
    let own_path = path.to_owned();
    let opener = Rc::clone(opener);
    let count = shape.iter().product::<usize>();
    let source = move || {
        let mut source = BufReader::with_capacity(1 << 16, opener(&own_path)?);
        source.seek(SeekFrom::Start(start)).map(|_| source)
    };
    if format == "ascii" {
        let stream = Stream::new(8 * count as u64, move || Ok(encoding::from_ascii(source()?, count)));
        return Ok(Array::of_f64(path, Box::new(stream), shape));
    }
    let is_big_endian = file.get("byte_order") == "BigEndian";
    let blocks = Blocks {
        word: if file.get("header_type") == "UInt64" { 8 } else { 4 },
        is_big_endian,
        bytes: (count * width) as u64,
        is_compressed: match file.get("compressor") {
            "" => false,
            "vtkZLibDataCompressor" => true,
            other => {
                return Err(format!("it is packed with {}; save it with ZLib or no compressor", other.escape_debug()));
            }
        },
    };
    let is_text = format == "binary" || file.get("encoding") == "base64";
    let stream = Stream::new(blocks.bytes, move || {
        blocks.unpack(if is_text { encoding::from_base64(source()?) } else { Box::new(source()?) })
    });
    Ok(Array { is_big_endian, width, decode, ..Array::of_f64(path, Box::new(stream), shape) })
}

impl Volume for Image {
    fn shape(&self) -> &[usize] {
        &self.shape
    }

    fn is_nodal(&self) -> bool {
        self.is_nodal
    }

    fn batch(&self) -> usize {
        if self.shape.len() == 2 && !self.is_plain() { self.shape[1] } else { 1 }
    }

    fn read(&mut self, offsets: Range<usize>) -> Result<Vec<f64>> {
        if self.is_plain() {
            return self.pieces[0].values.read(offsets);
        }
        let [nx, ny] = [0, 1].map(|axis| self.shape.get(axis).copied().unwrap_or(1));
        let (hidden, noun) = if self.is_nodal { (HIDDEN_POINT, "point") } else { (HIDDEN_CELL, "cell") };
        let mut values = vec![0.0; offsets.len()];
        let mut is_given = vec![false; offsets.len()];
        let refuse = |at: usize, fault: &str| {
            Err(Error::unreadable(&self.path, format!("its {noun} {:?} {fault}", grid::cell_at(&self.shape, at))))
        };
        for Piece { ranges: [xs, ys, zs], values: own, ghosts, valid } in &mut self.pieces {
            let layers = zs.start.max(offsets.start / (nx * ny))..zs.end.min(offsets.end / (nx * ny));
            if layers.is_empty() {
                continue;
            }
            let read = |array: &mut Array| {
                array.read(
                    (layers.start - zs.start) * xs.len() * ys.len()..(layers.end - zs.start) * xs.len() * ys.len(),
                )
            };
            let own = read(own)?;
            let ghosts = ghosts.as_mut().map(read).transpose()?;
            let valid = valid.as_mut().map(read).transpose()?;
            let rows = layers.clone().flat_map(|z| ys.clone().map(move |y| (z * ny + y) * nx));
            for (number, at) in rows.flat_map(|row| row + xs.start..row + xs.end).enumerate() {
                let marks = ghosts.as_ref().map_or(0, |ghosts| ghosts[number] as u8);
                if marks & DUPLICATE != 0 {
                    continue;
                } else if marks & hidden != 0 || valid.as_ref().is_some_and(|valid| valid[number] == 0.0) {
                    return refuse(at, "is hidden, and has no value; fill in or crop what is hidden");
                }
                values[at - offsets.start] = own[number];
                is_given[at - offsets.start] = true;
            }
        }
        match is_given.iter().position(|is_given| !is_given) {
            Some(at) => refuse(
                offsets.start + at,
                "is a ghost, or is in no piece; save the whole image, with no ghost layers round it",
            ),
            None => Ok(values),
        }
    }
}
