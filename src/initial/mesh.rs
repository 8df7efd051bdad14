//! A closed mesh of triangles from a file, checked and put in its place.

use super::{
    obj, stl,
    surface::{MAX_COORDINATE, Profile, Triangle},
};
use crate::{
    error::{Error, Result},
    text,
    triangles::Surface,
};
use glam::DVec3;
use std::{
    fs::File,
    io::Read,
    path::{Path, PathBuf},
};

const MAX_BYTES: u64 = 1 << 30;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Mesh {
    pub path: PathBuf,
    /// A corner `v` of the file lies at `scale * v + offset`.
    pub scale: DVec3,
    pub offset: DVec3,
    pub profile: Profile,
}

impl Mesh {
    pub fn is_stl(path: &Path) -> bool {
        path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("stl"))
    }

    pub(super) fn triangles(&self) -> Result<Vec<Triangle>> {
        let mut triangles =
            closed_mesh(read_whole(&self.path)?).map_err(|cause| Error::unreadable(&self.path, cause))?;
        for corner in triangles.as_flattened_mut() {
            *corner = self.scale * *corner + self.offset;
            if corner.abs().max_element() > MAX_COORDINATE {
                return Err(Error::Input(format!("`scale` and `offset` put the mesh beyond {MAX_COORDINATE:e}")));
            }
        }
        Ok(triangles)
    }
}

fn read_whole(path: &Path) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(MAX_BYTES + 1).read_to_end(&mut bytes))
        .map_err(|cause| Error::unreadable(path, cause))?;
    if bytes.len() as u64 > MAX_BYTES {
        return Err(Error::unreadable(path, format!("it is larger than the limit of {} GiB", MAX_BYTES >> 30)));
    }
    Ok(bytes)
}

/// An STL or OBJ file as a surface to solve on.
pub(crate) fn read_surface(path: &Path, may_be_open: bool) -> Result<Surface> {
    let loose = if Mesh::is_stl(path) { stl::read(read_whole(path)?) } else { obj::read(&read_whole(path)?) };
    loose.and_then(|loose| Surface::joined(loose, may_be_open)).map_err(|cause| Error::unreadable(path, cause))
}

/// The triangles of an STL file, if they have an inside.
pub(crate) fn closed_mesh(bytes: Vec<u8>) -> Result<Vec<Triangle>, String> {
    let mut triangles = stl::read(bytes)?;
    crate::triangles::snap(&mut triangles)?;
    check_edges(&triangles).map(|()| triangles)
}

/// A surface has an inside if each edge is run along as often in one direction as in the other.
fn check_edges(triangles: &[Triangle]) -> Result<(), String> {
    let mut edges: Vec<([[u64; 3]; 2], bool)> = Vec::with_capacity(3 * triangles.len());
    for triangle in triangles {
        let [a, b, c] = triangle.map(|corner| corner.to_array().map(f64::to_bits));
        edges.extend([(a, b), (b, c), (c, a)].map(|(from, to)| ([from.min(to), from.max(to)], from < to)));
    }
    edges.sort_unstable();
    let unbalanced: Vec<_> = edges
        .chunk_by(|one, other| one.0 == other.0)
        .filter(|uses| 2 * uses.iter().filter(|edge| edge.1).count() != uses.len())
        .collect();
    let defect = |uses: usize| match uses {
        1 => (0, "is open", "belong to only one triangle", "close its holes"),
        _ if uses % 2 == 1 => (1, "has doubled or stray triangles", "belong to an odd number of them", "remove those"),
        _ => (2, "has flipped triangles", "join triangles that face opposite ways", "make its normals consistent"),
    };
    let Some(worst) = unbalanced.iter().min_by_key(|uses| defect(uses.len())) else { return Ok(()) };
    let count = unbalanced.iter().filter(|uses| defect(uses.len()) == defect(worst.len())).count();
    let [from, to] = worst[0].0.map(|end| end.map(|bits| text::significant(f64::from_bits(bits), 6)).join(", "));
    let (_, what, symptom, remedy) = defect(worst.len());
    Err(format!("the mesh {what}: {count} edges {symptom}, such as that from ({from}) to ({to}); {remedy}"))
}
