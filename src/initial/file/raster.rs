//! One decoded picture, and the decoding of PNG and JPEG.

use super::{MAX_IN_A_LAYER, mapping::Shading};
use image::{ColorType, DynamicImage, ImageDecoder, ImageFormat, ImageReader, metadata::Orientation};
use std::{
    error::Error,
    fs::{self, File},
    io::{self, BufRead, BufReader, Seek},
    path::Path,
};

pub(super) type Decoded<T> = Result<T, Box<dyn Error>>;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Alpha {
    None,
    Straight,
    Premultiplied,
}

pub(super) struct Raster {
    /// Width and height, as stored.
    pub size: [usize; 2],
    /// The samples of a pixel, without the alpha, which follows them.
    pub bands: usize,
    pub is_colour: bool,
    pub alpha: Alpha,
    pub shading: Option<Shading>,
    /// The Exif orientation, from 1 to 8.
    pub orientation: u8,
    /// The stored value at a column, a row and a band.
    pub sample: Box<dyn Fn(usize, usize, usize) -> f64>,
}

/// The grey of a colour, with the weights of Rec. 709.
pub(super) fn luminance([red, green, blue]: [f64; 3]) -> f64 {
    // In this form a grey keeps its value exactly.
    green + 0.2126 * (red - green) + 0.0722 * (blue - green)
}

pub(super) fn check_size(width: u32, height: u32) -> Decoded<[usize; 2]> {
    match (1..=MAX_IN_A_LAYER as u64).contains(&(u64::from(width) * u64::from(height))) {
        true => Ok([width as usize, height as usize]),
        false => Err(format!("it has {width} x {height} pixels, and the limit is {MAX_IN_A_LAYER} in all").into()),
    }
}

/// Sample `number` of a row whose samples have `bits` bits each, up to 8, packed from the highest bit on.
pub(super) fn packed(row: &[u8], number: usize, bits: usize) -> f64 {
    f64::from(row[number * bits / 8] >> (8 - bits - number * bits % 8) & (u8::MAX >> (8 - bits)))
}

impl Raster {
    /// Its size when upright, and its values from the bottom row up. What is transparent is white.
    pub fn values(&self, channel: Option<usize>) -> Decoded<([usize; 2], Vec<f64>)> {
        let bands = self.bands;
        match channel {
            Some(channel) if channel >= bands => {
                return Err(format!("it has {bands} channel(s), and `channel` counts from 0").into());
            }
            None if bands > 1 && !self.is_colour => {
                return Err(format!("it has {bands} channels; choose one, as in `channel = 0`").into());
            }
            _ => (),
        }
        let stored = |x: usize, y: usize| {
            let sample = |band: usize| (self.sample)(x, y, band);
            let grey = if self.is_colour && channel.is_none() {
                luminance([0, 1, 2].map(sample))
            } else {
                sample(channel.unwrap_or(0))
            };
            let (Some(Shading::Levels([black, white])), false) = (&self.shading, self.alpha == Alpha::None) else {
                return grey;
            };
            let opacity = sample(bands) / black.max(*white);
            (if self.alpha == Alpha::Straight { opacity * grey } else { grey }) + (1.0 - opacity) * white
        };
        let [width, height] = self.size;
        let is_transposed = self.orientation >= 5;
        let size = if is_transposed { [height, width] } else { self.size };
        let upright = |x: usize, y: usize| {
            let (x, y) = if is_transposed { (y, x) } else { (x, y) };
            let x = if matches!(self.orientation, 2 | 3 | 7 | 8) { width - 1 - x } else { x };
            stored(x, if matches!(self.orientation, 3 | 4 | 6 | 7) { height - 1 - y } else { y })
        };
        let mut values = Vec::with_capacity(width * height);
        (0..size[1]).rev().for_each(|y| values.extend((0..size[0]).map(|x| upright(x, y))));
        Ok((size, values))
    }

    /// Decodes with the `image` crate, which gives colours and not a palette's stored indices.
    pub fn of_colours(source: impl BufRead + Seek, format: Option<ImageFormat>) -> Decoded<Self> {
        let mut reader = ImageReader::new(source).with_guessed_format()?;
        format.into_iter().for_each(|format| reader.set_format(format));
        let mut limits = image::Limits::default();
        limits.max_alloc = Some(16 * MAX_IN_A_LAYER as u64);
        reader.limits(limits);
        let mut decoder = reader.into_decoder()?;
        let (width, height) = decoder.dimensions();
        let colour = decoder.color_type();
        let size = check_size(width, height)?;
        let orientation = decoder.orientation()?.to_exif();
        let is_narrow = matches!(colour, ColorType::L8 | ColorType::La8 | ColorType::Rgb8 | ColorType::Rgba8);
        let pixels = DynamicImage::from_decoder(decoder)?.into_rgba16();
        let unit = if is_narrow { 257.0 } else { 1.0 };
        let bands = if colour.has_color() { 3 } else { 1 };
        Ok(Self {
            size,
            bands,
            is_colour: colour.has_color(),
            alpha: if colour.has_alpha() { Alpha::Straight } else { Alpha::None },
            shading: Some(Shading::Levels([0.0, 65535.0 / unit])),
            orientation,
            sample: Box::new(move |x, y, band| {
                f64::from(pixels[(x as u32, y as u32)][if band == bands { 3 } else { band }]) / unit
            }),
        })
    }

    /// Decodes a PNG or a JPEG, whatever its extension.
    pub fn read(path: &Path) -> Decoded<Self> {
        let open = || File::open(path).map(BufReader::new);
        match ImageReader::new(open()?).with_guessed_format()?.format() {
            Some(ImageFormat::Jpeg) => check_jpeg_ends(path)?,
            Some(ImageFormat::Png) => {
                if let Some(raster) = plain_png(png_reader(path)?)? {
                    return Ok(raster);
                }
            }
            _ => (),
        }
        Self::of_colours(open()?, None)
    }
}

/// Whether a file holds a JPEG, whatever its extension.
pub(super) fn is_jpeg(path: &Path) -> bool {
    let reader = File::open(path).and_then(|file| ImageReader::new(BufReader::new(file)).with_guessed_format());
    reader.is_ok_and(|reader| reader.format() == Some(ImageFormat::Jpeg))
}

fn png_reader(path: &Path) -> Decoded<png::Reader<BufReader<File>>> {
    let mut decoder =
        png::Decoder::new_with_limits(BufReader::new(File::open(path)?), png::Limits { bytes: 16 * MAX_IN_A_LAYER });
    let header = decoder.read_header_info()?;
    check_size(header.width, header.height)?;
    Ok(decoder.read_info()?)
}

/// The palette of a PNG, or `None` if it has none or is no PNG.
pub(super) fn png_palette(path: &Path) -> Option<Shading> {
    palette(png_reader(path).ok()?.info())
}

fn palette(info: &png::Info) -> Option<Shading> {
    let colours = info.palette.as_ref().filter(|_| info.color_type == png::ColorType::Indexed)?.as_chunks::<3>().0;
    let shade = |(number, colour): (usize, &[u8; 3])| {
        let opacity =
            info.trns.as_ref().and_then(|alphas| alphas.get(number)).map_or(1.0, |&alpha| f64::from(alpha) / 255.0);
        opacity * luminance(colour.map(f64::from)) / 255.0 + (1.0 - opacity)
    };
    Some(Shading::Palette(colours.iter().enumerate().map(shade).collect()))
}

/// Decodes a PNG with one stored number for each pixel: a grey, or an index into a palette. `None` for any other.
fn plain_png(mut reader: png::Reader<BufReader<File>>) -> Decoded<Option<Raster>> {
    let info = reader.info();
    let bits = info.bit_depth as usize;
    let size = [info.width as usize, info.height as usize];
    let is_grey = info.color_type == png::ColorType::Grayscale && info.trns.is_none();
    if info.animation_control.is_some_and(|animation| animation.num_frames > 1) {
        return Err("it is animated; save the slices as a TIFF stack, or one to a file".into());
    }
    let Some(shading) = palette(info).or(is_grey.then(|| Shading::Levels([0.0, f64::from((1u32 << bits) - 1)]))) else {
        return Ok(None);
    };
    let orientation =
        info.exif_metadata.as_ref().and_then(|exif| Orientation::from_exif_chunk(exif)).map_or(1, Orientation::to_exif);
    let mut bytes = vec![0; reader.output_buffer_size().ok_or("it is too large")?];
    let row = reader.next_frame(&mut bytes)?.line_size;
    let sample = Box::new(move |x: usize, y: usize, _| match bits {
        16 => f64::from(u16::from_be_bytes([0, 1].map(|byte| bytes[y * row + 2 * x + byte]))),
        _ => packed(&bytes[y * row..], x, bits),
    });
    Ok(Some(Raster {
        size,
        bands: 1,
        is_colour: false,
        alpha: Alpha::None,
        shading: Some(shading),
        orientation,
        sample,
    }))
}

/// Refuses a truncated JPEG, whose missing part the decoder would fill in silently.
fn check_jpeg_ends(path: &Path) -> io::Result<()> {
    let bytes = fs::read(path)?;
    let last = |marker: u8| bytes.windows(2).rposition(|pair| pair == [0xff, marker]);
    let start_of_scan = last(0xda);
    let end_of_image = last(0xd9);
    if end_of_image > start_of_scan { Ok(()) } else { Err(io::ErrorKind::UnexpectedEof.into()) }
}
