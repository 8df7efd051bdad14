//! A mesh as OBJ and PLY files have it: vertices, and faces with any number of corners.

use super::surface::Triangle;
use glam::DVec3;

/// The most corners of a face. The time to triangulate a concave one grows with their square.
pub(super) const MAX_CORNERS: usize = 4096;

#[derive(Default)]
pub(crate) struct Polygons {
    pub vertices: Vec<DVec3>,
    /// For each face, the indices of its vertices, from 0.
    pub faces: Vec<Vec<usize>>,
}

impl Polygons {
    /// Triangulates the faces.
    pub fn triangles(&self) -> Result<Vec<Triangle>, String> {
        let mut triangles = Vec::new();
        for face in &self.faces {
            let corners: Option<Vec<DVec3>> = face.iter().map(|&corner| self.vertices.get(corner).copied()).collect();
            let corners = corners.ok_or("a face names a vertex that is not there")?;
            if corners.len() < 3 {
                return Err("a face has fewer than three corners".into());
            } else if !corners.iter().all(|corner| corner.is_finite()) {
                return Err("a vertex is not finite".into());
            }
            triangles.extend(triangulate(&corners)?.into_iter().map(|numbers| numbers.map(|number| corners[number])));
        }
        Ok(triangles)
    }
}

/// Triangulates one face, keeping its orientation: as a fan where that is sound, and else by ear clipping.
fn triangulate(corners: &[DVec3]) -> Result<Vec<[usize; 3]>, String> {
    let area = |&[a, b, c]: &[usize; 3]| (corners[b] - corners[a]).cross(corners[c] - corners[a]);
    let fan: Vec<[usize; 3]> = (2..corners.len()).map(|last| [0, last - 1, last]).collect();
    let normal: DVec3 = fan.iter().map(area).sum();
    let is_sound = |triangle: &[usize; 3]| area(triangle).dot(normal) > 1e-9 * normal.length_squared();
    let Some(unit) = normal.try_normalize().filter(|_| fan.len() > 1 && !fan.iter().all(is_sound)) else {
        return Ok(fan);
    };

    let (across, up) = unit.any_orthonormal_pair();
    let mut numbers = Vec::<usize>::new();
    let flat = corners.iter().map(|&corner| [across, up].map(|axis| axis.dot(corner - corners[0])));
    earcut::Earcut::new().earcut(flat, &[], &mut numbers);
    let oriented = |&[a, b, c]: &[usize; 3]| if area(&[a, b, c]).dot(unit) < 0.0 { [a, c, b] } else { [a, b, c] };
    let mut ears: Vec<[usize; 3]> = numbers.as_chunks::<3>().0.iter().map(oriented).filter(is_sound).collect();
    if (ears.iter().map(|ear| area(ear).dot(unit)).sum::<f64>() / normal.length() - 1.0).abs() > 1e-6 {
        return Err("a face crosses itself; export the mesh as triangles".into());
    }
    // Ear clipping skips a corner on a straight edge. The next face may use that corner, so split the ear there.
    for (corner, point) in corners.iter().enumerate() {
        let is_on = |from: usize, to: usize| {
            let before = *point - corners[from];
            let after = corners[to] - *point;
            before.dot(after) > 0.0 && before.cross(after).length() <= 1e-8 * normal.length()
        };
        let edges = ears
            .iter()
            .enumerate()
            .flat_map(|(ear, &[a, b, c])| [[a, b, c], [b, c, a], [c, a, b]].map(|rotation| (ear, rotation)));
        for (ear, [from, to, tip]) in
            edges.filter(|(_, [from, to, tip])| *tip != corner && is_on(*from, *to)).collect::<Vec<_>>()
        {
            ears[ear] = [from, corner, tip];
            ears.push([corner, to, tip]);
        }
    }
    Ok(ears)
}
