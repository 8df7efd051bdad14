//! A closed mesh of triangles from a file, checked and put in its place.

use super::{
    extension, obj, ply,
    polygons::Polygons,
    read_whole, stl,
    surface::{MAX_COORDINATE, Profile, Triangle},
};
use crate::{
    error::{Error, Result},
    text,
    triangles::Surface,
};
use glam::DVec3;
use std::path::{Path, PathBuf};

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Mesh {
    pub path: PathBuf,
    /// A corner `v` of the file lies at `scale * v + offset`.
    pub scale: DVec3,
    pub offset: DVec3,
    pub profile: Profile,
}

impl Mesh {
    /// Whether the path has the extension of a mesh file.
    pub fn is_named(path: &Path) -> bool {
        ["stl", "obj", "ply"].contains(&extension(path).as_str())
    }

    pub(super) fn triangles(&self) -> Result<Vec<Triangle>> {
        let read = read(&extension(&self.path), read_whole(&self.path)?);
        let mut triangles =
            read.and_then(|(triangles, _)| closed(triangles)).map_err(|cause| Error::unreadable(&self.path, cause))?;
        for corner in triangles.as_flattened_mut() {
            *corner = self.scale * *corner + self.offset;
            if corner.abs().max_element() > MAX_COORDINATE {
                return Err(Error::Input(format!("`scale` and `offset` put the mesh beyond {MAX_COORDINATE:e}")));
            }
        }
        Ok(triangles)
    }
}

/// Parses a mesh file into its triangles, and its list of vertices if the format has one.
pub(crate) fn read(extension: &str, bytes: Vec<u8>) -> Result<(Vec<Triangle>, Vec<DVec3>), String> {
    let cut = |polygons: Polygons| Ok((polygons.triangles()?, polygons.vertices));
    match extension {
        "obj" => obj::read(&bytes).and_then(cut),
        "ply" => ply::read(&bytes).and_then(cut),
        _ => stl::read(bytes).map(|triangles| (triangles, Vec::new())),
    }
}

/// Reads a mesh file as a surface to solve on. Unless it `keeps_order`, its vertices come in the order in which the
/// faces name them.
pub(crate) fn read_surface(path: &Path, may_be_open: bool, keeps_order: bool) -> Result<Surface> {
    let joined =
        |(loose, listed): (_, Vec<DVec3>)| Surface::joined(loose, if keeps_order { &listed } else { &[] }, may_be_open);
    read(&extension(path), read_whole(path)?).and_then(joined).map_err(|cause| Error::unreadable(path, cause))
}

/// Joins the seams of the triangles, and refuses them unless they enclose a volume.
pub(crate) fn closed(mut triangles: Vec<Triangle>) -> Result<Vec<Triangle>, String> {
    crate::triangles::snap(&mut triangles, &mut [])?;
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
    let Some(worst) = unbalanced.iter().min_by_key(|uses| Defect::of(uses.len())) else { return Ok(()) };
    let defect = Defect::of(worst.len());
    let count = unbalanced.iter().filter(|uses| Defect::of(uses.len()) == defect).count();
    let [from, to] = worst[0].0.map(|end| end.map(|bits| text::significant(f64::from_bits(bits), 6)).join(", "));
    let [what, symptom, remedy] = match defect {
        Defect::Open => ["is open", "belong to only one triangle", "close its holes"],
        Defect::Stray => ["has doubled or stray triangles", "belong to an odd number of them", "remove those"],
        Defect::Flipped => {
            ["has flipped triangles", "join triangles that face opposite ways", "make its normals consistent"]
        }
    };
    Err(format!("the mesh {what}: {count} edges {symptom}, such as that from ({from}) to ({to}); {remedy}"))
}

/// What is wrong at an unbalanced edge, the gravest first.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Defect {
    Open,
    Stray,
    Flipped,
}

impl Defect {
    /// From the number of triangles that share the edge.
    fn of(uses: usize) -> Self {
        match uses {
            1 => Self::Open,
            _ if uses % 2 == 1 => Self::Stray,
            _ => Self::Flipped,
        }
    }
}
