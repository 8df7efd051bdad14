//! A canvas with its title and its legend, and room for a field.

use super::{
    Look,
    canvas::{Canvas, label},
    look::category,
};
use crate::{crystal::Symmetry, error::Result};
use plotters::style::text_anchor::HPos;

/// What the colours mean.
pub(super) enum Legend<'a> {
    /// A colour bar: its name, the values at its ends, and the colour at each share of the way.
    Bar(&'a str, [f64; 2], &'a dyn Fn(f64) -> [u8; 3]),
    /// The name of each category.
    Swatches(Vec<&'a str>),
    /// The triangle of an inverse pole figure.
    Poles(Symmetry),
    /// No legend, since the colours only tell neighbours apart.
    None,
}

pub(super) struct Sheet {
    pub canvas: Canvas,
    /// The top left of the field.
    pub corner: [u32; 2],
    /// The height of a line of text.
    pub unit: u32,
}

impl Sheet {
    pub fn new(look: &Look, [width, height]: [u32; 2], title: &str, legend: Legend) -> Result<Self> {
        let unit = (look.size as u32 / 28).max(12);
        let lines = if let Legend::Swatches(names) = &legend {
            names.len() as u32 * 9 / 8 + 1
        } else if let Legend::Poles(_) = legend {
            8
        } else {
            0
        };
        let left = 4 * unit;
        let top = 5 * unit / 2;
        let room = [width.max(12 * unit), height.max(lines.max(6) * unit)];
        let right = if let Legend::None = legend { 2 * unit } else { 13 * unit / 2 };
        let canvas = Canvas::new(left + room[0] + right, top + room[1] + 2 * unit);
        let mut sheet = Self { canvas, corner: [left + (room[0] - width) / 2, top + (room[1] - height) / 2], unit };
        sheet.canvas.write(title, [left, top / 2], 5 * unit / 4, HPos::Left)?;

        let bar = left + room[0] + unit;
        let words = left + room[0] + 5 * unit / 2;
        match legend {
            Legend::Bar(name, [low, high], colour) => {
                let colours: Vec<[u8; 3]> =
                    (0..room[1]).map(|y| colour(1.0 - f64::from(y) / f64::from(room[1] - 1))).collect();
                sheet.canvas.fill([bar, top], [unit, room[1]], |_, y| colours[y as usize]);
                sheet.canvas.outline([bar, top], [unit, room[1]])?;
                sheet.write(name, [bar + unit / 2, top - unit], HPos::Center)?;
                let labels = [high, low.midpoint(high), low].map(label);
                let size =
                    labels.iter().fold(unit, |size, label| sheet.canvas.fitting_size(label, words, size, HPos::Left));
                for (half, label) in (0..).zip(&labels) {
                    sheet.canvas.write(label, [words, top + half * room[1] / 2], size, HPos::Left)?;
                }
            }
            Legend::Swatches(names) => {
                for (index, name) in names.into_iter().enumerate() {
                    let y = top + index as u32 * unit * 9 / 8;
                    sheet.canvas.fill([bar, y], [unit; 2], |_, _| category(index));
                    sheet.write(name, [words, y + unit / 2], HPos::Left)?;
                }
            }
            Legend::Poles(symmetry) => super::orientations::key(&mut sheet, [bar, top], symmetry)?,
            Legend::None => (),
        }
        Ok(sheet)
    }

    pub fn write(&mut self, text: &str, place: [u32; 2], align: HPos) -> Result<()> {
        self.canvas.write(text, place, self.unit, align)
    }
}
