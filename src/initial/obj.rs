//! Reads the faces of an OBJ file. `tobj` parses it, once all else is stripped away.

use super::{stl::as_text, surface::Triangle};
use glam::DVec3;
use tobj::{LoadError, LoadOptions};

pub(crate) fn read(bytes: &[u8]) -> Result<Vec<Triangle>, String> {
    let text = as_text(bytes).ok_or("it is not an OBJ file, which is text")?;
    let joined = text.replace("\r\n", "\n").replace('\r', "\n").replace("\\\n", " ");
    let mut stripped = String::new();
    for line in joined.lines() {
        // Colours, textures and normals are unused, and often at fault.
        let mut words = line.split('#').next().unwrap_or_default().split_whitespace();
        let (kind, rest): (_, Vec<&str>) = match words.next() {
            Some("v") => ("v", words.take(3).collect()),
            Some("f") => ("f", words.filter_map(|corner| corner.split('/').next()).collect()),
            _ => continue,
        };
        if rest.len() < 3 {
            return Err(format!(
                "it is truncated or damaged: the line `{:.60}` needs three entries",
                line.trim().escape_debug().to_string()
            ));
        }
        stripped += &format!("{kind} {}\n", rest.join(" "));
    }

    let options = LoadOptions { triangulate: true, ..LoadOptions::default() };
    let loaded = tobj::load_obj_buf(&mut stripped.as_bytes(), &options, |_| Err(LoadError::GenericFailure));
    let (models, _) = loaded.map_err(|cause| match cause {
        LoadError::PositionParseError => "a coordinate is not a number such as -1.5e3, with a decimal point".into(),
        LoadError::FaceParseError | LoadError::FaceVertexOutOfBounds => {
            "a face names a vertex that is not there; their indices count from 1".into()
        }
        other => other.to_string(),
    })?;
    let triangles = models.iter().flat_map(|tobj::Model { mesh, .. }| {
        let corner = |index: u32| DVec3::from_slice(&mesh.positions[3 * index as usize..]);
        mesh.indices.as_chunks::<3>().0.iter().map(move |indices| indices.map(corner))
    });
    match triangles.collect::<Vec<Triangle>>() {
        triangles if triangles.is_empty() => {
            Err("it has no faces, which an OBJ file gives in lines that begin with `f`".into())
        }
        triangles if triangles.as_flattened().iter().all(|corner| corner.is_finite()) => Ok(triangles),
        _ => Err("a vertex is not finite".into()),
    }
}
