//! A field from the signed distance to a closed surface: segments in 2D, triangles in 3D.

use super::{
    fill_rows,
    tree::{Bounds, Item, Nearest, Tree},
};
use crate::{
    grid::{AXIS_NAMES, Grid},
    text,
};
use glam::DVec3;
use std::f64::consts::SQRT_2;

/// Past this argument tanh counts as 1, which it misses by 4e-9. That spares the far searches, which are the slow ones.
const SATURATED: f64 = 10.0;
/// The limit of a coordinate, since the distance to a triangle takes sixth powers of them.
pub(super) const MAX_COORDINATE: f64 = 1e40;

/// How a distance becomes a value.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Profile {
    /// The width of the tanh profile, or 0 for a sharp field.
    pub eps: f64,
    /// The values outside and inside.
    pub range: [f64; 2],
}

/// A segment or a triangle of a closed surface.
pub(super) trait Facet: Item {
    /// The x at which the line along x through `point` crosses the facet, and in which sense. A line through a corner
    /// or an edge is decided as if moved by a hair, so it crosses just one of the neighbours.
    fn crossing(&self, point: DVec3) -> Option<(f64, i32)>;
}

pub(super) type Segment = [DVec3; 2];
pub(super) type Triangle = [DVec3; 3];

impl Item for Segment {
    fn corners(&self) -> &[DVec3] {
        self
    }

    fn distance_squared(&self, point: DVec3) -> f64 {
        let edge = self[1] - self[0];
        let offset = point - self[0];
        let along = offset.dot(edge);
        let whole = edge.length_squared();
        let share = if along <= 0.0 { 0.0 } else { (along / whole).min(1.0) };
        (offset - share * edge).length_squared()
    }
}

impl Facet for Segment {
    fn crossing(&self, point: DVec3) -> Option<(f64, i32)> {
        let [a, b] = *self;
        let sense = i32::from(b.y > point.y) - i32::from(a.y > point.y);
        (sense != 0).then(|| (a.x + (point.y - a.y) / (b.y - a.y) * (b.x - a.x), sense))
    }
}

impl Item for Triangle {
    fn corners(&self) -> &[DVec3] {
        self
    }

    fn normal(&self) -> DVec3 {
        (self[1] - self[0]).cross(self[2] - self[0])
    }

    fn distance_squared(&self, point: DVec3) -> f64 {
        let [a, b, c] = *self;
        let normal = self.normal();
        // A triangle without area has the point beyond all of its edges.
        let is_beyond = |[from, to]: &Segment| (to - from).cross(point - from).dot(normal) <= 0.0;
        let to_edges = [[a, b], [b, c], [c, a]].into_iter().filter(is_beyond).map(|edge| edge.distance_squared(point));
        to_edges.reduce(f64::min).unwrap_or_else(|| (point - a).dot(normal).powi(2) / normal.length_squared())
    }
}

impl Facet for Triangle {
    fn crossing(&self, point: DVec3) -> Option<(f64, i32)> {
        let [a, b, c] = *self;
        let flat = |corner: DVec3| robust::Coord { x: corner.y, y: corner.z };
        let [(at_a, sense), (at_b, second), (at_c, third)] = [[b, c], [c, a], [a, b]].map(|[from, to]| {
            // Its sign is exact, so neighbours agree on the side of the edge that they share.
            let area = robust::orient2d(flat(from), flat(to), flat(point));
            let side = [area, from.z - to.z, to.y - from.y].into_iter().find(|&side| side != 0.0);
            (area, side.map_or(0, |side| side.signum() as i32))
        });
        (sense != 0 && sense == second && sense == third)
            .then(|| (a.x + (at_b * (b.x - a.x) + at_c * (c.x - a.x)) / (at_a + at_b + at_c), sense))
    }
}

pub(super) struct ClosedSurface<T> {
    tree: Tree<T>,
    profile: Profile,
}

impl<T: Facet> ClosedSurface<T> {
    pub fn new(facets: Vec<T>, profile: Profile) -> Self {
        Self { tree: Tree::new(facets), profile }
    }

    /// Fills in the cells from `first` on. A cell is inside if the surface winds round it, in either sense.
    pub fn fill(&self, grid: &Grid, first: usize, values: &mut [f64]) {
        let Profile { eps, range: [outside, inside] } = self.profile;
        fill_rows(grid, first, values, |start, values| {
            let mut crossings: Vec<_> =
                self.tree.along_x(start).iter().filter_map(|facet| facet.crossing(start)).collect();
            crossings.sort_by(|one, other| other.0.total_cmp(&one.0));
            let mut winding = 0;
            let mut previous = None;
            for (index, value) in values.iter_mut().enumerate() {
                let point = start.with_x(grid.axes[0].centre(index));
                while let Some((_, sense)) = crossings.pop_if(|crossing| crossing.0 <= point.x) {
                    winding += sense;
                }
                // The last cell's facet is nearly the best, which prunes most of the tree.
                let mut nearest = Nearest::within(SATURATED * SQRT_2 * eps);
                previous.into_iter().for_each(|facet| nearest.consider(facet, point));
                self.tree.search(point, &mut nearest);
                previous = nearest.item;
                let depth = previous.map_or(1.0, |_| (nearest.distance_squared.sqrt() / (SQRT_2 * eps)).tanh());
                let (own, other) = if winding == 0 { (outside, inside) } else { (inside, outside) };
                *value = own + 0.5 * (1.0 - depth) * (other - own);
            }
        });
    }

    /// Where the surface lies and where the grid does, for a message.
    pub fn whereabouts(&self, grid: &Grid) -> String {
        let Bounds { low, high } = self.tree.bounds();
        let spans = |ends: &dyn Fn(usize) -> [f64; 2]| {
            let span = |axis| format!("{} = {}", AXIS_NAMES[axis], ends(axis).map(text::rounded).join(" to "));
            (0..grid.axes.len()).map(span).collect::<Vec<_>>().join(", ")
        };
        let walls = |axis: usize| [grid.axes[axis].origin, grid.axes[axis].origin + grid.axes[axis].size];
        format!("spans {}, and the grid {}", spans(&|axis| [low[axis], high[axis]]), spans(&walls))
    }
}
