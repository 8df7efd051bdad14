//! A sheet of pixels that can be written on, in the font that is built in.

use crate::error::{Error, Result};
use image::{
    ImageEncoder, Rgb, RgbImage,
    codecs::png::{CompressionType, FilterType, PngEncoder},
};
use plotters::{
    coord::Shift,
    prelude::*,
    style::text_anchor::{HPos, Pos, VPos},
};
use std::sync::Once;

pub(super) const INK: RGBColor = RGBColor(40, 40, 40);
pub(super) const FONT: &str = "sans-serif";

pub(super) struct Canvas(pub RgbImage);

impl Canvas {
    pub fn new(width: u32, height: u32) -> Self {
        static REGISTER: Once = Once::new();
        REGISTER.call_once(|| {
            // It has Latin-1, Greek, raised digits and the minus sign.
            let font = include_bytes!("../../assets/dejavu-sans-subset.ttf");
            assert!(plotters::style::register_font(FONT, FontStyle::Normal, font).is_ok(), "the font is built in");
        });
        Self(RgbImage::from_pixel(width, height, Rgb([255; 3])))
    }

    /// Joins panels into one canvas, in rows of up to three.
    pub fn side_by_side(mut panels: Vec<Self>) -> Self {
        let larger =
            |[width, height]: [u32; 2], panel: &Self| [width.max(panel.0.width()), height.max(panel.0.height())];
        let [width, height] = panels.iter().fold([0; 2], larger);
        let count = panels.len() as u32;
        if count == 1 {
            return panels.remove(0);
        }
        let columns = if count == 4 { 2 } else { count.min(3) };
        let mut whole = Self::new(columns * width, count.div_ceil(columns) * height);
        for (index, panel) in (0..).zip(&panels) {
            let [left, top] = [index % columns * width, index / columns * height].map(i64::from);
            image::imageops::replace(&mut whole.0, &panel.0, left, top);
        }
        whole
    }

    pub fn area(&mut self) -> DrawingArea<BitMapBackend<'_>, Shift> {
        let size = self.0.dimensions();
        BitMapBackend::with_buffer(&mut self.0, size).into_drawing_area()
    }

    /// Colours a block of pixels. `colour_at` counts from the block's top left.
    pub fn fill(&mut self, [left, top]: [u32; 2], [width, height]: [u32; 2], colour_at: impl Fn(u32, u32) -> [u8; 3]) {
        for (x, y) in (0..height).flat_map(|y| (0..width).map(move |x| (x, y))) {
            self.0.put_pixel(left + x, top + y, Rgb(colour_at(x, y)));
        }
    }

    /// Draws a line round a block of pixels, just outside it.
    pub fn outline(&mut self, [left, top]: [u32; 2], [width, height]: [u32; 2]) -> Result<()> {
        let corners = [(left - 1, top - 1), (left + width, top + height)].map(|(x, y)| (x as i32, y as i32));
        self.area().draw(&Rectangle::new(corners, INK)).map_err(failure)
    }

    /// The largest size, up to `size`, at which a text that is aligned at `x` stays on the canvas.
    pub fn fitting_size(&self, text: &str, x: u32, size: u32, align: HPos) -> u32 {
        const MARGIN: u32 = 2;
        let [left, right] = [x, self.0.width().saturating_sub(x)].map(|room| room.saturating_sub(MARGIN));
        let room = match align {
            HPos::Left => right,
            HPos::Center => 2 * left.min(right),
            HPos::Right => left,
        };
        let fits = |&size: &u32| (FONT, size).into_font().box_size(text).is_ok_and(|(width, _)| width <= room);
        (1..=size).rev().find(fits).unwrap_or(size)
    }

    /// Writes one line of text, centred on `y`. One that is too long shrinks, since all frames must be of one size.
    pub fn write(&mut self, text: &str, [x, y]: [u32; 2], size: u32, align: HPos) -> Result<()> {
        let size = self.fitting_size(text, x, size, align);
        let style = (FONT, size).into_font().color(&INK).pos(Pos::new(align, VPos::Center));
        self.area().draw_text(text, &style, (x as i32, y as i32)).map_err(failure)
    }

    pub fn png(&self) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        PngEncoder::new_with_quality(&mut bytes, CompressionType::Fast, FilterType::Paeth)
            .write_image(&self.0, self.0.width(), self.0.height(), image::ExtendedColorType::Rgb8)
            .map_err(failure)?;
        Ok(bytes)
    }
}

pub(super) fn failure(cause: impl std::fmt::Display) -> Error {
    Error::Failure(format!("cannot draw a picture: {cause}"))
}

/// A number for an axis, with a true minus.
pub(super) fn label(value: f64) -> String {
    crate::text::significant(value + 0.0, 4).replace('-', "\u{2212}")
}
