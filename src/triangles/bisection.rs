//! Newest-vertex bisection, and its undoing. The mesh stays conforming, and its angles stay bounded.

use super::{Surface, Triangle, edges};
use glam::DVec3;
use std::{collections::HashMap, sync::Arc};

/// A surface, refined by bisection.
#[derive(Clone, Debug)]
pub(crate) struct Bisection {
    pub surface: Arc<Surface>,
    /// For each vertex after the surface's own, the edge whose middle it is. The fields below follow from these.
    pub parents: Vec<[u32; 2]>,
    pub points: Vec<DVec3>,
    pub triangles: Vec<Triangle>,
    /// How many bisections made each triangle.
    pub depths: Vec<u8>,
}

/// The vertex in the middle of each bisected edge.
type Middles = HashMap<[u32; 2], u32>;

/// Replaces each triangle by its halves, for as long as its first edge has a middle.
fn split(pieces: impl Iterator<Item = (Triangle, u8)>, middles: &Middles, is_end: &[bool]) -> (Vec<Triangle>, Vec<u8>) {
    let mut leaves = (Vec::new(), Vec::new());
    let mut waiting = Vec::new();
    for piece in pieces {
        waiting.push(piece);
        while let Some(([a, b, c], depth)) = waiting.pop() {
            match middle(middles, is_end, [a.min(b), a.max(b)]) {
                Some(middle) => {
                    waiting.extend([[b, c, middle], [c, a, middle]].map(|half| (half, depth.saturating_add(1))))
                }
                None => leaves.extend([([a, b, c], depth)]),
            }
        }
    }
    leaves
}

/// The vertex in the middle of an edge, if it has one. `is_end` marks the ends of bisected edges, which spares most
/// edges the lookup.
fn middle(middles: &Middles, is_end: &[bool], edge: [u32; 2]) -> Option<u32> {
    edge.iter().all(|&end| is_end[end as usize]).then(|| middles.get(&edge).copied())?
}

impl Bisection {
    /// Rebuilds a mesh from its flattened `parents`. `None` if they are not those of a mesh on this surface.
    pub fn restored(surface: Arc<Surface>, parents: &[u32]) -> Option<Self> {
        let (pairs, []) = parents.as_chunks::<2>() else { return None };
        let is_sound = (surface.points.len() as u32..).zip(pairs).all(|(vertex, &[a, b])| a < b && b < vertex);
        let mesh = is_sound.then(|| Self::new(surface, pairs.to_vec()))?;
        let mut is_used = vec![false; mesh.points.len()];
        mesh.triangles.as_flattened().iter().for_each(|&vertex| is_used[vertex as usize] = true);
        (!is_used.contains(&false)).then_some(mesh)
    }

    pub fn new(surface: Arc<Surface>, parents: Vec<[u32; 2]>) -> Self {
        let mut points = surface.points.clone();
        let mut is_end = vec![false; surface.points.len() + parents.len()];
        parents.iter().for_each(|&[a, b]| points.push(points[a as usize].midpoint(points[b as usize])));
        parents.as_flattened().iter().for_each(|&end| is_end[end as usize] = true);
        let middles = parents.iter().copied().zip(surface.points.len() as u32..).collect();
        let (triangles, depths) = split(surface.triangles.iter().map(|&triangle| (triangle, 0)), &middles, &is_end);
        Self { surface, parents, points, triangles, depths }
    }

    /// The mesh with the `marked` triangles bisected, and any others that conformity needs. The old vertices keep their
    /// numbers.
    pub fn refined(&self, marked: impl Iterator<Item = usize>) -> Self {
        let mut mesh = self.clone();
        let mut middles = Middles::new();
        let mut is_end = vec![false; self.points.len()];
        let mut due: Vec<Triangle> = marked.map(|triangle| self.triangles[triangle]).collect();
        while !due.is_empty() {
            for [edge, ..] in due.into_iter().map(edges) {
                middles.entry(edge).or_insert_with(|| {
                    edge.iter().for_each(|&end| is_end[end as usize] = true);
                    is_end.push(false);
                    mesh.parents.push(edge);
                    mesh.points.push(mesh.points[edge[0] as usize].midpoint(mesh.points[edge[1] as usize]));
                    mesh.points.len() as u32 - 1
                });
            }
            (mesh.triangles, mesh.depths) = split(mesh.triangles.into_iter().zip(mesh.depths), &middles, &is_end);
            let hangs = |triangle: &Triangle| {
                edges(*triangle).into_iter().any(|edge| middle(&middles, &is_end, edge).is_some())
            };
            due = mesh.triangles.iter().copied().filter(hangs).collect();
        }
        mesh
    }

    /// Extends a field of the mesh that this was refined from to the new vertices.
    pub fn interpolate(&self, values: &mut Vec<f64>) {
        for &[a, b] in &self.parents[values.len() - self.surface.points.len()..] {
            values.push(values[a as usize].midpoint(values[b as usize]));
        }
    }

    /// Removes each vertex that is the newest of all its triangles, if all those `may_merge`. Returns the new mesh and
    /// the old numbers of the vertices that stay, or `None` if all do.
    pub fn coarsened(&self, may_merge: impl Fn(usize) -> bool) -> Option<(Self, Vec<usize>)> {
        let base = self.surface.points.len();
        let mut stays: Vec<bool> = (0..self.points.len()).map(|vertex| vertex < base).collect();
        for (number, triangle) in self.triangles.iter().enumerate() {
            triangle[..if may_merge(number) { 2 } else { 3 }].iter().for_each(|&vertex| stays[vertex as usize] = true);
        }
        let kept: Vec<usize> = (0..stays.len()).filter(|&vertex| stays[vertex]).collect();
        let renumbered = |&vertex: &usize| {
            self.parents[vertex - base].map(|end| kept.partition_point(|&old| old < end as usize) as u32)
        };
        (kept.len() < stays.len())
            .then(|| Self::new(Arc::clone(&self.surface), kept[base..].iter().map(renumbered).collect()))
            .zip(Some(kept))
    }
}
