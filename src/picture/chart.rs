//! Line plots.

use super::{
    canvas::{Canvas, FONT, INK, failure, label},
    look::category,
};
use crate::error::Result;
use plotters::prelude::*;

pub(crate) struct Chart<'a> {
    pub title: &'a str,
    /// The labels and the ranges of the axes, x first.
    pub labels: [&'a str; 2],
    pub ranges: [[f64; 2]; 2],
    /// Whether both axes are logarithmic. Points are then marked too.
    pub is_logarithmic: bool,
    pub lines: Vec<Line>,
    /// The width in pixels.
    pub width: usize,
}

pub(crate) struct Line {
    /// The line's name in the legend, or empty for no entry.
    pub name: String,
    pub points: Vec<[f64; 2]>,
}

/// Lines are drawn at this many times the size and shrunk, which smooths them.
const OVERSAMPLING: u32 = 2;

impl Chart<'_> {
    pub fn png(&self) -> Result<Vec<u8>> {
        let size = [self.width, self.width * 5 / 8].map(|pixels| pixels as u32);
        let mut canvas = Canvas::new(OVERSAMPLING * size[0], OVERSAMPLING * size[1]);
        self.draw(&mut canvas, (OVERSAMPLING * size[0] / 40).max(8)).map_err(failure)?;
        Canvas(image::imageops::thumbnail(&canvas.0, size[0], size[1])).png()
    }

    /// `unit` is the height of a line of text.
    fn draw(&self, canvas: &mut Canvas, unit: u32) -> Result<(), Box<dyn std::error::Error>> {
        let placed = |value: f64| if self.is_logarithmic { value.log10() } else { value };
        let [x_range, y_range] = self.ranges.map(|range| match range.map(placed) {
            [low, high] if self.is_logarithmic => low.floor()..high.ceil().max(low.floor() + 1.0),
            [low, high] => low..high,
        });
        let ticks = |range: &std::ops::Range<f64>| {
            if self.is_logarithmic { (range.end - range.start + 1.0).min(9.0) as usize } else { 7 }
        };
        let x_ticks = ticks(&x_range);
        let y_ticks = ticks(&y_range);
        let tick = |value: &f64| label(if self.is_logarithmic { 10f64.powf(*value) } else { *value });
        let area = canvas.area();
        let font = (FONT, unit).into_font().color(&INK);
        let mut chart = ChartBuilder::on(&area)
            .margin(unit / 2)
            .margin_right(2 * unit)
            .caption(self.title, (FONT, unit * 5 / 4).into_font().color(&INK))
            .x_label_area_size(unit * 5 / 2)
            .y_label_area_size(unit * 9 / 2)
            .build_cartesian_2d(x_range, y_range)?;
        chart
            .configure_mesh()
            .x_desc(self.labels[0])
            .y_desc(self.labels[1])
            .x_labels(x_ticks)
            .y_labels(y_ticks)
            .x_label_formatter(&tick)
            .y_label_formatter(&tick)
            .label_style(font.clone())
            .max_light_lines(0)
            .bold_line_style(RGBColor(225, 225, 225).stroke_width(2))
            .axis_style(INK.stroke_width(2))
            .draw()?;
        for (line, colour) in
            self.lines.iter().zip((0..).map(category).map(|[red, green, blue]| RGBColor(red, green, blue)))
        {
            let points = || line.points.iter().map(|point| (placed(point[0]), placed(point[1])));
            let stroke = colour.stroke_width(unit.div_ceil(8));
            let drawn = chart.draw_series(LineSeries::new(points(), stroke))?;
            if !line.name.is_empty() {
                drawn.label(&line.name).legend(move |(x, y)| PathElement::new([(x, y), (x + unit as i32, y)], stroke));
            }
            if self.is_logarithmic {
                chart.draw_series(points().map(|point| Circle::new(point, unit / 4, colour.filled())))?;
            }
        }
        if self.lines.iter().any(|line| !line.name.is_empty()) {
            let mut legend = chart.configure_series_labels();
            legend.position(SeriesLabelPosition::UpperLeft).legend_area_size(3 * unit / 2).label_font(font);
            legend.background_style(WHITE.mix(0.6)).draw()?;
        }
        Ok(())
    }
}
