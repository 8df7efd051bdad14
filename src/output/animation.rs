//! `animation.gif`, from the pictures that were saved.

use super::{Folder, Record, atomic, record::selection};
use crate::{
    config::Format,
    error::{Error, Result},
    system::map_in_parallel,
};
use color_quant::NeuQuant;
use image::RgbaImage;
use std::path::PathBuf;

pub(super) const NAME: &str = "animation.gif";
const MOST_FRAMES: usize = 200;
/// How long the whole animation lasts, if the delays below allow. Times are in hundredths of a second.
const DURATION: usize = 600;
const SHORTEST_DELAY: usize = 4;
const LONGEST_DELAY: usize = 40;
/// The common palette is learnt from this many pictures, and about this many pixels of each.
const SAMPLED_PICTURES: usize = 4;
const SAMPLED_PIXELS: usize = 5000;

pub(super) fn write(folder: &Folder, record: &Record) -> Result<()> {
    let saved: Vec<PathBuf> = folder.saved(record, Format::Png).into_iter().map(|saved| saved.1).collect();
    let paths = selection(&saved, MOST_FRAMES);
    // A picture that a user has replaced or damaged is left out.
    let load = |path: &&PathBuf| image::open(path).ok().map(|picture| picture.into_rgba8());
    let sampled: Vec<RgbaImage> =
        map_in_parallel(selection(&paths, SAMPLED_PICTURES), load).into_iter().flatten().collect();
    let Some(size) = sampled.last().map(RgbaImage::dimensions) else { return Ok(()) };
    let (Ok(width), Ok(height)) = (u16::try_from(size.0), u16::try_from(size.1)) else { return Ok(()) };

    let palette = Palette::learn(&sampled);
    let delay = (DURATION / paths.len()).clamp(SHORTEST_DELAY, LONGEST_DELAY) as u16;
    let encode = |path: &&PathBuf| {
        let picture = load(path).filter(|picture| picture.dimensions() == size)?;
        let mut frame =
            gif::Frame { delay, ..gif::Frame::from_indexed_pixels(width, height, palette.indices(&picture), None) };
        frame.make_lzw_pre_encoded();
        Some(frame)
    };
    let mut frames: Vec<gif::Frame> = map_in_parallel(&paths, encode).into_iter().flatten().collect();
    frames.last_mut().into_iter().for_each(|last| last.delay += 100);
    let assemble = || {
        let mut encoder = gif::Encoder::new(Vec::new(), width, height, &palette.colours)?;
        encoder.set_repeat(gif::Repeat::Infinite)?;
        frames.iter().try_for_each(|frame| encoder.write_lzw_pre_encoded_frame(frame))?;
        encoder.into_inner()
    };
    let bytes = assemble().map_err(|cause| Error::Failure(format!("cannot make {NAME}: {cause}")))?;
    atomic::write_file(folder.path.join(NAME), &bytes)
}

/// The colours of the GIF. All frames share them, so that nothing flickers.
struct Palette {
    colours: Vec<u8>,
    learnt: NeuQuant,
}

const WHITE: [u8; 4] = [255; 4];

impl Palette {
    fn learn(pictures: &[RgbaImage]) -> Self {
        let sample = |picture: &RgbaImage| -> Vec<u8> {
            let stride = (picture.pixels().len() / SAMPLED_PIXELS) | 1;
            picture.pixels().step_by(stride).flat_map(|pixel| pixel.0).collect()
        };
        // The last entry is kept for the paper, which would otherwise come out a little grey.
        let learnt = NeuQuant::new(1, 255, &pictures.iter().flat_map(sample).collect::<Vec<_>>());
        Self { colours: [&learnt.color_map_rgb(), &WHITE[..3]].concat(), learnt }
    }

    fn indices(&self, picture: &RgbaImage) -> Vec<u8> {
        // The search is slow, so colours that agree in six bits of each channel share one.
        let bucket =
            |pixel: [u8; 4]| pixel[..3].iter().fold(0, |number, channel| number << 6 | usize::from(channel >> 2));
        let mut known = vec![None; 1 << 18];
        known[bucket(WHITE)] = Some(255);
        picture
            .pixels()
            .map(|pixel| *known[bucket(pixel.0)].get_or_insert_with(|| self.learnt.index_of(&pixel.0) as u8))
            .collect()
    }
}
