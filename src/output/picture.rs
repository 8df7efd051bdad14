//! A frame as a picture: x to the right and y up; in 3D the middle plane along z; in 1D a curve.

use crate::real::Samples;
use image::{Rgb, RgbImage};

/// Pictures are about this many pixels along their longer side.
const SIDE: usize = 512;
const LARGEST_SIDE: usize = 2048;

/// The cells that a picture shows, picked out of a passing frame.
pub(super) struct Slice {
    /// Of the plane in the frame.
    first: usize,
    width: usize,
    height: usize,
    /// Every this many cells along each axis are kept.
    stride: usize,
    values: Vec<f64>,
}

impl Slice {
    pub fn new([nx, ny, nz]: [usize; 3]) -> Self {
        let (first, height) = if ny > 1 { (nz / 2 * nx * ny, ny) } else { (0, nz) };
        Self { first, width: nx, height, stride: nx.max(height).div_ceil(LARGEST_SIDE), values: Vec::new() }
    }

    /// `piece` is whole rows, from cell `offset` on.
    pub fn take(&mut self, offset: usize, piece: &Samples) {
        let starts = (0..self.height).step_by(self.stride).map(|row| self.first + row * self.width);
        for start in starts.filter(|start| (offset..offset + piece.len()).contains(start)) {
            self.values.extend((0..self.width).step_by(self.stride).map(|x| piece.get(start - offset + x)));
        }
    }

    pub fn png(&self, [low, high]: [f64; 2]) -> Vec<u8> {
        let (width, height) = (self.width.div_ceil(self.stride), self.height.div_ceil(self.stride));
        let zoom = (SIDE / width.max(height)).max(1);
        let level =
            |x: u32, row: usize| ((self.values[row * width + x as usize / zoom] - low) / (high - low)).clamp(0.0, 1.0);
        let colour = |level: f64| Rgb(colorous::VIRIDIS.eval_continuous(level).as_array());
        let picture = RgbImage::from_fn(
            (width * zoom) as u32,
            if self.height == 1 { SIDE / 2 } else { height * zoom } as u32,
            |x, y| match self.height {
                1 if 1.0 - f64::from(y) / (SIDE / 2) as f64 > level(x, 0) => Rgb([255; 3]),
                1 => colour(level(x, 0)),
                _ => colour(level(x, height - 1 - y as usize / zoom)),
            },
        );
        let mut bytes = std::io::Cursor::new(Vec::new());
        picture.write_to(&mut bytes, image::ImageFormat::Png).expect("writing to memory cannot fail");
        bytes.into_inner()
    }
}
