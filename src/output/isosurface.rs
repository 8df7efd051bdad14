//! Marching cubes without a table: the surface is traced on each face of a cube, and the pieces are
//! joined into loops. A face is traced alike from both sides, so the surface is closed.

use crate::{
    error::{Error, Result},
    grid::{Axis, Grid},
};
use glam::DVec3;

#[derive(Clone, Copy)]
pub(super) struct Corner {
    pub position: DVec3,
    /// The field's distance from the level, positive within the solid.
    pub depth: f64,
}

/// Corner `i` of a cube is at the high end of axis `a` if bit `a` of `i` is set. These are its faces,
/// the low and the high one of each axis, anticlockwise from outside.
const FACES: [[usize; 4]; 6] = [[0, 4, 6, 2], [1, 3, 7, 5], [0, 1, 5, 4], [2, 6, 7, 3], [0, 2, 3, 1], [4, 5, 7, 6]];

/// Vertices keep this share of an edge off the corners, where several would coincide. Far from the origin, the rounding
/// of f32 calls for more.
const CLEARANCE: f64 = 2e-3;
/// With a larger clearance, an interface would be drawn visibly out of its place.
const MOST_CLEARANCE: f64 = 0.25;

/// The share of an edge that vertices keep off the corners on this grid. Refuses a grid too far from the origin.
pub(crate) fn clearance(grid: &Grid) -> Result<f64> {
    let of_axis = |axis: &Axis| {
        let farthest = axis.origin.abs().max((axis.origin + axis.size).abs());
        // Next to a wall, an edge is half a cell long.
        4.0 * farthest.log2().floor().exp2() * f64::from(f32::EPSILON) / axis.spacing()
    };
    let far = "the grid lies too far from the origin for the 32-bit numbers of an STL file; move `grid.origin` nearer, or leave out `stl`";
    Some(grid.axes.iter().map(of_axis).fold(CLEARANCE, f64::max))
        .filter(|&share| share <= MOST_CLEARANCE)
        .ok_or(Error::Input(far.into()))
}

/// An edge that the surface crosses: its corner within the solid, and the other.
type Edge = [usize; 2];

/// A stretch of a face's rim that lies within the solid.
struct Segment {
    face: usize,
    entry: Edge,
    exit: Edge,
}

/// Emits the solid's triangles in one cube, anticlockwise from outside the solid. On the faces that
/// `is_wall`, the solid is capped.
pub(super) fn triangulate(cube: &[Corner; 8], is_wall: [bool; 6], clearance: f64, emit: &mut impl FnMut([DVec3; 3])) {
    let is_inside = |corner: usize| cube[corner].depth > 0.0;
    let crossing = |edge: Edge| {
        let [inner, outer] = edge.map(|corner| cube[corner]);
        let share = (inner.depth / (inner.depth - outer.depth)).clamp(clearance, 1.0 - clearance);
        inner.position + share * (outer.position - inner.position)
    };
    let mut segments = Vec::new();
    for (face, corners) in FACES.into_iter().enumerate() {
        let rim = |index: usize| corners[index % 4];
        if is_wall[face] && corners.into_iter().all(is_inside) {
            fan(&corners.map(|corner| cube[corner].position), emit);
        }
        for outside in (0..4).filter(|&index| !is_inside(rim(index)) && is_inside(rim(index + 1))) {
            let last = (outside + 1..).find(|&index| !is_inside(rim(index + 1))).expect("one corner is outside");
            let entry = [rim(outside + 1), rim(outside)];
            let exit = [rim(last), rim(last + 1)];
            if is_wall[face] {
                let inner = (outside + 1..=last).map(|index| cube[rim(index)].position);
                fan(&[crossing(entry)].into_iter().chain(inner).chain([crossing(exit)]).collect::<Vec<_>>(), emit);
            }
            segments.push(Segment { face, entry, exit });
        }
    }

    while let Some(mut segment) = segments.pop() {
        let mut ring = vec![crossing(segment.entry)];
        let mut faces = 1u8 << segment.face;
        while let Some(next) = segments.iter().position(|next| next.entry == segment.exit) {
            segment = segments.swap_remove(next);
            ring.push(crossing(segment.entry));
            faces |= 1 << segment.face;
        }
        // A ring that meets a face twice could get a diagonal within it, which the next cube might share.
        if (faces.count_ones() as usize) < ring.len() {
            let centre = ring.iter().sum::<DVec3>() / ring.len() as f64;
            ring.push(ring[0]);
            ring.insert(0, centre);
        }
        fan(&ring, emit);
    }
}

/// Emits a polygon as triangles that share its first vertex.
fn fan(polygon: &[DVec3], emit: &mut impl FnMut([DVec3; 3])) {
    polygon[1..].windows(2).for_each(|side| emit([polygon[0], side[0], side[1]]));
}
