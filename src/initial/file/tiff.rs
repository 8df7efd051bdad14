//! Finds the slices of a TIFF, and decodes them. What the `tiff` crate does not know is patched as it reads.

use super::{
    mapping::Shading,
    raster::{self, Alpha, Decoded, Raster},
};
use std::{
    fs::File,
    io::{self, BufReader, Read, Seek, SeekFrom},
    path::Path,
};
use tiff::{
    ColorType,
    decoder::{ChunkType, Decoder, DecodingResult, Limits},
    tags::Tag,
};

const MAX_PAGES: usize = 100_000;
const IMAGE_DEPTH: Tag = Tag::Unknown(32997);
const VOLUME: &str = "its one page is a volume; save it as a stack of pages";
/// Values of the tag `PhotometricInterpretation`.
const WHITE_IS_ZERO: u16 = 0;
const BLACK_IS_ZERO: u16 = 1;
const PALETTE: u16 = 3;
const Y_CB_CR: u16 = 6;

#[derive(Clone, Copy)]
pub(super) struct Page {
    /// The offset of the page's image file directory.
    directory: u64,
    /// How far the page's pixels lie behind those that the directory points to. Past 4 GB, ImageJ writes only the first
    /// directory.
    shift: u64,
}

/// The pages that hold one channel's slices, and the channel that is still to be picked from each pixel's samples.
/// `None` if the file is no TIFF.
pub(super) fn pages(path: &Path, channel: Option<usize>, layers: usize) -> Decoded<Option<(Vec<Page>, Option<usize>)>> {
    let mut file = File::open(path)?;
    let mut magic = [0; 2];
    if file.read_exact(&mut magic).and_then(|()| file.rewind()).is_err() || ![*b"II", *b"MM"].contains(&magic) {
        return Ok(None);
    }
    let length = file.metadata()?.len();
    // The `tiff` crate would miscount a volume's tiles before it tells any tag.
    if Patched::begins_with_volume(path).unwrap_or(false) {
        return Err(VOLUME.into());
    }
    let mut decoder = Decoder::new(BufReader::new(file))?.with_limits(limits());
    let description = decoder.get_tag_ascii_string(Tag::ImageDescription).unwrap_or_default();
    let samples = decoder.find_tag_unsigned(Tag::SamplesPerPixel)?.unwrap_or(1);
    let too_many = || Err(format!("it has more pages than the limit of {MAX_PAGES}").into());
    let mut pages = Vec::new();
    for count in 1.. {
        // Thumbnails and masks have these bits.
        let is_slice = decoder.find_tag_unsigned::<u32>(Tag::NewSubfileType)?.unwrap_or(0) & 0b101 == 0;
        pages.extend(decoder.ifd_pointer().filter(|_| is_slice).map(|pointer| Page { directory: pointer.0, shift: 0 }));
        if !decoder.more_images() {
            break;
        } else if count == MAX_PAGES {
            return too_many();
        }
        decoder.next_image()?;
    }

    let mut axes = axes(&description, samples);
    let promised = axes.iter().fold(1usize, |count, axis| count.saturating_mul(axis.1));
    if promised > MAX_PAGES {
        return too_many();
    } else if let [first] = pages[..]
        && promised > 1
        && !is_packed(&mut decoder)?
        && decoder.get_chunk_type() == ChunkType::Strip
        && !description.contains("<OME")
    {
        let bytes = decoder.get_tag_u64_vec(Tag::StripByteCounts)?.into_iter().fold(0, u64::saturating_add);
        // A slice that is saved alone may keep the description of its stack.
        if bytes.saturating_mul(2) <= length {
            pages = (0..promised as u64).map(|number| Page { shift: number * bytes, ..first }).collect();
        }
    }
    match pages.len() {
        0 => return Err("it holds only a thumbnail".into()),
        1 => return Ok(Some((pages, channel))),
        count if count < promised => return Err(format!("it describes {promised} pages, but holds {count}").into()),
        count if count > promised && axes.len() > 1 => return Err("it holds several stacks; save one alone".into()),
        _ => (),
    }
    // Unless it is told otherwise, tifffile calls the slices of a plain stack channels.
    if axes == [('C', layers)] && channel.is_none() {
        axes.clear();
    }
    let (channels, others): (Vec<_>, Vec<_>) = axes.iter().enumerate().partition(|(_, (letter, _))| *letter == 'C');
    if others.len() > 1 {
        return Err("its pages run along two axes, such as z and time; save one stack alone".into());
    }
    let Some(&(number, &(_, count))) = channels.first() else { return Ok(Some((pages, channel))) };
    let stride: usize = axes[number + 1..].iter().map(|axis| axis.1).product();
    let channel = channel
        .filter(|&channel| channel < count)
        .ok_or(format!("it has {count} channels; choose one, from `channel = 0` to {}", count - 1))?;
    let chosen = pages.into_iter().enumerate().filter(|(page, _)| page / stride % count == channel);
    Ok(Some((chosen.map(|pair| pair.1).collect(), None)))
}

/// The letter and the length of each axis that the pages run along, slowest first, from the description that ImageJ,
/// OME or tifffile wrote.
fn axes(description: &str, samples: usize) -> Vec<(char, usize)> {
    let after = |key: &str| description.split_once(key).map_or("", |pair| pair.1);
    let count = |key: &str| {
        after(key).split(|sign: char| !sign.is_ascii_digit()).next().and_then(|digits| digits.parse().ok()).unwrap_or(1)
    };
    let mut axes: Vec<(char, usize)> = if description.starts_with("ImageJ") {
        let [frames, channels] = [count("\nframes="), count("\nchannels=")].map(|count: usize| count.max(1));
        vec![('T', frames), ('Z', count("\nslices=").max(count("\nimages=") / frames / channels)), ('C', channels)]
    } else if description.contains("<OME") {
        let order: Vec<char> = after("DimensionOrder=\"XY").chars().take(3).collect();
        let size = |axis: char| count(&format!(" Size{axis}=\"")) / if axis == 'C' { samples.max(1) } else { 1 };
        order.into_iter().rev().map(|axis| (axis, size(axis))).collect()
    } else {
        let json: serde_json::Value = serde_json::from_str(description).unwrap_or_default();
        let shape: Vec<usize> = serde_json::from_value(json["shape"].clone()).unwrap_or_default();
        let shape = if samples == 1 && shape.last() == Some(&1) { &shape[..shape.len() - 1] } else { &shape[..] };
        let leading = &shape[..shape.len().saturating_sub(2 + usize::from(samples > 1))];
        json["axes"].as_str().unwrap_or("").chars().chain(std::iter::repeat('Z')).zip(leading.iter().copied()).collect()
    };
    axes.retain(|axis| axis.1 > 1);
    axes
}

fn limits() -> Limits {
    let mut limits = Limits::default();
    limits.decoding_buffer_size = 16 * super::MAX_IN_A_LAYER;
    limits.intermediate_buffer_size = limits.decoding_buffer_size;
    limits.ifd_value_size = 64 << 20;
    limits
}

impl Page {
    pub fn palette(&self, path: &Path) -> Option<Shading> {
        palette(&mut Decoder::new(Patched::open(path, self.directory).ok()?).ok()?).ok()
    }

    pub fn read(&self, path: &Path) -> Decoded<Raster> {
        let mut file = Patched::open(path, self.directory)?;
        let interpretation = file.keep_stored_values(self.directory)?;
        let mut decoder = Decoder::new(file)?.with_limits(limits());
        let (width, height) = decoder.dimensions()?;
        let size = raster::check_size(width, height)?;
        if decoder.find_tag_unsigned::<u32>(IMAGE_DEPTH)?.is_some_and(|depth| depth > 1) {
            return Err(VOLUME.into());
        }
        // Colours in YCbCr may be stored for only some of the pixels.
        if !is_packed(&mut decoder)? && interpretation != Y_CB_CR {
            check_chunks(&mut decoder)?;
        }
        let (bits, samples, is_colour) = match decoder.colortype()? {
            ColorType::Gray(bits) => (bits, 1, false),
            ColorType::Multiband { bit_depth, num_samples } => (bit_depth, num_samples.into(), false),
            ColorType::RGB(bits) => (bits, 3, true),
            ColorType::RGBA(bits) => (bits, 4, true),
            _ => {
                return Raster::of_colours(
                    BufReader::new(Patched::open(path, self.directory)?),
                    Some(image::ImageFormat::Tiff),
                );
            }
        };
        if !bits.is_power_of_two() {
            return Err(format!("its samples have {bits} bits; save it with 8, 16 or 32").into());
        }
        let extra = decoder.find_tag_unsigned_vec::<u16>(Tag::ExtraSamples)?.unwrap_or_default();
        let alpha = match (extra.first(), samples - if is_colour { 3 } else { 1 }) {
            (Some(1), 1) => Alpha::Premultiplied,
            (Some(2), 1) => Alpha::Straight,
            (_, 1) if is_colour => Alpha::Straight,
            _ => Alpha::None,
        };
        let palette = (interpretation == PALETTE).then(|| palette(&mut decoder)).transpose()?;
        let orientation =
            decoder.find_tag_unsigned(Tag::Orientation)?.filter(|number| (1..=8).contains(number)).unwrap_or(1);
        // From here on, only pixels are read.
        decoder.inner().is_reversed = decoder.find_tag_unsigned::<u16>(Tag::FillOrder)? == Some(2);
        decoder.inner().shift = self.shift;
        let mut buffer = DecodingResult::U8(Vec::new());
        let layout = decoder.read_image_to_buffer(&mut buffer)?;
        if buffer.as_buffer(0).byte_len() < layout.complete_len {
            return Err("a page is larger than the limit of 4 GiB".into());
        }

        let white = match buffer {
            DecodingResult::U8(_) | DecodingResult::U16(_) => Some(f64::from((1u32 << bits) - 1)),
            DecodingResult::F32(_) if is_colour => Some(1.0),
            _ => None,
        };
        let levels =
            |white: f64| Shading::Levels(if interpretation == WHITE_IS_ZERO { [white, 0.0] } else { [0.0, white] });
        let bytes = usize::from(bits).div_ceil(8);
        let [row, plane] =
            [layout.row_stride, layout.plane_stride].map(|stride| stride.map_or(0, |stride| stride.get() / bytes));
        let sample = Box::new(move |x: usize, y: usize, band: usize| match layout.planes {
            1 => sample(&buffer, y * row, x * samples + band, bits),
            _ => sample(&buffer, band * plane + y * row, x, bits),
        });
        let bands = samples - usize::from(alpha != Alpha::None);
        Ok(Raster { size, bands, is_colour, alpha, shading: palette.or(white.map(levels)), orientation, sample })
    }
}

fn is_packed(decoder: &mut Decoder<impl Read + Seek>) -> Decoded<bool> {
    Ok(decoder.find_tag_unsigned::<u16>(Tag::Compression)?.is_some_and(|method| method != 1))
}

/// Refuses plain strips or tiles that are too short for their rows. The `tiff` crate would read on into what follows.
fn check_chunks(decoder: &mut Decoder<Patched>) -> Decoded<()> {
    let (width, height) = decoder.dimensions()?;
    let (chunk_width, chunk_height) = decoder.chunk_dimensions();
    let (name, tag) = match decoder.get_chunk_type() {
        ChunkType::Strip => ("strip", Tag::StripByteCounts),
        ChunkType::Tile => ("tile", Tag::TileByteCounts),
    };
    let is_planar = decoder.find_tag_unsigned::<u16>(Tag::PlanarConfiguration)? == Some(2);
    let samples = decoder.find_tag_unsigned::<u16>(Tag::SamplesPerPixel)?.filter(|_| !is_planar).unwrap_or(1);
    let bits = decoder.colortype()?.bit_depth();
    let row_bytes = (u64::from(chunk_width) * u64::from(samples) * u64::from(bits)).div_ceil(8);
    let [across, down] = [width.div_ceil(chunk_width), height.div_ceil(chunk_height)];
    for (chunk, bytes) in (0..).zip(decoder.get_tag_u64_vec(tag)?) {
        let rows = chunk_height.min(height - chunk / across % down * chunk_height);
        let held = bytes / row_bytes;
        if held < rows.into() {
            return Err(format!("it is damaged: a {name} should have {rows} rows, but holds {held}").into());
        }
    }
    Ok(())
}

/// Sample `number` of the row that begins at `start`.
fn sample(buffer: &DecodingResult, start: usize, number: usize, bits: u8) -> f64 {
    let at = start + number;
    match buffer {
        DecodingResult::U8(bytes) => raster::packed(&bytes[start..], number, bits.into()),
        DecodingResult::U16(values) => values[at].into(),
        DecodingResult::U32(values) => values[at].into(),
        DecodingResult::U64(values) => values[at] as f64,
        DecodingResult::I8(values) => values[at].into(),
        DecodingResult::I16(values) => values[at].into(),
        DecodingResult::I32(values) => values[at].into(),
        DecodingResult::I64(values) => values[at] as f64,
        DecodingResult::F16(values) => values[at].into(),
        DecodingResult::F32(values) => values[at].into(),
        DecodingResult::F64(values) => values[at],
    }
}

fn palette(decoder: &mut Decoder<Patched>) -> Decoded<Shading> {
    let colours = decoder.get_tag_u16_vec(Tag::ColorMap)?;
    // Some writers leave the colours at 8 bits, and ImageJ shifts those up.
    let white = if colours.iter().all(|&colour| colour < 256) {
        255.0
    } else if colours.iter().all(|colour| colour % 256 == 0) {
        65280.0
    } else {
        65535.0
    };
    let count = colours.len() / 3;
    let shade = |number: usize| raster::luminance([0, 1, 2].map(|band| colours[band * count + number].into())) / white;
    Ok(Shading::Palette((0..count).map(shade).collect()))
}

/// A TIFF with some bytes replaced.
struct Patched {
    file: BufReader<File>,
    position: u64,
    is_big_endian: bool,
    /// The bytes of a pointer: 4, or 8 in a BigTIFF.
    word: usize,
    patches: Vec<(u64, u8)>,
    /// Whether each byte begins with its lowest bit.
    is_reversed: bool,
    /// Added to every position that is sought; see [`Page::shift`].
    shift: u64,
}

impl Patched {
    /// Opens the file with its header patched to point at `directory`, which thus becomes the first page.
    fn open(path: &Path, directory: u64) -> io::Result<Self> {
        let mut file = BufReader::new(File::open(path)?);
        let mut header = [0; 4];
        file.read_exact(&mut header).and_then(|()| file.rewind())?;
        let is_big_endian = header[0] == b'M';
        let word = if header[2..].contains(&43) { 8 } else { 4 };
        let mut patched =
            Self { file, position: 0, is_big_endian, word, patches: Vec::new(), is_reversed: false, shift: 0 };
        patched.patch(word as u64, word, directory);
        Ok(patched)
    }

    /// Makes the `bytes` bytes at `at` read as `number`.
    fn patch(&mut self, at: u64, bytes: usize, number: u64) {
        let place = |byte: usize| at + if self.is_big_endian { bytes - 1 - byte } else { byte } as u64;
        let patches: Vec<_> = number
            .to_le_bytes()
            .into_iter()
            .take(bytes)
            .enumerate()
            .map(|(byte, value)| (place(byte), value))
            .collect();
        self.patches.extend(patches);
    }

    fn number(&mut self, at: u64, bytes: usize) -> io::Result<u64> {
        let mut number = [0; 8];
        self.seek(SeekFrom::Start(at)).and_then(|_| self.read_exact(&mut number[..bytes]))?;
        if self.is_big_endian {
            number[..bytes].reverse();
        }
        Ok(u64::from_le_bytes(number))
    }

    /// Where a directory holds the one number of a tag, and its bytes.
    fn place_of(&mut self, directory: u64, tag: Tag) -> io::Result<Option<(u64, usize)>> {
        let word = self.word as u64;
        let head = if self.word == 8 { 8 } else { 2 };
        for entry in 0..self.number(directory, head)?.min(u16::MAX.into()) {
            let entry = directory + head as u64 + entry * (4 + 2 * word);
            if self.number(entry, 2)? == u64::from(tag.to_u16()) {
                let is_short = self.number(entry + 2, 2)? == 3;
                return Ok(Some((entry + 4 + word, if is_short { 2 } else { 4 })));
            }
        }
        Ok(None)
    }

    fn begins_with_volume(path: &Path) -> io::Result<bool> {
        let mut file = Self { patches: Vec::new(), ..Self::open(path, 0)? };
        let directory = file.number(file.word as u64, file.word)?;
        file.place_of(directory, IMAGE_DEPTH)?.map_or(Ok(false), |(at, bytes)| Ok(file.number(at, bytes)? > 1))
    }

    /// The `tiff` crate refuses palettes, and inverts the values where white is zero. This patches both to pass for
    /// plain greys, and returns the file's own `PhotometricInterpretation`.
    fn keep_stored_values(&mut self, directory: u64) -> io::Result<u16> {
        let mut found = BLACK_IS_ZERO;
        if let Some((at, bytes)) = self.place_of(directory, Tag::PhotometricInterpretation)? {
            found = self.number(at, bytes)? as u16;
            if [WHITE_IS_ZERO, PALETTE].contains(&found) {
                self.patch(at, bytes, BLACK_IS_ZERO.into());
            }
        }
        self.rewind().map(|()| found)
    }
}

impl Read for Patched {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.file.read(buffer)?;
        let read = &mut buffer[..count];
        let start = self.position;
        self.position += count as u64;
        for &(at, byte) in self.patches.iter().filter(|patch| (start..self.position).contains(&patch.0)) {
            read[(at - start) as usize] = byte;
        }
        if self.is_reversed {
            read.iter_mut().for_each(|byte| *byte = byte.reverse_bits());
        }
        Ok(count)
    }
}

impl Seek for Patched {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let to = if let SeekFrom::Start(at) = to { SeekFrom::Start(at.saturating_add(self.shift)) } else { to };
        self.position = self.file.seek(to)?;
        Ok(self.position.saturating_sub(self.shift))
    }
}
