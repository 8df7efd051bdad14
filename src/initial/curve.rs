//! A closed parametric curve, as a polygon.

use super::{
    surface::{MAX_COORDINATE, Profile, Segment},
    tree::{Bounds, Item},
};
use crate::{formula::Expr, model::spread, text};
use glam::DVec3;
use std::f64::consts::TAU;

/// The number of segments before any is halved. It is prime, so that no wave of a round frequency hides between the
/// samples.
const FIRST_SEGMENTS: usize = 1021;
const MAX_SEGMENTS: usize = 1 << 20;
const MAX_HALVINGS: usize = 40;
/// How far the curve may stray from a segment, in cells.
const TOLERANCE: f64 = 1e-4;
/// How far apart the curve's ends may be, relative to its size. It is loose, since a root of `sin(2 pi)` is far above
/// rounding.
const MAX_GAP: f64 = 1e-3;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Curve {
    /// x and y, as formulas in one variable that runs from 0 to 2 pi.
    pub coordinates: [Expr; 2],
    pub profile: Profile,
}

impl Curve {
    fn points(&self, parameters: &[f64]) -> Result<Vec<DVec3>, String> {
        let [xs, ys] = self.coordinates.each_ref().map(|formula| formula.at_each(parameters));
        let point = |((x, y), s): ((f64, f64), &f64)| match x.abs() < MAX_COORDINATE && y.abs() < MAX_COORDINATE {
            true => Ok(DVec3::new(x, y, 0.0)),
            false => {
                let [x, y, s] = [x, y, *s].map(|number| text::significant(number, 6));
                Err(format!("the curve is undefined or too far out at s = {s}: ({x}, {y})"))
            }
        };
        xs.into_iter().zip(ys).zip(parameters).map(point).collect()
    }

    /// The curve as a polygon. Segments are halved until they follow it, for cells of the size `spacing`.
    pub(super) fn segments(&self, spacing: f64) -> Result<Vec<Segment>, String> {
        let parameters = spread(0.0, TAU, FIRST_SEGMENTS);
        let points = self.points(&parameters)?;
        let mut rough: Vec<Segment> = points.array_windows().copied().collect();
        let closing = [points[FIRST_SEGMENTS], points[0]];
        let Bounds { low, high } = Bounds::of(&rough);
        if closing[0].distance(closing[1]) > MAX_GAP * low.distance(high) {
            let [end, start] = closing.map(|end| [end.x, end.y].map(|part| text::significant(part, 6)).join(", "));
            return Err(format!("the curve is not closed: it is at ({start}) for s = 0, and at ({end}) for s = 2 pi"));
        }

        let mut done = vec![closing];
        let mut starts = parameters;
        let mut width = TAU / FIRST_SEGMENTS as f64;
        starts.pop();
        for _ in 0..MAX_HALVINGS {
            width /= 2.0;
            let middles = self.points(&starts.iter().map(|start| start + width).collect::<Vec<_>>())?;
            for ((segment, start), middle) in
                std::mem::take(&mut rough).into_iter().zip(std::mem::take(&mut starts)).zip(middles)
            {
                if segment.distance_squared(middle).sqrt() <= TOLERANCE * spacing {
                    done.push(segment);
                } else {
                    rough.extend([[segment[0], middle], [middle, segment[1]]]);
                    starts.extend([start, start + width]);
                }
            }
            if rough.is_empty() || done.len() + rough.len() > MAX_SEGMENTS {
                break;
            }
        }
        match starts.first() {
            None => Ok(done),
            Some(&s) => Err(format!(
                "the curve cannot be followed near s = {}: it is unbounded, or needs more than {MAX_SEGMENTS} segments",
                text::rounded(s)
            )),
        }
    }
}
