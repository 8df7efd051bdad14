//! Pictures of frames, and charts. Knows no back end: volumes go to a [`Painter`].

mod camera;
mod canvas;
pub(crate) mod chart;
mod figure;
mod look;
mod sketch;

pub(crate) use look::{COLOUR_MAPS, ColourRange, Look, Phase, Slice};
pub(crate) use sketch::Sketch;

use crate::{error::Result, grid::Grid, plan::scene::Painter};

/// Draws all the frames of one run, alike.
pub(crate) struct Artist {
    pub grid: Grid,
    pub look: Look,
    /// The values at the two ends of the colour map.
    pub range: [f64; 2],
    /// The value that parts the phases, and the side of it that 3D views draw as solid.
    pub level: f64,
    pub solid: Phase,
    pub painter: Box<dyn Painter>,
}

impl Artist {
    pub fn sketch(&self) -> Sketch {
        Sketch::new(&self.grid, &self.look, self.range)
    }

    /// A PNG file of a sketch that has taken in its whole frame.
    pub fn draw(&mut self, sketch: &Sketch, time: f64) -> Result<Vec<u8>> {
        let title = format!("t = {}", crate::text::significant(time, 6));
        match sketch.axes.len() {
            0 | 1 => figure::curve(self, sketch, &title),
            2 => figure::plane(self, sketch, &title),
            _ => figure::volume(self, sketch, &title),
        }
    }
}
