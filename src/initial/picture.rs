//! Reads PNG, JPEG and TIFF pictures as grey levels: x to the right, y up, a stack along z.

use super::file::Volume;
use crate::error::{Error, Result};
use image::{DynamicImage, ImageDecoder, ImageError, ImageFormat, ImageReader};
use std::{
    fs::{self, File},
    io::{self, BufReader, Read, Seek, SeekFrom},
    ops::Range,
    path::{Path, PathBuf},
};

const MAX_PIXELS: u64 = 1 << 28;
const MAX_PAGES: usize = 100_000;

/// One picture: a file, and in a TIFF, the offset of the page's directory.
struct Page {
    path: PathBuf,
    directory: Option<u64>,
}

pub(super) struct Pictures {
    pages: Vec<Page>,
    shape: Vec<usize>,
    range: [f64; 2],
    /// The page last decoded, and its grey levels.
    current: (usize, Vec<f32>),
}

impl Pictures {
    pub fn open(patterns: &[PathBuf], range: [f64; 2]) -> Result<Self> {
        let mut pages = Vec::new();
        for pattern in patterns {
            for path in matching(pattern)? {
                pages.extend(directories(&path)?.into_iter().map(|directory| Page { path: path.clone(), directory }));
            }
        }
        let (size, levels) = pages[0].decode()?;
        let shape = size.into_iter().chain((pages.len() > 1).then_some(pages.len())).collect();
        Ok(Self { pages, shape, range, current: (0, levels) })
    }
}

impl Volume for Pictures {
    fn shape(&self) -> &[usize] {
        &self.shape
    }

    fn read(&mut self, mut offsets: Range<usize>) -> Result<Vec<f64>> {
        let ([black, white], pixels) = (self.range, self.shape[0] * self.shape[1]);
        let mut values = Vec::with_capacity(offsets.len());
        while !offsets.is_empty() {
            let (number, first) = (offsets.start / pixels, offsets.start % pixels);
            if self.current.0 != number {
                let (size, levels) = self.pages[number].decode()?;
                if size != self.shape[..2] {
                    let (found, first) = (crate::text::shape(&size), crate::text::shape(&self.shape[..2]));
                    return Err(Error::unreadable(
                        &self.pages[number].path,
                        format!("it is {found}, but the stack's first picture is {first}"),
                    ));
                }
                self.current = (number, levels);
            }
            let levels = &self.current.1[first..pixels.min(first + offsets.len())];
            values.extend(levels.iter().map(|&level| black + (white - black) * f64::from(level)));
            offsets.start += levels.len();
        }
        Ok(values)
    }
}

impl Page {
    /// Width and height, and the levels from the bottom row up. What is transparent is white.
    fn decode(&self) -> Result<([usize; 2], Vec<f32>)> {
        let picture =
            self.picture().map_err(|cause| Error::unreadable(&self.path, explain(&cause)))?.to_luma_alpha32f();
        let levels =
            picture.rows().rev().flatten().map(|&image::LumaA([grey, alpha])| grey * alpha + (1.0 - alpha)).collect();
        Ok(([picture.width() as usize, picture.height() as usize], levels))
    }

    fn picture(&self) -> Result<DynamicImage, ImageError> {
        let file = TurnedTo::new(File::open(&self.path)?, self.directory)?;
        let mut reader = ImageReader::new(BufReader::new(file)).with_guessed_format()?;
        if self.directory.is_some() {
            // The guess does not know BigTIFF.
            reader.set_format(ImageFormat::Tiff);
        } else if reader.format() == Some(ImageFormat::Jpeg) {
            check_jpeg_ends(&self.path)?;
        }
        let mut limits = image::Limits::default();
        limits.max_alloc = Some(16 * MAX_PIXELS);
        reader.limits(limits);
        let mut decoder = reader.into_decoder()?;
        let (width, height) = decoder.dimensions();
        if !(1..=MAX_PIXELS).contains(&(u64::from(width) * u64::from(height))) {
            return Err(io::Error::other(format!(
                "it has {width} x {height} pixels, and the limit is {MAX_PIXELS} in all"
            ))
            .into());
        }
        let orientation = decoder.orientation()?;
        let mut picture = DynamicImage::from_decoder(decoder)?;
        picture.apply_orientation(orientation);
        Ok(picture)
    }
}

fn explain(cause: &impl std::fmt::Display) -> String {
    let cause = cause.to_string();
    let is_cut_short = ["end of file", "eof", "whole buffer"].iter().any(|sign| cause.to_lowercase().contains(sign));
    if is_cut_short { "it is truncated".into() } else { cause }
}

/// The decoder would fill in what a truncated JPEG lacks, without a word.
fn check_jpeg_ends(path: &Path) -> io::Result<()> {
    let bytes = fs::read(path)?;
    let last = |marker: u8| bytes.windows(2).rposition(|pair| pair == [0xff, marker]);
    let (start_of_scan, end_of_image) = (last(0xda), last(0xd9));
    if end_of_image > start_of_scan { Ok(()) } else { Err(io::ErrorKind::UnexpectedEof.into()) }
}

/// One entry for each page of a TIFF, or a single `None` for any other file.
fn directories(path: &Path) -> Result<Vec<Option<u64>>> {
    let mut file = File::open(path).map_err(|cause| Error::unreadable(path, cause))?;
    let mut magic = [0; 2];
    if file.read_exact(&mut magic).and_then(|()| file.rewind()).is_err() || ![*b"II", *b"MM"].contains(&magic) {
        return Ok(vec![None]);
    }
    let failed = |cause: tiff::TiffError| Error::unreadable(path, explain(&cause));
    let mut decoder = tiff::decoder::Decoder::new(BufReader::new(file)).map_err(failed)?;
    let mut found = vec![decoder.ifd_pointer().map(|pointer| pointer.0)];
    while decoder.more_images() {
        if found.len() == MAX_PAGES {
            return Err(Error::unreadable(path, format!("it has more pages than the limit of {MAX_PAGES}")));
        }
        decoder.next_image().map_err(failed)?;
        found.push(decoder.ifd_pointer().map(|pointer| pointer.0));
    }
    Ok(found)
}

/// A TIFF whose header is made to point at another page, since `image` only decodes the first.
struct TurnedTo {
    file: File,
    header: Vec<u8>,
}

impl TurnedTo {
    fn new(mut file: File, directory: Option<u64>) -> io::Result<Self> {
        let Some(directory) = directory else { return Ok(Self { file, header: Vec::new() }) };
        let mut header = vec![0; 8];
        file.read_exact(&mut header).and_then(|()| file.rewind())?;
        // The pointer has 4 bytes at offset 4, or in a BigTIFF 8 at offset 8.
        let width = if header[2..4].contains(&43) { 8 } else { 4 };
        header.truncate(width);
        match header[0] {
            b'I' => header.extend(&directory.to_le_bytes()[..width]),
            _ => header.extend(&directory.to_be_bytes()[8 - width..]),
        }
        Ok(Self { file, header })
    }
}

impl Read for TurnedTo {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let position = self.file.stream_position()? as usize;
        let count = self.file.read(buffer)?;
        buffer[..count].iter_mut().zip(self.header.iter().skip(position)).for_each(|(byte, patch)| *byte = *patch);
        Ok(count)
    }
}

impl Seek for TurnedTo {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        self.file.seek(to)
    }
}

/// The files that a path with one `*` stands for, with `slice_9` before `slice_10`.
fn matching(pattern: &Path) -> Result<Vec<PathBuf>> {
    let Some((prefix, suffix)) = pattern.file_name().and_then(|name| name.to_str()?.split_once('*')) else {
        return Ok(vec![pattern.into()]);
    };
    let entries =
        fs::read_dir(pattern.parent().unwrap_or(pattern)).map_err(|cause| Error::unreadable(pattern, cause))?;
    let keyed = |entry: fs::DirEntry| {
        let middle = entry.file_name().to_str()?.strip_prefix(prefix)?.strip_suffix(suffix)?.as_bytes().to_vec();
        let runs = middle.chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit()).map(String::from_utf8_lossy);
        let key: String = runs
            .map(|run| if run.as_bytes()[0].is_ascii_digit() { format!("{run:0>20}") } else { run.into() })
            .collect();
        // Hidden files, such as the `._` twins that macOS leaves, are not slices.
        (!entry.file_name().as_encoded_bytes().starts_with(b".")).then(|| (key, entry.path()))
    };
    let mut found: Vec<(String, PathBuf)> = entries.flatten().filter_map(keyed).collect();
    found.sort();
    if found.is_empty() {
        Err(Error::unreadable(pattern, "no file matches"))
    } else {
        Ok(found.into_iter().map(|pair| pair.1).collect())
    }
}
